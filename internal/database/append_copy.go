package database

import (
	"cmp"
	"context"
	"crypto/rand"
	"encoding/binary"
	"slices"
	"sync"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/auditpipe/auditpipe/event"
	"github.com/auditpipe/auditpipe/internal/ledger"
)

var eventsTarget = `audit_events (` + RowColumns + `)`

const (
	leavesTarget = `ledger_leaves (store_id, month, first_index, version, leaves)`
	// leavesPerRow keeps a row of ledger_leaves within one page.
	leavesPerRow = 128
	// usualRowSize is the typical size in bytes of a row in COPY's format, without its snapshots.
	usualRowSize = 384
)

// treeRun is the events [from, to) of a sorted batch, which all belong to one tree.
type treeRun struct {
	ledger.Tree
	from, to   int
	firstIndex int64
	previous   *turn // the running transaction of this process that writes to the tree just before
}

// encodedBatch is a batch in COPY's binary format.
type encodedBatch struct {
	rows    copyData
	starts  []int  // the offset of each row in rows
	entries []byte // ledger.EntrySize for each row
	salts   []byte
	row     Row // the row being encoded, which is here so that it is not allocated for each event
	leaves  copyData
}

var encodedPool = sync.Pool{New: func() any { return new(encodedBatch) }}

// copyEvents stores events as rows and as the next leaves of their trees.
func copyEvents(ctx context.Context, tx pgx.Tx, events []*event.Event, format ledger.Format, turn *turn) error {
	// Sorting has three benefits: the batch touches each index page once, a store's events lie
	// together on disk, and all writers lock trees in the same order.
	sortEvents(events)
	trees := treesOf(events)
	turn.join(trees)
	data, _ := encodedPool.Get().(*encodedBatch)
	defer encodedPool.Put(data)
	// place may block other writers of these trees until commit, so the encoding comes first.
	data.encodeRows(events, format)
	if err := turn.place(ctx, tx); err != nil {
		return err
	}
	if len(events) == 0 {
		return turn.confirm(ctx, tx)
	}
	data.placeLeaves(trees)
	if err := data.rows.send(ctx, tx, eventsTarget); err != nil {
		return err
	}
	if err := turn.confirm(ctx, tx); err != nil {
		return err
	}
	return data.leaves.send(ctx, tx, leavesTarget)
}

// sortEvents orders events by store, then time, then arrival. It sorts a copy of the keys, which is
// faster than following a pointer to each event.
func sortEvents(events []*event.Event) {
	type key struct {
		high, low uint64
		at        int64
		arrival   int
	}
	keys := make([]key, len(events))
	for i, e := range events {
		keys[i] = key{binary.BigEndian.Uint64(e.StoreID[:]), binary.BigEndian.Uint64(e.StoreID[8:]), e.OccurredAt.UnixMicro(), i}
	}
	slices.SortFunc(keys, func(a, b key) int {
		if a.high != b.high {
			return cmp.Compare(a.high, b.high)
		}
		return cmp.Or(cmp.Compare(a.low, b.low), cmp.Compare(a.at, b.at), a.arrival-b.arrival)
	})
	arrived := slices.Clone(events)
	for i, k := range keys {
		events[i] = arrived[k.arrival]
	}
}

func (d *encodedBatch) encodeRows(events []*event.Event, format ledger.Format) {
	// The garbage collector empties encodedPool now and then. Reserving the whole size at once
	// saves copying the buffer several times as it grows.
	size := 0
	for _, e := range events {
		size += usualRowSize + len(e.BeforeState) + len(e.AfterState) + len(e.Metadata)
	}
	d.rows = append(slices.Grow(d.rows[:0], size), copyHeader...)
	d.starts, d.entries = d.starts[:0], slices.Grow(d.entries[:0], len(events)*ledger.EntrySize)
	d.salts = slices.Grow(d.salts[:0], len(events)*ledger.SaltSize)[:len(events)*ledger.SaltSize]
	_, _ = rand.Read(d.salts) // never fails
	for i, e := range events {
		d.row = ledger.NewRow(e, format, d.salts[i*ledger.SaltSize:][:ledger.SaltSize])
		entry := d.row.Entry()
		d.starts = append(d.starts, len(d.rows))
		d.rows, d.entries = d.rows.event(&d.row), append(d.entries, entry[:]...)
	}
	d.row = Row{}
}

// placeLeaves writes each event's leaf index into its row, and encodes the rows of ledger_leaves.
func (d *encodedBatch) placeLeaves(trees []treeRun) {
	d.leaves = append(d.leaves[:0], copyHeader...)
	for _, tree := range trees {
		for i := tree.from; i < tree.to; i++ {
			index := tree.firstIndex + int64(i-tree.from)
			binary.BigEndian.PutUint64(d.rows[d.starts[i]+leafIndexAt:], uint64(index))
			if (i-tree.from)%leavesPerRow == 0 {
				entries := d.entries[i*ledger.EntrySize : min(i+leavesPerRow, tree.to)*ledger.EntrySize]
				d.leaves = d.leaves.row(5).bytes(tree.Store[:]).date(tree.Month).bigint(index).smallint(ledger.Version).bytes(entries)
			}
		}
	}
}

func treesOf(sorted []*event.Event) []treeRun {
	var trees []treeRun
	for i, e := range sorted {
		key := ledger.Tree{Store: e.StoreID, Month: ledger.Month(e.OccurredAt)}
		if len(trees) == 0 || trees[len(trees)-1].Tree != key {
			trees = append(trees, treeRun{Tree: key, from: i})
		}
		trees[len(trees)-1].to = i + 1
	}
	return trees
}

// growTrees reserves the next leaf indexes of each tree, and locks the trees until commit.
func growTrees(ctx context.Context, tx pgx.Tx, trees []treeRun) error {
	if len(trees) == 0 {
		return nil
	}
	var keys treeKeys
	added := make([]int64, len(trees))
	for i, tree := range trees {
		keys.add(tree.Tree)
		added[i] = int64(tree.to - tree.from)
	}
	var sizes []int64
	err := tx.QueryRow(ctx, `WITH grown AS (
			INSERT INTO ledger_trees AS tree (store_id, month, size)
			SELECT * FROM unnest($1::uuid[], $2::date[], $3::bigint[])
			ON CONFLICT (store_id, month) DO UPDATE SET size = tree.size + excluded.size
			RETURNING store_id, month, size)
		SELECT array_agg(size ORDER BY store_id, month) FROM grown`, keys.stores, keys.months, added).Scan(&sizes)
	for i, size := range sizes {
		trees[i].firstIndex = size - added[i]
	}
	return err
}

// treeSizes returns the committed sizes of the trees that exist.
func treeSizes(ctx context.Context, tx pgx.Tx, trees []treeRun) (map[ledger.Tree]int64, error) {
	sizes := make(map[ledger.Tree]int64, len(trees))
	if len(trees) == 0 {
		return sizes, nil
	}
	var keys treeKeys
	for _, tree := range trees {
		keys.add(tree.Tree)
	}
	var tree treeSize
	rows, _ := tx.Query(ctx, `SELECT store_id, month, size FROM ledger_trees WHERE store_id = ANY($1) AND month = ANY($2)`,
		keys.stores, slices.CompactFunc(keys.months, time.Time.Equal))
	_, err := pgx.ForEachRow(rows, []any{&tree.Store, &tree.Month, &tree.Size}, func() error {
		sizes[tree.Tree] = tree.Size
		return nil
	})
	return sizes, err
}
