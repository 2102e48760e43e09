package database_test

import (
	"bytes"
	"cmp"
	"errors"
	"maps"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/auditpipe/auditpipe/event"
	"github.com/auditpipe/auditpipe/internal/database"
	"github.com/auditpipe/auditpipe/internal/database/databasetest"
	"github.com/auditpipe/auditpipe/internal/decoding/ownstore"
	"github.com/auditpipe/auditpipe/internal/ledger"
	"github.com/auditpipe/auditpipe/internal/platform/clientaddr"
	"github.com/auditpipe/auditpipe/internal/search"
	"github.com/auditpipe/auditpipe/internal/search/searchtest"
)

var searchStores = []uuid.UUID{uuid.MustParse(shop), uuid.MustParse(alice), uuid.MustParse(bob), ownstore.ID}

// randomEvents are mostly of one store and near a time. Some are late, and many share their time.
func randomEvents(random searchtest.Random, count int, near time.Time) (events []*event.Event) {
	for range count {
		e := random.Event()
		e.StoreID, e.OccurredAt = searchStores[max(0, random.IntN(12)-8)], near.Add(time.Duration(random.IntN(50))*time.Minute)
		if random.IntN(10) == 0 {
			e.OccurredAt = near.AddDate(0, 0, -random.IntN(70))
		}
		events = append(events, e)
	}
	return events
}

func randomFilter(t *testing.T, random searchtest.Random) (f database.Filter, text string) {
	f.Store = searchStores[random.IntN(2)]
	switch random.IntN(5) {
	case 0:
		f.Stores = &database.StoreSet{All: true}
	case 1:
		f.Stores = &database.StoreSet{IDs: searchStores[1:]}
	}
	for _, set := range []func(){
		func() { f.From = june.Add(time.Duration(random.IntN(3000)-1500) * time.Minute) },
		func() { f.To = june.Add(time.Duration(1500+random.IntN(9000)) * time.Minute) },
		func() { f.Outcome = "DENIED" },
		func() { f.ServiceName = "Shop" },
		func() { f.ImpersonatedBy = "admin" },
		func() { f.ActorID = random.Actor() },
		func() { f.Actions = []string{"ORDER_0", "ORDER_7"} },
		func() { f.Network = netip.MustParsePrefix("10.0.0.0/29") },
		func() { f.Text = "reopen" },
	} {
		if random.IntN(7) == 0 {
			set()
		}
	}
	if random.IntN(4) > 0 {
		var err error
		text = random.Search()
		f.Search, err = search.Parse(text)
		check(t, err)
	}
	return f, text
}

// passes says, without the code under test, whether an event passes a filter of randomFilter.
func passes(f database.Filter, e *event.Event) bool {
	inStore := e.StoreID == f.Store
	if f.Stores != nil {
		inStore = f.Stores.All && e.StoreID != ownstore.ID || slices.Contains(f.Stores.IDs, e.StoreID)
	}
	is := func(wanted, value string) bool { return wanted == "" || wanted == value }
	client, _ := clientaddr.Client(e.IPAddress)
	return inStore && !e.OccurredAt.Before(f.From) && (f.To.IsZero() || e.OccurredAt.Before(f.To)) &&
		is(f.Outcome, string(e.Outcome)) && is(f.ServiceName, e.ServiceName) && is(f.ImpersonatedBy, e.ImpersonatedBy) && is(f.ActorID, e.ActorID) &&
		(f.Actions == nil || slices.Contains(f.Actions, e.Action)) && (!f.Network.IsValid() || f.Network.Contains(client)) &&
		strings.Contains(e.Description+string(e.BeforeState)+string(e.AfterState), f.Text) && f.Search.Matches(e)
}

func allRows(t *testing.T, pool *pgxpool.Pool) (rows []*database.Row) {
	check(t, database.QueryRows(t.Context(), pool, `SELECT `+database.RowColumns+` FROM audit_events
		ORDER BY occurred_at DESC, store_id DESC, leaf_index DESC`, nil, func(row *database.Row) error {
		rows = append(rows, row)
		return nil
	}))
	return rows
}

// compareWithScan checks the pages and counts of a filter, and returns how many events match.
func compareWithScan(t *testing.T, pool *pgxpool.Pool, rows []*database.Row, f database.Filter, text string) int {
	t.Helper()
	bounds := []time.Time{june.AddDate(0, -6, 0), june.AddDate(0, -1, 0), june.Add(20 * time.Minute), june.AddDate(0, 0, 3), june.AddDate(1, 0, 0)}
	var want, got []uuid.UUID
	wantBuckets, wantActions := make([]int64, len(bounds)-1), map[string]int64{}
	for _, row := range rows {
		if passes(f, &row.Event) {
			want = append(want, row.ID)
			wantBuckets[slices.IndexFunc(bounds, row.OccurredAt.Before)-1]++
			wantActions[row.Action]++
		}
	}
	var page database.Page
	collect := func(row *database.Row) error {
		got, page.After = append(got, row.ID), &database.Position{OccurredAt: row.OccurredAt, Store: row.StoreID, LeafIndex: row.LeafIndex}
		return nil
	}
	for _, page.Limit = range []int{1, 7, len(rows)} {
		check(t, database.Events(t.Context(), pool, f, page, collect))
	}
	if !slices.Equal(got, want) {
		t.Fatalf("%s, %+v: the pages have %d events, and a scan %d, or their order differs", text, f, len(got), len(want))
	}
	got = nil
	check(t, database.Events(t.Context(), pool, f, database.Page{Offset: 5, Limit: 3}, collect))
	if !slices.Equal(got, want[min(5, len(want)):min(8, len(want))]) {
		t.Fatalf("%s, %+v: a page by offset differs from a scan", text, f)
	}
	buckets, counted, err := database.Counts(t.Context(), pool, f, bounds, 100)
	check(t, err)
	actions := map[string]int64{}
	for _, action := range counted {
		actions[action.Action] = action.Count
	}
	if !slices.Equal(buckets, wantBuckets) || !maps.Equal(actions, wantActions) {
		t.Fatalf("%s, %+v: counted %v and %v, want %v and %v", text, f, buckets, actions, wantBuckets, wantActions)
	}
	return len(want)
}

func TestSearchesEqualAFullScanWhateverTheIndexHolds(t *testing.T) {
	t.Parallel()
	pool, random := databasetest.Pool(t), searchtest.New(13)
	near, found := june, 0
	insert := func(count int) func() {
		return func() {
			near = near.Add(9 * time.Hour)
			databasetest.Insert(t, pool, randomEvents(random, count, near)...)
		}
	}
	index := func() { databasetest.Index(t, pool) }
	exec := func(sql string) func() { return func() { databasetest.Exec(t, pool, sql) } }
	tamper := func(sql string) func() { return func() { databasetest.Tamper(t, pool, sql) } }
	for _, step := range []struct {
		name string
		do   []func()
	}{
		{"nothing indexed", []func(){insert(200)}},
		{"all indexed", []func(){index, insert(150), index}},
		{"events stored a moment ago", []func(){insert(100)}},
		{"an erasure", []func(){index, func() { databasetest.Erase(t, pool, nil, "cust-1") }}},
		{"a change that the index has not taken in", []func(){
			tamper(`ALTER TABLE audit_events DISABLE TRIGGER only_erasure`),
			exec(`UPDATE audit_events SET description = 'reopened', ip_address = NULL WHERE leaf_index % 3 = 0`),
		}},
		{"that change taken in", []func(){func() { check(t, database.RefreshSearchIndex(t.Context(), pool)) }}},
		{"an index with holes", []func(){insert(80), index, exec(`DELETE FROM search_runs WHERE first_index > 0 AND size % 2 = 0`)}},
		{"the holes filled", []func(){index}},
		{"a ledger that lost leaves", []func(){
			func() { check(t, database.DropSearchIndex(t.Context(), pool)) },
			tamper(`DELETE FROM ledger_leaves WHERE first_index = 0`),
		}},
	} {
		for _, do := range step.do {
			do()
		}
		rows := allRows(t, pool)
		t.Run(step.name, func(t *testing.T) {
			for range 20 {
				f, text := randomFilter(t, random)
				found += min(1, compareWithScan(t, pool, rows, f, text))
			}
		})
	}
	if found < 80 {
		t.Errorf("only %d filters match anything", found)
	}
}

func TestShortRunsAreMergedIntoFullOnes(t *testing.T) {
	t.Parallel()
	pool, random := databasetest.Pool(t), searchtest.New(1)
	store := func(count int) {
		events := randomEvents(random, count, june)
		for _, e := range events {
			e.StoreID, e.OccurredAt = searchStores[0], june.Add(time.Duration(random.IntN(5000))*time.Second)
		}
		databasetest.Insert(t, pool, events...)
		databasetest.Index(t, pool)
	}
	sizes := func() []int {
		return databasetest.Value[[]int](t, pool, `SELECT array_agg(size ORDER BY first_index) FROM search_runs`)
	}
	for range 18 {
		store(2)
	}
	if got := sizes(); !slices.Equal(got, []int{34, 2}) {
		t.Errorf("18 short runs became %v", got)
	}
	store(search.RunSize)
	if got := sizes(); !slices.Equal(got, []int{search.RunSize, 36}) {
		t.Errorf("the runs have the sizes %v", got)
	}
	rows := allRows(t, pool)
	for _, text := range []string{"", "open -zoë", "afterState.status:open", rows[len(rows)/2].ID.String()} {
		query, err := search.Parse(text)
		check(t, err)
		if compareWithScan(t, pool, rows, database.Filter{Stores: &database.StoreSet{All: true}, Search: query}, text) == 0 {
			t.Errorf("%s matches nothing", text)
		}
	}
}

func TestTheIndexKeepsNothingThatErasureRemoved(t *testing.T) {
	t.Parallel()
	for _, format := range []ledger.Format{1, 2} {
		// Two databases that differ only in the customer must have the same index after the erasure.
		indexAfterErasing := func(customer, address string) []byte {
			pool := databasetest.PoolInFormat(t, format)
			events := randomEvents(searchtest.New(2), 60, june)
			for _, e := range events[:30] {
				e.ActorID, e.ActorType, e.IPAddress, e.UserAgent = customer, event.ActorCustomer, address, "agent of "+customer
			}
			databasetest.Insert(t, pool, events...)
			databasetest.Index(t, pool)
			if !slices.Contains(databasetest.Mentions(t, pool, customer), "search_runs") {
				t.Fatal("the customer was never in the index")
			}
			databasetest.Erase(t, pool, nil, customer)
			if tables := databasetest.Mentions(t, pool, customer, address); tables != nil {
				t.Errorf("the customer is still in %v", tables)
			}
			wantCount(t, pool, 0, "search_changes")
			return databasetest.Value[[]byte](t, pool, `SELECT string_agg(postings || events, '' ORDER BY store_id, month, first_index) FROM search_runs`)
		}
		if !bytes.Equal(indexAfterErasing("henrietta", "198.51.100.7"), indexAfterErasing("bartholomew", "192.0.2.44")) {
			t.Errorf("format %d: the index still tells the two customers apart", format)
		}
	}
}

func TestAnExportDoesNotRelyOnTheIndex(t *testing.T) {
	t.Parallel()
	pool := databasetest.Pool(t)
	databasetest.Insert(t, pool, randomEvents(searchtest.New(3), 200, june)...)
	databasetest.Index(t, pool)
	databasetest.Exec(t, pool, `UPDATE search_runs SET postings = '\xffffffff', offsets = '{0,4}'`)
	query, err := search.Parse("open")
	check(t, err)
	f := database.Filter{Stores: &database.StoreSet{All: true}, Search: query}
	if err := database.Matches(t.Context(), pool, f, func(*database.Row) error { return nil }); !errors.Is(err, search.ErrDamaged) {
		t.Errorf("a search of a damaged index gave %v", err)
	}
	rows := slices.DeleteFunc(allRows(t, pool), func(row *database.Row) bool { return !passes(f, &row.Event) })
	slices.Reverse(rows)
	slices.SortStableFunc(rows, func(a, b *database.Row) int { return cmp.Compare(a.StoreID.String(), b.StoreID.String()) })
	var exported []uuid.UUID
	check(t, database.Export(t.Context(), pool, f, func(row *database.Row) error {
		exported = append(exported, row.ID)
		return nil
	}))
	if len(rows) == 0 || !slices.EqualFunc(exported, rows, func(id uuid.UUID, row *database.Row) bool { return id == row.ID }) {
		t.Errorf("the export has %d events, and a scan %d, or their order differs", len(exported), len(rows))
	}
}

func TestATailOfManyStoresGivesEachNewEventOnce(t *testing.T) {
	t.Parallel()
	pool, random := databasetest.Pool(t), searchtest.New(4)
	databasetest.Insert(t, pool, randomEvents(random, 50, june)...)
	query, err := search.Parse("-outcome:denied")
	check(t, err)
	f := database.Filter{Stores: &database.StoreSet{All: true}, Search: query}
	seen, want := map[uuid.UUID]int{}, map[uuid.UUID]int{}
	position := ""
	poll := func(limit int) (more bool) {
		position, more, err = database.TailStores(t.Context(), pool, f, position, limit, func(row *database.Row) error {
			seen[row.ID]++
			return nil
		})
		check(t, err)
		return more
	}
	poll(10)
	for _, count := range []int{400, 3, 90} {
		events := randomEvents(random, count, june)
		databasetest.Insert(t, pool, events...)
		for _, e := range events {
			if passes(f, e) {
				want[e.ID] = 1
			}
		}
		poll(37)
	}
	for more := true; more; {
		more = poll(37)
	}
	if !maps.Equal(seen, want) {
		t.Errorf("the tail gave %d events, want %d, each once", len(seen), len(want))
	}
	for _, bad := range []string{"x", "9:3:", "99999999999:99999999999:", "1:1: 2:2: 0 x 2026-01 0"} {
		if _, _, err := database.TailStores(t.Context(), pool, f, bad, 1, nil); !errors.Is(err, database.ErrBadPosition) {
			t.Errorf("the position %q gave %v", bad, err)
		}
	}
}
