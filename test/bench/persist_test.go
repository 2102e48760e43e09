//go:build servers

package bench

import (
	"maps"
	"os/exec"
	"slices"
	"testing"
	"time"

	"github.com/google/uuid"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/auditpipe/auditpipe/internal/database/databasetest"
	"github.com/auditpipe/auditpipe/internal/ledger"
	"github.com/auditpipe/auditpipe/internal/testenv"
	"github.com/auditpipe/auditpipe/internal/testenv/workload"
)

// BenchmarkPersist drains a backlog from Kafka into PostgreSQL, with the ledger
// signed as it grows, and then verifies it.
func BenchmarkPersist(b *testing.B) {
	cluster := newKafka(b)
	for _, scenario := range []struct {
		name    string
		options workload.Options
		events  int
		rounds  int
	}{
		{"standard", workload.Options{}, standardEvents, 5},
		{"one-store", workload.Options{Stores: 1}, standardEvents, usualRounds},
		{"20000-stores", workload.Options{Stores: 20_000}, standardEvents, usualRounds},
		{"unkeyed", workload.Options{Unkeyed: true}, standardEvents, usualRounds},
		{"tenfold", workload.Options{}, 10 * standardEvents, 1},
	} {
		b.Run(scenario.name, func(b *testing.B) {
			events, n := workload.New(scenario.options), scaled(b, scenario.events)
			compare(b, scenario.rounds, func() float64 { return referenceCopy(b, events, n) }, func() figures {
				run := drainIntoPostgres(b, backlog(b, cluster, events, n), n)
				defer run.stopServer()
				return figures{
					rateUnit: run.rate, memoryUnit: run.peakMiB, "s-until-signed": run.untilSigned.Seconds(), "s-until-indexed": run.untilIndexed.Seconds(),
					"verify-x-ingest": run.verifyRate(n) / run.rate, "disk-B/event": run.bytes / float64(n),
				}
			})
		})
	}
}

// persisting is the persist role with a signing key, on a server of its own, or on the Citus
// cluster if the tests have one.
type persisting struct {
	*role
	url        string
	stopServer func()
	publicKey  string

	rate, peakMiB, bytes float64
	// These count from the end of the drain.
	untilSigned, untilIndexed time.Duration
}

func startPersist(b *testing.B, topic testenv.Cluster) *persisting {
	b.Helper()
	private, public, err := ledger.GenerateKey("bench")
	must(b, err)
	run := &persisting{publicKey: public}
	if testenv.OnCitus() {
		cluster := testenv.Citus(b)
		databasetest.Distribute(b, cluster.URL).Close()
		run.url, run.stopServer = cluster.URL, cluster.Drop
	} else {
		server := newPostgres(b)
		run.url, run.stopServer = server.URL, server.Stop
	}
	run.role = startRole(b, "persist", topic, "AUDITPIPE_DATABASE_URL="+run.url, "AUDITPIPE_LEDGER_KEY="+private)
	return run
}

func drainIntoPostgres(b *testing.B, topic testenv.Cluster, n int) *persisting {
	b.Helper()
	run := startPersist(b, topic)
	run.rate = run.drainRate(n, func() float64 { return run.metric("auditpipe_persist_stored_total") })
	drained, pool := time.Now(), databasetest.Open(b, run.url)
	defer pool.Close()
	testenv.Eventually(b, "every event is signed", func() bool {
		return databasetest.Value[int](b, pool, `SELECT coalesce(sum(size), 0) FROM ledger_checkpoints`) == n
	})
	run.untilSigned = time.Since(drained)
	// Trees that lack fewer than 128 events are indexed at leisure.
	for lacking, before := n, n+1; lacking > 0; time.Sleep(100 * time.Millisecond) {
		if lacking = databasetest.Value[int](b, pool, `SELECT coalesce(sum(lacking) FILTER (WHERE lacking >= 128), 0) FROM (SELECT size - coalesce(
			(SELECT sum(size) FROM search_runs r WHERE (r.store_id, r.month) = (t.store_id, t.month)), 0) AS lacking FROM ledger_trees t) trees`); lacking < before {
			before, run.untilIndexed = lacking, time.Since(drained)
		} else if time.Since(drained)-run.untilIndexed > testenv.Patience {
			b.Fatalf("the search index is stuck, and lacks %d events", lacking)
		}
	}
	run.peakMiB = run.role.peakMiB()
	run.Kill()
	if stored := databasetest.Value[int](b, pool, `SELECT count(*) FROM audit_events`); stored != n {
		b.Fatalf("stored %d of %d events", stored, n)
	}
	run.bytes = databasetest.Value[float64](b, pool, `SELECT sum(pg_total_relation_size(relid)) FROM pg_stat_user_tables`)
	if testenv.OnCitus() {
		run.bytes = databasetest.Value[float64](b, pool, `SELECT sum(shard_size) FROM citus_shards`)
	}
	return run
}

func (p *persisting) verifyRate(n int) float64 {
	p.b.Helper()
	start := time.Now()
	output, err := exec.Command(testenv.Binary(p.b), "verify", "--database-url", p.url, "--public-key", p.publicKey).CombinedOutput()
	if err != nil {
		p.b.Fatalf("verify: %v\n%s", err, output)
	}
	return float64(n) / time.Since(start).Seconds()
}

// BenchmarkLatency produces 1,000 events a second, and times each from the call
// that produces it until a query finds it.
func BenchmarkLatency(b *testing.B) {
	const warmUp = 3_000
	n := warmUp + scaled(b, 20_000)
	events := workload.New(workload.Options{})
	topic, producer := newTopic(b, newKafka(b))
	run := startPersist(b, topic)
	records, ids := make([]*kgo.Record, n), make([][16]byte, n)
	for i := range n {
		record := events.Record(i)
		records[i], ids[i] = &kgo.Record{Key: record.Key, Value: record.Value}, uuid.MustParse(events.Event(i).GetEventId())
	}
	must(b, producer.ProduceSync(b.Context(), records[0]).FirstErr())
	testenv.Eventually(b, "the first event is stored", func() bool { return run.metric("auditpipe_persist_stored_total") > 0 })

	// Each event is timed from when it was due, so a late producer hides nothing.
	start := time.Now()
	due := func(i int) time.Time { return start.Add(time.Duration(i) * time.Millisecond) }
	go func() {
		for i := 1; i < n; i++ {
			time.Sleep(time.Until(due(i)))
			producer.Produce(b.Context(), records[i], nil)
		}
	}()
	pool := databasetest.Open(b, run.url)
	waiting, latencies := map[[16]byte]int{}, []time.Duration{}
	for next := warmUp; len(latencies) < n-warmUp; time.Sleep(2 * time.Millisecond) {
		if time.Since(due(n)) > testenv.Patience {
			b.Fatalf("%d events never arrived", len(waiting))
		}
		for ; next < n && time.Now().After(due(next)); next++ {
			waiting[ids[next]] = next
		}
		found := databasetest.Value[[][16]byte](b, pool, `SELECT array(SELECT event_id FROM audit_events_2026_06 WHERE event_id = ANY($1))`,
			slices.Collect(maps.Keys(waiting)))
		for _, id := range found {
			latencies = append(latencies, time.Since(due(waiting[id])))
			delete(waiting, id)
		}
	}
	slices.Sort(latencies)
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(latencies[len(latencies)/2].Seconds()*1000, "p50-ms")
	b.ReportMetric(latencies[len(latencies)*99/100].Seconds()*1000, "p99-ms")
}
