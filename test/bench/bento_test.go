//go:build servers

package bench

import (
	"fmt"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/auditpipe/auditpipe/event"
	"github.com/auditpipe/auditpipe/internal/database/databasetest"
	"github.com/auditpipe/auditpipe/internal/testenv"
	"github.com/auditpipe/auditpipe/internal/testenv/workload"
)

// bentoSettings stores a repeated event once, as auditpipe does. An INSERT takes at most 65,535
// parameters, which allows batches of 5,000 rows.
const bentoSettings = `
http: {enabled: false}
input:
  kafka_franz:
    seed_brokers: [%q]
    topics: [%q]
    consumer_group: bento
    start_from_oldest: true
    checkpoint_limit: 10000
    commit_period: 100ms
    batching: {count: 5000, period: 200ms}
pipeline:
  processors:
    - protobuf: {operator: to_json, message: io.shopstar.audit.v1.AuditEvent, import_paths: [../../proto]}
output:
  sql_insert:
    driver: postgres
    dsn: %q
    table: reference
    columns: [event_id, store_id, actor_id, actor_type, action, target_type, target_id, service_name, trace_id, occurred_at, before_state, after_state]
    args_mapping: >-
      root = [this.eventId, this.storeId, this.actorId, this.actorType.trim_prefix("ACTOR_TYPE_"), this.action, this.targetType,
      this.targetId, this.serviceName, this.traceId, this.occurredAt, this.beforeState.string(), this.afterState.string()]
    suffix: ON CONFLICT DO NOTHING
    max_in_flight: 4
`

// BenchmarkBento sets auditpipe, with its ledger, beside the Bento program that AUDITPIPE_TEST_BENTO
// names.
func BenchmarkBento(b *testing.B) {
	program := os.Getenv("AUDITPIPE_TEST_BENTO")
	if program == "" {
		b.Skip("set AUDITPIPE_TEST_BENTO to the path of a bento program")
	}
	cluster, events, n := newKafka(b), workload.New(workload.Options{}), scaled(b, standardEvents)
	theirs := bentoRate(b, program, backlog(b, cluster, events, n), events, n)
	ours := drainIntoPostgres(b, backlog(b, cluster, events, n), n).rate
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(theirs, "bento/s")
	b.ReportMetric(ours, "events/s")
	b.ReportMetric(ours/theirs, "x-bento")
}

// bentoRate is timed from when Bento's group has its partitions, as auditpipe's rate is.
func bentoRate(b *testing.B, program string, topic testenv.Cluster, events workload.Workload, n int) float64 {
	b.Helper()
	server := newPostgres(b)
	defer server.Stop()
	createReference(b, server.URL, events, n)
	database, err := url.Parse(server.URL)
	must(b, err)
	database.RawQuery = "sslmode=disable"
	settings := filepath.Join(b.TempDir(), "bento.yaml")
	must(b, os.WriteFile(settings, fmt.Appendf(nil, bentoSettings, strings.Join(topic.Brokers, ","), topic.Prefix+event.Topic, database), 0o600))
	client, err := kgo.NewClient(kgo.SeedBrokers(topic.Brokers...))
	must(b, err)
	defer client.Close()

	bento := testenv.Start(b, exec.Command(program, "-c", settings))
	defer bento.Kill()
	testenv.Eventually(b, "Bento to have its partitions", func() bool {
		if bento.Exited() {
			b.Fatal("Bento has ended")
		}
		groups, _ := kadm.NewClient(client).DescribeGroups(b.Context(), "bento")
		return groups["bento"].State == "Stable"
	})
	rate := drainRate(b, n, func() (sum float64) {
		offsets, _ := kadm.NewClient(client).FetchOffsets(b.Context(), "bento")
		offsets.Each(func(o kadm.OffsetResponse) { sum += float64(max(o.At, 0)) })
		return sum
	})
	pool := databasetest.Open(b, server.URL)
	defer pool.Close()
	checkReference(b, pool, "Bento", events, n)
	return rate
}
