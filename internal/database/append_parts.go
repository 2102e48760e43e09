package database

import (
	"context"
	"fmt"
	"slices"
	"sync"

	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/auditpipe/auditpipe/consumer"
)

// minPart is the fewest records that are worth a transaction of their own.
const minPart = 1000

// Appender stores the batches of one process. Its writers do not wait for each other's COPY, even
// if they write to the same store. It is safe for concurrent use.
type Appender struct {
	pool  *pgxpool.Pool
	order commitOrder

	mutex   sync.Mutex
	running int // calls of Append
	// newFrom holds, for each partition, the offset from which no record has been read before.
	newFrom map[consumer.Partition]int64
}

// NewAppender returns an Appender that may use all of the pool's connections but one.
func NewAppender(pool *pgxpool.Pool) *Appender {
	return &Appender{pool: pool, newFrom: map[consumer.Partition]int64{}}
}

// Append is the function Append, except that it may store a large batch in several transactions side
// by side, so that a single Kafka partition can keep several connections busy. They commit in order,
// and the last moves the offsets. After a failure, the next call finds the earlier ones' events to be
// repeats.
func (a *Appender) Append(ctx context.Context, batch *consumer.Batch, expectRepeats bool) (total Appended, err error) {
	parts := a.begin(batch)
	defer a.end(parts[len(parts)-1])
	var attempts sync.WaitGroup
	var previous *turn
	for _, p := range parts {
		p.checks.repeats = expectRepeats
		turn := a.order.newTurn(previous, false)
		attempts.Go(func() { p.attempt(ctx, a.pool, turn) })
		// The parts must join the order one after the other.
		select {
		case <-turn.joined:
		case <-turn.ended:
		}
		previous = turn
	}
	attempts.Wait()
	for _, p := range parts {
		if err := p.retry(ctx, a.pool, &a.order); err != nil {
			return Appended{}, fmt.Errorf("store %d records: %w", len(batch.Messages), err)
		}
		total.Stored += p.result.Stored
		total.Repeats += p.result.Repeats
		total.Anonymised += p.result.Anonymised
		total.Quarantined = append(total.Quarantined, p.result.Quarantined...)
	}
	return total, nil
}

// begin cuts a batch into parts if its writer is the only one at work. Only the transaction that moves
// the offsets learns which records are replays, so the batch must be known to hold none.
func (a *Appender) begin(batch *consumer.Batch) (parts []*part) {
	a.mutex.Lock()
	defer a.mutex.Unlock()
	a.running++
	count := min(len(batch.Messages)/minPart, int(a.pool.Stat().MaxConns())-1)
	mayHoldReplays := slices.ContainsFunc(batch.Spans, func(span consumer.Span) bool {
		from, known := a.newFrom[span.Partition]
		return !known || from != span.From
	})
	if count < 2 || a.running > 1 || mayHoldReplays || len(batch.Spans) == 0 {
		return []*part{{Batch: *batch, movesOffsets: true}}
	}
	for messages := range slices.Chunk(batch.Messages, (len(batch.Messages)+count-1)/count) {
		parts = append(parts, &part{Batch: consumer.Batch{Messages: messages, Spans: batch.Spans}})
	}
	parts[len(parts)-1].movesOffsets = true
	return parts
}

func (a *Appender) end(last *part) {
	a.mutex.Lock()
	defer a.mutex.Unlock()
	a.running--
	for _, span := range last.Spans {
		if delete(a.newFrom, span.Partition); last.err == nil {
			a.newFrom[span.Partition] = max(span.To, last.readBefore[span.Partition.Number].furthest)
		}
	}
}
