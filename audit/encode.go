package audit

import (
	"cmp"
	"context"
	"encoding/hex"
	"fmt"
	"slices"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/google/uuid"
	"go.opentelemetry.io/otel/trace"
	"google.golang.org/protobuf/encoding/protowire"

	"github.com/auditpipe/auditpipe/audit/internal/carry"
	"github.com/auditpipe/auditpipe/audit/internal/snapshot"
	"github.com/auditpipe/auditpipe/event"
)

// With three full snapshots, these keep an event under Kafka's default limit.
const (
	maxText      = 8 << 10
	maxRolesSize = 64 << 10
	// unknownEnum is in none of the contract's enums, so the decoder flags it.
	unknownEnum = 127
)

// Encode returns the record that Send would produce, for an outbox to keep.
// The error is [ErrInvalid]. A nil publisher returns a record with no value.
func (p *Publisher) Encode(ctx context.Context, message Message) (Record, error) {
	if p == nil {
		return Record{}, nil
	}
	record, err := p.encode(ctx, message)
	if err != nil {
		return Record{}, err
	}
	return record, nil
}

// encode returns an invalid event's record beside the error.
func (p *Publisher) encode(ctx context.Context, message Message) (Record, error) {
	switch m := message.(type) {
	case Event:
		return p.encodeEvent(ctx, &m)
	case Erasure:
		return encodeErasure(&m)
	case *Event:
		if m != nil {
			return p.encodeEvent(ctx, m)
		}
	case *Erasure:
		if m != nil {
			return encodeErasure(m)
		}
	}
	return Record{}, fmt.Errorf("%w: pass an audit.Event or an audit.Erasure", ErrInvalid)
}

// encodeEvent writes an AuditEvent by the field numbers of events.proto. With no
// generated code here, a service may link its own copy of that file.
func (p *Publisher) encodeEvent(ctx context.Context, e *Event) (Record, error) {
	who := scopeOf(ctx).complete(identity{e.Store, e.Actor, e.CorrelationID})
	store := cmp.Or(who.store, p.store)
	storeID, isUUID := event.ParseUUID(store)

	scratch := p.scratch.Get().(*[]byte)
	defer p.scratch.Put(scratch)
	b := (*scratch)[:0]
	// The key is the canonical id, so that a store has one partition however it is spelt.
	if isUUID {
		b = appendUUID(b, storeID)
	}
	keySize := len(b)

	b = appendOwnID(b, 1, e.ID)
	if isUUID {
		b = appendUUID(append(b, 2<<3|2, uuidSize), storeID)
	} else {
		b = appendText(b, 2, store)
	}
	b = appendID(b, 3, who.actor.ID)
	b = appendEnum(b, 4, who.actor.Type, Staff, Customer, System)
	b = appendText(b, 5, e.Action)
	b = appendText(b, 6, e.TargetType)
	b = appendID(b, 7, e.TargetID)
	b = appendText(b, 8, p.service)
	if id := traceID(ctx); id.IsValid() {
		b = hex.AppendEncode(append(b, 9<<3|2, 2*byte(len(id))), id[:])
	}
	b = appendTime(b, 10, e.OccurredAt)
	b = p.snapshots.Append(b, 11, e.Before)
	b = p.snapshots.Append(b, 12, e.After)
	b = appendEnum(b, 13, cmp.Or(e.Outcome, Success), Success, Denied, Error)
	b = appendEnum(b, 14, e.Severity, Info, Notice, Warning, Alert)
	b = appendText(b, 15, e.Reason)
	b = appendText(b, 16, e.Description)
	b = appendEnum(b, 17, e.Category, Mutation, Activity)
	b = appendText(b, 18, e.DataClass)
	b = appendText(b, 19, who.correlationID)
	b = appendRoles(b, 20, who.actor.Roles)
	b = appendID(b, 21, who.actor.ImpersonatedBy)
	b = appendText(b, 22, who.actor.IPAddress)
	b = appendText(b, 23, who.actor.UserAgent)
	b = p.snapshots.Append(b, 24, e.Metadata)
	*scratch, b = b, slices.Clone(b)

	record := Record{Topic: event.Topic, Value: b[keySize:]}
	if isUUID {
		record.Key = b[:keySize:keySize]
	}
	switch {
	case store == "":
		return record, fmt.Errorf("%w: the event has no store: use audit.WithStore, Event.Store or Options.Store", ErrInvalid)
	case !isUUID:
		return record, fmt.Errorf("%w: the event's store is not a UUID", ErrInvalid)
	case strings.TrimSpace(e.Action) == "":
		return record, fmt.Errorf("%w: the event has no Action", ErrInvalid)
	}
	if (e.Outcome == Denied || e.Outcome == Error) && e.Reason == "" {
		p.logger.WarnContext(ctx, "an audit event has no Reason for its outcome", "action", e.Action, "outcome", e.Outcome)
	}
	if who.actor.ID != "" && who.actor.Type == "" && !p.warnedOfType.Swap(true) {
		p.logger.WarnContext(ctx, "an audit event's actor has no Type, so erasure will not find it", "action", e.Action)
	}
	return record, nil
}

func encodeErasure(e *Erasure) (Record, error) {
	if id := event.NormaliseID(e.CustomerID); id == "" || id == event.Anonymised {
		return Record{}, fmt.Errorf("%w: the erasure's CustomerID is empty or %s", ErrInvalid, event.Anonymised)
	}
	value := appendTime(appendOwnID(appendID(nil, 1, e.CustomerID), 2, e.RequestID), 3, time.Time{})
	return Record{Topic: event.ErasureTopic, Value: value}, nil
}

func traceID(ctx context.Context) trace.TraceID {
	if id := trace.SpanContextFromContext(ctx).TraceID(); id.IsValid() {
		return id
	}
	for _, carried := range carry.From(ctx) {
		if id := trace.SpanContextFromContext(carried).TraceID(); id.IsValid() {
			return id
		}
	}
	return trace.TraceID{}
}

func appendText(b []byte, field protowire.Number, s string) []byte {
	if s == "" {
		return b
	}
	if !utf8.ValidString(s) {
		s = strings.ToValidUTF8(s, "\uFFFD")
	}
	if len(s) > maxText {
		s = snapshot.Cut(s, maxText)
	}
	return protowire.AppendString(protowire.AppendTag(b, field, protowire.BytesType), s)
}

// appendID mends an id as the decoder would, so that queries and erasure find it.
func appendID(b []byte, field protowire.Number, id string) []byte {
	if len(id) > maxText || !utf8.ValidString(id) {
		id = event.NormaliseID(id)
	}
	return appendText(b, field, id)
}

const uuidSize = 36

// appendOwnID writes the id of the message itself, or a new one.
func appendOwnID(b []byte, field protowire.Number, id string) []byte {
	if id != "" {
		return appendID(b, field, id)
	}
	// It fails only if crypto/rand does, which never returns an error.
	return appendUUID(append(protowire.AppendTag(b, field, protowire.BytesType), uuidSize), uuid.Must(uuid.NewV7()))
}

func appendUUID(b []byte, id uuid.UUID) []byte {
	b = hex.AppendEncode(b, id[:4])
	for _, group := range [...][]byte{id[4:6], id[6:8], id[8:10], id[10:]} {
		b = hex.AppendEncode(append(b, '-'), group)
	}
	return b
}

func appendRoles(b []byte, field protowire.Number, roles []string) []byte {
	start := len(b)
	for _, role := range roles {
		if len(b)-start > maxRolesSize {
			return appendText(b, field, "[too_large]")
		}
		b = appendText(b, field, role)
	}
	return b
}

// appendEnum numbers the known values from 1, as the contract does.
func appendEnum[E ~string](b []byte, field protowire.Number, value E, known ...E) []byte {
	if value == "" {
		return b
	}
	number := 1 + slices.IndexFunc(known, func(k E) bool { return strings.EqualFold(string(k), string(value)) })
	return append(protowire.AppendTag(b, field, protowire.VarintType), byte(cmp.Or(number, unknownEnum)))
}

// appendTime writes a Timestamp: the present, if t is zero.
func appendTime(b []byte, field protowire.Number, t time.Time) []byte {
	if t.IsZero() {
		t = time.Now()
	}
	var room [24]byte
	stamp := protowire.AppendVarint(append(room[:0], 1<<3), uint64(t.Unix()))
	stamp = protowire.AppendVarint(append(stamp, 2<<3), uint64(t.Nanosecond()))
	return protowire.AppendBytes(protowire.AppendTag(b, field, protowire.BytesType), stamp)
}
