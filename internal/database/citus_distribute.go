package database

import (
	"context"
	"errors"
	"fmt"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"
)

// Distribute spreads the tables that have a store_id over the workers of a Citus cluster, with any
// rows that they hold. It is one transaction, which readers and writers wait for. It may be called again.
func Distribute(ctx context.Context, pool *pgxpool.Pool) error {
	defer pool.Reset() // so that no connection still takes the database for a single server
	err := pgx.BeginTxFunc(ctx, pool, pgx.TxOptions{IsoLevel: pgx.ReadCommitted}, func(tx pgx.Tx) error {
		if err := checkCoordinator(ctx, tx); err != nil {
			return err
		}
		if err := enterSchema(ctx, tx, false); err != nil {
			return err
		}
		// Holding transactLock exclusively waits for all writers to finish.
		_, err := tx.Exec(ctx, `SET LOCAL statement_timeout = 0; SET LOCAL lock_timeout = '30s';
			SELECT pg_advisory_xact_lock(`+migrateLock+`), pg_advisory_xact_lock(`+transactLock+`)`)
		if err != nil {
			return err
		}
		if _, err := tx.Exec(ctx, citusSettings); err != nil {
			return err
		}
		return execScript(ctx, tx, distributeScript)
	})
	if code := sqlState(err); code == codeLockTimeout || code == codeDeadlock {
		return fmt.Errorf("distribute the tables: a long transaction, such as an export or pg_dump, is using them; try again when it has ended: %w", err)
	} else if err != nil {
		return fmt.Errorf("distribute the tables: %w", err)
	}
	return nil
}

func checkCoordinator(ctx context.Context, tx pgx.Tx) error {
	var installed, coordinator bool
	var workers int
	if err := tx.QueryRow(ctx, `SELECT `+citusIsInstalled).Scan(&installed); err != nil {
		return err
	} else if !installed {
		return errors.New("this database lacks the extension citus: run CREATE EXTENSION citus in it on every node, and add the workers with citus_add_node")
	}
	var copies string
	err := tx.QueryRow(ctx, `SELECT citus_is_coordinator(), (SELECT count(*) FROM citus_get_active_worker_nodes()),
		current_setting('citus.shard_replication_factor')`).Scan(&coordinator, &workers, &copies)
	switch {
	case err != nil:
		return err
	case !coordinator:
		return errors.New("this server is a Citus worker: connect to the coordinator")
	case workers == 0:
		return errors.New("this database has no Citus workers: add them with citus_add_node")
	case copies != "1":
		return errors.New("citus.shard_replication_factor must be 1: give each worker a standby instead")
	}
	return nil
}

const distributeScript = `
LOCK audit_events;

-- This trigger guards against the erasures of release 0.1.0, which Citus refuses anyway. It reads
-- erased_customers, which workers do not have.
DROP TRIGGER IF EXISTS guard_shared_event_id ON audit_events;

DO $$
DECLARE
    old record;
    spread regclass;
    guarded regclass[];
    events regclass;
BEGIN
    -- Every unique index must include store_id, which those of release 0.1.0 do not.
    FOR old IN
        SELECT conrelid::regclass AS partition, conname AS index_name
        FROM pg_inherits JOIN pg_constraint ON conrelid = inhrelid
        WHERE inhparent = 'audit_events'::regclass AND pg_get_constraintdef(pg_constraint.oid) = 'UNIQUE (event_id)'
    LOOP
        PERFORM add_event_identity(old.partition);
        EXECUTE format('ALTER TABLE %s DROP CONSTRAINT %I', old.partition, old.index_name);
    END LOOP;

    -- prepare_events_table does this to later partitions, and says why.
    FOR events IN SELECT inhrelid FROM pg_inherits WHERE inhparent = 'audit_events'::regclass
        AND inhrelid NOT IN (SELECT logicalrelid FROM pg_dist_partition)
    LOOP
        EXECUTE format('ALTER TABLE %s SET (autovacuum_analyze_threshold = 2147483647)', events);
    END LOOP;

    -- Leaves from a dump have another server's transaction ids. A tail would show their events
    -- again when this server reached those ids.
    IF (SELECT count(*) FROM ledger_leaves WHERE written_by > pg_current_xact_id()) > 0 THEN
        ALTER TABLE ledger_leaves DISABLE TRIGGER append_only;
        UPDATE ledger_leaves SET written_by = '0' WHERE written_by > pg_current_xact_id();
        ALTER TABLE ledger_leaves ENABLE TRIGGER append_only;
    END IF;

    FOR spread IN
        SELECT oid FROM pg_class JOIN pg_attribute ON attrelid = oid
        WHERE relnamespace = (SELECT relnamespace FROM pg_class WHERE oid = 'ledger_trees'::regclass)
            AND relname ~ '^(audit_events$|ledger_|search_)' AND relkind IN ('r', 'p') AND NOT relispartition AND attname = 'store_id'
            AND oid NOT IN (SELECT logicalrelid FROM pg_dist_partition WHERE partmethod = 'h')
        ORDER BY relname <> 'ledger_trees', relname
    LOOP
        PERFORM create_distributed_table(spread, 'store_id',
            colocate_with => CASE WHEN spread = 'ledger_trees'::regclass THEN 'none' ELSE 'ledger_trees' END);
        -- Citus leaves the coordinator's copy of the rows behind, where no erasure would reach it.
        guarded := array(SELECT tgrelid FROM pg_trigger WHERE tgname = 'append_only'
            AND (tgrelid = spread OR tgrelid IN (SELECT inhrelid FROM pg_inherits WHERE inhparent = spread)));
        FOREACH events IN ARRAY guarded LOOP
            EXECUTE format('ALTER TABLE %s DISABLE TRIGGER append_only', events);
        END LOOP;
        PERFORM truncate_local_data_after_distributing_table(spread);
        FOREACH events IN ARRAY guarded LOOP
            EXECUTE format('ALTER TABLE %s ENABLE TRIGGER append_only', events);
        END LOOP;
    END LOOP;
END $$;
`
