package testenv_test

import (
	"context"
	"os"
	"os/exec"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/auditpipe/auditpipe/internal/testenv"
)

func TestMain(m *testing.M) { testenv.Main(m) }

// query returns the first value of the last result, or "".
func query(t *testing.T, url, sql string) string {
	t.Helper()
	conn, err := pgconn.Connect(t.Context(), url)
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close(context.Background())
	results, err := conn.Exec(t.Context(), sql).ReadAll()
	if err != nil {
		t.Fatal(err)
	}
	if rows := results[len(results)-1].Rows; len(rows) > 0 {
		return string(rows[0][0])
	}
	return ""
}

func TestDatabasesAreApart(t *testing.T) {
	query(t, testenv.Database(t), "CREATE TABLE mine ()")
	if got := query(t, testenv.Database(t), "SELECT to_regclass('mine') IS NULL"); got != "t" {
		t.Error("a new database holds another's table")
	}
}

func TestOwnServerKeepsItsDataAndURLThroughACrashAndAStop(t *testing.T) {
	server := testenv.Postgres(t, testenv.PostgresOptions{Settings: map[string]string{"work_mem": "7MB"}})
	query(t, server.URL, "CREATE TABLE kept AS SELECT 'here' AS word")
	server.Crash()
	server.Start()
	server.Stop()
	server.Start()
	if got := query(t, server.URL, "SELECT word || current_setting('work_mem') FROM kept"); got != "here7MB" {
		t.Errorf("got %q", got)
	}
}

func TestTheDevelopersSettingsAreHidden(t *testing.T) {
	if os.Getenv("AUDITPIPE_TEST_INNER") != "" {
		for _, pair := range os.Environ() {
			if strings.HasSuffix(pair, "=the-developers") {
				t.Errorf("tests can see %s", pair)
			}
		}
		return
	}
	cmd := exec.Command(os.Args[0], "-test.run", t.Name())
	cmd.Env = append(os.Environ(), "AUDITPIPE_TEST_INNER=1")
	for _, name := range []string{"AUDITPIPE_CONFIG", "AUDITPIPE_DEV_DATA", "PGHOST", "VAULT_ADDR", "AWS_PROFILE", "XDG_STATE_HOME"} {
		cmd.Env = append(cmd.Env, name+"=the-developers")
	}
	if err := testenv.Start(t, cmd).Wait(); err != nil {
		t.Error(err)
	}
}
