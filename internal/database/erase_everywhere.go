package database

import (
	"context"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/auditpipe/auditpipe/event"
	"github.com/auditpipe/auditpipe/internal/ledger"
	"github.com/auditpipe/auditpipe/internal/privacy"
)

// quarantinedRecord stands in a receipt for the field of a record that has no fields.
const quarantinedRecord = "quarantinedRecord"

// eraseEverywhere removes each field that holds the subject. It ends as a plain erasure, which needs
// no search index, covers the ids that release 0.1.0 stored as decimals, and completes the receipt.
func (r *removal) eraseEverywhere(ctx context.Context) error {
	subject := r.request.Everywhere
	if err := awaitWriters(ctx, r.pool); err != nil {
		return err
	}
	var pending rowKeys
	err := eachFinding(ctx, r.pool, subject, func(found *privacy.Finding) error {
		for _, mention := range found.Mentions {
			if mention.KeptByEverywhere != "" {
				r.kept[privacy.Kept{Field: mention.Field, Why: mention.KeptByEverywhere}]++
			}
		}
		if found.RemovedEverywhere() != 0 {
			pending.add(found.Row)
		}
		if pending.count < eraseStep {
			return nil
		}
		return r.removeSubject(ctx, &pending)
	})
	if err != nil {
		return err
	}
	if err := r.removeSubject(ctx, &pending); err != nil {
		return err
	}
	doubtful := map[int64]bool{}
	err = r.rewriteQuarantine(ctx, r.pool, func(q Quarantined) Quarantined {
		if e, err := event.Decode(q.Record); err == nil { // Such a record loses whole fields, as a row does.
			if found := subject.Examine(&Row{Event: *e}); found != nil {
				var removed ledger.Fields
				q.Record, removed = withoutFields(q.Record, e, found.Wanted)
				q.Refusal.Detail += leftOut(removed)
			}
		}
		var found privacy.RecordMatch
		if q.Record, found = withoutSubject(q.Record, subject); found.Doubtful {
			doubtful[q.ID] = true
		}
		return q
	})
	if err != nil {
		return err
	}
	if len(doubtful) > 0 {
		r.kept[privacy.Kept{Field: quarantinedRecord, Why: privacy.Doubtful}] = int64(len(doubtful))
	}
	if err := r.removeFromReasons(ctx, subject); err != nil {
		return err
	}
	return Erase(ctx, r.pool, r.Erasure)
}

// rowKeys lists rows by month, so that a statement reads one partition.
type rowKeys struct {
	idsByMonth map[time.Time][][16]byte
	count      int
}

func (k *rowKeys) add(row *Row) {
	if k.idsByMonth == nil {
		k.idsByMonth = map[time.Time][][16]byte{}
	}
	month := ledger.Month(row.OccurredAt)
	k.idsByMonth[month] = append(k.idsByMonth[month], row.ID)
	k.count++
}

// removeSubject removes the subject from the listed rows, and empties the list. It examines each row
// again once the row is locked, so another store's event with the same id is left alone.
func (r *removal) removeSubject(ctx context.Context, keys *rowKeys) error {
	choose := func(row *Row) ledger.Fields {
		if found := r.request.Everywhere.Examine(row); found != nil {
			return found.RemovedEverywhere()
		}
		return 0
	}
	for month, ids := range keys.idsByMonth {
		var done removedRows
		err := transact(ctx, r.pool, func(ctx context.Context, tx pgx.Tx) (err error) {
			done, err = r.removeFields(ctx, tx, choose, idsInMonth, ids, month, month.AddDate(0, 1, 0))
			return err
		})
		if err != nil {
			return err
		}
		r.reportRows(done)
	}
	*keys = rowKeys{}
	return nil
}

// removeFromReasons removes the reason of each earlier redaction that names the subject. It signs
// the changed receipt only if a trusted key had signed the receipt as it was.
func (r *removal) removeFromReasons(ctx context.Context, subject *privacy.Subject) error {
	var named []string
	var id, reason string
	rows, _ := r.pool.Query(ctx, `SELECT request_id, removal ->> 'reason' FROM erasure_receipts WHERE removal ->> 'reason' <> ''`)
	_, err := pgx.ForEachRow(rows, []any{&id, &reason}, func() error {
		if subject.IsIn(reason) {
			named = append(named, id)
		}
		return nil
	})
	if err != nil || len(named) == 0 {
		return err
	}
	return transact(ctx, r.pool, func(ctx context.Context, tx pgx.Tx) error {
		var batch pgx.Batch
		for _, id := range named {
			redaction := Erasure{Signer: r.Signer, Keys: r.Keys}
			redaction.Request.RequestID = id
			receipt, signer, err := redaction.lockReceipt(ctx, tx)
			if err != nil {
				return err
			}
			receipt.Removal.Reason, receipt.Removal.SignedNote = "(removed: it named a person who was erased later)", ""
			if err := queueReceipt(&batch, receipt, signer); err != nil {
				return err
			}
		}
		return tx.SendBatch(ctx, &batch).Close()
	})
}
