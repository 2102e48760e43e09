package storage_test

import (
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/auditpipe/auditpipe/event"
	"github.com/auditpipe/auditpipe/internal/database/databasetest"
	"github.com/auditpipe/auditpipe/internal/ledger"
	"github.com/auditpipe/auditpipe/internal/testenv"
)

func TestTheComingMonthsHavePartitionsBeforeAnyEventComes(t *testing.T) {
	t.Parallel()
	s := newSite(t, databasetest.URL(t))
	// Should the month turn meanwhile, these two are still among the three.
	month := ledger.Month(time.Now())
	s.serve("persist")
	s.await(2, `pg_tables WHERE tablename IN ($1, $2)`,
		"audit_events_"+month.AddDate(0, 1, 0).Format("2006_01"), "audit_events_"+month.AddDate(0, 2, 0).Format("2006_01"))
}

func TestMetricsCountWhatBecameOfEachRecord(t *testing.T) {
	t.Parallel()
	s := newSite(t, databasetest.URL(t))
	roles := s.serve("persist", "erasure")
	theirs := func(id string) string {
		return fmt.Sprintf(`{"eventId":%q,"storeId":%q,"action":"A","actorType":"CUSTOMER","actorId":"ann"}`, id, s.events.Store(0))
	}
	s.send(event.Topic, theirs("1"), theirs("2"), theirs("2"), "torn")
	s.await(1, `quarantine`)
	s.send(event.ErasureTopic, "ann")
	s.await(1, `erasure_receipts WHERE completed_at IS NOT NULL`)
	s.send(event.Topic, theirs("3"))
	for _, line := range []string{
		"persist_stored_total 4", // with the erasure's event in auditpipe's own trail
		"persist_duplicates_total 1", "persist_anonymised_total 1",
		`persist_quarantined_total{reason="undecodable"} 1`, "erasure_requests_total 1", "erasure_rows_total 2",
	} {
		testenv.Eventually(t, line, func() bool {
			reply, err := http.Get(roles.url + "/metrics")
			if err != nil {
				return false
			}
			defer reply.Body.Close()
			text, err := io.ReadAll(reply.Body)
			return err == nil && strings.Contains(string(text), "\nauditpipe_"+line+"\n")
		})
	}
}
