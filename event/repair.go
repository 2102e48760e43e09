package event

import (
	"fmt"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/auditpipe/auditpipe/internal/decoding/masking"
	"github.com/auditpipe/auditpipe/internal/eventfield"
	"github.com/auditpipe/auditpipe/internal/platform/jsonscan"
	"github.com/auditpipe/auditpipe/internal/platform/truncate"
)

// The values of Repair.Problem.
const (
	problemMissing      = "missing"
	problemNotUUID      = "not_uuid"
	problemInvalidText  = "invalid_text"
	problemPadded       = "padded"
	problemTooLong      = "too_long"
	problemNotSnakeCase = "not_snake_case"
	problemUnknownValue = "unknown_value"
	problemUnknownField = "unknown_field"
	problemWrongType    = "wrong_type"
	problemJSONString   = "json_string"
	problemFloatID      = "float_id"
	problemInvalidTime  = "invalid_time"
	problemNoZone       = "no_zone"
	problemTooEarly     = "too_early"
	problemTooLate      = "too_late"
	problemNotFinite    = "not_finite"
	problemNoKind       = "no_kind"
	problemTooDeep      = "too_deep"
	problemTooMany      = "too_many_values"
	problemStatusCode   = "bad_status_code"
	problemWrapped      = "wrapped"
	problemMasked       = "masked"
	problemRemoved      = "removed" // added when an event is stored in ledger format 1
)

var problems = []string{
	problemMissing, problemNotUUID, problemInvalidText, problemPadded, problemTooLong, problemNotSnakeCase,
	problemUnknownValue, problemUnknownField, problemWrongType, problemInvalidTime, problemNoZone,
	problemTooEarly, problemTooLate, problemNotFinite, problemNoKind, problemTooDeep, problemTooMany, problemStatusCode,
	problemJSONString, problemFloatID, problemWrapped, problemMasked, masking.Problem, problemRemoved,
}

type pendingRepair struct {
	field         int
	problem, sent string
}

// repairLog collects an event's repairs. It keeps only the first repair for each pair
// of field and problem, which bounds their number.
type repairLog struct{ pending []pendingRepair }

func (l *repairLog) has(field int, problem string) bool {
	return slices.ContainsFunc(l.pending, func(n pendingRepair) bool { return n.field == field && n.problem == problem })
}

func (l *repairLog) add(field int, problem, sent string) {
	if !l.has(field, problem) {
		l.pending = append(l.pending, pendingRepair{field, problem, sent})
	}
}

// addExported adds the repairs that an exported event lists, so that publishing the
// export gives the same event again. Fields and problems that the decoder does not
// know are dropped, because they would become metric labels.
func (l *repairLog) addExported(list []byte) {
	// The error is ignored: malformed repairs are simply not added.
	_ = jsonscan.EachElement(list, func(element []byte) {
		var r Repair
		if r.read(element) != nil {
			return
		}
		field := slices.IndexFunc(eventSchema, func(f eventfield.Spec) bool { return f.Name == r.Field })
		if field >= 0 && slices.Contains(problems, r.Problem) {
			l.add(field, r.Problem, r.Sent)
		}
	})
}

// list returns the repairs in the order of their fields. What was sent is left
// out where it holds personal data, since erasure cannot reach it.
func (l *repairLog) list(mask *masker) []Repair {
	slices.SortStableFunc(l.pending, func(a, b pendingRepair) int { return a.field - b.field })
	repairs := make([]Repair, len(l.pending))
	for i, n := range l.pending {
		repairs[i] = Repair{Field: eventSchema[n.field].Name, Problem: n.problem}
		shown, wasCut := showSent(n.sent)
		if wasCut && n.field == eventfield.OccurredAt {
			// The time that was sent tells a repeat from another event, so it must stay distinct.
			suffix := "~" + digest([]byte(n.sent))
			shown = truncate.Bytes(shown, maxSentSize-len(suffix)) + suffix
		}
		if n.sent != "" && !isPersonal(n.field) && !mask.findsIn(n.sent) && !mask.findsIn(shown) {
			repairs[i].Sent = shown
		}
	}
	return repairs
}

// isPersonal reports whether erasure removes a field.
func isPersonal(field int) bool {
	return field == eventfield.ActorID || field == eventfield.IPAddress || field == eventfield.UserAgent
}

// showSent returns the start of s, with \xNN for bytes that cannot be stored.
func showSent(s string) (shown string, wasCut bool) {
	var out strings.Builder
	for len(s) > 0 && out.Len() < maxSentSize {
		r, size := utf8.DecodeRuneInString(s)
		if r == 0 || r == utf8.RuneError && size == 1 {
			fmt.Fprintf(&out, `\x%02x`, s[0])
		} else {
			out.WriteString(s[:size])
		}
		s = s[size:]
	}
	return truncate.Bytes(out.String(), maxSentSize), s != "" || out.Len() > maxSentSize
}

// mentions reports whether text contains any spelling of id.
func mentions(text, id string) bool {
	if id == "" || id == Anonymised || len(text) < min(len(id), 32) {
		return false
	}
	folded := foldASCII(text)
	return slices.ContainsFunc(spellings(id), func(s string) bool { return strings.Contains(folded, s) })
}

// spellings returns the ways, in lower case, in which an id may have been sent.
func spellings(id string) []string {
	if parsed, ok := ParseUUID(id); ok {
		return []string{parsed.String(), strings.ReplaceAll(parsed.String(), "-", "")}
	}
	return []string{foldASCII(id)}
}

// foldASCII lowers the case of ASCII letters. Unlike strings.ToLower, it keeps every
// byte at its offset.
func foldASCII(s string) string {
	folded := []byte(s)
	for i, c := range folded {
		folded[i] = lower(c)
	}
	return string(folded)
}
