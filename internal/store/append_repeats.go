package store

import (
	"bytes"
	"context"
	"slices"
	"time"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"

	"github.com/auditpipe/auditpipe/consumer"
	"github.com/auditpipe/auditpipe/event"
	"github.com/auditpipe/auditpipe/internal/ledger"
)

// ReasonConflict is the quarantine's reason for an id that another event has.
const ReasonConflict = "id_conflict"

// identity is what makes two events the same one.
type identity struct {
	month time.Time
	id    uuid.UUID
}

func identityOf(e *event.Event) identity { return identity{ledger.Month(e.OccurredAt), e.ID} }

// dropRepeats removes the events whose identity is taken, by a stored row or
// earlier in the batch, and refuses those among them that say something else.
func (a *appending) dropRepeats(ctx context.Context, tx pgx.Tx) error {
	first, err := storedEvents(ctx, tx, a.events)
	if err != nil {
		return err
	}
	// A record's time that was too far ahead when it first came may be sane by now.
	inAnyMonth, err := earlierArrivals(ctx, tx, a.events, func(message *consumer.Message) bool {
		return timedOnArrival(message) || a.replayed && first[identityOf(message.Event)] == nil
	})
	if err != nil {
		return err
	}
	a.events = slices.DeleteFunc(a.events, func(message *consumer.Message) bool {
		e := message.Event
		earlier, taken := first[identityOf(e)]
		switch {
		case taken && a.sameContent(earlier, e):
			a.result.Repeats++
		case taken:
			a.refuse(message, ReasonConflict, "event "+e.ID.String()+" is already stored with other content")
		case slices.ContainsFunc(inAnyMonth[e.ID], func(old *event.Event) bool { return a.sameContent(old, e) }):
			a.result.Repeats++
		default:
			first[identityOf(e)] = e
			return false
		}
		return true
	})
	return nil
}

func storedEvents(ctx context.Context, tx pgx.Tx, messages []*consumer.Message) (map[identity]*event.Event, error) {
	byMonth := map[time.Time][][16]byte{}
	for _, message := range messages {
		key := identityOf(message.Event)
		byMonth[key.month] = append(byMonth[key.month], key.id)
	}
	// A young partition has no statistics, and looks cheaper to read whole.
	if _, err := tx.Exec(ctx, useIndexes); err != nil {
		return nil, err
	}
	stored := make(map[identity]*event.Event, len(messages))
	for month, ids := range byMonth {
		err := QueryRows(ctx, tx, `SELECT `+RowColumns+` FROM audit_events WHERE `+idsInMonth,
			[]any{ids, month, month.AddDate(0, 1, 0)}, func(row *Row) error {
				stored[identityOf(&row.Event)] = &row.Event
				return nil
			})
		if err != nil {
			return nil, err
		}
	}
	return stored, nil
}

// timedOnArrival reports that neither the event nor its record had a sane time.
// A replay gives such an event another, perhaps in another month.
func timedOnArrival(message *consumer.Message) bool {
	return timeWasReplaced(message.Event) && message.Event.OccurredAt.UnixMilli() != message.Record.Time.UnixMilli()
}

func earlierArrivals(ctx context.Context, tx pgx.Tx, messages []*consumer.Message, mayHaveMoved func(*consumer.Message) bool) (map[uuid.UUID][]*event.Event, error) {
	var ids [][16]byte
	for _, message := range messages {
		if mayHaveMoved(message) {
			ids = append(ids, message.Event.ID)
		}
	}
	stored := map[uuid.UUID][]*event.Event{}
	if len(ids) == 0 {
		return stored, nil
	}
	return stored, QueryRows(ctx, tx, `SELECT `+RowColumns+` FROM audit_events WHERE event_id = ANY($1)`, []any{ids}, func(row *Row) error {
		stored[row.ID] = append(stored[row.ID], &row.Event)
		return nil
	})
}

const (
	useIndexes = `SET LOCAL enable_seqscan = off`
	idsInMonth = `event_id = ANY($1) AND occurred_at >= $2 AND occurred_at < $3`
)

// sameContent compares what the producer said. It leaves out how that was
// spelled (the repairs), a time that both lacked or that was not believed at
// first, and what erasure has removed.
func (a *appending) sameContent(earlier, later *event.Event) bool {
	x, y := *earlier, *later
	if timeWasReplaced(&x) && timeWasReplaced(&y) || wasTooLate(&x) && y.OccurredAt.After(x.OccurredAt) {
		y.OccurredAt = x.OccurredAt
	}
	// An erased row matches only the event of a customer who is erased, so that
	// nobody else's action can hide behind it.
	if x.ActorID == event.Anonymised && (a.erased[y.ActorID] || y.ActorID == event.Anonymised) {
		x.Anonymise()
		y.Anonymise()
	}
	x.Repairs, y.Repairs = nil, nil
	return bytes.Equal(x.AppendJSON(nil), y.AppendJSON(nil))
}

// timeWasReplaced reports that the event's time is not one that its producer
// gave. A time that only lacked a zone is the producer's.
func timeWasReplaced(e *event.Event) bool {
	return slices.ContainsFunc(e.Repairs, func(repair event.Repair) bool {
		return repair.Field == "occurred_at" && repair.Problem != "no_zone"
	})
}

func wasTooLate(e *event.Event) bool {
	return slices.ContainsFunc(e.Repairs, func(repair event.Repair) bool { return repair.Problem == "too_late" })
}
