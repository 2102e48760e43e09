package api

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/auditpipe/auditpipe/event"
	"github.com/auditpipe/auditpipe/internal/api/auth"
	"github.com/auditpipe/auditpipe/internal/database/databasetest"
	"github.com/auditpipe/auditpipe/internal/decoding/ownstore"
	"github.com/auditpipe/auditpipe/internal/testenv"
)

func ofStore(store uuid.UUID) func(*event.Event) { return func(e *event.Event) { e.StoreID = store } }

func TestTheSearchFiltersNarrowEveryRouteThatTakesFilters(t *testing.T) {
	f := newFixture(t, Settings{})
	cursors := map[string]string{}
	for _, store := range []string{ours, "?storeId=*"} {
		cursors[store] = getJSON[listing](f, "audit-events/tail"+store).NextCursor
	}
	wanted := newEvent(march, func(e *event.Event) {
		e.Reason, e.IPAddress, e.ImpersonatedBy = "ORDER-77/B", "203.0.113.7", customerID
	})
	other := newEvent(march, func(e *event.Event) { e.Reason, e.IPAddress, e.ImpersonatedBy = "ORDER-78/B", "203.0.114.7", "lin" })
	f.insert(wanted, other)
	for store, cursor := range cursors {
		for _, filter := range []string{"search=order-77/b", "search=-impersonatedBy:lin", "ipAddress=203.0.113.0/24", "ipAddress=+203.0.113.7", "impersonatedBy=" + strings.ToUpper(customerID)} {
			query := store + "&" + filter
			f.expect("audit-events"+query, wanted)
			f.expect("audit-events/tail"+query+"&cursor="+url.QueryEscape(cursor), wanted)
			f.expect("targets/history"+query+"&targetType=PRODUCT&targetId=p1", wanted)
			total, counted := getJSON[counts](f, "audit-events/counts"+query).Total, getJSON[facets](f, "audit-events/facets"+query).Events
			if file := f.get(admin, "audit-events/export"+query).body; total != 1 || counted != 1 || file != string(wanted.AppendJSON(nil))+"\n" {
				t.Errorf("%s: a total of %d, facets of %d, and the export %s", query, total, counted, file)
			}
			if name, _, _ := strings.Cut(filter, "="); store == ours {
				f.expectProblem(f.get(admin, "audit-events/export"+query+"&proof=true"), http.StatusBadRequest, name)
			}
		}
	}
	testenv.Eventually(t, "the log has a search across stores", func() bool { return strings.Contains(f.log.String(), `query="search=*" store=*`) })
	if log := strings.ToLower(f.log.String()); strings.Contains(log, "order-77") || strings.Contains(log, "203.0") || strings.Contains(log, customerID) {
		t.Errorf("the log holds what was sought:\n%s", log)
	}
}

func TestAMistakeInASearchIsPointedAtWithoutTheDatabase(t *testing.T) {
	f := serve(t, Settings{}, nil, Pools{})
	for text, position := range map[string]int{`) a`: 0, ` é😀 )`: 4} {
		got := f.get(admin, "audit-events"+ours+"&search="+url.QueryEscape(text))
		f.expectProblem(got, http.StatusBadRequest, "search")
		if want := fmt.Sprintf(`"position":%d,"length":1`, position); !strings.Contains(got.body, want) {
			t.Errorf("%q gets %s, want %s", text, got.body, want)
		}
	}
	for _, address := range []string{"example.com", "203.0.113", "203.0.113.0/33"} {
		f.expectProblem(f.get(admin, "audit-events"+ours+"&ipAddress="+address), http.StatusBadRequest, "ipAddress")
	}
}

func TestACursorAcrossStoresSkipsAndRepeatsNothing(t *testing.T) {
	f := newFixture(t, Settings{})
	// Events of different stores share their times and their leaf indexes.
	stored := map[uuid.UUID][]uuid.UUID{}
	for _, store := range []uuid.UUID{ourStore, otherStore, thirdStore, ownstore.ID} {
		stored[store] = idsOf(f.insert(newEvent(march, ofStore(store)), newEvent(march, ofStore(store)), newEvent(march.AddDate(0, -1, 0), ofStore(store)))...)
	}
	compare := func(a, b uuid.UUID) int { return slices.Compare(a[:], b[:]) }
	for role, stores := range map[string][]uuid.UUID{admin: {ourStore, otherStore, thirdStore}, chainViewer: {ourStore, thirdStore}, ourViewer: {ourStore}} {
		var got, want []uuid.UUID
		for _, store := range stores {
			want = append(want, stored[store]...)
		}
		for cursor := ""; len(got) <= len(want); {
			page := getJSONAs[listing](f, role, "audit-events?storeId=*&size=1&to=2026-03-01&cursor="+cursor)
			if got, cursor = append(got, page.ids()...), page.NextCursor; cursor == "" {
				break
			}
			f.insert(newEvent(march.AddDate(0, 0, 1)))
		}
		if !slices.Equal(slices.SortedFunc(slices.Values(got), compare), slices.SortedFunc(slices.Values(want), compare)) {
			t.Errorf("%s:\n got %v\nwant %v", role, got, want)
		}
	}
	if got := getJSON[listedEvent](f, "audit-events/"+stored[otherStore][0].String()+"?storeId=*"); got.EventID != stored[otherStore][0] {
		t.Errorf("one event of any store is %v", got)
	}
	f.expectProblem(f.get(admin, "audit-events/"+stored[ownstore.ID][0].String()+"?storeId=*"), http.StatusNotFound, "")
	f.expectProblem(f.get(trailViewer, "audit-events?storeId=*"), http.StatusBadRequest, "storeId")

	// A cursor as earlier releases wrote it.
	if got := getJSON[listing](f, "audit-events"+ours+"&cursor="+encodeCursor(pageCursor, march.UnixMicro(), 1)).ids(); !slices.Equal(got, []uuid.UUID{stored[ourStore][0], stored[ourStore][2]}) {
		t.Errorf("an old cursor leads to %v", got)
	}
	for _, position := range []string{"", "x", "9:1:", "999999999999:999999999999:"} {
		f.expectProblem(f.get(admin, "audit-events/tail?storeId=*&cursor="+storesSeenCursor(position)), http.StatusBadRequest, "cursor")
	}
	for _, route := range []string{"audit-events", "audit-events/tail"} {
		for from, to := range map[string]string{ours: "?storeId=*", "?storeId=*": ours} {
			cursor := getJSON[listing](f, route+from+"&size=1").NextCursor
			f.expectProblem(f.get(admin, route+to+"&cursor="+url.QueryEscape(cursor)), http.StatusBadRequest, "cursor")
		}
	}
}

func TestAnExportOfAllStoresIsWholeOrRefused(t *testing.T) {
	f := newFixture(t, Settings{Auth: auth.Settings{Gateway: auth.Gateway{TrustedAddresses: []string{"127.0.0.1"}}}})
	for _, store := range []uuid.UUID{ourStore, otherStore, thirdStore, ownstore.ID} {
		f.insert(newEvent(march, ofStore(store)))
	}
	const path = "audit-events/export?storeId=*"
	for roles, lines := range map[string]int{admin: 3, chainAuditor: 2, ourAuditor: 1, admin + "," + ourViewer: 3, chainViewer: 0, ourViewer: 0, "viewer," + ourAuditor: 0} {
		got := f.get("", path, "X-User-Id", "ada", "X-Principal-Type", "STAFF", "X-Roles", roles)
		if lines == 0 {
			f.expectProblem(got, http.StatusForbidden, "")
		} else if got.status != http.StatusOK || strings.Count(got.body, "\n") != lines {
			t.Errorf("%s gets %d %s, want %d events", roles, got.status, got.body, lines)
		}
	}
	if name := f.get(admin, path).header.Get("Content-Disposition"); !strings.Contains(name, "audit-events-all-stores.ndjson") {
		t.Errorf("the file is %s", name)
	}
	f.expectProblem(f.get(ourAuditor, path+"&proof=true"), http.StatusBadRequest, "storeId")
}

// rowCounter counts the rows that PostgreSQL sends, whether or not they are used.
type rowCounter struct{ atomic.Int64 }

func (*rowCounter) TraceQueryStart(ctx context.Context, _ *pgx.Conn, _ pgx.TraceQueryStartData) context.Context {
	return ctx
}

func (c *rowCounter) TraceQueryEnd(_ context.Context, _ *pgx.Conn, data pgx.TraceQueryEndData) {
	c.Add(data.CommandTag.RowsAffected())
}

func TestFacetsReadNoMoreEventsThanTheyCount(t *testing.T) {
	pool, sent := databasetest.Pool(t), new(rowCounter)
	pools := poolsOn(t, pool.Config().ConnString(), Settings{})
	config := pools.Queries.Config()
	config.ConnConfig.Tracer = sent
	pools.Queries = must(pgxpool.NewWithConfig(t.Context(), config))
	t.Cleanup(pools.Queries.Close)
	f := serve(t, Settings{}, pool, pools)
	var events []*event.Event
	for range maxFacetEvents + 200 {
		events = append(events, newEvent(march))
	}
	f.insert(events...)
	if got := getJSON[facets](f, "audit-events/facets"+ours); got.Complete || sent.Load() < maxFacetEvents || sent.Load() > maxFacetEvents+100 {
		t.Errorf("read %d rows for %+v", sent.Load(), got)
	}
}

func TestFacetsCountTheNewestMatchesAndSayIfThereAreMore(t *testing.T) {
	f := newFixture(t, Settings{})
	if got := f.get(admin, "audit-events/facets"+ours).body; got != `{"events":0,"complete":true,"actors":[],"actions":[],"addresses":[]}`+"\n" {
		t.Errorf("an empty store has %s", got)
	}
	events := []*event.Event{newEvent(march.Add(-time.Hour), func(e *event.Event) { e.Action = "OLDEST" })}
	for i := range maxFacetEvents {
		events = append(events, newEvent(march, func(e *event.Event) {
			if e.ActorID = fmt.Sprintf("staff-%02d", min(i, 20)); i < 3 {
				e.IPAddress = []string{"203.0.113.0", "203.0.113.1:50412", "::ffff:203.0.113.1, 10.0.0.1"}[i]
			}
		}))
	}
	f.insert(events...)
	for query, complete := range map[string]bool{"": false, "&from=2026-03-01": true} {
		got := getJSON[facets](f, "audit-events/facets"+ours+query)
		if got.Events != maxFacetEvents || got.Complete != complete || len(got.Actors) != maxFacetValues {
			t.Fatalf("%q: %+v", query, got)
		}
		const want = `[{"value":"staff-20","count":4980},{"value":"staff-00","count":1},{"value":"PRODUCT_UPDATED","count":5000},` +
			`{"value":"203.0.113.1","count":2},{"value":"203.0.113.0","count":1}]`
		if text := string(must(json.Marshal(slices.Concat(got.Actors[:2], got.Actions, got.Addresses)))); text != want {
			t.Errorf("%q: %s", query, text)
		}
	}
}

func TestASearchForTheOwnTrailOutsideItIsRefused(t *testing.T) {
	f := newFixture(t, Settings{})
	f.expectProblem(f.get(admin, "audit-events?storeId=*&search=store:auditpipe"), http.StatusBadRequest, "search")
	f.expect("audit-events?storeId=*&search=-store:auditpipe")
}
