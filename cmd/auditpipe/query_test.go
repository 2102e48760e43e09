package main

import (
	"fmt"
	"log/slog"
	"net/url"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/google/uuid"

	"github.com/auditpipe/auditpipe/event"
	"github.com/auditpipe/auditpipe/internal/api/auth"
	"github.com/auditpipe/auditpipe/internal/database/databasetest"
	"github.com/auditpipe/auditpipe/internal/integrity/signer"
	"github.com/auditpipe/auditpipe/internal/ledger"
	"github.com/auditpipe/auditpipe/internal/secret"
	"github.com/auditpipe/auditpipe/internal/testenv"
)

func TestQueryAndExportWorkFromAReplicaThatMayOnlyBeRead(t *testing.T) {
	succeeds := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	replica := databasetest.Pool(t)
	e := &event.Event{
		ID: uuid.New(), StoreID: uuid.New(), OccurredAt: time.Date(2026, 3, 1, 12, 0, 0, 0, time.UTC), ActorID: "ada", ActorType: event.ActorStaff,
		Action: "PRODUCT_UPDATED", TargetType: "PRODUCT", TargetID: "42", ServiceName: "catalogue", TraceID: "t", CorrelationID: "c",
		Outcome: event.OutcomeSuccess, Severity: event.SeverityInfo, Category: event.CategoryMutation, Reason: "sale", IPAddress: "203.0.113.7", ImpersonatedBy: "lin",
	}
	databasetest.Insert(t, replica, e)
	private, public, err := ledger.GenerateKey("test")
	succeeds(err)
	checkpoints, err := signer.New(signer.Settings{Key: secret.Secret(private)}, replica, nil, slog.New(slog.DiscardHandler), nil)
	succeeds(err)
	succeeds(checkpoints.Round(t.Context()))

	reader := "reader_" + uuid.NewString()[:8]
	databasetest.Exec(t, replica, fmt.Sprintf("CREATE ROLE %[1]s LOGIN PASSWORD 'sesame'; GRANT SELECT ON ALL TABLES IN SCHEMA public TO %[1]s", reader))
	replicaURL, err := url.Parse(replica.Config().ConnString())
	succeeds(err)
	replicaURL.User = url.UserPassword(reader, "sesame")
	token, hash := auth.NewToken()
	listen := fmt.Sprint("127.0.0.1:", testenv.FreePort(t))
	// The primary is empty, so every answer shows that the replica was asked.
	testenv.Start(t, exec.Command(testenv.Binary(t), "run", "api", "--listen", listen, "--config", settingsFile(t, fmt.Sprintf(
		"database: {url: %q, replica_url: %q}\napi: {auth: {tokens: [{name: t, hash: %q, roles: [compliance]}]}}", testenv.Database(t), replicaURL, hash))))
	t.Setenv("AUDITPIPE_API_URL", "http://"+listen)
	t.Setenv("AUDITPIPE_TOKEN", token)
	testenv.Eventually(t, "the API answers", func() bool { code, _, _ := call(t, "query"); return code == 0 })

	for flag, values := range map[string][2]string{
		"store": {e.StoreID.String(), uuid.NewString()}, "from": {"2026-03-01", "2026-03-02"}, "to": {"2026-03-01", "2026-02-28"},
		"actor-id": {"ada", "bob"}, "actor-type": {"staff", "system"}, "action": {"X,product.updated", "X"},
		"target-type": {"product", "order"}, "target-id": {"42", "43"}, "outcome": {"success", "denied"}, "severity": {"info", "alert"},
		"category": {"mutation", "activity"}, "service": {"catalogue", "x"}, "trace-id": {"t", "x"}, "correlation-id": {"c", "x"}, "text": {"SAL", "x"},
		"search": {"actor:ada SALE", "-sale"}, "ip-address": {"203.0.113.0/24", "203.0.113.8"}, "impersonated-by": {"lin", "ada"},
	} {
		for i, want := range []string{string(e.AppendJSON(nil)) + "\n", ""} {
			for _, command := range [][]string{{"query", "--json"}, {"export", "-o", "-"}} {
				if code, stdout, stderr := call(t, append(command, "--"+flag, values[i])...); code != 0 || stdout != want {
					t.Errorf("%s --%s %s: exit %d, %s%s", command[0], flag, values[i], code, stdout, stderr)
				}
			}
		}
	}

	for _, command := range []string{"query", "export"} {
		if code, _, stderr := call(t, command, "--search", `東京 "sale`); code != 1 || !strings.Contains(stderr, "\n  東京 \"sale\n       ^") {
			t.Errorf("%s with a mistake in the search: exit %d, %s", command, code, stderr)
		}
	}
	if _, stdout, stderr := call(t, "query", "--store", "*"); !strings.Contains(stdout, "STORE") || !strings.Contains(stdout, e.StoreID.String()) {
		t.Errorf("all stores: %s%s", stdout, stderr)
	}
	if _, stdout, stderr := call(t, "export", "--store", "*", "-o", "-"); stdout != string(e.AppendJSON(nil))+"\n" {
		t.Errorf("an export of all stores: %s%s", stdout, stderr)
	}

	file := filepath.Join(t.TempDir(), "march.ndjson.gz")
	if code, _, stderr := call(t, "export", "--proof", "--action", "X", "-o", file); code != 1 || !strings.Contains(stderr, "action cannot be combined") {
		t.Errorf("a filtered proof: exit %d, %s", code, stderr)
	}
	for _, args := range [][]string{{"export", "--proof", "--from", "2026-03-01", "-o", file}, {"verify", "--public-key", public, file}} {
		if code, stdout, stderr := call(t, args...); code != 0 {
			t.Errorf("%s: exit %d, %s%s", args[0], code, stdout, stderr)
		}
	}
}
