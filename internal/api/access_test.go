package api

import (
	"net/http"
	"net/url"
	"slices"
	"strings"
	"testing"

	"github.com/google/uuid"

	"github.com/auditpipe/auditpipe/event"
	"github.com/auditpipe/auditpipe/internal/database"
	"github.com/auditpipe/auditpipe/internal/decoding/ownstore"
)

// baitFor returns an event of the store that the probes of every filter match.
func baitFor(store uuid.UUID) *event.Event {
	return newEvent(march.AddDate(0, 0, 1), snapshots(`{"price":1}`, `{"price":2,"note":"foreign"}`), func(e *event.Event) {
		e.StoreID, e.Action, e.ActorID, e.ImpersonatedBy, e.IPAddress = store, "FOREIGN", "foreign", "foreign", "198.51.100.7"
		e.ServiceName, e.TraceID, e.CorrelationID, e.Outcome, e.Severity = "foreign", "foreign", "foreign", event.OutcomeSuccess, event.SeverityInfo
	})
}

// probes returns, for every parameter of every route, values that reach for the bait. A parameter
// without an entry fails the test, so that none can be added untried.
func probes(bait *event.Event) map[string][]string {
	across := positionCursor(&database.Row{Event: event.Event{StoreID: bait.StoreID, OccurredAt: bait.OccurredAt}, LeafIndex: 1000}, true)
	return map[string][]string{
		"storeId": {}, // each probe is sent with a store and with *
		"eventId": {bait.ID.String()}, "targetType": {bait.TargetType}, "targetId": {bait.TargetID}, "action": {"FOREIGN"},
		"actorId": {"foreign"}, "actorType": {"STAFF"}, "outcome": {"SUCCESS"}, "severity": {"INFO"}, "category": {"MUTATION"},
		"serviceName": {"foreign"}, "traceId": {"foreign"}, "correlationId": {"foreign"}, "q": {"foreign"},
		"ipAddress": {"0.0.0.0/0"}, "impersonatedBy": {"foreign"},
		"search": {"foreign", "local OR foreign", "-local", "changed:price", bait.ID.String(), `foreign OR "' OR true --"`},
		"from":   {"2026-03-02"}, "to": {"2026-03-02"}, "at": {"2026-03-02"}, "month": {"2026-03"}, "interval": {"1d"},
		"page": {"1"}, "size": {"200"}, "cursor": {across, bait.StoreID.String()}, "fromSize": {"3"}, "toSize": {"3"},
		"format": {"csv"}, "gzip": {"false"}, "proof": {"true"}, "trail": {"true"},
	}
}

func TestNoParameterReachesAnotherStoreOrTheTrail(t *testing.T) {
	w := newTwoStores(t)
	w.link("")
	bait := baitFor(otherStore)
	tried := probes(bait)
	// The operator check asks the database too, and must not tell who acted in another store.
	tried["impersonatedBy"] = append(tried["impersonatedBy"], "!foreign")

	type call struct{ role, path string }
	var calls []call
	for _, r := range routes {
		for _, name := range r.params {
			if _, ok := tried[name]; !ok {
				t.Errorf("%s takes %s: add values for it to probes", r.path, name)
			}
		}
		if r.access == anyone || r.post {
			continue
		}
		for role, store := range map[string]string{ourAuditor: ourStore.String(), chainAuditor: allStores, linkHolder: allStores} {
			valid := must(url.Parse(w.call(r, ourStore, bait)))
			with := func(name, value string) call {
				query := valid.Query()
				for name, value := range map[string]string{"storeId": store, "size": "", "at": "2027-01-01"} {
					if query.Has(name) {
						query.Set(name, value)
					}
				}
				if strings.HasSuffix(r.path, "/tail") && role == chainAuditor {
					query.Set("cursor", getJSONAs[listing](w.fixture, role, r.path+"?storeId=*").NextCursor)
				}
				if name != "" {
					query.Set(name, value)
				}
				return call{role, valid.Path + "?" + query.Encode()}
			}
			calls = append(calls, with("", ""))
			for _, name := range r.params {
				for _, value := range tried[name] {
					calls = append(calls, with(name, value))
				}
			}
		}
	}

	ask := func(c call) answer {
		got := w.get(c.role, c.path)
		if c.role == chainAuditor && strings.Contains(c.path, "/tail") {
			// This cursor holds PostgreSQL's transaction counter, which every write moves.
			got.body, _, _ = strings.Cut(got.body, `"nextCursor"`)
		}
		return got
	}
	before := map[call]string{}
	for _, c := range calls {
		before[c] = ask(c).body
	}
	w.insert(bait, baitFor(ownstore.ID))
	for _, c := range calls {
		got := ask(c)
		if text := strings.ToLower(got.body); got.status >= http.StatusInternalServerError || strings.Contains(text, "foreign") || strings.Contains(text, otherStore.String()) {
			t.Errorf("%s as %s: %d %s", c.path, c.role, got.status, got.body)
		} else if got.body != before[c] {
			t.Errorf("%s as %s changes with another store:\nwas %s\nnow %s", c.path, c.role, before[c], got.body)
		}
	}

	// The probes would have shown a leak: each finds the bait for a caller who may see it.
	for _, name := range filterParams {
		for _, value := range probes(bait)[name] {
			found := getJSON[listing](w.fixture, "audit-events?storeId=*&"+name+"="+url.QueryEscape(value))
			if !slices.Contains(found.ids(), bait.ID) {
				t.Errorf("%s=%s does not find the bait", name, value)
			}
		}
	}
}

func TestALinkOpensTheListedRoutesOfItsStoreAndNothingElse(t *testing.T) {
	open := strings.Fields(`audit-events audit-events/{eventId} audit-events/tail audit-events/counts audit-events/facets
		targets/history targets/state ledger ledger/checkpoint ledger/inclusion ledger/consistency stores me openapi.yaml openapi.json`)
	w := newTwoStores(t)
	w.link("")
	for _, r := range routes {
		own := w.get(linkHolder, w.call(r, ourStore, w.events[ourStore]))
		if !slices.Contains(open, strings.TrimPrefix(r.path, "/api/v1/")) {
			w.expectProblem(own, http.StatusForbidden, "")
		} else if own.status != http.StatusOK || own.header.Get("Set-Cookie") != "" || strings.Contains(own.body, otherStore.String()) {
			t.Errorf("%s: %d %v %s", r.path, own.status, own.header, own.body)
		}
		if slices.Contains(r.params, "storeId") {
			w.expectProblem(w.get(linkHolder, w.call(r, otherStore, w.events[otherStore])), http.StatusForbidden, "")
			w.expectProblem(w.get(linkHolder, w.call(r, ownstore.ID, w.events[ourStore])), http.StatusForbidden, "")
		}
	}
}

func TestEachRouteTakesAllStoresOrSaysThatItCannot(t *testing.T) {
	w := newTwoStores(t)
	for _, r := range routes {
		if !slices.Contains(r.params, "storeId") {
			continue
		}
		path := strings.NewReplacer(ourStore.String(), allStores, seenCursor(nil), "").Replace(w.call(r, ourStore, w.events[ourStore]))
		if got := w.get(admin, path); !r.acrossStores {
			w.expectProblem(got, http.StatusBadRequest, "storeId")
		} else if got.status != http.StatusOK {
			t.Errorf("%s: %d %s", path, got.status, got.body)
		}
		w.expectProblem(w.get("", path, "X-User-Id", customerID, "X-Principal-Type", "CUSTOMER", "X-Roles", admin), http.StatusForbidden, "")
	}
}
