package testenv

import (
	"context"
	"crypto/rand"
	"fmt"
	"net"
	"net/url"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"

	"github.com/auditpipe/auditpipe/internal/platform/pgserver"
)

// citusVariable holds a superuser's URL of the coordinator of a Citus cluster on this machine, whose
// nodes trust every user on loopback. Tests make their databases there, on the same workers.
const citusVariable = "AUDITPIPE_TEST_CITUS"

// OnCitus reports whether the tests have been given a Citus cluster.
func OnCitus() bool { return os.Getenv(citusVariable) != "" }

// CitusDatabase is one test's database on every node of the cluster.
type CitusDatabase struct {
	// URL is the superuser's address of the database on the coordinator.
	URL string
	// Workers are its addresses on the workers.
	Workers []string

	t     testing.TB
	name  string
	nodes []string // those that Drop reaches
}

// SkipUnlessCitus skips a test that needs the cluster, because testenv cannot install Citus.
func SkipUnlessCitus(t testing.TB) {
	t.Helper()
	if !OnCitus() {
		t.Skipf("set %s to the URL of a Citus coordinator", citusVariable)
	}
}

// SkipOnCitus skips a test that makes sense only on a single server.
func SkipOnCitus(t testing.TB, why string) {
	t.Helper()
	if OnCitus() {
		t.Skip("not on Citus: " + why)
	}
}

// Citus returns a new, empty database on the cluster, or skips the test.
func Citus(t testing.TB) *CitusDatabase {
	t.Helper()
	SkipUnlessCitus(t)
	coordinator := os.Getenv(citusVariable)
	c := &CitusDatabase{t: t, name: "test_" + strings.ToLower(rand.Text()[:12])}
	t.Cleanup(c.Drop)
	c.URL = c.create(coordinator)
	address, _ := url.Parse(coordinator) // create has parsed it.
	run(t, c.URL, `SELECT citus_set_coordinator_host($1, $2::text::int)::text`, address.Hostname(), address.Port())
	for _, worker := range run(t, coordinator, `SELECT node_name || ':' || node_port FROM citus_get_active_worker_nodes() ORDER BY 1`) {
		address.Host = worker
		c.add(address.String())
	}
	return c
}

// Drop removes the database before the test ends, which would remove it too.
func (c *CitusDatabase) Drop() {
	for ; len(c.nodes) > 0; c.nodes = c.nodes[1:] {
		run(c.t, c.nodes[0], "DROP DATABASE "+c.name+" WITH (FORCE)")
	}
}

// create makes the database on the node at a URL, and returns the database's URL.
func (c *CitusDatabase) create(node string) string {
	c.t.Helper()
	address, err := url.Parse(node)
	must(c.t, err)
	run(c.t, node, "CREATE DATABASE "+c.name)
	c.nodes = append(c.nodes, node)
	address.Path = "/" + c.name
	run(c.t, address.String(), "CREATE EXTENSION IF NOT EXISTS citus")
	return address.String()
}

func (c *CitusDatabase) add(node string) {
	c.t.Helper()
	c.Workers = append(c.Workers, c.create(node))
	address, _ := url.Parse(node) // create has parsed it.
	// Adding a node rewrites its roles, which two databases must not do at once.
	turn, err := pgx.Connect(c.t.Context(), os.Getenv(citusVariable))
	must(c.t, err)
	defer turn.Close(c.t.Context())
	_, err = turn.Exec(c.t.Context(), `SELECT pg_advisory_lock(1)`)
	must(c.t, err)
	run(c.t, c.URL, `SELECT citus_add_node($1, $2::text::int)::text`, address.Hostname(), address.Port())
}

// AddWorker starts a worker of the test's own, from the coordinator's programs, and adds it to the
// database.
func (c *CitusDatabase) AddWorker() *Server {
	c.t.Helper()
	s := &Server{t: c.t, options: pgserver.Options{
		Dir: c.t.TempDir(), Port: FreePort(c.t), Programs: run(c.t, c.URL, `SELECT setting FROM pg_config WHERE name = 'BINDIR'`)[0],
	}}
	trust := filepath.Join(os.TempDir(), fmt.Sprintf("%s_%d.conf", c.name, s.options.Port)) // where the server's account can read it
	c.t.Cleanup(func() { _ = os.Remove(trust) })
	must(c.t, os.WriteFile(trust, []byte("host all all 127.0.0.1/32 trust\n"), 0o644))
	s.options.Settings = map[string]string{
		"shared_preload_libraries": "citus", "citus.enable_statistics_collection": "off", "citus.node_conninfo": "sslmode=disable",
		"citus.local_hostname": "127.0.0.1", "hba_file": trust, "ssl": "off", "wal_level": "logical", "max_prepared_transactions": "100",
		"max_locks_per_transaction": "256", "max_worker_processes": "32",
	}
	s.Start()
	c.t.Cleanup(s.Crash)
	s.Port = s.options.Port
	c.add("postgres://postgres@" + net.JoinHostPort("127.0.0.1", strconv.Itoa(s.Port)) + "/postgres?sslmode=disable")
	s.URL, c.nodes = c.Workers[len(c.Workers)-1], c.nodes[:len(c.nodes)-1] // The worker's data ends with the test.
	return s
}

// run runs a statement on a connection of its own, and returns the one text column that it selects.
func run(t testing.TB, url, sql string, args ...any) []string {
	t.Helper()
	ctx, cancel := context.WithTimeout(context.Background(), Patience)
	defer cancel()
	conn, err := pgx.Connect(ctx, url)
	must(t, err)
	defer conn.Close(ctx)
	rows, _ := conn.Query(ctx, sql, args...)
	values, err := pgx.CollectRows(rows, pgx.RowTo[string])
	must(t, err)
	return values
}
