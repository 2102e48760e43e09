package event

import (
	"bytes"
	"encoding/base64"
	"slices"
	"strings"

	"github.com/google/uuid"
)

// CustomerIDs returns the normalised ids of those whose erasure must reach a
// refused record: the actor unless it is staff, or the customer of a record on
// the erasure topic. If the bytes are not readable, anyone may be in them, and
// every erasure has to try Redact; the ids are then the first 1,000 UUIDs spelled
// in the key, headers and value.
func CustomerIDs(r Record) (ids []string, readable bool) {
	if isErasureRequest(&r) {
		// A request is refused only if it is unreadable or names no customer
		// where it should, so an id may be anywhere in it.
		request, err := DecodeErasureRequest(r)
		if err != nil {
			return spelledUUIDs(&r), false
		}
		return []string{request.CustomerID}, true
	}
	var m message
	if !m.readRefused(r.Value) {
		return spelledUUIDs(&r), false
	}
	if id := m.customerID(); id != "" {
		return []string{id}, true
	}
	return nil, true
}

// spelledUUIDs tries every offset, since in protobuf the bytes before or after a
// UUID may well be hex digits. It passes over the middle of a long run of them,
// or each byte of a hex dump would start a UUID.
func spelledUUIDs(r *Record) (ids []string) {
	const most, margin = 1000, 2
	texts := [][]byte{r.Key}
	for _, h := range r.Headers {
		texts = append(texts, h.Value)
	}
	seen := map[uuid.UUID]bool{}
	for _, b := range append(texts, r.Value) {
		run := 0 // hex digits in a row
		for text := string(b); len(text) >= 32 && len(ids) < most; text = text[1:] {
			if run++; hexValues[text[0]] > 0xf {
				run = 0
				continue
			}
			if run > margin+1 && startsWithHex(text, 32+margin+1) {
				continue
			}
			id, ok := parseHexUUID(text[:min(len(text), 36)])
			if !ok {
				id, ok = parseHexUUID(text[:32])
			}
			if ok && !seen[id] {
				seen[id], ids = true, append(ids, id.String())
			}
		}
	}
	return ids
}

func startsWithHex(text string, digits int) bool {
	for i := range digits {
		if i == len(text) || hexValues[text[i]] > 0xf {
			return false
		}
	}
	return true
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
		if x.finds(r.Value) {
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

// shortText is the size below which a text may well occur by chance.
const shortText = 8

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
	plain := []string{text}
	if id, ok := ParseUUID(text); ok {
		x.texts = append(x.texts, foldASCII(string(id[:])))
		plain = spellings(text)
		plain = append(plain, strings.ToUpper(plain[0]), strings.ToUpper(plain[1]))
	}
	for _, p := range plain {
		x.addEncoded(p)
	}
}

// addEncoded adds a text as it stands in UTF-16, and in base64 at each of the
// three alignments, as in a CloudEvent that was cut short.
func (x *redactor) addEncoded(text string) {
	if len(text) < shortText {
		return
	}
	x.texts = append(x.texts, foldASCII(strings.Join(strings.Split(text, ""), "\x00")))
	for skip := range 3 {
		groups := text[skip:]
		groups = groups[:len(groups)/3*3]
		x.texts = append(x.texts, foldASCII(base64.StdEncoding.EncodeToString([]byte(groups))))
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
			if len(text) >= shortText || starts && ends || hasLength {
				copy(out[from:], strings.Repeat("*", len(text)))
				from = to - 1
			}
		}
	}
	return out
}
