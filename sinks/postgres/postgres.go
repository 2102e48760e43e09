// Package postgres stores events in the append-only table audit_events. A
// batch's offsets are committed with its last rows, ledger leaves and quarantined
// records, so each event is stored once whatever fails, and a restored database
// catches up from the topic by itself.
package postgres

import (
	"cmp"
	"context"
	"log/slog"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/auditpipe/auditpipe/consumer"
	"github.com/auditpipe/auditpipe/internal/database"
	"github.com/auditpipe/auditpipe/internal/decoding/refusal"
	"github.com/auditpipe/auditpipe/internal/platform/backoff"
)

// Group is the consumer group that stores events.
const Group = "audit-service-consumer"

const (
	// dedupeBatches is how many batches, after a duplicate event was found, are
	// checked for duplicates before their COPY. Duplicates come in runs, and a COPY
	// that fails on a duplicate leaves dead rows behind.
	dedupeBatches = 50
	// partitionsEvery is how often future partitions are created. That is far more
	// often than needed, so a missed round does no harm.
	partitionsEvery = time.Hour
)

// Options are a Sink's optional parts.
type Options struct {
	// Logger defaults to slog.Default().
	Logger *slog.Logger
	// Metrics takes the sink's metrics, unless it is nil.
	Metrics prometheus.Registerer
}

// Sink is a consumer.Sink and a consumer.Resumer. It is safe for several writers.
type Sink struct {
	pool              *pgxpool.Pool
	appender          *database.Appender
	logger            *slog.Logger
	dedupeBatchesLeft atomic.Int64

	stored, repeats, anonymised prometheus.Counter
	quarantined                 *prometheus.CounterVec
}

// New returns a sink on a database that `auditpipe migrate` has prepared.
func New(pool *pgxpool.Pool, options Options) *Sink {
	metrics := promauto.With(options.Metrics)
	named := func(name, help string) prometheus.CounterOpts {
		return prometheus.CounterOpts{Name: "auditpipe_persist_" + name, Help: help}
	}
	s := &Sink{
		pool:        pool,
		appender:    database.NewAppender(pool),
		logger:      cmp.Or(options.Logger, slog.Default()),
		stored:      metrics.NewCounter(named("stored_total", "Events stored.")),
		repeats:     metrics.NewCounter(named("duplicates_total", "Events dropped because they were already stored.")),
		anonymised:  metrics.NewCounter(named("anonymised_total", "Events stored anonymised because their customer was already erased.")),
		quarantined: metrics.NewCounterVec(named("quarantined_total", "Records put in the quarantine."), []string{"reason"}),
	}
	// Start every series at zero, because an alert on an increase misses a series
	// that first appears at 1.
	for _, reason := range append(refusal.Reasons(), database.ReasonConflict, database.ReasonRejected) {
		s.quarantined.WithLabelValues(reason)
	}
	return s
}

// Write returns nil once the batch is committed.
func (s *Sink) Write(ctx context.Context, batch *consumer.Batch) error {
	result, err := s.appender.Append(ctx, batch, s.dedupeBatchesLeft.Add(-1) >= 0)
	if err != nil {
		return err
	}
	if result.Repeats > 0 {
		s.dedupeBatchesLeft.Store(dedupeBatches)
	}
	s.stored.Add(float64(result.Stored))
	s.repeats.Add(float64(result.Repeats))
	s.anonymised.Add(float64(result.Anonymised))
	for _, refused := range result.Quarantined {
		s.quarantined.WithLabelValues(refused.Reason).Inc()
	}
	if len(result.Quarantined) > 0 {
		s.logger.Warn("records went to the quarantine: see `auditpipe quarantine list`",
			"records", len(result.Quarantined), "first", result.Quarantined[0].Error())
	}
	return nil
}

// Resume returns how far the database has got in each partition.
func (s *Sink) Resume(ctx context.Context, partitions []consumer.Partition) ([]int64, error) {
	return database.Offsets(ctx, s.pool, partitions)
}

// KeepPartitions keeps table partitions ready for the current month and the next
// two, until the context ends. Write creates any other partition that it needs.
func (s *Sink) KeepPartitions(ctx context.Context) {
	for ctx.Err() == nil {
		// Both fail only when the context ends.
		_ = backoff.Retry(ctx,
			func() error { return database.CreatePartitionsAhead(ctx, s.pool, time.Now()) },
			func(err error) { s.logger.Warn("could not create the coming months' partitions", "error", err) })
		_ = backoff.Sleep(ctx, partitionsEvery)
	}
}
