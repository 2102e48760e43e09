package api

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"sync"
	"testing"

	"google.golang.org/protobuf/proto"

	"github.com/auditpipe/auditpipe/event"
	"github.com/auditpipe/auditpipe/gen/auditv1"
	"github.com/auditpipe/auditpipe/internal/database/databasetest"
	"github.com/auditpipe/auditpipe/internal/ledger"
	"github.com/auditpipe/auditpipe/internal/privacy"
	"github.com/auditpipe/auditpipe/internal/subjectrequest"
)

// keptRequests stands in for Kafka.
type keptRequests struct {
	mutex   sync.Mutex
	kept    []string
	failure error
}

func (k *keptRequests) keep(request string) error {
	k.mutex.Lock()
	defer k.mutex.Unlock()
	k.kept = append(k.kept, request)
	return k.failure
}

func (k *keptRequests) Erasure(_ context.Context, r event.ErasureRequest) (string, error) {
	return r.RequestID, k.keep("erase " + r.CustomerID)
}

func (k *keptRequests) Removal(_ context.Context, r *privacy.Request) error {
	return k.keep(string(must(r.Encode())))
}

// preparePrivacyCalls makes each privacy route answer a call by the admin with a 200.
func (w *twoStores) preparePrivacyCalls() *keptRequests {
	person, requests := `{"id":"`+customerID+`"}`, &keptRequests{}
	w.bodies = map[string]string{
		"privacy/findings": `{"id":"` + customerID + `","also":["foreign"]}`, "privacy/copy": person, "privacy/erasures": person,
		"privacy/redactions": fmt.Sprintf(`{"storeId":%q,"eventId":%q,"fields":["reason"],"reason":"by mistake"}`, ourStore, w.events[ourStore].ID),
	}
	w.server.PublishRequestsWith(requests)
	return requests
}

// ask posts JSON to a privacy route as the admin.
func (f *fixture) ask(route, body string) answer {
	f.bodies = map[string]string{"privacy/" + route: body}
	return f.get(admin, "/api/v1/privacy/"+route)
}

func TestPrivacyRoutesNeedTheRoleAndAJSONBody(t *testing.T) {
	w := newTwoStores(t)
	requests := w.preparePrivacyCalls()
	as := func(roles, path string, headers ...string) answer {
		return w.get("", path, append(headers, "X-User-Id", "ada", "X-Principal-Type", "STAFF", "X-Roles", roles)...)
	}
	for _, r := range routes {
		if r.access != privacyOfficers {
			got := as("privacy", w.call(r, ourStore, w.events[ourStore]))
			if opens := r.access == anyone || r.path == "/api/v1/me" || strings.Contains(r.path, "receipts"); opens != (got.status == http.StatusOK) {
				t.Errorf("the privacy role gets %d from %s", got.status, r.path)
			}
			continue
		}
		w.expectProblem(as("compliance,privacy@"+ourStore.String(), r.path), http.StatusForbidden, "")
		w.expectProblem(as("privacy", r.path+"?id="+customerID), http.StatusBadRequest, "id")
		w.expectProblem(read(w.open(http.MethodGet, admin, r.path)), http.StatusMethodNotAllowed, "")
		// These are the types that another site's page can send with a gateway's cookie, and no preflight.
		for _, mediaType := range []string{"text/plain", "text/plain; a=application/json", "application/x-www-form-urlencoded", "multipart/form-data", ""} {
			w.expectProblem(as("privacy", r.path, "Content-Type", mediaType), http.StatusUnsupportedMediaType, "")
		}
	}
	if len(requests.kept) > 0 {
		t.Errorf("refused calls published %v", requests.kept)
	}
}

func TestPrivacyRoutesAreRecordedWithoutThePerson(t *testing.T) {
	w := newTwoStores(t)
	requests, recent := w.preparePrivacyCalls(), w.keepTrail()
	const person = `"id":"cust-4217","also":["ann@example.com"]`
	w.insert(newEvent(march, func(e *event.Event) { e.Description = "cust-4217 is ann@example.com" }))
	w.ask("findings", `{`+person+`}`)
	w.ask("copy", `{`+person+`}`)
	w.ask("erasures", `{`+person+`,"everywhere":true,"requestId":"DSR-1"}`)
	for body, why := range map[string]string{
		`{` + person + `}`: "only an erasure everywhere",
		`{` + person + `,"everywhere":true,"requestId":"for cust-4217"}`: "names the person",
		`{"id":"\"cust-4217\""}`:                               "quotation marks",
		`{"id":"cust-4217","requestId":"` + w.requestID + `"}`: "request id",
	} {
		if got := w.ask("erasures", body); got.status != http.StatusBadRequest || !strings.Contains(got.body, why) {
			t.Errorf("%s: %d %s", body, got.status, got.body)
		}
	}
	if len(requests.kept) != 1 || !strings.Contains(requests.kept[0], `"requestedBy":"token-0","everywhere":{`+person) {
		t.Errorf("published %v", requests.kept)
	}
	requests.failure = errors.New("no leader")
	w.expectProblem(w.ask("erasures", `{"id":"cust-4217"}`), http.StatusServiceUnavailable, "")

	events, refused := recent(), "REQUEST_REFUSED token-0 "
	expectTrail(t, events, "SUBJECT_SEARCHED token-0 *", "SUBJECT_COPIED token-0 *", "REMOVAL_REQUESTED token-0 DSR-1", refused, refused, refused, refused)
	kept := w.log.String()
	for _, e := range events {
		kept += string(e.AppendJSON(nil))
	}
	if strings.Contains(kept, "cust-4217") || strings.Contains(kept, "ann@") {
		t.Errorf("the log or the trail names the person:\n%s", kept)
	}
}

func TestFindingsAndTheCopyCoverTheQuarantine(t *testing.T) {
	f := newFixture(t, Settings{})
	asProtobuf := must(proto.Marshal(&auditv1.AuditEvent{ActorId: "cust-4217", ActorType: auditv1.ActorType(2), Action: "PAID", ImpersonatedBy: "staff-sue"}))
	for i, value := range []string{string(asProtobuf), `{"actorId":"staff-sue","reason":"wrote to Ann@example.com"}`, "cust-5000 torn"} {
		databasetest.Exec(t, f.pool, `INSERT INTO quarantine (topic, topic_id, partition, record_offset, record_time_ms, reason, detail, value,
			header_keys, header_values, customer_digests, readable) VALUES ('audit.event', $1, 0, $2, 0, 'no_store_id', '', $3, '{}', '{}', '{}', false)`,
			ourStore, i, []byte(value))
	}
	const person = `{"id":"cust-4217","also":["ann@example.com"]}`
	f.bodies = map[string]string{"privacy/findings": person}
	found := getJSON[subjectrequest.Findings](f, "/api/v1/privacy/findings")
	if found.Records != 2 || found.Erase.ChangedRecords != 1 || found.Erase.LeftRecords != 1 || found.Everywhere.ChangedRecords != 2 {
		t.Errorf("found %+v", found)
	}
	text := f.ask("copy", person).body
	if !json.Valid([]byte(text)) || !strings.Contains(text, "PAID") || !strings.Contains(text, "wrote to Ann@example.com") ||
		strings.Contains(text, "staff-sue") || strings.Contains(text, "cust-5000") {
		t.Errorf("the copy is %s", text)
	}
}

func TestWithoutBrokersAPersonIsFoundButNotErased(t *testing.T) {
	pool := databasetest.PoolInFormat(t, ledger.Format1)
	f := serve(t, Settings{}, pool, poolsOn(t, pool.Config().ConnString(), Settings{}))
	e := f.insert(newEvent(march, func(e *event.Event) { e.TargetID = "cust-4217" }))[0]
	f.bodies = map[string]string{"privacy/findings": `{"id":"cust-4217"}`}
	found := getJSON[subjectrequest.Findings](f, "/api/v1/privacy/findings")
	if effect := found.Everywhere; found.Events != 1 || effect.LeftEvents != 1 || effect.Reasons[0].Why != privacy.Format1 || effect.Refusal != noBrokers {
		t.Errorf("found %+v", found)
	}
	f.expectProblem(f.ask("erasures", `{"id":"cust-4217"}`), http.StatusNotImplemented, "")

	requests := &keptRequests{}
	f.server.PublishRequestsWith(requests)
	got := f.ask("redactions", fmt.Sprintf(`{"storeId":%q,"eventId":%q,"fields":["targetId"],"reason":"by mistake"}`, ourStore, e.ID))
	if got.status != http.StatusBadRequest || !strings.Contains(got.body, "format 1") || len(requests.kept) > 0 {
		t.Errorf("a redaction in format 1: %d %s", got.status, got.body)
	}
}
