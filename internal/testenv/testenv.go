// Package testenv gives tests real servers and programs. Whatever it starts
// ends with the test, or with the test binary if that is killed. What cannot
// be started fails the test: nothing is skipped, except for Citus.
package testenv

import (
	"fmt"
	"os"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/auditpipe/auditpipe/internal/platform/pgserver"
)

// Patience bounds every wait. It can be long because only a failing test waits for all
// of it.
const Patience = 2 * time.Minute

// shared is what the tests of one binary have in common. Main owns it.
var shared struct {
	dir string

	postgresOnce sync.Once
	postgres     *pgserver.Server
	postgresErr  error

	binaryOnce sync.Once
	binary     string
	binaryErr  error

	ports sync.Map
}

// Main runs a package's tests, isolated from the developer's own settings and from any
// running `auditpipe dev`, and then exits. Call it from TestMain. Each check runs once
// the tests have passed and the shared server has stopped, and can fail the run.
func Main(m *testing.M, checks ...func() error) {
	dir, err := os.MkdirTemp("", "auditpipe-test-")
	if err == nil {
		shared.dir = dir
		err = isolate(dir)
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "testenv:", err)
		os.Exit(1)
	}
	code := m.Run()
	if shared.postgres != nil {
		shared.postgres.Crash()
	}
	_ = os.RemoveAll(dir)
	for _, check := range checks {
		if code != 0 {
			break
		}
		if err := check(); err != nil {
			fmt.Fprintln(os.Stderr, "testenv:", err)
			code = 1
		}
	}
	os.Exit(code)
}

func isolate(dir string) error {
	for _, pair := range os.Environ() {
		if name, _, _ := strings.Cut(pair, "="); isSetting(name) {
			if err := os.Unsetenv(name); err != nil {
				return err
			}
		}
	}
	for name, value := range map[string]string{
		"XDG_STATE_HOME":              dir, // where a running dev is listed
		"AWS_EC2_METADATA_DISABLED":   "true",
		"AWS_CONFIG_FILE":             os.DevNull,
		"AWS_SHARED_CREDENTIALS_FILE": os.DevNull,
		"GORACE":                      "halt_on_error=1 atexit_sleep_ms=0", // for the built binary
	} {
		if err := os.Setenv(name, value); err != nil {
			return err
		}
	}
	return nil
}

// isSetting reports whether a variable could point the product at the developer's own
// services. Variables that only say how to run the tests do not count.
func isSetting(name string) bool {
	if strings.HasPrefix(name, "AUDITPIPE_TEST_") || name == "AUDITPIPE_DEV_MAVEN_URL" || name == "AUDITPIPE_DEV_CACHE" {
		return false
	}
	for _, prefix := range []string{"AUDITPIPE_", "PG", "VAULT_", "AWS_"} {
		if strings.HasPrefix(name, prefix) {
			return true
		}
	}
	return false
}

func requireMain(t testing.TB) {
	t.Helper()
	if shared.dir == "" {
		t.Fatal("this package needs: func TestMain(m *testing.M) { testenv.Main(m) }")
	}
}

// Eventually waits until done returns true, and fails the test if it never does.
func Eventually(t testing.TB, what string, done func() bool) {
	t.Helper()
	deadline := time.Now().Add(Patience)
	for pause := 5 * time.Millisecond; !done(); pause = min(2*pause, 200*time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up after %s waiting for: %s", Patience, what)
		}
		time.Sleep(pause)
	}
}

// FreePort returns a loopback port that is free, and that it has not returned before.
func FreePort(t testing.TB) int {
	t.Helper()
	for {
		port, err := pgserver.FreePort()
		must(t, err)
		if _, taken := shared.ports.LoadOrStore(port, true); !taken {
			return port
		}
	}
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
