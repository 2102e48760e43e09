//go:build servers

package e2e_test

import (
	"cmp"
	"fmt"
	"net"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"google.golang.org/protobuf/proto"

	"github.com/auditpipe/auditpipe/internal/database/databasetest"
	"github.com/auditpipe/auditpipe/internal/platform/pgserver"
	"github.com/auditpipe/auditpipe/internal/testenv"
)

// viaKcat produces with librdkafka, which most clients outside Go and Java are built on.
func viaKcat(d *dev, topic string, messages ...proto.Message) {
	d.t.Helper()
	dir := d.t.TempDir()
	cmd := exec.Command(testenv.Program(d.t, "kcat"), "-F", os.DevNull, "-P", "-z", "snappy", "-X", "enable.idempotence=true",
		"-b", d.file["brokers"], "-t", d.file["kafkaPrefix"]+topic)
	for i, message := range messages { // kcat sends each file as one record.
		value, err := proto.Marshal(message)
		must(d.t, err)
		path := filepath.Join(dir, strconv.Itoa(i))
		must(d.t, os.WriteFile(path, value, 0o600))
		cmd.Args = append(cmd.Args, path)
	}
	must(d.t, testenv.Start(d.t, cmd).Wait())
}

func TestMainFlowFromKcatOnTheEmbeddedBroker(t *testing.T) {
	t.Parallel()
	mainFlow(newMachine(t).startDev("--no-demo", "--database-url", databasetest.URL(t)), viaKcat)
}

func TestMainFlowFromKcatOnApacheKafka(t *testing.T) {
	t.Parallel()
	cluster := testenv.ApacheKafka(t, testenv.KafkaOptions{})
	mainFlow(newMachine(t).startDev("--no-demo", "--brokers", cluster.Brokers[0], "--database-url", databasetest.URL(t)), viaKcat)
}

func TestMainFlowOnTheNewestPostgreSQL(t *testing.T) {
	t.Parallel()
	d := newMachine(t).startDev("--no-demo", "--postgres-version", strconv.Itoa(pgserver.Newest()))
	if major := d.count("SELECT current_setting('server_version_num')::int / 10000"); major != pgserver.Newest() {
		t.Fatalf("the server is version %d", major)
	}
	mainFlow(d, viaGo)
}

func TestMainFlowThroughPgBouncerInTransactionMode(t *testing.T) {
	t.Parallel()
	direct, err := url.Parse(databasetest.URL(t))
	must(t, err)
	password, _ := direct.User.Password()
	password = cmp.Or(password, "unused") // A Citus cluster for tests has none.
	port := testenv.FreePort(t)
	// Each transaction gets another server connection, wiped of all session state.
	settings := fmt.Sprintf(`[databases]
audit = host=127.0.0.1 port=%s dbname=%s user=%s password=%s
[pgbouncer]
listen_addr = 127.0.0.1
listen_port = %d
unix_socket_dir =
auth_type = any
pool_mode = transaction
server_round_robin = 1
server_reset_query_always = 1
log_connections = 0
log_disconnections = 0
`, direct.Port(), strings.TrimPrefix(direct.Path, "/"), direct.User.Username(), password, port)
	if os.Geteuid() == 0 {
		settings += "user = nobody\n"
	}
	path := filepath.Join(t.TempDir(), "pgbouncer.ini")
	must(t, os.WriteFile(path, []byte(settings), 0o600))
	testenv.Start(t, exec.Command(testenv.Program(t, "pgbouncer"), path))
	address := fmt.Sprintf("127.0.0.1:%d", port)
	testenv.Eventually(t, "PgBouncer to listen", func() bool {
		conn, err := net.Dial("tcp", address)
		return err == nil && conn.Close() == nil
	})

	d := newMachine(t).startDev("--no-demo", "--database-url", "postgres://audit@"+address+"/audit?sslmode=disable")
	mainFlow(d, viaGo)
	// The roles retry, so a fault could otherwise hide behind a lucky second try.
	if output := d.process.Output(); strings.Contains(output, "SQLSTATE") {
		t.Errorf("PostgreSQL refused something:\n%s", output)
	}
}
