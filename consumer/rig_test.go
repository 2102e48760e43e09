package consumer_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kfake"
	"github.com/twmb/franz-go/pkg/kgo"
	"go.uber.org/goleak"

	"github.com/auditpipe/auditpipe/consumer"
	"github.com/auditpipe/auditpipe/event"
	"github.com/auditpipe/auditpipe/internal/kafka"
	"github.com/auditpipe/auditpipe/internal/testenv"
)

func TestMain(m *testing.M) { testenv.Main(m, func() error { return goleak.Find() }) }

var errDown = errors.New("the disk is full")

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// rig is a topic, and the means to fill it and to run a group on it.
type rig struct {
	t            testing.TB
	cluster      testenv.Cluster
	topic, group string
	client       *kgo.Client
	admin        *kadm.Client
	registry     *prometheus.Registry
	log          *lockedBuffer
	sent         []string
}

// newRig makes no topic if partitions is 0.
func newRig(t *testing.T, partitions int32) *rig {
	t.Parallel()
	return rigOn(t, testenv.Kafka(t), partitions)
}

// newFakeRig is for the faults that only kfake can be made to have.
func newFakeRig(t *testing.T, partitions int32, opts ...kfake.Opt) (*rig, *kfake.Cluster) {
	t.Parallel()
	fake, err := kfake.NewCluster(append([]kfake.Opt{kfake.NumBrokers(1), kfake.GroupMinSessionTimeout(time.Second)}, opts...)...)
	must(t, err)
	t.Cleanup(fake.Close)
	return rigOn(t, testenv.Cluster{Brokers: fake.ListenAddrs()}, partitions), fake
}

func rigOn(t testing.TB, cluster testenv.Cluster, partitions int32) *rig {
	r := &rig{
		t: t, cluster: cluster, topic: cluster.Prefix + event.Topic, group: cluster.Prefix + "readers",
		registry: prometheus.NewPedanticRegistry(), log: new(lockedBuffer),
	}
	r.client = r.producer()
	r.admin = kadm.NewClient(r.client)
	if partitions > 0 {
		r.create(partitions)
	}
	t.Cleanup(func() {
		if t.Failed() {
			t.Log(r.log.String())
		}
	})
	return r
}

func (r *rig) producer(opts ...kgo.Opt) *kgo.Client {
	client, err := kgo.NewClient(append([]kgo.Opt{
		kgo.SeedBrokers(r.cluster.Brokers...), kgo.DefaultProduceTopic(r.topic), kgo.RecordPartitioner(kgo.ManualPartitioner()),
		kgo.MetadataMinAge(10 * time.Millisecond), kgo.ProducerLinger(0), kgo.UnknownTopicRetries(-1),
	}, opts...)...)
	must(r.t, err)
	r.t.Cleanup(client.Close)
	return client
}

func (r *rig) create(partitions int32) {
	must(r.t, kafka.EnsureTopics(r.t.Context(), r.client, kafka.Topic{Name: r.topic, Partitions: partitions}))
}

func (r *rig) deleteTopic() {
	_, err := r.admin.DeleteTopic(r.t.Context(), r.topic)
	must(r.t, err)
	testenv.Eventually(r.t, "the topic to go", func() bool {
		_, err := kafka.Describe(r.t.Context(), r.client, r.topic)
		return errors.Is(err, kerr.UnknownTopicOrPartition)
	})
	r.client = r.producer() // the old one keeps the old topic's id
	r.admin = kadm.NewClient(r.client)
}

// send produces n distinct values to each of the partitions.
func (r *rig) send(n int, partitions ...int32) []string {
	r.t.Helper()
	var records []*kgo.Record
	first := len(r.sent)
	for _, partition := range partitions {
		for range n {
			value := "record " + strconv.Itoa(len(r.sent))
			r.sent = append(r.sent, value)
			records = append(records, &kgo.Record{Partition: partition, Value: []byte(value)})
		}
	}
	r.produce(r.client, records...)
	return r.sent[first:]
}

func (r *rig) produce(client *kgo.Client, records ...*kgo.Record) {
	r.t.Helper()
	ctx, cancel := context.WithTimeout(r.t.Context(), testenv.Patience)
	defer cancel()
	must(r.t, client.ProduceSync(ctx, records...).FirstErr())
}

// expire removes a partition's records below an offset, as retention does.
func (r *rig) expire(partition int32, below int64) {
	var offsets kadm.Offsets
	offsets.AddOffset(r.topic, partition, below, -1)
	answers, err := r.admin.DeleteRecords(r.t.Context(), offsets)
	must(r.t, err)
	must(r.t, answers.Error())
}

// committed returns the sum of the group's offsets.
func (r *rig) committed() (sum int64) {
	r.t.Helper()
	offsets, err := kafka.Committed(r.t.Context(), r.client, r.group)
	must(r.t, err)
	offsets.Each(func(o kadm.OffsetResponse) { sum += max(o.At, 0) })
	return sum
}

func (r *rig) awaitCommit(sum int64) {
	r.t.Helper()
	testenv.Eventually(r.t, fmt.Sprint("commits to reach ", sum), func() bool { return r.committed() == sum })
}

// metric sums the series that have all the label values; of a histogram, its count.
func (r *rig) metric(name string, values ...string) (sum float64) {
	families, err := r.registry.Gather()
	must(r.t, err)
	for _, family := range families {
		if family.GetName() != "auditpipe_consumer_"+name {
			continue
		}
		for _, series := range family.Metric {
			matches := 0
			for _, label := range series.Label {
				if slices.Contains(values, label.GetValue()) {
					matches++
				}
			}
			if matches == len(values) {
				sum += series.Counter.GetValue() + series.Gauge.GetValue() + float64(series.Histogram.GetSampleCount())
			}
		}
	}
	return sum
}

func (r *rig) awaitMetric(want float64, name string, values ...string) {
	r.t.Helper()
	testenv.Eventually(r.t, fmt.Sprint(name, values, " to be ", want), func() bool { return r.metric(name, values...) == want })
}

func (r *rig) wantLog(parts ...string) {
	r.t.Helper()
	for line := range strings.Lines(r.log.String()) {
		if !slices.ContainsFunc(parts, func(part string) bool { return !strings.Contains(line, part) }) {
			return
		}
	}
	r.t.Errorf("no line of the log has all of %q", parts)
}

type replica struct {
	*consumer.Group
	t      testing.TB
	cancel context.CancelFunc
	done   chan struct{}
}

// start runs a raw group. Each tweak takes a *consumer.Config or a *consumer.Group.
func (r *rig) start(sink consumer.Sink, tweaks ...any) *replica {
	config := consumer.Config{
		Client: []kgo.Opt{kgo.SeedBrokers(r.cluster.Brokers...)}, Prefix: r.cluster.Prefix, Group: "readers", Raw: true,
		SessionTimeout: time.Minute, Logger: slog.New(slog.NewTextHandler(r.log, nil)), Metrics: r.registry,
	}
	for _, tweak := range tweaks {
		if tweak, ok := tweak.(func(*consumer.Config)); ok {
			tweak(&config)
		}
	}
	group, err := consumer.New(config, sink)
	must(r.t, err)
	group.Hurry()
	for _, tweak := range tweaks {
		if tweak, ok := tweak.(func(*consumer.Group)); ok {
			tweak(group)
		}
	}
	ctx, cancel := context.WithCancel(context.Background())
	running := &replica{group, r.t, cancel, make(chan struct{})}
	go func() {
		defer close(running.done)
		if err := group.Run(ctx); err != nil {
			r.t.Errorf("Run: %v", err)
		}
	}()
	r.t.Cleanup(running.stop)
	return running
}

func (r *replica) stop() {
	r.cancel()
	await(r.t, r.done, "Run to return")
}

func (r *replica) awaitReady() {
	r.t.Helper()
	testenv.Eventually(r.t, "the group to be ready", func() bool { return r.Ready(r.t.Context()) == nil })
}

func (r *replica) awaitCause(text string) {
	r.t.Helper()
	testenv.Eventually(r.t, "Ready to mention "+text, func() bool { return strings.Contains(fmt.Sprint(r.Ready(r.t.Context())), text) })
}

func await(t testing.TB, signal <-chan struct{}, what string) {
	t.Helper()
	select {
	case <-signal:
	case <-time.After(testenv.Patience):
		t.Fatal("gave up waiting for ", what)
	}
}

type sinkFunc func(context.Context, *consumer.Batch) error

func (f sinkFunc) Write(ctx context.Context, batch *consumer.Batch) error { return f(ctx, batch) }

// memory is a sink that keeps what it is given and checks the runner's
// promises to every sink: one write a partition, in order, in gapless spans.
type memory struct {
	t      testing.TB
	before sinkFunc // may block, or fail the write

	mu      sync.Mutex
	values  map[string]int
	batches []consumer.Batch
	next    map[consumer.Partition]int64 // for the partitions that are assigned
	busy    map[consumer.Partition]bool
}

func newMemory(t testing.TB, before sinkFunc) *memory {
	return &memory{t: t, before: before, values: map[string]int{}, next: map[consumer.Partition]int64{}, busy: map[consumer.Partition]bool{}}
}

func (m *memory) Assign(_ context.Context, p consumer.Partition, next int64) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	if _, held := m.next[p]; held {
		m.t.Errorf("partition %d was assigned twice", p.Number)
	}
	m.next[p] = next
	return nil
}

func (m *memory) Revoke(p consumer.Partition) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if _, held := m.next[p]; !held || m.busy[p] {
		m.t.Errorf("partition %d was revoked while not held, or during a write", p.Number)
	}
	delete(m.next, p)
}

func (m *memory) Write(ctx context.Context, batch *consumer.Batch) (err error) {
	m.enter(batch)
	if m.before != nil {
		err = m.before(ctx, batch)
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	for _, span := range batch.Spans {
		if m.busy[span.Partition] = false; err == nil {
			m.next[span.Partition] = span.To
		}
	}
	if err == nil {
		m.batches = append(m.batches, *batch)
		for _, message := range batch.Messages {
			m.values[string(message.Record.Value)]++
		}
	}
	return err
}

func (m *memory) enter(batch *consumer.Batch) {
	m.mu.Lock()
	defer m.mu.Unlock()
	left := map[int32]consumer.Span{}
	for _, span := range batch.Spans {
		if next, held := m.next[span.Partition]; !held || m.busy[span.Partition] || span.From != next || span.To <= span.From {
			m.t.Errorf("span %+v: held %t, in another write %t, due to start at %d", span, held, m.busy[span.Partition], next)
		}
		m.busy[span.Partition], left[span.Partition.Number] = true, span
	}
	for _, message := range batch.Messages {
		span, offset := left[message.Record.Partition], message.Record.Offset
		if offset < span.From || offset >= span.To || message.Record.Topic != span.Partition.Topic {
			m.t.Errorf("offset %d is out of order or outside %+v", offset, span)
		}
		span.From = offset + 1
		left[message.Record.Partition] = span
	}
}

func (m *memory) times(value string) int {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.values[value]
}

func (m *memory) held() int {
	m.mu.Lock()
	defer m.mu.Unlock()
	return len(m.next)
}

func (m *memory) written() []consumer.Batch {
	m.mu.Lock()
	defer m.mu.Unlock()
	return slices.Clone(m.batches)
}

// awaitAll waits until every value is in one of the sinks.
func awaitAll(t testing.TB, values []string, sinks ...*memory) {
	t.Helper()
	testenv.Eventually(t, "every record to be written", func() bool {
		return !slices.ContainsFunc(values, func(value string) bool { return total(value, sinks) == 0 })
	})
}

// awaitOnly also requires that each came once, and nothing else at all.
func awaitOnly(t testing.TB, values []string, sinks ...*memory) {
	t.Helper()
	awaitAll(t, values, sinks...)
	count := 0
	for _, sink := range sinks {
		for _, batch := range sink.written() {
			count += len(batch.Messages)
		}
	}
	if count != len(values) {
		t.Fatalf("%d records were written, want %d", count, len(values))
	}
}

func total(value string, sinks []*memory) (sum int) {
	for _, sink := range sinks {
		sum += sink.times(value)
	}
	return sum
}

// gate holds every write until it is opened or the write is cancelled.
type gate struct {
	entered, opened chan struct{}
	once            sync.Once
}

func newGate() *gate { return &gate{entered: make(chan struct{}), opened: make(chan struct{})} }

func (g *gate) pass(ctx context.Context, _ *consumer.Batch) error {
	g.once.Do(func() { close(g.entered) })
	select {
	case <-g.opened:
		return ctx.Err()
	case <-ctx.Done():
		return ctx.Err()
	}
}

type lockedBuffer struct {
	mu     sync.Mutex
	buffer bytes.Buffer
}

func (b *lockedBuffer) Write(p []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.buffer.Write(p)
}

func (b *lockedBuffer) String() string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.buffer.String()
}
