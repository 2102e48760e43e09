package compat_test

import (
	"bytes"
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/auditpipe/auditpipe/internal/api/auth"
	"github.com/auditpipe/auditpipe/internal/database/databasetest"
	"github.com/auditpipe/auditpipe/internal/ledger"
	"github.com/auditpipe/auditpipe/internal/testenv"
)

// What testdata/events.ndjson holds, and so every baseline's database.
const (
	shop           = "7f3e2a10-9c4b-4d6e-8f21-5a0b1c2d3e4f"
	erasedCustomer = "0b9e7c52-3f0e-4d0a-9a57-6c1f3f1f8a10"
	keptCustomer   = "customer-2"
	ownTrail       = `audit_events WHERE service_name = 'auditpipe'`
)

func TestEachReleasesDataOpensWhole(t *testing.T) {
	for _, release := range releases(t) {
		t.Run(filepath.Base(release), func(t *testing.T) {
			t.Parallel()
			open(t, release)
		})
	}
}

// open upgrades to this tree from a baseline, with a new key and a new Kafka.
func open(t *testing.T, release string) {
	s := newSite(t, strings.TrimSpace(read(t, release, "ledger.pub")))
	in := func(name string) string { return filepath.Join(release, name) }
	s.bare().run("", "config", "check", "--config", in("auditpipe.yaml"))
	s.bare().run("", "verify", "--public-key", in("ledger.pub"), in("export.ndjson"))

	s.restore(read(t, in("database.sql")))
	s.run("", "migrate")
	before := s.verify(in("checkpoints"))
	if before.Events == 0 || before.Erased == 0 || before.Receipts != 1 || before.OutsideCheckpoints == 0 {
		t.Fatalf("the baseline verifies as %+v", before)
	}
	ownBefore := databasetest.Value[int](t, s.pool, `SELECT count(*) FROM `+ownTrail)
	s.serve()
	for file, command := range answers {
		want, got := objects(t, read(t, in(file))), objects(t, s.run("", command...))
		for i := range min(len(want), len(got)) {
			for name := range got[i] {
				if _, had := want[i][name]; !had {
					delete(got[i], name) // A later version may say more.
				}
			}
		}
		if diff := cmp.Diff(want, got); diff != "" || len(want) == 0 {
			t.Errorf("%s (-then +now):\n%s", file, diff)
		}
	}

	// Repeats are still known, an old erasure still holds, and an old tree grows.
	late := fmt.Sprintf(`{"storeId":%q,"action":"LATE","actorType":"CUSTOMER","actorId":%q,"occurredAt":"2026-01-20T00:00:00Z"}`, shop, erasedCustomer)
	s.run(read(t, in("events.ndjson"))+late, "publish", "-")
	s.await(1, `audit_events WHERE action = 'LATE' AND actor_id = 'ANONYMISED'`)
	s.run("", "erase", keptCustomer)
	// auditpipe's own trail gains the query and the erasure.
	const ownEvents = 2
	s.await(ownBefore+ownEvents, ownTrail)
	s.awaitSigned()
	s.await(0, `quarantine WHERE reason = 'id_conflict'`)
	if after := s.verify(in("checkpoints")); after.Events != before.Events+1+ownEvents || after.Erased != before.Erased+1 || after.Receipts != 2 {
		t.Errorf("verify found %+v, and after one more event and an erasure %+v", before, after)
	}
	export := filepath.Join(t.TempDir(), "export.ndjson")
	s.run("", "export", "--store", shop, "--proof", "--output", export)
	s.run("", "verify", export)
}

// answers are the commands whose output a baseline keeps, by file.
var answers = map[string][]string{
	"query.ndjson":      {"query", "--json", "--store", shop},
	"quarantine.ndjson": {"quarantine", "list", "--json"},
}

func objects(t *testing.T, text string) (all []map[string]any) {
	decoder := json.NewDecoder(strings.NewReader(text))
	for decoder.UseNumber(); decoder.More(); {
		all = append(all, nil)
		must(t, decoder.Decode(&all[len(all)-1]))
	}
	return all
}

// site is one deployment of this tree, on an empty database.
type site struct {
	t                        *testing.T
	database, api, publicKey string
	kafka                    testenv.Cluster
	pool                     *pgxpool.Pool
	settings                 []string
}

func newSite(t *testing.T, earlierKey string) *site {
	cluster, address := testenv.Kafka(t), fmt.Sprintf("127.0.0.1:%d", testenv.FreePort(t))
	key, public, err := ledger.GenerateKey("baseline")
	must(t, err)
	token, hash := auth.NewToken()
	s := &site{t: t, kafka: cluster, database: testenv.Database(t), api: "http://" + address, publicKey: public}
	s.pool = databasetest.Open(t, s.database)
	s.settings = []string{
		"AUDITPIPE_KAFKA_BROKERS=" + strings.Join(cluster.Brokers, ","), "AUDITPIPE_KAFKA_PREFIX=" + cluster.Prefix, "AUDITPIPE_KAFKA_PARTITIONS=1",
		"AUDITPIPE_DATABASE_URL=" + s.database, "AUDITPIPE_HTTP_LISTEN=" + address, "AUDITPIPE_API_URL=" + s.api, "AUDITPIPE_TOKEN=" + token,
		fmt.Sprintf("AUDITPIPE_API_AUTH_TOKENS=[{name: t, hash: %q, roles: [compliance]}]", hash),
		"AUDITPIPE_LEDGER_KEY=" + key, "AUDITPIPE_LEDGER_PUBLIC_KEYS=" + earlierKey, "AUDITPIPE_LEDGER_INTERVAL=50ms",
	}
	return s
}

// bare is someone who has no settings.
func (s *site) bare() *site { return &site{t: s.t} }

func (s *site) command(args ...string) *exec.Cmd {
	cmd := exec.Command(testenv.Binary(s.t), args...)
	cmd.Env = append(os.Environ(), s.settings...)
	return cmd
}

// run returns the standard output of a command that must succeed.
func (s *site) run(input string, args ...string) string {
	s.t.Helper()
	var output bytes.Buffer
	cmd := s.command(args...)
	cmd.Stdin, cmd.Stdout = strings.NewReader(input), &output
	if err := testenv.Start(s.t, cmd).Wait(); err != nil {
		s.t.Fatalf("auditpipe %v: %v\n%s", args, err, &output)
	}
	return output.String()
}

func (s *site) serve() {
	testenv.Start(s.t, s.command("run", "persist", "erasure", "api"))
	testenv.Eventually(s.t, "the roles to be ready", func() bool {
		reply, err := http.Get(s.api + "/ready")
		return err == nil && reply.Body.Close() == nil && reply.StatusCode == http.StatusOK
	})
}

func (s *site) verify(checkpoints string) (report struct{ Events, Erased, Trees, Receipts, OutsideCheckpoints int }) {
	s.t.Helper()
	must(s.t, json.Unmarshal([]byte(s.run("", "verify", "--json", "--checkpoints", checkpoints)), &report))
	return report
}

func (s *site) await(want int, from string) {
	s.t.Helper()
	testenv.Eventually(s.t, fmt.Sprintf("%d rows in %s", want, from), func() bool {
		return databasetest.Value[int](s.t, s.pool, `SELECT count(*) FROM `+from) == want
	})
}

func (s *site) awaitSigned() {
	s.t.Helper()
	s.await(0, `ledger_trees LEFT JOIN ledger_checkpoints USING (store_id, month, size) WHERE signed_note IS NULL`)
}
