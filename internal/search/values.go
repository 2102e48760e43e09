package search

import (
	"bytes"
	"cmp"

	"github.com/auditpipe/auditpipe/event"
	"github.com/auditpipe/auditpipe/internal/eventfield"
	"github.com/auditpipe/auditpipe/internal/platform/jsonscan"
)

var eventFields = eventfield.Of[event.Event]()

// The fields that a search can name besides those of eventfield.Table.
const (
	changedField = "changed"
	repairsField = "repairs"
)

// Below these limits, a changed object is split into the changes of its members.
const (
	maxChangeDepth = 16
	maxChangePath  = 1024
)

// value is one text of an event. Its slices are valid only while it is being visited.
type value struct {
	// field is the name in JSON. Inside a snapshot it is followed by a dot and the folded key for
	// each level. A list adds nothing to it.
	field  []byte
	text   []byte
	folded []byte
	isKey  bool // text is the last key of field
}

// walker visits the texts of events, and reuses its buffers from one event to the next.
type walker struct {
	value
	visit   func(*value)
	scratch []byte
	members []member
}

// walk visits every text of an event but its time. Numbers, true, false and null are visited as JSON
// writes them, and so are empty objects and lists.
func (w *walker) walk(e *event.Event) {
	for _, f := range eventFields {
		w.field = append(w.field[:0], f.JSONName...)
		switch {
		case f.Kind.IsString():
			w.visitString(*f.Text(e))
		case f.Kind == eventfield.UUID:
			w.visitString(f.UUID(e).String())
		case f.Kind == eventfield.List:
			for _, text := range *f.List(e) {
				w.visitString(text)
			}
		case f.Kind == eventfield.Snapshot && len(*f.Snapshot(e)) > 0:
			w.walkJSON(&jsonscan.Scanner{Text: *f.Snapshot(e)})
		}
	}
	w.field = append(w.field[:0], repairsField...)
	for _, repair := range e.Repairs {
		w.visitString(repair.Field)
		w.visitString(repair.Problem)
		w.visitString(repair.Sent)
	}
}

func (w *walker) visitString(text string) {
	if text != "" {
		w.scratch = append(w.scratch[:0], text...)
		w.visitText(w.scratch, false)
	}
}

func (w *walker) visitText(text []byte, isKey bool) {
	w.text, w.folded, w.isKey = text, appendFolded(w.folded[:0], text), isKey
	if isKey {
		w.field = append(append(w.field, '.'), w.folded...)
	}
	w.visit(&w.value)
}

func (w *walker) walkJSON(s *jsonscan.Scanner) {
	switch bracket := s.Peek(); bracket {
	case '"':
		w.visitText(s.Quoted(), false)
	case '{', '[':
		start, parent := s.At, len(w.field)
		more := s.Open(bracket)
		if !more {
			w.visitText(s.Text[start:s.At], false)
		}
		for ; more; more = s.More(bracket) {
			if bracket == '{' {
				w.visitText(s.Key(), true)
			}
			w.walkJSON(s)
			w.field = w.field[:parent]
		}
	default:
		w.visitText(s.Literal(), false)
	}
}

// walkChanges visits, as values of the field "changed", the path of each value that differs between
// the event's snapshots. Lists are compared element by element.
func (w *walker) walkChanges(e *event.Event) {
	w.field, w.scratch, w.isKey = append(w.field[:0], changedField...), w.scratch[:0], false
	w.compare(e.BeforeState, e.AfterState, 0)
}

// member is an object's member, or a list's element with a nil key.
type member struct{ key, value []byte }

// compare keeps the path so far, with a leading dot, in w.scratch. Snapshots are canonical JSON, so
// equal values have equal bytes and keys are in a known order.
func (w *walker) compare(before, after []byte, depth int) {
	if bytes.Equal(before, after) {
		return
	}
	parent, first := len(w.scratch), len(w.members)
	var old, current []member
	if depth < maxChangeDepth && parent < maxChangePath {
		w.members = appendMembers(w.members, before)
		split := len(w.members)
		w.members = appendMembers(w.members, after)
		old, current = w.members[first:split], w.members[split:]
	}
	if parent > 0 && (before != nil && len(old) == 0 || after != nil && len(current) == 0) {
		w.text, w.folded = w.scratch[1:], append(w.folded[:0], w.scratch[1:]...)
		w.visit(&w.value)
	}
	for len(old)+len(current) > 0 {
		order := cmp.Compare(len(current), len(old)) // right if either is used up
		if len(old) > 0 && len(current) > 0 {
			order = cmp.Or(cmp.Compare(len(old[0].key), len(current[0].key)), bytes.Compare(old[0].key, current[0].key))
		}
		var key, was, is []byte
		if order <= 0 {
			key, was, old = old[0].key, old[0].value, old[1:]
		}
		if order >= 0 {
			key, is, current = current[0].key, current[0].value, current[1:]
		}
		if key != nil {
			w.scratch = appendFolded(append(w.scratch, '.'), key)
		}
		w.compare(was, is, depth+1)
		w.scratch = w.scratch[:parent]
	}
	w.members = w.members[:first]
}

func appendMembers(members []member, text []byte) []member {
	// Stored snapshots are valid JSON, so neither call fails.
	if bytes.HasPrefix(text, []byte("{")) {
		_ = jsonscan.EachMember(text, func(key, value []byte) { members = append(members, member{key, value}) })
	} else if bytes.HasPrefix(text, []byte("[")) {
		_ = jsonscan.EachElement(text, func(value []byte) { members = append(members, member{nil, value}) })
	}
	return members
}
