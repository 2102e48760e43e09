package event

import (
	"bytes"
	"encoding/base64"
	"slices"
	"strings"
)

// CustomerIDs returns the normalised ids of those whose erasure must reach a
// refused record: the actor unless it is staff, or the customer of a record on
// the erasure topic. If the bytes are not readable, anyone may be in them, and
// every erasure has to try Redact.
func CustomerIDs(r Record) (ids []string, readable bool) {
	if isErasureRequest(&r) {
		// A request is refused only if it is unreadable or names no customer
		// where it should, so an id may be anywhere in it.
		request, err := DecodeErasureRequest(r)
		if err != nil {
			return nil, false
		}
		return []string{request.CustomerID}, true
	}
	var m message
	if !m.readRefused(r.Value) {
		return nil, false
	}
	if id := m.customerID(); id != "" {
		return []string{id}, true
	}
	return nil, true
}

// Redact returns a copy of a refused record without a customer's id, address and
// user agent, and whether anything had to change.
//
// An event of that customer is anonymised as a stored one is: its target and
// snapshots stay, it keeps its encoding, and it can still be retried. An event of
// anyone else, or of staff, is left alone. In unreadable bytes, keys and headers,
// each spelling of the id is overwritten with asterisks.
func Redact(r Record, customerID string) (Record, bool) {
	id := NormaliseID(customerID)
	if id == "" || id == Anonymised {
		return r, false
	}
	x := redactor{}
	x.add(id)
	x.add(strings.TrimSpace(customerID))
	out := r
	var m message
	if isErasureRequest(&r) || !m.readRefused(r.Value) {
		if !bytes.Equal(x.overwrite(r.Value), r.Value) {
			x.addPersonal(&m, id)
			x.addFromBrokenJSON(r.Value)
		}
		out.Value = x.overwrite(r.Value)
	} else if m.customerID() == id {
		x.addPersonal(&m, id)
		out.Value = x.anonymise(r.Value)
	} else {
		return r, false
	}
	out.Key = x.overwrite(r.Key)
	changed := !bytes.Equal(out.Value, r.Value) || !bytes.Equal(out.Key, r.Key)
	out.Headers = slices.Clone(r.Headers)
	for i, h := range r.Headers {
		out.Headers[i] = Header{string(x.overwrite([]byte(h.Key))), x.overwrite(h.Value)}
		changed = changed || out.Headers[i].Key != h.Key || !bytes.Equal(out.Headers[i].Value, h.Value)
	}
	return out, changed
}

// isErasureRequest allows for a prefix before the topic's name.
func isErasureRequest(r *Record) bool { return strings.HasSuffix(r.Topic, ErasureTopic) }

// readRefused reports whether a value says for certain who its actor is. Much
// that is not an event parses as one, so without an actor it has to look like one.
func (m *message) readRefused(value []byte) bool {
	if len(value) > 2*MaxRecordSize || m.read(eventSchema, value) != nil || m.repairs.has(fieldActorID, problemWrongType) {
		return false
	}
	if len(m.text(fieldActorID)) > 0 {
		return true
	}
	return len(m.text(fieldAction)) > 0 && !m.repairs.has(fieldEvent, problemUnknownField)
}

func (m *message) customerID() string {
	const staff = 1
	id := NormaliseID(string(m.text(fieldActorID)))
	if m.enums[fieldActorType] == staff || id == Anonymised {
		return ""
	}
	return id
}

// redactor removes texts from a record.
type redactor struct {
	texts   []string // in lower case
	eventID []byte   // what the event's id becomes, if it holds one of them
}

func (x *redactor) add(text string) {
	if text == "" {
		return
	}
	quoted, _ := appendString(nil, text)
	escaped := string(quoted[1 : len(quoted)-1])
	x.texts = append(x.texts, spellings(text)...)
	x.texts = append(x.texts, foldASCII(escaped), foldASCII(strings.ReplaceAll(escaped, "/", `\/`)))
	if id, ok := ParseUUID(text); ok {
		x.texts = append(x.texts, foldASCII(string(id[:])))
	}
}

// addPersonal adds what m has read, which may be only part of a broken record.
func (x *redactor) addPersonal(m *message, id string) {
	if NormaliseID(string(m.text(fieldActorID))) != id {
		return
	}
	for _, field := range [...]int{fieldActorID, fieldIPAddress, fieldUserAgent} {
		x.add(strings.TrimSpace(string(m.text(field))))
	}
	store, ok := ParseUUID(string(m.text(fieldStoreID)))
	if sent := string(m.text(fieldEventID)); ok && !isUUID(sent) && x.finds([]byte(sent)) {
		x.eventID = []byte(idFromText(store, sent).String())
	}
}

// addFromBrokenJSON adds whatever follows the key of an address or a user agent.
func (x *redactor) addFromBrokenJSON(text []byte) {
	const most = 16 // each costs a pass over the record
	pieces := bytes.SplitSeq(text, []byte(`"`))
	found, sinceKey := 0, -1
	for piece := range pieces {
		switch {
		case sinceKey == 0 && string(bytes.TrimSpace(piece)) == ":":
			sinceKey = 1
			continue
		case sinceKey == 1 && found < most:
			x.add(string(piece))
			found++
		}
		sinceKey = -1
		if sameName(piece, eventSchema[fieldIPAddress].name) || sameName(piece, eventSchema[fieldUserAgent].name) {
			sinceKey = 0
		}
	}
}

func (x *redactor) finds(b []byte) bool { return !bytes.Equal(x.overwrite(b), b) }

// overwrite returns a copy of b with asterisks for each text. A short text counts
// only as a word of its own, or erasing customer 7 would blot out every 7.
func (x *redactor) overwrite(b []byte) []byte {
	const short = 8
	out, folded := bytes.Clone(b), foldASCII(string(b))
	for _, text := range x.texts {
		for from := 0; ; from++ {
			at := strings.Index(folded[from:], text)
			if at < 0 {
				break
			}
			from += at
			to := from + len(text)
			starts := from == 0 || !isAlphanumeric(b[from-1])
			ends := to == len(b) || !isAlphanumeric(b[to])
			hasLength := from > 0 && int(b[from-1]) == len(text) // as a protobuf field has
			if len(text) >= short || starts && ends || hasLength {
				copy(out[from:], strings.Repeat("*", len(text)))
				from = to - 1
			}
		}
	}
	return out
}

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
