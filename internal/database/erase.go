package database

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgtype"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/auditpipe/auditpipe/consumer"
	"github.com/auditpipe/auditpipe/event"
	"github.com/auditpipe/auditpipe/internal/ledger"
	"github.com/auditpipe/auditpipe/internal/platform/backoff"
)

// eraseStep is the most rows that one transaction anonymises.
const eraseStep = 500

// Erasure is one request being carried out.
type Erasure struct {
	Request event.ErasureRequest
	Signer  *ledger.Signer  // if nil, rows and the receipt stay unsigned
	Keys    *ledger.Keys    // trusted for earlier signatures; nil means only the Signer's key
	Spans   []consumer.Span // moved by the transaction that completes the request
	// Progress, if set, is called after each step has been committed.
	Progress func(eventRows, quarantinedRecords int)
	// Altered, if set, is called for rows that have the customer's id although they were not stored
	// with that id. Such rows are anonymised too, but are neither sealed nor counted.
	Altered func(eventRows int)

	// finish, if set, completes the receipt of a removal, and returns further entries for the erasure tree.
	finish      func(*ledger.Receipt) []ledger.Entry
	newCustomer bool // this call recorded the customer's digest
	// Events before decimalUntil may have the customer's id as one of decimalIDs.
	decimalIDs   []string
	decimalUntil pgtype.Timestamptz
}

// EachRequest calls handle for each record of a batch, in order, with the span that the record's
// last transaction must store. It then stores the rest of each of the batch's spans.
func EachRequest(ctx context.Context, pool *pgxpool.Pool, batch *consumer.Batch, handle func(context.Context, event.Record, consumer.Span) error) error {
	for _, span := range batch.Spans {
		next := span.From
		for _, message := range batch.Messages {
			if record := message.Record; record.Partition == span.Partition.Number {
				own := consumer.Span{Partition: span.Partition, From: next, To: record.Offset + 1}
				if err := handle(ctx, record, own); err != nil {
					return err
				}
				next = own.To
			}
		}
		if span.From = next; span.From < span.To {
			if _, err := Append(ctx, pool, &consumer.Batch{Spans: []consumer.Span{span}}, false); err != nil {
				return err
			}
		}
	}
	return nil
}

// Erase anonymises a customer's rows and quarantined records. It works in short transactions that
// each update the receipt, so an interrupted call loses nothing and the next call continues. Once
// Erase returns nil, all of the customer's events are anonymous, including those that arrive later.
func Erase(ctx context.Context, pool *pgxpool.Pool, erasure Erasure) error {
	if err := erasure.trustOwnKey(); err != nil {
		return err
	}
	if err := transact(ctx, pool, erasure.begin); err != nil {
		return err
	}
	if err := awaitWriters(ctx, pool); err != nil {
		return err
	}
	if err := erasure.searchQuarantine(ctx, pool); err != nil {
		return err
	}
	for {
		var done stepResult
		err := transact(ctx, pool, func(ctx context.Context, tx pgx.Tx) (err error) {
			done, err = erasure.step(ctx, tx)
			return err
		})
		if err != nil || done == (stepResult{}) {
			return err
		}
		if done.refreshed { // More runs are likely to be waiting.
			if err := RefreshSearchIndex(ctx, pool); err != nil {
				return err
			}
		}
		if done.altered > 0 && erasure.Altered != nil {
			erasure.Altered(done.altered)
		}
		erasure.report(done.rows, done.records)
	}
}

func (e *Erasure) trustOwnKey() (err error) {
	if e.Signer != nil && e.Keys == nil {
		e.Keys, err = ledger.NewKeys(e.Signer.PublicKey())
	}
	return err
}

// stepResult counts what one transaction anonymised.
type stepResult struct {
	rows, altered, records int
	refreshed              bool // it brought a run of the search index up to date
}

func (e *Erasure) report(rows, records int) {
	if e.Progress != nil {
		e.Progress(rows, records)
	}
}

func (e *Erasure) digest() []byte { return digestBytes(e.Request.CustomerID) }

// begin records the customer's digest and creates the receipt. Once the digest is committed, ingest
// anonymises the customer's new events.
func (e *Erasure) begin(ctx context.Context, tx pgx.Tx) error {
	var batch pgx.Batch
	batch.Queue(`INSERT INTO erased_customers VALUES ($1) ON CONFLICT DO NOTHING`, e.digest()).Exec(func(tag pgconn.CommandTag) error {
		e.newCustomer = e.newCustomer || tag.RowsAffected() > 0
		return nil
	})
	batch.Queue(`INSERT INTO erasure_receipts (request_id, requested_at) VALUES ($1, $2) ON CONFLICT DO NOTHING`,
		e.Request.RequestID, e.Request.RequestedAt)
	if err := tx.SendBatch(ctx, &batch).Close(); err != nil {
		return err
	}
	return e.findDecimalIDs(ctx, tx)
}

// awaitWriters waits for ingest transactions that began before the erasure was recorded. It polls
// pg_locks, because queueing for the ingest lock would stall every later batch.
func awaitWriters(ctx context.Context, pool *pgxpool.Pool) error {
	var writers []string // nil until the first poll
	for pause := time.Millisecond; ; pause = min(2*pause, time.Second) {
		err := transact(ctx, pool, func(ctx context.Context, tx pgx.Tx) error {
			return tx.QueryRow(ctx, `SELECT array(SELECT virtualtransaction FROM`+holdersOf(ingestLock)+`
				AND ($1::text[] IS NULL OR virtualtransaction = ANY($1)))`, writers).Scan(&writers)
		})
		if err != nil {
			return err
		} else if len(writers) == 0 {
			return awaitWorkers(ctx, pool)
		}
		if err := backoff.Sleep(ctx, pause); err != nil {
			return err
		}
	}
}

// step anonymises the next rows and records, or completes the request if none are left.
func (e *Erasure) step(ctx context.Context, tx pgx.Tx) (done stepResult, err error) {
	if _, err := tx.Exec(ctx, useIndexes); err != nil {
		return done, err
	}
	if done, err = e.anonymiseRows(ctx, tx, []string{e.Request.CustomerID}, pgtype.Timestamptz{}); err != nil {
		return done, err
	}
	if done == (stepResult{}) && e.decimalIDs != nil {
		if done, err = e.anonymiseRows(ctx, tx, e.decimalIDs, e.decimalUntil); err != nil {
			return done, err
		}
	}
	if done.records, err = e.redactIndexed(ctx, tx); err != nil {
		return done, err
	}
	if done == (stepResult{}) {
		if done.refreshed, err = refreshNextRun(ctx, tx, "ASC"); done.refreshed || err != nil {
			return done, err
		}
		return done, e.complete(ctx, tx)
	}
	return done, e.addToReceipt(ctx, tx, done.rows, done.records)
}

// anonymiseRows anonymises up to eraseStep rows that have one of the actor ids. Unless before is
// NULL, it takes only rows older than before.
func (e *Erasure) anonymiseRows(ctx context.Context, tx pgx.Tx, actorIDs []string, before pgtype.Timestamptz) (stepResult, error) {
	remover := fieldRemover{signer: e.Signer, keys: e.Keys, choose: func(row *Row) (ledger.Fields, error) {
		// The database is not trusted to have applied the condition.
		if !slices.Contains(actorIDs, row.ActorID) || row.ActorType != event.ActorCustomer {
			return 0, errors.New("the database returned another actor's row: check that audit_events is the table that `auditpipe migrate` made")
		}
		return ledger.ActorFields, nil
	}}
	done, err := remover.remove(ctx, tx, eraseStep, `actor_id = ANY($1) AND actor_type = 'CUSTOMER'
		AND ($2::timestamptz IS NULL OR occurred_at < $2)`, actorIDs, before)
	return stepResult{rows: done.rows, altered: done.altered}, err
}
