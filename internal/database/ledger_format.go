package database

import (
	"context"
	"fmt"

	"github.com/jackc/pgx/v5"

	"github.com/auditpipe/auditpipe/internal/ledger"
)

// Format 1 is the safe reading of a table that someone has emptied.
const selectFormat = `SELECT coalesce(max(format), 1) FROM ledger_format`

// LedgerFormat returns the format in which new events are stored.
func LedgerFormat(ctx context.Context, q Querier) (format ledger.Format, err error) {
	err = q.QueryRow(ctx, selectFormat).Scan(&format)
	return format, err
}

// queueLedgerFormat sets format once the batch has run. Every batch of events reads the format, so
// that running writers follow a switch at once.
func queueLedgerFormat(batch *pgx.Batch, format *ledger.Format) {
	batch.Queue(selectFormat).QueryRow(func(row pgx.Row) error { return row.Scan(format) })
}

// SetLedgerFormat makes writers store new events in a format. Stored events keep theirs.
func SetLedgerFormat(ctx context.Context, q Querier, format ledger.Format) error {
	err := q.QueryRow(ctx, `INSERT INTO ledger_format (format) VALUES ($1)
		ON CONFLICT (one_row) DO UPDATE SET format = excluded.format RETURNING format`, format).Scan(&format)
	if err != nil {
		return fmt.Errorf("set the ledger format: %w", err)
	}
	return nil
}
