package event

import (
	"bytes"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/google/uuid"

	"github.com/auditpipe/auditpipe/internal/decoding/masking"
	"github.com/auditpipe/auditpipe/internal/decoding/refusal"
	"github.com/auditpipe/auditpipe/internal/eventfield"
)

// decoder is the working memory of one call of Decode.
type decoder struct {
	message
	snapshots snapshotWriter
	strings   [fieldCount]string
	buffer    []byte
	rules     *masking.Rules // nil without masking rules
}

var decoders = sync.Pool{New: func() any { return new(decoder) }}

// maxPooledSize keeps the memory of a rare large record out of the pool.
const maxPooledSize = 64 << 10

// Decode returns the event in a record, whatever its encoding, repairing and
// flagging what it can. The error is a *Refusal. PostgreSQL can store any event
// that Decode returns, and the event shares no memory with the record.
//
// The result depends only on the record, unless the record's Kafka time is before 2000
// or over a day ahead: then the current time is used in its place. Callers must skip
// tombstones themselves. Decode is safe for concurrent use.
func Decode(r Record) (*Event, error) { return decode(&r, "", nil) }

// DecodeWithStore is Decode for a record that may lack a store: an event whose
// store_id is missing or is no UUID belongs to store, and is not refused.
func DecodeWithStore(r Record, store uuid.UUID) (*Event, error) {
	if store == uuid.Nil {
		return Decode(r)
	}
	return decode(&r, store.String(), nil)
}

// DecodeWithStoreName is DecodeWithStore for a store as ParseStore reads it.
func DecodeWithStoreName(r Record, store string) (*Event, error) { return decode(&r, store, nil) }

func decode(r *Record, defaultStore string, rules *masking.Rules) (*Event, error) {
	if err := checkSize(r.Value); err != nil {
		return nil, err
	}
	d := decoders.Get().(*decoder)
	if len(r.Value) <= maxPooledSize {
		defer decoders.Put(d)
	}
	if err := d.read(eventSchema, r.Value); err != nil {
		return nil, &Refusal{refusal.Undecodable, err.Error()}
	}
	d.readHeaders(r.Headers)
	d.rules = rules
	return d.event(r, defaultStore)
}

func checkSize(value []byte) error {
	if len(value) > MaxRecordSize {
		return &Refusal{refusal.TooLarge, fmt.Sprintf("the value has %d bytes, and the limit is %d", len(value), MaxRecordSize)}
	}
	return nil
}

func (d *decoder) event(r *Record, defaultStore string) (*Event, error) {
	d.copyStrings()
	sentStore := d.strings[eventfield.StoreID]
	if defaultStore != "" && !isUUID(sentStore) {
		sentStore = defaultStore
	}
	store, storeName, ok := parseStore(sentStore)
	switch {
	case ok:
	case strings.TrimSpace(sentStore) == "":
		return nil, &Refusal{refusal.NoStore, "store_id is missing"}
	default:
		return nil, &Refusal{refusal.BadStore, "store_id is a damaged UUID, a placeholder such as null, or no valid name"}
	}
	e := &Event{StoreID: store, OccurredAt: d.occurredAt(r)}
	for _, f := range eventFields {
		switch f.Kind {
		case eventfield.Text:
			if sent := d.strings[f.Number]; sent != "" {
				*f.Text(e) = d.clean(f.Number, sent)
			}
		case eventfield.ID:
			*f.Text(e) = d.id(f.Number)
		case eventfield.Name:
			*f.Text(e) = d.name(f.Number)
		case eventfield.Enum:
			*f.Text(e) = d.enum(f)
		case eventfield.List:
			*f.List(e) = d.list(f.Number)
		}
	}
	if e.Action == "" {
		return nil, &Refusal{refusal.NoAction, "action is missing"}
	}
	d.completeActorType(e)
	e.ID = d.eventID(r, e)
	if err := d.writeSnapshots(e); err != nil {
		return nil, err
	}
	if len(d.extras) > 0 || len(d.repairs.pending) > 0 {
		mask := d.newMasker(e)
		if len(d.extras) > 0 {
			e.Metadata = d.keepExtras(e.Metadata, mask)
		}
		if len(d.repairs.pending) > 0 {
			e.Repairs = d.repairs.list(mask)
		}
	}
	if d.rules != nil {
		d.applyRules(e)
	}
	if storeName != "" {
		e.Metadata = withStoreName(e.Metadata, storeName)
	}
	if d.removed != nil {
		e.Removed = stillRemoved(d.removed, e)
	}
	return e, nil
}

// copyStrings copies the text fields out of the record. Short fields share one
// allocation. Each long field gets its own, so that a caller who keeps only an id does
// not also keep a long text in memory.
func (d *decoder) copyStrings() {
	const short = 256
	buffer := d.buffer[:0]
	for _, text := range &d.texts {
		if text.to != text.from && text.to-text.from <= short {
			buffer = append(buffer, text.of(d.wire)...)
		}
	}
	d.buffer = buffer
	shared := string(buffer)
	for field, text := range &d.texts {
		if size := text.to - text.from; size <= short {
			d.strings[field], shared = shared[:size], shared[size:]
		} else {
			d.strings[field] = string(text.of(d.wire))
		}
	}
}

func (d *decoder) clean(field int, sent string) string {
	if sent == "" || isCleanText(sent) {
		return sent
	}
	d.repairs.add(field, problemInvalidText, sent)
	return cleanText(sent)
}

func (d *decoder) id(field int) string {
	sent := d.strings[field]
	id := NormaliseID(sent)
	if strings.HasPrefix(id, byteOrderMark) {
		d.repairs.add(field, problemPadded, sent)
		d.noteSpelling(field, sent)
		return idWithoutBOM(sent)
	}
	if id == sent {
		return id
	}
	if _, ok := ParseUUID(sent); ok {
		return id
	}
	clean := d.clean(field, sent)
	trimmed := strings.TrimSpace(clean)
	if trimmed != clean {
		d.repairs.add(field, problemPadded, sent)
	}
	if len(trimmed) > maxIndexedSize {
		d.repairs.add(field, problemTooLong, sent)
	}
	return id
}

func (d *decoder) name(field int) string {
	sent := d.strings[field]
	name := screamingSnake(sent)
	if name != sent && name != d.clean(field, sent) {
		d.repairs.add(field, problemNotSnakeCase, sent)
	}
	if len(name) > maxIndexedSize {
		d.repairs.add(field, problemTooLong, sent)
	}
	return cut(name, "_")
}

func (d *decoder) enum(f *eventfield.Field[Event]) string {
	switch number := d.enums[f.Number]; {
	case number == 0:
		return f.Default
	case number < 0 || int(number) >= len(f.Values):
		d.repairs.add(f.Number, problemUnknownValue, strconv.Itoa(int(number)))
		return Unspecified
	default:
		return f.Values[number]
	}
}

// completeActorType flags a missing actor type. An actor with neither a known
// type nor an id is taken to be the system.
func (d *decoder) completeActorType(e *Event) {
	if e.ActorType == "" {
		d.repairs.add(eventfield.ActorType, problemMissing, "")
		e.ActorType = Unspecified
	}
	if e.ActorType == Unspecified && e.ActorID == "" {
		e.ActorType = ActorSystem
	}
}

func (d *decoder) list(field int) []string {
	parts := d.parts[field]
	if len(parts) == 0 {
		return nil
	}
	if len(parts) > maxRoles {
		d.repairs.add(field, problemTooLong, "")
		parts = parts[:maxRoles]
	}
	list := make([]string, len(parts))
	for i, part := range parts {
		list[i] = d.clean(field, string(part.of(d.wire)))
	}
	return list
}

func (d *decoder) occurredAt(r *Record) time.Time {
	reference := referenceTime(r)
	sent := &d.time
	at, problem := sent.validate(reference)
	if problem == problemMissing && d.cloud.Time != nil {
		envelope := timestampOf(d.cloud.Time)
		var envelopeProblem string
		if at, envelopeProblem = envelope.validate(reference); envelopeProblem != "" && envelopeProblem != problemNoZone {
			sent, problem = &envelope, envelopeProblem
		}
	}
	if problem != "" {
		d.repairs.add(eventfield.OccurredAt, problem, sent.String())
	}
	return at
}

var snapshotFields = slices.DeleteFunc(slices.Clone(eventFields), func(f *eventfield.Field[Event]) bool { return f.Kind != eventfield.Snapshot })

// writeSnapshots sets the event's snapshots, which share one allocation.
func (d *decoder) writeSnapshots(e *Event) error {
	w := &d.snapshots
	w.repairs, w.bad = &d.repairs, false
	buffer := d.buffer[:0]
	var ends [fieldCount]int
	for i, f := range snapshotFields {
		if parts := d.parts[f.Number]; len(parts) > 0 {
			buffer = w.append(buffer, d.wire, f.Number, parts)
		}
		if w.bad {
			return &Refusal{refusal.Undecodable, f.Name + " is not a protobuf Struct"}
		}
		ends[i] = len(buffer)
	}
	d.buffer = buffer
	all, from := bytes.Clone(buffer), 0
	for i, f := range snapshotFields {
		if to := ends[i]; to > from {
			*f.Snapshot(e), from = all[from:to:to], to
		}
	}
	return nil
}
