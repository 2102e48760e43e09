package api

import (
	"context"
	"regexp"
	"strings"
	"unicode"

	"github.com/auditpipe/auditpipe/event"
	"github.com/auditpipe/auditpipe/internal/database"
)

// Filters match exactly. People still type the exclusions, wildcards and lists
// of other search tools, and those must be refused rather than misread.

// operator matches a leading exclusion or comparison, a wildcard, or an "or".
var operator = regexp.MustCompile(`(?i)^[\s"'\[({]*(?:[!¬~^<>≠！−\p{Pd}]=?>?|not[\s:(]|(?:ne|neq|nin):)\s*|[*%|;,]|\s(?:or|and)\s`)

const noOperators = "has no exclusions, wildcards or other operators"

// name reads an action or a target type. It refuses operators before it normalises, because
// normalising drops punctuation and would turn !PRODUCT_DELETED into its opposite.
func (p *params) name(parameter, value string) string {
	switch {
	case value == "":
	case operator.MatchString(value):
		p.fail(parameter, noOperators+": give whole names as they are stored, such as PRODUCT_DELETED or GIFT_CARD, or use search")
	case !strings.ContainsFunc(value, func(r rune) bool { return unicode.IsLetter(r) || unicode.IsNumber(r) }):
		p.fail(parameter, "holds no name")
	}
	return p.normalised(parameter, storable(value), event.NormaliseName)
}

// exactFilters are the filters that take any text. A value that looks like an operator may be a
// real id, such as -1001234 or auth0|42.
var exactFilters = []struct {
	name  string
	field func(*database.Filter) *string
}{
	{"actorId", func(f *database.Filter) *string { return &f.ActorID }},
	{"targetId", func(f *database.Filter) *string { return &f.TargetID }},
	{"serviceName", func(f *database.Filter) *string { return &f.ServiceName }},
	{"traceId", func(f *database.Filter) *string { return &f.TraceID }},
	{"correlationId", func(f *database.Filter) *string { return &f.CorrelationID }},
	{"impersonatedBy", func(f *database.Filter) *string { return &f.ImpersonatedBy }},
}

// refuseOperators refuses an exact filter whose value was probably meant as an operator: the value
// matches no event of the period as written, but does match once the operator is removed.
func (r *request) refuseOperators(ctx context.Context, filter database.Filter) error {
	for _, exact := range exactFilters {
		written := *exact.field(&filter)
		if !operator.MatchString(written) {
			continue
		}
		matches := func(value string) (found bool, err error) {
			probe := database.Filter{Store: filter.Store, Stores: filter.Stores, From: filter.From, To: filter.To}
			*exact.field(&probe) = value
			err = database.Events(ctx, r.db, probe, database.Page{Limit: 1}, func(*database.Row) error { found = true; return nil })
			return found, err
		}
		found, err := matches(written)
		if err != nil {
			return err
		}
		if found {
			continue
		}
		operands := operator.Split(written, 3)
		if operands[0] == "" {
			operands = operands[1:]
		}
		if found, err = matches(event.NormaliseID(operands[0])); err != nil {
			return err
		}
		if found {
			return badParameter(exact.name, noOperators+", and no event has this exact value: give one whole value, or use search")
		}
	}
	return nil
}
