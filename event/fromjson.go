package event

import (
	"bytes"
	"math"
	"slices"
	"strconv"
	"strings"

	"google.golang.org/protobuf/encoding/protowire"

	"github.com/auditpipe/auditpipe/internal/eventfield"
	"github.com/auditpipe/auditpipe/internal/platform/jsonscan"
)

// unmappedMember is the object in which a bridge puts those members of a source
// message that it did not map to a field. At the top level, their names could clash
// with the fields' names.
const unmappedMember = "auditpipeUnmapped"

// readJSON turns a JSON object into protobuf, and reads that.
func (m *message) readJSON(object []byte) error {
	var values [fieldCount][]byte
	var changes, removed []byte
	err := jsonscan.EachMember(object, func(key, value []byte) {
		number := m.schema.find(key)
		switch {
		case jsonscan.IsAbsent(value):
		case number > 0:
			values[number] = value
		case string(key) == unmappedMember && value[0] == '{':
			_ = jsonscan.EachMember(value, m.addExtra) // the JSON is known to be valid
		case string(key) == "repairs" && value[0] == '[':
			m.repairs.addExported(value)
		case string(key) == "removed" && value[0] == '[' && removed == nil:
			removed = value
		case string(key) == "changes" && value[0] == '[':
			changes = value
		case string(key) == "actorDisplayName", string(key) == "targetDisplayName", string(key) == "ledger" && value[0] == '{':
			// The API adds these to an event, and they say nothing about the action.
		case string(key) == "storeName" && isNameOf(value, values[eventfield.StoreID]):
			// The API copies this from the metadata. Any other storeName is the producer's own.
		default:
			m.addUnknown(key, value)
		}
	})
	if err != nil {
		return err
	}
	// The API adds "changes" only to events with snapshots. In an event without
	// snapshots, the member is the producer's own and is kept.
	if changes != nil && !isEmptyList(changes) && values[eventfield.BeforeState] == nil && values[eventfield.AfterState] == nil {
		m.addUnknown([]byte("changes"), changes)
	}
	if removed != nil && !m.readRemoved(removed, &values) {
		m.addUnknown([]byte("removed"), removed)
	}
	wire := make([]byte, 0, 2*len(object))
	for number, value := range values {
		if value != nil {
			wire = m.appendField(wire, number, value)
		}
	}
	return m.readProtobuf(wire)
}

// isNameOf reports whether a JSON value is the name of the store in storeID.
func isNameOf(value, storeID []byte) bool {
	if storeID == nil {
		return false
	}
	named, name, _ := parseStore(string(jsonscan.TextOf(value)))
	store, _ := ParseStore(string(jsonscan.TextOf(storeID)))
	return name != "" && named == store
}

func (m *message) addUnknown(key, value []byte) {
	if !m.repairs.has(eventfield.WholeEvent, problemUnknownField) {
		m.repairs.add(eventfield.WholeEvent, problemUnknownField, string(key))
	}
	m.addExtra(key, value)
}

func (m *message) appendField(wire []byte, number int, value []byte) []byte {
	switch m.schema[number].Kind {
	case eventfield.Enum:
		return appendVarintField(wire, number, uint64(m.enumNumber(number, string(jsonscan.TextOf(m.unwrapScalar(number, value))))))
	case eventfield.Time:
		m.time = timestampOf(value)
		return wire
	case eventfield.Snapshot:
		return m.appendSnapshot(wire, number, value)
	case eventfield.List:
		return m.appendTexts(wire, number, value)
	}
	return m.appendText(wire, number, value)
}

func (m *message) appendTexts(wire []byte, number int, value []byte) []byte {
	add := func(element []byte) { wire = m.appendText(wire, number, element) }
	switch value = m.parseString(number, value); {
	case jsonscan.IsAbsent(value):
	case value[0] == '[':
		_ = jsonscan.EachElement(value, add) // the JSON is known to be valid
	case isPHPList(value):
		m.repairs.add(number, problemWrongType, "")
		_ = jsonscan.EachMember(value, func(_, element []byte) { add(element) })
	default:
		add(value)
	}
	return wire
}

// appendText appends a text field. A JSON number is accepted as its digits, because
// ids often are numbers.
func (m *message) appendText(wire []byte, number int, value []byte) []byte {
	value = m.unwrapScalar(number, value)
	switch spec := &m.schema[number]; {
	case value[0] == '"':
	case value[0] == '{' || value[0] == '[':
		m.repairs.add(number, problemWrongType, string(value))
	case spec.Kind == eventfield.ID || spec.Name == "correlation_id" || spec.Name == "store_id":
		// Gson and pandas turn the integer 42 into 42.0.
		if digits, wasFloat := wholeNumber(value); wasFloat {
			m.repairs.add(number, problemFloatID, string(value))
			m.noteSpelling(number, string(value))
			value = digits
		}
	}
	return appendBytesField(wire, number, jsonscan.TextOf(value))
}

// enumNumber reads an enum by its short name, long name or number.
func (m *message) enumNumber(field int, sent string) int32 {
	const unknown = -1
	trimmed := strings.TrimSpace(sent)
	if number, err := strconv.ParseInt(trimmed, 10, 32); err == nil {
		return int32(number)
	}
	name := strings.TrimPrefix(strings.ToUpper(trimmed), strings.ToUpper(m.schema[field].Name)+"_")
	number := slices.Index(m.schema[field].Values, name)
	switch {
	case name == "":
		return 0
	case number < 0:
		m.repairs.add(field, problemUnknownValue, sent)
		return unknown
	case number == 0 && m.repairs.has(field, problemUnknownValue):
		return unknown // an exported UNSPECIFIED stands for the value that was not known
	}
	return int32(number)
}

func (m *message) appendSnapshot(wire []byte, number int, value []byte) []byte {
	if value = m.parseString(number, value); jsonscan.IsAbsent(value) {
		return wire
	}
	if value[0] != '{' {
		m.repairs.add(number, problemWrongType, "")
		value = asObject(value)
	}
	value, wasCut := cutJSON(value)
	if wasCut {
		m.repairs.add(number, problemTooMany, "")
	}
	return appendStruct(wire, number, &jsonscan.Scanner{Text: value}, 1)
}

func appendStruct(wire []byte, number int, s *jsonscan.Scanner, depth int) []byte {
	wire, start := openField(wire, number)
	for more := s.Open('{'); more; more = s.More('{') {
		var entry int
		wire, entry = openField(wire, structEntry)
		wire = appendBytesField(wire, entryKey, s.Key())
		wire = appendStructValue(wire, entryValue, s, depth)
		closeField(wire, entry)
	}
	closeField(wire, start)
	return wire
}

func appendStructValue(wire []byte, number int, s *jsonscan.Scanner, depth int) []byte {
	wire, start := openField(wire, number)
	switch c := s.Peek(); {
	case c == '"':
		wire = appendBytesField(wire, valueString, s.Quoted())
	case c != '{' && c != '[':
		wire = appendLiteral(wire, s.Literal())
	case depth >= maxReadDepth:
		wire = appendBytesField(wire, valueString, digestMarker(s.Value()))
	case c == '{':
		wire = appendStruct(wire, valueStruct, s, depth+1)
	default:
		var list int
		wire, list = openField(wire, valueList)
		for more := s.Open('['); more; more = s.More('[') {
			wire = appendStructValue(wire, listElement, s, depth+1)
		}
		closeField(wire, list)
	}
	closeField(wire, start)
	return wire
}

func appendLiteral(wire, literal []byte) []byte {
	switch literal[0] {
	case 'n':
		return appendVarintField(wire, valueNull, 0)
	case 'f':
		return appendVarintField(wire, valueBool, 0)
	case 't':
		return appendVarintField(wire, valueBool, 1)
	}
	f, ok := parseDouble(literal)
	if !ok {
		return appendBytesField(wire, valueString, literal)
	}
	wire = protowire.AppendTag(wire, valueNumber, protowire.Fixed64Type)
	return protowire.AppendFixed64(wire, math.Float64bits(f))
}

// parseDouble refuses a number that would not be written back with the same
// digits, because it is beyond a double's range or precision.
func parseDouble(literal []byte) (f float64, ok bool) {
	const alwaysExact = 15 // digits
	f, err := strconv.ParseFloat(string(literal), 64)
	switch {
	case err != nil:
		return 0, false
	case len(literal) <= alwaysExact && !bytes.ContainsAny(literal, "eE"): // as are NaN and the infinities
		return f, true
	}
	return f, bytes.Equal(significantDigits(literal), significantDigits(strconv.AppendFloat(nil, f, 'e', -1, 64)))
}

func significantDigits(number []byte) []byte {
	if exponent := bytes.IndexAny(number, "eE"); exponent >= 0 {
		number = number[:exponent]
	}
	return bytes.ReplaceAll(bytes.Trim(number, "-0."), []byte("."), nil)
}
