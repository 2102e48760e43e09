//go:build servers

package consumer_test

import (
	"slices"
	"testing"

	"github.com/auditpipe/auditpipe/consumer"
	"github.com/auditpipe/auditpipe/internal/kafka"
	"github.com/auditpipe/auditpipe/internal/testenv"
)

func TestGroupOutlivesTheLeaderOfItsPartitionOnApacheKafka(t *testing.T) {
	cluster := testenv.ApacheKafka(t, testenv.KafkaOptions{Brokers: 3})
	r, sink := rigOn(t, cluster.Cluster, 3), newMemory(t, nil)
	member := r.start(sink, func(c *consumer.Config) { c.Writers = 2 })
	before := r.send(100, 0, 1, 2)
	r.awaitCommit(300)

	topic, err := kafka.Describe(t.Context(), r.client, r.topic)
	must(t, err)
	cluster.Kill(int(topic.Partitions[0].Leader))
	awaitAll(t, r.send(100, 0, 1, 2), sink)
	member.awaitReady()
	r.awaitCommit(600)
	if r.metric("resets_total") != 0 || slices.ContainsFunc(before, func(value string) bool { return sink.times(value) != 1 }) {
		t.Error("a clean election was reported as a loss, or repeated committed records")
	}
}
