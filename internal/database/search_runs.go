package database

import (
	"cmp"
	"context"
	"encoding/binary"
	"slices"
	"time"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"

	"github.com/auditpipe/auditpipe/internal/ledger"
	"github.com/auditpipe/auditpipe/internal/search"
)

// runEvents is the time and action of each event of a run. A leaf whose row is missing, which only
// tampering can cause, has no action.
type runEvents struct {
	times   []int64 // in Unix microseconds
	actions []int   // places in the run's list of actions, counted from 1
}

func (e *runEvents) encode() (data []byte) {
	var previous int64
	for i, at := range e.times {
		data, previous = binary.AppendUvarint(binary.AppendVarint(data, at-previous), uint64(e.actions[i])), at
	}
	return data
}

// decode reads the column events of a run of size events.
func (e *runEvents) decode(data []byte, size int) error {
	e.times, e.actions = e.times[:0], e.actions[:0]
	var at int64
	for len(data) > 0 {
		step, stepLength := binary.Varint(data)
		if stepLength <= 0 {
			return search.ErrDamaged
		}
		action, actionLength := binary.Uvarint(data[stepLength:])
		if actionLength <= 0 || action > search.RunSize {
			return search.ErrDamaged
		}
		at, data = at+step, data[stepLength+actionLength:]
		e.times, e.actions = append(e.times, at), append(e.actions, int(action))
	}
	if len(e.times) != size || size > search.RunSize {
		return search.ErrDamaged
	}
	return nil
}

// place locates a row through the index audit_events_by_time.
type place struct {
	at    int64 // in Unix microseconds
	store uuid.UUID
	leaf  int64
}

// rowsAt visits, in the order of the places, the rows there that pass the filter's SQL conditions.
func rowsAt(ctx context.Context, q Querier, filter Filter, places []place, visit func(*Row) error) error {
	if len(places) == 0 {
		return nil
	}
	stores, times, leaves := make([][16]byte, len(places)), make([]time.Time, len(places)), make([]int64, len(places))
	first, last := places[0].at, places[0].at
	for i, p := range places {
		stores[i], times[i], leaves[i] = p.store, time.UnixMicro(p.at), p.leaf
		first, last = min(first, p.at), max(last, p.at)
	}
	// The bounds on the time spare the planner the other partitions. OFFSET 0 keeps the filter out of
	// the look-up, where it could make the planner choose another index.
	args := arguments{stores, times, leaves, ledger.Month(time.UnixMicro(first)), ledger.Month(time.UnixMicro(last)).AddDate(0, 1, 0)}
	fence := ` OFFSET 0`
	if distributed, err := onCitus(ctx, q); err != nil {
		return err
	} else if distributed {
		// Citus refuses OFFSET here if the places span shards. ORDER BY also keeps the look-up a look-up.
		fence = ` AND ` + shard(slices.Compact(slices.Clone(stores))).where(&args) + ` ORDER BY leaf_index`
	}
	sql := `SELECT ` + RowColumns + ` FROM unnest($1::uuid[], $2::timestamptz[], $3::bigint[]) WITH ORDINALITY k (store, at, leaf, n),
		LATERAL (SELECT * FROM audit_events WHERE store_id = k.store AND occurred_at = k.at AND leaf_index = k.leaf
			AND occurred_at >= $4 AND occurred_at < $5` + fence + `) audit_events
		WHERE ` + filter.where(&args) + ` ORDER BY n`
	return QueryRows(ctx, q, sql, args, visit)
}

// run is a run of leaves that a search goes through. It is either a row of search_runs, or leaves
// that the index does not cover, all of which may match.
type run struct {
	LeafSpan
	firstAt, lastAt int64
	bounds          *search.Bounds // nil until looked up
	unindexedTimes  []int64
}

func (r *run) size() int { return int(r.To - r.From) }

func (r *run) mayMatch() bool { return r.bounds == nil || r.bounds.Maybe != (search.Rows{}) }

func (r *run) place(row int, at int64) place { return place{at, r.Store, r.From + int64(row)} }

const (
	// A period is scanned in order of time, and not searched by runs, if the index lacks more than
	// mostlyUnindexed of its events and covers fewer than it lacks, or if it lacks maxUnindexed.
	mostlyUnindexed = 100_000
	maxUnindexed    = 2_000_000
)

// runsOf returns runs that cover every leaf of the trees that the filter's time range may hold. The
// trees must be ordered newest first. If useIndex is false, too few of them are indexed.
func runsOf(ctx context.Context, tx pgx.Tx, filter Filter, trees []treeSize) (runs []*run, useIndex bool, err error) {
	args := arguments{trees[len(trees)-1].Month, trees[0].Month}
	inStores := filter.whereStore(&args)
	rows, _ := tx.Query(ctx, `SELECT store_id, month, first_index, first_index + size, first_at, last_at FROM search_runs r
		WHERE month BETWEEN $1 AND $2 AND `+inStores+` AND NOT EXISTS (SELECT FROM search_changes c
			WHERE c.store_id = r.store_id AND c.month = r.month AND c.leaf_index >= r.first_index AND c.leaf_index < r.first_index + r.size)`, args...)
	indexed := map[ledger.Tree][]LeafSpan{}
	var span LeafSpan
	var firstAt, lastAt time.Time
	var covered, lacking int64
	_, err = pgx.ForEachRow(rows, []any{&span.Store, &span.Month, &span.From, &span.To, &firstAt, &lastAt}, func() error {
		indexed[span.Tree], covered = append(indexed[span.Tree], span), covered+span.To-span.From
		if filter.overlaps(firstAt.UnixMicro(), lastAt.UnixMicro()) {
			runs = append(runs, &run{LeafSpan: span, firstAt: firstAt.UnixMicro(), lastAt: lastAt.UnixMicro()})
		}
		return nil
	})
	var gaps []LeafSpan
	for _, tree := range trees {
		for _, gap := range gapsIn(tree, indexed[tree.Tree]) {
			gaps, lacking = append(gaps, gap), lacking+gap.To-gap.From
		}
	}
	if err != nil || lacking > maxUnindexed || lacking > max(mostlyUnindexed, covered) {
		return nil, false, err
	}
	unindexed, err := unindexedRuns(ctx, tx, gaps)
	for _, r := range unindexed {
		lacking -= r.To - r.From
	}
	// If the ledger has lost leaves, only a scan finds their rows.
	return append(runs, unindexed...), lacking == 0, err
}

// gapsIn returns the leaves of a tree that are in none of the spans.
func gapsIn(tree treeSize, spans []LeafSpan) (gaps []LeafSpan) {
	slices.SortFunc(spans, func(a, b LeafSpan) int { return cmp.Compare(a.From, b.From) })
	var next int64
	for _, span := range append(spans, LeafSpan{From: tree.Size}) {
		if span.From > next {
			gaps = append(gaps, LeafSpan{tree.Tree, next, span.From})
		}
		next = span.To
	}
	return gaps
}

// unindexedRuns reads the times of leaves from the ledger, because no index of audit_events finds a
// row by its leaf.
func unindexedRuns(ctx context.Context, q Querier, spans []LeafSpan) (runs []*run, err error) {
	if len(spans) == 0 {
		return nil, nil
	}
	var last *run
	err = Leaves(ctx, q, spans, func(span int, index int64, entry *ledger.Entry) {
		at := entry.OccurredAt().UnixMicro()
		if last == nil || last.Tree != spans[span].Tree || last.To != index || last.size() == search.RunSize {
			last = &run{LeafSpan: LeafSpan{spans[span].Tree, index, index}, firstAt: at, lastAt: at}
			runs = append(runs, last)
		}
		last.To, last.unindexedTimes = index+1, append(last.unindexedTimes, at)
		last.firstAt, last.lastAt = min(last.firstAt, at), max(last.lastAt, at)
	})
	for _, r := range runs {
		r.bounds = &search.Bounds{Maybe: search.FirstRows(r.size())}
	}
	return runs, err
}

// queryRuns selects columns of the runs' rows in search_runs, and calls each after scanning a row into
// targets. Further arguments start at $4.
func queryRuns(ctx context.Context, tx pgx.Tx, runs []*run, columns string, more, targets []any, each func(*run) error) error {
	if len(runs) == 0 {
		return nil
	}
	var keys treeKeys
	var firsts []int64
	for _, r := range runs {
		keys.add(r.Tree)
		firsts = append(firsts, r.From)
	}
	return byShard(ctx, tx, keys.stores, append(arguments{keys.stores, keys.months, firsts}, more...), func(inShard string, args arguments) error {
		rows, _ := tx.Query(ctx, `SELECT n - 1, `+columns+` FROM unnest($1::uuid[], $2::date[], $3::bigint[]) WITH ORDINALITY k (store, month, first, n),
			LATERAL (SELECT * FROM search_runs WHERE store_id = k.store AND month = k.month AND first_index = k.first AND `+inShard+` OFFSET 0) r`, args...)
		var n int
		_, err := pgx.ForEachRow(rows, append([]any{&n}, targets...), func() error { return each(runs[n]) })
		return err
	})
}

// lookUp sets the bounds of those runs that have none. It reads only the plan's buckets.
func lookUp(ctx context.Context, tx pgx.Tx, plan *search.Plan, runs []*run) error {
	var wanted []*run
	for _, r := range runs {
		if r.bounds == nil {
			wanted = append(wanted, r)
		}
	}
	if plan.First != nil {
		if err := lookUp(ctx, tx, plan.First, wanted); err != nil {
			return err
		}
		wanted = slices.DeleteFunc(wanted, func(r *run) bool { return !r.mayMatch() })
	}
	var buckets [][]byte
	keep := func(r *run) error {
		bounds, err := plan.Bounds(r.size(), buckets)
		r.bounds = &bounds
		return err
	}
	if len(plan.Buckets) > 0 {
		return queryRuns(ctx, tx, wanted, `array(SELECT substring(postings FROM offsets[i] + 1 FOR offsets[i + 1] - offsets[i])
			FROM unnest($4::integer[]) wanted, LATERAL (SELECT wanted * (cardinality(offsets) - 1) / $5 + 1 AS i) bucket)`,
			[]any{plan.Buckets, search.MaxBuckets}, []any{&buckets}, keep)
	}
	for _, r := range wanted {
		if err := keep(r); err != nil {
			return err
		}
	}
	return nil
}
