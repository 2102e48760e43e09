package event

import (
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"github.com/google/uuid"

	"github.com/auditpipe/auditpipe/internal/eventfield"
	"github.com/auditpipe/auditpipe/internal/platform/jsonscan"
)

// memberPrefixes has the text before each field's value, such as `,"actorId":`.
var memberPrefixes = func() (prefixes []string) {
	for _, f := range eventFields {
		prefixes = append(prefixes, `,"`+f.JSONName+`":`)
	}
	return prefixes
}()

// AppendJSON appends the event as one line of JSON, without a newline. Empty
// fields are left out, except actorId, targetType and targetId.
func (e *Event) AppendJSON(dst []byte) []byte {
	start := len(dst)
	for i, f := range eventFields {
		switch before := memberPrefixes[i]; f.Kind {
		case eventfield.UUID:
			dst = appendUUID(append(dst, before...), *f.UUID(e))
		case eventfield.Time:
			dst = append(append(dst, before...), '"')
			dst = append(f.Time(e).UTC().AppendFormat(dst, time.RFC3339Nano), '"')
		case eventfield.Snapshot:
			if snapshot := *f.Snapshot(e); len(snapshot) > 0 {
				dst = append(append(dst, before...), snapshot...)
			}
		case eventfield.List:
			dst = appendList(dst, before, *f.List(e))
		default:
			if text := *f.Text(e); text != "" || f.AlwaysInJSON {
				dst = appendMember(dst, before, text)
			}
		}
	}
	dst[start] = '{' // in place of the first member's comma
	if len(e.Repairs) > 0 {
		before := `,"repairs":[{"field":`
		for _, r := range e.Repairs {
			dst, before = appendMember(dst, before, r.Field), `,{"field":`
			dst = appendMember(dst, `,"problem":`, r.Problem)
			if r.Sent != "" {
				dst = appendMember(dst, `,"sent":`, r.Sent)
			}
			dst = append(dst, '}')
		}
		dst = append(dst, ']')
	}
	return append(appendList(dst, `,"removed":`, e.Removed), '}')
}

func appendUUID(dst []byte, id uuid.UUID) []byte {
	dst = hex.AppendEncode(append(dst, '"'), id[:4])
	dst = hex.AppendEncode(append(dst, '-'), id[4:6])
	dst = hex.AppendEncode(append(dst, '-'), id[6:8])
	dst = hex.AppendEncode(append(dst, '-'), id[8:10])
	dst = hex.AppendEncode(append(dst, '-'), id[10:])
	return append(dst, '"')
}

func appendMember(dst []byte, before, value string) []byte {
	dst, _ = appendString(append(dst, before...), value)
	return dst
}

func appendList(dst []byte, before string, list []string) []byte {
	if len(list) == 0 {
		return dst
	}
	dst = appendMember(append(dst, before...), "[", list[0])
	for _, text := range list[1:] {
		dst = appendMember(dst, ",", text)
	}
	return append(dst, ']')
}

// MarshalJSON returns what AppendJSON appends.
func (e Event) MarshalJSON() ([]byte, error) {
	return e.AppendJSON(make([]byte, 0, 512+len(e.BeforeState)+len(e.AfterState)+len(e.Metadata))), nil
}

// UnmarshalJSON is the inverse of AppendJSON, and repairs nothing: use Decode
// for what producers send. It passes over members that it does not know. A
// member that comes twice is an error, because readers differ on which counts.
func (e *Event) UnmarshalJSON(text []byte) error {
	if string(text) == "null" {
		return nil
	}
	var read Event
	seen := make(map[string]bool, fieldCount)
	var failure error
	err := jsonscan.EachMember(text, func(key, value []byte) {
		known, err := read.readMember(key, value)
		if !known || failure != nil {
			return
		}
		if seen[string(key)] {
			err = errors.New("comes twice")
		}
		if seen[string(key)] = true; err != nil {
			failure = fmt.Errorf("%s: %w", key, err)
		}
	})
	if err = errors.Join(err, failure); err != nil {
		return fmt.Errorf("reading an event: %w", err)
	}
	*e = read
	return nil
}

var fieldsByJSONName = func() map[string]*eventfield.Field[Event] {
	byName := map[string]*eventfield.Field[Event]{}
	for _, f := range eventFields {
		byName[f.JSONName] = f
	}
	return byName
}()

func (e *Event) readMember(key, value []byte) (known bool, err error) {
	if string(key) == "repairs" {
		return true, readList(&e.Repairs, value, (*Repair).read)
	}
	if string(key) == "removed" {
		return true, readList(&e.Removed, value, readString)
	}
	f, known := fieldsByJSONName[string(key)]
	if !known {
		return false, nil
	}
	switch f.Kind {
	case eventfield.UUID:
		return true, readUUID(f.UUID(e), value)
	case eventfield.Time:
		return true, readTime(f.Time(e), value)
	case eventfield.Snapshot:
		return true, readSnapshot(f.Snapshot(e), value)
	case eventfield.List:
		return true, readList(f.List(e), value, readString)
	}
	return true, readString(f.Text(e), value)
}

func (r *Repair) read(object []byte) error {
	var failure error
	err := jsonscan.EachMember(object, func(key, value []byte) {
		switch {
		case failure != nil:
		case string(key) == "field":
			failure = readString(&r.Field, value)
		case string(key) == "problem":
			failure = readString(&r.Problem, value)
		case string(key) == "sent":
			failure = readString(&r.Sent, value)
		}
	})
	return errors.Join(err, failure)
}

func readString(dst *string, value []byte) error {
	if value[0] != '"' && !jsonscan.IsAbsent(value) {
		return errors.New("not a string")
	}
	if *dst = string(jsonscan.TextOf(value)); !isCleanText(*dst) {
		return errors.New("holds NUL or invalid UTF-8")
	}
	return nil
}

func readUUID(dst *uuid.UUID, value []byte) error {
	var ok bool
	if *dst, ok = parseHexUUID(string(jsonscan.TextOf(value))); !ok {
		return errors.New("not a UUID")
	}
	return nil
}

func readTime(dst *time.Time, value []byte) error {
	at, err := time.Parse(time.RFC3339, string(jsonscan.TextOf(value)))
	if err != nil || at.Nanosecond()%1000 != 0 {
		return errors.New("not an RFC 3339 time in whole microseconds")
	}
	*dst = at.UTC()
	return nil
}

func readSnapshot(dst *json.RawMessage, value []byte) (err error) {
	switch {
	case jsonscan.IsAbsent(value):
	case value[0] != '{':
		err = errors.New("not an object")
	default:
		*dst, err = AppendCanonical(make([]byte, 0, len(value)), value)
	}
	return err
}

func readList[T any](dst *[]T, list []byte, read func(*T, []byte) error) error {
	if jsonscan.IsAbsent(list) {
		return nil
	}
	var failure error
	err := jsonscan.EachElement(list, func(value []byte) {
		if failure == nil {
			var element T
			failure = read(&element, value)
			*dst = append(*dst, element)
		}
	})
	return errors.Join(err, failure)
}
