package verify_test

import (
	"fmt"
	"io"
	"net/http"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/google/uuid"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/auditpipe/auditpipe/event"
	"github.com/auditpipe/auditpipe/internal/database/databasetest"
	"github.com/auditpipe/auditpipe/internal/integrity/signer"
	"github.com/auditpipe/auditpipe/internal/kafka"
	"github.com/auditpipe/auditpipe/internal/ledger"
	"github.com/auditpipe/auditpipe/internal/testenv"
)

var april = march.AddDate(0, 1, 0)

// site is a signed trail of three months, after an erasure, on which the binary
// runs the two roles that hold the key.
type site struct {
	*trail
	term    *terminal
	roles   *testenv.Process
	address string
	client  *kgo.Client
	prefix  string

	staff, customer, erased *event.Event // the shop's February
	inMarch                 *event.Event

	// What an edit has changed, and verify should name.
	changedEvent uuid.UUID
	changedTree  ledger.Tree
	editExport   func(lines []string) []string
}

// newSite gives the signer and verify a directory of checkpoints only if withCopies is true.
func newSite(t *testing.T, format ledger.Format, withCopies bool) *site {
	cluster := testenv.Kafka(t)
	s := &site{
		trail: newTrailIn(t, format), prefix: cluster.Prefix, client: must(kafka.NewProducer([]kgo.Opt{kgo.SeedBrokers(cluster.Brokers...)})),
		staff:    full(event.ActorStaff, "staff-1", february),
		customer: full(event.ActorCustomer, "ann", february),
		erased:   full(event.ActorCustomer, "bob", february),
		inMarch:  plain(shop, march, 1)[0], changedTree: ledger.Tree{Store: shop, Month: march},
	}
	t.Cleanup(s.client.Close)
	s.term = &terminal{t: t, dir: t.TempDir(), env: []string{
		"AUDITPIPE_DATABASE_URL=" + s.pool.Config().ConnString(), "AUDITPIPE_KAFKA_SESSION_TIMEOUT=30s",
		"AUDITPIPE_KAFKA_BROKERS=" + strings.Join(cluster.Brokers, ","), "AUDITPIPE_KAFKA_PREFIX=" + cluster.Prefix,
		"AUDITPIPE_LEDGER_KEY=" + s.settings.Key.Reveal(), "AUDITPIPE_LEDGER_INTERVAL=" + s.settings.Interval.String(),
	}}
	if withCopies {
		dir := t.TempDir()
		s.mirrors, s.term.env = []signer.Mirror{signer.Directory(dir)}, append(s.term.env, "AUDITPIPE_LEDGER_DIRECTORY="+dir)
	}
	s.check(kafka.EnsureTopics(t.Context(), s.client,
		kafka.Topic{Name: s.prefix + event.Topic, Partitions: 1}, kafka.Topic{Name: s.prefix + event.ErasureTopic, Partitions: 1}))
	databasetest.Insert(t, s.pool, append(plain(shop, january, 2), s.staff, s.customer, s.erased, s.inMarch)...)
	s.tamper(`CREATE TABLE before_erasure AS TABLE audit_events`)
	s.startRoles()
	s.requestErasure("bob", "DSR-1")
	testenv.Eventually(t, "the erasure's event in auditpipe's own trail", func() bool { return s.countOf(`audit_events`) == 7 })
	s.awaitSigned()
	wantIntact(t, s.verify(), 7, 0)
	return s
}

func (s *site) startRoles() {
	s.address = fmt.Sprintf("127.0.0.1:%d", testenv.FreePort(s.t))
	s.roles = testenv.Start(s.t, s.term.command("run", "persist", "erasure", "--listen", s.address))
}

// send returns once a role has dealt with the record.
func (s *site) send(topic string, value []byte) {
	record := &kgo.Record{Topic: s.prefix + topic, Value: value}
	s.check(s.client.ProduceSync(s.t.Context(), record).FirstErr())
	testenv.Eventually(s.t, "a role to read "+topic, func() bool {
		return databasetest.Value[bool](s.t, s.pool, `SELECT EXISTS (SELECT FROM consumer_offsets WHERE topic = $1 AND next_offset > $2)`, record.Topic, record.Offset)
	})
}

func (s *site) requestErasure(customerID, requestID string) {
	s.send(event.ErasureTopic, fmt.Appendf(nil, `{"customerId":%q,"requestId":%q}`, customerID, requestID))
}

// metric returns a metric without labels, or 0 while the roles do not answer.
func (s *site) metric(name string) float64 {
	response, err := http.DefaultClient.Do(must(http.NewRequestWithContext(s.t.Context(), http.MethodGet, "http://"+s.address+"/metrics", nil)))
	if err != nil {
		return 0
	}
	defer response.Body.Close()
	_, rest, _ := strings.Cut(string(must(io.ReadAll(response.Body))), "\n"+name+" ")
	value, _, _ := strings.Cut(rest, "\n")
	return must(strconv.ParseFloat(value, 64))
}

// awaitRound waits for a round of signing to end after a moment, and returns when it ended.
func (s *site) awaitRound(after time.Time) (ended time.Time) {
	testenv.Eventually(s.t, "a round of signing", func() bool {
		ended = time.UnixMicro(int64(s.metric("auditpipe_ledger_last_round_timestamp_seconds") * 1e6))
		return ended.After(after)
	})
	return ended
}

// awaitSigned waits until every leaf is signed, and the checkpoints are mirrored.
func (s *site) awaitSigned() {
	testenv.Eventually(s.t, "every leaf to be signed", func() bool {
		return s.signedLeaves() == databasetest.Value[int](s.t, s.pool, `SELECT sum(size) FROM ledger_trees`)
	})
	s.awaitRound(time.Now())
}

// provokeRoles gives the roles every reason to sign: leaves that look new, an
// event in a new month, and an erasure. It returns once they have done all that,
// and the signer has swept every tree.
func (s *site) provokeRoles() {
	s.tamper(touchLeaves)
	s.send(event.Topic, plain(shop, april, 1)[0].AppendJSON(nil))
	s.requestErasure("dave", "DSR-3")
	// A sweep is due five intervals after the last one, and the next round then makes it.
	sweepDue := s.awaitRound(time.Now()).Add(5 * s.settings.Interval)
	s.awaitRound(s.awaitRound(sweepDue))
}
