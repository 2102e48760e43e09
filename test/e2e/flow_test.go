package e2e_test

import (
	"encoding/json"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/google/uuid"
	"github.com/twmb/franz-go/pkg/kgo"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/structpb"
	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/auditpipe/auditpipe/gen/auditv1"
)

// flowEvents is how many events mainFlow leaves in its store.
const flowEvents = 1 + 50 + 3

// producer sends messages to a topic, and returns once the broker has them.
type producer func(d *dev, topic string, messages ...proto.Message)

func viaGo(d *dev, topic string, messages ...proto.Message) {
	d.t.Helper()
	client, err := kgo.NewClient(kgo.SeedBrokers(d.file["brokers"]))
	must(d.t, err)
	defer client.Close()
	var records []*kgo.Record
	for _, message := range messages {
		value, err := proto.Marshal(message)
		must(d.t, err)
		records = append(records, &kgo.Record{Topic: d.file["kafkaPrefix"] + topic, Value: value})
	}
	must(d.t, client.ProduceSync(d.t.Context(), records...).FirstErr())
}

func newEvent(store, action, actor string, kind auditv1.ActorType) *auditv1.AuditEvent {
	return &auditv1.AuditEvent{
		EventId: uuid.NewString(), StoreId: store, Action: action, ActorId: actor, ActorType: kind,
		TargetType: "PRODUCT", TargetId: uuid.NewString(), OccurredAt: timestamppb.Now(), IpAddress: "198.51.100.7", UserAgent: "curl/8",
	}
}

// mainFlow is what the product promises, in a new store, which it returns.
func mainFlow(d *dev, send producer) (store string) {
	store = uuid.NewString()
	anEventIsStoredAndForwarded(d, send, store)
	aBurstOfDeletesRaisesAnAlert(d, send, store)
	aCustomerIsErased(d, send, store)
	theTrailTellsWhatWasDone(d, store)
	awaitIntactLedger(d, store, flowEvents)
	return store
}

func anEventIsStoredAndForwarded(d *dev, send producer, store string) {
	sent := newEvent(store, "PRODUCT_UPDATED", uuid.NewString(), auditv1.ActorType_ACTOR_TYPE_STAFF)
	at := time.Now().UTC().Truncate(time.Second).Add(-876544 * time.Microsecond)
	sent.OccurredAt, sent.ServiceName = timestamppb.New(at), "catalog-service"
	sent.BeforeState, _ = structpb.NewStruct(object{"name": "Café \"crème\"", "price": 9.5})
	sent.AfterState, _ = structpb.NewStruct(object{"name": "Café \"crème\"", "price": 11, "tags": []any{"new"}})
	send(d, "audit.event", sent, sent)

	var stored, forwarded []object
	d.await("the event to reach the API and the SIEM file", func() bool {
		stored, forwarded = d.events("storeId="+store+"&action=PRODUCT_UPDATED"), d.lines("siem.ndjson", "eventId", sent.EventId)
		return len(stored) > 0 && len(forwarded) > 0
	})
	want := object{
		"eventId": sent.EventId, "storeId": store, "actorId": sent.ActorId, "actorType": "STAFF", "action": "PRODUCT_UPDATED",
		"targetType": "PRODUCT", "targetId": sent.TargetId, "serviceName": "catalog-service", "occurredAt": at.Format(time.RFC3339Nano),
		"beforeState": sent.BeforeState.AsMap(), "afterState": sent.AfterState.AsMap(),
		"category": "MUTATION", "ipAddress": "198.51.100.7", "userAgent": "curl/8",
	}
	for where, got := range map[string]object{"the API": stored[0], "the SIEM file": forwarded[0]} {
		if diff := cmp.Diff(want, got); diff != "" {
			d.t.Errorf("%s has (-want +got):\n%s", where, diff)
		}
	}
	if status, _ := d.get("/api/v1/audit-events?storeId="+store, ""); status != http.StatusUnauthorized {
		d.t.Errorf("without a token the API answered %d", status)
	}
}

func aBurstOfDeletesRaisesAnAlert(d *dev, send producer, store string) {
	actor := uuid.NewString()
	var burst []proto.Message
	var ids []any
	for range 50 {
		e := newEvent(store, "PRODUCT_DELETED", actor, auditv1.ActorType_ACTOR_TYPE_STAFF)
		burst, ids = append(burst, e), append(ids, e.EventId)
	}
	send(d, "audit.event", burst...)

	d.await("an alert", func() bool { return len(d.lines("alerts.ndjson", "storeId", store)) > 0 })
	alert := d.lines("alerts.ndjson", "storeId", store)[0]
	cited, _ := alert["eventIds"].([]any)
	if alert["rule"] != "mass-delete" || alert["actorId"] != actor || alert["count"] != 50.0 || alert["id"] == nil || alert["severity"] == nil ||
		len(cited) == 0 || slices.ContainsFunc(cited, func(id any) bool { return !slices.Contains(ids, id) }) {
		d.t.Errorf("the alert is %v", alert)
	}
}

func aCustomerIsErased(d *dev, send producer, store string) {
	customer, bystander := uuid.NewString(), uuid.NewString()
	order := func(actor string) *auditv1.AuditEvent {
		return newEvent(store, "ORDER_PLACED", actor, auditv1.ActorType_ACTOR_TYPE_CUSTOMER)
	}
	ordersOf := func(actor string) []object {
		return d.events("storeId=" + store + "&action=ORDER_PLACED&actorId=" + actor)
	}
	early := order(customer)
	send(d, "audit.event", early, order(bystander))
	d.await("the orders", func() bool { return len(ordersOf(customer)) == 1 && len(ordersOf(bystander)) == 1 })

	send(d, "customer.erasure_requested", &auditv1.CustomerErasureRequested{CustomerId: customer})
	d.await("the erasure", func() bool { return len(ordersOf("ANONYMISED")) == 1 })
	if e := ordersOf("ANONYMISED")[0]; e["targetId"] != early.TargetId || e["ipAddress"] != nil || e["userAgent"] != nil {
		d.t.Errorf("after erasure the event is %v", e)
	}
	send(d, "audit.event", early, order(customer))
	d.await("a late event to be stored anonymised", func() bool { return len(ordersOf("ANONYMISED")) == 2 })
	if left := d.count("SELECT count(*) FROM audit_events e WHERE e::text LIKE '%' || $1 || '%'", customer); left > 0 || len(ordersOf(bystander)) != 1 {
		d.t.Errorf("%d rows hold the customer's id, and the bystander has %v", left, ordersOf(bystander))
	}
	if strings.Contains(d.process.Output(), customer) {
		d.t.Error("the customer's id is in the log")
	}
}

// awaitIntactLedger waits until the store has exactly n events, all under a
// checkpoint, and then verifies the database with the key in dev.json.
func awaitIntactLedger(d *dev, store string, n int) {
	d.t.Helper()
	d.await(fmt.Sprintf("%d events in the store", n), func() bool {
		return d.count("SELECT count(*) FROM audit_events WHERE store_id = $1::uuid AND service_name IS DISTINCT FROM 'auditpipe'", store) == n
	})
	var report struct {
		Result                   string
		Events, Erased, Unsigned int
	}
	d.await("every event to be signed", func() bool {
		output := d.run("verify", "--json", "--quiet", "--database-url", d.file["databaseUrl"], "--public-key", d.file["publicKey"])
		must(d.t, json.Unmarshal([]byte(output), &report))
		return report.Unsigned == 0
	})
	if report.Result != "intact" || report.Events < n || report.Erased == 0 {
		d.t.Errorf("verify reports %+v", report)
	}
}
