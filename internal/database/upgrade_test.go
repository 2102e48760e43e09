package database_test

import (
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/auditpipe/auditpipe/gen/auditv1"
	"github.com/auditpipe/auditpipe/internal/database"
	"github.com/auditpipe/auditpipe/internal/database/databasetest"
	"github.com/auditpipe/auditpipe/internal/ledger"
	"github.com/auditpipe/auditpipe/internal/testenv"
)

// firstReleaseDatabase returns a pool on an empty database with the schema of 0.1.0.
func firstReleaseDatabase(t *testing.T, schema string) *pgxpool.Pool {
	pool := databasetest.Open(t, testenv.Database(t))
	sql := fmt.Sprintf(`CREATE SCHEMA IF NOT EXISTS %[1]s; SET LOCAL search_path = %[1]s, pg_temp;
		CREATE TABLE schema_migrations (version integer PRIMARY KEY, applied_at timestamptz NOT NULL DEFAULT now());
		INSERT INTO schema_migrations VALUES (1), (2);`, schema)
	for _, file := range []string{"0001_events.sql", "0002_checkpoints.sql"} {
		text, err := os.ReadFile("migrations/" + file)
		check(t, err)
		sql += string(text)
	}
	databasetest.Exec(t, pool, sql)
	return pool
}

func setSearchPath(t *testing.T, pool *pgxpool.Pool, path string) {
	databasetest.Exec(t, pool, fmt.Sprintf(`ALTER DATABASE %q SET search_path = %s`, pool.Config().ConnConfig.Database, path))
	pool.Reset()
}

func TestOnlyALargeOldPartitionKeepsOneEventIDForAllStores(t *testing.T) {
	t.Parallel()
	pool := firstReleaseDatabase(t, "public")
	check(t, database.CreatePartitionsAhead(t.Context(), pool, june))
	databasetest.Exec(t, pool, `INSERT INTO audit_events (event_id, store_id, occurred_at, leaf_index, actor_id, actor_type, action,
			target_type, target_id, service_name, trace_id, category, description)
		SELECT gen_random_uuid(), gen_random_uuid(), CASE n WHEN 1 THEN '2026-07-15' ELSE '2026-06-15' END::timestamptz, 0, '', 'SYSTEM', 'A',
			'', '', '', '', 'MUTATION', repeat('x', 1700) FROM generate_series(1, 9000) n`)
	check(t, database.Migrate(t.Context(), pool))
	wantReplicaIdentities(t, pool)

	for months, name := range []string{"a large", "a small", "an empty", "a new"} {
		first, second := order(alice, june.AddDate(0, months, 0)), order(bob, june.AddDate(0, months, 0))
		refused := 0
		if name == "a large" {
			refused = 1
		}
		wantResult(t, name+" partition, one batch", appendNext(t, pool, first, inOtherShop(first), second), 3-refused, 0, refused)
		wantResult(t, name+" partition, two batches", appendNext(t, pool, inOtherShop(second)), 1-refused, 0, refused)
	}
	wantCount(t, pool, 2, `quarantine WHERE reason = $1 AND detail LIKE '%another store%'`, database.ReasonConflict)
	databasetest.Exec(t, pool, `CREATE PUBLICATION p FOR ALL TABLES`)
	databasetest.Erase(t, pool, nil, bob)
	wantCount(t, pool, 7, `audit_events WHERE actor_id = 'ANONYMISED'`)
}

func TestAMigrationThatWaitsForAReaderLetsWritersThrough(t *testing.T) {
	t.Parallel()
	pool := firstReleaseDatabase(t, "public")
	export, err := pool.Begin(t.Context())
	check(t, err)
	_, err = export.Exec(t.Context(), `SELECT count(*) FROM audit_events`)
	check(t, err)
	migrated := make(chan error, 1)
	go func() { migrated <- database.Migrate(t.Context(), pool) }()
	testenv.Eventually(t, "the migration to wait", func() bool {
		return databasetest.Value[bool](t, pool, `SELECT EXISTS (SELECT FROM pg_stat_activity WHERE datname = current_database() AND wait_event = 'relation')`)
	})
	check(t, database.CreatePartition(t.Context(), pool, june))
	check(t, export.Rollback(t.Context()))
	check(t, <-migrated)
	wantReplicaIdentities(t, pool)
}

func TestTheFirstReleasesEraserCannotHarmAnotherStoresEventWithTheSameID(t *testing.T) {
	t.Parallel()
	testenv.SkipOnCitus(t, "release 0.1.0 cannot erase there, and this statement crashes Citus 13.2")
	pool := databasetest.PoolInFormat(t, ledger.Format1)
	// The statement of 0.1.0 names no store.
	erase := func(e *auditv1.AuditEvent) error {
		_, err := pool.Exec(t.Context(), `UPDATE audit_events SET actor_id = 'ANONYMISED', ip_address = NULL, user_agent = NULL, salt = NULL,
			erasure_seal = ($2::bytea[])[array_position($1::uuid[], event_id)] WHERE event_id = ANY($1)`, []string{e.GetEventId()}, [][]byte{[]byte("seal")})
		return err
	}
	withCustomer, withStaff, withSelf := order(alice, june), order(alice, june), order(alice, june)
	appendNext(t, pool, withCustomer, withStaff, withSelf, inOtherShop(withSelf),
		changed(inOtherShop(withCustomer), func(e *auditv1.AuditEvent) { e.ActorId = bob }),
		changed(inOtherShop(withStaff), func(e *auditv1.AuditEvent) { e.ActorType = auditv1.ActorType_ACTOR_TYPE_STAFF }))
	databasetest.Exec(t, pool, `INSERT INTO erased_customers VALUES (sha256($1))`, []byte("auditpipe erased customer\x00"+alice))
	check(t, erase(withCustomer))
	check(t, erase(withStaff))
	if err := erase(withSelf); !strings.Contains(fmt.Sprint(err), "upgrade auditpipe") {
		t.Errorf("one seal for two events gave %v", err)
	}
	wantCount(t, pool, 2, `audit_events WHERE actor_id = 'ANONYMISED' AND store_id = $1`, shop)
	wantCount(t, pool, 0, `audit_events WHERE actor_id = 'ANONYMISED' AND store_id = $1`, otherShop)
}

func TestTablesOutsideTheSearchPathAreNamedAndNotMadeAgain(t *testing.T) {
	t.Parallel()
	testenv.SkipOnCitus(t, "Citus 13.2 does not quote the name of a schema in a function's search path")
	pool := firstReleaseDatabase(t, `"Audit log"`)
	for _, path := range []string{"public", "nowhere"} {
		setSearchPath(t, pool, path)
		for _, err := range []error{database.CheckSchema(t.Context(), pool), database.Migrate(t.Context(), pool)} {
			if text := fmt.Sprint(err); !strings.Contains(text, `"Audit log"`) || !strings.Contains(text, "search_path") {
				t.Errorf("with the search_path %s: %v", path, err)
			}
		}
	}
	// A schema that comes later in the path is found, and migrated where it is.
	setSearchPath(t, pool, `public, "Audit log"`)
	check(t, database.Migrate(t.Context(), pool))
	check(t, database.GrantRoles(t.Context(), pool, "later_in_path"))
	appendNext(t, pool, order(alice, june))
	wantCount(t, pool, 1, `"Audit log".audit_events_2026_06 WHERE has_schema_privilege('later_in_path_reader', 'Audit log', 'USAGE')`)
	wantCount(t, pool, 0, `pg_class WHERE relnamespace = 'public'::regnamespace`)

	setSearchPath(t, pool, "public")
	check(t, database.MigrateBeside(t.Context(), pool))
	check(t, database.CheckSchema(t.Context(), pool))
	wantCount(t, pool, 0, `audit_events`)
}

func TestAnotherProgramsTableOfMigrationsIsNotTakenForOurs(t *testing.T) {
	t.Parallel()
	pool := databasetest.Open(t, testenv.Database(t))
	databasetest.Exec(t, pool, `CREATE TABLE schema_migrations (version bigint PRIMARY KEY, dirty boolean);
		INSERT INTO schema_migrations VALUES (20240101, false); CREATE SCHEMA audit`)
	if err := database.Migrate(t.Context(), pool); !strings.Contains(fmt.Sprint(err), "another program") {
		t.Errorf("got %v", err)
	}
	setSearchPath(t, pool, "audit, public")
	check(t, database.Migrate(t.Context(), pool))
	appendNext(t, pool, order(alice, june))
	setSearchPath(t, pool, "public, audit")
	if err := database.CheckSchema(t.Context(), pool); !strings.Contains(fmt.Sprint(err), "in the schema audit") {
		t.Errorf("with the other table first in the path: %v", err)
	}
}

func TestAWriterOfTheFirstReleaseNeedsNoNewGrantToReadRecordsAgain(t *testing.T) {
	t.Parallel()
	pool := firstReleaseDatabase(t, "public")
	databasetest.Exec(t, pool, `CREATE ROLE first_release_writer; GRANT SELECT (id), INSERT ON quarantine TO first_release_writer`)
	check(t, database.Migrate(t.Context(), pool))
	got := databasetest.Value[string](t, pool, `SELECT string_agg(attname, ' ' ORDER BY attname) FROM pg_attribute
		WHERE attrelid = 'quarantine'::regclass AND has_column_privilege('first_release_writer', attrelid, attnum, 'SELECT')`)
	if want := "id partition record_offset record_time_ms topic topic_id"; got != want {
		t.Errorf("the writer may read %q, want %q", got, want)
	}
}
