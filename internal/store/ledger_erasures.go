package store

import (
	"context"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/auditpipe/auditpipe/event"
	"github.com/auditpipe/auditpipe/internal/ledger"
)

// StoredReceipt is a row of erasure_receipts. CompletedAt is zero while the
// erasure is under way.
type StoredReceipt struct {
	ledger.Receipt
	Note string
}

// StoredReceipts visits every receipt as of one moment.
func StoredReceipts(ctx context.Context, q Querier, visit func(StoredReceipt)) error {
	var r StoredReceipt
	var completed *time.Time
	rows, _ := q.Query(ctx, `SELECT request_id, requested_at, completed_at, event_rows, quarantined_records,
		coalesce(signed_note, '') FROM erasure_receipts`)
	_, err := pgx.ForEachRow(rows, []any{&r.RequestID, &r.RequestedAt, &completed, &r.EventRows, &r.QuarantinedRecords, &r.Note}, func() error {
		r.CompletedAt = time.Time{}
		if completed != nil {
			r.CompletedAt = *completed
		}
		visit(r)
		return nil
	})
	return err
}

// ReceiptedRows returns how many erased rows the receipts account for.
func ReceiptedRows(ctx context.Context, q Querier) (rows int64, err error) {
	err = q.QueryRow(ctx, `SELECT coalesce(sum(event_rows), 0) FROM erasure_receipts`).Scan(&rows)
	return rows, err
}

// BlankRows visits the rows that look erased. It reads the whole table.
func BlankRows(ctx context.Context, q Querier, visit func(*Row) error) error {
	return QueryRows(ctx, q, `SELECT `+RowColumns+` FROM audit_events WHERE commitment IS NOT NULL AND salt IS NULL
		AND actor_id = $1 AND ip_address IS NULL AND user_agent IS NULL`, []any{event.Anonymised}, visit)
}

// SetSeal stores a blank row's ErasureSeal.
func SetSeal(ctx context.Context, pool *pgxpool.Pool, row *Row) error {
	_, err := pool.Exec(ctx, `UPDATE audit_events SET erasure_seal = $1
		WHERE event_id = $2 AND occurred_at = $3 AND salt IS NULL`, row.ErasureSeal, row.ID, row.OccurredAt)
	return err
}

// SetReceiptNote stores a completed receipt's Note.
func SetReceiptNote(ctx context.Context, pool *pgxpool.Pool, r StoredReceipt) error {
	_, err := pool.Exec(ctx, `UPDATE erasure_receipts SET signed_note = $1 WHERE request_id = $2`, r.Note, r.RequestID)
	return err
}
