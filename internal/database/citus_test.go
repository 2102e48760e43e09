package database_test

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/auditpipe/auditpipe/event"
	"github.com/auditpipe/auditpipe/internal/database"
	"github.com/auditpipe/auditpipe/internal/database/databasetest"
	"github.com/auditpipe/auditpipe/internal/ledger"
	"github.com/auditpipe/auditpipe/internal/search"
	"github.com/auditpipe/auditpipe/internal/testenv"
	"github.com/auditpipe/auditpipe/internal/testenv/workload"
)

func TestOnlyACitusCoordinatorWithWorkersDistributes(t *testing.T) {
	t.Parallel()
	refuses := func(url, why string) {
		t.Helper()
		if err := database.Distribute(t.Context(), databasetest.Open(t, url)); !strings.Contains(fmt.Sprint(err), why) {
			t.Errorf("want %q, got %v", why, err)
		}
	}
	if !testenv.OnCitus() {
		refuses(testenv.Database(t), "CREATE EXTENSION citus")
		return
	}
	cluster := testenv.Citus(t)
	refuses(cluster.Workers[0], "connect to the coordinator")
	databasetest.Exec(t, databasetest.Open(t, cluster.URL), `SELECT citus_remove_node(node_name, node_port::int) FROM citus_get_active_worker_nodes()`)
	refuses(cluster.URL, "no Citus workers")
}

// fill stores 200 events of 12 stores, and returns their workload.
func fill(t *testing.T, pool *pgxpool.Pool) workload.Workload {
	events := workload.New(workload.Options{Stores: 12, Actors: 10})
	var all []*event.Event
	for i := range 200 {
		all = append(all, events.Decoded(i))
	}
	databasetest.Insert(t, pool, all...)
	return events
}

// workerOf returns a pool on the worker that has a store's shard.
func workerOf(t *testing.T, cluster *testenv.CitusDatabase, pool *pgxpool.Pool, store string) *pgxpool.Pool {
	port := databasetest.Value[string](t, pool, `SELECT ':' || nodeport || '/' FROM pg_dist_shard_placement
		WHERE shardid = get_shard_id_for_distribution_column('ledger_trees', $1::uuid)`, store)
	url := cluster.Workers[slices.IndexFunc(cluster.Workers, func(url string) bool { return strings.Contains(url, port) })]
	// Citus hides and guards shards, but any user can turn that off.
	return databasetest.Open(t, url+"&citus.show_shards_for_app_name_prefixes=*&citus.enable_manual_changes_to_shards=on")
}

// shardOf returns the name of the shard of a table that has the shop.
func shardOf(t *testing.T, pool *pgxpool.Pool, table string) string {
	return databasetest.Value[string](t, pool, `SELECT shard_name($1::text::regclass, get_shard_id_for_distribution_column($1::text::regclass, $2::uuid))`, table, shop)
}

// moveShard moves a store's shard to another worker.
func moveShard(t *testing.T, pool *pgxpool.Pool, store string) {
	t.Helper()
	databasetest.Exec(t, pool, `SELECT citus_move_shard_placement(shardid, nodename, nodeport, node_name, node_port::int, 'block_writes')
		FROM (SELECT * FROM pg_dist_shard_placement, citus_get_active_worker_nodes()
			WHERE shardid = get_shard_id_for_distribution_column('ledger_trees', $1::uuid) AND node_port <> nodeport LIMIT 1) move`, store)
}

// leftOnCoordinator selects the tables of stores that are not distributed, or that still have rows on the coordinator.
const leftOnCoordinator = `pg_attribute JOIN pg_class ON oid = attrelid WHERE attname = 'store_id' AND relkind IN ('r', 'p')
	AND (pg_relation_size(oid) > 0 OR oid NOT IN (SELECT logicalrelid FROM pg_dist_partition))`

func TestAFilledDatabaseOfTheFirstReleaseIsDistributedWholeAndLeavesNoCopy(t *testing.T) {
	t.Parallel()
	testenv.SkipUnlessCitus(t)
	pool := firstReleaseDatabase(t, "audit")
	setSearchPath(t, pool, "audit")
	check(t, database.Migrate(t.Context(), pool))
	fill(t, pool)
	appendNext(t, pool, order(alice, june))
	databasetest.Index(t, pool)
	// A large partition of that release has this index, and a restored dump has such transaction ids.
	databasetest.Exec(t, pool, `ALTER TABLE audit_events_2026_06 DROP CONSTRAINT audit_events_2026_06_identity, ADD UNIQUE (event_id);
		SET LOCAL session_replication_role = replica; UPDATE ledger_leaves SET written_by = '9000000000'`)
	const contents = `SELECT string_agg(md5(line), '' ORDER BY md5(line)) FROM (SELECT e::text FROM audit_events e) rows (line)`
	before := databasetest.Value[string](t, pool, contents)

	for range 2 {
		check(t, database.Distribute(t.Context(), pool))
	}
	if databasetest.Value[string](t, pool, contents) != before {
		t.Error("the rows have changed")
	}
	wantCount(t, pool, 0, leftOnCoordinator)
	wantCount(t, pool, 0, `ledger_leaves WHERE written_by <> '0'`)
	databasetest.Erase(t, pool, nil, alice)
	wantCount(t, pool, 0, `audit_events WHERE actor_id = $1`, alice)
}

func TestLaterMigrationsApplyToADistributedDatabase(t *testing.T) {
	t.Parallel()
	testenv.SkipUnlessCitus(t)
	pool := firstReleaseDatabase(t, "public")
	files, _ := filepath.Glob("migrations/000[3-8]*") // Every migration after these must work on Citus.
	for version, file := range files {
		text, err := os.ReadFile(file)
		check(t, err)
		databasetest.Exec(t, pool, fmt.Sprintf("%s; INSERT INTO schema_migrations VALUES (%d)", text, version+3))
	}
	check(t, database.CreatePartition(t.Context(), pool, june))
	check(t, database.Distribute(t.Context(), pool))
	check(t, database.Migrate(t.Context(), pool))

	wantCount(t, pool, 0, leftOnCoordinator)
	appendNext(t, pool, order(alice, june), order(alice, june.AddDate(0, 1, 0)))
	databasetest.Index(t, pool)
	databasetest.Erase(t, pool, nil, alice)
	wantCount(t, pool, 2, `audit_events WHERE actor_id = 'ANONYMISED'`)
}

func TestWorkersRefuseChangesToNewAndMovedShards(t *testing.T) {
	t.Parallel()
	cluster := testenv.Citus(t)
	pool := databasetest.Distribute(t, cluster.URL)
	appendNext(t, pool, order(alice, june))
	for _, stage := range []string{"new", "moved"} {
		if stage == "moved" {
			moveShard(t, pool, shop)
		}
		worker := workerOf(t, cluster, pool, shop)
		for table, change := range map[string]string{
			"audit_events": "action = 'X'", "audit_events_2026_06": "action = 'X'", "ledger_leaves": "version = 2", "ledger_trees": "",
		} {
			for _, name := range []string{table, shardOf(t, pool, table)} {
				statements := []string{"DELETE FROM " + name, "TRUNCATE " + name}
				if change != "" {
					statements = append(statements, "UPDATE "+name+" SET "+change)
				}
				for _, statement := range statements {
					if _, err := worker.Exec(t.Context(), statement); code(err) != "42501" {
						t.Errorf("%s shard: %s: %v", stage, statement, err)
					}
				}
			}
		}
		// Erasure cannot reach the planner's samples.
		wantCount(t, worker, 1, `pg_options_to_table((SELECT reloptions FROM pg_class WHERE oid = $1::text::regclass))
			WHERE option_name = 'autovacuum_analyze_threshold'`, shardOf(t, pool, "audit_events_2026_06"))
	}
	databasetest.Erase(t, pool, nil, alice)
	wantCount(t, pool, 1, `audit_events WHERE actor_id = 'ANONYMISED'`)
}

func TestAnOwnerWhoIsNoSuperuserDistributesAndEarlierGrantsFollowTheShards(t *testing.T) {
	t.Parallel()
	cluster := testenv.Citus(t)
	admin := databasetest.Open(t, cluster.URL)
	prefix := admin.Config().ConnConfig.Database
	as := func(role string) *pgxpool.Pool { return databasetest.Open(t, cluster.URL+"&user="+prefix+"_"+role) }
	for _, role := range []string{"owner", "writer", "eraser", "reader", "operator"} {
		databasetest.Exec(t, admin, `CREATE USER `+prefix+`_`+role)
	}
	databasetest.Exec(t, admin, `GRANT ALL ON SCHEMA public TO `+prefix+`_owner WITH GRANT OPTION`)
	owner, writer, eraser := as("owner"), as("writer"), as("eraser")
	check(t, database.Migrate(t.Context(), owner))
	check(t, database.GrantRoles(t.Context(), owner, prefix))
	appendNext(t, writer, order(alice, june), order(bob, june))
	check(t, database.Distribute(t.Context(), owner))
	writer.Reset()
	eraser.Reset()

	for months, customer := range []string{alice, bob} {
		appendNext(t, writer, order(customer, june.AddDate(0, 1+months, 0)))
		databasetest.Index(t, writer)
		databasetest.Erase(t, eraser, nil, customer)
		moveShard(t, admin, shop)
	}
	wantCount(t, as("reader"), 4, `audit_events WHERE actor_id = 'ANONYMISED'`)
}

func TestAReadThatAShardsMoveOverlapsFails(t *testing.T) {
	t.Parallel()
	pool := databasetest.Distribute(t, testenv.Citus(t).URL)
	appendNext(t, pool, order(alice, june))
	err := database.InSnapshot(t.Context(), pool, func(q database.Querier) error {
		if _, err := database.AllTrees(t.Context(), q, nil); err != nil {
			return err
		}
		moveShard(t, pool, shop)
		_, err := database.TreesOfStore(t.Context(), q, uuid.MustParse(shop))
		return err
	})
	if !errors.Is(err, database.ErrShardMoved) {
		t.Errorf("got %v", err)
	}
}

// A worker that fails between the two phases of a commit comes back with the rows still invisible.
func TestErasureWaitsForRowsThatAWorkerHasNotYetCommitted(t *testing.T) {
	t.Parallel()
	cluster := testenv.Citus(t)
	pool := databasetest.Distribute(t, cluster.URL)
	appendNext(t, pool, order(bob, june))
	worker := workerOf(t, cluster, pool, shop)
	name := "'citus test " + uuid.NewString() + "'"
	databasetest.Exec(t, worker, `BEGIN; INSERT INTO `+shardOf(t, pool, "audit_events")+` (event_id, store_id, occurred_at, leaf_index, actor_id, actor_type, action,
			target_type, target_id, service_name, trace_id, category)
		VALUES (gen_random_uuid(), '`+shop+`', '2026-06-15', 1, '`+alice+`', 'CUSTOMER', 'A', '', '', '', '', 'MUTATION'); PREPARE TRANSACTION `+name)

	log, erased := &statementLog{}, make(chan error, 1)
	logged := log.open(t, cluster.URL)
	go func() {
		erased <- database.Erase(t.Context(), logged, database.Erasure{Request: event.ErasureRequest{CustomerID: alice, RequestID: "r", RequestedAt: june}})
	}()
	testenv.Eventually(t, "the erasure to ask the workers twice, or to end", func() bool {
		return len(erased) > 0 || len(log.matching("pg_prepared_xacts")) > 1
	})
	databasetest.Exec(t, worker, `COMMIT PREPARED `+name)
	check(t, <-erased)
	wantCount(t, pool, 0, `audit_events WHERE actor_id = $1`, alice)
}

func TestAStoresQueriesTouchOneShard(t *testing.T) {
	t.Parallel()
	cluster := testenv.Citus(t)
	pool := databasetest.Distribute(t, cluster.URL)
	first := fill(t, pool).Decoded(0)
	databasetest.Index(t, pool)
	log := &statementLog{}
	ctx, db, ignore := t.Context(), log.open(t, cluster.URL), func(*database.Row) error { return nil }
	tree, store := ledger.Tree{Store: first.StoreID, Month: ledger.Month(first.OccurredAt)}, database.Filter{Store: first.StoreID}
	query, err := search.Parse("actor:" + first.ActorID)
	check(t, err)
	errorOf := func(results ...any) error { err, _ := results[len(results)-1].(error); return err }
	for _, filter := range []database.Filter{store, {Store: store.Store, ActorID: first.ActorID}, {Store: store.Store, Search: query}} {
		check(t, database.Events(ctx, db, filter, database.Page{Offset: 1, Limit: 5}, ignore))
		check(t, errorOf(database.Counts(ctx, db, filter, []time.Time{tree.Month, tree.End()}, 5)))
	}
	check(t, errors.Join(
		database.Export(ctx, db, store, ignore),
		errorOf(database.Tail(ctx, db, store, database.TailPosition{}, 5, ignore)),
		errorOf(database.TimeRange(ctx, db, store)),
		errorOf(database.TreesOfStore(ctx, db, store.Store)),
		errorOf(database.TreesOfMonth(ctx, db, tree.Month, &store.Store)),
		errorOf(database.TreeStates(ctx, db, tree)),
		errorOf(database.MonthLists(ctx, db, store.Store)),
		errorOf(database.Entries(ctx, db, database.LeafSpan{Tree: tree, To: 1})),
		errorOf(database.HasFormat2(ctx, db, database.TreeState{Tree: tree}, ledger.Period{})),
		database.RowsWithID(ctx, db, store.Store, first.ID, ignore),
		database.RowsOfEntries(ctx, db, tree, [][16]byte{first.ID}, ignore),
		database.ScanMonth(ctx, db, tree.Month, &store.Store, func(*database.Row, error) {}),
	))
	statements := log.matching(`FROM (audit_events|ledger_|search_)`)
	if len(statements) < 25 {
		t.Errorf("only %d statements were logged", len(statements))
	}
	for _, s := range statements {
		sql := regexp.MustCompile(`^DECLARE .*? FOR `).ReplaceAllString(s.SQL, "")
		args := slices.DeleteFunc(s.Args, func(arg any) bool { _, isFormat := arg.(pgx.QueryResultFormats); return isFormat })
		rows, _ := pool.Query(ctx, "EXPLAIN "+sql, args...)
		lines, err := pgx.CollectRows(rows, pgx.RowTo[string])
		check(t, err)
		if plan := strings.Join(lines, "\n"); strings.Count(plan, "Task Count:") != 1 || !strings.Contains(plan, "Task Count: 1\n") {
			t.Errorf("%s\n%s", sql, plan)
		}
	}
}

// statementLog records the statements of a pool.
type statementLog struct {
	mu  sync.Mutex
	all []pgx.TraceQueryStartData
}

func (l *statementLog) open(t *testing.T, url string) *pgxpool.Pool {
	config, err := database.PoolConfig(url, "test", 2)
	check(t, err)
	config.ConnConfig.Tracer = l
	pool, err := pgxpool.NewWithConfig(t.Context(), config)
	check(t, err)
	t.Cleanup(pool.Close)
	return pool
}

func (l *statementLog) TraceQueryStart(ctx context.Context, _ *pgx.Conn, data pgx.TraceQueryStartData) context.Context {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.all = append(l.all, data)
	return ctx
}

func (*statementLog) TraceQueryEnd(context.Context, *pgx.Conn, pgx.TraceQueryEndData) {}

func (l *statementLog) matching(pattern string) []pgx.TraceQueryStartData {
	l.mu.Lock()
	defer l.mu.Unlock()
	wanted := regexp.MustCompile(pattern)
	return slices.DeleteFunc(slices.Clone(l.all), func(s pgx.TraceQueryStartData) bool { return !wanted.MatchString(s.SQL) })
}
