package service

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"net/http"
	"sync/atomic"

	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/prometheus/client_golang/prometheus"

	"github.com/auditpipe/auditpipe/consumer"
	"github.com/auditpipe/auditpipe/event"
	"github.com/auditpipe/auditpipe/internal/app/config"
	"github.com/auditpipe/auditpipe/internal/app/config/vault"
	"github.com/auditpipe/auditpipe/internal/platform/backoff"
	"github.com/auditpipe/auditpipe/internal/trail"
)

// environment is what the roles of one process share. Its methods are for the
// roles' constructors.
type environment struct {
	// ctx applies only while the roles are being built.
	ctx     context.Context
	config  *config.Config
	logger  *slog.Logger
	metrics prometheus.Registerer
	mux     *http.ServeMux

	pools     []*pgxpool.Pool
	reloaders []func() error
	database  *schema // nil until a role needs it
	// recorder is nil until a role needs it, and stays nil if no brokers are set.
	recorder *trail.Recorder
	// decoder returns the decoder with the masking rules, which is nil if there are none.
	decoder func() (*event.Decoder, error)
	// vaultError holds Vault's last error while start-up is waiting for Vault.
	vaultError atomic.Pointer[error]
}

// group returns the configuration that all consumer groups share.
func (e *environment) group() (consumer.Config, error) {
	decoder, err := e.decoder()
	if err != nil {
		return consumer.Config{}, err
	}
	kafka := &e.config.Kafka
	options, err := kafka.Options()
	return consumer.Config{
		Client: options, Prefix: kafka.Prefix, SessionTimeout: kafka.SessionTimeout,
		Partitions: kafka.Partitions, Replication: kafka.Replication,
		Logger: e.logger, Metrics: e.metrics, Mask: e.config.Mask, Decoder: decoder,
	}, err
}

// pool returns a new, lazy pool that is closed with the service.
func (e *environment) pool(name string, size int) (*pgxpool.Pool, error) {
	return e.keep(func() (*pgxpool.Pool, error) { return e.config.Pool(e.ctx, name, size, e.logger) })
}

// replicaPool is pool on the read replica, or on the primary if none is set.
func (e *environment) replicaPool(name string, size int) (*pgxpool.Pool, error) {
	return e.keep(func() (*pgxpool.Pool, error) { return e.config.ReplicaPool(e.ctx, name, size, e.logger) })
}

func (e *environment) keep(open func() (*pgxpool.Pool, error)) (pool *pgxpool.Pool, err error) {
	err = e.waitForVault(func() error { pool, err = open(); return err })
	if err == nil {
		e.pools = append(e.pools, pool)
	}
	return pool, err
}

// waitForVault repeats try for as long as it fails because Vault is unavailable.
func (e *environment) waitForVault(try func() error) (err error) {
	defer e.vaultError.Store(nil)
	ended := backoff.Retry(e.ctx, func() error {
		if err = try(); errors.Is(err, vault.ErrUnavailable) {
			return err
		}
		return nil
	}, func(err error) {
		e.vaultError.Store(&err)
		e.logger.Warn("waiting for Vault", "error", err)
	})
	return cmp.Or(ended, err)
}

// onReload registers a function to call on SIGHUP. If the function fails, it must
// leave its role working as before.
func (e *environment) onReload(reread func() error) { e.reloaders = append(e.reloaders, reread) }
