package event

import (
	"bytes"
	"math"
	"slices"
	"strconv"
	"strings"

	"google.golang.org/protobuf/encoding/protowire"
)

// additions are the members that the API adds to an event. They say nothing
// about the action, so passing over them is no repair.
var additions = []string{"actorDisplayName", "targetDisplayName", "changes", "ledger"}

// readJSON turns a JSON object into protobuf, and reads that.
func (m *message) readJSON(object []byte) error {
	var values [fieldCount][]byte
	var unknown []byte
	err := eachMember(object, func(key, value []byte) {
		number := m.schema.find(key)
		switch {
		case isAbsent(value):
		case number > 0:
			values[number] = value
		case string(key) == "repairs":
			m.repairs.carry(value)
		case unknown == nil && !slices.Contains(additions, string(key)):
			unknown = key
		}
	})
	if err != nil {
		return err
	}
	if unknown != nil {
		m.repairs.add(fieldEvent, problemUnknownField, string(unknown))
	}
	wire := make([]byte, 0, 2*len(object))
	for number, value := range values {
		if value != nil {
			wire = m.appendField(wire, number, value)
		}
	}
	return m.readProtobuf(wire)
}

func (m *message) appendField(wire []byte, number int, value []byte) []byte {
	switch m.schema[number].kind {
	case kindEnum:
		return appendVarintField(wire, number, uint64(m.enumNumber(number, string(textOf(value)))))
	case kindTime:
		m.time = timestampOf(value)
		return wire
	case kindSnapshot:
		return m.appendSnapshot(wire, number, value)
	case kindTexts:
		if value[0] == '[' {
			_ = eachElement(value, func(element []byte) { wire = m.appendText(wire, number, element) }) // checked already
			return wire
		}
	}
	return m.appendText(wire, number, value)
}

// appendText takes a number as its digits, because ids often are numbers.
func (m *message) appendText(wire []byte, number int, value []byte) []byte {
	if value[0] == '{' || value[0] == '[' {
		m.repairs.add(number, problemWrongType, string(value))
	}
	return appendBytesField(wire, number, textOf(value))
}

// enumNumber reads an enum by its short name, long name or number.
func (m *message) enumNumber(field int, sent string) int32 {
	const unknown = -1
	trimmed := strings.TrimSpace(sent)
	if number, err := strconv.ParseInt(trimmed, 10, 32); err == nil {
		return int32(number)
	}
	name := strings.TrimPrefix(strings.ToUpper(trimmed), strings.ToUpper(m.schema[field].name)+"_")
	number := slices.Index(m.schema[field].values, name)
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

// appendSnapshot puts a snapshot that is no object under the key "value".
func (m *message) appendSnapshot(wire []byte, number int, value []byte) []byte {
	if value[0] != '{' {
		m.repairs.add(number, problemWrongType, "")
		value = slices.Concat([]byte(`{"value":`), value, []byte("}"))
	}
	value, wasCut := cutJSON(value)
	if wasCut {
		m.repairs.add(number, problemTooMany, "")
	}
	return appendStruct(wire, number, &scanner{text: value}, 1)
}

func appendStruct(wire []byte, number int, s *scanner, depth int) []byte {
	wire, start := openField(wire, number)
	for more := s.open('{'); more; more = s.more('{') {
		var entry int
		wire, entry = openField(wire, structEntry)
		wire = appendBytesField(wire, entryKey, s.key())
		wire = appendStructValue(wire, entryValue, s, depth)
		closeField(wire, entry)
	}
	closeField(wire, start)
	return wire
}

func appendStructValue(wire []byte, number int, s *scanner, depth int) []byte {
	wire, start := openField(wire, number)
	switch c := s.peek(); {
	case c == '"':
		wire = appendBytesField(wire, valueString, s.string())
	case c != '{' && c != '[':
		wire = appendLiteral(wire, s.literal())
	case depth >= maxReadDepth:
		wire = appendBytesField(wire, valueString, cutMark(s.value()))
	case c == '{':
		wire = appendStruct(wire, valueStruct, s, depth+1)
	default:
		var list int
		wire, list = openField(wire, valueList)
		for more := s.open('['); more; more = s.more('[') {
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

// parseDouble refuses a number beyond a double's range, and an integer that
// would not be written back digit for digit.
func parseDouble(literal []byte) (f float64, ok bool) {
	f, err := strconv.ParseFloat(string(literal), 64)
	if err != nil {
		return 0, false
	}
	exponent := bytes.IndexAny(literal, "eE")
	if f == 0 {
		if exponent >= 0 {
			literal = literal[:exponent]
		}
		return 0, len(bytes.Trim(literal, "-0.")) == 0
	}
	if math.Abs(f) < 1<<53 || math.IsNaN(f) || math.IsInf(f, 0) || exponent >= 0 {
		return f, true
	}
	integer, _, _ := bytes.Cut(literal, []byte("."))
	return f, strconv.FormatFloat(f, 'f', -1, 64) == string(integer)
}
