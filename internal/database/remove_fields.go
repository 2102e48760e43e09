package database

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"github.com/auditpipe/auditpipe/event"
	"github.com/auditpipe/auditpipe/internal/ledger"
)

// fieldRemover takes fields out of stored events. Every erasure and redaction goes through it.
type fieldRemover struct {
	signer *ledger.Signer // if nil, rows stay unsealed
	keys   *ledger.Keys   // trusted for earlier seals; needed if there is a signer
	// choose returns the fields that should go from a row, which may be none. The row's Removable
	// and Unremovable methods tell which of them will go. The row is valid only during the call.
	choose func(*Row) (ledger.Fields, error)
}

// removedRows counts the rows that lost fields.
type removedRows struct {
	// rows must be added to a receipt's EventRows in the same transaction, because verify compares
	// the receipts' sum with the rows' counts of removals. A request should therefore take all its
	// fields from a row at once.
	rows int
	// altered rows were not as they had been stored. They are neither sealed nor counted in rows.
	altered int
}

// storedEntry selects the entry that the ledger holds for a row of audit_events.
func storedEntry(inShard string) string {
	return `(SELECT substring(leaves FROM least(leaf_index - first_index, 1000000)::int * 56 + 1 FOR 56) FROM ledger_leaves l
		WHERE l.store_id = audit_events.store_id AND month = date_trunc('month', occurred_at AT TIME ZONE 'UTC')::date
		AND ` + inShard + ` AND first_index <= leaf_index ORDER BY first_index DESC LIMIT 1)`
}

// remove locks up to limit rows of audit_events that a condition selects, and removes the chosen
// fields from each. No removed value is held in memory for longer than its row is read.
func (f fieldRemover) remove(ctx context.Context, tx pgx.Tx, limit int, where string, args ...any) (done removedRows, err error) {
	// Citus locks rows only within one shard, so the stores are found first.
	var stores [][16]byte
	distributed, err := onCitus(ctx, tx)
	if distributed {
		rows, _ := tx.Query(ctx, `SELECT DISTINCT store_id FROM audit_events WHERE `+where, args...)
		stores, err = pgx.CollectRows(rows, pgx.RowTo[[16]byte])
	}
	if err != nil {
		return done, err
	}
	err = byShard(ctx, tx, stores, args, func(inShard string, args arguments) error {
		left := limit - done.rows - done.altered
		if left == 0 {
			return nil
		}
		sql := `SELECT ` + RowColumns + `, ` + storedEntry(inShard) + ` FROM audit_events
			WHERE isfinite(occurred_at) AND ` + inShard + ` AND ` + where + ` LIMIT ` + args.add(left) + ` FOR UPDATE`
		inOne, err := f.removeFromSelected(ctx, tx, sql, args)
		done.rows, done.altered = done.rows+inOne.rows, done.altered+inOne.altered
		return err
	})
	return done, err
}

func (f fieldRemover) removeFromSelected(ctx context.Context, tx pgx.Tx, sql string, args arguments) (done removedRows, err error) {
	rows, err := tx.Query(ctx, sql, append([]any{BinaryResults}, args...)...)
	if err != nil {
		return done, err
	}
	defer rows.Close()
	byMonth := map[time.Time]*rowUpdates{}
	var row Row
	for rows.Next() {
		values := rows.RawValues()
		if err := ScanRow(values, &row); err != nil && !errors.Is(err, ErrAltered) {
			return done, err
		}
		wanted, err := f.choose(&row)
		if err != nil {
			return done, err
		}
		fields := row.Removable(wanted)
		if fields == 0 {
			continue
		}
		var stored *ledger.Entry
		if entry := values[rowColumnCount]; len(entry) == ledger.EntrySize {
			stored = (*ledger.Entry)(entry)
		}
		if row.Remove(wanted, stored, f.signer, f.keys) {
			done.rows++
		} else {
			done.altered++
		}
		month := ledger.Month(row.OccurredAt)
		if byMonth[month] == nil {
			byMonth[month] = &rowUpdates{}
		}
		byMonth[month].add(&row, fields)
	}
	if err := rows.Err(); err != nil {
		return done, err
	}
	var batch pgx.Batch
	for month, updates := range byMonth {
		updates.queue(&batch, month)
	}
	return done, tx.SendBatch(ctx, &batch).Close()
}

// rowUpdates holds the changes to one month's rows, as the arrays that unnest takes.
type rowUpdates struct {
	ids, stores     [][16]byte
	blank, removed  []string // names of fields, joined by commas
	seals, removals [][]byte
}

func (u *rowUpdates) add(row *Row, fields ledger.Fields) {
	if row.Format() == ledger.Format1 {
		fields = ledger.ActorFields
	}
	u.ids, u.stores = append(u.ids, row.ID), append(u.stores, row.StoreID)
	u.blank, u.removed = append(u.blank, strings.Join(fields.Names(), ",")), append(u.removed, strings.Join(row.Event.Removed, ","))
	u.seals, u.removals = append(u.seals, bytes.Clone(row.ErasureSeal)), append(u.removals, removalJSON(row.Removal))
}

// blankColumns assigns each removable column its blank value if k.blank names the field.
var blankColumns = func() string {
	var assignments strings.Builder
	assign := func(field ledger.Fields, column, blank string) {
		fmt.Fprintf(&assignments, `%[1]s = CASE WHEN '%[2]s' = ANY(string_to_array(k.blank, ',')) THEN %[3]s ELSE %[1]s END, `, column, field, blank)
	}
	for _, f := range contentFields {
		switch field := ledger.FieldNamed(f.Name); {
		case field == 0:
		case field == ledger.ActorID:
			assign(field, f.Name, "'"+event.Anonymised+"'")
		case f.NotNull:
			assign(field, f.Name, "''")
		default:
			assign(field, f.Name, "NULL")
		}
	}
	assign(ledger.Repairs, "repairs", "NULL")
	return assignments.String()
}()

func (u *rowUpdates) queue(batch *pgx.Batch, month time.Time) {
	batch.Queue(`UPDATE audit_events SET `+blankColumns+`salt = NULL, erasure_seal = k.seal,
			removed = string_to_array(nullif(k.removed, ''), ','), removal = k.removal
		FROM unnest($1::uuid[], $4::uuid[], $5::text[], $6::text[], $7::bytea[], $8::jsonb[]) k (id, store, blank, removed, seal, removal)
		WHERE `+idsInMonth+` AND event_id = k.id AND store_id = k.store`,
		u.ids, month, month.AddDate(0, 1, 0), u.stores, u.blank, u.removed, u.seals, u.removals,
	).Exec(func(tag pgconn.CommandTag) error {
		if tag.RowsAffected() < int64(len(u.ids)) {
			return errors.New("the database left rows as they were: look for a trigger or a policy on audit_events")
		}
		return nil
	})
}
