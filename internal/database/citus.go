package database

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/auditpipe/auditpipe/internal/platform/backoff"
)

// This file holds what differs once Distribute has spread the stores over Citus workers. All of a
// store's rows are then on one worker. Receipts, digests, offsets, the quarantine and the advisory
// locks stay on the coordinator.

const citusIsInstalled = `to_regclass('pg_catalog.pg_dist_partition') IS NOT NULL`

// IsDistributed reports whether Distribute has run on the database.
func IsDistributed(ctx context.Context, q Querier) (distributed bool, err error) {
	err = q.QueryRow(ctx, `SELECT `+citusIsInstalled, pgx.QueryExecModeExec).Scan(&distributed)
	if distributed {
		err = q.QueryRow(ctx, `SELECT EXISTS (SELECT FROM pg_dist_partition WHERE logicalrelid = to_regclass('ledger_trees') AND partmethod = 'h')`,
			pgx.QueryExecModeExec).Scan(&distributed)
	}
	return distributed, err
}

// onCitus is IsDistributed without a round trip, as of the connection's last check.
func onCitus(ctx context.Context, q Querier) (bool, error) {
	if pool, ok := q.(*pgxpool.Pool); ok {
		conn, err := pool.Acquire(ctx)
		if err != nil {
			return false, err
		}
		defer conn.Release()
		q = conn
	}
	if user, ok := q.(interface{ Conn() *pgx.Conn }); ok {
		if last := lastCheck(user.Conn()); last != nil {
			return last.distributed, nil
		}
	}
	return IsDistributed(ctx, q)
}

// citusSettings are for every transaction on Citus. Sequential mode uses one connection to each
// worker, and so gives a snapshot one view of each store. Citus calls triggers unsafe because they
// might reach other shards, which ours do not.
const citusSettings = `SET LOCAL citus.multi_shard_modify_mode = sequential; SET LOCAL citus.enable_unsafe_triggers = on;
	SET LOCAL citus.propagate_set_commands = local`

// configureWorkers does nothing on a single server. On Citus it makes the settings of a transaction's
// BEGIN, and any later SET LOCAL, apply on the workers too. Each setting must be sent by itself,
// because Citus passes on the whole text of a query.
func configureWorkers(ctx context.Context, tx pgx.Tx, begin string) error {
	if distributed, err := onCitus(ctx, tx); !distributed {
		return err
	}
	var batch pgx.Batch
	for statement := range strings.SplitSeq(citusSettings+";"+begin, ";") {
		// A worker is idle while the coordinator works with the others, and ends with the coordinator.
		if statement = strings.TrimSpace(statement); strings.HasPrefix(statement, "SET LOCAL") && !strings.Contains(statement, "idle_in_transaction") {
			batch.Queue(statement)
		}
	}
	return tx.SendBatch(ctx, &batch).Close()
}

// ErrShardMoved means that what a read returned may be incomplete, and that it must be done again.
var ErrShardMoved = errors.New("a shard moved to another Citus worker during this read: try again")

// inSnapshot runs read in the REPEATABLE READ transaction that begin starts.
//
// On Citus each node takes its own snapshot, when it is first used. A shard that moves afterwards is
// empty or incomplete in its new worker's snapshot, so a read that a move has overlapped fails.
func inSnapshot(ctx context.Context, db Reader, begin string, read func(pgx.Tx) error) error {
	const selectPlacements = `SELECT sum(hashtextextended(concat(shardid, ' ', groupid, ' ', placement.xmin), 0))::text
		FROM pg_dist_placement placement JOIN pg_dist_shard USING (shardid) WHERE logicalrelid = 'ledger_trees'::regclass`
	var before, after string
	err := pgx.BeginTxFunc(ctx, db, pgx.TxOptions{BeginQuery: begin}, func(tx pgx.Tx) error {
		distributed, err := onCitus(ctx, tx)
		if distributed {
			if err = configureWorkers(ctx, tx, begin); err == nil {
				err = tx.QueryRow(ctx, selectPlacements).Scan(&before)
			}
		}
		if err != nil {
			return err
		}
		return read(tx)
	})
	if before == "" {
		return err
	}
	if failed := db.QueryRow(ctx, selectPlacements).Scan(&after); failed != nil {
		return errors.Join(err, failed)
	} else if after != before {
		return ErrShardMoved
	}
	return err
}

// awaitWorkers returns once the workers show everything that the coordinator had committed before the
// call. Workers commit a moment after the coordinator, or after a failure as late as
// citus.recover_2pc_interval, and until then they list the transaction as prepared.
func awaitWorkers(ctx context.Context, q Querier) error {
	if distributed, err := onCitus(ctx, q); !distributed {
		return err
	}
	var awaited []string // nil until the first poll
	for pause := time.Millisecond; ; pause = min(2*pause, time.Second) {
		var prepared, failures []string
		err := q.QueryRow(ctx, `SELECT string_to_array(coalesce(string_agg(nullif(result, ''), ' ') FILTER (WHERE success), ''), ' '),
				array_agg(format('%s:%s: %s', nodename, nodeport, result)) FILTER (WHERE NOT success)
			FROM run_command_on_workers($$SELECT coalesce(string_agg(gid, ' '), '') FROM pg_prepared_xacts
				WHERE database = current_database() AND gid LIKE 'citus%'$$)`).Scan(&prepared, &failures)
		if err != nil {
			return err
		} else if len(failures) > 0 {
			return fmt.Errorf("reach the Citus worker %s", failures[0])
		}
		if awaited != nil {
			prepared = slices.DeleteFunc(prepared, func(id string) bool { return !slices.Contains(awaited, id) })
		}
		if awaited = prepared; len(awaited) == 0 {
			return nil
		}
		if err := backoff.Sleep(ctx, pause); err != nil {
			return fmt.Errorf("wait for the Citus workers to commit their prepared transactions: %w", err)
		}
	}
}

// shard is some stores that Citus keeps together. A nil shard is the whole of a single server.
//
// Citus runs any statement whose tables are all limited to one shard, but few of those that span
// shards. A statement that looks up keys therefore runs once for each shard of its stores.
type shard [][16]byte

// where returns the condition that limits a table to the shard.
func (s shard) where(args *arguments) string {
	if s == nil {
		return "true"
	}
	return "store_id = ANY(" + args.add([][16]byte(s)) + "::uuid[])"
}

// shardsOf returns the shards of the stores, always in the same order.
func shardsOf(ctx context.Context, q Querier, stores [][16]byte) ([]shard, error) {
	if distributed, err := onCitus(ctx, q); !distributed {
		return []shard{nil}, err
	}
	if stores = slices.Compact(slices.Clone(stores)); len(stores) == 1 {
		return []shard{stores}, nil
	}
	rows, _ := q.Query(ctx, `SELECT array_agg(DISTINCT store_id) FROM unnest($1::uuid[]) store_id,
		get_shard_id_for_distribution_column('ledger_trees', store_id) shard GROUP BY shard ORDER BY shard`, stores)
	return pgx.CollectRows(rows, func(row pgx.CollectableRow) (s shard, err error) {
		err = row.Scan((*[][16]byte)(&s))
		return s, err
	})
}

// byShard calls run for each shard of the stores, with the shard's condition, and with args followed
// by the condition's own.
func byShard(ctx context.Context, q Querier, stores [][16]byte, args arguments, run func(inShard string, args arguments) error) error {
	shards, err := shardsOf(ctx, q, stores)
	for ; err == nil && len(shards) > 0; shards = shards[1:] {
		all := slices.Clip(args)
		inShard := shards[0].where(&all)
		err = run(inShard, all)
	}
	return err
}
