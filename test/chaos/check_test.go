//go:build servers

package chaos

import (
	"bytes"
	"encoding/json"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/auditpipe/auditpipe/internal/database/databasetest"
	"github.com/auditpipe/auditpipe/internal/decoding/ownstore"
)

// The promises that check holds the product to.
const (
	allStored     = "every event is stored"
	storedOnce    = "no event is stored twice"
	storedAsSent  = "what is stored is what was sent"
	allForwarded  = "every event reached the SIEM"
	forwardedTrue = "what reached the SIEM is what was sent"
	noErasedID    = "no erased id is in the database"
	allReceipts   = "every erasure has its signed receipt"
	allAlerted    = "every burst raised its alert"
	noOtherAlert  = "no other alert was raised"
	ledgerIntact  = "the ledger verifies"
)

// violations holds the first example of each promise that was broken.
type violations map[string]string

func (b violations) add(promise, format string, args ...any) {
	if _, known := b[promise]; !known {
		b[promise] = fmt.Sprintf(format, args...)
	}
}

// check compares a settled deployment with the producers' record. It reads no metric
// and no offset, and of the product's code it runs only `auditpipe verify`.
func (s *deployment) check() violations {
	b := violations{}
	rows := s.checkRows(b)
	s.checkReceiver(b)
	s.checkErasures(b)
	s.checkAlerts(b)
	report := s.verify()
	if report.Result != "intact" || report.Events != rows || report.Unsigned > 0 || report.OutsideCheckpoints != report.Trees {
		report.Problems = report.Problems[:min(len(report.Problems), 3)]
		b.add(ledgerIntact, "of %d rows: %+v", rows, report)
	}
	return b
}

func (s *deployment) checkRows(b violations) (count int) {
	var id, actor, store, action, target, trace string
	var at time.Time
	var before, after float64
	seen := map[string]bool{}
	rows, _ := s.pool.Query(s.t.Context(), `SELECT event_id::text, actor_id, store_id::text, action, target_id, trace_id, occurred_at,
		coalesce((before_state->>'price')::float8, 0), coalesce((after_state->>'price')::float8, 0) FROM audit_events WHERE store_id <> $1`, ownstore.ID)
	_, err := pgx.ForEachRow(rows, []any{&id, &actor, &store, &action, &target, &trace, &at, &before, &after}, func() error {
		if count++; seen[id] {
			b.add(storedOnce, "%s", id)
		}
		seen[id] = true
		want := s.traffic.events[id]
		if _, erased := s.traffic.erasures[want.actor]; erased {
			want.actor = "ANONYMISED"
		}
		if got := essenceOf(actor, store, action, target, trace, at, before, after); got != want {
			b.add(storedAsSent, "%s is %v, not %v", id, got, want)
		}
		return nil
	})
	must(s.t, err)
	s.checkNoneMissing(b, allStored, seen)
	if refused := databasetest.Value[int](s.t, s.pool, `SELECT count(*) FROM quarantine`); refused > 0 {
		b.add(storedAsSent, "%d records are in the quarantine", refused)
	}
	return count + databasetest.Value[int](s.t, s.pool, `SELECT count(*) FROM audit_events WHERE store_id = $1`, ownstore.ID)
}

// checkReceiver allows repeats, since delivery is at least once.
func (s *deployment) checkReceiver(b violations) {
	seen := map[string]bool{}
	for _, got := range s.receiver.received() {
		seen[got.id] = true
		if want := s.traffic.events[got.id]; got.eventSummary != want {
			b.add(forwardedTrue, "%s is %v, not %v", got.id, got.eventSummary, want)
		}
	}
	s.checkNoneMissing(b, allForwarded, seen)
}

func (s *deployment) checkNoneMissing(b violations, promise string, seen map[string]bool) {
	var missing []string
	for id := range s.traffic.events {
		if !seen[id] {
			missing = append(missing, id)
		}
	}
	if len(missing) > 0 {
		b.add(promise, "%d of %d are missing, such as %s", len(missing), len(s.traffic.events), missing[0])
	}
}

func (s *deployment) checkErasures(b violations) {
	if tables := databasetest.Mentions(s.t, s.pool, slices.Collect(maps.Keys(s.traffic.erasures))...); len(tables) > 0 {
		b.add(noErasedID, "one is in %v", tables)
	}
	signed := databasetest.Value[[]string](s.t, s.pool, `SELECT array(SELECT request_id FROM erasure_receipts WHERE signed_note IS NOT NULL)`)
	for _, request := range s.traffic.erasures {
		if !slices.Contains(signed, request) {
			b.add(allReceipts, "%s has none", request)
		}
	}
}

// checkAlerts allows an alert to be in several files, under one id.
func (s *deployment) checkAlerts(b violations) {
	ids := map[string]string{} // by actor
	files, err := filepath.Glob(filepath.Join(s.dir, "alerts-*.ndjson"))
	must(s.t, err)
	for _, file := range files {
		text, err := os.ReadFile(file)
		must(s.t, err)
		// A replica that was killed may have left half a line.
		for line := range bytes.Lines(text[:bytes.LastIndexByte(text, '\n')+1]) {
			var alert struct {
				ID, Rule, ActorID string
				Count             int
			}
			must(s.t, json.Unmarshal(line, &alert))
			earlier, repeated := ids[alert.ActorID]
			if alert.Rule != "mass-delete" || alert.Count != massDelete || !s.traffic.bursts[alert.ActorID] || repeated && earlier != alert.ID {
				b.add(noOtherAlert, "%+v", alert)
			} else {
				ids[alert.ActorID] = alert.ID
			}
		}
	}
	for actor := range s.traffic.bursts {
		if ids[actor] == "" {
			b.add(allAlerted, "%d of %d did not, such as that of %s", len(s.traffic.bursts)-len(ids), len(s.traffic.bursts), actor)
		}
	}
}

// report is what `auditpipe verify --json` prints.
type report struct {
	Result, Error                               string
	Events, Unsigned, Trees, OutsideCheckpoints int
	Problems                                    []struct{ Kind, StoreID, Month, Detail string }
}

// verify holds the database to the checkpoints that were kept outside it.
func (s *deployment) verify(flags ...string) (r report) {
	s.t.Helper()
	out, failure := s.run(append([]string{"verify", "--json", "--quiet", "--public-key", s.publicKey,
		"--checkpoints", filepath.Join(s.dir, "checkpoints")}, flags...)...)
	if err := json.Unmarshal([]byte(out), &r); err != nil || (failure == nil) != (r.Result == "intact") {
		s.t.Fatalf("verify ended with %v, and printed: %s", failure, out)
	}
	return r
}
