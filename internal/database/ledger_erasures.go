package database

import (
	"context"
	"encoding/json"
	"math"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgtype"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/auditpipe/auditpipe/internal/ledger"
)

// StoredReceipt is a row of erasure_receipts.
type StoredReceipt struct {
	ledger.Receipt
	Note         string  // of a completed erasure
	ProgressNote *string // of an erasure under way
}

const receiptColumns = `request_id, requested_at, completed_at, event_rows, quarantined_records, coalesce(signed_note, ''), progress_note, removal`

func scanReceipt(row pgx.Row) (r StoredReceipt, err error) {
	var requested, completed pgtype.Timestamptz // which can also hold infinity
	var removal []byte
	err = row.Scan(&r.RequestID, &requested, &completed, &r.EventRows, &r.QuarantinedRecords, &r.Note, &r.ProgressNote, &removal)
	if removal != nil {
		// What cannot be read counts as a removal without a signature, so that Check reports it.
		if r.Removal = new(ledger.RemovalReceipt); json.Unmarshal(removal, r.Removal) != nil {
			r.Removal = new(ledger.RemovalReceipt)
		}
	}
	r.RequestedAt, r.CompletedAt = requested.Time, completed.Time
	return r, err
}

// Check returns nil if a trusted key has signed the counts and times as they are,
// whether the erasure is complete or under way.
func (r *StoredReceipt) Check(keys *ledger.Keys) error {
	note := r.Note
	if r.CompletedAt.IsZero() && r.ProgressNote != nil {
		note = *r.ProgressNote
	}
	return keys.CheckReceipt(r.Receipt, note)
}

// StoredReceipts visits every receipt as of one moment.
func StoredReceipts(ctx context.Context, q Querier, visit func(StoredReceipt)) error {
	rows, _ := q.Query(ctx, `SELECT `+receiptColumns+` FROM erasure_receipts`)
	defer rows.Close()
	for rows.Next() {
		r, err := scanReceipt(rows)
		if err != nil {
			return err
		}
		visit(r)
	}
	return rows.Err()
}

// ErasureEntries visits the entries of the erasure tree, in order. The entry is
// valid only during the call.
func ErasureEntries(ctx context.Context, q Querier, visit func(*ledger.Entry)) error {
	all := LeafSpan{Tree: ledger.ErasureTree(), To: math.MaxInt64}
	return Leaves(ctx, q, []LeafSpan{all}, func(_ int, _ int64, entry *ledger.Entry) { visit(entry) })
}

// ErasedDigests visits the digests that ingest checks.
func ErasedDigests(ctx context.Context, q Querier, visit func(ledger.Hash)) error {
	var digest []byte
	rows, _ := q.Query(ctx, `SELECT digest FROM erased_customers WHERE length(digest) = $1`, len(ledger.Hash{}))
	_, err := pgx.ForEachRow(rows, []any{&digest}, func() error {
		visit(ledger.Hash(digest))
		return nil
	})
	return err
}

// ReceiptedRows returns how many removals from rows the receipts account for.
func ReceiptedRows(ctx context.Context, q Querier) (rows int64, err error) {
	err = q.QueryRow(ctx, `SELECT coalesce(sum(event_rows), 0) FROM erasure_receipts`).Scan(&rows)
	return rows, err
}

// ErasedRows visits the rows that have lost fields since they were stored. It reads the whole table.
func ErasedRows(ctx context.Context, q Querier, visit func(*Row) error) error {
	return QueryRows(ctx, q, `SELECT `+RowColumns+` FROM audit_events WHERE salt IS NULL AND (commitment IS NOT NULL OR removal IS NOT NULL)`, nil, visit)
}

// SetSeal stores an erased row's seal, unless the row has lost further fields since it was read.
func SetSeal(ctx context.Context, pool *pgxpool.Pool, row *Row) error {
	_, err := pool.Exec(ctx, `UPDATE audit_events SET erasure_seal = $1, removal = $5
		WHERE event_id = $2 AND occurred_at = $3 AND store_id = $4 AND salt IS NULL
		AND ($5::jsonb IS NULL OR removal <> $5 AND removal - 'seal' = $5 - 'seal')`,
		row.ErasureSeal, row.ID, row.OccurredAt, row.StoreID, removalJSON(row.Removal))
	return err
}

// SignReceipt signs a completed receipt, and records the signing key in the erasure tree.
func SignReceipt(ctx context.Context, pool *pgxpool.Pool, signer *ledger.Signer, r ledger.Receipt) error {
	note, err := signer.SignReceipt(r)
	if err != nil {
		return err
	}
	entry := ledger.RequestEntry(r.RequestID, signer)
	var batch pgx.Batch
	batch.Queue(`UPDATE erasure_receipts SET signed_note = $1, progress_note = NULL, removal = $3 WHERE request_id = $2`,
		note, r.RequestID, r.Removal)
	batch.Queue(appendErasureLeaves, entry[:])
	return pool.SendBatch(ctx, &batch).Close()
}

const appendErasureLeaves = `SELECT append_erasure_leaves($1)`
