package service

import (
	"context"
	"errors"

	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/auditpipe/auditpipe/consumer"
	"github.com/auditpipe/auditpipe/erasure"
	"github.com/auditpipe/auditpipe/event"
	"github.com/auditpipe/auditpipe/internal/api/names"
	"github.com/auditpipe/auditpipe/internal/ledger"
	"github.com/auditpipe/auditpipe/internal/privacy"
	"github.com/auditpipe/auditpipe/internal/removal"
)

// erasureBatch is small because one request may take long, and a batch that fails is
// retried from its first request.
const erasureBatch = 20

func newErasure(env *environment) (Role, error) {
	config, err := env.group()
	if err != nil {
		return nil, err
	}
	config.Group, config.Topic, config.Raw, config.MaxBatch = erasure.Group, event.ErasureTopic, true, erasureBatch
	pool, err := env.pool("erasure", 4)
	if err != nil {
		return nil, err
	}
	recorder, err := env.trail()
	if err != nil {
		return nil, err
	}
	// Only the cache's settings are passed on, so that this role does not need the
	// secrets and certificates of the name services.
	cache, err := names.New(names.Settings{Redis: env.config.API.Names.Redis, Timeout: env.config.API.Names.Timeout}, nil, env.logger, nil)
	if err != nil {
		return nil, err
	}
	sink, err := erasure.New(pool, erasure.Options{
		Key: env.config.Ledger.Key.Reveal(), KeyFile: env.config.Ledger.KeyFile, PublicKeys: env.config.Ledger.PublicKeys,
		Forget: cache.Forget, Trail: recorder, Logger: env.logger, Metrics: env.metrics,
	})
	if err != nil {
		return nil, errors.Join(err, cache.Close())
	}
	group, err := consumer.New(config, sink)
	if err != nil {
		return nil, errors.Join(err, cache.Close())
	}
	removals, err := newRemovals(env, pool, removal.Options{Forget: cache.Forget, Trail: recorder})
	if err != nil {
		return nil, errors.Join(err, cache.Close())
	}
	return closingRole{combine(group, removals), cache.Close}, nil
}

// newRemovals returns the erasure role's second group, which erases everywhere and redacts.
func newRemovals(env *environment, pool *pgxpool.Pool, options removal.Options) (Role, error) {
	config, err := env.group()
	if err != nil {
		return nil, err
	}
	config.Group, config.Topic, config.Raw, config.MaxBatch, config.Partitions = privacy.Group, privacy.Topic, true, 1, 1
	options.Kafka, options.Logger, options.Metrics = &env.config.Kafka, env.logger, env.metrics
	if options.Signer, err = env.config.Ledger.Signer(); err == nil && options.Signer != nil {
		options.Keys, err = ledger.NewKeys(append([]string{options.Signer.PublicKey()}, env.config.Ledger.PublicKeys...)...)
	}
	if err != nil {
		return nil, err
	}
	sink, err := removal.New(pool, options)
	if err != nil {
		return nil, err
	}
	group, err := consumer.New(config, sink)
	if err != nil {
		sink.Close()
		return nil, err
	}
	return closingRole{alwaysReady{group}, func() error { sink.Close(); return nil }}, nil
}

// alwaysReady keeps a group's failures out of /ready. An upgraded deployment may lack the topic of
// removals or its ACLs, and must go on with plain erasures. The log, `auditpipe status` and the
// commands that wait for a receipt report the failure instead.
type alwaysReady struct{ Role }

func (alwaysReady) Ready(context.Context) error { return nil }
