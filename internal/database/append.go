package database

import (
	"context"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/auditpipe/auditpipe/consumer"
	"github.com/auditpipe/auditpipe/event"
	"github.com/auditpipe/auditpipe/internal/ledger"
)

// Appended counts what Append did with a batch's records.
type Appended struct {
	Stored      int
	Repeats     int
	Anonymised  int              // stored events that belonged to an erased customer
	Quarantined []*event.Refusal // newly quarantined records only
}

// precopyChecks says which checks an attempt runs before its COPY. Most batches need neither, so a
// check is turned on only after the error that it would have prevented.
type precopyChecks struct {
	repeats  bool // look for ids that are already stored
	rejected bool // look for events that PostgreSQL will not take
}

// maxAppendAttempts leaves room for a retry with each of the precopyChecks, for creating
// partitions, and for races with other writers of the same ids or trees.
const maxAppendAttempts = 7

// Append stores a batch's events with their ledger leaves, quarantines the refused records and
// moves the offsets, all in one transaction. An event is stored once however often it arrives. Set
// expectRepeats if the batch probably holds events that are already stored: that saves a failed
// COPY.
func Append(ctx context.Context, pool *pgxpool.Pool, batch *consumer.Batch, expectRepeats bool) (Appended, error) {
	return NewAppender(pool).Append(ctx, batch, expectRepeats)
}

// part is the records of one transaction: a whole batch, or some of its messages with all its spans.
type part struct {
	consumer.Batch
	movesOffsets bool
	checks       precopyChecks

	// The outcome of the latest attempt.
	result     Appended
	readBefore map[int32]*partitionProgress
	err        error
}

// attempt tries once to store the part, and ends the turn.
func (p *part) attempt(ctx context.Context, pool *pgxpool.Pool, turn *turn) {
	tried := false
	p.err = transact(ctx, pool, func(ctx context.Context, tx pgx.Tx) error {
		if tried { // the first try ran out of time
			turn.end(false)
			turn = turn.again()
		}
		tried = true
		return p.store(ctx, tx, turn)
	})
	turn.end(p.err == nil)
}

// retry mends the cause of each failed attempt and tries again, until the part is stored or the cause
// is one that only time can mend.
func (p *part) retry(ctx context.Context, pool *pgxpool.Pool, order *commitOrder) error {
	for attempt := 1; p.err != nil; attempt++ {
		err := p.err
		switch code := sqlState(err); {
		case attempt == maxAppendAttempts:
		case errors.Is(err, errOutOfTurn):
			err = nil
		case code == codeUniqueViolation:
			p.checks.repeats, err = true, nil
		case code == codeNoPartition:
			err = createPartitionsFor(ctx, pool, &p.Batch)
		case isRejection(err) && !p.checks.rejected:
			p.checks.rejected, err = true, nil
		}
		if err != nil {
			return err
		}
		p.attempt(ctx, pool, order.newTurn(nil, true))
	}
	return nil
}

func (p *part) store(ctx context.Context, tx pgx.Tx, turn *turn) error {
	work, checks := newAppendAttempt(&p.Batch), p.checks
	var moved []consumer.Span
	if p.movesOffsets {
		moved = p.Spans
	}
	if err := work.begin(ctx, tx, moved); err != nil {
		return err
	}
	if err := work.findRemovedSubjects(ctx, tx); err != nil {
		return err
	}
	if checks.repeats || slices.ContainsFunc(work.events, work.isReplay) || slices.ContainsFunc(work.events, hasReplacedTime) {
		if err := work.dropRepeats(ctx, tx); err != nil {
			return err
		}
	}
	if checks.rejected {
		if err := work.dropRejected(ctx, tx); err != nil {
			return err
		}
	}
	if err := copyEvents(ctx, tx, work.anonymisedEvents(), work.format, turn); err != nil {
		return err
	}
	work.result.Stored = len(work.events)
	var err error
	work.result.Quarantined, err = quarantine(ctx, tx, work.refused, p.Spans)
	p.result, p.readBefore = work.result, work.readBefore
	return err
}

// appendAttempt is the state of one attempt to store a batch. An attempt never changes the batch's
// messages, because the next attempt needs them as they were.
type appendAttempt struct {
	events     []*consumer.Message
	refused    []consumer.Message
	erased     map[string]bool              // by customer id
	readBefore map[int32]*partitionProgress // by partition
	subjects   removedSubjects
	// redactedActors are the stored events whose actor a redaction removed.
	redactedActors map[*event.Event]bool
	format         ledger.Format
	result         Appended
}

func newAppendAttempt(batch *consumer.Batch) *appendAttempt {
	work := &appendAttempt{events: make([]*consumer.Message, 0, len(batch.Messages))}
	for i := range batch.Messages {
		if message := &batch.Messages[i]; message.Event != nil {
			work.events = append(work.events, message)
		} else {
			work.refused = append(work.refused, *message)
		}
	}
	return work
}

// begin moves the offsets and looks up which of the batch's customers are erased, in one round
// trip. It takes the ingest lock first. An erasure records the customer's digest and then waits for
// every holder of that lock, so either this batch sees the digest or the erasure sees this batch's
// rows.
func (a *appendAttempt) begin(ctx context.Context, tx pgx.Tx, spans []consumer.Span) error {
	var customers []string
	for _, message := range a.events {
		if ledger.NeedsCommitment(message.Event) {
			customers = append(customers, message.Event.ActorID)
		}
	}
	var batch pgx.Batch
	batch.Queue(takeIngestLock)
	a.readBefore = queueOffsets(&batch, spans)
	a.queueReplacedTimeLock(&batch)
	queueLedgerFormat(&batch, &a.format)
	a.erased = queueErased(&batch, customers)
	a.subjects.queue(&batch, len(a.events)+len(a.refused))
	return tx.SendBatch(ctx, &batch).Close()
}

// isReplay reports whether an earlier batch has already covered the message's offset.
func (a *appendAttempt) isReplay(message *consumer.Message) bool {
	read := a.readBefore[message.Record.Partition]
	return read != nil && message.Record.Offset < read.furthest
}

const takeIngestLock = `SELECT pg_advisory_xact_lock_shared(` + ingestLock + `)`

// anonymisedEvents returns the events as they are to be stored.
func (a *appendAttempt) anonymisedEvents() []*event.Event {
	events := make([]*event.Event, len(a.events))
	for i, message := range a.events {
		events[i] = message.Event
		fields := a.subjects.withheld(message.Event)
		if ledger.NeedsCommitment(message.Event) && a.erased[message.Event.ActorID] {
			fields |= ledger.ActorFields
		}
		if fields != 0 {
			anonymous := *message.Event
			ledger.Withhold(&anonymous, fields)
			events[i] = &anonymous
			a.result.Anonymised++
		}
	}
	return events
}

// refuse sends an event to the quarantine, without the fields that it could not have been stored with.
func (a *appendAttempt) refuse(message *consumer.Message, reason, detail string, removed ledger.Fields) {
	record, left := withoutFields(message.Record, message.Event, removed|a.subjects.withheld(message.Event))
	a.refused = append(a.refused, consumer.Message{Record: record, Refusal: &event.Refusal{Reason: reason, Detail: detail + leftOut(left)}})
}

func createPartitionsFor(ctx context.Context, pool *pgxpool.Pool, batch *consumer.Batch) error {
	done := map[time.Time]bool{}
	for _, message := range batch.Messages {
		if message.Event == nil {
			continue
		}
		if month := ledger.Month(message.Event.OccurredAt); !done[month] {
			if err := CreatePartition(ctx, pool, month); err != nil {
				return err
			}
			done[month] = true
		}
	}
	return nil
}

// isRejection reports whether PostgreSQL rejected a value, with a data exception (class 22) or a
// program limit (class 54). Any other error, such as a full disk, is an outage.
func isRejection(err error) bool {
	code := sqlState(err)
	return strings.HasPrefix(code, "22") || strings.HasPrefix(code, "54")
}
