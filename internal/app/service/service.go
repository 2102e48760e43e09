// Package service builds roles from their settings and runs them in one process, which
// also serves /health, /ready and /metrics. Bad settings stop the process from
// starting. An outage does not: it is waited out, with /ready failing.
package service

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"golang.org/x/sync/errgroup"
	"golang.org/x/sync/singleflight"

	"github.com/auditpipe/auditpipe/internal/app/config"
)

// Together these stay inside the 30 seconds that Kubernetes gives a pod.
const (
	// requestGrace is how long requests may go on after a shutdown has begun.
	requestGrace = 20 * time.Second
	// closeGrace is how long to wait for database connections to close, which can hang
	// if the network drops their packets.
	closeGrace = 3 * time.Second
)

// Service is a process's roles and HTTP servers.
type Service struct {
	env      *environment
	specs    []roleSpec
	roles    []Role        // in the order of specs
	servers  []*server     // the server for http.listen comes first
	failed   chan error    // gets the error of each server that fails
	started  chan struct{} // closed once roles is complete
	stopping atomic.Bool
	checks   singleflight.Group
}

// New starts to serve HTTP and builds the named roles, or all that are configured. If
// Vault is unavailable, New waits for it, while /health passes and /ready fails. It
// waits for no other server. The caller must call Run.
func New(ctx context.Context, settings *config.Config, roles []string, logger *slog.Logger) (*Service, error) {
	specs, err := choose(settings, roles)
	if err != nil {
		return nil, err
	}
	return assemble(ctx, settings, specs, logger)
}

// Host is New for a role that is not one of RoleNames, such as a bridge.
// Before it calls build, it resolves the named sections of the settings.
func Host(ctx context.Context, settings *config.Config, name string, sections []string, logger *slog.Logger, build func(prometheus.Registerer) (Role, error)) (*Service, error) {
	return assemble(ctx, settings, []roleSpec{{
		name: name, sections: sections, heapMiB: groupHeapMiB,
		build: func(env *environment) (Role, error) { return build(env.metrics) },
	}}, logger)
}

func assemble(ctx context.Context, settings *config.Config, specs []roleSpec, logger *slog.Logger) (_ *Service, err error) {
	registry := prometheus.NewRegistry()
	env := &environment{ctx: ctx, config: settings, logger: logger, metrics: registry, mux: http.NewServeMux()}
	env.decoder = sync.OnceValues(env.newDecoder)
	s := &Service{specs: specs, env: env, started: make(chan struct{}), failed: make(chan error, maxServers)}
	defer func() {
		if err != nil {
			s.close()
		}
	}()
	if err := env.waitForVault(func() error { return settings.Resolve(ctx, sectionsOf(nil)...) }); err != nil {
		return nil, err
	}
	if err := s.listen(ctx, registry); err != nil {
		return nil, err
	}
	s.serve()
	if err := env.waitForVault(func() error { return settings.Resolve(ctx, sectionsOf(specs)...) }); err != nil {
		return nil, err
	}
	for _, warning := range settings.SIEM.Warnings() {
		logger.Warn("a setting may not do what was meant", "warning", warning)
	}
	for _, spec := range specs {
		role, err := spec.build(s.env)
		if err != nil {
			return nil, fmt.Errorf("the %s role: %w", spec.name, err)
		}
		s.roles = append(s.roles, role)
	}
	close(s.started)
	return s, nil
}

// Addr returns the HOST:PORT on which the service listens.
func (s *Service) Addr() string { return s.servers[0].listener.Addr().String() }

// Run works until the context ends or a role fails. Then /ready fails, the roles
// finish their batches, requests in flight finish, and the database pools are closed.
func (s *Service) Run(ctx context.Context) error {
	defer s.close()
	logger := s.env.logger
	work, ctx := errgroup.WithContext(ctx)
	work.Go(func() error {
		select {
		case err := <-s.failed:
			return err
		case <-ctx.Done():
			return nil
		}
	})
	logger.Info("started", "roles", strings.Join(namesOf(s.specs), ","), "version", Version())
	var draining sync.WaitGroup
	for i, role := range s.roles {
		draining.Add(1)
		work.Go(func() error {
			defer draining.Done()
			if err := role.Run(ctx); err != nil && (ctx.Err() == nil || !errors.Is(err, ctx.Err())) {
				return fmt.Errorf("the %s role: %w", s.specs[i].name, err)
			}
			return nil
		})
	}
	work.Go(func() error { s.env.config.RenewVault(ctx, logger); return nil })

	<-ctx.Done()
	s.stopping.Store(true)
	logger.Info("stopping")
	grace, cancel := context.WithTimeout(context.WithoutCancel(ctx), requestGrace)
	defer cancel()
	draining.Wait()
	for _, server := range s.servers {
		server.stop(grace)
	}
	return work.Wait()
}

// Reload makes the roles read their own files, such as alert rules, again.
func (s *Service) Reload() {
	var failures []error
	for _, reread := range s.env.reloaders {
		failures = append(failures, reread())
	}
	if err := errors.Join(failures...); err != nil {
		s.env.logger.Error("cannot reload; going on as before", "error", err)
		return
	}
	s.env.logger.Info("reloaded")
}

func (s *Service) close() {
	for _, server := range s.servers {
		_ = server.http.Close()
		_ = server.listener.Close() // it is closed already if it was served
	}
	_ = s.env.recorder.Close() // it logs what it could not deliver
	var closing sync.WaitGroup
	for _, pool := range s.env.pools {
		closing.Go(pool.Close)
	}
	closed := make(chan struct{})
	go func() { closing.Wait(); close(closed) }()
	select {
	case <-closed:
	case <-time.After(closeGrace):
	}
}
