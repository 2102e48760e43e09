package cli

import (
	"fmt"
	"log/slog"

	"github.com/auditpipe/auditpipe/internal/app/config"
	"github.com/auditpipe/auditpipe/internal/trail"
)

// openTrail returns a Recorder for a command, and the function that flushes it. The section "kafka"
// must have been resolved. A command whose trail cannot be written warns, and keeps its exit code.
func (e *Env) openTrail(settings *config.Config) (_ *trail.Recorder, flush func()) {
	warn := func(err error) {
		if err != nil {
			fmt.Fprintln(e.Stderr, "warning:", err)
		}
	}
	recorder, err := trail.Open(&settings.Kafka, slog.New(slog.DiscardHandler), nil)
	if err != nil {
		warn(fmt.Errorf("auditpipe's own trail cannot be kept: %w", err))
	}
	return recorder, func() { warn(recorder.Close()) }
}
