package api

import (
	"encoding/csv"
	"encoding/json"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/auditpipe/auditpipe/event"
	"github.com/auditpipe/auditpipe/internal/database"
	"github.com/auditpipe/auditpipe/internal/database/databasetest"
	"github.com/auditpipe/auditpipe/internal/ledger"
	"github.com/auditpipe/auditpipe/internal/privacy"
)

func TestARemovedFieldShowsAsRemoved(t *testing.T) {
	f := newFixture(t, Settings{})
	e := f.insert(newEvent(march, snapshots(`{"password":"hunter2"}`, `{"name":"Mug"}`)))[0]
	databasetest.Redact(t, f.pool, nil, nil, e, ledger.BeforeState|ledger.Reason)
	const removed = `["beforeState"]`
	for _, path := range []string{"audit-events" + ours, "audit-events/" + e.ID.String() + ours, export} {
		if body := f.get(admin, path).body; !strings.Contains(body, `"removed":`+removed) || strings.Contains(body, "hunter2") {
			t.Errorf("%s: %s", path, body)
		}
	}
	if got := getJSON[struct{ Changes []json.RawMessage }](f, "audit-events/"+e.ID.String()+ours); len(got.Changes) > 0 {
		t.Errorf("without a snapshot, the changes are %s", got.Changes)
	}
	records := must(csv.NewReader(strings.NewReader(f.get(admin, export+"&format=csv").body)).ReadAll())
	if at := slices.Index(records[0], "removed"); at != slices.Index(records[0], "repairs")+1 || records[1][at] != removed {
		t.Errorf("got %q", records)
	}
}

func TestAStateSaysWhenARemovedFieldCouldBearOnIt(t *testing.T) {
	f := newFixture(t, Settings{})
	hour := func(n int) time.Time { return march.Add(time.Duration(n) * time.Hour) }
	add := func(at int, targetType, id, before, after string) *event.Event {
		return f.insert(newEvent(hour(at), snapshots(before, after), func(e *event.Event) {
			e.Action, e.TargetType, e.TargetID = targetType+"_UPDATED", targetType, id
		}))[0]
	}
	redact := func(e *event.Event, fields ledger.Fields) { databasetest.Redact(t, f.pool, nil, nil, e, fields) }
	want := func(at int, targetType, id, state string, incomplete bool) {
		t.Helper()
		got := getJSON[struct {
			State      json.RawMessage
			Incomplete bool
		}](f, "targets/state"+ours+"&targetType="+targetType+"&targetId="+id+"&at="+hour(at).Format(time.RFC3339))
		if string(got.State) != state || got.Incomplete != incomplete {
			t.Errorf("%s at hour %d is %s, incomplete %t", id, at, got.State, got.Incomplete)
		}
	}

	redact(add(0, "PRODUCT", "p1", "", `{"a":1,"b":1}`), ledger.ActorFields|ledger.Metadata)
	redact(add(1, "PRODUCT", "p1", `{"a":1}`, `{"a":2}`), ledger.BeforeState)
	redact(add(2, "PRODUCT", "p1", `{"b":1}`, `{"b":2}`), ledger.AfterState)
	add(3, "PRODUCT", "p1", "", `{"c":1}`)
	want(0, "PRODUCT", "p1", `{"a":1,"b":1}`, false)
	want(1, "PRODUCT", "p1", `{"a":2,"b":1}`, true)
	want(2, "PRODUCT", "p1", `{"a":2}`, true)
	want(3, "PRODUCT", "p1", `{"c":1}`, false)

	redact(add(4, "PRODUCT", "p1", `{"c":1}`, `{"c":2}`), ledger.TargetID)
	add(5, "PRODUCT", "p1", "", `{"d":1}`)
	want(3, "PRODUCT", "p1", `{"c":1}`, false)
	want(4, "PRODUCT", "p1", `{"c":1}`, true)
	want(5, "PRODUCT", "p1", `{"d":1}`, false)

	add(0, "CUSTOMER", "customer-stays", "", `{"a":1}`)
	add(1, "CUSTOMER", "customer-goes", "", `{"a":1}`)
	must(database.Remove(t.Context(), f.pool, database.Removal{Request: &privacy.Request{
		ID: "r-1", RequestedAt: march, Everywhere: must(privacy.NewSubject("customer-goes")),
	}}))
	want(5, "CUSTOMER", "customer-goes", "", true)
	want(5, "CUSTOMER", "customer-stays", `{"a":1}`, false)
	want(5, "ORDER", "never-seen", "", false)
}
