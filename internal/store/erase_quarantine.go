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

// redactUnreadable searches the records that could not be parsed. The index
// lists the UUIDs in them, so only an id of another shape needs this.
func (e *Erasure) redactUnreadable(ctx context.Context, pool *pgxpool.Pool) error {
	if _, isUUID := event.ParseUUID(e.Request.CustomerID); isUUID {
		return nil
	}
	for after := int64(0); ; {
		var records []Quarantined
		var batch pgx.Batch
		err := transact(ctx, pool, func(ctx context.Context, tx pgx.Tx) (err error) {
			rows, _ := tx.Query(ctx, `SELECT `+quarantineColumns+` FROM quarantine
				WHERE NOT readable AND id > $1 ORDER BY id LIMIT $2 FOR UPDATE`, after, quarantineStep)
			if records, err = pgx.CollectRows(rows, scanQuarantined); err != nil {
				return err
			}
			for _, record := range records {
				if redacted, changed := event.Redact(record.Record, e.Request.CustomerID); changed {
					e.queueRedaction(&batch, record.ID, redacted)
				}
			}
			if batch.Len() == 0 {
				return nil
			}
			if err := tx.SendBatch(ctx, &batch).Close(); err != nil {
				return err
			}
			return e.addToReceipt(ctx, tx, 0, batch.Len())
		})
		if err != nil || len(records) == 0 {
			return err
		}
		e.report(0, batch.Len())
		after = records[len(records)-1].ID
	}
}

func (e *Erasure) queueRedaction(batch *pgx.Batch, id int64, record event.Record) {
	keys, values := splitHeaders(record.Headers)
	batch.Queue(`UPDATE quarantine SET key = $2, value = coalesce($3, ''::bytea), header_keys = $4, header_values = $5,
		customer_digests = array_remove(customer_digests, $6) WHERE id = $1`, id, record.Key, record.Value, keys, values, e.digest())
}
