// Package trail records what is done with auditpipe itself, as events of its reserved store. They
// go through Kafka like any other event, so they are signed, searchable and forwarded.
//
// Recording never makes its caller wait or fail. While Kafka is away or refuses the events, they
// wait in a bounded buffer, and the log and the metrics say so.
package trail

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/auditpipe/auditpipe/audit"
	"github.com/auditpipe/auditpipe/internal/decoding/ownstore"
	"github.com/auditpipe/auditpipe/internal/kafka"
	"github.com/auditpipe/auditpipe/internal/platform/backoff"
)

const (
	bufferSize = 16_384
	// flushTimeout is short, so that a process still stops in time while Kafka is away.
	flushTimeout = 3 * time.Second
)

// Recorder publishes the trail's events. It is safe for concurrent use, and a nil Recorder records
// nothing.
type Recorder struct {
	publisher *audit.Publisher
	now       func() time.Time
	stop      context.CancelFunc
	sweeper   sync.WaitGroup
	folded    prometheus.Counter

	mu      sync.Mutex
	seen    map[uint64]time.Time // when each key of First expires
	limited map[limitKey]*limit
}

// Open returns a Recorder on a cluster, or nil if no brokers are set. It does not wait for Kafka.
// The logger and the metrics may be nil. The caller must call Close.
func Open(cluster *kafka.Settings, logger *slog.Logger, metrics prometheus.Registerer) (*Recorder, error) {
	if len(cluster.Brokers) == 0 {
		return nil, nil
	}
	client, err := cluster.Options()
	if err != nil {
		return nil, err
	}
	return New(audit.Options{Client: client, Prefix: cluster.Prefix, Logger: logger}, metrics)
}

// New is Open for a caller that has options for the SDK. Tests give an audit.MemoryProducer.
func New(options audit.Options, metrics prometheus.Registerer) (*Recorder, error) {
	options.Service, options.Store = "auditpipe", ownstore.Name
	options.BufferSize, options.DrainTimeout = bufferSize, flushTimeout
	options.Logger = cmp.Or(options.Logger, slog.Default()).With("part", "auditpipe's own trail")
	publisher, err := audit.New(options)
	if err != nil {
		return nil, err
	}
	ctx, stop := context.WithCancel(context.Background())
	r := &Recorder{publisher: publisher, now: time.Now, stop: stop, seen: map[uint64]time.Time{}, limited: map[limitKey]*limit{}}
	r.register(promauto.With(metrics))
	r.sweeper.Go(func() {
		for backoff.Sleep(ctx, sweepInterval) == nil {
			r.sweep(false)
		}
	})
	return r, nil
}

func (r *Recorder) register(factory promauto.Factory) {
	factory.NewCounterFunc(prometheus.CounterOpts{
		Name: "auditpipe_trail_published_total", Help: "Events of auditpipe's own trail that Kafka has acknowledged.",
	}, func() float64 { return float64(r.publisher.Stats().Published) })
	factory.NewCounterFunc(prometheus.CounterOpts{
		Name: "auditpipe_trail_lost_total", Help: "Events of auditpipe's own trail that were dropped from a full buffer, or refused for good.",
	}, func() float64 { stats := r.publisher.Stats(); return float64(stats.Dropped + stats.Failed) })
	factory.NewGaugeFunc(prometheus.GaugeOpts{
		Name: "auditpipe_trail_waiting_events", Help: "Events of auditpipe's own trail that Kafka has not acknowledged yet.",
	}, func() float64 { return float64(r.publisher.Stats().Buffered) })
	r.folded = factory.NewCounter(prometheus.CounterOpts{
		Name: "auditpipe_trail_folded_total", Help: "Requests past a caller's limit, which the trail has only as a count.",
	})
}

// Record leaves an entry in the buffer, and returns at once.
func (r *Recorder) Record(entry Entry) {
	if r != nil {
		r.publisher.Publish(context.Background(), entry.message())
	}
}

// Send returns nil once Kafka has every entry. It is for a caller that can wait and try again, so
// each entry should have At set.
func (r *Recorder) Send(ctx context.Context, entries ...Entry) error {
	if r == nil || len(entries) == 0 {
		return nil
	}
	records := make([]audit.Record, len(entries))
	for i, entry := range entries {
		var err error
		if records[i], err = r.publisher.Encode(ctx, entry.message()); err != nil {
			return err
		}
	}
	return cmp.Or(r.publisher.Produce(ctx, records)...)
}

// Close records the counts of folded entries, and waits up to three seconds for Kafka to take what
// is buffered. Events that Kafka has not taken are logged as lost, and the error says so too.
func (r *Recorder) Close() error {
	if r == nil {
		return nil
	}
	r.stop()
	r.sweeper.Wait()
	r.sweep(true)
	if r.publisher.Close() != nil {
		return errors.New("auditpipe's own trail is incomplete: Kafka is away, or this user may not write to the topic of events")
	}
	return nil
}
