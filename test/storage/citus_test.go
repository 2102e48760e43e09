package storage_test

import (
	"net/http"
	"testing"

	"github.com/auditpipe/auditpipe/internal/database/databasetest"
	"github.com/auditpipe/auditpipe/internal/testenv"
	"github.com/auditpipe/auditpipe/internal/testenv/workload"
)

// ingestOnCitus starts persist on a distributed database, with small batches that each reach every worker.
func ingestOnCitus(t *testing.T, cluster *testenv.CitusDatabase) (*site, service) {
	s := newSite(t, cluster.URL).with("AUDITPIPE_PERSIST_MAX_BATCH=100")
	s.events = workload.New(workload.Options{Stores: 40, Actors: 20})
	s.run(true, "migrate --distribute", "distributed by store")
	return s, s.serve("persist", "erasure")
}

// wantStoredOnce waits for the workload's first events, erases a customer, and verifies the log.
func (s *site) wantStoredOnce(total int) {
	s.t.Helper()
	s.await(1, `(SELECT sum(next_offset) FROM consumer_offsets) offsets WHERE sum = $1`, total)
	s.run(true, "erase "+s.events.Actor(1), "signedNote")
	ids := make([]string, total)
	for i := range ids {
		ids[i] = s.events.Event(i).GetEventId()
	}
	missing := s.count(`(SELECT unnest($1::text[]) EXCEPT SELECT event_id::text FROM audit_events) missing`, ids)
	if stored, refused := s.count(producersEvents), s.count(`quarantine`); stored != total || missing != 0 || refused != 0 {
		s.t.Errorf("of %d events, %d are stored, %d missing and %d quarantined", total, stored, missing, refused)
	}
	s.awaitSigned()
	s.run(true, "verify")
}

func TestRunningRolesGoOnWhenTheirDatabaseIsDistributedOverCitus(t *testing.T) {
	t.Parallel()
	s := newSite(t, testenv.Citus(t).URL).with("AUDITPIPE_PERSIST_MAX_BATCH=100")
	s.load(0, 3000)
	s.serve("persist", "erasure")
	testenv.Eventually(t, "it stores some", func() bool { return s.count(`audit_events`) > 0 })
	s.run(true, "migrate --distribute")
	s.load(3000, 4000)
	s.wantStoredOnce(4000)
}

func TestEveryEventIsStoredOnceThoughACitusWorkerIsKilled(t *testing.T) {
	t.Parallel()
	cluster := testenv.Citus(t)
	worker := cluster.AddWorker()
	s, persist := ingestOnCitus(t, cluster)
	const each = 1500
	s.load(0, each)
	testenv.Eventually(t, "it stores some", func() bool { return s.count(`audit_events`) > 0 })
	worker.Crash()
	s.load(each, 2*each)
	testenv.Eventually(t, "it is not ready", persist.answers("/ready", http.StatusServiceUnavailable))
	s.run(false, "verify")
	worker.Start()
	// The maintenance daemon would do this within a minute.
	recoverPrepared := func() bool { return s.count(`recover_prepared_transactions()`) == 1 }
	testenv.Eventually(t, "recovery", recoverPrepared)
	s.await(2*each, producersEvents)

	// This kill falls between the two phases of a commit. The coordinator moves the offsets, and the
	// worker still has the rows in a prepared transaction. A deferred trigger on another worker holds
	// up that worker's PREPARE until then.
	other, victim := databasetest.Open(t, cluster.Workers[0]), databasetest.Open(t, worker.URL)
	databasetest.Exec(t, other, `SET LOCAL citus.enable_ddl_propagation = off;
		SET LOCAL citus.show_shards_for_app_name_prefixes = '*'; SET LOCAL citus.enable_manual_changes_to_shards = on;
		CREATE FUNCTION hold() RETURNS trigger LANGUAGE plpgsql SET lock_timeout = 0
			AS 'BEGIN PERFORM pg_advisory_lock_shared(7); PERFORM pg_advisory_unlock_shared(7); RETURN NULL; END';
		DO $$ DECLARE shard text; BEGIN
			FOR shard IN SELECT relname FROM pg_class WHERE relname ~ '^ledger_leaves_\d+$' LOOP
				EXECUTE format('CREATE CONSTRAINT TRIGGER hold AFTER INSERT ON %I INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION hold()', shard);
			END LOOP;
		END $$`)
	holder, err := other.Begin(t.Context())
	must(t, err)
	_, err = holder.Exec(t.Context(), `SELECT pg_advisory_xact_lock(7)`)
	must(t, err)
	s.load(2*each, 3*each)
	testenv.Eventually(t, "the worker has prepared a batch", func() bool {
		return databasetest.Value[bool](t, other, `SELECT EXISTS (SELECT FROM pg_locks WHERE locktype = 'advisory' AND objid = 7 AND NOT granted)`) &&
			databasetest.Value[bool](t, victim, `SELECT EXISTS (SELECT FROM pg_prepared_xacts)`)
	})
	worker.Crash()
	must(t, holder.Rollback(t.Context()))
	testenv.Eventually(t, "the offsets move", func() bool {
		return s.count(`(SELECT sum(next_offset) FROM consumer_offsets) o WHERE sum > $1`, 2*each) == 1
	})
	worker.Start()
	testenv.Eventually(t, "recovery", recoverPrepared)
	s.wantStoredOnce(3 * each)
}

func TestEveryEventIsStoredOnceThoughCitusRebalancesOntoANewWorker(t *testing.T) {
	t.Parallel()
	cluster := testenv.Citus(t)
	s, _ := ingestOnCitus(t, cluster)
	sent := 2000
	s.load(0, sent)
	testenv.Eventually(t, "it stores some", func() bool { return s.count(`audit_events`) > 0 })
	worker := cluster.AddWorker()
	rebalanced := make(chan error, 1)
	go func() {
		_, err := s.pool.Exec(t.Context(), `SELECT rebalance_table_shards(rebalance_strategy => 'by_shard_count')`)
		rebalanced <- err
	}()
	testenv.Eventually(t, "the rebalance to end", func() bool {
		s.load(sent, sent+20)
		sent += 20
		return len(rebalanced) > 0
	})
	must(t, <-rebalanced)
	s.load(sent, sent+500)
	s.wantStoredOnce(sent + 500)
	if s.count(`ledger_trees WHERE get_shard_id_for_distribution_column('ledger_trees', store_id) = ANY($1)`,
		databasetest.Value[[]int64](t, s.pool, `SELECT array_agg(shardid) FROM pg_dist_shard_placement WHERE nodeport = $1`, worker.Port)) <= 0 {
		t.Error("no store has moved to the new worker")
	}
}
