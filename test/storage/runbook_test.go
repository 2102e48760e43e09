//go:build servers

package storage_test

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/auditpipe/auditpipe/event"
	"github.com/auditpipe/auditpipe/internal/database/databasetest"
	"github.com/auditpipe/auditpipe/internal/testenv"
)

// followRunbook runs, in dir, the first block of commands under a heading of
// docs/operate.md. Every password becomes p.
func followRunbook(t *testing.T, dir, heading string, variables ...string) {
	t.Helper()
	runbook, err := os.ReadFile(filepath.Join(testenv.Root(t), "docs", "operate.md"))
	must(t, err)
	_, section, _ := strings.Cut(string(runbook), "\n"+heading+"\n")
	_, block, _ := strings.Cut(section, "```sh\n")
	commands, _, found := strings.Cut(block, "```")
	if !found {
		t.Fatalf("docs/operate.md has no commands under %q", heading)
	}
	path := strings.Join([]string{filepath.Dir(testenv.Binary(t)), filepath.Dir(testenv.Program(t, "pg_restore")), os.Getenv("PATH")}, ":")
	cmd := exec.CommandContext(t.Context(), "sh", "-ec", strings.ReplaceAll(commands, "…", "p"))
	cmd.Dir, cmd.Env = dir, append(append(os.Environ(), variables...), "PATH="+path)
	if output, err := cmd.CombinedOutput(); err != nil || strings.Contains(strings.ToLower(string(output)), "error") {
		t.Fatalf("the commands under %q: %v\n%s", heading, err, output)
	}
}

func TestTheRunbookRestoresADumpIntoANewCluster(t *testing.T) {
	t.Parallel()
	old, dir := testenv.Database(t), t.TempDir()
	s := newSite(t, old)
	s.run(true, "migrate --roles before_restore")
	databasetest.Exec(t, s.pool, `CREATE PUBLICATION p FOR ALL TABLES`)
	roles := s.serve("persist", "erasure")
	s.load(0, 200)
	s.await(200, `audit_events`)
	s.send(event.ErasureTopic, s.events.Actor(1))
	s.await(1, `erasure_receipts WHERE event_rows > 0 AND signed_note IS NOT NULL`)
	s.awaitSigned()
	roles.Kill()
	followRunbook(t, dir, "## Backup", "OWNER_URL="+old)
	s.load(200, 300)
	s.send(event.ErasureTopic, s.events.Actor(3)) // Only odd-numbered actors are customers.

	admin := testenv.Postgres(t).URL
	database := strings.Replace(admin, "/postgres?", "/audit?", 1)
	owner := loginURL(t, database, "audit_owner")
	followRunbook(t, dir, "### A dump into a new cluster", "ADMIN_URL="+admin, "OWNER_URL="+owner)
	s.pool = databasetest.Open(t, owner)
	as := func(user string) *site { return s.with("AUDITPIPE_DATABASE_URL=" + loginURL(t, database, user)) }

	s.await(0, `pg_proc WHERE pronamespace = 'public'::regnamespace AND (prosecdef OR prorettype <> 'trigger'::regtype)
		AND has_function_privilege('public', oid, 'EXECUTE')`)
	s.await(0, `pg_class WHERE relkind = 'r' AND relnamespace = 'public'::regnamespace AND pg_get_replica_identity_index(oid) IS NULL`)
	as("persist").serve("persist")
	// The second customer's events must be stored first, or the receipt may count no rows.
	s.await(300, producersEvents)
	as("erasure").serve("erasure")
	s.await(2, `erasure_receipts WHERE event_rows > 0 AND signed_note IS NOT NULL`)
	s.awaitSigned()
	as("api").run(true, "verify")
}
