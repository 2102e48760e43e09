package e2e_test

import (
	"encoding/json"
	"strings"

	"github.com/auditpipe/auditpipe/internal/decoding/ownstore"
)

// theTrailTellsWhatWasDone follows the rest of mainFlow, which has read the store, raised an alert
// and erased a customer.
func theTrailTellsWhatWasDone(d *dev, store string) {
	d.get("/api/v1/audit-events/export?storeId="+store, d.file["token"])
	for _, query := range []string{"EVENTS_SEARCHED&targetId=" + store, "EVENTS_EXPORTED&targetId=" + store, "ALERT_FIRED&targetId=" + store, "CUSTOMER_ERASED"} {
		d.await(query+" in the trail and in the SIEM file", func() bool {
			found := d.events("storeId=auditpipe&action=" + query)
			return len(found) > 0 && len(d.lines("siem.ndjson", "eventId", found[0]["eventId"])) > 0
		})
	}
	var page struct{ Items []object }
	_, body := d.get("/api/v1/alerts?storeId="+store, d.file["token"])
	must(d.t, json.Unmarshal(body, &page))
	sent := d.lines("alerts.ndjson", "storeId", store)[0]
	for _, member := range []string{"id", "rule", "severity", "actorId", "count"} {
		if len(page.Items) != 1 || page.Items[0][member] != sent[member] {
			d.t.Fatalf("the receiver got %v, and the API has %s", sent, body)
		}
	}
	var link []string
	for name, value := range page.Items[0]["link"].(object) {
		link = append(link, name+"="+value.(string))
	}
	if linked := d.events(strings.Join(link, "&")); len(linked) != 50 {
		d.t.Errorf("the link %v gives %d events", link, len(linked))
	}
	if _, stores := d.get("/api/v1/stores", d.file["token"]); strings.Contains(string(stores), ownstore.ID.String()) {
		d.t.Errorf("the stores are %s", stores)
	}
}
