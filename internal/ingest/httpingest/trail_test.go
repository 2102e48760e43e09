package httpingest

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"google.golang.org/protobuf/proto"

	"github.com/auditpipe/auditpipe/audit"
	"github.com/auditpipe/auditpipe/event"
	"github.com/auditpipe/auditpipe/gen/auditv1"
	"github.com/auditpipe/auditpipe/internal/decoding/ownstore"
	"github.com/auditpipe/auditpipe/internal/testenv"
	"github.com/auditpipe/auditpipe/internal/trail"
)

func TestNoRequestWritesToTheOwnStore(t *testing.T) {
	r := newReplica(t, testenv.Kafka(t), Settings{})
	id := ownstore.ID.String()
	for _, store := range []string{"auditpipe", " auditpipe ", id, strings.ToUpper(id), strings.ReplaceAll(id, "-", ""), "{" + id + "}", "urn:uuid:" + id} {
		inQuery := "storeId=" + strings.ReplaceAll(store, " ", "+")
		for name, got := range map[string]reply{
			"JSON":       r.post("", fmt.Sprintf(`{"storeId":%q,"action":"A"}`, store)),
			"parameter":  r.post(inQuery, `{"action":"A"}`),
			"protobuf":   r.post("", string(must(proto.Marshal(&auditv1.AuditEvent{StoreId: store, Action: "A", Category: 1})))),
			"CloudEvent": r.post("", fmt.Sprintf(`{"specversion":"1.0","id":"1","data":{"store_id":%q,"action":"A"}}`, store)),
			"CSV":        r.post("format=csv&"+inQuery, "action,occurredAt\nA,2026-03-01T09:00:00Z\n"),
			"WorkOS":     r.post("/audit_logs/events", fmt.Sprintf(`{"organization_id":%q,"event":{"action":"a","occurred_at":"2026-03-01T09:00:00Z"}}`, store)),
		} {
			r.want(name+" for "+store, got, http.StatusUnprocessableEntity, "is reserved")
		}
	}
	r.want("a batch", r.post("", `[{"storeId":"audit\u0070ipe","action":"A"},{"storeId":"acme","action":"A"}]`), http.StatusUnprocessableEntity, "is reserved")
	if events, _ := r.published(); len(events) != 1 || events[0].StoreName() != "acme" {
		t.Errorf("Kafka got %v", events)
	}
}

func TestOnlyTheRefusalsOfKnownCallersAreRecorded(t *testing.T) {
	r := newReplica(t, testenv.Kafka(t), Settings{})
	var kept audit.MemoryProducer
	r.RecordIn(must(trail.New(audit.Options{Producer: &kept}, nil)))
	defer r.trail.Close()
	r.post("", `{"storeId":"acme","action":"A"}`)
	r.post("", `{"storeId":"acme","action":"A"}`, "Authorization: Bearer wrong")
	r.post("", `{"storeId":"other","action":"A"}`, r.as("publisher@acme"))
	r.post("", `{"storeId":"auditpipe","action":"A"}`)
	r.post("", `{"storeId":"acme","action":"A","occurredAt":"ann-1"}`)
	r.post("", `{}`, "X-User-Id: ann-1", "X-Principal-Type: CUSTOMER")
	var got []string
	for _, e := range kept.Events() {
		if got = append(got, fmt.Sprint(e.ActorID, " ", e.Outcome, " ", e.TargetID)); strings.Contains(string(e.AppendJSON(nil)), "ann-1") {
			t.Errorf("the trail has %s", e.AppendJSON(nil))
		}
	}
	other, _ := event.ParseStore("other")
	want := fmt.Sprintf("publisher@acme DENIED %s|publisher DENIED %s|publisher ERROR |(not staff) DENIED ", other, ownstore.ID)
	if strings.Join(got, "|") != want {
		t.Errorf("the trail has %q, want %s", got, want)
	}
}
