//go:build servers

package bridge_test

import (
	"crypto/rand"
	"fmt"
	"strings"
	"testing"

	"github.com/redis/go-redis/v9"
	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/auditpipe/auditpipe/event"
	"github.com/auditpipe/auditpipe/internal/testenv"
)

func TestEverySourceReachesPostgreSQLThroughApacheKafka(t *testing.T) {
	t.Parallel()
	const each = 50
	viaRedis, client := startRedis(t)
	viaNATS, _ := startNATS(t)
	buses := []*bus{viaRedis, viaNATS, startRabbitMQ(t)}
	broker := testenv.ApacheKafka(t, testenv.KafkaOptions{}).Brokers[0]
	admin, err := kadm.NewOptClient(kgo.SeedBrokers(broker))
	must(t, err)
	defer admin.Close()
	_, err = admin.CreateTopic(t.Context(), 2, 1, map[string]*string{"max.message.bytes": new("20000")}, event.Topic)
	must(t, err)
	p := startPipelineOn(t, broker)
	var sections []string
	for _, b := range buses {
		sections = append(sections, b.section("only"))
	}
	bridge := p.startBridge(strings.Join(sections, ", "))
	bridge.awaitReady(true)

	// This one is too large for the topic, and compression does not help it.
	var noise strings.Builder
	for noise.Len() < 60_000 {
		noise.WriteString(rand.Text())
	}
	payload := fmt.Sprintf(`{"action":"uploaded","after_value":{"file":%q}}`, &noise)
	must(t, client.XAdd(t.Context(), &redis.XAddArgs{Stream: "audit.events", Values: []any{"payload", payload}}).Err())
	for i, b := range buses {
		b.publishJunk()
		b.publish(i*each, (i+1)*each)
	}
	p.awaitCount("audit_events", len(buses)*each+1)
	p.awaitCount("quarantine", len(buses))
	for _, b := range buses {
		testenv.Eventually(t, "everything to be acknowledged", func() bool { return b.backlog() == 0 })
	}
	bridge.stop()
	p.settle()
	for rows, want := range map[string]int{
		"audit_events WHERE action = 'COURSE_UPDATED'":                   each,
		"audit_events WHERE action = 'ITEMS_UPDATED'":                    each,
		"audit_events WHERE action = 'USER_INVITED'":                     each,
		"audit_events WHERE action = 'UPLOADED' AND after_state IS NULL": 1,
		"quarantine WHERE reason = 'id_conflict'":                        0,
	} {
		if got := p.count(rows); got != want {
			t.Errorf("%s has %d rows, not %d", rows, got, want)
		}
	}
}
