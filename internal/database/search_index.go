package database

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"
	"golang.org/x/sync/errgroup"

	"github.com/auditpipe/auditpipe/event"
	"github.com/auditpipe/auditpipe/internal/ledger"
	"github.com/auditpipe/auditpipe/internal/search"
)

const (
	// maxShortRuns is how many runs that are not full a tree may have before they are merged.
	maxShortRuns = 16
	// A run's rows are read in batches that double between these sizes, which bounds the rows that are
	// read in vain when large events fill the run early.
	minRowsIndexed, maxRowsIndexed = 64, 512

	// treeLock is the key of the advisory lock on the runs of the tree ($1, $2). Rows are read only
	// after taking it, so that a run cannot be stored with a value that was removed meanwhile.
	treeLock = `hashtextextended($1::uuid::text || ($2::date - '1970-01-01')::text, ` + lockSpace + `)`
)

// Backlog is how many of a tree's events the search index lacks.
type Backlog struct {
	ledger.Tree
	Events int64
}

// SearchBacklog returns the trees that are not wholly indexed, the newest months first.
func SearchBacklog(ctx context.Context, q Querier) ([]Backlog, error) {
	rows, _ := q.Query(ctx, `SELECT store_id, month, size - coalesce(indexed, 0) FROM ledger_trees
		LEFT JOIN (SELECT store_id, month, sum(size) AS indexed FROM search_runs GROUP BY 1, 2) runs USING (store_id, month)
		WHERE size > coalesce(indexed, 0) AND month <> $1 ORDER BY month DESC, 3 DESC`, ledger.ErasureTree().Month)
	return pgx.CollectRows(rows, pgx.RowToStructByPos[Backlog])
}

// IndexNext indexes one run of the leaves that a tree's index lacks. It returns by how many events the
// index has grown, which is none if another process is indexing the tree.
func IndexNext(ctx context.Context, pool *pgxpool.Pool, tree ledger.Tree) (added int64, err error) {
	err = transact(ctx, pool, func(ctx context.Context, tx pgx.Tx) error {
		added = 0
		var locked bool
		// A run that a crash loses is simply built again, so the commit need not wait for the disk.
		err := tx.QueryRow(ctx, `SELECT pg_try_advisory_xact_lock(`+treeLock+`), set_config('synchronous_commit', 'off', true),
			set_config('enable_seqscan', 'off', true)`, tree.Store, tree.Month).Scan(&locked, nil, nil)
		if err != nil || !locked {
			return err
		}
		span, replaced, err := nextSpan(ctx, tx, tree)
		if err != nil || span.From == span.To {
			return err
		}
		indexed, err := storeRun(ctx, tx, span)
		added = indexed - replaced
		return err
	})
	if err != nil {
		return 0, fmt.Errorf("index the events of store %s in %s: %w", tree.Store, tree.Month.Format(ledger.MonthLayout), err)
	}
	return added, nil
}

// nextSpan returns the leaves to index next. A slow store gets many short runs, so that its newest
// events are indexed soon. Once they are many, or would fill a run, nextSpan deletes them, includes their
// leaves in the span, and returns how many those are.
func nextSpan(ctx context.Context, tx pgx.Tx, tree ledger.Tree) (span LeafSpan, replaced int64, err error) {
	var size int64
	var firsts, ends []int64
	var full []bool
	err = tx.QueryRow(ctx, `SELECT (SELECT coalesce(max(size), 0) FROM ledger_trees WHERE store_id = $1 AND month = $2),
			array_agg(first_index ORDER BY first_index), array_agg(first_index + size ORDER BY first_index), array_agg(is_full ORDER BY first_index)
		FROM search_runs WHERE store_id = $1 AND month = $2`, tree.Store, tree.Month).Scan(&size, &firsts, &ends, &full)
	spans := make([]LeafSpan, len(firsts))
	for i := range spans {
		spans[i] = LeafSpan{tree, firsts[i], ends[i]}
	}
	gaps := gapsIn(treeSize{tree, size}, spans)
	if err != nil || len(gaps) == 0 {
		return LeafSpan{}, 0, err
	}
	span = gaps[0]
	from, short := span.From, 0
	for i := slices.Index(ends, from); i >= 0 && !full[i] && span.From-firsts[i] < search.RunSize; i-- {
		from, short = firsts[i], short+1
	}
	if short >= maxShortRuns || short > 0 && span.To-from >= search.RunSize {
		_, err = tx.Exec(ctx, `DELETE FROM search_runs WHERE store_id = $1 AND month = $2 AND first_index >= $3 AND first_index < $4`,
			tree.Store, tree.Month, from, span.From)
		replaced, span.From = span.From-from, from
	}
	span.To = min(span.To, span.From+search.RunSize)
	return span, replaced, err
}

// storeRun indexes the start of a span, or all of it, and returns how many leaves that was.
func storeRun(ctx context.Context, tx pgx.Tx, span LeafSpan) (int64, error) {
	found, err := unindexedRuns(ctx, tx, []LeafSpan{span})
	if err != nil {
		return 0, err
	}
	if len(found) == 0 || found[0].From != span.From {
		return 0, fmt.Errorf("the ledger lacks leaf %d: run `auditpipe verify`", span.From)
	}
	r := found[0]
	builder := search.NewBuilder(r.size())
	events := runEvents{times: r.unindexedTimes, actions: make([]int, r.size())}
	actions, counts, codes := []string{}, []int32{}, map[string]int{}
	size := 0
	for size < r.size() && !builder.Full() {
		var places []place
		for end := min(r.size(), size+min(max(size, minRowsIndexed), maxRowsIndexed)); size < end; size++ {
			places = append(places, r.place(size, events.times[size]))
		}
		err := rowsAt(ctx, tx, Filter{Store: r.Store}, places, func(row *Row) error {
			n := int(row.LeafIndex - r.From)
			if builder.Full() {
				size = n
				return ErrStop
			}
			if codes[row.Action] == 0 {
				actions, counts = append(actions, row.Action), append(counts, 0)
				codes[row.Action] = len(actions)
			}
			events.actions[n] = codes[row.Action]
			counts[events.actions[n]-1]++
			builder.Add(n, &row.Event)
			return nil
		})
		if err != nil && !errors.Is(err, ErrStop) {
			return 0, err
		}
	}
	events.times = events.times[:size]
	postings := builder.Postings()
	_, err = tx.Exec(ctx, `INSERT INTO search_runs (store_id, month, first_index, size, is_full, first_at, last_at,
			actions, action_counts, offsets, postings, events) VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11, $12)`,
		r.Store, r.Month, r.From, size, size == search.RunSize || builder.Full(),
		time.UnixMicro(slices.Min(events.times)), time.UnixMicro(slices.Max(events.times)),
		actions, counts, postings.Offsets, postings.Data, events.encode())
	return int64(size), err
}

// RefreshSearchIndex removes from the index the earlier content of every row that has been changed. Two
// connections work from opposite ends, because each run takes both this process and the server some time.
func RefreshSearchIndex(ctx context.Context, pool *pgxpool.Pool) error {
	var workers errgroup.Group
	for _, order := range []string{"ASC", "DESC"} {
		workers.Go(func() (err error) {
			for more := true; more && err == nil; {
				err = transact(ctx, pool, func(ctx context.Context, tx pgx.Tx) (err error) {
					more, err = refreshNextRun(ctx, tx, order)
					return err
				})
			}
			return err
		})
	}
	return workers.Wait()
}

// refreshNextRun does one step of RefreshSearchIndex, in the first or last tree with a change. If it
// reports no progress, the index holds nothing of what was removed before the call.
func refreshNextRun(ctx context.Context, tx pgx.Tx, order string) (progress bool, err error) {
	var tree ledger.Tree
	var leaf int64
	err = tx.QueryRow(ctx, `SELECT store_id, month, leaf_index FROM search_changes ORDER BY 1 `+order+`, 2 `+order+`, 3 LIMIT 1`).Scan(&tree.Store, &tree.Month, &leaf)
	if errors.Is(err, pgx.ErrNoRows) {
		return false, nil
	} else if err == nil {
		err = refreshRun(ctx, tx, tree, leaf)
	}
	if err != nil {
		return false, fmt.Errorf("bring the search index up to date: %w", err)
	}
	return true, nil
}

// refreshRun applies the changes to the run that has a leaf. If no run has it, refreshRun only deletes
// the changes up to the next run.
func refreshRun(ctx context.Context, tx pgx.Tx, tree ledger.Tree, leaf int64) error {
	if _, err := tx.Exec(ctx, `SELECT pg_advisory_xact_lock(`+treeLock+`), set_config('enable_seqscan', 'off', true)`, tree.Store, tree.Month); err != nil {
		return err
	}
	r := run{LeafSpan: LeafSpan{Tree: tree}}
	var postings search.Postings
	var data []byte
	err := tx.QueryRow(ctx, `SELECT first_index, first_index + size, offsets, postings, events FROM search_runs
		WHERE store_id = $1 AND month = $2 AND first_index > $3::bigint - $4 AND first_index <= $3 AND first_index + size > $3`,
		tree.Store, tree.Month, leaf, search.RunSize).Scan(&r.From, &r.To, &postings.Offsets, &postings.Data, &data)
	if errors.Is(err, pgx.ErrNoRows) {
		_, err = tx.Exec(ctx, `DELETE FROM search_changes WHERE store_id = $1 AND month = $2 AND leaf_index >= $3 AND leaf_index <= coalesce(
			(SELECT min(first_index) - 1 FROM search_runs WHERE store_id = $1 AND month = $2 AND first_index > $3), leaf_index)`, tree.Store, tree.Month, leaf)
		return err
	} else if err != nil {
		return err
	}
	var leaves []int64
	err = tx.QueryRow(ctx, `WITH applied AS (DELETE FROM search_changes WHERE store_id = $1 AND month = $2 AND leaf_index >= $3 AND leaf_index < $4
		RETURNING leaf_index) SELECT array_agg(DISTINCT leaf_index) FROM applied`, tree.Store, tree.Month, r.From, r.To).Scan(&leaves)
	if err != nil || len(leaves) == 0 {
		return err
	}
	const thisRun = ` WHERE store_id = $1 AND month = $2 AND first_index = $3`
	switch postings, err = r.withRowsReplaced(ctx, tx, postings, data, leaves); {
	case errors.Is(err, search.ErrDamaged):
		_, err = tx.Exec(ctx, `DELETE FROM search_runs`+thisRun, tree.Store, tree.Month, r.From)
	case err == nil:
		_, err = tx.Exec(ctx, `UPDATE search_runs SET offsets = $4, postings = $5`+thisRun, tree.Store, tree.Month, r.From, postings.Offsets, postings.Data)
	}
	return err
}

// withRowsReplaced returns the run's postings with the present content of the rows at the leaves.
func (r *run) withRowsReplaced(ctx context.Context, tx pgx.Tx, postings search.Postings, data []byte, leaves []int64) (search.Postings, error) {
	var events runEvents
	if err := events.decode(data, r.size()); err != nil {
		return postings, err
	}
	changed := map[int]*event.Event{}
	var places []place
	for _, leaf := range leaves {
		row := int(leaf - r.From)
		changed[row], places = nil, append(places, r.place(row, events.times[row]))
	}
	err := rowsAt(ctx, tx, Filter{Store: r.Store}, places, func(row *Row) error {
		changed[int(row.LeafIndex-r.From)] = &row.Event
		return nil
	})
	if err != nil {
		return postings, err
	}
	return postings.Replace(changed)
}

// DropSearchIndex deletes the whole index, which the persist role then builds again. Searches give
// the same results meanwhile, more slowly.
func DropSearchIndex(ctx context.Context, pool *pgxpool.Pool) error {
	return transact(ctx, pool, func(ctx context.Context, tx pgx.Tx) error {
		_, err := tx.Exec(ctx, `TRUNCATE search_runs`)
		return err
	})
}
