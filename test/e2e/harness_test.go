// Package e2e_test uses the built binary as a user would: by its commands, its
// files, Kafka and HTTP.
package e2e_test

import (
	"bytes"
	"context"
	"encoding/json"
	"io"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/jackc/pgx/v5"

	"github.com/auditpipe/auditpipe/internal/database/databasetest"
	"github.com/auditpipe/auditpipe/internal/testenv"
)

func TestMain(m *testing.M) { testenv.Main(m) }

// object is any JSON object, so that the tests spell out the names that users depend on.
type object = map[string]any

// machine is one user's computer, on which no other test's dev can be found.
type machine struct {
	t     *testing.T
	home  string // the working directory
	data  string
	state string
	// ownServer makes dev start its own PostgreSQL even if the tests run on Citus.
	ownServer bool
}

func newMachine(t *testing.T) *machine {
	home := t.TempDir()
	return &machine{t: t, home: home, data: filepath.Join(home, "Ann's data"), state: t.TempDir()}
}

func (m *machine) command(program string, args ...string) *exec.Cmd {
	cmd := exec.Command(program, args...)
	cmd.Dir, cmd.Env = m.home, append(os.Environ(), "XDG_STATE_HOME="+m.state)
	return cmd
}

// try runs auditpipe to its end, in a directory of no significance.
func (m *machine) try(args ...string) (string, error) {
	m.t.Helper()
	cmd := m.command(testenv.Binary(m.t), args...)
	cmd.Dir = os.TempDir()
	process := testenv.Start(m.t, cmd)
	err := process.Wait()
	return process.Output(), err
}

func (m *machine) run(args ...string) string {
	m.t.Helper()
	output, err := m.try(args...)
	if err != nil {
		m.t.Fatalf("auditpipe %s: %v\n%s", args[0], err, output)
	}
	return output
}

// dev is a running `auditpipe dev`.
type dev struct {
	*machine
	process *testenv.Process
	file    map[string]string // dev.json
	marks   int               // how often settle was called
}

func (m *machine) startDev(args ...string) *dev {
	m.t.Helper()
	args = append([]string{"dev", "--data", m.data, "--listen", "127.0.0.1:0"}, args...)
	if !strings.Contains(strings.Join(args, " "), "--brokers") {
		args = append(args, "--kafka-listen", "127.0.0.1:0")
	}
	if testenv.OnCitus() && !m.ownServer && !slices.Contains(args, "--database-url") && !slices.Contains(args, "--postgres-version") {
		args = append(args, "--database-url", databasetest.URL(m.t))
	}
	d := &dev{machine: m, process: testenv.Start(m.t, m.command(testenv.Binary(m.t), args...))}
	m.t.Cleanup(func() { // PostgreSQL has to be gone before its directory is removed.
		if !d.process.Exited() {
			d.stop()
		}
	})
	d.await("dev to be ready", func() bool { return strings.Contains(d.process.Output(), "auditpipe is ready") })
	text, err := os.ReadFile(filepath.Join(m.data, "dev.json"))
	must(m.t, err)
	must(m.t, json.Unmarshal(text, &d.file))
	return d
}

func (d *dev) await(what string, done func() bool) {
	d.t.Helper()
	testenv.Eventually(d.t, what, func() bool {
		if d.process.Exited() {
			d.t.Fatalf("dev ended (%v) during the wait for %s", d.process.Wait(), what)
		}
		return done()
	})
}

func (d *dev) stop() {
	d.t.Helper()
	d.process.Signal(syscall.SIGTERM)
	if err := d.process.Wait(); err != nil {
		d.t.Errorf("after SIGTERM: %v", err)
	}
}

func (d *dev) get(path, token string) (int, []byte) {
	d.t.Helper()
	request, err := http.NewRequestWithContext(d.t.Context(), http.MethodGet, d.file["api"]+path, nil)
	must(d.t, err)
	if token != "" {
		request.Header.Set("Authorization", "Bearer "+token)
	}
	response, err := http.DefaultClient.Do(request)
	must(d.t, err)
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	must(d.t, err)
	return response.StatusCode, body
}

// linkToken asks for a tenant's link to the store, and returns the link's token.
func (d *dev) linkToken(store string) string {
	d.t.Helper()
	request, err := http.NewRequestWithContext(d.t.Context(), http.MethodPost, d.file["api"]+"/api/v1/viewer-links?storeId="+store, nil)
	must(d.t, err)
	request.Header.Set("Authorization", "Bearer "+d.file["token"])
	response, err := http.DefaultClient.Do(request)
	must(d.t, err)
	defer response.Body.Close()
	var link struct{ Token string }
	must(d.t, json.NewDecoder(response.Body).Decode(&link))
	return link.Token
}

// events returns the first hundred that the API has for a query string.
func (d *dev) events(query string) []object {
	d.t.Helper()
	status, body := d.get("/api/v1/audit-events?size=100&"+query, d.file["token"])
	var page struct{ Items []object }
	if status != http.StatusOK || json.Unmarshal(body, &page) != nil {
		d.t.Fatalf("the API answered %d: %s", status, body)
	}
	return page.Items
}

// lines returns the whole lines of an NDJSON file that have the given member.
func (d *dev) lines(name, member string, value any) (found []object) {
	d.t.Helper()
	text, _ := os.ReadFile(filepath.Join(d.data, name)) // It may not be there yet.
	for line := range bytes.Lines(text[:bytes.LastIndexByte(text, '\n')+1]) {
		var o object
		must(d.t, json.Unmarshal(line, &o))
		if o[member] == value {
			found = append(found, o)
		}
	}
	return found
}

func (d *dev) count(sql string, args ...any) (n int) {
	d.t.Helper()
	conn, err := pgx.Connect(d.t.Context(), d.file["databaseUrl"])
	must(d.t, err)
	defer conn.Close(context.Background())
	must(d.t, conn.QueryRow(d.t.Context(), sql, append([]any{pgx.QueryExecModeExec}, args...)...).Scan(&n))
	return n
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
