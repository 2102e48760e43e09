package storage_test

import (
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/auditpipe/auditpipe/event"
	"github.com/auditpipe/auditpipe/internal/database/databasetest"
	"github.com/auditpipe/auditpipe/internal/testenv"
)

func TestEveryEventIsStoredOnceThroughKillsAndDatabaseCrashes(t *testing.T) {
	t.Parallel()
	server := testenv.Postgres(t)
	s := newSite(t, server.URL).with("AUDITPIPE_PERSIST_MAX_BATCH=40")
	const rounds, each = 4, 2000
	for round := range rounds {
		s.load(round*each, (round+1)*each)
		before := max(s.count(`audit_events`), 0)
		persist := s.serve("persist")
		testenv.Eventually(t, "it stores some", func() bool { return s.count(`audit_events`) > before })
		if round%2 == 1 {
			server.Crash()
			testenv.Eventually(t, "it is not ready", persist.answers("/ready", http.StatusServiceUnavailable))
			server.Start()
			testenv.Eventually(t, "it is ready again", persist.answers("/ready", http.StatusOK))
		}
		// Whatever the timing, this kill falls inside a transaction that has copied its rows.
		testenv.Eventually(t, "the pool is back", func() bool { return s.count(`audit_events`) > 0 })
		blocker, err := s.pool.Begin(t.Context())
		must(t, err)
		_, err = blocker.Exec(t.Context(), `LOCK ledger_leaves IN SHARE MODE`)
		must(t, err)
		s.load(rounds*each+round, rounds*each+round+1)
		testenv.Eventually(t, "a write is under way", func() bool {
			return s.count(`pg_locks WHERE relation = 'ledger_leaves'::regclass AND NOT granted`) > 0
		})
		persist.Kill()
		must(t, blocker.Rollback(t.Context()))
	}
	s.serve("persist")
	const total = rounds*each + rounds
	s.await(1, `(SELECT sum(next_offset) FROM consumer_offsets) offsets WHERE sum = $1`, total)
	ids := make([]string, total)
	for i := range ids {
		ids[i] = s.events.Event(i).GetEventId()
	}
	missing := s.count(`(SELECT unnest($1::text[]) EXCEPT SELECT event_id::text FROM audit_events) missing`, ids)
	if stored, refused := s.count(`audit_events`), s.count(`quarantine`); stored != total || missing != 0 || refused != 0 {
		t.Errorf("of %d events, %d are stored, %d missing and %d quarantined", total, stored, missing, refused)
	}
	s.awaitSigned()
	s.run(true, "verify")
}

func TestARestoredDatabaseHealsFromTheTopicsWithItsErasures(t *testing.T) {
	t.Parallel()
	server := testenv.Postgres(t)
	s := newSite(t, server.URL)
	customer := s.events.Actor(1)
	s.serve("persist", "erasure")
	s.load(0, 200)
	s.await(200, `audit_events`)
	backup := filepath.Join(t.TempDir(), "backup")
	server.Stop()
	must(t, exec.Command("cp", "-Rp", server.DataDir, backup).Run())
	server.Start()

	s.load(200, 400)
	s.await(400, `audit_events`)
	theirs := s.count(`audit_events WHERE actor_id = $1`, customer)
	s.send(event.ErasureTopic, customer)
	s.await(1, `erasure_receipts WHERE event_rows = $1 AND event_rows > 0 AND signed_note IS NOT NULL`, theirs)

	server.Stop()
	must(t, os.RemoveAll(server.DataDir))
	must(t, os.Rename(backup, server.DataDir))
	server.Start()
	// Nothing more is sent, and no process is restarted.
	s.await(400, producersEvents)
	s.await(theirs, `audit_events WHERE actor_id = 'ANONYMISED'`)
	s.await(1, `erasure_receipts WHERE signed_note IS NOT NULL`)
	if tables := databasetest.Mentions(t, s.pool, customer); len(tables) > 0 {
		t.Errorf("the customer's id is in %v", tables)
	}
}

func TestEveryRoleLeavesAPrimaryThatTurnsReadOnlyAndStaysUp(t *testing.T) {
	t.Parallel()
	first := testenv.Postgres(t)
	second := first.Replica()
	both := strings.Replace(first.URL, fmt.Sprintf(":%d/", first.Port), fmt.Sprintf(":%d,127.0.0.1:%d/", first.Port, second.Port), 1)
	s := newSite(t, second.URL).with("AUDITPIPE_DATABASE_URL=" + both)
	s.serve("persist", "erasure")
	api, client := s.serveAPI()
	order := func(id string) string {
		return fmt.Sprintf(`{"eventId":%q,"storeId":%q,"action":"A","actorType":"CUSTOMER","actorId":"customer-7"}`, id, s.events.Store(0))
	}
	query := "query --json --store " + s.events.Store(0).String()
	s.send(event.Topic, order("1"))
	s.await(1, `ledger_checkpoints`)
	testenv.Eventually(t, "the API is ready", api.answers("/ready", http.StatusOK))
	client.run(true, query, "customer-7")

	demoted := databasetest.Open(t, first.URL)
	databasetest.Exec(t, demoted, `ALTER SYSTEM SET default_transaction_read_only = on`)
	databasetest.Exec(t, demoted, `SELECT pg_reload_conf()`)
	second.CatchUp(first)
	second.Promote()

	s.send(event.Topic, order("2"))
	s.await(2, producersEvents)
	s.send(event.ErasureTopic, "customer-7")
	s.await(1, `erasure_receipts WHERE completed_at IS NOT NULL`)
	if answer := client.run(true, query); strings.Count(answer, event.Anonymised) != 2 || strings.Contains(answer, "customer-7") {
		t.Errorf("after the erasure on the new primary, the API answers:\n%s", answer)
	}
	s.awaitSigned()
}
