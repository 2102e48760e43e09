package service

import (
	"cmp"
	"context"
	"sync"

	"github.com/auditpipe/auditpipe/consumer"
	"github.com/auditpipe/auditpipe/sinks/postgres"
)

// defaultWriters keeps two cores busy while some writers wait for their commit.
const defaultWriters = 4

// persistRole is the consumer group that stores events, with the background tasks that
// create monthly partitions before they are needed and keep the search index.
type persistRole struct {
	*consumer.Group
	sink    *postgres.Sink
	indexer *indexer
}

func (r persistRole) Run(ctx context.Context) error {
	var schedule sync.WaitGroup
	defer schedule.Wait()
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	schedule.Go(func() { r.sink.KeepPartitions(ctx) })
	schedule.Go(func() { r.indexer.run(ctx) })
	return r.Group.Run(ctx)
}

func newPersist(env *environment) (Role, error) {
	config, err := env.group()
	if err != nil {
		return nil, err
	}
	config.Group = postgres.Group
	config.Writers = cmp.Or(env.config.Persist.Writers, defaultWriters)
	config.MaxBatch = env.config.Persist.MaxBatch
	// The extra connection is for reading offsets and creating partitions.
	pool, err := env.pool("persist", config.Writers+1)
	if err != nil {
		return nil, err
	}
	sink := postgres.New(pool, postgres.Options{Logger: env.logger, Metrics: env.metrics})
	indexer, err := newIndexer(env)
	if err != nil {
		return nil, err
	}
	group, err := consumer.New(config, watchedSink{sink, indexer})
	return persistRole{group, sink, indexer}, err
}
