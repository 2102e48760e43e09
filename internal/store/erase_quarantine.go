package store

import (
	"context"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/auditpipe/auditpipe/event"
)

// redactNamed redacts some of the records that the index lists for the customer,
// and returns how many.
func (e *Erasure) redactNamed(ctx context.Context, tx pgx.Tx) (int, error) {
	rows, _ := tx.Query(ctx, `SELECT `+quarantineColumns+` FROM quarantine
		WHERE customer_digests @> ARRAY[$1::bytea] LIMIT $2 FOR UPDATE`, e.digest(), quarantineStep)
	return e.redactRows(ctx, tx, rows)
}

// redactUnreadable searches the records that could not be parsed. No index can
// list them: the id may be there in base64, in UTF-16 or as raw bytes.
func (e *Erasure) redactUnreadable(ctx context.Context, pool *pgxpool.Pool) error {
	for after := int64(0); ; {
		var page []Quarantined
		var redacted int
		err := transact(ctx, pool, func(ctx context.Context, tx pgx.Tx) (err error) {
			rows, _ := tx.Query(ctx, `SELECT `+quarantineColumns+` FROM quarantine
				WHERE NOT readable AND id > $1 ORDER BY id LIMIT $2`, after, quarantineStep)
			if page, err = pgx.CollectRows(rows, scanQuarantined); err == nil {
				redacted, err = e.redactAmong(ctx, tx, page)
			}
			return err
		})
		if err != nil || len(page) == 0 {
			return err
		}
		if redacted > 0 {
			e.report(0, redacted)
		}
		after = page[len(page)-1].ID
	}
}

// redactAmong locks only the records that name the customer, since a lock is a
// write, and reads those again in case another erasure has changed them.
func (e *Erasure) redactAmong(ctx context.Context, tx pgx.Tx, page []Quarantined) (int, error) {
	var ids []int64
	for _, record := range page {
		if _, named := event.Redact(record.Record, e.Request.CustomerID); named {
			ids = append(ids, record.ID)
		}
	}
	if len(ids) == 0 {
		return 0, nil
	}
	rows, _ := tx.Query(ctx, `SELECT `+quarantineColumns+` FROM quarantine WHERE id = ANY($1) ORDER BY id FOR UPDATE`, ids)
	count, err := e.redactRows(ctx, tx, rows)
	if err != nil {
		return 0, err
	}
	return count, e.addToReceipt(ctx, tx, 0, count)
}

// redactRows redacts records that the transaction has locked, and returns how many.
func (e *Erasure) redactRows(ctx context.Context, tx pgx.Tx, rows pgx.Rows) (int, error) {
	records, err := pgx.CollectRows(rows, scanQuarantined)
	if err != nil {
		return 0, err
	}
	var batch pgx.Batch
	for _, record := range records {
		redacted, _ := event.Redact(record.Record, e.Request.CustomerID)
		e.queueRedaction(&batch, record.ID, redacted)
	}
	return len(records), tx.SendBatch(ctx, &batch).Close()
}

func (e *Erasure) queueRedaction(batch *pgx.Batch, id int64, record event.Record) {
	keys, values := splitHeaders(record.Headers)
	batch.Queue(`UPDATE quarantine SET key = $2, value = coalesce($3, ''::bytea), header_keys = $4, header_values = $5,
		customer_digests = array_remove(customer_digests, $6) WHERE id = $1`, id, record.Key, record.Value, keys, values, e.digest())
}
