package privacy

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/auditpipe/auditpipe/event"
	"github.com/auditpipe/auditpipe/internal/eventfield"
	"github.com/auditpipe/auditpipe/internal/ledger"
	"github.com/auditpipe/auditpipe/internal/platform/jsonscan"
)

// Why is the reason that a field stays. Receipts hold these words, so they must never change.
type Why string

// The reasons.
const (
	NotTheActor  Why = "not_the_actor"
	Doubtful     Why = "doubtful"
	Format1      Why = "format_1"
	StaffActor   Why = "staff_actor"
	NeverRemoved Why = "never_removed"
	NoEvent      Why = "no_event"
)

// Explain returns the reason as a clause for a person to read.
func (w Why) Explain() string {
	switch w {
	case NotTheActor:
		return "a plain erasure changes only an actor of type CUSTOMER with exactly this id"
	case Doubtful:
		return "the text only resembles the identifier, and may mean someone or something else"
	case Format1:
		return "the event is signed in ledger format 1, from which only a customer as actor can be removed"
	case StaffActor:
		return "a STAFF actor is never removed"
	case NeverRemoved:
		return "this field is never removed"
	case NoEvent:
		return "the store has no event with this id"
	}
	return string(w)
}

const (
	actorField   = "actorId"
	targetField  = "targetId"
	repairsField = "repairs"
)

var (
	eventFields = eventfield.Of[event.Event]()
	// searchedFields can hold a producer's text. The actor's id comes before its address and user agent.
	searchedFields = func() (names []string) {
		for _, f := range eventFields {
			if f.Kind != eventfield.Enum && f.Kind != eventfield.Time && f.Number != eventfield.StoreID {
				names = append(names, f.JSONName)
			}
		}
		return append(names, repairsField)
	}()
)

func jsonName(number int) string { return eventFields[number-1].JSONName }

// whyKept returns why a field stays in a row from which the wanted fields are removed, or "".
func whyKept(row *ledger.Row, field, wanted ledger.Fields) Why {
	switch {
	case field == 0:
		return NeverRemoved
	case row.Removable(wanted).Has(field):
		return ""
	case errors.Is(row.WhyNot(field), ledger.ErrStaffActor):
		return StaffActor
	}
	return Format1
}

// ParseFields returns the JSON names of the fields to redact, each once. It also reads the proto's
// names, in any case, and lists with commas.
func ParseFields(names []string) ([]string, error) {
	fields, err := parseFields(names)
	return fields.Names(), err
}

func parseFields(names []string) (fields ledger.Fields, _ error) {
	for name := range strings.SplitSeq(strings.Join(names, ","), ",") {
		whole, _, isPath := strings.Cut(strings.NewReplacer("_", "", "-", "").Replace(strings.TrimSpace(name)), ".")
		field := ledger.FieldNamed(whole)
		known := slices.IndexFunc(eventFields, func(f *eventfield.Field[event.Event]) bool { return strings.EqualFold(f.JSONName, whole) })
		switch {
		case field != 0 && isPath:
			return 0, fmt.Errorf("a part of a field cannot be removed alone: name all of %s", field)
		case field != 0 || whole == "" && !isPath:
			fields |= field
		case known >= 0:
			return 0, fmt.Errorf("the field %s is never removed", eventFields[known].JSONName)
		default: // The name is not repeated, because it may be the value, given by mistake.
			return 0, fmt.Errorf("a field's name is unknown: the fields that can be removed are %s", ledger.AllFields)
		}
	}
	if fields == 0 {
		return 0, fmt.Errorf("a redaction needs at least one of the fields %s", ledger.AllFields)
	}
	return fields, nil
}

// fieldText is one text of a field: all of it, or a key or a value of a snapshot.
type fieldText struct {
	label, text string // the label is the JSON key or the target type
	isKey       bool
}

// textsOf returns the texts of a field, or none if the field is empty or removed.
func textsOf(e *event.Event, field string) (texts []fieldText) {
	add := func(label, text string, isKey bool) {
		if text != "" {
			texts = append(texts, fieldText{label, text, isKey})
		}
	}
	if field == repairsField {
		for _, repair := range e.Repairs {
			add("", repair.Sent, false)
		}
		return texts
	}
	switch f := eventFields[slices.IndexFunc(eventFields, func(f *eventfield.Field[event.Event]) bool { return f.JSONName == field })]; {
	case f.Kind == eventfield.Snapshot:
		if object := *f.Snapshot(e); len(object) > 0 {
			eachJSONText(&jsonscan.Scanner{Text: object}, "", add)
		}
	case f.Kind == eventfield.List:
		for _, text := range *f.List(e) {
			add("", text, false)
		}
	case f.Kind == eventfield.UUID:
		add("", f.UUID(e).String(), false)
	case field == targetField:
		add(e.TargetType, e.TargetID, false)
	case field != actorField || e.ActorID != event.Anonymised:
		add("", *f.Text(e), false)
	}
	return texts
}
