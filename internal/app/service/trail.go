package service

import (
	"context"
	"fmt"
	"slices"

	"github.com/auditpipe/auditpipe/audit"
	"github.com/auditpipe/auditpipe/internal/trail"
)

// trail returns the process's one Recorder, which is closed with the service. It is nil if no
// brokers are set.
//
// The api role needs Kafka only for the trail, and may have no access to Kafka's secrets. So Kafka
// settings that cannot be used do not stop the process: they are reported as an outage would be.
func (e *environment) trail() (*trail.Recorder, error) {
	if e.recorder != nil || len(e.config.Kafka.Brokers) == 0 {
		return e.recorder, nil
	}
	err := e.waitForVault(func() error { return e.config.Resolve(e.ctx, "kafka") })
	if err == nil {
		e.recorder, err = trail.Open(&e.config.Kafka, e.logger, e.metrics)
	}
	if err == nil {
		return e.recorder, nil
	}
	e.logger.Error("auditpipe's own trail cannot be kept until the kafka settings are mended", "error", err)
	e.recorder, err = trail.New(audit.Options{Producer: unusableKafka{err}, Logger: e.logger}, e.metrics)
	return e.recorder, err
}

// unusableKafka is a producer that always fails, with the mistake in the settings.
type unusableKafka struct{ cause error }

func (k unusableKafka) Produce(_ context.Context, records []audit.Record) []error {
	return slices.Repeat([]error{fmt.Errorf("mend the settings and restart: %w", k.cause)}, len(records))
}
