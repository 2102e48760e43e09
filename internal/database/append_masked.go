package database

import (
	"slices"
	"strings"

	"github.com/auditpipe/auditpipe/event"
	"github.com/auditpipe/auditpipe/internal/decoding/masking"
	"github.com/auditpipe/auditpipe/internal/eventfield"
	"github.com/auditpipe/auditpipe/internal/platform/jsonscan"
)

var maskableFields = slices.DeleteFunc(eventfield.Of[event.Event](), func(f *eventfield.Field[event.Event]) bool { return !masking.Covers(f.Number) })

// ignoreMaskedValues gives y each field of x that differs only where a masking rule applied. A
// record that is read again after the rules changed is then a repeat. As a conflict, it would take
// the very value that was masked into the quarantine.
func ignoreMaskedValues(x, y *event.Event) {
	for _, f := range maskableFields {
		flag := event.Repair{Field: f.Name, Problem: masking.Problem}
		if !slices.Contains(x.Repairs, flag) && !slices.Contains(y.Repairs, flag) {
			continue
		}
		switch f.Kind {
		case eventfield.Snapshot:
			a, b := *f.Snapshot(x), *f.Snapshot(y)
			if f.Number == eventfield.Metadata {
				a, b = jsonscan.WithoutMembers(a, deliveryKeys...), jsonscan.WithoutMembers(b, deliveryKeys...)
			}
			if masking.MayBeSame(a, b) {
				*f.Snapshot(y) = *f.Snapshot(x)
			}
		case eventfield.List:
			if slices.EqualFunc(*f.List(x), *f.List(y), mayBeSameText) {
				*f.List(y) = *f.List(x)
			}
		default:
			if mayBeSameText(asMaskedText(*f.Text(x), f.Kind), asMaskedText(*f.Text(y), f.Kind)) {
				*f.Text(y) = *f.Text(x)
			}
		}
	}
}

func mayBeSameText(a, b string) bool { return masking.MayBeSame([]byte(a), []byte(b)) }

// asMaskedText undoes what normalising did to a masked text. A name spells the placeholder in
// capitals, and a long id or name is cut and ends in a digest of the whole.
func asMaskedText(text string, kind eventfield.Kind) string {
	const beforeDigest = 980 // bytes
	if kind != eventfield.Text && len(text) > beforeDigest {
		text = text[:beforeDigest] + masking.Placeholder
	}
	if kind == eventfield.Name {
		return strings.ReplaceAll(strings.ReplaceAll(text, "_", ""), event.NormaliseName(masking.Placeholder), masking.Placeholder)
	}
	return text
}
