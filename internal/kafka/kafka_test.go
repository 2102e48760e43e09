package kafka_test

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kfake"
	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/kmsg"
	"go.uber.org/goleak"

	"github.com/auditpipe/auditpipe/event"
	"github.com/auditpipe/auditpipe/internal/kafka"
	"github.com/auditpipe/auditpipe/internal/testenv"
)

func TestMain(m *testing.M) { testenv.Main(m, func() error { return goleak.Find() }) }

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantError(t testing.TB, err error, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if err == nil || !strings.Contains(err.Error(), part) {
			t.Errorf("got error %v, want one that mentions %q", err, part)
		}
	}
}

func connect(t testing.TB, settings kafka.Settings, more ...kgo.Opt) *kgo.Client {
	t.Helper()
	opts, err := settings.Options()
	must(t, err)
	client, err := kafka.NewProducer(opts, append(more, kgo.MetadataMinAge(10*time.Millisecond))...)
	must(t, err)
	t.Cleanup(client.Close)
	return client
}

func shared(t *testing.T) kafka.Settings {
	t.Parallel()
	cluster := testenv.Kafka(t)
	return kafka.Settings{Brokers: cluster.Brokers, Prefix: cluster.Prefix}
}

func fake(t *testing.T, opts ...kfake.Opt) *kfake.Cluster {
	cluster, err := kfake.NewCluster(append(opts, kfake.NumBrokers(1))...)
	must(t, err)
	t.Cleanup(cluster.Close)
	return cluster
}

func TestValidateNamesTheSettingAndNeverASecret(t *testing.T) {
	endpoint := func(url string) kafka.SASL {
		return kafka.SASL{Mechanism: "oauthbearer", OAuth: kafka.OAuth{TokenURL: url, ClientID: "id", ClientSecret: "hunter2"}}
	}
	for want, settings := range map[string]kafka.Settings{
		"brokers: entry 2":                  {Brokers: []string{"[::1]:9092", "kafka://user:hunter2@host:9092"}},
		"brokers: entry 1":                  {Brokers: []string{"host:99999"}},
		"prefix":                            {Prefix: "a b"},
		"session_timeout":                   {SessionTimeout: 45},
		"partitions":                        {Partitions: 10_001},
		"replication":                       {Replication: -1},
		`sasl.mechanism: "GSSAPI"`:          {SASL: kafka.SASL{Mechanism: "GSSAPI"}},
		"needs username and password":       {SASL: kafka.SASL{Mechanism: "plain", Password: "hunter2"}},
		"username and password need":        {SASL: kafka.SASL{Username: "u", Password: "hunter2"}},
		"oauth settings need":               {SASL: kafka.SASL{OAuth: kafka.OAuth{TokenFile: "f"}}},
		"sasl.oauth: set either token_file": {SASL: kafka.SASL{Mechanism: "OAUTHBEARER"}},
		"sasl.oauth.token_url":              {SASL: endpoint("https://id:hunter2@host/token")},
	} {
		err := settings.Validate()
		if wantError(t, err, want); strings.Contains(fmt.Sprint(err), "hunter2") {
			t.Errorf("%v holds a secret", err)
		}
	}
	must(t, new(kafka.Settings).Validate())
	_, err := new(kafka.Settings).Options()
	wantError(t, err, "AUDITPIPE_KAFKA_BROKERS")
}

func TestEnsureTopicsCreatesTheMissingAndLeavesTheRest(t *testing.T) {
	settings := shared(t)
	client := connect(t, settings)
	must(t, kafka.EnsureTopics(t.Context(), client, settings.Topic("old")))
	settings.Partitions = 2
	must(t, kafka.EnsureTopics(t.Context(), client, settings.Topic("old"), settings.Topic("new")))
	for name, want := range map[string]int{"old": 4, "new": 2} {
		topic, err := kafka.Describe(t.Context(), client, settings.Prefix+name)
		if must(t, err); len(topic.Partitions) != want {
			t.Errorf("%s has %d partitions, want %d", name, len(topic.Partitions), want)
		}
	}
}

func TestEnsureTopicsNamesEachThatItMayNotCreate(t *testing.T) {
	cluster := fake(t, kfake.SeedTopics(1, "there"))
	cluster.Fault(kfake.Fault{Keys: []kmsg.Key{kmsg.CreateTopics}, Err: kerr.TopicAuthorizationFailed, Count: -1})
	client := connect(t, kafka.Settings{Brokers: cluster.ListenAddrs()})
	must(t, kafka.EnsureTopics(t.Context(), client, kafka.Topic{Name: "there"}))
	err := kafka.EnsureTopics(t.Context(), client, kafka.Topic{Name: "one"}, kafka.Topic{Name: "two"})
	wantError(t, err, "topic one is missing", "topic two is missing", "TOPIC_AUTHORIZATION_FAILED")
}

func TestTopicIsCreatedWhereAPolicyForbidsLargeRecords(t *testing.T) {
	cluster := fake(t)
	cluster.Fault(kfake.Fault{Keys: []kmsg.Key{kmsg.CreateTopics}, Err: kerr.PolicyViolation, Count: -1, When: func(request kmsg.Request) bool {
		return len(request.(*kmsg.CreateTopicsRequest).Topics[0].Configs) > 0
	}})
	must(t, kafka.EnsureTopics(t.Context(), connect(t, kafka.Settings{Brokers: cluster.ListenAddrs()}), kafka.Topic{Name: "t"}))
}

func TestProducerSendsWhateverItsTopicTakes(t *testing.T) {
	settings := shared(t)
	client := connect(t, settings, kgo.ProducerBatchCompression(kgo.NoCompression()))
	roomy, narrow := settings.Topic("roomy"), settings.Topic("narrow")
	narrow.Configs = map[string]string{"max.message.bytes": "20000"}
	must(t, kafka.EnsureTopics(t.Context(), client, roomy, narrow))
	must(t, client.ProduceSync(t.Context(), &kgo.Record{Topic: roomy.Name, Value: make([]byte, event.MaxRecordSize)}).FirstErr())

	var records []*kgo.Record
	for i := range 200 {
		records = append(records, &kgo.Record{Topic: narrow.Name, Key: []byte("k"), Value: []byte(strings.Repeat(rand.Text(), 40))})
		if i == 100 {
			records[i].Value = make([]byte, 30_000)
		}
	}
	for _, result := range client.ProduceSync(t.Context(), records...) {
		if large := result.Record == records[100]; large != errors.Is(result.Err, kerr.MessageTooLarge) || !large && result.Err != nil {
			t.Fatalf("a record of %d bytes gave: %v", len(result.Record.Value), result.Err)
		}
	}
}

// history is a topic whose two partitions each hold a record for the last ten hours.
type history struct {
	kafka.Subscription
	settings kafka.Settings
	client   *kgo.Client
	first    time.Time
}

func newHistory(t *testing.T) history {
	settings := shared(t)
	settings.Partitions = 2
	h := history{
		kafka.Subscription{Group: settings.Prefix + "g", Topic: settings.Prefix + "t"}, settings,
		connect(t, settings, kgo.RecordPartitioner(kgo.ManualPartitioner())), time.Now().Add(-10 * time.Hour).Truncate(time.Second),
	}
	must(t, kafka.EnsureTopics(t.Context(), h.client, settings.Topic("t")))
	var records []*kgo.Record
	for i := range 20 {
		records = append(records, &kgo.Record{Topic: h.Topic, Partition: int32(i % 2), Timestamp: h.first.Add(time.Duration(i/2) * time.Hour)})
	}
	must(t, h.client.ProduceSync(t.Context(), records...).FirstErr())
	return h
}

func (h history) commit(t *testing.T, offsets ...int64) {
	var all kadm.Offsets
	for partition, offset := range offsets {
		all.AddOffset(h.Topic, int32(partition), offset, -1)
	}
	must(t, kadm.NewClient(h.client).CommitAllOffsets(t.Context(), h.Group, all))
}

func (h history) lag(t *testing.T) kafka.Lag {
	lags, err := kafka.Lags(t.Context(), h.client, h.Subscription)
	must(t, err)
	return lags[0]
}

func TestLagsCountWhatIsLeftToRead(t *testing.T) {
	h := newHistory(t)
	if lag := h.lag(t); lag.Started || lag.Records != 20 || lag.Members != 0 {
		t.Errorf("a new group's lag is %+v", lag)
	}
	h.commit(t, 10, 3)
	if lag := h.lag(t); !lag.Started || lag.Records != 7 || !slices.Equal(lag.Partitions, []int64{0, 7}) {
		t.Errorf("the lag is %+v", lag)
	}
	if _, err := kafka.Lags(t.Context(), h.client, kafka.Subscription{Group: h.Group, Topic: h.Topic + "x"}); !errors.Is(err, kerr.UnknownTopicOrPartition) {
		t.Errorf("a missing topic gave: %v", err)
	}
}

func TestRewindGoesBackToATimeAndNeverForward(t *testing.T) {
	h := newHistory(t)
	if _, err := kafka.PlanRewind(t.Context(), h.client, h.Group, h.first); !errors.Is(err, kafka.ErrNoOffsets) {
		t.Errorf("an unknown group gave: %v", err)
	}
	h.commit(t, 10, 3)
	for _, step := range []struct {
		to  time.Time
		lag []int64
	}{{time.Now().Add(time.Hour), []int64{0, 7}}, {h.first.Add(6 * time.Hour), []int64{4, 7}}, {time.UnixMilli(-1), []int64{10, 10}}} {
		moves, err := kafka.PlanRewind(t.Context(), h.client, h.Group, step.to)
		must(t, err)
		must(t, kafka.Rewind(t.Context(), h.client, h.Group, moves))
		if got := h.lag(t).Partitions; !slices.Equal(got, step.lag) {
			t.Errorf("after a rewind to %s the lag is %v, want %v", step.to, got, step.lag)
		}
	}
}

func TestRewindRefusesAGroupWithLiveMembers(t *testing.T) {
	h := newHistory(t)
	h.commit(t, 9, 9)
	moves, err := kafka.PlanRewind(t.Context(), h.client, h.Group, h.first)
	must(t, err)
	member := connect(t, h.settings, kgo.ConsumerGroup(h.Group), kgo.ConsumeTopics(h.Topic), kgo.DisableAutoCommit())
	ctx, cancel := context.WithTimeout(t.Context(), testenv.Patience)
	defer cancel()
	must(t, member.PollFetches(ctx).Err())

	_, err = kafka.PlanRewind(t.Context(), h.client, h.Group, h.first)
	for _, err := range []error{err, kafka.Rewind(t.Context(), h.client, h.Group, moves)} {
		if !errors.Is(err, kafka.ErrLiveMembers) {
			t.Errorf("got %v, want ErrLiveMembers", err)
		}
	}
	if lag := h.lag(t); lag.Members != 1 || lag.Records != 2 {
		t.Errorf("the lag is %+v", lag)
	}
}
