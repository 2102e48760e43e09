package database

import (
	"context"
	"fmt"
	"strconv"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/auditpipe/auditpipe/internal/ledger"
)

const signerLock = lockSpace + ", 20"

// TxSnapshot records which transactions had ended at some moment.
type TxSnapshot struct {
	next    int64    // the id of the first transaction that had not begun
	running []string // the ids of earlier transactions that were still running
}

// GrownTrees returns the trees that have gained leaves since a snapshot, and the snapshot for the
// next call. If since is nil, it reads every tree and returns those whose size differs from their
// checkpoint's. On Citus it always does so, because a transaction that has ended on the coordinator
// may become visible on a worker only later.
func GrownTrees(ctx context.Context, q Querier, since *TxSnapshot) ([]ledger.Tree, *TxSnapshot, error) {
	distributed, err := onCitus(ctx, q)
	if err != nil {
		return nil, nil, err
	}
	now := &TxSnapshot{}
	err = q.QueryRow(ctx, `SELECT pg_snapshot_xmax(s)::text::bigint, array(SELECT pg_snapshot_xip(s)::text)
		FROM pg_current_snapshot() s`).Scan(&now.next, &now.running)
	if err != nil {
		return nil, nil, err
	}
	var trees []ledger.Tree
	if since == nil || distributed || now.next < since.next { // transaction ids go back after a restore
		trees, err = queryTrees(ctx, q, `SELECT store_id, month FROM `+treesAndCheckpoints+
			` WHERE t.size IS DISTINCT FROM c.size`)
	} else {
		trees, err = queryTrees(ctx, q, `SELECT store_id, month FROM ledger_leaves
				WHERE written_by >= $1::text::xid8 AND written_by < $2::text::xid8
			UNION SELECT store_id, month FROM ledger_leaves WHERE written_by = ANY($3::text[]::xid8[])`,
			strconv.FormatInt(since.next, 10), strconv.FormatInt(now.next, 10), since.running)
	}
	if err != nil {
		return nil, nil, err
	}
	return trees, now, nil
}

// Signed is what one round of signing stores.
type Signed struct {
	Checkpoints []TreeState // without Size
	Nodes       map[ledger.Tree][]ledger.Node
	MonthLists  map[uuid.UUID]string
	// Restarted lists the trees that begin a new history. Their nodes beyond SignedSize are
	// deleted.
	Restarted []TreeState
}

// Sign calls sign and stores the result, in a transaction that excludes all other signers. It takes
// no lock that ingest waits for.
func Sign(ctx context.Context, pool *pgxpool.Pool, sign func(context.Context, Querier) (*Signed, error)) error {
	return transact(ctx, pool, func(ctx context.Context, tx pgx.Tx) error {
		// The commit is synchronous because a checkpoint that reaches a mirror must survive a
		// crash. The lock time-out is long because several signers may be queueing.
		_, err := tx.Exec(ctx, `SELECT set_config('lock_timeout', '45s', true);
			SELECT set_config('synchronous_commit', 'on', true) WHERE current_setting('synchronous_commit') = 'off';
			SELECT pg_advisory_xact_lock(`+signerLock+`)`)
		if err != nil {
			return err
		}
		if err := awaitWorkers(ctx, tx); err != nil { // to show what the previous signer stored
			return err
		}
		signed, err := sign(ctx, tx)
		if err != nil {
			return err
		}
		for _, tree := range signed.Restarted {
			if err := deleteStrayNodes(ctx, tx, tree); err != nil {
				return err
			}
		}
		batch := &pgx.Batch{}
		signed.queueCheckpoints(batch)
		signed.queueNodes(batch)
		signed.queueMonthLists(batch)
		return tx.SendBatch(ctx, batch).Close()
	})
}

// deleteStrayNodes deletes the nodes that lie outside a tree. It checks for such nodes first: an
// ordinary restore leaves none, so the writer's role, which may not delete, can still accept a
// restored tree.
func deleteStrayNodes(ctx context.Context, tx pgx.Tx, tree TreeState) error {
	const strays = ` FROM ledger_nodes WHERE store_id = $1 AND month = $2
		AND NOT (level BETWEEN $4::int AND 62 AND index BETWEEN 0 AND ($3::bigint >> level) - 1)`
	args := []any{tree.Store, tree.Month, tree.SignedSize, ledger.NodeLevel}
	var found bool
	if err := tx.QueryRow(ctx, `SELECT EXISTS (SELECT`+strays+`)`, args...).Scan(&found); err != nil || !found {
		return err
	}
	if _, err := tx.Exec(ctx, `DELETE`+strays, args...); err != nil {
		return fmt.Errorf("%s has nodes that no signer wrote, and only the schema's owner can delete them: %w", tree.Tree, err)
	}
	return nil
}

func (s *Signed) queueCheckpoints(batch *pgx.Batch) {
	var keys treeKeys
	var sizes []int64
	var notes []string
	var frontiers [][]byte
	for _, c := range s.Checkpoints {
		keys.add(c.Tree)
		sizes, notes, frontiers = append(sizes, c.SignedSize), append(notes, c.Note), append(frontiers, c.Frontier)
	}
	if len(sizes) > 0 {
		batch.Queue(`INSERT INTO ledger_checkpoints (store_id, month, size, signed_note, frontier)
			SELECT * FROM unnest($1::uuid[], $2::date[], $3::bigint[], $4::text[], $5::bytea[])
			ON CONFLICT (store_id, month) DO UPDATE
			SET size = excluded.size, signed_note = excluded.signed_note, frontier = excluded.frontier`,
			keys.stores, keys.months, sizes, notes, frontiers)
	}
}

func (s *Signed) queueNodes(batch *pgx.Batch) {
	var keys treeKeys
	var levels, indexes []int64
	var hashes [][]byte
	for tree, nodes := range s.Nodes {
		for _, node := range nodes {
			keys.add(tree)
			levels, indexes, hashes = append(levels, int64(node.Level)), append(indexes, node.Index), append(hashes, node.Hash[:])
		}
	}
	if len(hashes) > 0 {
		batch.Queue(`INSERT INTO ledger_nodes (store_id, month, level, index, hash)
			SELECT * FROM unnest($1::uuid[], $2::date[], $3::bigint[], $4::bigint[], $5::bytea[])
			ON CONFLICT (store_id, month, level, index) DO UPDATE SET hash = excluded.hash`,
			keys.stores, keys.months, levels, indexes, hashes)
	}
}

func (s *Signed) queueMonthLists(batch *pgx.Batch) {
	var stores [][16]byte
	var notes []string
	for store, note := range s.MonthLists {
		stores, notes = append(stores, store), append(notes, note)
	}
	if len(notes) > 0 {
		batch.Queue(`INSERT INTO ledger_months (store_id, signed_note) SELECT * FROM unnest($1::uuid[], $2::text[])
			ON CONFLICT (store_id) DO UPDATE SET signed_note = excluded.signed_note`, stores, notes)
	}
}
