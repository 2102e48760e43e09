// Package alerting raises alerts from audit events, using Kafka alone. A burst
// raises one alert, across restarts, rebalances and partitions, and each
// receiver gets it at least once, always under the same id.
//
// Three kinds of consumer group pass the work on. One evaluates conditions and
// writes matches to a topic partitioned by rule and group (evaluate.go). One
// counts those in windows and writes alerts to a second topic (count.go,
// rebuild.go). One for each receiver delivers them (deliver.go, repeat.go). A
// further group copies the alerts into auditpipe's own trail (record.go).
package alerting

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kgo"
	"golang.org/x/sync/errgroup"

	"github.com/auditpipe/auditpipe/audit"
	"github.com/auditpipe/auditpipe/consumer"
	"github.com/auditpipe/auditpipe/internal/kafka"
	"github.com/auditpipe/auditpipe/internal/platform/backoff"
	"github.com/auditpipe/auditpipe/internal/trail"
	"github.com/auditpipe/auditpipe/sinks/alerting/internal/rules"
)

const (
	topicPartitions  = 8
	matchesRetention = 7 * 24 * time.Hour
	alertsRetention  = 30 * 24 * time.Hour
	requestTimeout   = 30 * time.Second
)

// Role is the alerting pipeline of one process.
type Role struct {
	settings Settings
	config   consumer.Config
	logger   *slog.Logger
	metrics  *metrics
	rules    atomic.Pointer[[]*rules.Rule]

	groups     []*consumer.Group
	counter    *counter
	deliveries []*delivery
	recording  recording
	// trailGroup is one of groups. Ready ignores it, because alerts go out without it.
	trailGroup *consumer.Group

	// Run sets these before it starts the groups.
	producer        *kgo.Client
	matches, alerts topic
	notStarted      atomic.Pointer[error]
}

// topic is one of the role's own topics.
type topic struct {
	name       string
	partitions int32
}

// New reads the rules and prepares the role, without connecting. It ignores the
// Group, Topic, Raw, Writers and MaxBatch of config.
func New(settings Settings, config consumer.Config) (*Role, error) {
	if err := settings.Validate(); err != nil {
		return nil, fmt.Errorf("alerts.%w", err)
	}
	if len(settings.Receivers) == 0 {
		return nil, errors.New("alerts.receivers: name at least one, such as a file; alerts would otherwise go nowhere")
	}
	r := &Role{settings: settings, config: config, logger: cmp.Or(config.Logger, slog.Default())}
	r.notStarted.Store(new(errors.New("alerting has not started")))
	var err error
	if r.metrics, err = newMetrics(config.Metrics); err != nil {
		return nil, err
	}
	if err := r.Reload(); err != nil {
		return nil, err
	}

	var failures []error
	add := func(group, topic string, writers, maxBatch int, sink consumer.Sink) {
		c := config
		c.Group, c.Topic, c.Raw, c.Writers, c.MaxBatch = group, topic, topic != "", writers, maxBatch
		if c.Raw {
			c.Partitions = topicPartitions
		}
		g, err := consumer.New(c, sink)
		r.groups, failures = append(r.groups, g), append(failures, err)
	}
	r.counter = &counter{role: r, shards: map[int32]*shard{}}
	add(evaluateGroup, "", 2, 0, &evaluator{role: r})
	add(countGroup, matchesTopic, 1, 0, r.counter)
	add(trailGroup, alertsTopic, 1, alertsPerRequest, &r.recording)
	r.trailGroup = r.groups[len(r.groups)-1]
	for _, receiver := range settings.Receivers {
		d, err := newDelivery(r, receiver)
		if err != nil {
			return nil, err
		}
		r.deliveries = append(r.deliveries, d)
		add(deliverGroup+d.name, alertsTopic, 1, d.maxBatch, d.sink())
	}
	if err := errors.Join(failures...); err != nil {
		return nil, err
	}
	return r, nil
}

// Reload reads the rules again. If they are wrong, the old ones stay in force.
// A rule keeps its windows unless its name, group_by or distinct changes.
func (r *Role) Reload() error {
	loaded, err := rules.Load(r.settings.RulesFile, r.settings.receiverNames())
	if err != nil {
		r.metrics.rulesValid.Set(0)
		return err
	}
	for _, warning := range rules.Warnings(loaded) {
		r.logger.Warn("an alert rule may not do what was meant", "warning", warning)
	}
	r.rules.Store(&loaded)
	r.metrics.loaded(loaded)
	r.logger.Info("alert rules are in force", "rules", len(loaded))
	return nil
}

// Run works until the context ends, waiting out every outage, then drains.
func (r *Role) Run(ctx context.Context) (err error) {
	// Matches are mostly ids, which cost much to compress and shrink little.
	r.producer, err = kafka.NewProducer(r.config.Client,
		kgo.RecordPartitioner(kgo.ManualPartitioner()), kgo.ProducerLinger(0), kgo.ProducerBatchCompression(kgo.NoCompression()))
	if err != nil {
		return err
	}
	defer r.producer.Close()
	r.recording.recorder, err = trail.New(audit.Options{Client: r.config.Client, Prefix: r.config.Prefix, Logger: r.logger}, nil)
	if err != nil {
		return err
	}
	defer r.recording.recorder.Close()
	running, ctx := errgroup.WithContext(ctx)
	if backoff.Retry(ctx, func() error { return r.findTopics(ctx) }, r.waiting) == nil {
		r.notStarted.Store(nil)
		for _, g := range r.groups {
			running.Go(func() error { return g.Run(ctx) })
		}
		running.Go(func() error { r.counter.releaseHeld(ctx); return nil })
		for _, d := range r.deliveries {
			if d.repeater != nil {
				running.Go(func() error { d.repeater.run(ctx); return nil })
			}
		}
	}
	err = running.Wait()
	for _, d := range r.deliveries {
		d.receiver.Close()
	}
	return err
}

func (r *Role) waiting(err error) {
	if before := r.notStarted.Swap(&err); (*before).Error() != err.Error() {
		r.logger.Warn("alerting is waiting for its topics", "error", err)
	}
}

// Ready says why the role cannot do all of its work now, or returns nil.
func (r *Role) Ready(ctx context.Context) error {
	if err := r.notStarted.Load(); err != nil {
		return *err
	}
	var failures []error
	for _, g := range r.groups {
		if g != r.trailGroup {
			failures = append(failures, g.Ready(ctx))
		}
	}
	for _, d := range r.deliveries {
		if d.repeater != nil {
			failures = append(failures, d.repeater.ready())
		}
	}
	return errors.Join(failures...)
}

func (r *Role) findTopics(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	var finding sync.WaitGroup
	var matchesErr, alertsErr error
	finding.Go(func() { r.matches, matchesErr = r.findTopic(ctx, matchesTopic, matchesRetention) })
	r.alerts, alertsErr = r.findTopic(ctx, alertsTopic, alertsRetention)
	finding.Wait()
	return errors.Join(matchesErr, alertsErr)
}

func (r *Role) findTopic(ctx context.Context, name string, retention time.Duration) (topic, error) {
	name = r.config.Prefix + name
	err := kafka.EnsureTopics(ctx, r.producer, kafka.Topic{
		Name: name, Partitions: topicPartitions, Replication: r.config.Replication,
		Configs: map[string]string{
			"cleanup.policy": "delete",
			"retention.ms":   strconv.FormatInt(retention.Milliseconds(), 10),
			// Use the broker's clock, because the replicas' clocks may disagree.
			"message.timestamp.type": "LogAppendTime",
		},
	})
	if err != nil {
		return topic{}, err
	}
	described, err := kafka.Describe(ctx, r.producer, name)
	if err != nil {
		return topic{}, err
	}
	if len(described.Partitions) == 0 {
		return topic{}, fmt.Errorf("topic %s has no partitions yet", name)
	}
	return topic{name, int32(len(described.Partitions))}, nil
}

// produce returns nil once Kafka has every record.
func (r *Role) produce(ctx context.Context, records []*kgo.Record) error {
	if len(records) == 0 {
		return nil
	}
	err := kafka.Produce(ctx, r.producer, records...).FirstErr()
	if errors.Is(err, kerr.UnknownTopicID) || errors.Is(err, kerr.UnknownTopicOrPartition) {
		// The topic was deleted. The group that reads the topic creates it again
		// with a new id, so the producer must forget the old id.
		r.producer.PurgeTopicsFromProducing(records[0].Topic)
	}
	if err != nil {
		return fmt.Errorf("write to topic %s: %w", records[0].Topic, err)
	}
	return nil
}

// reader reads a partition of one of the role's own topics, outside any group.
func (r *Role) reader(t topic, partition int32) kafka.PartitionReader {
	return kafka.PartitionReader{Client: r.producer, Topic: t.name, Number: partition}
}
