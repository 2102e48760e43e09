// Package config loads settings: a strict YAML file, overridden by the
// environment, overridden by flags. A mistake is reported with its place and
// cause, never with a secret.
package config

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"os"
	"reflect"
	"strconv"
	"strings"

	"github.com/auditpipe/auditpipe/event"
	"github.com/auditpipe/auditpipe/internal/api"
	"github.com/auditpipe/auditpipe/internal/app/config/vault"
	"github.com/auditpipe/auditpipe/internal/ingest/bridge"
	"github.com/auditpipe/auditpipe/internal/ingest/httpingest"
	"github.com/auditpipe/auditpipe/internal/integrity/signer"
	"github.com/auditpipe/auditpipe/internal/kafka"
	"github.com/auditpipe/auditpipe/internal/platform/textfile"
	"github.com/auditpipe/auditpipe/internal/platform/tlsconfig"
	"github.com/auditpipe/auditpipe/internal/platform/yamlfile"
	"github.com/auditpipe/auditpipe/sinks/alerting"
	"github.com/auditpipe/auditpipe/sinks/siem"
)

const (
	// DefaultListen is where a process listens unless http.listen is set.
	DefaultListen = ":8080"
	maxFile       = 4 << 20
	maxWriters    = 64
	maxBatch      = 100_000
)

// Config holds every setting. The type of each section is defined by the package that
// uses the section.
type Config struct {
	Kafka    kafka.Settings      `yaml:"kafka"`
	Database Database            `yaml:"database"`
	HTTP     HTTP                `yaml:"http"`
	Log      Log                 `yaml:"log"`
	Vault    vault.Settings      `yaml:"vault"`
	Masking  event.MaskingRules  `yaml:"masking"`
	Persist  Persist             `yaml:"persist"`
	Ledger   signer.Settings     `yaml:"ledger"`
	API      api.Settings        `yaml:"api"`
	Ingest   httpingest.Settings `yaml:"ingest"`
	SIEM     siem.Settings       `yaml:"siem"`
	Alerts   alerting.Settings   `yaml:"alerts"`
	Bridge   bridge.Settings     `yaml:"bridge"`

	secrets secrets
}

// Read returns the settings in the file at path, overridden by the environment. An
// empty path means AUDITPIPE_CONFIG, or no file if that is unset too. References such
// as ${vault:...} are left for Resolve, so that a process needs only the secrets of
// the roles that it runs.
func Read(path string) (*Config, error) {
	c := &Config{}
	if path = cmp.Or(path, os.Getenv(pathVariable)); path != "" {
		text, err := textfile.Read(path, maxFile)
		if err != nil {
			return nil, fmt.Errorf("the settings file: %w", err)
		}
		if err := decode(yamlfile.Source{Name: path}, text, reflect.ValueOf(c).Elem()); err != nil {
			return nil, err
		}
	}
	if err := applyEnvironment(os.Environ(), reflect.ValueOf(c).Elem()); err != nil {
		return nil, err
	}
	return c, nil
}

// Load is Read, then Resolve of every section.
func Load(ctx context.Context, path string) (*Config, error) {
	c, err := Read(path)
	if err != nil {
		return nil, err
	}
	if err := c.Resolve(ctx); err != nil {
		return nil, err
	}
	return c, nil
}

// HTTP says where the process serves its probes, metrics and API.
type HTTP struct {
	Listen string             `yaml:"listen"`
	TLS    tlsconfig.Settings `yaml:"tls"`
	// ProbeListen is a second address for /health and /ready, without TLS. If it is
	// set, /metrics is served there and not on Listen.
	ProbeListen string `yaml:"probe_listen"`
	// PprofListen serves Go's profiles, to anyone who can reach it.
	PprofListen string `yaml:"pprof_listen"`
}

// Validate reports the first setting that is wrong.
func (h *HTTP) Validate() error {
	for _, s := range [][2]string{{"listen", h.Listen}, {"probe_listen", h.ProbeListen}, {"pprof_listen", h.PprofListen}} {
		_, port, _ := net.SplitHostPort(s[1])
		if _, err := strconv.ParseUint(port, 10, 16); s[1] != "" && err != nil {
			return fmt.Errorf("http.%s must be HOST:PORT or :PORT, with a port up to 65535", s[0])
		}
	}
	if _, err := h.TLS.Server(); err != nil {
		return fmt.Errorf("http.%w", err)
	}
	return nil
}

// Log says what the process writes to standard error.
type Log struct {
	Level  string `yaml:"level"`  // debug, info (the default), warn or error
	Format string `yaml:"format"` // text (the default) or json
}

// Validate reports the first setting that is wrong.
func (l *Log) Validate() error {
	_, err := l.Logger(io.Discard)
	return err
}

// Logger returns a logger that writes to w.
func (l *Log) Logger(w io.Writer) (*slog.Logger, error) {
	var level slog.Level
	if level.UnmarshalText([]byte(cmp.Or(l.Level, "info"))) != nil {
		return nil, errors.New("log.level must be debug, info, warn or error")
	}
	options := &slog.HandlerOptions{Level: level}
	switch strings.ToLower(l.Format) {
	case "", "text":
		return slog.New(slog.NewTextHandler(w, options)), nil
	case "json":
		return slog.New(slog.NewJSONHandler(w, options)), nil
	}
	return nil, errors.New("log.format must be text or json")
}

// Persist tunes the persist role.
type Persist struct {
	Writers  int `yaml:"writers"`
	MaxBatch int `yaml:"max_batch"`
}

// Validate reports the first setting that is wrong.
func (p *Persist) Validate() error {
	if p.Writers < 0 || p.Writers > maxWriters {
		return fmt.Errorf("persist.writers must be from 1 to %d", maxWriters)
	}
	if p.MaxBatch < 0 || p.MaxBatch > maxBatch {
		return fmt.Errorf("persist.max_batch must be from 1 to %d", maxBatch)
	}
	return nil
}
