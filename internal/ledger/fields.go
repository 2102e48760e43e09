package ledger

import (
	"fmt"
	"iter"
	"math/bits"
	"slices"
	"strings"

	"github.com/auditpipe/auditpipe/event"
	"github.com/auditpipe/auditpipe/internal/eventfield"
)

// Fields is a set of the fields that can be removed from an event. Combine sets with |, & and &^.
type Fields uint16

// The removable fields, in the order of eventfield.Removable.
const (
	ActorID Fields = 1 << iota
	TargetID
	TraceID
	BeforeState
	AfterState
	Reason
	Description
	CorrelationID
	ActorRoles
	ImpersonatedBy
	IPAddress
	UserAgent
	Metadata
	Repairs

	// AllFields is every removable field.
	AllFields = Repairs<<1 - 1
	// ActorFields is what a plain erasure removes.
	ActorFields = ActorID | IPAddress | UserAgent
)

var fieldNames = eventfield.Removable

// FieldNamed returns the field with a name such as targetId or target_id, in any case. It returns
// the empty set if no removable field has the name.
func FieldNamed(name string) Fields {
	name = strings.ReplaceAll(name, "_", "")
	if i := slices.IndexFunc(fieldNames[:], func(known string) bool { return strings.EqualFold(known, name) }); i >= 0 {
		return 1 << i
	}
	return 0
}

// ParseFields returns the set of the named fields. Its error names the first that is not removable.
func ParseFields(names ...string) (fields Fields, err error) {
	for _, name := range names {
		field := FieldNamed(name)
		if field == 0 {
			return 0, fmt.Errorf("%.60q is not a field that can be removed: those are %s", name, AllFields)
		}
		fields |= field
	}
	return fields, nil
}

// Has reports whether the set has every field of other.
func (f Fields) Has(other Fields) bool { return f&other == other }

// All yields each field of the set, in order.
func (f Fields) All() iter.Seq[Fields] {
	return func(yield func(Fields) bool) {
		for rest := f & AllFields; rest != 0 && yield(rest&-rest); rest &= rest - 1 {
		}
	}
}

// Names returns the fields' names as an event's JSON has them, in order.
func (f Fields) Names() (names []string) {
	for field := range f.All() {
		names = append(names, field.name())
	}
	return names
}

func (f Fields) String() string { return strings.Join(f.Names(), ", ") }

func (f Fields) name() string { return fieldNames[bits.TrailingZeros16(uint16(f))] }

// text returns where an event keeps one field, or nil if that field is not a string.
func (f Fields) text(e *event.Event) *string {
	switch f {
	case ActorID:
		return &e.ActorID
	case TargetID:
		return &e.TargetID
	case TraceID:
		return &e.TraceID
	case Reason:
		return &e.Reason
	case Description:
		return &e.Description
	case CorrelationID:
		return &e.CorrelationID
	case ImpersonatedBy:
		return &e.ImpersonatedBy
	case IPAddress:
		return &e.IPAddress
	case UserAgent:
		return &e.UserAgent
	}
	return nil
}

// isEmpty reports whether an event lacks one field.
func (f Fields) isEmpty(e *event.Event) bool {
	switch f {
	case BeforeState:
		return len(e.BeforeState) == 0
	case AfterState:
		return len(e.AfterState) == 0
	case Metadata:
		return len(e.Metadata) == 0
	case ActorRoles:
		return len(e.ActorRoles) == 0
	case Repairs:
		return len(e.Repairs) == 0
	}
	return *f.text(e) == ""
}

// appendValue appends the bytes of one field that its commitment covers.
func (f Fields) appendValue(b []byte, e *event.Event) []byte {
	switch f {
	case BeforeState:
		return append(b, e.BeforeState...)
	case AfterState:
		return append(b, e.AfterState...)
	case Metadata:
		return append(b, e.Metadata...)
	case ActorRoles:
		return appendRoles(b, e.ActorRoles)
	case Repairs:
		return appendRepairs(b, e.Repairs)
	}
	return append(b, *f.text(e)...)
}

// Blank empties the fields in an event, and replaces the actor's id with event.Anonymised. It
// leaves e.Removed as it is.
func (f Fields) Blank(e *event.Event) {
	for field := range f.All() {
		switch field {
		case ActorID:
			e.ActorID = event.Anonymised
		case BeforeState:
			e.BeforeState = nil
		case AfterState:
			e.AfterState = nil
		case Metadata:
			e.Metadata = nil
		case ActorRoles:
			e.ActorRoles = nil
		case Repairs:
			e.Repairs = nil
		default:
			*field.text(e) = ""
		}
	}
}

// Held returns the fields in which an event has a value. An anonymised actor id is no value.
func Held(e *event.Event) (held Fields) {
	for field := range AllFields.All() {
		if !field.isEmpty(e) {
			held |= field
		}
	}
	if e.ActorID == event.Anonymised {
		held &^= ActorID
	}
	return held
}

// Removed returns the fields that an event lists as removed.
func Removed(e *event.Event) (removed Fields) {
	for _, name := range e.Removed {
		removed |= FieldNamed(name)
	}
	return removed
}

// removableFrom returns the fields that a leaf of format 2 lets go of.
func removableFrom(e *event.Event) Fields {
	if e.ActorType == event.ActorStaff {
		return AllFields &^ ActorID
	}
	return AllFields
}

// withQuotes adds Repairs to the set if a repair quotes what was sent for one of the set's fields.
// A repair of the whole event quotes the name of a member that went into the metadata.
func (f Fields) withQuotes(e *event.Event) Fields {
	for _, r := range e.Repairs {
		quoted := FieldNamed(r.Field) &^ ActorFields // The decoder never quotes the actor.
		if r.Field == "event" {
			quoted = Metadata
		}
		if r.Sent != "" && f&quoted != 0 {
			return f | Repairs
		}
	}
	return f
}

// Withhold removes fields from an event that is not stored yet, and lists them in e.Removed. It
// needs no key, because the event's leaf then says that the fields were never stored. It returns
// the fields that went: those that had a value, except a staff actor's id, and the repairs if
// they quote such a field. It changes no memory that e shares with a copy of e.
func Withhold(e *event.Event, fields Fields) Fields {
	fields = (fields & removableFrom(e)).withQuotes(e) & Held(e)
	fields.Blank(e)
	e.Removed = (Removed(e) | fields).Names()
	return fields
}
