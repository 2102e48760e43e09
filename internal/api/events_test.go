package api

import (
	"context"
	"fmt"
	"math/rand/v2"
	"net/http"
	"net/url"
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
	"github.com/auditpipe/auditpipe/internal/testenv"
)

func TestEachFilterSelectsOnlyItsEventsOnEveryRoute(t *testing.T) {
	f := newFixture(t, Settings{})
	const id = "0190aabb-ccdd-7eef-8011-223344556677"
	long := strings.Repeat("é", 2000)
	cases := []struct {
		edit    func(*event.Event)
		queries []string
	}{
		{func(e *event.Event) { e.ActorID = id }, []string{"actorId=" + id, "actorId=+{" + strings.ToUpper(id) + "}+"}},
		{func(e *event.Event) { e.TargetID = id }, []string{"targetId=" + strings.ReplaceAll(id, "-", "")}},
		{func(e *event.Event) { e.TargetID = event.NormaliseID(long) }, []string{"targetId=" + url.QueryEscape(long)}},
		{func(e *event.Event) { e.TargetID = "a\uFFFD';--" }, []string{"targetId=a%00';--", "targetId=a%FF';--"}},
		{func(e *event.Event) { e.TargetType = "GIFT_CARD" }, []string{"targetType=GIFT_CARD", "targetType=giftCard&targetId=p1&action=&from="}},
		{func(e *event.Event) { e.Action = "ORDER_PLACED" }, []string{"action=order.placed", "action=X,ORDER_PLACED", "action=ORDER_PLACED&action=X"}},
		{func(e *event.Event) { e.ActorType = event.ActorSystem }, []string{"actorType=system", "actorType=ACTOR_TYPE_SYSTEM"}},
		{func(e *event.Event) { e.Outcome = event.OutcomeDenied }, []string{"outcome=DENIED"}},
		{func(e *event.Event) { e.Severity = event.SeverityAlert }, []string{"severity=ALERT"}},
		{func(e *event.Event) { e.Category = event.CategoryActivity }, []string{"category=activity"}},
		{func(e *event.Event) { e.ServiceName = "billing" }, []string{"serviceName=billing"}},
		{func(e *event.Event) { e.TraceID = "4bf92f" }, []string{"traceId=4bf92f"}},
		{func(e *event.Event) { e.CorrelationID = "op 1" }, []string{"correlationId=op+1"}},
		{func(e *event.Event) { e.Description = "Größe der ÉTÉ-Jacke" }, []string{"q=" + url.QueryEscape("der été-j"), "q=GR%C3%96"}},
		{func(e *event.Event) { e.Reason = "100% (a_b).*" }, []string{"q=%25", "q=_", "q=.*", "q=(a"}},
		{snapshots(`{"sku":"old-17"}`, ""), []string{"q=OLD-17", "q=" + url.QueryEscape(`"sku": "old`)}},
		{snapshots("", `{"a":{"b":"15\" C:\\x"}}`), []string{"q=" + url.QueryEscape(`15" c:\x`)}},
	}
	var events []*event.Event
	for i, c := range cases {
		at := march.AddDate(0, -i%3, 0)
		events = append(events, newEvent(at, c.edit), newEvent(at, c.edit, func(e *event.Event) { e.StoreID = otherStore }))
	}
	start := getJSON[listing](f, "audit-events/tail"+ours).NextCursor
	f.insert(events...)
	for i, c := range cases {
		for _, query := range c.queries {
			want, query := events[2*i], ours+"&"+query
			f.expect("audit-events"+query, want)
			f.expect("audit-events/tail"+query+"&cursor="+start, want)
			if got := getJSON[counts](f, "audit-events/counts"+query).Total; got != 1 {
				t.Errorf("%s counts %d events", query, got)
			}
			if got := f.get(admin, "audit-events/export"+query).body; got != string(want.AppendJSON(nil))+"\n" {
				t.Errorf("%s exports %s", query, got)
			}
		}
	}
}

func TestFromIsInclusiveAndToExclusiveInAnySpelling(t *testing.T) {
	f := newFixture(t, Settings{})
	e := f.insert(newEvent(march.Add(-time.Microsecond)), newEvent(march), newEvent(march.Add(24*time.Hour-time.Microsecond)), newEvent(march.Add(24*time.Hour)))
	for _, query := range []string{
		"from=2026-03-01T00:00:00Z&to=2026-03-02T00:00:00Z",
		"from=2026-03-01&to=2026-03-01",
		"from=2026-03-01T02:00:00+02:00&to=2026-03-01T19:00-05",
		"from=2026-03-01+00:00&to=20260302T053000%2B0530",
		"from=2026-03-01t00:00:00.000000999z&to=2026-03-02+01:00:00+%2B01:00",
		"from=1772323200&to=Mon,+02+Mar+2026+00:00:00+GMT",
	} {
		f.expect("audit-events"+ours+"&"+query, e[2], e[1])
	}
	f.expect("audit-events"+ours+"&from=0001-01-01T00:00:00Z&to=9999-12-31", e[3], e[2], e[1], e[0])
	f.expect("audit-events" + ours + "&to=0001-01-01T00:00:00Z")
}

func TestABadParameterGetsA400ThatNamesIt(t *testing.T) {
	f := newFixture(t, Settings{})
	for _, query := range []string{
		"colour=red", "actor_id=1", "size=201", "size=0", "size=ten", "page=-1", "page=99999999999999999999",
		"from=01/02/2026", "from=01022026", "to=2026-02-30", "from=2026-03-01T25:00", "from=2026-03-02&to=2026-02-01",
		"cursor=nonsense", "cursor=" + seenCursor(nil), "page=1&cursor=" + encodeCursor(pageCursor, 1, 1),
		"outcome=maybe", "actorId=1&actorId=2", "action=,", "action=" + strings.Repeat("A,", maxActions+1), "q=" + strings.Repeat("x", 257),
	} {
		name, _, _ := strings.Cut(query, "=")
		f.expectProblem(f.get(admin, "audit-events"+ours+"&"+query), http.StatusBadRequest, name)
	}
	for path, name := range map[string]string{
		"audit-events":                                                              "storeId",
		"audit-events?storeId=null":                                                 "storeId",
		"audit-events/17" + ours:                                                    "eventId",
		"targets/history" + ours + "&targetType=PRODUCT":                            "targetId",
		"ledger/checkpoint" + ours + "&month=March":                                 "month",
		"audit-events/export" + ours + "&format=xml":                                "format",
		"audit-events" + ours + "&q=100%":                                           "",
		"audit-events/counts" + ours + "&interval=1s&from=2026-01-01&to=2026-01-01": "interval",
	} {
		f.expectProblem(f.get(admin, path), http.StatusBadRequest, name)
	}
	f.expectProblem(f.get(admin, "audit-events"+ours+"&q="+strings.Repeat("x", maxQueryBytes)), http.StatusRequestURITooLong, "")
	f.expectProblem(f.get(admin, "nothing"), http.StatusNotFound, "")
	f.expectProblem(read(f.open(http.MethodDelete, admin, "audit-events"+ours)), http.StatusMethodNotAllowed, "")
}

// scattered returns events that share a few times around the ends of six months.
func scattered(random *rand.Rand, n int) (events []*event.Event) {
	for range n {
		events = append(events, newEvent(march.AddDate(0, -2*random.IntN(3), 0).Add(time.Duration(random.IntN(4)-2)*time.Microsecond)))
	}
	return events
}

func TestPagingSkipsAndRepeatsNothingWithEqualTimesAndArrivals(t *testing.T) {
	f, random := newFixture(t, Settings{}), rand.New(rand.NewPCG(1, 2))
	stored := f.insert(scattered(random, 120)...)
	all := getJSON[listing](f, "audit-events"+ours+"&size=120")
	times := map[uuid.UUID]time.Time{}
	for _, e := range stored {
		times[e.ID] = e.OccurredAt
	}
	want := all.ids()
	if len(want) != 120 || all.NextCursor != "" || !slices.IsSortedFunc(want, func(a, b uuid.UUID) int { return times[b].Compare(times[a]) }) {
		t.Fatalf("one full page has %d events, cursor %q, or is not newest first", len(want), all.NextCursor)
	}
	if first := getJSON[listing](f, "audit-events"+ours); first.Size != 50 || len(first.Items) != 50 {
		t.Errorf("the default page has size %d and %d events", first.Size, len(first.Items))
	}

	var byNumber []uuid.UUID
	for page := range 9 {
		byNumber = append(byNumber, getJSON[listing](f, fmt.Sprintf("audit-events%s&size=17&page=%d", ours, page)).ids()...)
	}
	if !slices.Equal(byNumber, want) {
		t.Errorf("numbered pages give %v, want %v", byNumber, want)
	}

	var byCursor []uuid.UUID
	for cursor, seen := "", map[uuid.UUID]bool{}; ; {
		page := getJSON[listing](f, "audit-events"+ours+"&size=7&cursor="+cursor)
		for _, id := range page.ids() {
			if seen[id] {
				t.Fatalf("%s came twice", id)
			}
			if seen[id] = true; !times[id].IsZero() {
				byCursor = append(byCursor, id)
			}
		}
		if cursor = page.NextCursor; cursor == "" {
			break
		}
		f.insert(scattered(random, 3)...)
	}
	if !slices.Equal(byCursor, want) {
		t.Errorf("cursors give %v, want %v", byCursor, want)
	}
}

func TestAPageOfHugeEventsEndsEarlyAndLosesNone(t *testing.T) {
	f := newFixture(t, Settings{})
	huge := func(e *event.Event) { e.Description = strings.Repeat("x", maxPageBytes*2/5) }
	e := f.insert(newEvent(march, huge), newEvent(march, huge), newEvent(march, huge))
	f.expectProblem(f.get(admin, "audit-events"+ours+"&page=0"), http.StatusBadRequest, "size")
	first := f.expect("audit-events"+ours, e[2], e[1])
	f.expect("audit-events"+ours+"&cursor="+first.NextCursor, e[0])
}

func TestTailGivesEachNewEventOnceHoweverLateItIs(t *testing.T) {
	f, random := newFixture(t, Settings{}), rand.New(rand.NewPCG(3, 4))
	f.insert(newEvent(march), newEvent(march.Add(-time.Hour)))
	page := f.expect("audit-events/tail" + ours)
	for range 3 {
		want := idsOf(f.insert(scattered(random, 23)...)...)
		var got []uuid.UUID
		for page.More = true; page.More; got = append(got, page.ids()...) {
			page = getJSON[listing](f, "audit-events/tail"+ours+"&size=5&cursor="+page.NextCursor)
		}
		byBytes := func(a, b uuid.UUID) int { return slices.Compare(a[:], b[:]) }
		slices.SortFunc(got, byBytes)
		slices.SortFunc(want, byBytes)
		if !slices.Equal(got, want) {
			t.Fatalf("got %v, want %v", got, want)
		}
	}
	f.expect("audit-events/tail" + ours + "&cursor=" + page.NextCursor)
}

func TestAnEventIsFoundByIDInAnyMonth(t *testing.T) {
	f := newFixture(t, Settings{})
	old := newEvent(march.AddDate(-3, 0, 0))
	f.insert(old, newEvent(march), newEvent(march.AddDate(0, -1, 0), func(e *event.Event) { e.ID, e.TargetID = old.ID, "newer" }))
	path := "audit-events/" + strings.ToUpper(old.ID.String()) + ours
	if newest, oldest := getJSON[listedEvent](f, path), getJSON[listedEvent](f, path+"&to=2025-01-01"); newest.TargetID != "newer" || oldest.TargetID != "p1" {
		t.Errorf("got %+v and %+v", newest, oldest)
	}
	f.expectProblem(f.get(admin, "audit-events/"+uuid.NewString()+ours), http.StatusNotFound, "")
}

func TestCountsFillEveryUTCBucket(t *testing.T) {
	pool := databasetest.Pool(t)
	databasetest.Exec(t, pool, `DO $$ BEGIN EXECUTE format('ALTER DATABASE %I SET TimeZone = ''Asia/Kolkata''', current_database()); END $$`)
	f := serve(t, Settings{}, pool, poolsOn(t, pool.Config().ConnString(), Settings{}))
	if empty := f.get(admin, "audit-events/counts"+ours).body; empty != `{"total":0,"buckets":[],"actions":[]}`+"\n" {
		t.Errorf("an empty store gives %s", empty)
	}
	f.insert(newEvent(march.Add(-time.Microsecond), func(e *event.Event) { e.Action = "A" }), newEvent(march), newEvent(march.Add(49*time.Hour)))
	for query, want := range map[string]string{
		"&interval=1d": "1d 3 02-28T00:00 [1 1 0 1] [{PRODUCT_UPDATED 2} {A 1}]",
		"&interval=1d&from=0001-01-01&to=9999-12-31": "1d 3 02-28T00:00 [1 1 0 1] [{PRODUCT_UPDATED 2} {A 1}]",
		"&interval=1w":                           "1w 3 02-23T00:00 [2 1] [{PRODUCT_UPDATED 2} {A 1}]",
		"&interval=1mo":                          "1mo 3 02-01T00:00 [1 2] [{PRODUCT_UPDATED 2} {A 1}]",
		"&interval=1y&from=2026-03-01T00:00:01Z": "1y 1 01-01T00:00 [1] [{PRODUCT_UPDATED 1}]",
		"&from=2026-02-28T23:59:59Z&to=2026-03-01T00:00:02": "1s 2 02-28T23:59 [1 1 0] [{A 1} {PRODUCT_UPDATED 1}]",
	} {
		c := getJSON[counts](f, "audit-events/counts"+ours+query)
		var perBucket []int64
		for _, bucket := range c.Buckets {
			perBucket = append(perBucket, bucket.Count)
		}
		if got := fmt.Sprintln(c.Interval, c.Total, c.Buckets[0].From.Format("01-02T15:04"), perBucket, c.Actions); got != want+"\n" {
			t.Errorf("%s: got %s, want %s", query, got, want)
		}
	}
}

// statements records what a pool sends.
type statements struct {
	mutex sync.Mutex
	sent  []pgx.TraceQueryStartData
}

func (s *statements) TraceQueryStart(ctx context.Context, _ *pgx.Conn, data pgx.TraceQueryStartData) context.Context {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	s.sent = append(s.sent, data)
	return ctx
}

func (*statements) TraceQueryEnd(context.Context, *pgx.Conn, pgx.TraceQueryEndData) {}

// months explains the statements sent so far, and returns the partitions in their plans.
func (s *statements) months(t *testing.T, pool *pgxpool.Pool) []string {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	var months []string
	for _, statement := range s.sent {
		if strings.Contains(statement.SQL, "audit_events") {
			args := slices.DeleteFunc(slices.Clone(statement.Args), func(arg any) bool { _, option := arg.(pgx.QueryResultFormats); return option })
			plan := databasetest.Value[string](t, pool, "EXPLAIN (FORMAT YAML) "+statement.SQL, args...)
			for _, match := range regexp.MustCompile(`audit_events_(\d{4}_\d\d)`).FindAllStringSubmatch(plan, -1) {
				months = append(months, match[1])
			}
		}
	}
	s.sent = nil
	slices.Sort(months)
	return slices.Compact(months)
}

func TestATimeRangeTouchesOnlyItsMonths(t *testing.T) {
	pool, sent := databasetest.Pool(t), &statements{}
	config := pool.Config()
	config.ConnConfig.Tracer, config.MaxConns = sent, 1
	traced := must(pgxpool.NewWithConfig(t.Context(), config))
	t.Cleanup(traced.Close)
	f := serve(t, Settings{}, pool, Pools{Queries: traced, Exports: traced, Primary: pool})
	var events []*event.Event
	for i := range 16 {
		events = append(events, newEvent(march.AddDate(0, -i/2, 0)))
	}
	f.insert(events...)
	check := func(path string, want ...string) {
		t.Helper()
		if answer := f.get(admin, path); answer.status != http.StatusOK {
			t.Fatalf("%s: %s", path, answer.body)
		}
		if got := sent.months(t, pool); !slices.Equal(got, want) {
			t.Errorf("%s touches %v, want %v", path, got, want)
		}
	}
	const period = "&from=2025-11-01&to=2026-01-31"
	for _, route := range []string{"audit-events", "audit-events/counts", "audit-events/export"} {
		for _, filter := range []string{"", "&actorId=staff-1", "&targetType=PRODUCT&targetId=p1", "&action=A,B", "&q=x"} {
			check(route+ours+period+filter, "2025_11", "2025_12", "2026_01")
		}
	}
	check("audit-events"+ours+period+"&page=1&size=3", "2025_11", "2025_12", "2026_01")
	// Without a range, a page stops at the month that fills it, at any depth.
	check("audit-events"+ours+"&size=1", "2026_03")
	check("audit-events"+ours+"&size=1&cursor="+encodeCursor(pageCursor, march.AddDate(0, -5, 1).UnixMicro(), 0), "2025_10")
	if n := databasetest.Value[int](t, traced, "SELECT count(*) FROM pg_prepared_statements"); n != 0 {
		t.Errorf("%d statements are prepared, and could get a generic plan", n)
	}
}

// blockReads makes every read of a month wait until release is called.
func blockReads(t *testing.T, pool *pgxpool.Pool, month time.Time) (release func()) {
	tx := must(pool.Begin(t.Context()))
	must(tx.Exec(t.Context(), "LOCK TABLE audit_events_"+month.Format("2006_01")))
	release = func() { _ = tx.Rollback(context.Background()) }
	t.Cleanup(release)
	return release
}

func blockedReads(t *testing.T, pool *pgxpool.Pool) int {
	return databasetest.Value[int](t, pool, "SELECT count(*) FROM pg_stat_activity WHERE datname = current_database() AND wait_event_type = 'Lock'")
}

func TestASearchThatTakesTooLongIsStoppedInTheDatabaseToo(t *testing.T) {
	f := newFixture(t, Settings{QueryTimeout: time.Second})
	f.insert(newEvent(march))
	blockReads(t, f.pool, march)
	var got answer
	testenv.Eventually(t, "a connection is made in time", func() bool {
		got = f.get(admin, "audit-events"+ours+"&q=needle")
		return got.status != http.StatusServiceUnavailable
	})
	f.expectProblem(got, http.StatusGatewayTimeout, "")
	testenv.Eventually(t, "the statement ends", func() bool { return blockedReads(t, f.pool) == 0 })
}

func TestSearchesCannotTakeTheWholePool(t *testing.T) {
	testenv.SkipOnCitus(t, "every query there waits for the partition that it locks")
	f := newFixture(t, Settings{Connections: 3})
	e := f.insert(newEvent(march), newEvent(march.AddDate(0, -1, 0)))
	release := blockReads(t, f.pool, e[1].OccurredAt)
	var search sync.WaitGroup
	search.Go(func() { f.get(admin, "audit-events"+ours+"&q=needle") })
	testenv.Eventually(t, "the search is under way", func() bool { return blockedReads(t, f.pool) == 1 })
	f.expectProblem(f.get(admin, "audit-events/counts"+ours), http.StatusTooManyRequests, "")
	f.expect("audit-events"+ours+"&from=2026-03-01", e[0])
	if blockedReads(t, f.pool) != 1 {
		t.Error("the list was answered only once the search had ended")
	}
	release()
	search.Wait()
}

func TestAnOutageIsA503AndPasses(t *testing.T) {
	server := testenv.Postgres(t)
	pool := databasetest.Open(t, server.URL)
	f := serve(t, Settings{}, pool, poolsOn(t, server.URL, Settings{}))
	unavailable := func(why string) {
		t.Helper()
		for _, route := range []string{"audit-events", "audit-events/export"} {
			f.expectProblem(f.get(admin, route+ours), http.StatusServiceUnavailable, "")
		}
		if f.server.Ready(t.Context()) == nil {
			t.Errorf("ready although %s", why)
		}
	}
	unavailable("there is no schema")
	if err := database.Migrate(t.Context(), pool); err != nil {
		t.Fatal(err)
	}
	server.Stop()
	unavailable("the database is down")
	server.Start()
	testenv.Eventually(t, "queries work again", func() bool {
		return f.get(admin, "audit-events"+ours).status == http.StatusOK && f.server.Ready(t.Context()) == nil
	})
}

func TestAPageReadsFewRowsEvenBeforeThereAreStatistics(t *testing.T) {
	testenv.SkipOnCitus(t, "it reads one server's statistics")
	pool := databasetest.Pool(t)
	single := poolsOn(t, pool.Config().ConnString(), Settings{Connections: 1})
	f := serve(t, Settings{}, pool, single)
	f.insert(newEvent(march, func(e *event.Event) { e.TargetID = "rare" }))
	databasetest.Exec(t, pool, "ALTER TABLE audit_events_2026_03 SET (autovacuum_enabled = off)")
	// The planner goes by the table's size, so wide rows do for many.
	databasetest.Exec(t, pool, `INSERT INTO audit_events (event_id, store_id, occurred_at, leaf_index, actor_id, actor_type,
			action, target_type, target_id, service_name, trace_id, category, description)
		SELECT gen_random_uuid(), store_id, occurred_at + n * interval '1s', n, actor_id, actor_type,
			action, target_type, 'p1', '', '', category, repeat('x', 1700)
		FROM audit_events, generate_series(1, 32000) n`)
	rowsRead := func() int {
		databasetest.Exec(t, single.Queries, "SELECT pg_stat_force_next_flush()")
		return databasetest.Value[int](t, single.Queries, `SELECT seq_tup_read + idx_tup_fetch FROM pg_stat_user_tables WHERE relname = 'audit_events_2026_03'`)
	}
	for _, filter := range []string{"", "&action=PRODUCT_UPDATED", "&actorId=staff-1", "&targetType=PRODUCT", "&targetType=PRODUCT&targetId=rare"} {
		before := rowsRead()
		getJSON[listing](f, "audit-events"+ours+filter)
		if n := rowsRead() - before; n == 0 || n > 200 {
			t.Errorf("%q read %d rows", filter, n)
		}
	}
}
