package search

import (
	"slices"
	"strings"

	"github.com/auditpipe/auditpipe/event"
)

// Replace returns the postings with nothing left of the earlier content of some events, and with
// their present content indexed in its place. An event that is nil is only taken out.
func (p Postings) Replace(events map[int]*event.Event) (Postings, error) {
	entries, err := p.decode()
	if err != nil {
		return Postings{}, err
	}
	var changed Rows
	for row := range events {
		changed.add(row)
	}
	takeOut(entries, &changed)
	for row, e := range events {
		if e == nil {
			continue
		}
		b := NewBuilder(1)
		b.Add(row, e)
		for word := range b.words {
			entries = append(entries, wordEntry(word, []uint16{uint16(row)}))
		}
	}
	return encode(slices.DeleteFunc(entries, func(e entry) bool { return len(e.rows) == 0 })), nil
}

// takeOut removes the changed events from every entry, and lists them as having other values in every
// field. A text that was frequent only through them is dropped, because its presence would hint at
// what they held.
func takeOut(entries []entry, changed *Rows) {
	hasValues, noLongerListed := map[string]bool{}, map[string][]uint16{}
	for i := range entries {
		e := &entries[i]
		e.rows = slices.DeleteFunc(e.rows, func(row uint16) bool { return changed.Has(int(row)) })
		switch field, _, isValue := strings.Cut(e.text, valueMark); {
		case e.text == "", e.text == unindexedKey, strings.HasSuffix(e.text, otherValuesMark):
		case len(e.rows) >= frequent:
			hasValues[field] = hasValues[field] || isValue
		case isValue:
			noLongerListed[field], e.rows = append(noLongerListed[field], e.rows...), nil
		default:
			e.text = ""
		}
	}
	for i := range entries {
		e := &entries[i]
		if field, isOther := strings.CutSuffix(e.text, otherValuesMark); isOther && hasValues[field] {
			e.rows = slices.Compact(slices.Sorted(slices.Values(slices.Concat(e.rows, numbersOf(changed), noLongerListed[field]))))
		} else if isOther {
			e.rows = nil
		}
	}
}
