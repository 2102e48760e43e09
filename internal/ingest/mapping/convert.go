package mapping

import (
	"bytes"
	"errors"
	"slices"
	"strings"

	"github.com/google/uuid"

	"github.com/auditpipe/auditpipe/event"
	"github.com/auditpipe/auditpipe/internal/eventfield"
	"github.com/auditpipe/auditpipe/internal/platform/jsonscan"
)

// fieldNames are the fields that a mapping may set.
var fieldNames = func() (names []string) {
	for _, f := range eventfield.Of[event.Event]() {
		names = append(names, f.JSONName)
	}
	return append(names, "repairs", "removed")
}()

// converted is an event whose id may still have to be derived.
type converted struct {
	*event.Event
	hasSourceID bool
	zoneless    bool
	// filled has a bit for each of the mapping's fields that had a value.
	filled uint64
	// dropped has a bit for each path to drop that the record had.
	dropped uint64
}

// pendingID stands in for the id while an event is decoded.
var pendingID = uuid.Max

// convert applies the mapping to one record. It returns no event if the mapping skips the record.
func (m *Mapping) convert(r *record, o *Options) (c converted, err error) {
	r = m.unwrapped(r)
	if slices.ContainsFunc(m.skip, func(x *expression) bool { return string(x.evaluate(r, o.UserType)) == "true" }) {
		return c, nil
	}
	r, c.dropped = r.without(m.drop)
	text := append(make([]byte, 0, 2048), `{"eventId":"`+pendingID.String()+`"`...)
	if o.Store != "" {
		text = jsonscan.AppendQuoted(append(text, `,"storeId":`...), []byte(o.Store))
	}
	var metadata []byte
	hasStore, hasTime, isCustomer := o.Store != "", false, false
	for i, f := range m.fields {
		value, from := f.evaluate(r, o.UserType)
		if value == nil {
			continue
		}
		c.filled |= 1 << i
		sent, isTaken := value, true
		switch f.name {
		case "eventId":
			if c.hasSourceID = true; !r.isOwn {
				continue
			}
		case "storeId":
			if hasStore = true; o.Store != "" {
				// The record's own store stays in the metadata, unless it is the same one.
				own, _ := event.ParseStore(string(jsonscan.TextOf(value)))
				if given, _ := event.ParseStore(o.Store); own == given {
					r.take(from.paths, sent)
				}
				continue
			}
		case "occurredAt":
			if value, c.zoneless, err = o.readTime(string(jsonscan.TextOf(value)), from.namesUTC()); err != nil {
				return c, err
			}
			hasTime, isTaken = true, !c.zoneless
		case "action", "targetType":
			// The record's own spelling stays in the metadata, so the event needs no repair.
			value = jsonscan.AppendQuoted(nil, []byte(event.NormaliseName(string(jsonscan.TextOf(value)))))
			isTaken = bytes.Equal(value, sent)
		case "actorType":
			isCustomer = strings.HasSuffix(event.NormaliseName(string(jsonscan.TextOf(value))), string(event.ActorCustomer)) || string(jsonscan.TextOf(value)) == "2"
		case "removed":
			if !r.isOwn { // Another table's column of this name means something else.
				continue
			}
			value = parseCell(value, true)
		case "actorRoles", "beforeState", "afterState", "metadata", "repairs":
			value = parseCell(value, f.name == "actorRoles")
		}
		if isTaken {
			r.take(from.paths, sent)
		}
		if f.name == "metadata" {
			metadata = value
		} else {
			text = append(appendKey(text, []byte(f.name)), value...)
		}
	}
	switch {
	case !hasTime:
		return c, errors.New("the record has no time where this format has it")
	case !hasStore:
		return c, errors.New("the record names no store: give " + o.Spell("store"))
	}
	c.Event, err = o.Decoder.Decode(event.Record{Value: append(m.appendMetadata(text, metadata, r, o, isCustomer), '}')})
	if refusal, refused := errors.AsType[*event.Refusal](err); refused {
		return c, errors.New(refusal.Detail)
	}
	return c, err
}

func (f *field) evaluate(r *record, userType string) (value []byte, from *expression) {
	for _, x := range f.expressions {
		if value := x.evaluate(r, userType); value != nil {
			return value, x
		}
	}
	return nil, nil
}

// unwrapped returns the record inside an envelope, or else the record itself.
func (m *Mapping) unwrapped(r *record) *record {
	for _, p := range m.unwrap {
		if object := jsonscan.TextOf(r.find(p).json()); len(object) > 0 {
			if inner, err := parseRecord(object); err == nil {
				return inner
			}
		}
	}
	return r
}

// parseCell returns the JSON object or list that a text holds, or else the value.
// With isList, it also reads PostgreSQL's form of an array, such as {a,"b c"}.
func parseCell(value []byte, isList bool) []byte {
	text := bytes.TrimSpace(jsonscan.TextOf(value))
	if value[0] != '"' || len(text) == 0 || text[0] != '{' && text[0] != '[' {
		return value
	}
	if isList && text[0] == '{' && text[len(text)-1] == '}' {
		return postgresArray(text[1 : len(text)-1])
	}
	s := jsonscan.Scanner{Text: text}
	if s.Value(); s.Finish() != nil {
		return value
	}
	return text
}

func postgresArray(text []byte) []byte {
	if len(text) == 0 {
		return []byte("[]")
	}
	list, quoted := []byte("["), false
	var item []byte
	for i := 0; i < len(text); i++ {
		switch c := text[i]; {
		case c == '"':
			quoted = !quoted
		case c == ',' && !quoted:
			list, item = append(jsonscan.AppendQuoted(list, item), ','), item[:0]
		case c == '\\' && i+1 < len(text):
			i++
			item = append(item, text[i])
		default:
			item = append(item, c)
		}
	}
	return append(jsonscan.AppendQuoted(list, item), ']')
}

// appendMetadata appends the mapped metadata, the mark of an import and the rest
// of the record. For a customer, the rest goes to the decoder as unmapped members,
// in which the decoder masks the id and address that erasure must be able to remove.
func (m *Mapping) appendMetadata(text, mapped []byte, r *record, o *Options, isCustomer bool) []byte {
	own := &record{}
	if len(mapped) > 0 && mapped[0] == '{' {
		own, _ = parseRecord(mapped) // checked already
	} else if len(mapped) > 0 {
		own.members = []member{{key: []byte("metadata"), value: mapped}}
	}
	has := func(key []byte) bool {
		return slices.ContainsFunc(own.members, func(m member) bool { return bytes.Equal(m.key, key) })
	}
	if mark := []byte(event.ImportKey); !o.Unmarked && !has(mark) {
		own.members = append(own.members, member{key: mark, value: jsonscan.AppendQuoted(nil, []byte(m.name))})
	}
	const fewKeys = 1000 // past this, comparing every pair of keys would be slow
	clashes := len(own.members) > fewKeys || slices.ContainsFunc(r.members, func(m member) bool { return !m.taken && has(m.key) })
	text = own.appendRest(append(text, `,"metadata":{`...))
	// The decoder also numbers an unmapped member whose key the metadata has.
	if isCustomer || clashes {
		text = append(text, `},"auditpipeUnmapped":{`...)
	}
	return append(r.appendRest(text), '}')
}
