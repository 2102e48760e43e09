package database

import (
	"cmp"
	"context"
	"maps"
	"math"
	"slices"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/auditpipe/auditpipe/consumer"
	"github.com/auditpipe/auditpipe/event"
	"github.com/auditpipe/auditpipe/internal/ledger"
	"github.com/auditpipe/auditpipe/internal/privacy"
)

// Removal is one erasure everywhere, or one redaction, being carried out.
type Removal struct {
	Request *privacy.Request
	Signer  *ledger.Signer  // if nil, rows and the receipt stay unsigned
	Keys    *ledger.Keys    // trusted for earlier signatures; nil means only the Signer's key
	Spans   []consumer.Span // moved by the transaction that completes the request
	// AwaitEvents, if set, returns once every event that is in Kafka now has been stored. Without it,
	// a restored database could repeat a removal before it has the events again.
	AwaitEvents func(context.Context) error
	// Progress and Altered are as in Erasure.
	Progress func(eventRows, quarantinedRecords int)
	Altered  func(eventRows int)
}

// removal is the state of one call of Remove. Its Erasure keeps the receipt.
type removal struct {
	Erasure
	request *privacy.Request
	pool    *pgxpool.Pool
	digests []ledger.Hash          // that this removal has put in erased_customers
	kept    map[privacy.Kept]int64 // how often each field had to stay
}

// Remove carries out a request, and returns its receipt. Like Erase it works in short transactions,
// so an interrupted call loses nothing. For a request that is complete, it only moves the offsets.
func Remove(ctx context.Context, pool *pgxpool.Pool, job Removal) (*ErasureReceipt, error) {
	id, receipt, err := removalReceipt(ctx, pool, job.Request)
	if err != nil {
		return nil, err
	}
	if receipt.IsComplete() {
		_, err := Append(ctx, pool, &consumer.Batch{Spans: job.Spans}, false)
		return receipt, err
	}
	r := &removal{request: job.Request, pool: pool, kept: map[privacy.Kept]int64{}, Erasure: Erasure{
		Request: event.ErasureRequest{RequestID: id, RequestedAt: job.Request.RequestedAt},
		Signer:  job.Signer, Keys: job.Keys, Spans: job.Spans, Progress: job.Progress, Altered: job.Altered,
	}}
	r.finish = r.finishReceipt
	remove := r.redact
	if subject := job.Request.Everywhere; subject != nil {
		r.Request.CustomerID, remove = subject.ID, r.eraseEverywhere
		for _, id := range subject.IDs() {
			r.digests = append(r.digests, subjectDigest(id))
		}
	}
	if err := r.trustOwnKey(); err != nil {
		return nil, err
	}
	if err := transact(ctx, pool, r.start); err != nil {
		return nil, err
	}
	if job.AwaitEvents != nil {
		if err := job.AwaitEvents(ctx); err != nil {
			return nil, err
		}
	}
	if err := remove(ctx); err != nil {
		return nil, err
	}
	if receipt, err = Receipt(ctx, pool, id); err == nil && !receipt.IsComplete() {
		err = errErasureUndone
	}
	return receipt, err
}

// start creates the receipt, and records the digests by which ingest knows the subject.
func (r *removal) start(ctx context.Context, tx pgx.Tx) error {
	digests := r.digests
	if r.request.Everywhere != nil {
		digests = append(slices.Clone(digests), CustomerDigest(r.Request.CustomerID))
	}
	var batch pgx.Batch
	batch.Queue(insertDigests, hashBytes(digests))
	batch.Queue(`INSERT INTO erasure_receipts (request_id, requested_at) VALUES ($1, $2) ON CONFLICT DO NOTHING`, r.Request.RequestID, r.Request.RequestedAt)
	if err := tx.SendBatch(ctx, &batch).Close(); err != nil {
		return err
	}
	return r.changeReceipt(ctx, tx, func(receipt *ledger.Receipt) { r.detailsOf(receipt) })
}

const insertDigests = `INSERT INTO erased_customers SELECT unnest($1::bytea[]) ON CONFLICT DO NOTHING`

// detailsOf returns a receipt's Removal, which it adds if it is missing.
func (r *removal) detailsOf(receipt *ledger.Receipt) *ledger.RemovalReceipt {
	if receipt.Removal == nil {
		receipt.Removal = &ledger.RemovalReceipt{
			Kind: ledger.Everywhere, RequestedAt: r.request.RequestedAt.UTC().Truncate(time.Microsecond), NotRemoved: []ledger.NotRemoved{},
		}
		if redaction := r.request.Redaction; redaction != nil {
			receipt.Removal.Kind, receipt.Removal.StoreID, receipt.Removal.EventID = ledger.Redaction, redaction.Store, redaction.EventID
		}
	}
	if receipt.Removal.Removed == nil {
		receipt.Removal.Removed = map[string]int64{}
	}
	return receipt.Removal
}

// removeFields removes the chosen fields from the rows that a condition selects, and counts them in
// the receipt.
func (r *removal) removeFields(ctx context.Context, tx pgx.Tx, choose func(*Row) ledger.Fields, where string, args ...any) (removedRows, error) {
	if _, err := tx.Exec(ctx, useIndexes); err != nil {
		return removedRows{}, err
	}
	removed := map[string]int64{}
	remover := fieldRemover{signer: r.Signer, keys: r.Keys, choose: func(row *Row) (ledger.Fields, error) {
		fields := choose(row)
		for _, name := range row.Removable(fields).Names() {
			removed[name]++
		}
		return fields, nil
	}}
	done, err := remover.remove(ctx, tx, math.MaxInt, where, args...)
	if err != nil || len(removed) == 0 {
		return done, err
	}
	return done, r.changeReceipt(ctx, tx, func(receipt *ledger.Receipt) {
		receipt.EventRows += int64(done.rows)
		for name, count := range removed {
			r.detailsOf(receipt).Removed[name] += count
		}
	})
}

func (r *removal) reportRows(done removedRows) {
	if done.altered > 0 && r.Altered != nil {
		r.Altered(done.altered)
	}
	r.report(done.rows, 0)
}

// finishReceipt lists what had to stay, and returns the removal's entries for the erasure tree.
func (r *removal) finishReceipt(receipt *ledger.Receipt) []ledger.Entry {
	details := r.detailsOf(receipt)
	details.CompletedAt, details.NotRemoved = receipt.CompletedAt.UTC().Truncate(time.Microsecond), []ledger.NotRemoved{}
	for _, kept := range slices.SortedFunc(maps.Keys(r.kept), func(a, b privacy.Kept) int {
		return cmp.Or(cmp.Compare(a.Why, b.Why), cmp.Compare(a.Field, b.Field))
	}) {
		details.NotRemoved = append(details.NotRemoved,
			ledger.NotRemoved{Field: kept.Field, Count: r.kept[kept], Why: string(kept.Why), Explanation: kept.Why.Explain()})
	}
	entries := []ledger.Entry{ledger.RemovalEntry(receipt.RequestID)}
	for _, digest := range r.digests {
		entries = append(entries, ledger.CustomerEntry(digest))
	}
	return entries
}
