package database

import (
	"context"
	"slices"
	"time"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"

	"github.com/auditpipe/auditpipe/consumer"
	"github.com/auditpipe/auditpipe/event"
	"github.com/auditpipe/auditpipe/internal/ledger"
)

// ReasonConflict is the quarantine reason for an event whose id belongs to a different event.
const ReasonConflict = "id_conflict"

const (
	useIndexes = `SET LOCAL enable_seqscan = off`
	idsInMonth = `event_id = ANY($1) AND occurred_at >= $2 AND occurred_at < $3`
)

// eventsByID lists events by their id. Several stores and months may share an id.
type eventsByID map[uuid.UUID][]*event.Event

// dropRepeats removes the events that are already stored or that appear earlier in the batch. It
// refuses an event if a different event of the same store and month has its id.
func (a *appendAttempt) dropRepeats(ctx context.Context, tx pgx.Tx) error {
	known, err := a.storedEvents(ctx, tx)
	if err != nil {
		return err
	}
	if err := a.dropHandledByOlderRelease(ctx, tx, known); err != nil {
		return err
	}
	if a.redactedActors, err = redactedActors(ctx, tx, known); err != nil {
		return err
	}
	oldMonths, err := monthsUniqueAcrossStores(ctx, tx)
	if err != nil {
		return err
	}
	a.events = slices.DeleteFunc(a.events, func(message *consumer.Message) bool {
		e, month := message.Event, ledger.Month(message.Event.OccurredAt)
		isSame := func(other *event.Event) bool { return a.isSameEvent(other, message) }
		inMonth := func(other *event.Event) bool { return ledger.Month(other.OccurredAt).Equal(month) }
		inStoreAndMonth := func(other *event.Event) bool { return other.StoreID == e.StoreID && inMonth(other) }
		switch others := known[e.ID]; {
		case slices.ContainsFunc(others, isSame):
			a.result.Repeats++
		case slices.ContainsFunc(others, inStoreAndMonth):
			first := others[slices.IndexFunc(others, inStoreAndMonth)]
			a.refuse(message, ReasonConflict, "event "+e.ID.String()+" is already stored with other content", a.removedFromCopies(first))
		case slices.ContainsFunc(others, inMonth) && slices.Contains(oldMonths, month.Format("2006_01")):
			a.refuse(message, ReasonConflict, "another store has an event "+e.ID.String()+", and this month's partition takes each id only once", 0)
		default:
			known[e.ID] = append(others, e)
			return false
		}
		return true
	})
	return nil
}

// storedEvents returns the stored events that share an id with an event of the batch. An event that
// may have been stored under another time is sought in every month. Any other event is sought only
// in its own month.
func (a *appendAttempt) storedEvents(ctx context.Context, tx pgx.Tx) (eventsByID, error) {
	var inAnyMonth [][16]byte
	byMonth := map[time.Time][][16]byte{}
	for _, message := range a.events {
		if e := message.Event; hasReplacedTime(message) || a.isReplay(message) {
			inAnyMonth = append(inAnyMonth, e.ID)
		} else {
			month := ledger.Month(e.OccurredAt)
			byMonth[month] = append(byMonth[month], e.ID)
		}
	}
	// A new partition has no statistics, so the planner would choose to scan all of it.
	if _, err := tx.Exec(ctx, useIndexes); err != nil {
		return nil, err
	}
	stored := make(eventsByID, len(a.events))
	load := func(where string, args ...any) error {
		return QueryRows(ctx, tx, `SELECT `+RowColumns+` FROM audit_events WHERE `+where, args, func(row *Row) error {
			stored[row.ID] = append(stored[row.ID], &row.Event)
			return nil
		})
	}
	for month, ids := range byMonth {
		if err := load(idsInMonth, ids, month, month.AddDate(0, 1, 0)); err != nil {
			return nil, err
		}
	}
	if len(inAnyMonth) == 0 {
		return stored, nil
	}
	return stored, load(`event_id = ANY($1)`, inAnyMonth)
}

// monthsUniqueAcrossStores returns the months, such as 2026_06, whose partition
// still has the unique index on event_id alone that migration 0001 gave it.
func monthsUniqueAcrossStores(ctx context.Context, tx pgx.Tx) (months []string, err error) {
	err = tx.QueryRow(ctx, `SELECT array(SELECT right(relname, 7)
		FROM pg_inherits JOIN pg_class ON pg_class.oid = inhrelid JOIN pg_index ON indrelid = inhrelid
		WHERE inhparent = 'audit_events'::regclass AND indisunique AND indnatts = 1)`).Scan(&months)
	return months, err
}

// queueReplacedTimeLock stops two writers from storing the same event in two different months at
// once, which no unique index can prevent. Writers whose replaced times all lie in the current
// month can share the lock. The exception is the month's first hour, when a writer from the
// previous month may still hold the lock.
func (a *appendAttempt) queueReplacedTimeLock(batch *pgx.Batch) {
	if !slices.ContainsFunc(a.events, hasReplacedTime) {
		return
	}
	now := time.Now()
	month := ledger.Month(now)
	inAnotherMonth := func(message *consumer.Message) bool {
		return hasReplacedTime(message) && !ledger.Month(message.Event.OccurredAt).Equal(month)
	}
	if now.Sub(month) < time.Hour || slices.ContainsFunc(a.events, inAnotherMonth) {
		batch.Queue(`SELECT pg_advisory_xact_lock(` + replacedTimeLock + `)`)
	} else {
		batch.Queue(`SELECT pg_advisory_xact_lock_shared(` + replacedTimeLock + `)`)
	}
}
