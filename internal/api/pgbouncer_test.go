//go:build servers

package api

import (
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"sync"
	"testing"

	"github.com/auditpipe/auditpipe/internal/database/databasetest"
	"github.com/auditpipe/auditpipe/internal/testenv"
)

func TestEveryAPIRouteWorksThroughPgBouncerInTransactionMode(t *testing.T) {
	w := newTwoStores(t)
	server, port := w.pool.Config().ConnConfig, testenv.FreePort(t)
	settings := fmt.Sprintf(`[databases]
audit = host=%s port=%d dbname=%s user=%s password=%s
[pgbouncer]
listen_addr = 127.0.0.1
listen_port = %d
unix_socket_dir =
auth_type = any
pool_mode = transaction
default_pool_size = 2
server_round_robin = 1
; Whatever a transaction leaves in its session is wiped at once.
server_reset_query_always = 1
`, server.Host, server.Port, server.Database, server.User, server.Password, port)
	if os.Geteuid() == 0 {
		settings += "user = nobody\n"
	}
	path := filepath.Join(t.TempDir(), "pgbouncer.ini")
	if err := os.WriteFile(path, []byte(settings), 0o600); err != nil {
		t.Fatal(err)
	}
	testenv.Start(t, exec.CommandContext(t.Context(), testenv.Program(t, "pgbouncer"), path))
	url := fmt.Sprintf("postgres://any@127.0.0.1:%d/audit?sslmode=disable", port)
	probe := databasetest.Open(t, url)
	testenv.Eventually(t, "PgBouncer answers", func() bool { return probe.Ping(t.Context()) == nil })

	pooled := serve(t, Settings{}, w.pool, poolsOn(t, url, Settings{}))
	pooled.bodies = w.bodies
	pooled.server.PublishRequestsWith(&keptRequests{})
	paths := []string{export + "&proof=true", export + "&format=csv&q=local&action=LOCAL,X", "audit-events" + ours + "&page=1&size=1"}
	for _, r := range routes {
		path := w.call(r, ourStore, w.events[ourStore])
		if slices.Contains(r.params, "at") {
			path += "&at=2027-01-01"
		}
		paths = append(paths, path)
	}
	// A new request's id and a new link differ from call to call.
	random := regexp.MustCompile(`^\{"requestId":"[^"]+"|^\{"id":"[^"]+","url":.*`)
	var callers sync.WaitGroup
	for range 3 {
		callers.Go(func() {
			for _, path := range paths {
				got, want := pooled.get(admin, path), w.get(admin, path)
				if got.status != http.StatusOK || random.ReplaceAllString(got.body, "") != random.ReplaceAllString(want.body, "") {
					t.Errorf("%s: %d %.300s, want %.300s", path, got.status, got.body, want.body)
				}
			}
		})
	}
	callers.Wait()
}
