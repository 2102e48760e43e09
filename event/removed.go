package event

import (
	"slices"

	"github.com/auditpipe/auditpipe/internal/eventfield"
	"github.com/auditpipe/auditpipe/internal/platform/jsonscan"
)

// readRemoved reads the member "removed" of an exported event, so that publishing the export gives
// the same event again. It reports false if the member is the producer's own, which is so unless
// it lists only removable fields that were sent blank. The values are the JSON of each field.
func (m *message) readRemoved(list []byte, values *[fieldCount][]byte) bool {
	var names []string
	if readList(&names, list, readString) != nil || len(names) == 0 {
		return false
	}
	for _, name := range names {
		if !slices.Contains(eventfield.Removable[:], name) {
			return false
		}
		if f := fieldsByJSONName[name]; f != nil && values[f.Number] != nil {
			if value := values[f.Number]; value[0] != '"' || string(jsonscan.TextOf(value)) != blankOf(f) {
				return false
			}
		}
	}
	m.removed = names
	return true
}

func blankOf(f *eventfield.Field[Event]) string {
	if f.Number == eventfield.ActorID {
		return Anonymised
	}
	return ""
}

// stillRemoved returns those of the names whose fields are blank in the decoded event, each once
// and in order. Decoding may have filled a field, as from a header. A staff actor is never removed.
func stillRemoved(names []string, e *Event) (removed []string) {
	for _, name := range eventfield.Removable {
		var isBlank bool
		switch f := fieldsByJSONName[name]; {
		case !slices.Contains(names, name):
		case f == nil:
			isBlank = len(e.Repairs) == 0
		case f.Kind == eventfield.Snapshot:
			isBlank = len(*f.Snapshot(e)) == 0
		case f.Kind == eventfield.List:
			isBlank = len(*f.List(e)) == 0
		default:
			isBlank = *f.Text(e) == blankOf(f) && (f.Number != eventfield.ActorID || e.ActorType != ActorStaff)
		}
		if isBlank {
			removed = append(removed, name)
		}
	}
	return removed
}
