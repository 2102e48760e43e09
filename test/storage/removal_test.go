package storage_test

import (
	"context"
	"fmt"
	"net/http"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/google/uuid"

	"github.com/auditpipe/auditpipe/event"
	"github.com/auditpipe/auditpipe/internal/database"
	"github.com/auditpipe/auditpipe/internal/database/databasetest"
	"github.com/auditpipe/auditpipe/internal/ingest/publish"
	"github.com/auditpipe/auditpipe/internal/kafka"
	"github.com/auditpipe/auditpipe/internal/privacy"
	"github.com/auditpipe/auditpipe/internal/testenv"
)

// An empty database is what the restore of the oldest possible backup leaves.
func TestRemovalsWaitForTheEventsBeforeThemAndHoldUpNoPlainErasure(t *testing.T) {
	t.Parallel()
	owner := testenv.Database(t)
	s := newSite(t, owner)
	roles := "removal_" + uuid.NewString()[:8]
	s.run(true, "migrate --roles "+roles)
	as := func(role string) *site {
		databasetest.Exec(t, s.pool, fmt.Sprintf(`CREATE USER %[1]s_%[2]s_user PASSWORD 'p' IN ROLE %[1]s_%[2]s`, roles, role))
		return s.with("AUDITPIPE_DATABASE_URL=" + loginURL(t, owner, roles+"_"+role+"_user"))
	}
	store, id := uuid.New(), uuid.New()
	leak := fmt.Sprintf(`{"eventId":%q,"storeId":%q,"action":"LOGIN","metadata":{"pw":"hunter2"}}`, id, store)
	s.send(event.Topic, leak, fmt.Sprintf(`{"storeId":%q,"action":"MAILED","description":"to Ann@x.org"}`, store), `{"torn":"ann@x.org`)
	subject, err := privacy.NewSubject("cust-7", "ann@x.org")
	must(t, err)
	requests := []*privacy.Request{
		{ID: "DSR-1", RequestedAt: time.Now(), RequestedBy: "dpo", Everywhere: subject},
		{ID: "SEC-1", RequestedAt: time.Now(), Redaction: &privacy.Redaction{Store: store, EventID: id, Fields: []string{"metadata"}, Reason: "a password"}},
	}
	for _, request := range requests {
		must(t, publish.Removal(t.Context(), s.producer, &kafka.Settings{Prefix: s.prefix}, request))
	}
	s.send(privacy.Topic, `{"requestId":"of a later release"}`)
	s.send(event.ErasureTopic, `{"customerId":"bob","requestId":"plain"}`)

	eraser := as("eraser").serve("erasure")
	s.await(1, `erasure_receipts WHERE request_id = 'plain' AND completed_at IS NOT NULL`)
	s.await(1, `erasure_receipts WHERE removal IS NOT NULL`)
	testenv.Eventually(t, "the erasure role to be ready", eraser.answers("/ready", http.StatusOK))
	if s.count(`erasure_receipts WHERE completed_at IS NOT NULL`) != 1 {
		t.Fatal("a removal is complete although the events before it are not stored")
	}

	as("writer").serve("persist")
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	for _, request := range requests {
		if receipt, err := database.AwaitRemoval(ctx, s.pool, request); err != nil || receipt.EventRows != 1 {
			t.Fatalf("%s: %+v, %v\n%s", request.ID, receipt, err, eraser.Output())
		}
	}
	s.await(1, `audit_events WHERE action = 'CUSTOMER_ERASED_EVERYWHERE' AND actor_id = 'dpo' AND target_id = 'DSR-1'`)
	s.await(1, `audit_events WHERE action = 'EVENT_REDACTED' AND metadata ->> 'eventId' = $1`, id.String())
	s.await(2, `quarantine`)
	// The second plain request is the one that the erasure everywhere publishes for a SIEM.
	s.await(1, `(SELECT FROM consumer_offsets WHERE topic = $1 HAVING sum(next_offset) = 2) read`, s.prefix+event.ErasureTopic)
	s.await(3, `erasure_receipts WHERE signed_note IS NOT NULL`)
	if tables := databasetest.Mentions(t, s.pool, "hunter2", "ann@x.org", "cust-7"); len(tables) > 0 {
		t.Errorf("a removed value is still in %v", tables)
	}
	s.awaitSigned()
	s.run(true, "verify")

	eraser.Signal(syscall.SIGTERM)
	must(t, eraser.Wait())
	s.run(false, "status", "Nothing is running in the group "+s.prefix+privacy.Group)
	if output := strings.ToLower(eraser.Output()); strings.Contains(output, "cust-7") || strings.Contains(output, "ann@") {
		t.Errorf("the log names the person:\n%s", output)
	}
}
