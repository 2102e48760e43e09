package service

import (
	"context"
	"errors"
	"log/slog"
	"slices"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/auditpipe/auditpipe/consumer"
	"github.com/auditpipe/auditpipe/internal/database"
	"github.com/auditpipe/auditpipe/internal/platform/backoff"
	"github.com/auditpipe/auditpipe/sinks/postgres"
)

const (
	// indexEvery is the shortest pause between two looks for events to index.
	indexEvery = time.Second
	// A search reads the events that the index lacks one by one, which is cheap while they are few.
	// So a tree is indexed once it lacks worthIndexing events. Trees that lack fewer get at most
	// sweepFor in every sweepEvery.
	worthIndexing        = 128
	sweepEvery, sweepFor = 30 * time.Second, time.Second
	// passFor is how long the indexer works before it looks at the backlog again. Indexing an old
	// database may take hours, and new events and removals must not wait for that.
	passFor = time.Minute

	// Ingest counts as behind for behindFor after a batch of behindBatch records, because batches
	// are large only when records are waiting.
	behindBatch = 1000
	behindFor   = time.Second
	// restFactor is how much longer than it has worked the indexer rests while ingest is behind.
	restFactor = 30
)

// indexer keeps the search index up to date. It gives way to ingest, and catches up afterwards.
type indexer struct {
	pool           *pgxpool.Pool
	logger         *slog.Logger
	backlog        prometheus.Gauge
	lastLargeBatch atomic.Int64 // in Unix nanoseconds
}

func newIndexer(env *environment) (*indexer, error) {
	pool, err := env.pool("indexer", 1)
	return &indexer{pool: pool, logger: env.logger, backlog: promauto.With(env.metrics).NewGauge(prometheus.GaugeOpts{
		Name: "auditpipe_search_unindexed_events", Help: "Stored events that the search index lacks.",
	})}, err
}

// watchedSink tells the indexer when ingest is behind.
type watchedSink struct {
	*postgres.Sink
	indexer *indexer
}

func (s watchedSink) Write(ctx context.Context, batch *consumer.Batch) error {
	if len(batch.Messages) >= behindBatch {
		s.indexer.lastLargeBatch.Store(time.Now().UnixNano())
	}
	return s.Sink.Write(ctx, batch)
}

func (x *indexer) run(ctx context.Context) {
	var lastSweep, lastWarning time.Time
	for pause := time.Duration(0); backoff.Sleep(ctx, pause) == nil; {
		started := time.Now()
		backlog, err := database.SearchBacklog(ctx, x.pool)
		pause = max(indexEvery, min(restFactor*time.Since(started), time.Minute))
		if err == nil {
			var sweepUntil time.Time
			if started.Sub(lastSweep) >= sweepEvery {
				lastSweep, sweepUntil = started, time.Now().Add(sweepFor)
			}
			err = errors.Join(database.RefreshSearchIndex(ctx, x.pool), x.index(ctx, backlog, sweepUntil, time.Now().Add(passFor)))
		}
		if err != nil && ctx.Err() == nil && time.Since(lastWarning) >= time.Minute {
			lastWarning = time.Now()
			x.logger.Warn("the search index is falling behind, which makes searches slower", "error", err)
		}
	}
}

// index works through the backlog until passUntil, and includes the trees that lack only a few events
// until sweepUntil. A tree that fails does not hold up the others.
func (x *indexer) index(ctx context.Context, backlog []database.Backlog, sweepUntil, passUntil time.Time) (failure error) {
	var lacking int64
	for _, tree := range backlog {
		lacking += tree.Events
	}
	x.backlog.Set(float64(lacking))
	// The sweep comes first, because a large backlog would use up its time.
	isFew := func(tree database.Backlog) bool { return tree.Events < worthIndexing }
	isMany := func(tree database.Backlog) bool { return !isFew(tree) }
	for _, tree := range slices.Concat(slices.DeleteFunc(slices.Clone(backlog), isMany), slices.DeleteFunc(backlog, isFew)) {
		for isMany(tree) || tree.Events > 0 && time.Now().Before(sweepUntil) {
			started := time.Now()
			added, err := database.IndexNext(ctx, x.pool, tree.Tree)
			if err != nil {
				if failure = err; x.pool.Ping(ctx) != nil {
					return err
				}
			}
			x.backlog.Sub(float64(min(added, tree.Events)))
			x.giveWay(ctx, restFactor*time.Since(started))
			if tree.Events -= added; added <= 0 {
				break
			}
			if time.Now().After(passUntil) {
				return failure
			}
		}
	}
	return failure
}

// giveWay waits while ingest is behind, for at most the limit.
func (x *indexer) giveWay(ctx context.Context, limit time.Duration) {
	for end := time.Now().Add(min(limit, time.Minute)); ; {
		wait := min(time.Until(end), time.Until(time.Unix(0, x.lastLargeBatch.Load()).Add(behindFor)))
		if wait <= 0 || backoff.Sleep(ctx, wait) != nil {
			return
		}
	}
}
