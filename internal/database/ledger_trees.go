package database

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgtype"

	"github.com/auditpipe/auditpipe/internal/ledger"
)

// TreeState is a tree's size and checkpoint as the database holds them. Trust no field until the
// signature of Note has been checked.
type TreeState struct {
	ledger.Tree
	Size       int64
	SignedSize int64
	Note       string // empty if there is no checkpoint
	Frontier   []byte
}

const treeStateColumns = `SELECT store_id, month, coalesce(t.size, 0), coalesce(c.size, 0),
	coalesce(c.signed_note, ''), c.frontier FROM `

const treesAndCheckpoints = `ledger_trees t FULL JOIN ledger_checkpoints c USING (store_id, month)`

func treeStates(ctx context.Context, q Querier, from string, args ...any) ([]TreeState, error) {
	rows, _ := q.Query(ctx, treeStateColumns+from, args...)
	return pgx.CollectRows(rows, func(row pgx.CollectableRow) (s TreeState, err error) {
		err = row.Scan((*[16]byte)(&s.Store), &s.Month, &s.Size, &s.SignedSize, &s.Note, &s.Frontier)
		return s, err
	})
}

// TreeStates returns the state of each tree, in the order given. A tree that does not exist has
// size 0 and no checkpoint.
func TreeStates(ctx context.Context, q Querier, trees ...ledger.Tree) ([]TreeState, error) {
	var keys treeKeys
	for _, tree := range trees {
		keys.add(tree)
	}
	found := make(map[ledger.Tree]TreeState, len(trees))
	err := byShard(ctx, q, keys.stores, arguments{keys.stores, keys.months}, func(inShard string, args arguments) error {
		// LIMIT 1 keeps these as index look-ups, whatever the statistics say, and
		// gives one state for a tree even if its primary key has been dropped.
		states, err := treeStates(ctx, q, `unnest($1::uuid[], $2::date[]) k (store_id, month)
			LEFT JOIN LATERAL (SELECT size FROM ledger_trees
				WHERE store_id = k.store_id AND month = k.month AND `+inShard+` LIMIT 1) t ON true
			LEFT JOIN LATERAL (SELECT size, signed_note, frontier FROM ledger_checkpoints
				WHERE store_id = k.store_id AND month = k.month AND `+inShard+` LIMIT 1) c ON true
			WHERE `+inShard, args...)
		for _, state := range states {
			found[state.Tree] = state
		}
		return err
	})
	if err != nil {
		return nil, err
	}
	states := make([]TreeState, len(trees))
	for i, tree := range trees {
		states[i] = found[ledger.Tree{Store: tree.Store, Month: tree.Month.UTC()}]
	}
	return states, nil
}

// treesAndCheckpointsWhere applies a condition before the join, where it can choose an index or a shard.
func treesAndCheckpointsWhere(condition string) string {
	return `(SELECT * FROM ledger_trees WHERE ` + condition + `) t
		FULL JOIN (SELECT * FROM ledger_checkpoints WHERE ` + condition + `) c USING (store_id, month)`
}

// TreesOfStore returns a store's trees, oldest first.
func TreesOfStore(ctx context.Context, q Querier, store uuid.UUID) ([]TreeState, error) {
	return treeStates(ctx, q, treesAndCheckpointsWhere(`store_id = $1`)+` ORDER BY month`, store)
}

// TreesOfMonth returns a month's trees. A nil store means all stores.
func TreesOfMonth(ctx context.Context, q Querier, month time.Time, store *uuid.UUID) ([]TreeState, error) {
	return treeStates(ctx, q, treesAndCheckpointsWhere(`month = $1 AND ($2::uuid IS NULL OR store_id = $2)`), month, store)
}

// AllTrees maps every tree of the stores to whether it has a checkpoint. Nil means all stores.
func AllTrees(ctx context.Context, q Querier, stores []uuid.UUID) (map[ledger.Tree]bool, error) {
	trees := map[ledger.Tree]bool{}
	var tree ledger.Tree
	var signed bool
	const inStores = ` WHERE $1::uuid[] IS NULL OR store_id = ANY($1)`
	rows, _ := q.Query(ctx, `SELECT store_id, month, false FROM ledger_trees`+inStores+
		` UNION ALL SELECT store_id, month, true FROM ledger_checkpoints`+inStores, stores)
	_, err := pgx.ForEachRow(rows, []any{(*[16]byte)(&tree.Store), &tree.Month, &signed}, func() error {
		trees[tree] = trees[tree] || signed
		return nil
	})
	return trees, err
}

func queryTrees(ctx context.Context, q Querier, sql string, args ...any) ([]ledger.Tree, error) {
	rows, _ := q.Query(ctx, sql, args...)
	return pgx.CollectRows(rows, func(row pgx.CollectableRow) (tree ledger.Tree, err error) {
		err = row.Scan((*[16]byte)(&tree.Store), &tree.Month)
		return tree, err
	})
}

// treeKeys holds a list of trees as the two arrays that unnest takes.
type treeKeys struct {
	stores [][16]byte
	months []time.Time
}

func (k *treeKeys) add(tree ledger.Tree) {
	k.stores, k.months = append(k.stores, tree.Store), append(k.months, tree.Month)
}

// MonthLists returns each store's signed list of months. Without arguments it covers all stores.
func MonthLists(ctx context.Context, q Querier, stores ...uuid.UUID) (map[uuid.UUID]string, error) {
	lists := map[uuid.UUID]string{}
	var store uuid.UUID
	var note string
	rows, _ := q.Query(ctx, `SELECT store_id, signed_note FROM ledger_months WHERE $1::uuid[] IS NULL OR store_id = ANY($1)`, stores)
	_, err := pgx.ForEachRow(rows, []any{&store, &note}, func() error {
		lists[store] = note
		return nil
	})
	return lists, err
}

// LeafSpan is a tree's leaves from index From up to To.
type LeafSpan struct {
	ledger.Tree
	From, To int64
}

// Leaves visits the stored entries of each span in order. It skips malformed rows of ledger_leaves,
// so the caller must check the indexes for gaps and repeats. The entry is valid only during the
// call.
func Leaves(ctx context.Context, q Querier, spans []LeafSpan, visit func(span int, index int64, entry *ledger.Entry)) error {
	var keys treeKeys
	var from, to []int64
	for _, span := range spans {
		keys.add(span.Tree)
		from, to = append(from, span.From), append(to, span.To)
	}
	var span int
	var first int64
	var packed pgtype.DriverBytes
	visitRow := func() error {
		if len(packed)%ledger.EntrySize != 0 {
			return nil
		}
		index := first
		for entry := range slices.Chunk(packed, ledger.EntrySize) {
			if index >= from[span] && index < to[span] {
				visit(span, index, (*ledger.Entry)(entry))
			}
			index++
		}
		return nil
	}
	return byShard(ctx, q, keys.stores, arguments{keys.stores, keys.months, from, to, ledger.Version}, func(inShard string, args arguments) error {
		rows, _ := q.Query(ctx, `SELECT n - 1, first_index, leaves
			FROM unnest($1::uuid[], $2::date[], $3::bigint[], $4::bigint[]) WITH ORDINALITY s (store_id, month, low, high, n),
			LATERAL (SELECT first_index, leaves FROM ledger_leaves
				WHERE store_id = s.store_id AND month = s.month AND `+inShard+` AND version = $5 AND first_index < high
				AND first_index >= coalesce((SELECT max(first_index) FROM ledger_leaves
					WHERE store_id = s.store_id AND month = s.month AND `+inShard+` AND first_index <= low), low)
				ORDER BY first_index) l`, args...)
		_, err := pgx.ForEachRow(rows, []any{&span, &first, &packed}, visitRow)
		return err
	})
}

// ErrLedgerDamaged means that leaves or nodes that must exist do not.
var ErrLedgerDamaged = errors.New("the ledger is damaged: run `auditpipe verify`")

// Entries returns every entry of a span.
func Entries(ctx context.Context, q Querier, span LeafSpan) ([]ledger.Entry, error) {
	var entries []ledger.Entry
	inOrder := true
	err := Leaves(ctx, q, []LeafSpan{span}, func(_ int, index int64, entry *ledger.Entry) {
		if inOrder = inOrder && index == span.From+int64(len(entries)); inOrder {
			entries = append(entries, *entry)
		}
	})
	if err == nil && (!inOrder || int64(len(entries)) != span.To-span.From) {
		return nil, ErrLedgerDamaged
	}
	return entries, err
}

// SubtreeHash returns the root of the full subtree at a level and index. The subtree must lie
// within the tree's signed size.
func SubtreeHash(ctx context.Context, q Querier, tree ledger.Tree, level uint, index int64) (ledger.Hash, error) {
	if level < ledger.NodeLevel {
		entries, err := Entries(ctx, q, LeafSpan{Tree: tree, From: index << level, To: (index + 1) << level})
		builder := ledger.NewBuilder(tree.Store)
		for i := range entries {
			builder.Append(&entries[i])
		}
		return builder.Root(), err
	}
	var hash []byte
	err := q.QueryRow(ctx, `SELECT hash FROM ledger_nodes WHERE (store_id, month, level, index) = ($1, $2, $3, $4)`,
		tree.Store, tree.Month, level, index).Scan(&hash)
	switch {
	case err != nil && !errors.Is(err, pgx.ErrNoRows):
		return ledger.Hash{}, err
	case len(hash) != len(ledger.Hash{}):
		return ledger.Hash{}, ErrLedgerDamaged
	}
	return ledger.Hash(hash), nil
}
