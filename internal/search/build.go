package search

import (
	"bytes"
	"cmp"
	"net/netip"
	"slices"
	"strings"

	"github.com/auditpipe/auditpipe/event"
	"github.com/auditpipe/auditpipe/internal/eventfield"
	"github.com/auditpipe/auditpipe/internal/platform/clientaddr"
)

const (
	// frequent is how many of a run's events must share a word or a value for its text to be stored.
	frequent = 8
	// maxFieldValues is how many of a field's values are stored in one run.
	maxFieldValues = 64
	// maxText bounds a stored word, field or value, in bytes.
	maxText = 128
	// maxIndexedEvent is the size in bytes above which an event is not indexed. Every search of its
	// time range reads it.
	maxIndexedEvent = 512 << 10
	// A run is full at one of these limits, which bound the builder's memory.
	maxKeys     = 250_000
	maxPostings = 1_500_000
	maxRunText  = 32 << 20 // bytes; a word has no limit of its own
)

// Builder makes the postings of one run.
type Builder struct {
	walker
	row      uint16
	text     int              // the size of the events that were added
	words    map[string]int32 // places in lists
	fields   map[string]*fieldValues
	lists    []list
	postings []posting
}

// fieldValues holds the places in Builder.lists of the events with each value of a field.
type fieldValues struct {
	values map[string]int32
	other  int32 // for values that are too long or too varied to keep
}

// list is a list of events. Most hold only one, so they are linked through Builder.postings and need
// no memory of their own.
type list struct{ last, length int32 }

type posting struct {
	previous int32
	row      uint16
}

// NewBuilder returns a builder for a run of about this many events.
func NewBuilder(events int) *Builder {
	const usualKeys, usualPostings = 24, 120 // for each event
	b := &Builder{
		words: make(map[string]int32, usualKeys*events), fields: map[string]*fieldValues{},
		lists: make([]list, 0, usualKeys*events), postings: make([]posting, 0, usualPostings*events),
	}
	b.visit = b.addValue
	return b
}

// Full reports whether the run should end, although it has fewer than RunSize events.
func (b *Builder) Full() bool {
	return len(b.lists) >= maxKeys || len(b.postings) >= maxPostings || b.text >= maxRunText
}

// Add indexes an event under its number in the run. Numbers must ascend.
func (b *Builder) Add(row int, e *event.Event) {
	size := sizeOf(e)
	b.row, b.text = uint16(row), b.text+size
	if size > maxIndexedEvent {
		b.addWord([]byte(unindexedKey))
		return
	}
	b.walk(e)
	b.walkChanges(e)
	if client, ok := clientaddr.Client(e.IPAddress); ok {
		for _, length := range indexedNetworks(client) {
			b.addWord([]byte(networkKey(client, length)))
		}
	}
}

func sizeOf(e *event.Event) (size int) {
	for _, f := range eventFields {
		if f.Kind.IsString() {
			size += len(*f.Text(e))
		} else if f.Kind == eventfield.Snapshot {
			size += len(*f.Snapshot(e))
		}
	}
	for _, role := range e.ActorRoles {
		size += len(role)
	}
	return size
}

// indexedNetworks returns the lengths of the networks under which a client is indexed, longest first.
func indexedNetworks(address netip.Addr) []int {
	if address.Is4() {
		return []int{32, 24, 16}
	}
	return []int{128, 64, 48, 32}
}

func networkKey(address netip.Addr, length int) string {
	return "/" + netip.PrefixFrom(address, length).Masked().String()
}

func addressKey(address netip.Addr) string { return "@" + address.String() }

func (b *Builder) addValue(v *value) {
	// A changed path consists of keys, whose words have been added already.
	if string(v.field) != changedField {
		for at, word := range words(v.folded) {
			b.addWord(word)
			if at == 0 || v.folded[at-1] != '%' && v.folded[at-1] != '\\' {
				continue
			}
			for length := 1; length < min(len(word), len(`\u003d`)); length++ {
				if followsEscape(v.folded, at+length) {
					b.addWord(word[length:])
				}
			}
		}
		for _, address := range ipv6Spellings(v.folded) {
			b.addWord([]byte(addressKey(address)))
		}
	}
	if v.isKey {
		return
	}
	name := v.field[:min(len(v.field), maxText)]
	field := b.fields[string(name)]
	if field == nil {
		field = &fieldValues{values: map[string]int32{}, other: b.newList()}
		b.fields[string(name)] = field
	}
	place, known := field.values[string(v.text)]
	switch {
	case known:
	case len(name) == maxText, len(v.text) > maxText, len(field.values) >= 8*maxFieldValues, bytes.IndexByte(v.text, 0) >= 0:
		place = field.other
	default:
		place = b.newList()
		field.values[string(v.text)] = place
	}
	b.addTo(place)
}

func (b *Builder) addWord(word []byte) {
	place, known := b.words[string(word)]
	if !known {
		place = b.newList()
		b.words[string(word)] = place
	}
	b.addTo(place)
}

func (b *Builder) newList() int32 {
	b.lists = append(b.lists, list{})
	return int32(len(b.lists) - 1)
}

func (b *Builder) addTo(place int32) {
	if l := &b.lists[place]; l.length == 0 || b.postings[l.last].row != b.row {
		b.postings = append(b.postings, posting{l.last, b.row})
		*l = list{int32(len(b.postings) - 1), l.length + 1}
	}
}

// Postings returns the index of the events that were added.
func (b *Builder) Postings() Postings {
	numbers := make([]uint16, len(b.postings))
	lists := make([][]uint16, len(b.lists))
	for place, l := range b.lists {
		lists[place], numbers = numbers[:l.length], numbers[l.length:]
		for i, at := l.length-1, l.last; i >= 0; i, at = i-1, b.postings[at].previous {
			lists[place][i] = b.postings[at].row
		}
	}
	entries := make([]entry, 0, len(b.words))
	for word, place := range b.words {
		entries = append(entries, wordEntry(word, lists[place]))
	}
	return encode(append(entries, b.fieldEntries(lists)...))
}

func wordEntry(word string, rows []uint16) entry {
	if len(rows) >= frequent && len(word) <= maxText || word == unindexedKey {
		return entry{fingerprintOf(word), word, rows}
	}
	return entry{fingerprintOf(word), "", rows}
}

// fieldEntries lists the frequent values of each field that has any, and its other events.
func (b *Builder) fieldEntries(lists [][]uint16) (entries []entry) {
	others := map[string]*Rows{}
	for name, field := range b.fields {
		var kept []entry
		for value, place := range field.values {
			if len(lists[place]) >= frequent {
				kept = append(kept, entry{fingerprintOf(fieldKey(name)), name + valueMark + value, lists[place]})
			}
		}
		if kept == nil {
			continue
		}
		slices.SortFunc(kept, func(a, b entry) int { return cmp.Or(len(b.rows)-len(a.rows), strings.Compare(a.text, b.text)) })
		for _, e := range kept[:min(len(kept), maxFieldValues)] {
			delete(field.values, e.text[len(name+valueMark):])
			entries = append(entries, e)
		}
		others[name] = new(Rows)
	}
	// A path also matches what lies below it, so a value counts as an other value of each object
	// that it is in.
	markOther := func(name string, rows []uint16, withOwn bool) {
		for end := range len(name) + 1 {
			if other := others[name[:end]]; other != nil && (end == len(name) && withOwn || end < len(name) && name[end] == '.') {
				for _, row := range rows {
					other.add(int(row))
				}
			}
		}
	}
	for _, e := range entries {
		name, _, _ := strings.Cut(e.text, valueMark)
		markOther(name, e.rows, false)
	}
	for name, field := range b.fields {
		rows := slices.Clone(lists[field.other])
		for _, place := range field.values {
			rows = append(rows, lists[place]...)
		}
		markOther(name, rows, true)
	}
	for name, other := range others {
		entries = append(entries, entry{fingerprintOf(fieldKey(name)), name + otherValuesMark, numbersOf(other)})
	}
	return entries
}

func numbersOf(rows *Rows) (numbers []uint16) {
	for row := range rows.All() {
		numbers = append(numbers, uint16(row))
	}
	return numbers
}
