package database

import (
	"context"
	"errors"
	"slices"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"

	"github.com/auditpipe/auditpipe/consumer"
	"github.com/auditpipe/auditpipe/event"
)

// ReasonRejected is the quarantine reason for an event that the decoder accepted and PostgreSQL
// rejected. Without the quarantine, such an event would block its partition for ever.
const ReasonRejected = "rejected_by_database"

// dropRejected finds the events that PostgreSQL rejects, by bisection, and refuses them.
func (a *appendAttempt) dropRejected(ctx context.Context, tx pgx.Tx) error {
	if len(a.events) == 0 {
		return nil
	}
	// If even a minimal event fails, the fault lies with the database and not with the batch.
	plain := &event.Event{ID: uuid.New(), OccurredAt: a.events[0].Event.OccurredAt, AfterState: []byte(`{}`)}
	if err := tryCopy(ctx, tx, []*consumer.Message{{Event: plain}}); err != nil {
		return err
	}
	var err error
	a.events, err = a.accepted(ctx, tx, a.events)
	return err
}

func (a *appendAttempt) accepted(ctx context.Context, tx pgx.Tx, messages []*consumer.Message) ([]*consumer.Message, error) {
	err := tryCopy(ctx, tx, messages)
	if !isRejection(err) {
		return messages, err
	}
	if len(messages) == 1 {
		// The server's message may quote the value.
		a.refuse(messages[0], ReasonRejected, "PostgreSQL refused it with SQLSTATE "+sqlState(err), 0)
		return nil, nil
	}
	left, err := a.accepted(ctx, tx, messages[:len(messages)/2])
	if err != nil {
		return nil, err
	}
	right, err := a.accepted(ctx, tx, messages[len(messages)/2:])
	return slices.Concat(left, right), err
}

// tryCopy copies the events inside a savepoint, and rolls the savepoint back.
func tryCopy(ctx context.Context, tx pgx.Tx, messages []*consumer.Message) error {
	savepoint, err := tx.Begin(ctx)
	if err != nil {
		return err
	}
	data := copyData(copyHeader)
	for _, message := range messages {
		data = data.event(&Row{Event: *message.Event})
	}
	return errors.Join(data.send(ctx, savepoint, eventsTarget), savepoint.Rollback(ctx))
}
