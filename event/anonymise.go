package event

import (
	"bytes"
	"encoding/base64"
)

// anonymise rewrites a readable event in its own encoding.
func (x *redactor) anonymise(value []byte) []byte {
	if data, _, _ := openCloudEvent(value); len(data) == len(value) {
		return x.anonymiseData(value)
	}
	return rewriteObject(value, func(key, member []byte) []byte {
		switch string(key) {
		case "specversion":
			return member
		case "data":
			if data := textOf(member); len(data) > 0 {
				return x.anonymiseMember(member, data)
			}
		case "data_base64":
			data, _ := decodeBase64(textOf(member)) // what does not decode is dropped
			return quote(base64.StdEncoding.AppendEncode(nil, x.anonymiseData(data)))
		}
		return x.overwriteMember(member)
	})
}

func (x *redactor) anonymiseMember(member, data []byte) []byte {
	if data = x.anonymiseData(data); member[0] != '"' {
		return data
	}
	// Unlike quote, this keeps bytes that are not text as they are.
	out := []byte{'"'}
	for _, c := range data {
		if c >= ' ' && c != '"' && c != '\\' {
			out = append(out, c)
		} else {
			out = append(out, '\\', 'u', '0', '0', "01234567"[c>>4], "0123456789abcdef"[c&0xf])
		}
	}
	return append(out, '"')
}

func (x *redactor) anonymiseData(data []byte) []byte {
	body := unframe(data)
	if eachMember(trimBOM(body), func(_, _ []byte) {}) == nil {
		return rewriteObject(data, x.anonymiseJSONField)
	}
	out := bytes.Clone(data[:len(data)-len(body)])
	fields := walk(body, whole(body))
	for from := 0; fields.next(); from = fields.at {
		number, field := int(fields.tag>>3), body[from:fields.at]
		switch {
		case number == fieldActorID:
			out = appendBytesField(out, number, []byte(Anonymised))
		case number == fieldEventID && x.eventID != nil:
			out = appendBytesField(out, number, x.eventID)
		case isPersonal(number), number >= fieldCount && x.finds(field):
		default:
			out = append(out, field...)
		}
	}
	return out
}

func (x *redactor) anonymiseJSONField(key, member []byte) []byte {
	switch number := eventSchema.find(key); {
	case number == fieldActorID:
		return quote([]byte(Anonymised))
	case number == fieldEventID && x.eventID != nil:
		return quote(x.eventID)
	case isPersonal(number), string(key) == "actorDisplayName":
		return nil
	case number == 0:
		return x.overwriteMember(member)
	}
	return member
}

// overwriteMember overwrites inside a JSON value, and keeps it JSON.
func (x *redactor) overwriteMember(member []byte) []byte {
	if text := textOf(member); x.finds(text) {
		return quote(x.overwrite(text))
	}
	return member
}

func quote(text []byte) []byte {
	quoted, _ := appendString(nil, text)
	return quoted
}

// rewriteObject rebuilds a checked JSON object, behind any framing it has, from
// what rewrite makes of each value. A nil value drops its member.
func rewriteObject(value []byte, rewrite func(key, member []byte) []byte) []byte {
	object := trimBOM(unframe(value))
	out := append(bytes.Clone(value[:len(value)-len(object)]), '{')
	start := len(out)
	_ = eachMember(object, func(key, member []byte) {
		if member = rewrite(key, member); member == nil {
			return
		}
		if len(out) > start {
			out = append(out, ',')
		}
		out = append(append(append(out, quote(key)...), ':'), member...)
	})
	return append(out, '}')
}
