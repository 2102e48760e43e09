package bridge

import (
	"fmt"
	"slices"
	"time"

	"github.com/google/uuid"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/auditpipe/auditpipe/event"
	"github.com/auditpipe/auditpipe/internal/ingest/publish"
)

const (
	// maxBody is the most of a message that is parsed.
	maxBody = 16 << 20
	// maxCutField is the most bytes that a field or a body keeps when a record is too
	// large for Kafka.
	maxCutField = 16 << 10

	originHeader  = "auditpipe-origin"
	refusalHeader = "auditpipe-refusal"
	// unmapped starts the value of a record that is not an event. No decoder can
	// mistake such a record for an event: the first byte cannot start a JSON object,
	// and has a wire type that protobuf lacks.
	unmapped = "not mapped: "

	// earliestSecond is the start of 2000. The decoder accepts no earlier time.
	earliestSecond = 946684800
)

// pendingRecord is a message that has been mapped to a Kafka record, and is waiting to
// be written.
type pendingRecord struct {
	source     *source
	message    *message
	key, value []byte
	refusal    string // why the decoder will refuse it, if it will
	cuts       int    // 1: large fields were dropped; 2: only a notice of the message remains
	written    bool
}

func newPendingRecord(s *source, m *message) *pendingRecord {
	p := &pendingRecord{source: s, message: m}
	p.pack()
	return p
}

// cut makes the record smaller, and reports whether it could.
func (p *pendingRecord) cut() bool {
	if p.cuts == 2 {
		return false
	}
	p.cuts++
	p.pack()
	return true
}

func (p *pendingRecord) pack() {
	m := p.message
	p.key, p.refusal = nil, ""
	switch {
	case m.lost > 0:
		p.refuse(fmt.Sprintf("the source discarded %d messages before they reached Kafka", m.lost), nil)
	case p.cuts == 2:
		p.refuse(fmt.Sprintf("a message of %d bytes is too large for the topic, even when cut", len(m.body)), nil)
	default:
		fields, err := p.source.mapping(m)
		if err != nil {
			p.refuse(err.Error(), m.body)
		} else {
			p.packEvent(fields)
		}
	}
	if len(p.value) > event.MaxRecordSize {
		p.cut()
	}
}

// refuse makes a record that will be quarantined. The body is not re-encoded, so that
// erasure can find a customer's id in it.
func (p *pendingRecord) refuse(reason string, body []byte) {
	if p.cuts > 0 && len(body) > maxCutField {
		reason += fmt.Sprintf(" (the first %d of %d bytes follow)", maxCutField, len(body))
		body = body[:maxCutField]
	}
	p.refusal = reason
	p.value = append(fmt.Appendf(nil, "%s%s: %s\n", unmapped, p.origin(), reason), body...)
}

// packEvent runs the decoder here, and sends the repaired event with its list of
// repairs. If the consumers did the repair, a bad time would be replaced by the Kafka
// record's timestamp, which differs with each delivery.
func (p *pendingRecord) packEvent(fields object) {
	if p.cuts > 0 {
		dropLargeFields(fields)
	}
	m := p.message
	// If the source gives no plausible time, the decoder judges by the present time.
	e, err := event.Decode(event.Record{Value: fields.marshal(), Time: m.stored})
	if err != nil {
		// Send the refused event as JSON, so that in the quarantine it can be erased
		// like any event, and retried with --store.
		if fields["occurred_at"] == nil {
			id, _ := event.ParseUUID(textOf(fields["event_id"]))
			fields.setText("occurred_at", fallbackTime(id, m).Format(time.RFC3339Nano))
		}
		p.value, p.refusal = fields.marshal(), err.Error()
		return
	}
	if err := publish.CheckStore(e); err != nil {
		p.refuse(err.Error(), m.body)
		return
	}
	if slices.ContainsFunc(e.Repairs, func(r event.Repair) bool { return r.Field == "occurred_at" && r.Problem != "no_zone" }) {
		e.OccurredAt = fallbackTime(e.ID, m)
	}
	p.key, p.value = []byte(e.StoreID.String()), e.AppendJSON(nil)
}

func dropLargeFields(fields object) {
	var repairs []event.Repair
	for _, name := range fields.names() {
		if len(fields[name]) > maxCutField {
			delete(fields, name)
			if name == unmappedMember {
				name = "metadata"
			}
			repairs = append(repairs, event.Repair{Field: name, Problem: "too_long"})
		}
	}
	fields["repairs"] = marshal(repairs)
}

// fallbackTime returns a time for an event that has no plausible time. The time in a
// version 7 id is preferred, because it stays the same when the producer sends the
// message again.
func fallbackTime(id uuid.UUID, m *message) time.Time {
	var inID time.Time
	if id.Version() == 7 {
		inID = time.Unix(id.Time().UnixTime())
	}
	for _, at := range []time.Time{inID, m.stored, m.stamped} {
		if at.Unix() >= earliestSecond && time.Until(at) < 24*time.Hour {
			return at.UTC().Truncate(time.Microsecond)
		}
	}
	return time.Unix(earliestSecond, 0).UTC()
}

func (p *pendingRecord) origin() string { return p.source.name + " " + p.message.origin }

// record leaves the timestamp for the Kafka client to set. With an old message's own
// time, Kafka's retention would delete the record early.
func (p *pendingRecord) record(topic string) *kgo.Record {
	headers := []kgo.RecordHeader{{Key: originHeader, Value: []byte(p.origin())}}
	if p.refusal != "" {
		headers = append(headers, kgo.RecordHeader{Key: refusalHeader, Value: []byte(p.refusal)})
	}
	return &kgo.Record{Topic: topic, Key: p.key, Value: p.value, Headers: headers}
}
