package api

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/google/uuid"

	"github.com/auditpipe/auditpipe/audit"
	"github.com/auditpipe/auditpipe/event"
	"github.com/auditpipe/auditpipe/internal/database/databasetest"
	"github.com/auditpipe/auditpipe/internal/decoding/ownstore"
	"github.com/auditpipe/auditpipe/internal/trail"
)

// keepTrail makes the server record into memory, before it answers. The function that it returns
// gives the events since its last call.
func (f *fixture) keepTrail() (recent func() []*event.Event) {
	var kept audit.MemoryProducer
	recorder := must(trail.New(audit.Options{Producer: &kept}, nil))
	f.t.Cleanup(func() { _ = recorder.Close() })
	f.server.RecordIn(recorder)
	given := 0
	return func() []*event.Event {
		events := kept.Events()[given:]
		given += len(events)
		return events
	}
}

// expectTrail checks events against lines of action, actor and target id.
func expectTrail(t *testing.T, events []*event.Event, want ...string) {
	t.Helper()
	var got []string
	for _, e := range events {
		got = append(got, e.Action+" "+e.ActorID+" "+e.TargetID)
	}
	if !slices.Equal(got, want) {
		t.Errorf("the trail has %q, want %q", got, want)
	}
}

func TestTheTrailSaysWhoReadExportedOrWasRefused(t *testing.T) {
	w := newTwoStores(t)
	recent, store, local := w.keepTrail(), " "+ourStore.String(), w.events[ourStore]

	// What the viewer asks for one search.
	first := getJSON[listing](w.fixture, "audit-events"+ours+"&q=local&size=1")
	for _, path := range []string{"audit-events?cursor=" + first.NextCursor + "&", "audit-events/counts?", "audit-events/facets?"} {
		if got := w.get(admin, path+"q=local&storeId="+ourStore.String()); got.status != http.StatusOK {
			t.Errorf("%s: %s", path, got.body)
		}
	}
	w.get(admin, "me")
	w.get(admin, "stores")
	w.get(admin, "ledger"+ours)
	expectTrail(t, recent(), "EVENTS_SEARCHED token-0"+store)

	w.get(admin, "audit-events"+ours+"&q=other")
	w.get(ourViewer, "audit-events"+ours+"&q=local&cursor="+first.NextCursor)
	w.get(ourViewer, "audit-events/counts"+ours+"&q=guess")
	w.get(admin, "audit-events?storeId=*")
	expectTrail(t, recent(), "EVENTS_SEARCHED token-0"+store, "EVENTS_SEARCHED token-2"+store, "EVENTS_SEARCHED token-2"+store, "EVENTS_SEARCHED token-0 *")

	w.get(ourViewer, "audit-events?storeId=*")
	w.get("", "audit-events?storeId=*", "X-User-Id", "ada", "X-Principal-Type", "STAFF", "X-Roles", ourViewer+",viewer@"+otherStore.String())
	across := recent()
	expectTrail(t, across, "EVENTS_SEARCHED token-2"+store, "EVENTS_SEARCHED ada *")
	if want := fmt.Sprintf(`"stores":[%q,%q]`, ourStore, otherStore); !strings.Contains(string(across[1].Metadata), want) {
		t.Errorf("a read of two stores is recorded with %s", across[1].Metadata)
	}

	w.get(admin, "audit-events/"+local.ID.String()+ours)
	w.get(admin, "ledger/inclusion"+ours+"&eventId="+local.ID.String())
	w.get(admin, "erasure-receipts/"+w.requestID)
	expectTrail(t, recent(), "EVENT_VIEWED token-0"+store, "RECEIPT_VIEWED token-0 "+w.requestID)

	read(w.open(http.MethodHead, ourAuditor, "audit-events/export"+ours))
	w.get(ourAuditor, "audit-events/export"+ours+"&format=csv")
	w.get(ourAuditor, "audit-events/export"+ours+"&format=csv")
	expectTrail(t, recent(), "EVENTS_EXPORTED token-1"+store, "EVENTS_EXPORTED token-1"+store)

	w.get("", "audit-events"+ours)
	w.get("", "audit-events"+ours, "Authorization", "Bearer wrong")
	w.get(ourViewer, "audit-events/export"+ours)
	refused := recent()
	expectTrail(t, refused, "REQUEST_REFUSED token-2"+store)
	if e := refused[0]; e.Outcome != event.OutcomeDenied || e.IPAddress != "127.0.0.1" || !strings.Contains(string(e.Metadata), `"status":403`) {
		t.Errorf("the refusal is %s", e.AppendJSON(nil))
	}
}

func TestTheTrailHoldsNoCustomerIDAndNoSearchText(t *testing.T) {
	w := newTwoStores(t)
	recorded := 0
	for _, r := range routes {
		recent := w.keepTrail() // a new recorder, whose limits are not used up
		for _, name := range append([]string{customerID}, r.params...) {
			if name != "storeId" {
				w.get(admin, strings.Replace(w.call(r, ourStore, w.events[ourStore]), "&"+name+"=", "&"+name+"="+customerID, 1))
			}
		}
		w.get(admin, strings.NewReplacer("{eventId}", customerID, "{requestId}", customerID).Replace(r.path)+ours)
		w.get("", w.call(r, ourStore, w.events[ourStore]), "X-User-Id", customerID, "X-Principal-Type", "CUSTOMER", "User-Agent", customerID)
		for _, e := range recent() {
			if recorded++; strings.Contains(strings.ToLower(string(e.AppendJSON(nil))), customerID[:8]) || e.ActorType == event.ActorCustomer && e.IPAddress != "" {
				t.Errorf("the trail has %s", e.AppendJSON(nil))
			}
		}
	}
	if recorded < len(routes) {
		t.Errorf("only %d events were recorded", recorded)
	}
}

func TestALinksUserIsRecordedWhereErasureReaches(t *testing.T) {
	f := newFixture(t, Settings{})
	recent := f.keepTrail()
	var link struct{ ID, Token string }
	_ = json.Unmarshal([]byte(f.post(ourViewer, "viewer-links"+ours, `{"user":"ann"}`).body), &link)
	f.get("", "audit-events?storeId=*", "Authorization", "Bearer "+link.Token)
	events := recent()
	expectTrail(t, events, "LINK_CREATED token-2 "+ourStore.String(), "EVENTS_SEARCHED ann "+ourStore.String())
	if text := string(events[1].AppendJSON(nil)); events[1].ActorType != event.ActorCustomer || strings.Count(text, `"ann"`) != 1 || !strings.Contains(text, "token-2") {
		t.Errorf("the read is %s", text)
	}
	for _, e := range events {
		if !strings.Contains(string(e.Metadata), link.ID) {
			t.Errorf("%s does not name the link: %s", e.Action, e.Metadata)
		}
	}
}

func TestALiveTailIsOneEventOnAnyReplicaAndNoCursorHidesIt(t *testing.T) {
	one := newFixture(t, Settings{})
	other := serve(t, Settings{}, one.pool, one.server.pools)
	plain := getJSON[listing](one, "audit-events/tail"+ours).NextCursor
	recentOne, recentOther := one.keepTrail(), other.keepTrail()
	cursor := ""
	for i := range 6 {
		want := one.insert(newEvent(march))[:min(i, 1)]
		cursor = []*fixture{one, other}[i%2].expect("audit-events/tail"+ours+"&cursor="+cursor, want...).NextCursor
	}
	events := append(recentOne(), recentOther()...)
	if len(events) != 2 || events[0].Action != trail.EventsTailed || string(events[0].AppendJSON(nil)) != string(events[1].AppendJSON(nil)) {
		t.Fatalf("the replicas recorded %s", must(json.Marshal(events)))
	}

	for i, across := 0, ""; i < 3; i++ {
		across = getJSON[listing](one, "audit-events/tail?storeId=*&cursor="+url.QueryEscape(across)).NextCursor
	}
	expectTrail(t, recentOne(), "EVENTS_TAILED token-0 *")

	startedAt := func(ago time.Duration) string {
		return plain + "." + strconv.FormatInt(time.Now().Add(-ago).UnixMicro(), 36)
	}
	for name, forged := range map[string]string{
		"another caller's": cursor, "with no start": plain, "from last week": startedAt(7 * 24 * time.Hour), "from tomorrow": startedAt(-24 * time.Hour),
	} {
		recent := one.keepTrail()
		for range 3 {
			if got := one.get(ourViewer, "audit-events/tail"+ours+"&cursor="+forged); got.status != http.StatusOK {
				t.Errorf("a cursor %s gets %s", name, got.body)
			}
		}
		if got := recent(); len(got) != 1 || got[0].ActorID != "token-2" || got[0].ID == events[0].ID || time.Since(got[0].OccurredAt).Abs() > tailPeriod {
			t.Errorf("a cursor %s is recorded as %s", name, must(json.Marshal(got)))
		}
	}
}

func TestTheTrailIsListedOnlyOnRequestAndReadOnlyWithARightToIt(t *testing.T) {
	f := newFixture(t, Settings{})
	last := uuid.MustParse("ffffffff-0000-4000-8000-00000000000f")
	for _, store := range []uuid.UUID{{15: 1}, ownstore.ID, last} {
		f.insert(newEvent(march, func(e *event.Event) { e.StoreID = store }))
	}
	first := getJSON[storePage](f, "stores?size=1")
	if second := getJSON[storePage](f, "stores?size=1&cursor="+first.NextCursor); len(second.Items) != 1 || second.Items[0].StoreID != last || second.NextCursor != "" {
		t.Errorf("got %v, and then %v", first, second)
	}
	if got := getJSON[storePage](f, "stores?trail=true").Items; len(got) != 3 || len(getJSON[listing](f, "audit-events?storeId=auditpipe").Items) != 1 {
		t.Errorf("on request, the stores are %v", got)
	}
	if got := f.get(ourAuditor, "stores?trail=true").body; strings.Contains(got, ownstore.ID.String()) {
		t.Errorf("a store's reader gets %s", got)
	}
	f.expectProblem(f.get(ourAuditor, "audit-events?storeId=auditpipe"), http.StatusForbidden, "")
}

// fired returns the trail's event for an alert about one event.
func fired(at time.Time, rule string, about *event.Event, more string) *event.Event {
	metadata := fmt.Sprintf(`{"id":%q,"rule":%q,"storeId":%q,"eventIds":[%q],"firstOccurredAt":%[5]q,"lastOccurredAt":%[5]q,"group":{},"link":{"storeId":%[3]q}%[6]s}`,
		uuid.New(), rule, about.StoreID, about.ID, about.OccurredAt.Format(time.RFC3339Nano), more)
	return newEvent(at, func(e *event.Event) {
		e.StoreID, e.Action, e.TargetType, e.TargetID = ownstore.ID, trail.AlertFired, trail.TargetStore, about.StoreID.String()
		e.Metadata = must(event.AppendCanonical(nil, []byte(metadata)))
	})
}

func TestAStoresReadersSeeItsAlertsAndNoOthers(t *testing.T) {
	f := newFixture(t, Settings{})
	local := newEvent(march, func(e *event.Event) { e.ActorID, e.ActorType = customerID, event.ActorCustomer })
	foreign := newEvent(march, func(e *event.Event) { e.StoreID = otherStore })
	later := march.Add(time.Hour)
	f.insert(local, foreign, fired(march, "oldest", local, `,"withheld":["actorId"]`), fired(later, "tied-1", local, ""), fired(later, "tied-2", local, ""),
		fired(later, "spanning", local, `,"spansStores":true`), fired(later, "tied-3", local, ""))
	var others []*event.Event
	for range alertScan + 1 {
		others = append(others, fired(later.Add(time.Hour), "foreign", foreign, ""))
	}
	f.insert(others...)

	all := func(role, query string) (rules []string, last *firedAlert) {
		for cursor := ""; ; {
			var page alertPage
			got := f.get(role, "alerts?"+query+"&cursor="+url.QueryEscape(cursor))
			if err := json.Unmarshal([]byte(got.body), &page); err != nil || got.status != http.StatusOK {
				t.Fatalf("%d %s", got.status, got.body)
			}
			for _, last = range page.Items {
				rules = append(rules, last.Rule)
			}
			if cursor = page.NextCursor; cursor == "" {
				return rules, last
			}
		}
	}
	own := "tied-3 tied-2 tied-1 oldest"
	for _, c := range []struct{ role, query, want string }{
		{ourViewer, ours[1:] + "&size=1", own},
		{ourViewer, "storeId=*&size=2", own},
		{ourViewer, "storeId=*&from=" + later.Format(time.RFC3339), "tied-3 tied-2 tied-1"},
		{admin, ours[1:] + "&size=3", "tied-3 spanning tied-2 tied-1 oldest"},
		{admin, "storeId=*&size=200", strings.Repeat("foreign ", len(others)) + "tied-3 spanning tied-2 tied-1 oldest"},
	} {
		if got, _ := all(c.role, c.query); strings.Join(got, " ") != c.want {
			t.Errorf("%s as %s gives %.200s", c.query, c.role, strings.Join(got, " "))
		}
	}
	f.expectProblem(f.get(ourViewer, "alerts"+ours+"&cursor=x"), http.StatusBadRequest, "cursor")

	if _, a := all(ourViewer, ours[1:]); a.ActorID != customerID || a.Link["actorId"] != customerID || !a.FiredAt.Equal(march) {
		t.Errorf("before the erasure, the alert is %+v", a)
	}
	databasetest.Erase(t, f.pool, nil, customerID)
	if _, a := all(ourViewer, ours[1:]); a.ActorID != event.Anonymised {
		t.Errorf("after the erasure, the alert is %+v", a)
	}
}
