//go:build servers

package bench

import (
	"context"
	"crypto/md5" // It makes ids, as PostgreSQL's md5() does below.
	"fmt"
	"testing"
	"time"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"
	"golang.org/x/sync/errgroup"

	"github.com/auditpipe/auditpipe/internal/database/databasetest"
)

const historyMonths = 84

// historyMonth returns the start of the nth month of the seven years.
func historyMonth(n int) time.Time { return time.Date(2019, time.Month(1+n), 1, 0, 0, 0, 0, time.UTC) }

// historyID returns the id that fillMonth makes from a name.
func historyID(format string, args ...any) uuid.UUID {
	return md5.Sum(fmt.Appendf(nil, format, args...))
}

// fillMonth writes $2 events from $1 on. Store 0 has a quarter, so that it is
// over a million deep, and 199 share the rest. A store has 250 actors and 1,000
// targets, so the number of each is the ingest workload's.
const fillMonth = `
WITH snapshots AS MATERIALIZED (
	SELECT array_agg(jsonb_build_object('id', md5(n::text)::uuid, 'name', 'Stoneware mug, glazed, no. ' || n, 'sku', 'SKU-' || 100000 + n,
		'price', n + 0.99, 'stock', n, 'active', n %% 2 = 0, 'status', 'PUBLISHED', 'tags', '["kitchen", "gift", "sale"]'::jsonb,
		'size', jsonb_build_object('width', n, 'height', 2 * n, 'unit', 'mm'))) AS all_of FROM generate_series(1, 32) n
), drawn AS (
	SELECT n, CASE WHEN random() < 0.25 THEN 0 ELSE 1 + floor(random() * 199) END::int AS store,
		floor(random() * 250)::int AS actor, floor(random() * 1000)::int AS target, 1 + floor(random() * 4.01)::int AS action
	FROM generate_series(0, $2::int - 1) n
), placed AS (
	SELECT *, row_number() OVER (PARTITION BY store ORDER BY n) - 1 AS leaf FROM drawn ORDER BY n
)
INSERT INTO %s (event_id, store_id, occurred_at, leaf_index, actor_id, actor_type, action, target_type, target_id,
	service_name, trace_id, before_state, after_state, category)
SELECT md5($3::text || n)::uuid, md5('store ' || store)::uuid, $1::timestamptz + interval '672 hours' * (n / $2::float8), leaf,
	md5('actor ' || store || ' ' || actor)::uuid, (ARRAY['STAFF', 'CUSTOMER'])[1 + actor %% 2],
	(ARRAY['PRODUCT_UPDATED', 'PRODUCT_CREATED', 'ORDER_PLACED', 'ORDER_CANCELLED', 'STAFF_ROLE_GRANTED'])[action],
	(ARRAY['PRODUCT', 'PRODUCT', 'ORDER', 'ORDER', 'STAFF'])[action], md5('target ' || store || ' ' || target)::uuid,
	'catalogue-service', md5(n || $3), all_of[1 + n %% 32], all_of[1 + target %% 32], 'MUTATION'
FROM placed, snapshots`

// loadHistory fills a migrated database with events over 84 months. Ingest would
// take minutes, so each partition is filled by SQL, then indexed and attached.
// The trees have their sizes but no leaves, which no query reads.
func loadHistory(b *testing.B, pool *pgxpool.Pool, events int) {
	indexes := databasetest.Value[[]string](b, pool, `SELECT array_agg(substring(indexdef FROM 'USING .*')) FROM pg_indexes WHERE tablename = 'audit_events'`)
	group, ctx := errgroup.WithContext(b.Context())
	group.SetLimit(2)
	for n := range historyMonths {
		group.Go(func() error { return loadMonth(ctx, pool, n, events/historyMonths+1, indexes) })
	}
	must(b, group.Wait())
	databasetest.Exec(b, pool, "VACUUM ANALYZE ledger_trees")
}

func loadMonth(ctx context.Context, pool *pgxpool.Pool, n, events int, indexes []string) error {
	month := historyMonth(n)
	table := "audit_events_" + month.Format("2006_01")
	before := fmt.Sprintf(`SET LOCAL work_mem = '64MB'; SET LOCAL jit = off; SELECT setseed(%d / 100.0); CREATE TABLE %s (LIKE audit_events)`, n, table)
	after := fmt.Sprintf(`ALTER TABLE %[1]s ADD UNIQUE (event_id); SELECT prepare_events_table('%[1]s');`, table)
	for _, index := range indexes {
		after += fmt.Sprintf("CREATE INDEX ON %s %s;", table, index)
	}
	after += fmt.Sprintf(`INSERT INTO ledger_trees (store_id, month, size) SELECT store_id, '%[2]s', count(*) FROM %[1]s GROUP BY store_id;
		ALTER TABLE audit_events ATTACH PARTITION %[1]s FOR VALUES FROM ('%[2]s') TO ('%[3]s')`,
		table, month.Format(time.RFC3339), historyMonth(n+1).Format(time.RFC3339))
	err := pgx.BeginTxFunc(ctx, pool, pgx.TxOptions{BeginQuery: "BEGIN;" + before, CommitQuery: after + ";COMMIT"}, func(tx pgx.Tx) error {
		_, err := tx.Exec(ctx, fmt.Sprintf(fillMonth, table), month, events, table)
		return err
	})
	if err == nil {
		_, err = pool.Exec(ctx, "VACUUM ANALYZE "+table)
	}
	return err
}
