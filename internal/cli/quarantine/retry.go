package quarantine

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/auditpipe/auditpipe/event"
	"github.com/auditpipe/auditpipe/internal/database"
	"github.com/auditpipe/auditpipe/internal/decoding/refusal"
	"github.com/auditpipe/auditpipe/internal/ingest/publish"
	"github.com/auditpipe/auditpipe/internal/kafka"
	"github.com/auditpipe/auditpipe/internal/privacy"
	"github.com/auditpipe/auditpipe/internal/trail"
)

// Mend says what to change in a record before it is tried again. With the zero value,
// a record passes only if this release can decode what an earlier release refused.
type Mend struct {
	Value []byte // replaces the record's value
	Store string // a UUID or name, for an event without a usable store id
	NewID bool   // for an event whose id belongs to another event
}

// ErrStillRefused means that a record would be refused again, and so was not
// published.
var ErrStillRefused = errors.New("still refused")

// Retrier publishes quarantined records again.
type Retrier struct {
	Pool     *pgxpool.Pool
	Producer *kgo.Client
	Kafka    *kafka.Settings
	Mend     Mend
	Trail    *trail.Recorder
}

// Retry publishes a record if it decodes after mending, and marks it as retried.
// Retrying a record twice gives the same event, which is stored once.
func (r *Retrier) Retry(ctx context.Context, q database.Quarantined) error {
	if r.Mend.Value != nil {
		// The other headers may describe the old value, as a CloudEvent's headers do.
		q.Record.Value = r.Mend.Value
		q.Record.Headers = slices.DeleteFunc(slices.Clone(q.Record.Headers), func(h event.Header) bool { return h.Key != event.QuietHeader })
	}
	if strings.HasSuffix(q.Record.Topic, privacy.Topic) {
		return fmt.Errorf("record %d: %w: ask for this removal again with `auditpipe erase --everywhere` or `auditpipe redact`", q.ID, ErrStillRefused)
	}
	send := r.sendEvent
	if isErasure(q.Record) {
		send = r.sendErasure
	}
	if err := send(ctx, q); err != nil {
		return fmt.Errorf("record %d: %w", q.ID, err)
	}
	r.Trail.Record(trail.Entry{
		Action: trail.QuarantineRetried, Actor: trail.Operator(), TargetType: trail.TargetRecord, TargetID: strconv.FormatInt(q.ID, 10), Mutation: true,
		Details: map[string]any{"refusal": q.Refusal.Reason, "newValue": r.Mend.Value != nil, "newStore": r.Mend.Store != "", "newId": r.Mend.NewID},
	})
	return database.MarkRetried(ctx, r.Pool, q.ID)
}

func (r *Retrier) sendErasure(ctx context.Context, q database.Quarantined) error {
	request, err := event.DecodeErasureRequest(q.Record)
	if err != nil {
		return fmt.Errorf("%w: %w", ErrStillRefused, err)
	}
	_, err = publish.Erasure(ctx, r.Producer, r.Kafka, request)
	return err
}

func (r *Retrier) sendEvent(ctx context.Context, q database.Quarantined) error {
	e, err := r.decode(q)
	if err == nil {
		err = publish.CheckStore(e)
	}
	if err != nil {
		return fmt.Errorf("%w: %w", ErrStillRefused, err)
	}
	if q.Refusal.Reason == database.ReasonConflict && r.Mend.NewID {
		e.Repairs = append(e.Repairs, event.Repair{Field: "event_id", Problem: database.ReasonConflict, Sent: e.ID.String()})
		e.ID = uuid.NewSHA1(e.ID, fmt.Appendf(nil, "%d@%d", q.Record.Partition, q.Record.Offset))
	} else if q.Refusal.Reason == database.ReasonConflict && r.Mend.Value == nil {
		return fmt.Errorf("%w: another event has its id; --new-id stores it under one of its own", ErrStillRefused)
	}
	// The event goes as JSON, which can carry its repairs and any id that was derived
	// from the original record's offset.
	record := &kgo.Record{Topic: r.Kafka.Prefix + event.Topic, Key: []byte(e.StoreID.String()), Value: e.AppendJSON(nil)}
	if q.Record.IsQuiet() {
		record.Headers = []kgo.RecordHeader{{Key: event.QuietHeader, Value: []byte("true")}}
	}
	return r.Producer.ProduceSync(ctx, record).FirstErr()
}

// decode uses Mend.Store only for a record that needs it. That includes a record whose
// store has a valid name, if an earlier release refused the record for that name.
func (r *Retrier) decode(q database.Quarantined) (*event.Event, error) {
	e, err := event.Decode(q.Record)
	store, _ := event.ParseStore(r.Mend.Store)
	if store != uuid.Nil && (err != nil || q.Refusal.Reason == refusal.BadStore) {
		e, err = event.DecodeWithStoreName(q.Record, r.Mend.Store)
	}
	if err == nil && e.ActorType == event.ActorCustomer && e.ActorID != "" && strings.Trim(e.ActorID, "*") == "" {
		// An earlier release that could not decode this record erased the customer by
		// overwriting the id with asterisks. It may have missed the IP address and user
		// agent.
		e.Anonymise()
	}
	return e, err
}
