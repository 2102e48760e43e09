package database

import (
	"encoding/json"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"

	"github.com/google/uuid"

	"github.com/auditpipe/auditpipe/internal/decoding/ownstore"
	"github.com/auditpipe/auditpipe/internal/search"
)

// StoreSet is several stores.
type StoreSet struct {
	All bool // every store but auditpipe's own, besides those in IDs
	IDs []uuid.UUID
}

// Filter selects events of one store, or of several. Any other field selects everything if it is zero.
type Filter struct {
	Store          uuid.UUID
	Stores         *StoreSet // if set, Store is ignored
	From, To       time.Time // From is inclusive, To exclusive
	EventID        uuid.NullUUID
	Actions        []string // any of them
	ActorID        string
	ActorType      string
	TargetType     string
	TargetID       string
	Outcome        string
	Severity       string
	Category       string
	ServiceName    string
	TraceID        string
	CorrelationID  string
	ImpersonatedBy string
	// Text is sought, in any case, in the description, reason and snapshots.
	Text string

	// SQL cannot express these two, so they are checked in Go.
	Search  *search.Query
	Network netip.Prefix // holds the client's address
}

// arguments collects the values of a statement's parameters.
type arguments []any

// add returns the placeholder for the value.
func (a *arguments) add(value any) string {
	*a = append(*a, value)
	return "$" + strconv.Itoa(len(*a))
}

// whereStore returns the filter's condition on the column store_id.
func (f Filter) whereStore(args *arguments) string {
	switch {
	case f.Stores == nil:
		return "store_id = " + args.add(f.Store)
	case !f.Stores.All:
		return "store_id = ANY(" + args.add(f.Stores.IDs) + ")"
	case slices.Contains(f.Stores.IDs, ownstore.ID):
		return "true"
	}
	return "store_id <> " + args.add(ownstore.ID)
}

// equality is a field that must have exactly one value, unless the value is empty.
type equality struct{ column, jsonName, value string }

func (f Filter) equalities() []equality {
	return slices.DeleteFunc([]equality{
		{"actor_id", "actorId", f.ActorID}, {"actor_type", "actorType", f.ActorType},
		{"target_type", "targetType", f.TargetType}, {"target_id", "targetId", f.TargetID},
		{"outcome", "outcome", f.Outcome}, {"severity", "severity", f.Severity}, {"category", "category", f.Category},
		{"service_name", "serviceName", f.ServiceName}, {"trace_id", "traceId", f.TraceID},
		{"correlation_id", "correlationId", f.CorrelationID}, {"impersonated_by", "impersonatedBy", f.ImpersonatedBy},
	}, func(e equality) bool { return e.value == "" })
}

// where returns the filter, without Search and Network, as a condition on audit_events.
func (f Filter) where(args *arguments) string {
	terms := []string{f.whereStore(args)}
	if !f.From.IsZero() {
		terms = append(terms, "occurred_at >= "+args.add(f.From))
	}
	if !f.To.IsZero() {
		terms = append(terms, "occurred_at < "+args.add(f.To))
	}
	if f.EventID.Valid {
		terms = append(terms, "event_id = "+args.add(f.EventID.UUID))
	}
	switch len(f.Actions) {
	case 0:
	case 1: // unlike ANY, this reads the index in time order
		terms = append(terms, "action = "+args.add(f.Actions[0]))
	default:
		terms = append(terms, "action = ANY("+args.add(f.Actions)+")")
	}
	for _, e := range f.equalities() {
		if e.column == "target_type" && f.TargetID != "" {
			e.column += " || ''" // stops a planner without statistics from using the less selective index on target_type
		}
		terms = append(terms, e.column+" = "+args.add(e.value))
	}
	if f.Text != "" {
		plain := args.add(anyCase(f.Text))
		inJSON := plain
		if escaped := escapedAsJSON(f.Text); escaped != f.Text {
			// The text as typed matches JSON syntax such as "key": "value". The escaped text
			// matches the same characters inside a JSON string.
			inJSON = args.add(anyCase(f.Text) + "|" + anyCase(escaped))
		}
		terms = append(terms, "(description ~ "+plain+" OR reason ~ "+plain+
			" OR after_state::text ~ "+inJSON+" OR before_state::text ~ "+inJSON+")")
	}
	return strings.Join(terms, " AND ")
}

// needsGo reports whether where leaves out a part of the filter.
func (f Filter) needsGo() bool { return f.Search != nil || f.Network.IsValid() }

// inGo returns the part of the filter that where leaves out.
func (f Filter) inGo() *search.Query {
	if f.Network.IsValid() {
		return search.And(f.Search, search.InNetwork(f.Network))
	}
	return f.Search
}

// matching returns a visitor that passes on only the rows that match Search and Network.
func (f Filter) matching(visit func(*Row) error) func(*Row) error {
	query := f.inGo()
	return func(row *Row) error {
		if !query.Matches(&row.Event) {
			return nil
		}
		return visit(row)
	}
}

// indexed returns the part of the filter that the search index knows: all but the stores, the time
// range and Text.
func (f Filter) indexed() *search.Query {
	parts := []*search.Query{f.inGo()}
	if len(f.Actions) > 0 {
		parts = append(parts, search.Equal("action", f.Actions...))
	}
	if f.EventID.Valid {
		parts = append(parts, search.Equal("eventId", f.EventID.UUID.String()))
	}
	for _, e := range f.equalities() {
		parts = append(parts, search.Equal(e.jsonName, e.value))
	}
	return search.And(parts...)
}

// hasSelectiveIndex reports whether a B-tree leads to the events of one actor or target, or to one event.
func (f Filter) hasSelectiveIndex() bool {
	return f.EventID.Valid || f.Stores == nil && (f.ActorID != "" || f.TargetID != "")
}

// needsSearchIndex reports whether no B-tree finds a page of the filter's events quickly.
func (f Filter) needsSearchIndex() bool {
	if f.needsGo() || f.hasSelectiveIndex() {
		return f.needsGo()
	}
	return f.Stores != nil || slices.ContainsFunc(f.equalities(), func(e equality) bool { return e.column != "target_type" })
}

// inIndexOrder reports whether a B-tree gives the filter's events in order of time.
func (f Filter) inIndexOrder() bool {
	return f.Stores == nil && len(f.Actions) <= 1 && !f.EventID.Valid
}

// overlaps reports whether the filter's time range has any time from first to last, which are in
// Unix microseconds.
func (f Filter) overlaps(first, last int64) bool {
	return (f.From.IsZero() || last >= f.From.UnixMicro()) && (f.To.IsZero() || first < f.To.UnixMicro())
}

// anyCase returns a regular expression for the literal text in any case. ILIKE
// would fold only ASCII in a database whose locale is C.
func anyCase(text string) string {
	var pattern strings.Builder
	for _, r := range text {
		switch {
		case unicode.SimpleFold(r) != r:
			pattern.WriteString("[" + string(r))
			for other := unicode.SimpleFold(r); other != r; other = unicode.SimpleFold(other) {
				pattern.WriteRune(other)
			}
			pattern.WriteByte(']')
		case r <= unicode.MaxASCII && !unicode.IsDigit(r):
			pattern.WriteString(`\` + string(r))
		default:
			pattern.WriteRune(r)
		}
	}
	return pattern.String()
}

// escapedAsJSON returns the text as jsonb prints it inside a string.
func escapedAsJSON(text string) string {
	var escaped strings.Builder
	for _, r := range text {
		if r >= ' ' && r != '"' && r != '\\' {
			escaped.WriteRune(r)
			continue
		}
		quoted, _ := json.Marshal(string(r)) // a string always marshals
		escaped.Write(quoted[1 : len(quoted)-1])
	}
	return escaped.String()
}

// within narrows the filter's time range to [from, to).
func (f Filter) within(from, to time.Time) Filter {
	if from.After(f.From) {
		f.From = from
	}
	if f.To.IsZero() || to.Before(f.To) {
		f.To = to
	}
	return f
}
