package e2e_test

import (
	"errors"
	"io/fs"
	"net"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/google/uuid"

	"github.com/auditpipe/auditpipe/gen/auditv1"
	"github.com/auditpipe/auditpipe/internal/cli/dev/demo"
	"github.com/auditpipe/auditpipe/internal/database/databasetest"
	"github.com/auditpipe/auditpipe/internal/testenv"
)

func TestDevRunsTheMainFlowAndKeepsItThroughAStopAndAKill(t *testing.T) {
	t.Parallel()
	m := newMachine(t)
	m.ownServer = true
	first := m.startDev("--no-demo")
	for _, name := range []string{"dev.json", "identity.json"} {
		if info, err := os.Stat(filepath.Join(m.data, name)); err != nil || info.Mode().Perm() != 0o600 {
			t.Errorf("%s: %v, %v", name, info, err)
		}
	}
	for _, path := range []string{"/health", "/ready", "/metrics"} {
		if status, body := first.get(path, ""); status != http.StatusOK {
			t.Errorf("%s answered %d: %s", path, status, body)
		}
	}
	if output, err := m.try("dev", "--data", m.data); err == nil || !strings.Contains(output, "another `auditpipe dev` is using") {
		t.Errorf("a second dev on the directory: %v, %s", err, output)
	}
	store := mainFlow(first, viaGo)
	link := first.linkToken(store)

	family := descendants(t, first.process.PID)
	first.stop()
	if _, err := os.Stat(filepath.Join(m.data, "dev.json")); !errors.Is(err, fs.ErrNotExist) || len(stillRunning(t, family)) > 0 {
		t.Errorf("a stop left dev.json (%v) or the processes %v", err, stillRunning(t, family))
	}

	// Acknowledged the moment before the kill, so perhaps only the broker has it.
	second := m.startDev("--no-demo")
	family = descendants(t, second.process.PID)
	last := newEvent(store, "PRODUCT_CREATED", uuid.NewString(), auditv1.ActorType_ACTOR_TYPE_STAFF)
	viaGo(second, "audit.event", last)
	second.process.Kill()
	testenv.Eventually(t, "every process that dev started to end", func() bool { return len(stillRunning(t, family)) == 0 })
	if output, err := m.try("query", "--store", store); err == nil || !strings.Contains(output, "AUDITPIPE_API_URL") {
		t.Errorf("a client of the killed dev: %v, %s", err, output)
	}

	third := m.startDev("--no-demo")
	if third.file["token"] != first.file["token"] || third.file["publicKey"] != first.file["publicKey"] {
		t.Error("the token or the key has changed")
	}
	if status, body := third.get("/api/v1/audit-events?storeId="+store, link); status != http.StatusOK {
		t.Errorf("after two restarts a link gets %d: %s", status, body)
	}
	awaitIntactLedger(third, store, flowEvents+1)
	third.await("the last event in the SIEM file", func() bool { return len(third.lines("siem.ndjson", "eventId", last.EventId)) > 0 })
	if output := m.run("query", "--store", store, "--action", "PRODUCT_CREATED", "--json"); !strings.Contains(output, last.EventId) {
		t.Errorf("query printed %s", output)
	}
	if alerts := third.lines("alerts.ndjson", "storeId", store); len(alerts) != 1 {
		t.Errorf("after two restarts the alerts are %v", alerts)
	}

	// Nobody would restart its PostgreSQL, so dev must not wait for that.
	pidFile, err := os.ReadFile(filepath.Join(m.data, "postgres", "data", "postmaster.pid"))
	must(t, err)
	must(t, syscall.Kill(number(t, strings.Fields(string(pidFile))[0]), syscall.SIGQUIT))
	if err := third.process.Wait(); err == nil || !strings.Contains(third.process.Output(), "server.log") {
		t.Errorf("without its PostgreSQL dev ended with %v", err)
	}
}

func TestTheDemoPlaysOnceAndEveryPrintedCommandWorks(t *testing.T) {
	t.Parallel()
	m, database := newMachine(t), databasetest.URL(t)
	started := time.Now()
	history := len(demo.New().History(started))
	d := m.startDev("--database-url", database)
	const demoRows = "SELECT count(*) FROM audit_events WHERE service_name LIKE '%-service'"
	d.await("the history and live traffic", func() bool { return d.count(demoRows) > history })
	for _, rule := range []string{"mass-delete", "bulk-price-change", "privilege-escalation", "repeated-denials", "alert-severity"} {
		d.await("the history's "+rule, func() bool { return len(d.lines("alerts.ndjson", "rule", rule)) > 0 })
		if alerts := d.lines("alerts.ndjson", "rule", rule); len(alerts) != 1 {
			t.Errorf("the history has one incident for %s, and raised %v", rule, alerts)
		}
	}
	d.await("display names", func() bool {
		return d.events("storeId=" + demo.StoreID() + "&action=PRODUCT_CREATED")[0]["actorDisplayName"] == "Tobias Lindqvist"
	})

	link, err := url.Parse(regexp.MustCompile(`Viewer +(\S+)`).FindStringSubmatch(d.process.Output())[1])
	if err != nil || link.Path != "/ui/" || link.Fragment != "token="+d.file["token"] || !strings.HasPrefix(link.String(), d.file["api"]) {
		t.Errorf("the viewer's link is %v (%v)", link, err)
	}
	_, advice, _ := strings.Cut(d.process.Output(), "Try these")
	for _, match := range regexp.MustCompile(`(?m)^  ([^# ].*)$`).FindAllStringSubmatch(advice, -1) {
		if strings.HasPrefix(match[1], "curl ") { // which a machine with only Go may lack
			parts := strings.Split(match[1], "'")
			if strings.Contains(match[1], d.file["token"]+"' "+d.file["api"]+"/api/v1/audit-events -d ") {
				d.post(parts[3])
			} else if status, body := d.get(strings.TrimPrefix(parts[3], d.file["api"]), strings.TrimPrefix(parts[1], "Authorization: Bearer ")); status != http.StatusOK {
				t.Errorf("%s: %d, %s", match[1], status, body)
			}
			continue
		}
		shell := testenv.Start(t, m.command("/bin/sh", "-c", strings.Replace(match[1], "tail -f", "tail", 1)))
		if err := shell.Wait(); err != nil || shell.Output() == "" {
			t.Fatalf("%s: %v\n%s", match[1], err, shell.Output())
		}
	}
	d.await("what the commands promised", func() bool {
		return len(d.lines("alerts.ndjson", "actorId", "you")) > 0 &&
			len(d.events("storeId="+demo.StoreID()+"&actorId="+demo.CustomerID())) == 0 &&
			len(d.events("storeId="+demo.StoreID()+"&actorId=ANONYMISED")) >= 10
	})

	d.stop()
	restarted := time.Now()
	d = m.startDev("--database-url", database)
	d.await("live traffic after a restart", func() bool { return d.count(demoRows+" AND occurred_at > $1", restarted) > 0 })
	if opened := d.lines("siem.ndjson", "action", "STORE_OPENED"); len(opened) != 3 {
		t.Errorf("three stores were opened %d times", len(opened))
	}
	if _, err := os.Stat(filepath.Join(m.data, "postgres")); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("--database-url did not replace the embedded server: %v", err)
	}
}

func TestConfigNamesDestinationsButNeverTheBroker(t *testing.T) {
	t.Parallel()
	m := newMachine(t)
	settings := filepath.Join(m.home, "settings.yaml")
	must(t, os.WriteFile(settings, []byte(`
kafka: {brokers: ["127.0.0.1:1"], prefix: mine.}
siem: {destinations: [{file: {path: "Ann's data/mine.ndjson"}}]}
`), 0o600))
	d := m.startDev("--no-demo", "--config", settings, "--database-url", databasetest.URL(t))
	m.run("publish", filepath.Join(m.data, "delete-burst.ndjson"))
	d.await("the events in the chosen file, and the alert in the usual one", func() bool {
		return len(d.lines("mine.ndjson", "actorId", "you")) == 60 && len(d.lines("alerts.ndjson", "actorId", "you")) > 0
	})
	if _, err := os.Stat(filepath.Join(m.data, "siem.ndjson")); err == nil || !strings.Contains(d.process.Output(), "give --brokers") {
		t.Errorf("siem.ndjson: %v; the output: %s", err, d.process.Output())
	}
}

func TestDevStopsWhenItsGoRunIsKilled(t *testing.T) {
	t.Parallel()
	m := newMachine(t)
	// A parent that starts the binary from a build directory, as go run does.
	binary := filepath.Join(m.home, "go-build1", "auditpipe")
	must(t, errors.Join(os.Mkdir(filepath.Dir(binary), 0o700), os.Symlink(testenv.Binary(t), binary)))
	goRun := filepath.Join(m.home, "go.pid")
	testenv.Start(t, m.command("/bin/sh", "-c", `sh -c '"$@" & wait' go "$@" >log 2>&1 & echo $! >go.pid; exec sleep 600`, "shell",
		binary, "dev", "--no-demo", "--data", m.data, "--listen", ":0", "--kafka-listen", ":0", "--database-url", databasetest.URL(t)))
	running := func() bool { _, err := os.Stat(filepath.Join(m.data, "dev.json")); return err == nil }
	testenv.Eventually(t, "dev.json", running)
	pid, err := os.ReadFile(goRun)
	must(t, err)
	must(t, syscall.Kill(number(t, strings.TrimSpace(string(pid))), syscall.SIGKILL))
	testenv.Eventually(t, "dev to stop cleanly", func() bool { return !running() })
}

func TestDevNamesWhatIsWrongWithItsFlags(t *testing.T) {
	t.Parallel()
	m := newMachine(t)
	busy, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	defer busy.Close()
	for flag, want := range map[string]string{
		"--listen=8080":                          "--listen must be HOST:PORT",
		"--listen=" + busy.Addr().String():       "--listen: listen tcp " + busy.Addr().String(),
		"--kafka-listen=" + busy.Addr().String(): "--kafka-listen: listen tcp",
		"--kafka-listen=0.0.0.0:0":               "--kafka-listen needs one address",
		"--config=" + m.home + "/missing.yaml":   "missing.yaml",
		"--postgres-version=9":                   "PostgreSQL 9 cannot be downloaded",
		"--data=" + os.DevNull + "/below":        "make the data directory",
	} {
		if output, err := m.try("dev", "--data", m.data, "--listen=:0", "--kafka-listen=:0", flag); err == nil || !strings.Contains(output, want) {
			t.Errorf("%s: %v, %s", flag, err, output)
		}
	}
}
