package event

import (
	"fmt"

	"github.com/auditpipe/auditpipe/internal/decoding/masking"
	"github.com/auditpipe/auditpipe/internal/eventfield"
)

// This file applies the operator's masking rules, which are optional and reach the whole
// event. The masker in mask.go has another job: it always runs, and keeps personal data
// out of what the decoder itself adds to an event.

// MaskingRules name the values that a Decoder replaces with "{masked}". Each field that
// loses a value gets the repair masked_by_rule. Keys match in any case, and with or
// without underscores and hyphens.
//
// No rule applies to the event's id, its store, ActorID or ImpersonatedBy, and an e-mail
// address stays in TargetID. Without those, an event could not be attributed or erased.
type MaskingRules struct {
	// Keys are names such as *password*, at any depth and also in text such as password=x.
	Keys []string `yaml:"keys"`
	// Paths are fields, or keys below one, such as afterState.cards.number.
	Paths []string `yaml:"paths"`
	// Patterns are any of card, bearer and email.
	Patterns []string `yaml:"patterns"`
	// Regexps are regular expressions, each under a name of your choice.
	Regexps map[string]string `yaml:"regexps"`
}

// Validate reports the first rule that is wrong.
func (m *MaskingRules) Validate() error {
	_, err := NewDecoder(*m)
	return err
}

// Decoder decodes records as Decode does, and applies masking rules. A nil Decoder has
// no rules. A Decoder is safe for concurrent use.
type Decoder struct{ rules *masking.Rules }

// NewDecoder returns nil if there are no rules.
func NewDecoder(m MaskingRules) (*Decoder, error) {
	rules, err := masking.Compile(masking.Settings(m))
	if err != nil {
		return nil, fmt.Errorf("masking.%w", err)
	} else if rules == nil {
		return nil, nil
	}
	return &Decoder{rules}, nil
}

// Decode returns the masked event in a record. The event's id does not depend on the
// rules, so a record that is read again under other rules is still the same event.
func (x *Decoder) Decode(r Record) (*Event, error) { return x.DecodeWithStoreName(r, "") }

// DecodeWithStoreName is Decode for a record that may lack a store.
func (x *Decoder) DecodeWithStoreName(r Record, store string) (*Event, error) {
	if x == nil {
		return decode(&r, store, nil)
	}
	return decode(&r, store, x.rules)
}

// applyRules masks a finished event.
func (d *decoder) applyRules(e *Event) {
	listed := len(d.repairs.pending)
	for _, f := range eventFields {
		if masking.Covers(f.Number) && d.applyToField(e, f) {
			d.repairs.add(f.Number, masking.Problem, "")
		}
	}
	// A repair quotes the start of a value without its key, so no rule may recognise the
	// quote. A masked field's repairs therefore quote nothing.
	for i := range listed {
		repair, shown := &d.repairs.pending[i], e.Repairs[i].Sent
		if d.repairs.has(repair.field, masking.Problem) || d.rules.Text([]byte(repair.sent)) != nil || d.rules.Text([]byte(shown)) != nil {
			shown = ""
		}
		repair.sent = shown
	}
	if len(d.repairs.pending) > 0 {
		e.Repairs = d.repairs.list(d.newMasker(e))
	}
}

// applyToField reports whether it changed the field.
func (d *decoder) applyToField(e *Event, f *eventfield.Field[Event]) (changed bool) {
	switch f.Kind {
	case eventfield.Snapshot:
		if *f.Snapshot(e) == nil {
			return false
		}
		masked := d.rules.Object(f.Number, *f.Snapshot(e))
		if changed = masked != nil; changed {
			// The text is clean and was canonical but for the edits, so this cannot fail.
			*f.Snapshot(e), _ = AppendCanonical(nil, []byte(cleanText(string(masked))))
		}
	case eventfield.List:
		for i, text := range *f.List(e) {
			if masked := d.rules.Field(f.Number, nil, []byte(text)); masked != nil {
				(*f.List(e))[i], changed = cleanText(string(masked)), true
			}
		}
	default:
		return d.applyToText(e, f)
	}
	return changed
}

// applyToText masks a field as it was sent, because normalising may cut or respell a
// value so that no rule finds what is left. It then masks the field as it is stored.
func (d *decoder) applyToText(e *Event, f *eventfield.Field[Event]) (changed bool) {
	stored, sent := f.Text(e), d.text(f.Number)
	if *stored == "" {
		return false
	}
	var name []byte
	switch f.Number {
	case eventfield.TargetID:
		name = append([]byte(e.TargetType), "id"...)
	case eventfield.TraceID, eventfield.CorrelationID:
		name = []byte(f.Name)
	}
	normalise := cleanText
	switch f.Kind {
	case eventfield.ID:
		normalise = idWithoutBOM
	case eventfield.Name:
		normalise = NormaliseName
	}
	if masked := d.rules.Field(f.Number, name, sent); masked != nil {
		*stored, changed = normalise(string(masked)), true
	}
	if *stored == string(sent) {
		return changed
	}
	if masked := d.rules.Field(f.Number, name, []byte(*stored)); masked != nil {
		*stored, changed = normalise(string(masked)), true
	}
	return changed
}

// applyRulesToExtras masks unknown members before the masker in mask.go sees them. That
// masker may replace a part of a value, and no pattern would match the remainder.
func (d *decoder) applyRulesToExtras(extras []byte) []byte {
	if d.rules == nil {
		return extras
	}
	masked := d.rules.Object(eventfield.Metadata, extras)
	if masked == nil {
		return extras
	}
	d.repairs.add(eventfield.Metadata, masking.Problem, "")
	return masked
}
