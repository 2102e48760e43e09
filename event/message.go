package event

import (
	"cmp"
	"errors"
	"fmt"
	"strconv"

	"github.com/auditpipe/auditpipe/internal/decoding/cloudevent"
	"github.com/auditpipe/auditpipe/internal/eventfield"
)

// message is a record's fields as they were sent. JSON is first turned into
// protobuf, so that every encoding takes the same path from here on.
type message struct {
	schema  schema
	wire    []byte
	texts   [fieldCount]span
	enums   [fieldCount]int32
	parts   [fieldCount][]span // the elements of a list, or the parts of a snapshot
	time    timestamp
	cloud   cloudevent.Context
	extras  []byte // JSON members, without the braces
	repairs repairLog
	removed []string // as an exported event lists them
	// spelled has the fields that were wrapped, written as a float or sent with a
	// byte-order mark, as v0.1.0 read them. A derived id depends on that reading.
	spelled map[int]string
}

func (m *message) noteSpelling(field int, sent string) {
	if m.spelled == nil {
		m.spelled = map[int]string{}
	}
	m.spelled[field] = cmp.Or(m.spelled[field], sent)
}

func (m *message) reset(s schema) {
	m.schema, m.wire, m.time, m.cloud = s, nil, timestamp{}, cloudevent.Context{}
	m.extras, m.spelled, m.removed = nil, nil, nil
	m.texts, m.enums = [fieldCount]span{}, [fieldCount]int32{}
	for i := range m.parts {
		m.parts[i] = m.parts[i][:0]
	}
	m.repairs.pending = m.repairs.pending[:0]
}

func (m *message) text(field int) []byte { return m.texts[field].of(m.wire) }

// read reads a record's value in any encoding.
func (m *message) read(s schema, value []byte) error {
	m.reset(s)
	data, err := m.unwrap(value)
	if err != nil {
		return err
	}
	return m.readData(data)
}

func (m *message) readData(data []byte) error {
	data = unframe(data)
	if !looksLikeJSON(data) {
		return m.readProtobuf(data)
	}
	cloud, extras := m.cloud, m.extras
	err := m.readJSON(trimBOM(data))
	if err != nil && data[0] == '\n' {
		m.reset(m.schema)
		m.cloud, m.extras = cloud, extras
		if m.readProtobuf(data) == nil {
			return nil
		}
	}
	return err
}

func (m *message) readProtobuf(wire []byte) error {
	m.wire = wire
	fields := walk(wire, whole(wire))
	for fields.next() {
		number, kind := int(fields.tag>>3), eventfield.None
		if number < len(m.schema) {
			kind = m.schema[number].Kind
		}
		switch wireType := fields.tag & 7; {
		case kind.IsProtoString() && wireType == wireBytes:
			m.texts[number] = fields.data
		case kind == eventfield.Enum && wireType == wireVarint:
			m.enums[number] = int32(fields.bits)
		case kind == eventfield.Snapshot && wireType == wireBytes:
			if len(m.parts[number]) == 0 || fields.data.to > fields.data.from { // an empty part adds nothing
				m.parts[number] = append(m.parts[number], fields.data)
			}
		case kind == eventfield.List && wireType == wireBytes:
			if len(m.parts[number]) <= maxRoles { // an extra element lets the decoder see that the list was too long
				m.parts[number] = append(m.parts[number], fields.data)
			}
		case kind == eventfield.Time && wireType == wireBytes:
			if !m.time.merge(wire, fields.data) {
				return errors.New(m.schema[number].Name + " is not a protobuf Timestamp")
			}
		case kind == eventfield.None:
			m.repairs.add(eventfield.WholeEvent, problemUnknownField, strconv.Itoa(number))
		default:
			m.repairs.add(number, problemWrongType, "")
		}
	}
	if fields.bad {
		return fmt.Errorf("neither a JSON object nor protobuf: the field at byte %d of %d is cut short or malformed", fields.at+1, len(wire))
	}
	return nil
}
