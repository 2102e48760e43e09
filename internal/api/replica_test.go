package api

import (
	"net/http"
	"strings"
	"testing"

	"github.com/auditpipe/auditpipe/event"
	"github.com/auditpipe/auditpipe/internal/database"
	"github.com/auditpipe/auditpipe/internal/database/databasetest"
	"github.com/auditpipe/auditpipe/internal/testenv"
)

func TestAReplicaThatIsBehindHidesNoEventAndShowsNoErasedID(t *testing.T) {
	primary := testenv.Postgres(t)
	replica := primary.Replica()
	pool := databasetest.Open(t, primary.URL)
	if err := database.Migrate(t.Context(), pool); err != nil {
		t.Fatal(err)
	}
	pools := poolsOn(t, replica.URL, Settings{})
	pools.OnReplica, pools.Primary = true, poolsOn(t, primary.URL, Settings{}).Primary
	f := serve(t, Settings{}, pool, pools)
	erased := f.insert(newEvent(march, func(e *event.Event) { e.ActorID, e.ActorType = customerID, event.ActorCustomer }))[0]
	signer := f.sign()
	replica.CatchUp(primary)

	testenv.Eventually(t, "a replica that has caught up is the one that is read", func() bool {
		f.expect("audit-events"+ours, erased)
		return databasetest.Value[bool](t, pools.Queries, "SELECT coalesce(sum(seq_scan + idx_scan), 0) > 0 FROM pg_stat_user_tables WHERE relname LIKE 'audit_events_%'")
	})

	replica.PauseReplay()
	late := f.insert(newEvent(march, snapshots("", `{"name":"late"}`)))[0]
	f.sign()
	requestID := databasetest.Erase(t, pool, signer, customerID)
	for path, want := range map[string]string{
		export + "&proof=true":           late.ID.String(),
		export:                           late.ID.String(),
		export + "&format=csv":           late.ID.String(),
		"audit-events" + ours:            late.ID.String(),
		"audit-events/counts" + ours:     `"total":2`,
		"targets/state" + ours + product: "late",
		"ledger" + ours:                  `"size":2`,
		"erasure-receipts/" + requestID:  `"eventRows":1`,
		"ledger/inclusion" + ours + "&eventId=" + late.ID.String():   `"index":1`,
		"ledger/inclusion" + ours + "&eventId=" + erased.ID.String(): `"removed":["actorId"`,
	} {
		if got := f.get(admin, path); got.status != http.StatusOK || !strings.Contains(got.body, want) || strings.Contains(got.body, customerID) {
			t.Errorf("with replay paused, %s gives %d %.200s", path, got.status, got.body)
		}
	}

	// Without the primary, nothing can show that the replica is complete.
	noPrimary := serve(t, Settings{}, pool, poolsOn(t, replica.URL, Settings{}))
	if got := noPrimary.get(admin, export+"&proof=true"); got.status != http.StatusServiceUnavailable || !strings.Contains(got.body, "database.replica_url") {
		t.Errorf("with database.url on the replica, a proof gives %d %.200s", got.status, got.body)
	}
	primary.Stop()
	for _, path := range []string{export, export + "&proof=true", "ledger/inclusion" + ours + "&eventId=" + erased.ID.String()} {
		f.expectProblem(f.get(admin, path), http.StatusServiceUnavailable, "")
	}
	f.expect("audit-events"+ours, erased)

	// A promoted replica has left the primary for good.
	replica.Promote()
	primary.Start()
	testenv.Eventually(t, "the primary takes connections", func() bool { return pool.Ping(t.Context()) == nil && pools.Primary.Ping(t.Context()) == nil })
	last := f.insert(newEvent(march))[0]
	if got := f.get(admin, export).body; !strings.Contains(got, last.ID.String()) {
		t.Errorf("beside a promoted replica, the export is %s", got)
	}
}
