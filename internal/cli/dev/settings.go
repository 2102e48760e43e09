package dev

import (
	"cmp"
	"context"
	"fmt"
	"net"
	"slices"
	"strconv"
	"time"

	"github.com/auditpipe/auditpipe/internal/api/auth"
	"github.com/auditpipe/auditpipe/internal/app/config"
	"github.com/auditpipe/auditpipe/internal/kafka"
	"github.com/auditpipe/auditpipe/internal/secret"
	"github.com/auditpipe/auditpipe/sinks/alerting"
	"github.com/auditpipe/auditpipe/sinks/siem"
)

const (
	loopback   = "127.0.0.1"
	apiPort    = 8080
	kafkaPort  = 9092
	siemName   = "siem.ndjson"
	alertsName = "alerts.ndjson"
)

// fillSettings adds dev's own broker, database, key, token and output files to the
// settings from --config. Only a flag can select a real broker or database. The audit
// log is append-only, so demo events that reached a real one through a forgotten
// variable could never be removed.
func (s *session) fillSettings(ctx context.Context) error {
	c := s.settings
	if len(s.Brokers) == 0 {
		if len(c.Kafka.Brokers) > 0 {
			s.logger.Warn("using the embedded broker, not kafka.brokers; give --brokers to swap it")
		}
		c.Kafka = kafka.Settings{Prefix: c.Kafka.Prefix, Partitions: c.Kafka.Partitions, SessionTimeout: c.Kafka.SessionTimeout}
	}
	c.Kafka.Brokers = s.Brokers
	if s.DatabaseURL == "" && c.Database.IsSet() {
		s.logger.Warn("using the embedded PostgreSQL, not the database settings; give --database-url to swap it")
	}
	c.Database = config.Database{URL: secret.Secret(s.DatabaseURL)}
	if err := s.chooseAPIAddress(); err != nil {
		return err
	}

	if c.Ledger.Key == "" && c.Ledger.KeyFile == "" {
		c.Ledger.Key = secret.Secret(s.identity.LedgerKey)
	}
	c.Ledger.Interval = cmp.Or(c.Ledger.Interval, 200*time.Millisecond)
	roles := slices.Concat(rolesOr(c.API.Auth.ExportRoles, "compliance"), rolesOr(c.API.Auth.PublishRoles, "publisher"), rolesOr(c.API.Auth.PrivacyRoles, "privacy"))
	c.API.Auth.Tokens = append(c.API.Auth.Tokens, auth.Token{Name: "auditpipe-dev", Hash: s.identity.TokenHash, Roles: roles})
	if len(c.SIEM.Destinations) == 0 {
		c.SIEM.Destinations = []siem.Destination{{File: &siem.File{Path: s.path(siemName)}}}
		s.siemFile = s.path(siemName)
	}
	if len(c.Alerts.Receivers) == 0 {
		c.Alerts.Receivers = []alerting.Receiver{{File: &alerting.File{Path: s.path(alertsName)}}}
		s.alertsFile = s.path(alertsName)
	}
	return c.Resolve(ctx)
}

// chooseAPIAddress picks the API's address in advance, because alerts need it for
// their links before the service begins to listen.
func (s *session) chooseAPIAddress() error {
	listener, err := listen("--listen", s.Listen, apiPort)
	if err != nil {
		return err
	}
	address := listener.Addr().(*net.TCPAddr)
	s.settings.HTTP.Listen = address.String()
	scheme, host := "http://", address.IP.String()
	if s.settings.HTTP.TLS.CertFile != "" {
		scheme = "https://"
	}
	if address.IP.IsUnspecified() {
		host = loopback
	}
	s.apiURL = scheme + net.JoinHostPort(host, strconv.Itoa(address.Port))
	return listener.Close()
}

// listen opens the address that a flag gives, on loopback if the address has no host.
// If the flag is empty, it uses the usual port, or any free port if that is busy.
func listen(flag, given string, usual int) (net.Listener, error) {
	host, port, _ := net.SplitHostPort(cmp.Or(given, ":"+strconv.Itoa(usual)))
	if _, err := strconv.ParseUint(port, 10, 16); err != nil {
		return nil, fmt.Errorf("%s must be HOST:PORT, such as %s:%d, where port 0 picks a free one", flag, loopback, usual)
	}
	listener, err := net.Listen("tcp", net.JoinHostPort(cmp.Or(host, loopback), port))
	if err != nil && given == "" {
		listener, err = net.Listen("tcp", net.JoinHostPort(loopback, "0"))
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", flag, err)
	}
	return listener, nil
}

// rolesOr returns the roles that the settings name, or else the default role.
func rolesOr(named []string, fallback string) []string {
	if len(named) == 0 {
		return []string{fallback}
	}
	return named
}
