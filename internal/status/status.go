// Package status looks at a whole deployment, through Kafka and PostgreSQL, and
// says in plain words what is wrong. It changes nothing, and what it cannot
// look at counts as wrong.
package status

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/auditpipe/auditpipe/internal/config"
)

// Limits say how much is too much.
type Limits struct {
	Lag         int64
	Quarantined int64
	ErasureAge  time.Duration
	// Timeout bounds the whole look.
	Timeout time.Duration
}

// Report is the state of a deployment.
type Report struct {
	Healthy  bool      `json:"healthy"`
	Problems []string  `json:"problems"`
	Groups   []Group   `json:"groups"`
	Database *Database `json:"database,omitempty"`
}

// Look reports on whichever of Kafka and PostgreSQL the settings name.
func Look(ctx context.Context, settings *config.Config, limits Limits) (*Report, error) {
	if len(settings.Kafka.Brokers) == 0 && !settings.Database.IsSet() {
		return nil, errors.New("there is nothing to look at: give --config, --brokers or --database-url, or start `auditpipe dev`")
	}
	ctx, cancel := context.WithTimeout(ctx, limits.Timeout)
	defer cancel()
	var (
		report              = &Report{Groups: []Group{}, Problems: []string{}}
		inKafka, inDatabase problems
		looking             sync.WaitGroup
	)
	if len(settings.Kafka.Brokers) > 0 {
		looking.Go(func() { report.Groups = lookAtGroups(ctx, settings, limits, &inKafka) })
	}
	if settings.Database.IsSet() {
		looking.Go(func() { report.Database = lookAtDatabase(ctx, settings, limits, &inDatabase) })
	}
	looking.Wait()
	for _, problem := range slices.Concat(inKafka, inDatabase) {
		report.Problems = append(report.Problems, settings.Mask(problem))
	}
	report.Healthy = len(report.Problems) == 0
	return report, nil
}

type problems []string

func (p *problems) add(format string, arguments ...any) {
	*p = append(*p, fmt.Sprintf(format, arguments...))
}
