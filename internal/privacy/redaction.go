package privacy

import (
	"errors"
	"slices"
	"strings"
	"unicode"

	"github.com/auditpipe/auditpipe/event"
	"github.com/auditpipe/auditpipe/internal/ledger"
	"github.com/auditpipe/auditpipe/internal/search"
)

// Kept is a field that a removal has to leave.
type Kept struct {
	Field string
	Why   Why
}

// Plan returns the named fields that the redaction removes from a row, and those that it has to
// leave. A field that is empty, or was removed before, is in neither list.
func (r *Redaction) Plan(row *ledger.Row) (removed ledger.Fields, kept []Kept) {
	wanted := r.Wanted(&row.Event)
	for field := range row.Unremovable(wanted).All() {
		kept = append(kept, Kept{field.String(), whyKept(row, field, wanted)})
	}
	return row.Removable(wanted), kept
}

// Wanted returns the named fields, and the repairs too if one of them repeats a value of those fields.
// The actor's id takes the address and user agent with it, because no later erasure could find them
// without the id.
func (r *Redaction) Wanted(e *event.Event) ledger.Fields {
	wanted, _ := parseFields(r.Fields) // A request with bad names is refused, and removes nothing.
	if wanted.Has(ledger.ActorID) && e.ActorType != event.ActorStaff {
		wanted |= ledger.ActorFields
	}
	if len(e.Repairs) == 0 {
		return wanted
	}
	values := Values(e, wanted)
	if slices.ContainsFunc(e.Repairs, func(repair event.Repair) bool { return values.IsIn(repair.Sent) }) {
		wanted |= ledger.Repairs
	}
	return wanted
}

// Names reports whether the redaction is for this event.
func (r *Redaction) Names(e *event.Event) bool {
	return e.ID == r.EventID && e.StoreID == r.Store && (r.OccurredAt.IsZero() || ledger.Month(r.OccurredAt).Equal(ledger.Month(e.OccurredAt)))
}

// ErrReasonHoldsValue is the error of CheckReason.
var ErrReasonHoldsValue = errors.New("the reason is kept for good, and it repeats a value that is to be removed or the id of the event's customer: " +
	"say what kind of value it was instead")

// CheckReason refuses a reason that would keep what the redaction removes from an event, or the id
// of the event's customer.
func (r *Redaction) CheckReason(e *event.Event) error {
	fields := r.Wanted(e)
	if e.ActorType == event.ActorCustomer {
		fields |= ledger.ActorID
	}
	if strings.Contains(e.TargetType, string(event.ActorCustomer)) {
		fields |= ledger.TargetID
	}
	if Values(e, fields).IsIn(r.Reason) {
		return ErrReasonHoldsValue
	}
	return nil
}

// maxValues bounds the work for a large snapshot.
const maxValues = 5000

// Values returns a subject whose identifiers are the distinctive texts of an event's fields: whole
// values, and the words in them that look like a password, a number or an address. Short plain words,
// such as "paid", are left out, because they occur anywhere.
func Values(e *event.Event, fields ledger.Fields) *Subject {
	values := &Subject{}
	add := func(text string) {
		isPlain := !strings.ContainsFunc(text, func(r rune) bool { return !unicode.IsLetter(r) })
		if len(values.spellings) < maxValues && len(text) >= 4 && (!isPlain || len(text) >= 8) && !isCommon(search.Fold(text)) {
			values.spell(text, 0)
		}
	}
	for _, field := range fields.Names() {
		for _, t := range textsOf(e, field) {
			if !t.isKey {
				add(t.text)
			}
			for word := range strings.FieldsFuncSeq(t.text, func(r rune) bool { return unicode.IsSpace(r) || strings.ContainsRune(`"',;:=&?()[]{}<>`, r) }) {
				if word = strings.TrimRight(word, "."); len(word) >= 6 && strings.ContainsAny(word, "0123456789@") {
					add(word)
				}
			}
		}
	}
	return values
}

// IsIn reports whether a text mentions the subject beyond doubt.
func (s *Subject) IsIn(text string) bool {
	var m match
	s.matchText(&m, "", text)
	return m.certainty == certain
}
