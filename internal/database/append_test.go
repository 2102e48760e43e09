package database_test

import (
	"errors"
	"fmt"
	"io"
	"reflect"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/google/uuid"
	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/auditpipe/auditpipe/consumer"
	"github.com/auditpipe/auditpipe/event"
	"github.com/auditpipe/auditpipe/gen/auditv1"
	"github.com/auditpipe/auditpipe/internal/database"
	"github.com/auditpipe/auditpipe/internal/database/databasetest"
	"github.com/auditpipe/auditpipe/internal/testenv"
	"github.com/auditpipe/auditpipe/internal/testenv/workload"
)

func TestEveryFieldComesBackAsItWasStored(t *testing.T) {
	t.Parallel()
	pool := databasetest.Pool(t)
	full := &event.Event{
		ID: uuid.New(), StoreID: uuid.New(), ActorID: alice, ActorType: event.ActorCustomer, Action: "A", TargetType: "T",
		TargetID: `'; DROP TABLE audit_events; --`, ServiceName: "s", TraceID: "t", OccurredAt: june.Add(time.Microsecond),
		BeforeState: []byte(`{}`), AfterState: []byte(`{"a":[1.5,null,"é\n"]}`), Outcome: event.OutcomeDenied, Severity: event.SeverityAlert,
		Reason: `\N`, Description: "d\r\n\\.", Category: event.CategoryActivity, DataClass: "c", CorrelationID: "k",
		ActorRoles: []string{"", "NULL", `a,"b"`}, ImpersonatedBy: "i", IPAddress: "::1", UserAgent: "u", Metadata: []byte(`{"m":true}`),
		Repairs: []event.Repair{{Field: "action", Problem: "p", Sent: "<a>\u2028"}},
	}
	for field, value := range reflect.ValueOf(*full).Fields() {
		if value.IsZero() && field.Name != "Removed" {
			t.Fatalf("the test leaves %s unset", field.Name)
		}
	}
	bare := &event.Event{ID: uuid.New(), StoreID: full.StoreID, ActorType: event.ActorSystem, OccurredAt: june.Add(time.Hour), Removed: []string{"reason"}}
	databasetest.Insert(t, pool, full, bare)
	wantCount(t, pool, len(strings.Split(database.RowColumns, ",")), `information_schema.columns WHERE table_name = 'audit_events'`)

	rows, err := pool.Query(t.Context(), `SELECT `+database.RowColumns+` FROM audit_events ORDER BY leaf_index`, database.BinaryResults)
	check(t, err)
	defer rows.Close()
	var row database.Row // reused, as verify and export do
	for _, want := range []*event.Event{full, bare} {
		if !rows.Next() {
			t.Fatal("a row is missing", rows.Err())
		}
		check(t, database.ScanRow(rows.RawValues(), &row))
		if !reflect.DeepEqual(&row.Event, want) {
			t.Errorf("got  %+v\nwant %+v", row.Event, *want)
		}
	}
}

func TestARepeatIsCountedAndDropped(t *testing.T) {
	t.Parallel()
	pool := databasetest.Pool(t)
	first, second := order(alice, june), order(bob, june)
	respelled := changed(first, func(e *auditv1.AuditEvent) { e.EventId, e.Action = strings.ToUpper(e.GetEventId()), "order.placed" })
	if got := appendNext(t, pool, first, first, respelled); got.Stored != 1 || got.Repeats != 2 {
		t.Errorf("within a batch: %+v", got)
	}
	if got := appendNext(t, pool, second, first); got.Stored != 1 || got.Repeats != 1 {
		t.Errorf("across batches: %+v", got)
	}
	if got := mustAppend(t, pool, batchAt(t, 0, first, first, respelled, second, first)); got.Stored != 0 || got.Repeats != 5 {
		t.Errorf("in a replay: %+v", got)
	}
	wantCount(t, pool, 2, `audit_events`)
	wantCount(t, pool, 1, `ledger_trees WHERE size = 2`)
	wantCount(t, pool, 0, `quarantine`)
}

func TestTheSameIDWithOtherContentIsQuarantinedAndTheFirstStays(t *testing.T) {
	t.Parallel()
	pool := databasetest.Pool(t)
	first := order(alice, june)
	batch := batchAt(t, 0, first,
		changed(first, func(e *auditv1.AuditEvent) { e.TargetId = "o-2" }),
		changed(first, func(e *auditv1.AuditEvent) { e.StoreId = uuid.NewString() }),
		changed(first, func(e *auditv1.AuditEvent) { e.OccurredAt = timestamppb.New(june.Add(time.Second)) }),
		changed(first, func(e *auditv1.AuditEvent) { e.OccurredAt = timestamppb.New(june.AddDate(0, 1, 0)) }),
		"\xff not an event", order(bob, june))
	if got := mustAppend(t, pool, batch); got.Stored != 4 || len(got.Quarantined) != 3 {
		t.Errorf("got %+v, want the first, the other store's, the next month's and bob's stored", got)
	}
	if got := mustAppend(t, pool, batch); got.Stored != 0 || len(got.Quarantined) != 0 {
		t.Errorf("a replay gave %+v", got)
	}
	wantCount(t, pool, 2, `quarantine WHERE reason = $1`, database.ReasonConflict)
	wantCount(t, pool, 3, `quarantine`)
	wantCount(t, pool, 1, `audit_events WHERE event_id = $1 AND occurred_at = $2 AND target_id = 'o-1' AND store_id = $3`, first.GetEventId(), june, shop)
}

func TestTimesWithoutAZoneTellEventsApart(t *testing.T) {
	t.Parallel()
	pool := databasetest.Pool(t)
	at := func(when string) string {
		return `{"eventId":"nightly","storeId":"` + shop + `","action":"STOCK_COUNTED","occurredAt":"` + when + `"}`
	}
	got := appendNext(t, pool, at("2026-06-01T03:00:00"), at("2026-06-02T03:00:00"))
	if got.Stored != 1 || len(got.Quarantined) != 1 {
		t.Errorf("another day gave %+v, want a conflict", got)
	}
	if got := appendNext(t, pool, at("2026-07-01T03:00:00"), at("2026-06-01T03:00:00Z")); got.Stored != 1 || got.Repeats != 1 {
		t.Errorf("another month and the first again gave %+v", got)
	}
}

func TestLongUnreadableTimesTellEventsApart(t *testing.T) {
	t.Parallel()
	pool := databasetest.Pool(t)
	start := strings.Repeat("x", 128)
	at := func(end string) string {
		return `{"eventId":"nightly","storeId":"` + shop + `","action":"STOCK_COUNTED","occurredAt":"` + start + end + `"}`
	}
	if got := appendNext(t, pool, at("a"), at("b"), at("a")); got.Stored != 1 || len(got.Quarantined) != 1 || got.Repeats != 1 {
		t.Errorf("got %+v, want a conflict and a repeat", got)
	}
	// The repair as v0.1.0 stored it.
	databasetest.Tamper(t, pool, `UPDATE audit_events
		SET repairs = '[{"field":"occurred_at","problem":"invalid_time","sent":"`+start+`"}]'`)
	if got := mustAppend(t, pool, batchAt(t, 0, at("a"))); got.Repeats != 1 {
		t.Errorf("a replay gave %+v", got)
	}
}

func TestAnEventWithoutAnySaneTimeIsStoredOnceInWhateverMonthItReturns(t *testing.T) {
	t.Parallel()
	pool := databasetest.Pool(t)
	batch := batchAt(t, 0, changed(order(alice, june), func(e *auditv1.AuditEvent) { e.OccurredAt = nil }))
	batch.Messages[0].Record.Time = time.UnixMilli(-1)
	batch.Messages[0] = decoded(batch.Messages[0].Record)
	mustAppend(t, pool, batch)
	batch.Messages[0].Event.OccurredAt = time.Now().AddDate(0, 2, 0).UTC().Truncate(time.Microsecond)
	if got := mustAppend(t, pool, batch); got.Repeats != 1 {
		t.Errorf("got %+v", got)
	}
}

func TestAnEventFromAFastClockIsStoredOnceThoughItsTimeComesTrue(t *testing.T) {
	t.Parallel()
	pool := databasetest.Pool(t)
	events := []any{
		order(bob, june), order(alice, june.AddDate(0, 0, 3)), order(alice, june.AddDate(0, 1, 0)),
		changed(order(alice, june), func(e *auditv1.AuditEvent) { e.OccurredAt = nil }),
	}
	// The first time, they are judged by the moment of their arrival.
	first := batchAt(t, 0, events...)
	for i, message := range first.Messages {
		message.Record.Time = june
		first.Messages[i] = decoded(message.Record)
	}
	mustAppend(t, pool, first)
	wantCount(t, pool, 4, `audit_events WHERE occurred_at = $1`, june)
	for offset, e := range events {
		if got := mustAppend(t, pool, batchAt(t, int64(offset), e)); got.Repeats != 1 {
			t.Errorf("the replay of offset %d gave %+v", offset, got)
		}
	}
}

func TestTheQuarantineKeepsARecordByteForByte(t *testing.T) {
	t.Parallel()
	pool := databasetest.Pool(t)
	record := event.Record{
		Topic: event.Topic, Partition: 3, Offset: 1 << 40, Time: time.UnixMilli(1 << 60).UTC(), Key: []byte{0}, Value: []byte("\xff\x00"),
		Headers: []event.Header{{Key: "\x00\xff", Value: []byte{}}, {Key: "", Value: nil}},
	}
	mustAppend(t, pool, &consumer.Batch{Messages: []consumer.Message{decoded(record)}})
	got, err := database.FindQuarantined(t.Context(), pool, 1)
	check(t, err)
	if !reflect.DeepEqual(got.Record, record) {
		t.Errorf("got  %#v\nwant %#v", got.Record, record)
	}
}

func TestABatchAheadOfTheDatabaseIsRefusedWhole(t *testing.T) {
	t.Parallel()
	pool := databasetest.Pool(t)
	appendNext(t, pool, order(alice, june))
	if _, err := database.Append(t.Context(), pool, batchAt(t, 2, order(bob, june)), false); !errors.Is(err, consumer.ErrBehind) {
		t.Errorf("got %v", err)
	}
	wantCount(t, pool, 1, `audit_events`)
	wantCount(t, pool, 1, `consumer_offsets WHERE next_offset = 1`)
}

func TestAnOutageQuarantinesNothingAndHoldsTheOffset(t *testing.T) {
	t.Parallel()
	testenv.SkipOnCitus(t, "it adds a trigger")
	pool := databasetest.Pool(t)
	// The last two blame a value, but befall every row.
	for _, state := range []string{"disk_full", "out_of_memory", "check_violation", "invalid_binary_representation", "statement_too_complex"} {
		databasetest.Exec(t, pool, `CREATE OR REPLACE FUNCTION fail() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RAISE `+state+`; END';
			CREATE OR REPLACE TRIGGER fail BEFORE INSERT ON audit_events FOR EACH ROW EXECUTE FUNCTION fail()`)
		if _, err := database.Append(t.Context(), pool, batchAt(t, 0, order(alice, june), "\xff"), false); err == nil {
			t.Errorf("%s: no error", state)
		}
	}
	wantCount(t, pool, 0, `quarantine`)
	wantCount(t, pool, 0, `consumer_offsets`)
}

func TestAnEventThatPostgreSQLRejectsBlocksNoOther(t *testing.T) {
	t.Parallel()
	pool := databasetest.Pool(t)
	batch := batchAt(t, 0, order(alice, june), order(bob, june), order(alice, june), order(bob, june), order(bob, june))
	batch.Messages[1].Event.Reason = "\x00"
	batch.Messages[4].Event.AfterState = []byte(`{"a":"\u0000"}`)
	if got := mustAppend(t, pool, batch); got.Stored != 3 {
		t.Errorf("got %+v", got)
	}
	wantCount(t, pool, 2, `quarantine WHERE reason = $1 AND record_offset IN (1, 4)`, database.ReasonRejected)
}

func TestWritersThatOverlapStoreEachEventOnceAndLeaveNoGapInATree(t *testing.T) {
	t.Parallel()
	pool := databasetest.Pool(t)
	const total, each = 1200, 300
	events := workload.New(workload.Options{Stores: 2, Step: time.Hour})
	var writers sync.WaitGroup
	for writer := range 4 {
		writers.Go(func() {
			for round := range total / each {
				batch := &consumer.Batch{}
				for i := range each {
					batch.Messages = append(batch.Messages, consumer.Message{Event: events.Decoded((writer*170 + round*each + i) % total)})
				}
				// The runner retries whatever fails, such as a lock time-out on a slow machine.
				for _, err := database.Append(t.Context(), pool, batch, false); err != nil; _, err = database.Append(t.Context(), pool, batch, false) {
					if code(err) != "55P03" {
						t.Error(err)
						return
					}
				}
			}
		})
	}
	writers.Wait()
	wantCount(t, pool, total, `audit_events`)
	wantCount(t, pool, 4, `ledger_trees t WHERE (size, size - 1, size * 56) = (
		SELECT count(DISTINCT leaf_index), max(leaf_index),
			(SELECT sum(length(leaves)) FROM ledger_leaves l WHERE (l.store_id, l.month) = (t.store_id, t.month))
		FROM audit_events e WHERE e.store_id = t.store_id AND date_trunc('month', occurred_at AT TIME ZONE 'UTC') = t.month)`)
}

func TestAWriterFrozenInsideACopyIsEndedByTheNext(t *testing.T) {
	t.Parallel()
	pool := databasetest.Pool(t)
	appendNext(t, pool, order(alice, june))
	frozen, err := pool.Acquire(t.Context())
	check(t, err)
	defer frozen.Release()
	_, err = frozen.Exec(t.Context(), `BEGIN; SELECT pg_advisory_xact_lock_shared(1635083369, 4); UPDATE ledger_trees SET size = size + 9`)
	check(t, err)
	silence, thaw := io.Pipe()
	ended := make(chan error)
	go func() {
		_, err := frozen.Conn().PgConn().CopyFrom(t.Context(), silence, `COPY audit_events FROM STDIN`)
		ended <- err
	}()
	testenv.Eventually(t, "the batch is stored", func() bool {
		_, err := database.Append(t.Context(), pool, batchAt(t, 1, order(bob, june)), false)
		return err == nil
	})
	check(t, thaw.Close())
	if err := <-ended; err == nil {
		t.Error("the frozen writer went on")
	}
	wantCount(t, pool, 1, `ledger_trees WHERE size = 2`)
}

func TestAReadOnlyServerIsAnErrorEvenWhenIdleAndThePoolLeavesIt(t *testing.T) {
	t.Parallel()
	pool := databasetest.Pool(t)
	admin, err := databasetest.Open(t, pool.Config().ConnString()).Acquire(t.Context())
	check(t, err)
	defer admin.Release()
	readOnly := func(on bool) {
		_, err := admin.Exec(t.Context(), fmt.Sprintf(`ALTER DATABASE %q SET default_transaction_read_only = %t`, pool.Config().ConnConfig.Database, on))
		check(t, err)
	}
	for name, use := range map[string]func() error{
		"idle":    func() error { _, err := database.Offsets(t.Context(), pool, nil); return err },
		"writing": func() error { _, err := database.Append(t.Context(), pool, batchAt(t, 0, "\xff"), false); return err },
	} {
		readOnly(true)
		pool.Reset()
		if use() == nil {
			t.Errorf("%s: no error on a read-only server", name)
		}
		readOnly(false) // only new connections see this, as after a failover
		if err := use(); err != nil {
			t.Errorf("%s: %v", name, err)
		}
	}
}
