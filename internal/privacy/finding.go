package privacy

import (
	"net/netip"
	"slices"
	"strings"

	"github.com/auditpipe/auditpipe/event"
	"github.com/auditpipe/auditpipe/internal/eventfield"
	"github.com/auditpipe/auditpipe/internal/ledger"
	"github.com/auditpipe/auditpipe/internal/platform/clientaddr"
)

// Finding says where one stored event mentions a subject.
type Finding struct {
	Row      *ledger.Row
	Mentions []Mention // in the order of the event's fields
	// IsActor is true if the event's actor is the subject.
	IsActor bool

	// Wanted is what an erasure everywhere removes if the row's format allows it.
	Wanted ledger.Fields
}

// Mention is one field that holds the subject, and what each kind of erasure does with the field.
type Mention struct {
	Field string // its JSON name
	// Identifiers are those of the subject's ID and Also that the field holds. It is empty for a
	// doubtful mention, and for the address and user agent of the subject's own event, which are the
	// subject's whatever they hold.
	Identifiers []string
	// Doubtful means that the text may well be someone or something else, as cust-7-2 is for cust-7.
	// No erasure removes such a field. A redaction can.
	Doubtful bool
	// KeptByErase and KeptByEverywhere say why the field stays, and are empty if it is removed.
	KeptByErase, KeptByEverywhere Why
}

// Examine returns where a row mentions the subject, or nil if it does not.
func (s *Subject) Examine(row *ledger.Row) *Finding {
	found := &Finding{Row: row}
	for _, name := range searchedFields {
		m, field := s.matchField(&row.Event, name), ledger.FieldNamed(name)
		if field == ledger.ActorID {
			found.IsActor = m.certainty == certain
		} else if found.IsActor && field&ledger.ActorFields&ledger.Held(&row.Event) != 0 {
			m.certainty = certain
		}
		if m.certainty == absent {
			continue
		}
		mention := Mention{Field: name, Doubtful: m.certainty == doubtful}
		for i, text := range append([]string{s.ID}, s.Also...) {
			if m.identifiers&(1<<i) != 0 {
				mention.Identifiers = append(mention.Identifiers, text)
			}
		}
		if found.Mentions = append(found.Mentions, mention); !mention.Doubtful {
			found.Wanted |= field
		}
	}
	if len(found.Mentions) == 0 {
		return nil
	}
	if row.ActorType == event.ActorStaff {
		found.Wanted &^= ledger.ActorFields
	}
	for i := range found.Mentions {
		s.decide(found, &found.Mentions[i])
	}
	return found
}

// decide says what each kind of erasure does with a mention.
func (s *Subject) decide(f *Finding, m *Mention) {
	field := ledger.FieldNamed(m.Field)
	isOfActor := field&ledger.ActorFields != 0
	switch {
	case isOfActor && f.Row.ActorType == event.ActorCustomer && f.Row.ActorID == s.ID:
	case m.Doubtful:
		m.KeptByErase = Doubtful
		if field == 0 || !f.RemovedEverywhere().Has(field) { // Repairs go with a field that they quote.
			m.KeptByEverywhere = Doubtful
		}
	case isOfActor && f.Row.ActorType == event.ActorStaff:
		m.KeptByErase, m.KeptByEverywhere = StaffActor, StaffActor
	default:
		m.KeptByErase, m.KeptByEverywhere = NotTheActor, whyKept(f.Row, field, f.Wanted)
	}
}

func (s *Subject) matchField(e *event.Event, field string) (m match) {
	for _, t := range textsOf(e, field) {
		s.matchText(&m, t.label, t.text)
	}
	// An actor is the subject only if the whole id is one of the identifiers: shop-2/cust-7 is someone else.
	if field == actorField && m.certainty == certain && !s.has(e.ActorID) {
		return match{certainty: doubtful}
	}
	return m
}

// Certain reports whether any mention is beyond doubt. Only then is the event about the subject.
func (f *Finding) Certain() bool {
	return slices.ContainsFunc(f.Mentions, func(m Mention) bool { return !m.Doubtful })
}

// SharesOnlyAnAddress reports whether the event is another customer's, and has nothing of the subject
// but an IP address, as happens in a household.
func (f *Finding) SharesOnlyAnAddress() bool {
	if f.IsActor || !ledger.NeedsCommitment(&f.Row.Event) {
		return false
	}
	for _, m := range f.Mentions {
		for _, text := range m.Identifiers {
			if _, err := netip.ParseAddr(text); err != nil {
				return false
			}
		}
	}
	return true
}

// RemovedEverywhere returns the fields that an erasure everywhere removes.
func (f *Finding) RemovedEverywhere() ledger.Fields { return f.Row.Removable(f.Wanted) }

// Withheld returns the fields that an event is stored without, if it arrives after the subject was
// erased everywhere: none, unless the subject is its actor or its target.
func (s *Subject) Withheld(e *event.Event) ledger.Fields {
	found := s.Examine(&ledger.Row{Event: *e})
	if found == nil || found.Wanted&(ledger.ActorID|ledger.TargetID) == 0 {
		return 0
	}
	return found.Wanted
}

// Suggestions returns texts that may be further identifiers of the subject: the address from which
// the subject acted, and e-mail addresses in the snapshots of an event whose target is the subject.
// They are for a person to judge, since an address may be shared.
func (s *Subject) Suggestions(f *Finding) (texts []string) {
	add := func(text string) {
		if checkAlso(text) == nil && !s.has(text) && !slices.Contains(texts, text) {
			texts = append(texts, text)
		}
	}
	if client, ok := clientaddr.Client(f.Row.IPAddress); ok && f.IsActor && f.Row.ActorType != event.ActorStaff {
		add(client.String())
	}
	isTarget := slices.ContainsFunc(f.Mentions, func(m Mention) bool { return m.Field == targetField && !m.Doubtful })
	if !isTarget && !f.IsActor {
		return texts
	}
	for _, field := range []int{eventfield.BeforeState, eventfield.AfterState} {
		for _, t := range textsOf(&f.Row.Event, jsonName(field)) {
			if strings.Contains(strings.ToLower(t.label), "mail") && strings.Count(t.text, "@") == 1 && !strings.Contains(t.text, " ") {
				add(t.text)
			}
		}
	}
	return texts
}
