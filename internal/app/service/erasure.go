package service

import (
	"errors"

	"github.com/auditpipe/auditpipe/consumer"
	"github.com/auditpipe/auditpipe/erasure"
	"github.com/auditpipe/auditpipe/event"
	"github.com/auditpipe/auditpipe/internal/api/names"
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
	pool, err := env.pool("erasure", 2)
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
	return closingRole{group, cache.Close}, nil
}
