package alert

import (
	"encoding/json"
	"strings"
	"testing"

	"github.com/google/uuid"
)

func TestALinkSaysWhenTheAlertCountedAcrossStores(t *testing.T) {
	for field, want := range map[string]bool{"storeId": false, "ipAddress": true} {
		whole := &Alert{Group: map[string]string{field: "x"}, EventIDs: []uuid.UUID{uuid.New(), uuid.New()}}
		for _, a := range []*Alert{whole, whole.WithoutDetails()} {
			if a.Link("https://audit.example.com"); strings.Contains(a.URL, "storeId=%2A") != want {
				t.Errorf("grouped by %s: %s", field, a.URL)
			}
		}
	}
}

func TestTheTrailGetsNothingThatMayIdentifyACustomer(t *testing.T) {
	events := []uuid.UUID{uuid.New(), uuid.New()}
	forTrail := func(actorType, person string, groupBy ...string) (string, uuid.UUID) {
		a := &Alert{ID: uuid.NewSHA1(uuid.Nil, []byte(person)), ActorID: person, ActorType: actorType, TargetID: "to-" + person, EventIDs: events, Group: map[string]string{}}
		for _, field := range groupBy {
			a.Group[field] = map[bool]string{true: person, false: "of-" + person}[field == "actorId"]
		}
		a.Summarise()
		a.Link("https://audit.example.com")
		text, _ := json.Marshal(a.ForTrail())
		return string(text), a.ID
	}
	for _, actorType := range []string{"CUSTOMER", "UNSPECIFIED"} {
		ann, _ := forTrail(actorType, "ann", "actorId", "targetId", "ipAddress", "afterState.email")
		if bob, _ := forTrail(actorType, "bob", "actorId", "targetId", "ipAddress", "afterState.email"); ann != bob {
			t.Errorf("the trail tells two customers apart:\n%s\n%s", ann, bob)
		}
	}
	if staff, id := forTrail("STAFF", "sam", "actorId"); !strings.Contains(staff, id.String()) || !strings.Contains(staff, `"link":{"actorId":"sam"`) || strings.Contains(staff, "to-sam") {
		t.Errorf("an alert about staff is %s", staff)
	}
}
