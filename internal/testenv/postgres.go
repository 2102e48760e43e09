package testenv

import (
	"context"
	"crypto/rand"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/auditpipe/auditpipe/internal/platform/pgserver"
)

// postgresVariable names a major version to download and run all tests on.
const postgresVariable = "AUDITPIPE_TEST_POSTGRES"

// Database returns the superuser's URL of a new, empty database on a server
// that the package's tests share. Roles are shared too: give them unique names.
// If OnCitus, that server is the cluster's coordinator.
func Database(t testing.TB) string {
	t.Helper()
	requireMain(t)
	if OnCitus() {
		return Citus(t).URL
	}
	shared.postgresOnce.Do(func() {
		shared.postgres, shared.postgresErr = startPostgres(pgserver.Options{
			Dir: filepath.Join(shared.dir, "postgres"),
			Settings: map[string]string{
				"max_connections": "300", "full_page_writes": "off", "max_locks_per_transaction": "256",
			},
		})
	})
	must(t, shared.postgresErr)

	ctx, cancel := context.WithTimeout(context.Background(), Patience)
	defer cancel()
	conn, err := pgconn.Connect(ctx, shared.postgres.URL("postgres"))
	must(t, err)
	defer conn.Close(ctx)
	name := "test_" + strings.ToLower(rand.Text()[:12])
	must(t, conn.Exec(ctx, "CREATE DATABASE "+name+" TEMPLATE template0").Close())
	return shared.postgres.URL(name)
}

func startPostgres(options pgserver.Options) (*pgserver.Server, error) {
	options.Throwaway = true
	if major := os.Getenv(postgresVariable); major != "" && options.Download == 0 {
		var err error
		if options.Download, err = strconv.Atoi(major); err != nil {
			return nil, fmt.Errorf("%s must be a major version, such as %d", postgresVariable, pgserver.Newest())
		}
	}
	ctx, cancel := context.WithTimeout(context.Background(), 3*Patience) // It may have to download.
	defer cancel()
	return pgserver.Start(ctx, options)
}

// PostgresOptions changes a test's own server.
type PostgresOptions struct {
	// Settings are server parameters. fsync is off unless they turn it on.
	Settings map[string]string
	// Download is a major version to download, such as pgserver.Newest().
	Download int
}

// Server is a PostgreSQL server that one test has to itself.
type Server struct {
	// URL is the superuser's address of an empty database. It survives a restart.
	URL string
	// Port is where the server listens, on 127.0.0.1.
	Port int
	// DataDir may be copied or replaced while the server is stopped.
	DataDir string

	t       testing.TB
	options pgserver.Options
	running *pgserver.Server
}

// Postgres starts a server of the test's own.
func Postgres(t testing.TB, options ...PostgresOptions) *Server {
	t.Helper()
	s := &Server{t: t, options: pgserver.Options{Dir: t.TempDir(), Settings: map[string]string{}}}
	for _, o := range options {
		maps.Copy(s.options.Settings, o.Settings)
		s.options.Download = o.Download
	}
	s.Start()
	t.Cleanup(s.Crash)
	s.options.Port = s.running.Port
	s.URL, s.Port, s.DataDir = s.running.URL("postgres"), s.running.Port, filepath.Join(s.options.Dir, "data")
	return s
}

// Start brings a stopped or crashed server back, and waits until it is ready.
func (s *Server) Start() {
	s.t.Helper()
	running, err := startPostgres(s.options)
	must(s.t, err)
	s.running = running
}

// Stop shuts the server down cleanly.
func (s *Server) Stop() { s.running.Stop() }

// Crash ends the server at once. Its next start recovers from the log.
func (s *Server) Crash() { s.running.Crash() }
