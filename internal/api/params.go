package api

import (
	"fmt"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/google/uuid"

	"github.com/auditpipe/auditpipe/event"
	"github.com/auditpipe/auditpipe/internal/database"
	"github.com/auditpipe/auditpipe/internal/decoding/ownstore"
	"github.com/auditpipe/auditpipe/internal/platform/timetext"
)

const (
	maxQueryBytes = 32 << 10
	maxActions    = 100
	maxSearchText = 256 // characters
	defaultSize   = 50
	maxSize       = 200
)

// params reads a request's query parameters. An empty parameter counts as absent. For an invalid
// parameter, a method returns the zero value and keeps the first error in err, so a handler can
// read all its parameters and then check err once.
type params struct {
	values url.Values
	err    error
}

func parseParams(query string, known []string) (*params, error) {
	if len(query) > maxQueryBytes {
		return nil, refuse(http.StatusRequestURITooLong, "the query string is longer than %d bytes", maxQueryBytes)
	}
	// A semicolon is an ordinary character here, but url.ParseQuery would refuse it unless it is
	// encoded.
	values, err := url.ParseQuery(strings.ReplaceAll(query, ";", "%3B"))
	if err != nil {
		return nil, refuse(http.StatusBadRequest, "the query string is malformed (write a percent sign as %%25): %v", err)
	}
	for _, name := range slices.Sorted(maps.Keys(values)) {
		if !slices.Contains(known, name) {
			return nil, unknownParameter(name, known)
		}
		given := slices.Compact(slices.DeleteFunc(values[name], func(value string) bool { return strings.TrimSpace(value) == "" }))
		if values[name] = given; len(given) == 0 {
			delete(values, name)
		}
		if len(given) > 1 && name != "action" {
			return nil, badParameter(name, "is given more than once")
		}
	}
	return &params{values: values}, nil
}

func unknownParameter(name string, known []string) error {
	name = fmt.Sprintf("%.64s", name)
	for _, meant := range known {
		if strings.EqualFold(meant, strings.NewReplacer("_", "", "-", "", "[]", "").Replace(name)) {
			return badParameter(name, "is not a parameter: write %s", meant)
		}
	}
	if len(known) == 0 {
		return badParameter(name, "is not a parameter: this route takes none")
	}
	return badParameter(name, "is not a parameter: this route takes %s", strings.Join(known, ", "))
}

func (p *params) fail(name, format string, args ...any) {
	if p.err == nil {
		p.err = badParameter(name, format, args...)
	}
}

func (p *params) hasAny(names []string) bool { return slices.ContainsFunc(names, p.values.Has) }

func (p *params) require(names ...string) {
	for _, name := range names {
		if !p.values.Has(name) {
			p.fail(name, "is required")
		}
	}
}

// word returns a parameter's value without surrounding spaces.
func (p *params) word(name string) string { return strings.TrimSpace(p.values.Get(name)) }

// text returns a value as the decoder would have stored it.
func (p *params) text(name string) string { return storable(p.values.Get(name)) }

func storable(text string) string {
	return strings.ReplaceAll(strings.ToValidUTF8(text, "\uFFFD"), "\x00", "\uFFFD")
}

func (p *params) uuid(name string) uuid.NullUUID {
	if !p.values.Has(name) {
		return uuid.NullUUID{}
	}
	id, ok := event.ParseUUID(p.values.Get(name))
	if !ok {
		p.fail(name, "must be a UUID")
	}
	return uuid.NullUUID{UUID: id, Valid: ok}
}

func (p *params) store() uuid.UUID {
	id, ok := event.ParseStore(p.values.Get("storeId"))
	if !ok {
		p.fail("storeId", "must be a store's UUID or name, and is a damaged UUID, a placeholder such as null, or no valid name")
	}
	return id
}

func (p *params) number(name string, absent, least, most int64) int64 {
	if !p.values.Has(name) {
		return absent
	}
	n, err := strconv.ParseInt(p.word(name), 10, 64)
	if err != nil || n < least || n > most {
		p.fail(name, "must be a whole number from %d to %d", least, most)
		return absent
	}
	return n
}

func (p *params) size() int { return int(p.number("size", defaultSize, 1, maxSize)) }

func (p *params) flag(name string) bool {
	if !p.values.Has(name) {
		return false
	}
	on, err := strconv.ParseBool(p.word(name))
	if err != nil {
		p.fail(name, "must be true or false")
	}
	return on
}

// choice returns the choice that a parameter names. It accepts any case, and an enum's long form
// such as ACTOR_TYPE_STAFF.
func (p *params) choice(name string, choices ...string) string {
	if !p.values.Has(name) {
		return ""
	}
	given := strings.TrimPrefix(strings.ToUpper(p.word(name)), event.NormaliseName(name)+"_")
	for _, choice := range choices {
		if strings.EqualFold(given, choice) {
			return choice
		}
	}
	p.fail(name, "must be one of %s", strings.Join(choices, ", "))
	return ""
}

// normalised returns the normalised value. It refuses a value that normalises to "", which would
// otherwise turn the filter off.
func (p *params) normalised(name, value string, normalise func(string) string) string {
	if value == "" {
		return ""
	}
	if value = normalise(value); value == "" {
		p.fail(name, "holds no name")
	}
	return value
}

func (p *params) actions() []string {
	var actions []string
	for action := range strings.SplitSeq(strings.Join(p.values["action"], ","), ",") {
		if action = strings.TrimSpace(action); action != "" {
			actions = append(actions, p.name("action", action))
		}
	}
	if p.values.Has("action") && (len(actions) == 0 || len(actions) > maxActions) {
		p.fail("action", "must list from 1 to %d actions", maxActions)
	}
	slices.Sort(actions)
	return slices.Compact(actions)
}

func (p *params) time(name string, bound timetext.Bound) time.Time {
	if !p.values.Has(name) {
		return time.Time{}
	}
	at, err := timetext.ParseBound(p.word(name), bound)
	if err != nil {
		p.fail(name, "%v", err)
	}
	return at
}

// filter reads the filter parameters. The stores are those that request.authorise chose.
func (p *params) filter(storeID uuid.UUID, stores *database.StoreSet) database.Filter {
	filter := database.Filter{
		Store:         storeID,
		Stores:        stores,
		From:          p.time("from", timetext.From),
		To:            p.time("to", timetext.To),
		Actions:       p.actions(),
		ActorID:       p.normalised("actorId", p.values.Get("actorId"), event.NormaliseID),
		TargetID:      p.normalised("targetId", p.values.Get("targetId"), event.NormaliseID),
		TargetType:    p.name("targetType", p.word("targetType")),
		ActorType:     p.choice("actorType", "STAFF", "CUSTOMER", "SYSTEM", event.Unspecified),
		Outcome:       p.choice("outcome", "SUCCESS", "DENIED", "ERROR", event.Unspecified),
		Severity:      p.choice("severity", "INFO", "NOTICE", "WARNING", "ALERT", event.Unspecified),
		Category:      p.choice("category", "MUTATION", "ACTIVITY", event.Unspecified),
		ServiceName:   p.text("serviceName"),
		TraceID:       p.text("traceId"),
		CorrelationID: p.text("correlationId"),
		Text:          strings.TrimSpace(p.text("q")),

		Search:         p.search(),
		Network:        p.network(),
		ImpersonatedBy: p.normalised("impersonatedBy", p.values.Get("impersonatedBy"), event.NormaliseID),
	}
	if utf8.RuneCountInString(filter.Text) > maxSearchText {
		p.fail("q", "must be at most %d characters", maxSearchText)
	}
	if storeID != ownstore.ID && filter.Search.AsksForStore(ownstore.ID) {
		p.fail("search", "names auditpipe's own trail, which only storeId=%s searches", ownstore.Name)
	}
	if !filter.To.IsZero() && filter.From.After(filter.To) {
		p.fail("from", "must not be later than to")
	}
	return filter
}

// strictParams take only values that cannot be a customer's id.
var strictParams = []string{
	"actorType", "at", "category", "format", "from", "gzip", "interval", "month", "outcome", "page", "proof", "severity", "size", "to",
}

// redacted returns the query for the access log, without any value that could be a customer's id.
// For a query that was not accepted it gives only the names, because an id may have been put in the
// wrong parameter.
func (p *params) redacted(accepted bool) string {
	var pairs []string
	for _, name := range slices.Sorted(maps.Keys(p.values)) {
		value := strings.Join(p.values[name], ",")
		plainName := (name == "action" || name == "targetType") && strings.Trim(value, "ABCDEFGHIJKLMNOPQRSTUVWXYZ_,") == ""
		switch {
		case name == "storeId":
		case accepted && (plainName || slices.Contains(strictParams, name)):
			pairs = append(pairs, fmt.Sprintf("%s=%.200s", name, value))
		default:
			pairs = append(pairs, name+"=*")
		}
	}
	return strings.Join(pairs, "&")
}
