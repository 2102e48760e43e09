package database_test

import (
	"context"
	"encoding/base64"
	"errors"
	"fmt"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/auditpipe/auditpipe/consumer"
	"github.com/auditpipe/auditpipe/event"
	"github.com/auditpipe/auditpipe/gen/auditv1"
	"github.com/auditpipe/auditpipe/internal/database"
	"github.com/auditpipe/auditpipe/internal/database/databasetest"
	"github.com/auditpipe/auditpipe/internal/testenv"
)

const anonymous = `audit_events WHERE actor_id = 'ANONYMISED' AND num_nonnulls(ip_address, user_agent) = 0
	AND (salt IS NULL OR commitment IS NULL AND removed @> '{actorId}')`

func erasureOf(customer string) database.Erasure {
	return database.Erasure{Request: event.ErasureRequest{CustomerID: customer, RequestID: "r-1", RequestedAt: june}}
}

func wantReceipt(t *testing.T, pool *pgxpool.Pool, id string, rows, records int64) *database.ErasureReceipt {
	t.Helper()
	receipt, err := database.Receipt(t.Context(), pool, id)
	check(t, err)
	if receipt == nil || receipt.CompletedAt == nil || receipt.EventRows != rows || receipt.QuarantinedRecords != records {
		t.Fatalf("receipt %+v, want %d rows and %d records", receipt, rows, records)
	}
	return receipt
}

func TestErasureCoversEveryMonthAndSparesStaffAndOthers(t *testing.T) {
	t.Parallel()
	pool := databasetest.Pool(t)
	asStaff := changed(order(alice, june), func(e *auditv1.AuditEvent) { e.ActorType = auditv1.ActorType_ACTOR_TYPE_STAFF })
	elsewhere := changed(order(strings.ToUpper(alice), june), func(e *auditv1.AuditEvent) { e.StoreId = bob })
	appendNext(t, pool, order(alice, june), order(alice, june.AddDate(-6, 0, 0)), elsewhere, asStaff, order(bob, june))
	const kept = `SELECT jsonb_agg(to_jsonb(e) - '{actor_id,ip_address,user_agent,salt,removed,removal}'::text[] ORDER BY event_id)::text FROM audit_events e`
	before := databasetest.Value[string](t, pool, kept)

	wantReceipt(t, pool, databasetest.Erase(t, pool, nil, alice), 3, 0)
	wantCount(t, pool, 3, anonymous)
	wantCount(t, pool, 1, `audit_events WHERE actor_id = $1 AND actor_type = 'STAFF' AND ip_address IS NOT NULL`, alice)
	wantCount(t, pool, 1, `audit_events WHERE actor_id = $1 AND ip_address IS NOT NULL`, bob)
	if after := databasetest.Value[string](t, pool, kept); after != before {
		t.Errorf("other columns changed:\n%s\n%s", before, after)
	}
}

func TestARowInsertedByHandDoesNotBlockAnErasure(t *testing.T) {
	t.Parallel()
	pool := databasetest.Pool(t)
	appendNext(t, pool, order(alice, june))
	databasetest.Exec(t, pool, `INSERT INTO audit_events SELECT (jsonb_populate_record(e,
		jsonb_build_object('event_id', gen_random_uuid(), 'salt', NULL))).* FROM audit_events e`)
	wantReceipt(t, pool, databasetest.Erase(t, pool, nil, alice), 2, 0)
}

func TestErasureCoversLateAndReplayedEvents(t *testing.T) {
	t.Parallel()
	pool := databasetest.Pool(t)
	early, late := order(alice, june), order(alice, june)
	appendNext(t, pool, early)
	databasetest.Erase(t, pool, nil, alice)
	if got := appendNext(t, pool, early, late, late); got.Stored != 1 || got.Anonymised != 1 || got.Repeats != 2 {
		t.Errorf("got %+v", got)
	}
	if got := appendNext(t, pool, late, changed(early, func(e *auditv1.AuditEvent) { e.ActorId = bob })); got.Repeats != 1 || len(got.Quarantined) != 1 {
		t.Errorf("another customer's event under an erased row's id gave %+v", got)
	}
	wantCount(t, pool, 2, anonymous)
	wantCount(t, pool, 2, `audit_events`)
}

func TestErasureWaitsForABatchInFlightWhileOthersGoOn(t *testing.T) {
	t.Parallel()
	pool := databasetest.Pool(t)
	appendNext(t, pool, order(bob, june))
	// The batch has looked for the digest when it stops at this lock.
	blocker, err := pool.Begin(t.Context())
	check(t, err)
	defer func() { _ = blocker.Rollback(t.Context()) }()
	_, err = blocker.Exec(t.Context(), `SELECT FROM ledger_trees WHERE store_id = $1 FOR UPDATE`, shop)
	check(t, err)
	done := make(chan error)
	inFlight := batchAt(t, 1, order(alice, june))
	go func() {
		_, err := database.Append(t.Context(), pool, inFlight, false)
		for code(err) == "55P03" {
			_, err = database.Append(t.Context(), pool, inFlight, false)
		}
		done <- err
	}()
	active := func(where string) func() bool {
		return func() bool {
			return databasetest.Value[bool](t, pool, `SELECT EXISTS (SELECT FROM pg_stat_activity WHERE datname = current_database() AND `+where+`)`)
		}
	}
	testenv.Eventually(t, "the batch waits", active(`state = 'active' AND wait_event IS NOT NULL AND query LIKE '%INTO ledger_trees%'`))
	go func() { done <- database.Erase(t.Context(), pool, erasureOf(alice)) }()
	testenv.Eventually(t, "the digest is recorded", active(`EXISTS (SELECT FROM erased_customers)`))
	other := batchAt(t, 0, changed(order(alice, june), func(e *auditv1.AuditEvent) { e.StoreId = bob }))
	other.Spans[0].Partition.Number = 1
	mustAppend(t, pool, other)

	check(t, blocker.Rollback(t.Context()))
	check(t, errors.Join(<-done, <-done))
	wantCount(t, pool, 2, anonymous)
}

func TestErasureGoesOnWhereItWasCutOffAndTwiceChangesNothing(t *testing.T) {
	t.Parallel()
	pool := databasetest.Pool(t)
	orders := make([]any, 1100)
	for i := range orders {
		orders[i] = order(alice, june.AddDate(0, -i%3, 0))
	}
	appendNext(t, pool, orders...)
	ctx, cutOff := context.WithCancel(t.Context())
	defer cutOff()
	erasure := erasureOf(alice)
	erasure.Spans = []consumer.Span{{Partition: consumer.Partition{Group: "erasure"}, To: 1}}
	erasure.Progress = func(int, int) { cutOff() }
	if err := database.Erase(ctx, pool, erasure); !errors.Is(err, context.Canceled) {
		t.Fatalf("got %v", err)
	}
	wantCount(t, pool, 1, `erasure_receipts WHERE completed_at IS NULL AND event_rows = (SELECT count(*) FROM `+anonymous+`) AND event_rows BETWEEN 1 AND 1099`)
	wantCount(t, pool, 0, `consumer_offsets WHERE group_name = 'erasure'`)

	check(t, database.Erase(t.Context(), pool, erasure))
	first := wantReceipt(t, pool, "r-1", 1100, 0)
	wantCount(t, pool, 1, `consumer_offsets WHERE group_name = 'erasure' AND next_offset = 1`)
	check(t, database.Erase(t.Context(), pool, erasure))
	if again := wantReceipt(t, pool, "r-1", 1100, 0); !again.CompletedAt.Equal(*first.CompletedAt) {
		t.Error("a replay changed the receipt")
	}
}

func TestErasureLeavesTheIDInNoTableAndNoStatistics(t *testing.T) {
	t.Parallel()
	for _, customer := range []string{alice, "customer-4711"} {
		pool := databasetest.Pool(t)
		stored := order(customer, june)
		refused := []any{
			changed(stored, func(e *auditv1.AuditEvent) { e.StoreId = "" }),
			changed(stored, func(e *auditv1.AuditEvent) { e.TargetId = "a conflict" }),
			fmt.Sprintf(`{"actorId":%q,"actorType":"CUSTOMER","ipAddress":"203.0.113.9"}`, customer),
		}
		torn := "\xff\xff " + customer + " \xff"
		appendNext(t, pool, append(refused, stored, order(customer, june), torn)...)
		databasetest.Exec(t, pool, `ANALYZE`)
		if len(databasetest.Mentions(t, pool, customer)) == 0 {
			t.Fatal("the search finds nothing before the erasure")
		}
		databasetest.Erase(t, pool, nil, customer)
		appendNext(t, pool, refused...)
		if customer == alice { // only a UUID can be picked out of torn bytes and checked against a digest
			appendNext(t, pool, torn)
		}
		for _, text := range []string{customer, "203.0.113.9"} {
			if tables := databasetest.Mentions(t, pool, text); len(tables) > 0 {
				t.Errorf("%s is still in %v", text, tables)
			}
		}
		wantCount(t, pool, 1, `erasure_receipts WHERE event_rows = 2 AND quarantined_records = 4`)
	}
}

func TestErasureFindsAUUIDInUnreadableBytesHoweverItIsSpelled(t *testing.T) {
	t.Parallel()
	pool := databasetest.Pool(t)
	raw := uuid.MustParse(alice)
	var manyOthers string
	for range 1001 {
		manyOthers += uuid.NewString() + " "
	}
	spellings := []string{
		base64.StdEncoding.EncodeToString([]byte(alice)), strings.Join(strings.Split(alice, ""), "\x00"), string(raw[:]), manyOthers + alice,
	}
	values := slices.Repeat([]any{"\xff " + bob}, 120) // more than a page
	for _, spelling := range spellings {
		values = append(values, "\xff "+spelling)
	}
	appendNext(t, pool, values...)
	wantReceipt(t, pool, databasetest.Erase(t, pool, nil, alice), 0, int64(len(spellings)))
	for _, spelling := range spellings {
		wantCount(t, pool, 0, `quarantine WHERE position($1::bytea IN value) > 0`, []byte(spelling))
	}
	wantCount(t, pool, 120, `quarantine WHERE position($1::bytea IN value) > 0`, []byte(bob))
}

func TestErasureScansNoPartitionSequentially(t *testing.T) {
	t.Parallel()
	testenv.SkipOnCitus(t, "it reads one server's statistics")
	pool := databasetest.Pool(t)
	for month := range 6 {
		appendNext(t, pool, order(alice, june.AddDate(0, -month, 0)), order(bob, june.AddDate(0, -month, 0)))
	}
	databasetest.Exec(t, pool, `ANALYZE`) // which makes a scan of such small partitions look cheapest
	scans := func() int {
		// A backend reports its counts when it ends.
		pool.Reset()
		testenv.Eventually(t, "the other backends end", func() bool {
			return databasetest.Value[int](t, pool, `SELECT count(*) FROM pg_stat_activity WHERE datname = current_database()`) == 1
		})
		return databasetest.Value[int](t, pool, `SELECT sum(seq_scan) FROM pg_stat_user_tables WHERE relname LIKE 'audit\_events%'`)
	}
	before := scans()
	wantReceipt(t, pool, databasetest.Erase(t, pool, nil, alice), 6, 0)
	if after := scans(); after != before {
		t.Errorf("%d sequential scans", after-before)
	}
	wantCount(t, pool, 12, `audit_events WHERE reason IS NULL`)
	if scans() == before {
		t.Error("the count of scans does not move")
	}
}

func TestErasureFindsANumberThatAnOlderReleaseStoredAsADecimal(t *testing.T) {
	t.Parallel()
	pool := databasetest.Pool(t)
	appendNext(t, pool, order("42.0", june), order("42.00", june), order("1.2345678E7", june), order("42.5", june), order("420", june),
		order("42.0", june.AddDate(0, 1, 0)))
	wantReceipt(t, pool, databasetest.Erase(t, pool, nil, "42"), 0, 0) // No older release has written to this database.

	databasetest.Exec(t, pool, `UPDATE schema_migrations SET applied_at = $1::timestamptz - interval '1 year' * (version < 3)::int`, june)
	wantReceipt(t, pool, databasetest.Erase(t, pool, nil, "42"), 2, 0)
	wantReceipt(t, pool, databasetest.Erase(t, pool, nil, "12345678"), 1, 0)
	wantCount(t, pool, 3, `audit_events WHERE actor_id IN ('42.0', '42.5', '420')`)
}

// quarantineLarge adds unreadable records, each with a customer's id at both ends. Only the first is alice's.
func quarantineLarge(t testing.TB, pool *pgxpool.Pool, records, size int) {
	databasetest.Exec(t, pool, `INSERT INTO quarantine (topic_id, record_offset, record_time_ms, partition, topic, reason, detail,
			value, header_keys, header_values, customer_digests, readable)
		SELECT gen_random_uuid(), n, 0, 0, 'audit.event', 'too_large', '',
			'\xff'::bytea || convert_to(id || repeat(' ', $1 - 73) || id, 'UTF8'), '{}', '{}', '{}', false
		FROM generate_series(1, $2::int) n, LATERAL (SELECT CASE n WHEN 1 THEN $3 ELSE $4 END) customer (id)`, size, records, alice, bob)
}

func TestErasureReachesBothEndsOfARecordThatIsReadInPieces(t *testing.T) {
	t.Parallel()
	const size = 1<<20 + 20 // The second id spans two pieces.
	pool := databasetest.Pool(t)
	quarantineLarge(t, pool, 3, size)
	check(t, database.Erase(t.Context(), pool, erasureOf(alice)))
	wantReceipt(t, pool, "r-1", 0, 1)
	wantCount(t, pool, 1, `quarantine WHERE value = '\xff'::bytea || convert_to(repeat('*', 36) || repeat(' ', $1 - 73) || repeat('*', 36), 'UTF8')`, size)
}

// BenchmarkErasureBesideLargeRecords reports the largest live heap as a multiple of one record's size.
func BenchmarkErasureBesideLargeRecords(b *testing.B) {
	const size = 16 << 20
	pool := databasetest.Pool(b)
	quarantineLarge(b, pool, 16, size)
	done := make(chan error)
	go func() { done <- database.Erase(b.Context(), pool, erasureOf(alice)) }()
	var peak uint64
	for {
		select {
		case err := <-done:
			if err != nil {
				b.Fatal(err)
			}
			b.ReportMetric(float64(peak)/size, "x-record")
			return
		case <-time.After(20 * time.Millisecond):
			var memory runtime.MemStats
			runtime.GC()
			runtime.ReadMemStats(&memory)
			peak = max(peak, memory.HeapAlloc)
		}
	}
}
