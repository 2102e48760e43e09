package event_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/google/uuid"

	"github.com/auditpipe/auditpipe/event"
	"github.com/auditpipe/auditpipe/internal/decoding/ownstore"
)

func TestANameAlwaysStandsForTheSameStore(t *testing.T) {
	// Stored events depend on these values.
	for name, want := range map[string]string{"acme": "b5c148bf-22d5-891a-85df-6d84e59393a5", "42": "a460c4d4-4586-8dbf-bcb6-2339510c3087"} {
		if got, _ := event.ParseStore(" " + name + "\n"); got.String() != want {
			t.Errorf("%s is %s, want %s", name, got, want)
		}
	}
}

func TestNamesAreToldFromDamagedUUIDsAndPlaceholders(t *testing.T) {
	const id = "5f0c6e1a-3b7d-4c2e-9a41-7d2f8e6b1c05"
	seen := map[uuid.UUID]bool{}
	for _, name := range []string{
		"acme", "ACME", "42", "0", "org_01H8MECHZX3TBDSZ7XRADM79XV", "111122223333", "Müller & Söhne", "shop.example.com", "auth0|7", "東京",
		"5f7c8ec7c33c6c004bbafe83", strings.Repeat("ab", 20), "t-" + id, "tenant_" + id, "default", "dead-beef",
	} {
		store, ok := event.ParseStore(name)
		if !ok || seen[store] {
			t.Errorf("%q is refused, or shares a store", name)
		}
		seen[store] = true
	}
	for _, text := range []string{
		"", " ", "null", "NULL", "undefined", "None", "NaN", "<nil>", "[object Object]", "${STORE}", "{{store}}", "%s", "-", "-1", "*", "storeId", "string",
		id[:35], id[1:], id + "0", id[:13], id[:23], "x" + id[1:], strings.ReplaceAll(id, "c", "ç"), strings.ReplaceAll(id, "-", "")[1:], strings.ReplaceAll(id, "-", "_"),
		strings.ReplaceAll(id, "-", " "), "urn:uuid:" + id[:30], `"` + id + `"`, id + "," + id, "a\x00", "a\nb", "\ufeffacme", "a\u202eb", "a\xff", strings.Repeat("n", 129),
	} {
		if _, ok := event.ParseStore(text); ok {
			t.Errorf("%q is taken for a store", text)
		}
	}
}

func TestAStoresNameIsKeptInTheEventAndCannotBeForged(t *testing.T) {
	decode := func(members string) *event.Event {
		return must(event.Decode(event.Record{Time: kafkaTime, Value: fmt.Appendf(nil, `{"eventId":%q,"action":"A","actorType":"SYSTEM","occurredAt":"2026-01-01T00:00:00Z",%s}`, customerID, members)}))
	}
	for members, want := range map[string]string{
		`"storeId":"acme"`: `{"auditpipeStore":"acme"}`,
		`"storeId":42,"metadata":{"zzzzzzzzzzzzzzzz":1,"a":2}`:                 `{"a":2,"auditpipeStore":"42","zzzzzzzzzzzzzzzz":1}`,
		`"storeId":42.0,"metadata":{}`:                                         `{"auditpipeStore":"42"}`,
		`"storeId":"acme","metadata":{"auditpipeStore":"other"},"region":"eu"`: `{"region":"eu","auditpipeStore":"acme"}`,
	} {
		e := decode(members)
		if store, _ := event.ParseStore(e.StoreName()); string(e.Metadata) != want || store != e.StoreID {
			t.Errorf("%s gave %s", members, e.AppendJSON(nil))
		}
		again := must(event.Decode(event.Record{Time: kafkaTime, Value: e.AppendJSON(nil)}))
		if string(again.AppendJSON(nil)) != string(e.AppendJSON(nil)) {
			t.Errorf("published again, %s became %s", e.AppendJSON(nil), again.AppendJSON(nil))
		}
	}
	if name := decode(`"storeId":"` + customerID + `","metadata":{"auditpipeStore":"acme"}`).StoreName(); name != "" {
		t.Errorf("another store is called %s", name)
	}
}

func TestTheOwnStoresIDIsThatOfItsName(t *testing.T) {
	if id, _ := event.ParseStore(ownstore.Name); id != ownstore.ID {
		t.Errorf("the name stands for %s, not %s", id, ownstore.ID)
	}
}
