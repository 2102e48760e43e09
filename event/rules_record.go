package event

import (
	"bytes"
	"fmt"
	"slices"
	"strings"

	"github.com/auditpipe/auditpipe/internal/decoding/masking"
	"github.com/auditpipe/auditpipe/internal/eventfield"
	"github.com/auditpipe/auditpipe/internal/platform/jsonscan"
)

// MaskRecord returns a copy of a record that holds no masked value, and so may be kept.
// The event is what Decode made of the record, or nil if Decode refused it.
//
// The value becomes the event's JSON. So does a value that lacks only a store or an
// action, which can thus still be retried. Malformed text is masked as text. Malformed
// binary data cannot be searched, so only its size is kept.
func (x *Decoder) MaskRecord(r Record, e *Event) Record {
	if x == nil {
		return r
	}
	var rewritten []byte
	if e != nil {
		rewritten = e.AppendJSON(make([]byte, 0, len(r.Value)+512))
	} else {
		rewritten = x.incompleteEvent(&r)
	}
	switch {
	case rewritten != nil:
		r.Value = rewritten
	case isText(unframe(r.Value)):
		r.Value = orElse(x.rules.Unreadable(r.Value), r.Value)
	default:
		r.Value = fmt.Appendf(nil, "%s: %d bytes that could not be searched, and are only in Kafka", masking.Placeholder, len(r.Value))
	}
	r.Key = orElse(x.rules.Text(r.Key), r.Key)
	sent := r.Headers
	r.Headers = nil
	for _, h := range sent {
		switch {
		case h.Key == QuietHeader:
		case rewritten != nil && strings.HasPrefix(foldASCII(h.Key), "ce_"):
			continue // the JSON has what the CloudEvent's attributes said
		case x.rules.IsKey([]byte(strings.TrimPrefix(h.Key, "ce_"))):
			h.Value = []byte(masking.Placeholder)
		default:
			h = Header{string(orElse(x.rules.Text([]byte(h.Key)), []byte(h.Key))), orElse(x.rules.Unreadable(h.Value), h.Value)}
		}
		r.Headers = append(r.Headers, h)
	}
	return r
}

func orElse(masked, unchanged []byte) []byte {
	if masked == nil {
		return unchanged
	}
	return masked
}

func isText(value []byte) bool {
	return !slices.ContainsFunc(value, func(c byte) bool { return c < ' ' && c != '\t' && c != '\n' && c != '\r' })
}

// incompleteEvent returns the masked JSON of an event that lacks a usable store or an
// action, with both still as they were sent. It returns nil for any other record.
func (x *Decoder) incompleteEvent(r *Record) []byte {
	d := &decoder{rules: x.rules}
	if checkSize(r.Value) != nil || d.read(eventSchema, r.Value) != nil {
		return nil
	}
	// Many byte strings parse as protobuf by chance.
	if len(d.text(eventfield.ActorID))+len(d.text(eventfield.Action))+len(d.text(eventfield.StoreID)) == 0 {
		return nil
	}
	d.readHeaders(r.Headers)
	asSent := map[string][]byte{}
	standIn := func(field int, key, text string) {
		asSent[key] = orElse(x.rules.Text(d.text(field)), d.text(field))
		d.wire = slices.Concat(d.wire, []byte(text))
		d.texts[field] = last(d.wire, len(text))
	}
	if _, ok := ParseStore(string(d.text(eventfield.StoreID))); !ok {
		standIn(eventfield.StoreID, "storeId", deriveID("no store").String())
		// An id that is no UUID is hashed together with the store, so it has to wait for the retry.
		if id := d.text(eventfield.EventID); len(bytes.TrimSpace(id)) > 0 && !isUUID(string(id)) && x.rules.Text(id) == nil {
			asSent["eventId"] = id
		}
	}
	if NormaliseName(string(d.text(eventfield.Action))) == "" {
		standIn(eventfield.Action, "action", "X")
	}
	e, err := d.event(r, "")
	if err != nil || len(asSent) == 0 {
		return nil
	}
	return rewriteObject(e.AppendJSON(nil), func(key, member []byte) []byte {
		if sent, ok := asSent[string(key)]; ok {
			return jsonscan.AppendQuoted(nil, sent)
		}
		return member
	})
}
