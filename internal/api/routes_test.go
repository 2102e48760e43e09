package api

import (
	"cmp"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/getkin/kin-openapi/openapi3"
	"github.com/getkin/kin-openapi/openapi3filter"
	"github.com/getkin/kin-openapi/routers"
	"github.com/google/uuid"

	"github.com/auditpipe/auditpipe/event"
	"github.com/auditpipe/auditpipe/internal/api/auth"
	"github.com/auditpipe/auditpipe/internal/database/databasetest"
	"github.com/auditpipe/auditpipe/internal/testenv"
)

const customerID = "c0ffee00-0000-4000-8000-000000000001"

// twoStores is two signed stores whose events have every field, and share a target
// and an erased customer. Only the second store's events mention "foreign".
type twoStores struct {
	*fixture
	events    map[uuid.UUID]*event.Event
	requestID string
}

func newTwoStores(t *testing.T) *twoStores {
	f := newFixture(t, Settings{Auth: auth.Settings{Gateway: auth.Gateway{TrustedAddresses: []string{"127.0.0.1"}}}})
	w := &twoStores{fixture: f, events: map[uuid.UUID]*event.Event{}}
	for store, mark := range map[uuid.UUID]string{ourStore: "local", otherStore: "foreign"} {
		fill := func(e *event.Event) {
			e.StoreID, e.ActorID, e.ActorType, e.Action = store, customerID, event.ActorCustomer, strings.ToUpper(mark)
			e.ServiceName, e.TraceID, e.Reason, e.Description, e.DataClass, e.CorrelationID = mark, mark, mark, mark, mark, mark
			e.ImpersonatedBy, e.IPAddress, e.UserAgent, e.ActorRoles = mark, mark, mark, []string{mark}
			e.Outcome, e.Severity, e.Metadata = event.OutcomeSuccess, event.SeverityInfo, []byte(`{"a":1}`)
			e.Repairs = []event.Repair{{Field: "action", Problem: "case", Sent: mark}}
			snapshots(`{"a":null,"b":[1]}`, `{"a":"`+mark+`"}`)(e)
		}
		w.events[store] = f.insert(newEvent(march, fill), newEvent(march, fill, func(e *event.Event) { e.ActorID = "kept" }))[1]
	}
	w.requestID = databasetest.Erase(t, f.pool, f.sign(), customerID)
	w.preparePrivacyCalls()
	return w
}

// call returns a valid call of any route on a store, about an event.
func (w *twoStores) call(r route, store uuid.UUID, e *event.Event) string {
	values := map[string]string{
		"storeId": store.String(), "eventId": e.ID.String(), "targetType": e.TargetType, "targetId": e.TargetID,
		"month": "2026-03", "fromSize": "1", "size": "1",
	}
	if strings.HasSuffix(r.path, "/tail") {
		values["cursor"] = seenCursor(nil)
	}
	path := strings.NewReplacer("{eventId}", e.ID.String(), "{requestId}", w.requestID).Replace(r.path) + "?"
	for _, name := range r.params {
		path += "&" + name + "=" + values[name]
	}
	return path
}

func TestNoRouteTellsACallerAnythingOfAnotherStore(t *testing.T) {
	w := newTwoStores(t)
	local, foreign, unknown := w.events[ourStore], w.events[otherStore], newEvent(march)
	walk := func(role string) (bodies []string) {
		for _, r := range routes {
			if r.post {
				continue // each answer is new
			}
			for _, e := range []*event.Event{local, foreign} {
				path := strings.Replace(w.call(r, ourStore, e), "size=1", "size=", 1)
				if slices.Contains(r.params, "at") {
					path += "&at=2027-01-01"
				}
				bodies = append(bodies, path+" "+w.get(role, path).body)
			}
		}
		return bodies
	}
	for _, role := range []string{ourAuditor, ourViewer} {
		for _, r := range routes {
			if r.access == anyone {
				continue
			}
			own, aboutForeign := w.get(role, w.call(r, ourStore, local)), w.get(role, w.call(r, ourStore, foreign))
			there, nowhere := w.get(role, w.call(r, otherStore, foreign)), w.get(role, w.call(r, uuid.New(), unknown))
			for _, got := range []answer{own, aboutForeign, there} {
				if text := strings.ToLower(got.body); strings.Contains(text, "foreign") || strings.Contains(text, otherStore.String()) || strings.Contains(text, w.requestID) {
					t.Errorf("%s as %s leaks: %s", r.path, role, got.body)
				}
			}
			if there.body != nowhere.body {
				t.Errorf("%s as %s tells whether a store exists: %s, %s", r.path, role, there.body, nowhere.body)
			}
			if aboutUnknown := w.get(role, w.call(r, ourStore, unknown)); aboutUnknown.status != aboutForeign.status {
				t.Errorf("%s as %s tells whether an event exists: %d, %d", r.path, role, aboutForeign.status, aboutUnknown.status)
			}
			if slices.Contains(r.params, "storeId") {
				w.expectProblem(there, http.StatusForbidden, "")
				w.expectProblem(w.get(role, w.call(r, ourStore, local)+"&storeId="+otherStore.String()), http.StatusBadRequest, "storeId")
			}
			want := http.StatusOK
			if strings.Contains(r.path, "receipts") || r.access == privacyOfficers || strings.HasSuffix(r.path, "export") && role == ourViewer {
				want = http.StatusForbidden
			}
			if own.status != want {
				t.Errorf("%s as %s: %d %s, want %d", r.path, role, own.status, own.body, want)
			}
		}
	}
	// Nor does a count, a size or a cursor move when the other store does.
	before := walk(ourAuditor)
	for _, months := range []int{0, -1, 1} {
		w.insert(newEvent(march.AddDate(0, months, 1), snapshots("", `{"x":1}`), func(e *event.Event) { e.StoreID = otherStore }))
	}
	for i, after := range walk(ourAuditor) {
		if after != before[i] {
			t.Errorf("was %s\nnow %s", before[i], after)
		}
	}
}

func TestStrangersAndCustomersGetNothing(t *testing.T) {
	w := newTwoStores(t)
	for _, r := range routes {
		if strings.Contains(r.path, "openapi") {
			continue
		}
		path := w.call(r, ourStore, w.events[ourStore])
		w.expectProblem(w.get("", path), http.StatusUnauthorized, "")
		w.expectProblem(w.get("", path, "Authorization", "Bearer wrong"), http.StatusUnauthorized, "")
		w.expectProblem(w.get("", path, "X-User-Id", customerID, "X-Principal-Type", "CUSTOMER", "X-Roles", ourAuditor), http.StatusForbidden, "")
	}
	if strings.Contains(w.log.String(), customerID) {
		t.Errorf("the log names the customer:\n%s", w.log)
	}
	if _, err := New(t.Context(), Settings{}, Pools{}, slog.New(slog.DiscardHandler), nil); err == nil {
		t.Error("the API starts with no way of authenticating")
	}
}

func TestARefusalNamesTheHeaderThatIsMissingOrWrong(t *testing.T) {
	f := newFixture(t, Settings{Auth: auth.Settings{Gateway: auth.Gateway{TrustedAddresses: []string{"127.0.0.1"}}}})
	for want, headers := range map[string][]string{
		"no X-Principal-Type header":     {"X-Roles", admin},
		"is \\\"EMPLOYEE\\\", not STAFF": {"X-Principal-Type", "EMPLOYEE", "X-Roles", admin},
		"no X-Roles header":              {"X-Principal-Type", "STAFF"},
		"also export: compliance":        {"X-Principal-Type", "STAFF", "X-Roles", "viewer"},
		"SERVICE principal":              {"X-Principal-Type", "service", "X-Roles", admin},
	} {
		if got := f.get("", export, append(headers, "X-User-Id", "ada")...); got.status != http.StatusForbidden || !strings.Contains(got.body, want) {
			t.Errorf("%v gets %d %s", headers, got.status, got.body)
		}
	}
}

func TestEachReadIsLoggedAtAnyLevelWithWhoAskedAndNoCustomerID(t *testing.T) {
	w := newTwoStores(t)
	for _, r := range routes {
		if r.access == anyone {
			continue
		}
		w.get(admin, w.call(r, ourStore, w.events[ourStore]))
		line := regexp.MustCompile(`caller=token-0 method=token .*route=` + regexp.QuoteMeta(r.path) + ` status=200`)
		testenv.Eventually(t, "a line for "+r.path, func() bool { return line.MatchString(w.log.String()) })
		for _, name := range append([]string{customerID}, r.params...) {
			w.get(admin, w.call(r, ourStore, w.events[ourStore])+"&"+name+"="+customerID)
			w.get(admin, strings.NewReplacer("{eventId}", customerID, "{requestId}", customerID).Replace(r.path)+ours+"&"+name+"="+customerID)
		}
	}
	if !strings.Contains(w.log.String(), `msg="export started" caller=token-0`) {
		t.Error("the start of the export is not logged")
	}
	if log := w.log.String(); strings.Contains(log, customerID) || !strings.Contains(log, "store="+ourStore.String()) {
		t.Errorf("the log names the customer, or not the store: %s", regexp.MustCompile(".*"+customerID+".*").FindString(log))
	}
}

// closeObjects makes a field that the document does not declare an error.
func closeObjects(ref *openapi3.SchemaRef) {
	if ref == nil {
		return
	}
	for _, property := range ref.Value.Properties {
		ref.Value.AdditionalProperties.Has = new(false)
		closeObjects(property)
	}
	closeObjects(ref.Value.Items)
}

func TestHandlersKeepToTheOpenAPIDocument(t *testing.T) {
	w := newTwoStores(t)
	served := w.get("", "openapi.yaml").body
	if served != string(must(os.ReadFile("openapi.yaml"))) {
		t.Error("the served document is not the committed one")
	}
	document := must(openapi3.NewLoader().LoadFromData([]byte(w.get("", "openapi.json").body)))
	if err := document.Validate(t.Context()); err != nil || document.OpenAPI != "3.1.0" || document.Paths.Len() != len(routes) {
		t.Fatalf("version %s, %d paths for %d routes: %v", document.OpenAPI, document.Paths.Len(), len(routes), err)
	}
	for _, schema := range document.Components.Schemas {
		closeObjects(schema)
	}
	for _, r := range routes {
		item := cmp.Or(document.Paths.Value(r.path), &openapi3.PathItem{})
		operation := item.Get
		if r.post {
			operation = item.Post
		}
		if operation == nil || (operation.Security != nil) != (r.access == anyone) {
			t.Fatalf("%s is not described as it is served", r.path)
		}
		check := func(path string, got answer, status int) {
			t.Helper()
			err := openapi3filter.ValidateResponse(t.Context(), &openapi3filter.ResponseValidationInput{
				RequestValidationInput: &openapi3filter.RequestValidationInput{
					Request: must(http.NewRequestWithContext(t.Context(), http.MethodGet, path, nil)),
					Route:   &routers.Route{Spec: document, PathItem: item, Operation: operation},
				},
				Status: got.status, Header: got.header, Body: io.NopCloser(strings.NewReader(got.body)),
			})
			if err != nil || got.status != status {
				t.Errorf("%s: %d %.300s, want %d: %v", path, got.status, got.body, status, err)
			}
		}
		valid := w.call(r, ourStore, w.events[ourStore])
		check(valid, w.get(admin, valid), http.StatusOK)
		check(valid, w.get(admin, valid+"&unknown=1"), http.StatusBadRequest)

		var described []string
		for _, ref := range operation.Parameters {
			p := ref.Value
			if p.In != openapi3.ParameterInQuery {
				continue
			}
			described = append(described, p.Name)
			without := regexp.MustCompile("&"+p.Name+"=[^&]*").ReplaceAllString(valid, "")
			if p.Required {
				w.expectProblem(w.get(admin, without), http.StatusBadRequest, p.Name)
			} else if got := w.get(admin, without); got.status != http.StatusOK {
				t.Errorf("%s needs %s: %s", r.path, p.Name, got.body)
			}
			schema := p.Schema.Value
			for _, choice := range schema.Enum {
				path := fmt.Sprintf("%s&%s=%v", without, p.Name, choice)
				check(path, w.get(admin, path), http.StatusOK)
			}
			if schema.Max != nil {
				path := fmt.Sprintf("%s&%s=", without, p.Name)
				check(path, w.get(admin, path+fmt.Sprint(int(*schema.Max))), http.StatusOK)
				check(path, w.get(admin, path+fmt.Sprint(int(*schema.Max)+1)), http.StatusBadRequest)
			}
		}
		if slices.Sort(described); !slices.Equal(described, slices.Sorted(slices.Values(r.params))) {
			t.Errorf("%s takes %v, and is described with %v", r.path, r.params, described)
		}
	}
}

func TestStoresAndReceiptsAreThereForThoseWhoSeeAll(t *testing.T) {
	w := newTwoStores(t)
	first := getJSON[storePage](w.fixture, "stores?size=1")
	second := getJSON[storePage](w.fixture, "stores?size=1&cursor="+first.NextCursor)
	want := []storeItem{{ourStore, "", 2, "2026-03", "2026-03", true}, {otherStore, "", 2, "2026-03", "2026-03", true}}
	if got := append(first.Items, second.Items...); !slices.Equal(got, want) || second.NextCursor != "" {
		t.Errorf("got %v, then cursor %q", got, second.NextCursor)
	}
	if got := w.get(ourViewer, "stores").body; !strings.Contains(got, `"canExport":false`) {
		t.Errorf("a viewer gets %s", got)
	}
	if got := w.get(ourViewer, "me").body; got != `{"id":"token-2","method":"token","allStores":false,"storeIds":["`+ourStore.String()+`"]}`+"\n" {
		t.Errorf("a viewer is %s", got)
	}
	if got := w.get(admin, "erasure-receipts/"+w.requestID).body; !strings.Contains(got, `"eventRows":2`) || strings.Contains(got, customerID) {
		t.Errorf("the receipt is %s", got)
	}
	w.expectProblem(w.get(admin, "erasure-receipts/a%2Fb%00"), http.StatusNotFound, "")
}

func TestLedgerRoutesSayWhatIsMissingOrNotYetSigned(t *testing.T) {
	w := newTwoStores(t)
	unsigned := w.insert(newEvent(march))[0]
	w.expectProblem(w.get(admin, "ledger/inclusion"+ours+"&eventId="+unsigned.ID.String()), http.StatusServiceUnavailable, "")
	w.expectProblem(w.get(admin, "ledger/checkpoint"+ours+"&month=2020-01"), http.StatusNotFound, "")
	w.expectProblem(w.get(admin, "ledger/consistency"+ours+"&month=2026-03&fromSize=2&toSize=1"), http.StatusBadRequest, "")
	if got := w.get(admin, "ledger"+ours).body; !strings.Contains(got, `"size":3,"signedSize":2`) {
		t.Errorf("the status is %s", got)
	}
}

func TestOnlyListedOriginsMayCallFromABrowser(t *testing.T) {
	const listed = "https://admin.example.com"
	f := serve(t, Settings{CORSOrigins: []string{listed + "/"}}, nil, Pools{})
	for origin, allowed := range map[string]string{listed: listed, listed + ".evil.example": "", "null": ""} {
		preflight := read(f.open(http.MethodOptions, "", "me", "Origin", origin, "Access-Control-Request-Method", "GET", "Access-Control-Request-Headers", "authorization"))
		if (preflight.status == http.StatusNoContent && preflight.header.Get("Access-Control-Allow-Headers") == "authorization") != (allowed != "") {
			t.Errorf("%s: the preflight gets %d %v", origin, preflight.status, preflight.header)
		}
		for _, got := range []answer{preflight, f.get(admin, "me", "Origin", origin), f.get("", "me", "Origin", origin)} {
			if h := got.header; h.Get("Access-Control-Allow-Origin") != allowed || h.Get("Vary") != "Origin" ||
				h.Get("Cache-Control") != "no-store" || h.Get("X-Content-Type-Options") != "nosniff" {
				t.Errorf("%s gets %v", origin, h)
			}
		}
	}
	for _, origin := range []string{"*", "admin.example.com", "https://*.example.com", listed + "/app"} {
		if err := (&Settings{CORSOrigins: []string{origin}}).Validate(); err == nil || !strings.Contains(err.Error(), "cors_origins[0]") {
			t.Errorf("%s: %v", origin, err)
		}
	}
}
