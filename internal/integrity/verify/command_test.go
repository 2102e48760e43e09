package verify_test

import (
	"bytes"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/auditpipe/auditpipe/event"
	"github.com/auditpipe/auditpipe/internal/database"
	"github.com/auditpipe/auditpipe/internal/database/databasetest"
	"github.com/auditpipe/auditpipe/internal/integrity/verify"
	"github.com/auditpipe/auditpipe/internal/kafka"
	"github.com/auditpipe/auditpipe/internal/testenv"
)

// terminal runs the binary in a directory of its own.
type terminal struct {
	t   *testing.T
	dir string
	env []string
}

func (term *terminal) command(args ...string) *exec.Cmd {
	cmd := exec.Command(testenv.Binary(term.t), args...)
	cmd.Dir, cmd.Env = term.dir, append(os.Environ(), term.env...)
	return cmd
}

// run wants an exit status and a text in the output, and returns standard output.
func (term *terminal) run(status int, want string, args ...string) string {
	term.t.Helper()
	var stdout, stderr bytes.Buffer
	cmd := term.command(args...)
	cmd.Stdout, cmd.Stderr = &stdout, &stderr
	_ = cmd.Run()
	if got := cmd.ProcessState.ExitCode(); got != status || !strings.Contains(stdout.String()+stderr.String(), want) {
		term.t.Fatalf("%q: want status %d and %q, got %d:\n%s%s", args, status, want, got, &stdout, &stderr)
	}
	return stdout.String()
}

func TestVerifyTellsIntactFromAlteredFromUnchecked(t *testing.T) {
	t.Parallel()
	term := &terminal{t: t, dir: t.TempDir()}
	file, key := must(filepath.Abs(goldenFile)), must(filepath.Abs(goldenKey))
	stranger := strings.TrimSpace(term.run(0, "ledger.key", "keygen"))
	term.run(1, "never overwritten", "keygen")
	if mode := must(os.Stat(filepath.Join(term.dir, "ledger.key"))).Mode(); mode != 0o600 {
		t.Errorf("the key's mode is %s", mode)
	}
	term.run(0, "\nintact\n", "verify", "--public-key", stranger, "--public-key", key, file)
	term.run(1, "not signed by a trusted key", "verify", "--public-key", stranger, file)
	term.run(2, "no public key", "verify", file)
	term.run(2, "is a private key", "verify", "--public-key", "ledger.key", file)
	term.run(2, `"result":"unchecked"`, "verify", "--json", "--public-key", key, "no-such-file")
	term.run(2, "no outside checkpoint", "verify", "--public-key", key, "--checkpoints", ".", file)
	term.run(2, "unknown flag", "verify", "--public-kye", key)
	term.run(2, "could not check", "verify", "--public-key", key, "--database-url", fmt.Sprintf("postgres://u@127.0.0.1:%d/d", testenv.FreePort(t)))
}

func TestTheTrailSurvivesAKillDuringAWriteAndARestore(t *testing.T) {
	t.Parallel()
	url, cluster := databasetest.URL(t), testenv.Kafka(t)
	term := &terminal{t: t, dir: t.TempDir(), env: []string{
		"AUDITPIPE_DATABASE_URL=" + url, "AUDITPIPE_HTTP_LISTEN=127.0.0.1:0", "AUDITPIPE_KAFKA_SESSION_TIMEOUT=6s",
		"AUDITPIPE_KAFKA_BROKERS=" + strings.Join(cluster.Brokers, ","), "AUDITPIPE_KAFKA_PREFIX=" + cluster.Prefix,
		"AUDITPIPE_LEDGER_KEY_FILE=ledger.key", "AUDITPIPE_LEDGER_INTERVAL=20ms",
		"AUDITPIPE_LEDGER_DIRECTORY=copies", "AUDITPIPE_LEDGER_TOPIC=checkpoints",
	}}
	public := term.run(0, "", "keygen")
	term.run(0, public, "ledger", "public-key")
	tr := &trail{t: t, pool: databasetest.Open(t, url)}
	tr.check(database.Migrate(t.Context(), tr.pool))
	client := must(kafka.NewProducer([]kgo.Opt{kgo.SeedBrokers(cluster.Brokers...)}))
	defer client.Close()
	topic := cluster.Prefix + event.Topic
	tr.check(kafka.EnsureTopics(t.Context(), client, kafka.Topic{Name: topic, Partitions: 2}))
	publish := func(n int) {
		var records []*kgo.Record
		for _, e := range plain(shop, january, n) {
			records = append(records, &kgo.Record{Topic: topic, Key: e.ID[:], Value: e.AppendJSON(nil)})
		}
		tr.check(client.ProduceSync(t.Context(), records...).FirstErr())
	}
	awaitSigned := func(n int) {
		testenv.Eventually(t, "the events are signed", func() bool { return tr.signedLeaves() == n })
	}

	// Without a key the trees are built, and signed once there is one.
	keyless := term.command("run", "persist")
	keyless.Env = slices.DeleteFunc(keyless.Env, func(v string) bool { return strings.HasPrefix(v, "AUDITPIPE_LEDGER_KEY_FILE=") })
	persist := testenv.Start(t, keyless)
	publish(10)
	testenv.Eventually(t, "the events are stored, with a warning", func() bool {
		return databasetest.Value[int](t, tr.pool, `SELECT count(*) FROM audit_events`) == 10 && strings.Contains(persist.Output(), "nothing is signed")
	})
	persist.Signal(syscall.SIGTERM)
	tr.check(persist.Wait())

	persist = testenv.Start(t, term.command("run", "persist"))
	awaitSigned(10)
	restore := tr.backUp()

	// The lock holds the writer inside its transaction, with its leaf indexes taken.
	lock := must(tr.pool.Begin(t.Context()))
	defer func() { _ = lock.Rollback(t.Context()) }()
	must(lock.Exec(t.Context(), `LOCK ledger_leaves IN SHARE MODE`))
	publish(500)
	testenv.Eventually(t, "a write is under way", func() bool {
		return databasetest.Value[bool](t, tr.pool, `SELECT EXISTS (SELECT FROM pg_locks WHERE relation = 'ledger_leaves'::regclass AND NOT granted)`)
	})
	persist.Kill()
	tr.check(lock.Rollback(t.Context()))
	term.run(0, "events: 10 ", "verify")

	persist = testenv.Start(t, term.command("run", "persist"))
	awaitSigned(510)
	persist.Signal(syscall.SIGTERM)
	tr.check(persist.Wait())
	var report verify.Report
	tr.check(json.Unmarshal([]byte(term.run(0, "", "verify", "--json")), &report))
	if wantIntact(t, &report, 510, 0); report.OutsideCheckpoints != 2 {
		t.Errorf("checked against %d outside checkpoints, want the directory's and the topic's", report.OutsideCheckpoints)
	}

	restore()
	term.run(1, "outside checkpoint of size 510", "verify", "--checkpoint-topic", "checkpoints")
	term.run(0, "Nothing was changed", "ledger", "accept")
	term.run(1, "outside checkpoint of size 510", "verify", "--checkpoints", "copies")
	term.run(0, "Accepted: 1", "ledger", "accept", "--yes")
	term.run(0, "was accepted by the key's holder", "verify")
	term.run(0, "Signed 0 receipts", "ledger", "seal", "--yes")
	if kept := must(filepath.Glob(filepath.Join(term.dir, "copies", shop.String(), "*.superseded-*"))); len(kept) != 1 {
		t.Errorf("superseded checkpoints: %v", kept)
	}
}
