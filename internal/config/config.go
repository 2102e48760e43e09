// Package config loads settings: a strict YAML file, overridden by the
// environment, overridden by flags.
package config

import (
	"github.com/auditpipe/auditpipe/internal/api"
	"github.com/auditpipe/auditpipe/internal/bridge"
	"github.com/auditpipe/auditpipe/internal/checkpoint"
	"github.com/auditpipe/auditpipe/internal/kafka"
	"github.com/auditpipe/auditpipe/internal/secret"
	"github.com/auditpipe/auditpipe/internal/tlsconfig"
	"github.com/auditpipe/auditpipe/sinks/alerting"
	"github.com/auditpipe/auditpipe/sinks/siem"
)

// Config is every setting. A section belongs to the package that uses it.
type Config struct {
	Kafka    kafka.Settings      `yaml:"kafka"`
	Database Database            `yaml:"database"`
	HTTP     HTTP                `yaml:"http"`
	Persist  Persist             `yaml:"persist"`
	Ledger   checkpoint.Settings `yaml:"ledger"`
	API      api.Settings        `yaml:"api"`
	SIEM     siem.Settings       `yaml:"siem"`
	Alerts   alerting.Settings   `yaml:"alerts"`
	Bridge   bridge.Settings     `yaml:"bridge"`
}

// Database says how to reach PostgreSQL.
type Database struct {
	URL        secret.Secret `yaml:"url"`
	ReplicaURL secret.Secret `yaml:"replica_url"`
}

// HTTP says where the process serves its probes, metrics and API.
type HTTP struct {
	Listen string             `yaml:"listen"`
	TLS    tlsconfig.Settings `yaml:"tls"`
}

// Persist tunes the persist role.
type Persist struct {
	Writers  int `yaml:"writers"`
	MaxBatch int `yaml:"max_batch"`
}
