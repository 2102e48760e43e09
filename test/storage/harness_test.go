// Package storage_test runs the persist and erasure roles as processes, and
// the commands that look after their database.
package storage_test

import (
	"fmt"
	"net/http"
	"net/url"
	"os"
	"os/exec"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/auditpipe/auditpipe/event"
	"github.com/auditpipe/auditpipe/internal/api/auth"
	"github.com/auditpipe/auditpipe/internal/database/databasetest"
	"github.com/auditpipe/auditpipe/internal/decoding/ownstore"
	"github.com/auditpipe/auditpipe/internal/kafka"
	"github.com/auditpipe/auditpipe/internal/ledger"
	"github.com/auditpipe/auditpipe/internal/testenv"
	"github.com/auditpipe/auditpipe/internal/testenv/workload"
)

func TestMain(m *testing.M) { testenv.Main(m) }

// site is one deployment: Kafka, a database and a signing key.
type site struct {
	t        *testing.T
	prefix   string
	producer *kgo.Client
	pool     *pgxpool.Pool // the owner's
	settings []string
	events   workload.Workload
}

func newSite(t *testing.T, databaseURL string) *site {
	t.Helper()
	cluster := testenv.Kafka(t)
	key, _, err := ledger.GenerateKey("test")
	must(t, err)
	producer, err := kafka.NewProducer([]kgo.Opt{kgo.SeedBrokers(cluster.Brokers...)})
	must(t, err)
	t.Cleanup(producer.Close)
	must(t, kafka.EnsureTopics(t.Context(), producer,
		kafka.Topic{Name: cluster.Prefix + event.Topic, Partitions: 4}, kafka.Topic{Name: cluster.Prefix + event.ErasureTopic, Partitions: 2}))
	return &site{
		t: t, prefix: cluster.Prefix, producer: producer, pool: databasetest.Open(t, databaseURL),
		events: workload.New(workload.Options{Stores: 8, Actors: 20}),
		settings: []string{
			"AUDITPIPE_KAFKA_BROKERS=" + strings.Join(cluster.Brokers, ","), "AUDITPIPE_KAFKA_PREFIX=" + cluster.Prefix,
			"AUDITPIPE_KAFKA_SESSION_TIMEOUT=6s", "AUDITPIPE_DATABASE_URL=" + databaseURL, "AUDITPIPE_LEDGER_KEY=" + key,
		},
	}
}

// with returns the site as a process with more settings sees it.
func (s *site) with(settings ...string) *site {
	other := *s
	other.settings = append(append([]string{}, s.settings...), settings...)
	return &other
}

func (s *site) start(args ...string) *testenv.Process {
	cmd := exec.Command(testenv.Binary(s.t), args...)
	cmd.Env = append(os.Environ(), s.settings...)
	return testenv.Start(s.t, cmd)
}

// run runs a command to its end, and checks that it says each of the given things.
func (s *site) run(succeeds bool, line string, says ...string) string {
	s.t.Helper()
	process := s.start(strings.Fields(line)...)
	err := process.Wait()
	output := process.Output()
	if (err == nil) != succeeds {
		s.t.Fatalf("auditpipe %s: %v\n%s", line, err, output)
	}
	for _, want := range says {
		if !strings.Contains(output, want) {
			s.t.Errorf("auditpipe %s does not say %q:\n%s", line, want, output)
		}
	}
	return output
}

type service struct {
	*testenv.Process
	url string
}

func (s *site) serve(roles ...string) service {
	address := fmt.Sprintf("127.0.0.1:%d", testenv.FreePort(s.t))
	return service{s.with("AUDITPIPE_HTTP_LISTEN=" + address).start(append([]string{"run"}, roles...)...), "http://" + address}
}

// serveAPI starts the api role, and returns the site as that role's client sees it.
func (s *site) serveAPI() (api service, client *site) {
	token, hash := auth.NewToken()
	api = s.with(fmt.Sprintf("AUDITPIPE_API_AUTH_TOKENS=[{name: t, hash: %q, roles: [compliance]}]", hash)).serve("api")
	return api, s.with("AUDITPIPE_API_URL="+api.url, "AUDITPIPE_TOKEN="+token)
}

func (s service) answers(path string, status int) func() bool {
	return func() bool {
		reply, err := http.Get(s.url + path)
		return err == nil && reply.Body.Close() == nil && reply.StatusCode == status
	}
}

func (s *site) send(topic string, values ...string) {
	s.t.Helper()
	for _, value := range values { // with one key, they keep their order
		must(s.t, s.producer.ProduceSync(s.t.Context(), &kgo.Record{Topic: s.prefix + topic, Key: []byte("k"), Value: []byte(value)}).FirstErr())
	}
}

// load sends the workload's events [from, to).
func (s *site) load(from, to int) {
	s.t.Helper()
	var records []*kgo.Record
	for i := from; i < to; i++ {
		record := s.events.Record(i)
		records = append(records, &kgo.Record{Topic: s.prefix + event.Topic, Key: record.Key, Value: record.Value})
	}
	must(s.t, s.producer.ProduceSync(s.t.Context(), records...).FirstErr())
}

// producersEvents is the table of events without auditpipe's own trail.
var producersEvents = fmt.Sprintf(`(SELECT * FROM audit_events WHERE store_id <> '%s') e`, ownstore.ID)

// count is -1 while the server is down or the table is missing.
func (s *site) count(from string, args ...any) int {
	n := -1
	_ = s.pool.QueryRow(s.t.Context(), `SELECT count(*) FROM `+from, args...).Scan(&n)
	return n
}

func (s *site) await(want int, from string, args ...any) {
	s.t.Helper()
	testenv.Eventually(s.t, fmt.Sprintf("%d rows in %s", want, from), func() bool { return s.count(from, args...) == want })
}

func (s *site) awaitSigned() {
	s.t.Helper()
	s.await(0, `ledger_trees LEFT JOIN ledger_checkpoints USING (store_id, month, size) WHERE signed_note IS NULL`)
}

// loginURL returns a database's URL for another user, whose password is p.
func loginURL(t *testing.T, databaseURL, user string) string {
	address, err := url.Parse(databaseURL)
	must(t, err)
	address.User = url.UserPassword(user, "p")
	return address.String()
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
