package database_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5/pgxpool"
	"golang.org/x/sync/errgroup"

	"github.com/auditpipe/auditpipe/gen/auditv1"
	"github.com/auditpipe/auditpipe/internal/database"
	"github.com/auditpipe/auditpipe/internal/database/databasetest"
	"github.com/auditpipe/auditpipe/internal/ledger"
	"github.com/auditpipe/auditpipe/internal/testenv"
)

func TestReplicasThatStartTogetherMigrateAndPartitionOnce(t *testing.T) {
	t.Parallel()
	pool := databasetest.Open(t, testenv.Database(t))
	if err := database.CheckSchema(t.Context(), pool); err == nil || !strings.Contains(err.Error(), "auditpipe migrate") {
		t.Errorf("an empty database gave %v", err)
	}
	var replicas errgroup.Group
	for range 6 {
		replicas.Go(func() error {
			if err := database.Migrate(t.Context(), pool); err != nil {
				return err
			}
			return database.CreatePartitionsAhead(t.Context(), pool, time.Date(2026, time.December, 31, 0, 0, 0, 0, time.UTC))
		})
	}
	check(t, replicas.Wait())
	check(t, database.CheckSchema(t.Context(), pool))
	got := databasetest.Value[string](t, pool, `SELECT string_agg(relid::text, ' ' ORDER BY relid::text) FROM pg_partition_tree('audit_events') WHERE isleaf`)
	if got != "audit_events_2026_12 audit_events_2027_01 audit_events_2027_02" {
		t.Errorf("partitions: %s", got)
	}
}

func TestADatabaseThatCannotHoldEveryEventIsRefused(t *testing.T) {
	t.Parallel()
	pool := databasetest.Open(t, testenv.Database(t))
	config := pool.Config()
	config.ConnConfig.Database += "_latin"
	databasetest.Exec(t, pool, fmt.Sprintf(`CREATE DATABASE %q ENCODING 'LATIN1' LOCALE 'C' TEMPLATE template0`, config.ConnConfig.Database))
	latin, err := pgxpool.NewWithConfig(t.Context(), config)
	check(t, err)
	defer latin.Close()
	if err := database.Migrate(t.Context(), latin); err == nil || !strings.Contains(err.Error(), "LATIN1") {
		t.Errorf("got %v", err)
	}
}

func TestMonthsAreUTCWhateverTheSessionsZoneAndTheSchemaIsTheUsers(t *testing.T) {
	t.Parallel()
	testenv.SkipOnCitus(t, "Citus 13.2 does not quote the name of a schema in a function's search path")
	pool := databasetest.Open(t, testenv.Database(t))
	databasetest.Exec(t, pool, fmt.Sprintf(`CREATE SCHEMA "Audit log"; ALTER DATABASE %[1]q SET search_path = "Audit log";
		ALTER DATABASE %[1]q SET TimeZone = 'Pacific/Kiritimati'; ALTER DATABASE %[1]q SET DateStyle = 'SQL, DMY';
		ALTER DATABASE %[1]q SET default_transaction_isolation = serializable`, pool.Config().ConnConfig.Database))
	pool.Reset()
	check(t, database.Migrate(t.Context(), pool))
	march := time.Date(2024, time.March, 1, 0, 0, 0, 0, time.UTC)
	appendNext(t, pool, order(alice, march.Add(-time.Microsecond)), order(bob, march), order(bob, time.Date(2000, time.January, 1, 0, 0, 0, 0, time.UTC)))
	wantCount(t, pool, 1, `"Audit log".audit_events_2024_02 WHERE actor_id = $1`, alice)
	wantCount(t, pool, 1, `audit_events_2024_03 WHERE actor_id = $1`, bob)
	wantCount(t, pool, 3, `ledger_trees WHERE month IN ('2000-01-01', '2024-02-01', '2024-03-01')`)
}

func TestANewMonthWaitsForNoReaderOrWriter(t *testing.T) {
	t.Parallel()
	pool := databasetest.Pool(t)
	appendNext(t, pool, order(alice, june))
	export, err := pool.Begin(t.Context())
	check(t, err)
	_, err = export.Exec(t.Context(), `SELECT count(*) FROM audit_events; LOCK audit_events IN ROW EXCLUSIVE MODE`)
	check(t, err)
	appendNext(t, pool, order(alice, june.AddDate(-3, 0, 0)))
	check(t, export.Rollback(t.Context()))
	wantCount(t, pool, 1, `audit_events_2023_06`)
}

func TestTheDatabaseRefusesEveryChangeButAnErasure(t *testing.T) {
	t.Parallel()
	testenv.SkipOnCitus(t, "Citus refuses some of these statements with errors of its own")
	pool := databasetest.PoolInFormat(t, ledger.Format1)
	appendNext(t, pool, order(alice, june), changed(order(bob, june), func(e *auditv1.AuditEvent) { e.ActorType = auditv1.ActorType_ACTOR_TYPE_STAFF }))
	const erase = `actor_id = 'ANONYMISED', ip_address = NULL, user_agent = NULL, salt = NULL`
	statements := []string{
		`DELETE FROM %s`, `DELETE FROM %s WHERE false`, `TRUNCATE %s`, `MERGE INTO %s USING (SELECT) s ON true WHEN MATCHED THEN DELETE`,
		`UPDATE %s SET ` + erase + ` WHERE actor_type = 'STAFF'`,
		`UPDATE %s SET actor_id = 'ANONYMISED' WHERE actor_type = 'CUSTOMER'`,
		`UPDATE %s SET actor_id = 'mallory', ip_address = NULL, user_agent = NULL, salt = NULL WHERE actor_type = 'CUSTOMER'`,
	}
	// No other column may change under cover of an erasure.
	for _, change := range databasetest.Value[[]string](t, pool, `SELECT array_agg(column_name || ' = ' || CASE data_type
			WHEN 'uuid' THEN 'gen_random_uuid()' WHEN 'bigint' THEN '7' WHEN 'timestamp with time zone' THEN '''2026-06-02''' ELSE '''{}''' END)
		FROM information_schema.columns WHERE table_name = 'audit_events'
		AND column_name NOT IN ('actor_id', 'ip_address', 'user_agent', 'salt', 'erasure_seal')`) {
		statements = append(statements, `UPDATE %s SET `+erase+`, `+change+` WHERE actor_type = 'CUSTOMER'`)
	}
	var all []string
	for _, statement := range statements {
		all = append(all, fmt.Sprintf(statement, "audit_events"), fmt.Sprintf(statement, "audit_events_2026_06"))
	}
	all = append(all, `DELETE FROM erased_customers`, `TRUNCATE erasure_receipts`, `UPDATE ledger_leaves SET version = 2`, `DELETE FROM ledger_trees`)
	for _, statement := range all {
		if _, err := pool.Exec(t.Context(), statement); code(err) != "42501" {
			t.Errorf("%s: %v", statement, err)
		}
	}
	databasetest.Exec(t, pool, `UPDATE audit_events SET `+erase+` WHERE actor_type = 'CUSTOMER'`)
	if _, err := pool.Exec(t.Context(), `UPDATE audit_events SET actor_id = $1 WHERE actor_type = 'CUSTOMER'`, alice); code(err) != "42501" {
		t.Errorf("undoing an erasure: %v", err)
	}
}

func TestAMalformedURLIsNotRepeated(t *testing.T) {
	t.Parallel()
	if _, err := database.PoolConfig("postgres://u:hun/ter%2@db:x/audit", "test", 1); err == nil || strings.Contains(err.Error(), "hun") {
		t.Errorf("got %v", err)
	}
}
