//go:build servers

package chaos

import (
	"encoding/json"
	"fmt"
	"maps"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/auditpipe/auditpipe/internal/database/databasetest"
	"github.com/auditpipe/auditpipe/internal/testenv"
)

// The damage adds up, so each step expects the violations of those before it.
func TestTheChaosCheckerCatchesEarlyCommitsAndEveryOtherBreach(t *testing.T) {
	t.Parallel()
	s := newSite(t, testenv.Kafka(t), 1, 600)
	var broken []string
	expect := func(after string, more ...string) {
		t.Helper()
		broken = append(broken, more...)
		found := s.check()
		if !slices.Equal(slices.Sorted(maps.Keys(found)), slices.Sorted(slices.Values(broken))) {
			t.Fatalf("after %s, want %q broken, but the checker found %q", after, broken, found)
		}
	}
	s.startReplicas(1)
	s.traffic.surge(100)()
	s.finish()
	expect("an honest run")

	s.commitEarly(false)
	expect("early commits to Kafka, which PostgreSQL's own offsets undo", allForwarded, allAlerted)

	s.commitEarly(true)
	expect("early commits to both", allStored, allReceipts)

	customer := slices.Collect(maps.Keys(s.traffic.erasures))[0]
	databasetest.Exec(t, s.pool, `SELECT create_events_partition('2024-01-01')`)
	databasetest.Exec(t, s.pool, fmt.Sprintf(`CREATE TEMPORARY TABLE twin AS SELECT * FROM audit_events WHERE trace_id <> '' LIMIT 1;
		UPDATE twin SET occurred_at = '2024-01-15', description = '%s';
		INSERT INTO audit_events SELECT * FROM twin`, customer))
	forged, err := json.Marshal(map[string]any{"id": "1", "rule": "mass-delete", "actorId": "nobody", "count": massDelete})
	must(t, err)
	must(t, os.WriteFile(filepath.Join(s.dir, "alerts-forged.ndjson"), append(forged, '\n'), 0o600))
	reply, err := http.Post(s.receiver.url(), "application/json", strings.NewReader(`[{"eventId": "never sent"}]`))
	must(t, err)
	must(t, reply.Body.Close())
	expect("forgeries", storedOnce, storedAsSent, noErasedID, ledgerIntact, noOtherAlert, forwardedTrue)
}

// commitEarly leaves things as a consumer would that committed a surge before
// it had written it, and then died.
func (s *deployment) commitEarly(inDatabaseToo bool) {
	s.stopOneOfEach()
	s.awaitMembers(0)
	s.traffic.surge(100)()
	for _, g := range groups {
		ends := s.ends(g.topic)
		must(s.t, s.admin.CommitAllOffsets(s.t.Context(), s.prefix+g.name, ends))
		if g.inDatabase && inDatabaseToo {
			topics, err := s.admin.ListTopics(s.t.Context(), s.prefix+g.topic)
			must(s.t, err)
			for _, end := range ends.Sorted() {
				databasetest.Exec(s.t, s.pool, `INSERT INTO consumer_offsets VALUES ($1, $2, $3, $4, $5)
					ON CONFLICT (group_name, topic, topic_id, partition) DO UPDATE SET next_offset = $5`,
					s.prefix+g.name, end.Topic, [16]byte(topics[end.Topic].ID), end.Partition, end.At)
			}
		}
	}
	s.startReplicas(1)
	s.finish()
}
