package database

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"

	"github.com/auditpipe/auditpipe/internal/ledger"
)

// Reader is a pool, or one of its connections.
type Reader interface {
	Querier
	BeginTx(ctx context.Context, options pgx.TxOptions) (pgx.Tx, error)
}

// Position is an event's place in the log. A store's events with equal times are in the same month's
// tree and so have different leaf indexes, which makes a Position unique.
type Position struct {
	OccurredAt time.Time
	Store      uuid.UUID // ignored unless the filter has Stores
	LeafIndex  int64
}

// Page selects a run of the events that match a filter, newest first. Set After or Offset, not
// both.
type Page struct {
	After  *Position // start with the event that follows this one
	Offset int64
	Limit  int
}

// beginRead gives all of a read's statements one snapshot. It turns off JIT compilation and
// parallel workers, which would cost more than reading a page and would take cores from ingest.
const beginRead = `BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY;
	SET LOCAL jit = off;
	SET LOCAL max_parallel_workers_per_gather = 0;
	SET LOCAL enable_sort = %t;
	SET LOCAL statement_timeout = %d;
	SET LOCAL idle_in_transaction_session_timeout = %d`

// readSnapshot runs read in one read-only transaction. The server is told the
// context's deadline, so that it stops working even if no cancellation reaches it.
//
// If inIndexOrder is set, the planner is forbidden to sort. For a new month or a new store it
// expects only a row or two, and would sort every row to find the first.
func readSnapshot(ctx context.Context, db Reader, inIndexOrder bool, read func(pgx.Tx) error) error {
	var limit int64 // none
	if deadline, ok := ctx.Deadline(); ok {
		limit = max(time.Until(deadline)+time.Second, time.Second).Milliseconds()
	}
	return inSnapshot(ctx, db, fmt.Sprintf(beginRead, !inIndexOrder, limit, limit), read)
}

// ErrStop ends a visit of rows early. A visitor returns it, and the caller then gets no error.
var ErrStop = errors.New("no more rows are wanted")

func ignoreStop(err error) error {
	if errors.Is(err, ErrStop) {
		return nil
	}
	return err
}

// Matches visits every event that matches, newest first. The visitor may keep each row.
func Matches(ctx context.Context, db Reader, filter Filter, visit func(*Row) error) error {
	return Events(ctx, db, filter, Page{Limit: math.MaxInt}, visit)
}

// Events visits a page of events, newest first. The visitor may keep each row.
func Events(ctx context.Context, db Reader, filter Filter, page Page, visit func(*Row) error) error {
	searches := filter.needsSearchIndex()
	return readSnapshot(ctx, db, filter.inIndexOrder(), func(tx pgx.Tx) (err error) {
		if page.Offset > 0 && !searches {
			if page.After, err = positionAt(ctx, tx, filter, page.Offset-1); page.After == nil {
				return err
			}
			page.Offset = 0
		}
		if page.After != nil {
			// PostgreSQL prunes partitions by a simple bound on the time, but not by the row
			// comparison that newestFirstStatement adds.
			filter = filter.within(filter.From, page.After.OccurredAt.Add(time.Microsecond))
		}
		trees, err := treesIn(ctx, tx, filter)
		if err != nil {
			return err
		}
		searcher := newSearcher(tx, filter, page)
		take := filter.matching(func(row *Row) error {
			if page.Offset--; page.Offset >= 0 {
				return nil
			}
			err := visit(row)
			if page.Limit--; page.Limit == 0 {
				return cmp.Or(err, ErrStop)
			}
			return err
		})
		for _, period := range wideningPeriods(filter, trees) {
			if !searches {
				sql, args := newestFirstStatement(period.Filter, page.After)
				sql += " LIMIT " + args.add(page.Limit)
				err = QueryRows(ctx, tx, sql, args, take)
			} else if runs, useIndex, failed := runsOf(ctx, tx, period.Filter, period.trees); failed != nil {
				err = failed
			} else if useIndex {
				err = searcher.visitCandidates(ctx, runs, take)
			} else {
				err = scanNewestFirst(ctx, tx, period.Filter, page.After, take)
			}
			if err != nil {
				break
			}
		}
		return ignoreStop(err)
	})
}

// period is a filter narrowed to some months, with the trees of those months.
type period struct {
	Filter
	trees []treeSize
}

// wideningPeriods cuts the filter into periods of 1, 3, 9... of the trees' months, newest first.
// Planning takes time for every partition in range, even one that is never read, and most pages are
// full within a month or two.
func wideningPeriods(filter Filter, trees []treeSize) (periods []period) {
	for width := 1; len(trees) > 0; width *= 3 {
		end := 1
		for months := 1; end < len(trees); end++ {
			if !trees[end].Month.Equal(trees[end-1].Month) {
				if months++; months > width {
					break
				}
			}
		}
		periods = append(periods, period{filter.within(trees[end-1].Month, trees[0].End()), trees[:end]})
		trees = trees[end:]
	}
	return periods
}

const newestFirst = " ORDER BY occurred_at DESC, store_id DESC, leaf_index DESC"

// newestFirstStatement selects the rows after a position that pass the filter's SQL conditions.
func newestFirstStatement(filter Filter, after *Position) (string, arguments) {
	var args arguments
	sql := "SELECT " + RowColumns + " FROM audit_events WHERE " + filter.where(&args)
	switch {
	case after == nil || !filter.To.After(after.OccurredAt):
	case filter.Stores == nil:
		sql += " AND (occurred_at, leaf_index) < (" + args.add(after.OccurredAt) + ", " + args.add(after.LeafIndex) + ")"
	default:
		sql += " AND (occurred_at, store_id, leaf_index) < (" + args.add(after.OccurredAt) + ", " + args.add(after.Store) + ", " + args.add(after.LeafIndex) + ")"
	}
	return sql + newestFirst, args
}

// scanNewestFirst visits the rows of newestFirstStatement through a cursor, so that the server stops
// reading soon after the visitor has had enough.
func scanNewestFirst(ctx context.Context, tx pgx.Tx, filter Filter, after *Position, visit func(*Row) error) error {
	sql, args := newestFirstStatement(filter, after)
	_, err := tx.Exec(ctx, "DECLARE scan NO SCROLL CURSOR FOR "+sql, args...)
	for more := true; more && err == nil; {
		more = false
		err = QueryRows(ctx, tx, "FETCH 500 FROM scan", nil, func(row *Row) error {
			more = true
			return visit(row)
		})
	}
	if err == nil {
		_, err = tx.Exec(ctx, "CLOSE scan")
	}
	return err
}

// positionAt returns the position of the match at an offset, or nil if there are fewer.
func positionAt(ctx context.Context, tx pgx.Tx, filter Filter, offset int64) (*Position, error) {
	var args arguments
	sql := "SELECT occurred_at, store_id, leaf_index FROM audit_events WHERE " + filter.where(&args) +
		newestFirst + " LIMIT 1 OFFSET " + args.add(offset)
	var position Position
	switch err := tx.QueryRow(ctx, sql, args...).Scan(&position.OccurredAt, &position.Store, &position.LeafIndex); {
	case errors.Is(err, pgx.ErrNoRows):
		return nil, nil
	case err != nil:
		return nil, err
	}
	return &position, nil
}

// treeSize is how many events a store has in a month.
type treeSize struct {
	ledger.Tree
	Size int64
}

// treesIn returns the trees of the filter's stores that its time range touches, newest first.
func treesIn(ctx context.Context, tx pgx.Tx, filter Filter) ([]treeSize, error) {
	args := arguments{ledger.ErasureTree().Month}
	sql := "SELECT store_id, month, size FROM ledger_trees WHERE month <> $1 AND " + filter.whereStore(&args)
	if !filter.From.IsZero() {
		sql += " AND month >= " + args.add(ledger.Month(filter.From))
	}
	if !filter.To.IsZero() {
		if !filter.From.Before(filter.To) {
			return nil, nil
		}
		sql += " AND month <= " + args.add(ledger.Month(filter.To.Add(-time.Nanosecond)))
	}
	rows, _ := tx.Query(ctx, sql, args...)
	trees, err := pgx.CollectRows(rows, pgx.RowToStructByPos[treeSize])
	slices.SortFunc(trees, func(a, b treeSize) int { return b.Month.Compare(a.Month) })
	return trees, err
}
