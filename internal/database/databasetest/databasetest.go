// Package databasetest gives tests a migrated database, and fills it through the
// service's own write path.
package databasetest

import (
	"encoding/hex"
	"testing"
	"time"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/auditpipe/auditpipe/consumer"
	"github.com/auditpipe/auditpipe/event"
	"github.com/auditpipe/auditpipe/internal/database"
	"github.com/auditpipe/auditpipe/internal/ledger"
	"github.com/auditpipe/auditpipe/internal/testenv"
)

// Pool returns a pool on a new database with the current schema, which is distributed if
// the tests run on Citus.
func Pool(t testing.TB) *pgxpool.Pool {
	t.Helper()
	pool := Open(t, URL(t))
	if err := database.Migrate(t.Context(), pool); err != nil {
		t.Fatal(err)
	}
	return pool
}

// URL is testenv.Database, except that on Citus the tables are there already, and distributed.
func URL(t testing.TB) string {
	t.Helper()
	url := testenv.Database(t)
	if testenv.OnCitus() {
		Distribute(t, url).Close()
	}
	return url
}

// Distribute does to a database on Citus what `auditpipe migrate --distribute` does.
func Distribute(t testing.TB, url string) *pgxpool.Pool {
	t.Helper()
	pool := Open(t, url)
	if err := database.Migrate(t.Context(), pool); err != nil {
		t.Fatal(err)
	}
	if err := database.Distribute(t.Context(), pool); err != nil {
		t.Fatal(err)
	}
	return pool
}

// PoolInFormat is Pool for a database that stores new events in the given ledger format.
func PoolInFormat(t testing.TB, format ledger.Format) *pgxpool.Pool {
	t.Helper()
	pool := Pool(t)
	if err := database.SetLedgerFormat(t.Context(), pool, format); err != nil {
		t.Fatal(err)
	}
	return pool
}

// Open returns a pool that is closed when the test ends.
func Open(t testing.TB, url string) *pgxpool.Pool {
	t.Helper()
	config, err := database.PoolConfig(url, "test", 8)
	if err != nil {
		t.Fatal(err)
	}
	pool, err := pgxpool.NewWithConfig(t.Context(), config)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(pool.Close)
	return pool
}

// Insert stores events in one transaction. Repeats are dropped; a conflict
// fails the test.
func Insert(t testing.TB, pool *pgxpool.Pool, events ...*event.Event) {
	t.Helper()
	batch := &consumer.Batch{}
	for _, e := range events {
		batch.Messages = append(batch.Messages, consumer.Message{Event: e})
	}
	result, err := database.Append(t.Context(), pool, batch, false)
	if err != nil {
		t.Fatal(err)
	}
	if result.Stored+result.Repeats != len(events) {
		t.Fatalf("%d of %d events were refused: %v", len(events)-result.Stored-result.Repeats, len(events), result.Quarantined)
	}
}

// Erase erases a customer and returns the request's id. The signer may be nil.
func Erase(t testing.TB, pool *pgxpool.Pool, signer *ledger.Signer, customerID string) string {
	t.Helper()
	request := event.ErasureRequest{CustomerID: customerID, RequestID: uuid.NewString(), RequestedAt: time.Now()}
	if err := database.Erase(t.Context(), pool, database.Erasure{Request: request, Signer: signer}); err != nil {
		t.Fatal(err)
	}
	return request.RequestID
}

// Value returns the one value that a query selects.
func Value[T any](t testing.TB, pool *pgxpool.Pool, sql string, args ...any) T {
	t.Helper()
	var value T
	if err := pool.QueryRow(t.Context(), sql, args...).Scan(&value); err != nil {
		t.Fatalf("%s: %v", sql, err)
	}
	return value
}

// Exec runs statements that must succeed.
func Exec(t testing.TB, pool *pgxpool.Pool, sql string, args ...any) {
	t.Helper()
	if _, err := pool.Exec(t.Context(), sql, args...); err != nil {
		t.Fatalf("%s: %v", sql, err)
	}
}

// Tamper runs statements as the superuser, with triggers off on every node.
func Tamper(t testing.TB, pool *pgxpool.Pool, sql string) {
	t.Helper()
	err := pgx.BeginFunc(t.Context(), pool, func(tx pgx.Tx) (err error) {
		for _, sql := range []string{
			"SET LOCAL citus.enable_unsafe_triggers = on; SET LOCAL citus.propagate_set_commands = local", "SET LOCAL session_replication_role = replica", sql,
		} {
			if err == nil {
				_, err = tx.Exec(t.Context(), sql)
			}
		}
		return err
	})
	if err != nil {
		t.Fatalf("%s: %v", sql, err)
	}
}

// Mentions returns the tables, the planner's statistics among them, that hold
// any of the texts in any column, as text or as bytes.
func Mentions(t testing.TB, pool *pgxpool.Pool, texts ...string) []string {
	t.Helper()
	var patterns, found []string
	for _, text := range texts {
		patterns = append(patterns, "%"+text+"%", "%"+hex.EncodeToString([]byte(text))+"%")
	}
	for _, table := range Value[[]string](t, pool, `SELECT array_agg(relid::regclass::text) || '{pg_stats}' FROM pg_stat_user_tables WHERE NOT
			(SELECT relispartition FROM pg_class WHERE oid = relid)`) {
		if Value[bool](t, pool, `SELECT EXISTS (SELECT FROM (SELECT lower(r::text) AS line FROM `+table+` r OFFSET 0) lines WHERE line LIKE ANY($1))`, patterns) {
			found = append(found, table)
		}
	}
	return found
}
