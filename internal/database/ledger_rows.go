package database

import (
	"context"
	"time"

	"github.com/google/uuid"

	"github.com/auditpipe/auditpipe/internal/ledger"
)

// RowsOfEntries visits the rows of a tree that have the given event ids, in the order of the ids.
func RowsOfEntries(ctx context.Context, q Querier, tree ledger.Tree, ids [][16]byte, visit func(*Row) error) error {
	// The store is compared in Go. With store_id in the query, the planner might not use an older
	// partition's index on event_id alone.
	return byShard(ctx, q, [][16]byte{tree.Store}, arguments{ids, tree.Month, tree.End()}, func(inShard string, args arguments) error {
		return QueryRows(ctx, q, `SELECT `+RowColumns+` FROM unnest($1::uuid[]) k (id), LATERAL (SELECT * FROM audit_events
			WHERE event_id = k.id AND occurred_at >= $2 AND occurred_at < $3 AND `+inShard+` OFFSET 0) e`, args, func(row *Row) error {
			if row.StoreID != tree.Store {
				return nil
			}
			return visit(row)
		})
	})
}

// HasFormat2 reports whether any of a tree's signed events in the period is in format 2.
func HasFormat2(ctx context.Context, q Querier, tree TreeState, period ledger.Period) (found bool, err error) {
	// PostgreSQL cuts a bound to microseconds, so the bounds are rounded up first.
	roundUp := func(t *time.Time) *time.Time {
		if t == nil {
			return nil
		}
		return new(t.Add(time.Microsecond - 1).Truncate(time.Microsecond))
	}
	// The newest events are the likeliest to be in format 2, so the search starts with them.
	err = q.QueryRow(ctx, `SELECT coalesce((SELECT true FROM audit_events
		WHERE store_id = $1 AND occurred_at >= greatest($2::timestamptz, $3) AND occurred_at < least($4::timestamptz, $5)
		AND leaf_index < $6 AND (removal IS NOT NULL OR salt IS NOT NULL AND commitment IS NULL) ORDER BY occurred_at DESC LIMIT 1), false)`,
		tree.Store, tree.Month, roundUp(period.From), tree.End(), roundUp(period.To), tree.SignedSize).Scan(&found)
	return found, err
}

// RowsWithID visits a store's events with an id, oldest first: at most one a month.
func RowsWithID(ctx context.Context, q Querier, store, id uuid.UUID, visit func(*Row) error) error {
	return byShard(ctx, q, [][16]byte{store}, arguments{id, store}, func(inShard string, args arguments) error {
		return QueryRows(ctx, q, `SELECT `+RowColumns+` FROM (SELECT * FROM audit_events WHERE event_id = $1 AND `+inShard+` OFFSET 0) e
			WHERE store_id = $2 ORDER BY occurred_at`, args, visit)
	})
}
