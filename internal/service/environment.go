// Package service wires roles to their settings and runs them in one process.
package service

import (
	"context"
	"log/slog"
	"net/http"

	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/prometheus/client_golang/prometheus"

	"github.com/auditpipe/auditpipe/consumer"
	"github.com/auditpipe/auditpipe/internal/config"
)

// Role is one job of a process.
type Role interface {
	// Run works until the context ends, waiting out every outage, then drains.
	Run(ctx context.Context) error
	// Ready says why the role cannot do its work now, or returns nil.
	Ready(ctx context.Context) error
}

// environment is what the roles of one process share.
type environment struct {
	config  *config.Config
	logger  *slog.Logger
	metrics prometheus.Registerer
	mux     *http.ServeMux
	// group returns what all consumer groups have in common.
	group func() (consumer.Config, error)
	// pool returns a new, lazy pool that is closed with the service.
	pool func(name string, size int) (*pgxpool.Pool, error)
	// replicaPool is pool on the read replica, or on the primary if none is set.
	replicaPool func(name string, size int) (*pgxpool.Pool, error)
}
