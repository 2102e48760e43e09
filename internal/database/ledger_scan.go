package database

import (
	"context"
	"encoding/binary"
	"errors"
	"time"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/auditpipe/auditpipe/internal/ledger"
)

// InSnapshot runs read on one snapshot of the database. It turns row security off, so that a policy
// that would hide rows causes an error.
//
// On Citus, each store's rows are as of one moment. That moment is no earlier than the one at which
// the receipts and digests are seen, but it may be later.
func InSnapshot(ctx context.Context, pool *pgxpool.Pool, read func(Querier) error) error {
	const begin = `BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY;
		SET LOCAL statement_timeout = 0; SET LOCAL idle_in_transaction_session_timeout = 0;
		SET LOCAL row_security = off; SET LOCAL jit = off; SET LOCAL max_parallel_workers_per_gather = 0`
	return inSnapshot(ctx, pool, begin, func(tx pgx.Tx) error {
		if err := awaitWorkers(ctx, tx); err != nil {
			return err
		}
		return read(tx)
	})
}

// LedgerMonths returns each month's number of leaves as ledger_trees states it. A nil store means
// all stores.
func LedgerMonths(ctx context.Context, q Querier, store *uuid.UUID) (map[time.Time]int64, error) {
	months := map[time.Time]int64{}
	var month time.Time
	var size int64
	rows, _ := q.Query(ctx, `SELECT month, coalesce(sum(t.size), 0) FROM `+treesAndCheckpoints+
		` WHERE $1::uuid IS NULL OR store_id = $1 GROUP BY month`, store)
	_, err := pgx.ForEachRow(rows, []any{&month, &size}, func() error {
		months[ledger.Month(month)] += size
		return nil
	})
	return months, err
}

// AllMonthLists visits every stored list of months, even a second list of the same store. A nil
// only means all stores.
func AllMonthLists(ctx context.Context, q Querier, only *uuid.UUID, visit func(store uuid.UUID, note string)) error {
	var store uuid.UUID
	var note string
	rows, _ := q.Query(ctx, `SELECT store_id, signed_note FROM ledger_months WHERE $1::uuid IS NULL OR store_id = $1`, only)
	_, err := pgx.ForEachRow(rows, []any{&store, &note}, func() error {
		visit(store, note)
		return nil
	})
	return err
}

// rowsInScope selects the rows from $1 up to $2 in the store $3, or in all stores if $3 is NULL. A
// period with no start includes rows whose time someone has set to NULL.
const rowsInScope = ` FROM audit_events WHERE (occurred_at >= coalesce($1::timestamptz, '-infinity')
	AND ($2::timestamptz IS NULL OR occurred_at < $2) OR $1 IS NULL AND occurred_at IS NULL)
	AND ($3::uuid IS NULL OR store_id = $3)`

// MonthsWithRows returns the months of a period that have rows. A nil store means all stores. A
// time before the year 1 or after 9999 counts as that year.
func MonthsWithRows(ctx context.Context, q Querier, period ledger.Period, store *uuid.UUID) ([]time.Time, error) {
	rows, _ := q.Query(ctx, `SELECT DISTINCT date_trunc('month',
		least(greatest(occurred_at AT TIME ZONE 'UTC', '0001-01-01'), '9999-01-01'))::date`+rowsInScope,
		period.From, period.To, store)
	return pgx.CollectRows(rows, pgx.RowTo[time.Time])
}

// ScanMonth visits a month's rows in no particular order. A nil store means all stores. The row is
// reused between calls, and altered is nil or wraps ErrAltered.
func ScanMonth(ctx context.Context, q Querier, month time.Time, store *uuid.UUID, visit func(row *Row, altered error)) error {
	rows, err := q.Query(ctx, `SELECT `+RowColumns+rowsInScope, BinaryResults, month, month.AddDate(0, 1, 0), store)
	if err != nil {
		return err
	}
	defer rows.Close()
	var row Row
	for rows.Next() {
		altered := ScanRow(rows.RawValues(), &row)
		if altered != nil && !errors.Is(altered, ErrAltered) {
			return altered
		}
		visit(&row, altered)
	}
	return rows.Err()
}

// ScanTree visits a tree's entries and rows, joined and ordered by leaf index. The entry or the row
// is nil if there is none with that index. The query sorts the whole tree, so use it only to find
// the differing events of a tree that is known to be wrong.
func ScanTree(ctx context.Context, q Querier, tree ledger.Tree, visit func(index int64, entry *ledger.Entry, row *Row)) error {
	rows, err := q.Query(ctx, `SELECT `+RowColumns+`, entry, place FROM (
			SELECT first_index + i AS place, substring(leaves FROM i * $4::int + 1 FOR $4) AS entry
			FROM ledger_leaves, generate_series(0, length(leaves) / $4 - 1) i WHERE store_id = $3 AND month = $5
		) l FULL JOIN (SELECT *`+rowsInScope+`) e ON place = leaf_index
		ORDER BY coalesce(place, leaf_index)`,
		BinaryResults, tree.Month, tree.End(), tree.Store, ledger.EntrySize, tree.Month)
	if err != nil {
		return err
	}
	defer rows.Close()
	var scanned Row
	for rows.Next() {
		values := rows.RawValues()
		var index int64
		var entry *ledger.Entry
		var row *Row
		if stored := values[rowColumnCount]; stored != nil {
			index, entry = int64(binary.BigEndian.Uint64(values[rowColumnCount+1])), (*ledger.Entry)(stored)
		}
		if values[0] != nil {
			if err := ScanRow(values, &scanned); err != nil && !errors.Is(err, ErrAltered) {
				return err
			}
			index, row = scanned.LeafIndex, &scanned
		}
		visit(index, entry, row)
	}
	return rows.Err()
}

// ScanNodes visits a month's stored nodes. A nil only means all stores.
func ScanNodes(ctx context.Context, q Querier, month time.Time, only *uuid.UUID, visit func(store uuid.UUID, node ledger.Node)) error {
	var store uuid.UUID
	var level, index int64
	var hash []byte
	rows, _ := q.Query(ctx, `SELECT store_id, level, index, hash FROM ledger_nodes
		WHERE month = $1 AND ($2::uuid IS NULL OR store_id = $2)`, month, only)
	_, err := pgx.ForEachRow(rows, []any{(*[16]byte)(&store), &level, &index, &hash}, func() error {
		node := ledger.Node{Level: uint(level), Index: index}
		if len(hash) == len(node.Hash) {
			node.Hash = ledger.Hash(hash)
		}
		visit(store, node)
		return nil
	})
	return err
}
