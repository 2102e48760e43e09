package database

import (
	"context"
	"fmt"
	"time"

	"github.com/auditpipe/auditpipe/internal/ledger"
)

// State is what `auditpipe status` shows of the database.
type State struct {
	Now      time.Time // by the server's clock
	ReadOnly bool
	// Months is how many months in a row have a partition, from the current one on.
	Months            int
	Quarantined       int64 // records that have not been retried
	OpenErasures      int64
	OldestOpenErasure *time.Time
	UnsignedEvents    int64
	LastCheckpoint    string // a signed note, or empty
}

// ReadState reads no event, so it is quick on a database of any size.
func ReadState(ctx context.Context, db Querier) (s State, err error) {
	err = db.QueryRow(ctx, `SELECT now(), current_setting('transaction_read_only')::bool,
		(SELECT coalesce(min(ahead), 120) FROM generate_series(0, 119) ahead WHERE NOT EXISTS (
			SELECT FROM pg_inherits WHERE inhparent = 'audit_events'::regclass AND inhrelid = to_regclass(
				'audit_events_' || to_char(now() AT TIME ZONE 'UTC' + make_interval(months => ahead), 'YYYY_MM')))),
		(SELECT count(*) FROM quarantine WHERE retried_at IS NULL),
		erasures.open, erasures.oldest
		FROM (SELECT count(*) AS open, min(started_at) AS oldest FROM erasure_receipts WHERE completed_at IS NULL) erasures`,
	).Scan(&s.Now, &s.ReadOnly, &s.Months, &s.Quarantined, &s.OpenErasures, &s.OldestOpenErasure)
	if err == nil {
		erasureTree := ledger.ErasureTree() // its leaves are not events
		// A checkpoint's time is stored only inside its note, on the fourth line.
		err = db.QueryRow(ctx, `SELECT (SELECT coalesce(sum(greatest(t.size - coalesce(c.size, 0), 0)), 0)::bigint
				FROM ledger_trees t LEFT JOIN ledger_checkpoints c USING (store_id, month) WHERE (store_id, month) <> ($1, $2)),
			coalesce((SELECT signed_note FROM ledger_checkpoints ORDER BY split_part(signed_note, E'\n', 4) COLLATE "C" DESC LIMIT 1), '')`,
			[16]byte(erasureTree.Store), erasureTree.Month).Scan(&s.UnsignedEvents, &s.LastCheckpoint)
	}
	if err != nil {
		return s, fmt.Errorf("read the database's state: %w", err)
	}
	return s, nil
}

// TreeSizes is how many leaves a tree has, and how many its checkpoint covers.
type TreeSizes struct{ Stored, Signed int64 }

// UnsignedTrees returns the trees whose size is not their checkpoint's.
func UnsignedTrees(ctx context.Context, db Querier) (map[ledger.Tree]TreeSizes, error) {
	states, err := treeStates(ctx, db, treesAndCheckpoints+` WHERE coalesce(t.size, 0) <> coalesce(c.size, 0)`)
	if err != nil {
		return nil, fmt.Errorf("compare the trees with their checkpoints: %w", err)
	}
	trees := map[ledger.Tree]TreeSizes{}
	for _, state := range states {
		trees[state.Tree] = TreeSizes{Stored: state.Size, Signed: state.SignedSize}
	}
	return trees, nil
}
