package database

import (
	"context"
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/jackc/pgx/v5"
)

// TailPosition holds, for each month, how many events a reader has already passed. A month's leaves
// become visible in index order, so this position, unlike a timestamp, never skips an event that
// arrives late.
type TailPosition map[time.Time]int64

// tailScan is how many new events one call of Tail looks at.
const tailScan = 10_000

// Tail visits up to limit matching events that were stored after the position seen, by month and
// then in order of arrival. It returns the new position and whether more events are waiting. A nil
// seen starts at the present. If the visitor returns ErrStop for a row, the next call visits that
// row again.
func Tail(ctx context.Context, db Reader, filter Filter, seen TailPosition, limit int, visit func(*Row) error) (next TailPosition, more bool, err error) {
	next = TailPosition{}
	maps.Copy(next, seen)
	err = readSnapshot(ctx, db, false, func(tx pgx.Tx) error {
		trees, err := treesIn(ctx, tx, filter)
		if err != nil {
			return err
		}
		budget := int64(tailScan)
		for _, tree := range slices.Backward(trees) {
			if seen == nil {
				next[tree.Month] = tree.Size
			}
			// On a lagging replica the tree may be shorter than the reader's position.
			first := next[tree.Month]
			if first >= tree.Size {
				continue
			}
			end := min(tree.Size, first+budget)
			budget -= end - first
			sql, args := tailStatement(filter, tree.Month, first, end)
			if !filter.needsGo() {
				sql += " LIMIT " + args.add(limit+1)
			}
			err := QueryRows(ctx, tx, sql, args, filter.matching(func(row *Row) error {
				next[tree.Month] = row.LeafIndex
				if limit--; limit < 0 {
					return ErrStop
				}
				return visit(row)
			}))
			if more = errors.Is(err, ErrStop); more {
				return nil
			}
			next[tree.Month] = end
			if more = end < tree.Size; more || err != nil {
				return err
			}
		}
		return nil
	})
	return next, more, err
}

// tailStatement needs no index on leaf_index. It reads the month backwards in time and stops once
// it has found all the wanted leaves. Live events are the newest, so they are found at once.
func tailStatement(filter Filter, month time.Time, first, end int64) (string, arguments) {
	var args arguments
	arrived := "SELECT * FROM audit_events WHERE " +
		Filter{Store: filter.Store, From: month, To: month.AddDate(0, 1, 0)}.where(&args) +
		" AND leaf_index >= " + args.add(first) + " AND leaf_index < " + args.add(end) +
		newestFirst + " LIMIT " + args.add(end-first)
	sql := "SELECT " + RowColumns + " FROM (" + arrived + ") audit_events WHERE " + filter.where(&args) + " ORDER BY leaf_index"
	return sql, args
}
