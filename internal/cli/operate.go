package cli

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"text/tabwriter"
	"time"

	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/auditpipe/auditpipe/internal/app/config"
	"github.com/auditpipe/auditpipe/internal/cli/status"
	"github.com/auditpipe/auditpipe/internal/database"
	"github.com/auditpipe/auditpipe/internal/kafka"
	"github.com/auditpipe/auditpipe/internal/ledger"
	"github.com/auditpipe/auditpipe/internal/platform/timetext"
)

// Status prints the state of the deployment, and fails if something is wrong.
func (e *Env) Status(ctx context.Context, limits status.Limits, asJSON bool) error {
	settings, err := e.loadSettings(ctx, "kafka")
	if err != nil {
		return err
	}
	report, err := status.Check(ctx, settings, limits)
	if err != nil {
		return err
	}
	if asJSON {
		err = json.NewEncoder(e.Stdout).Encode(report)
	} else {
		err = report.WriteText(e.Stdout)
	}
	if err == nil && !report.Healthy {
		return ExitError{Code: ExitFailure}
	}
	return err
}

// Migrate brings the schema up to date, and creates the least-privilege roles if
// rolePrefix is set. With beside, it tolerates a deployment in another schema. It
// switches the ledger format unless ledgerFormat is empty.
func (e *Env) Migrate(ctx context.Context, rolePrefix, ledgerFormat string, beside, distribute bool) error {
	wanted, known := map[string]ledger.Format{"1": ledger.Format1, "2": ledger.Format2}[ledgerFormat]
	if !known && ledgerFormat != "" {
		return ExitError{ExitUsage, fmt.Errorf("--ledger-format is %.20q, and must be 1 or 2", ledgerFormat)}
	}
	return e.withDatabase(ctx, []string{"log"}, func(_ *config.Config, pool *pgxpool.Pool) error {
		migrate := database.Migrate
		if beside {
			migrate = database.MigrateBeside
		}
		if err := migrate(ctx, pool); err != nil {
			return err
		}
		if known {
			if err := database.SetLedgerFormat(ctx, pool, wanted); err != nil {
				return err
			}
		}
		if err := database.RevokeFromPublic(ctx, pool); err != nil {
			return err
		}
		if err := database.CreatePartitionsAhead(ctx, pool, time.Now()); err != nil {
			return err
		}
		if distribute {
			if err := database.Distribute(ctx, pool); err != nil {
				return err
			}
			fmt.Fprintln(e.Stdout, "events, ledger and search index are distributed by store")
		}
		if rolePrefix != "" {
			if err := database.GrantRoles(ctx, pool, rolePrefix); err != nil {
				return err
			}
		}
		version, err := database.SchemaVersion(ctx, pool)
		if err != nil {
			return err
		}
		format, err := database.LedgerFormat(ctx, pool)
		if err == nil {
			fmt.Fprintf(e.Stdout, "the schema is at version %d\nnew events are stored in ledger format %d\n", version, format)
		}
		return err
	})
}

// Reindex deletes the search index, so that the persist role builds it again.
func (e *Env) Reindex(ctx context.Context) error {
	return e.withDatabase(ctx, []string{"log"}, func(_ *config.Config, pool *pgxpool.Pool) error {
		if err := database.CheckSchema(ctx, pool); err != nil {
			return err
		}
		if err := database.DropSearchIndex(ctx, pool); err != nil {
			return fmt.Errorf("delete the search index: %w", err)
		}
		_, err := fmt.Fprintln(e.Stdout, "the search index is deleted, and the persist role builds it again: watch auditpipe_search_unindexed_events")
		return err
	})
}

const replayTimeout = time.Minute

// Replay rewinds a consumer group to a time, and prints how each partition moves.
func (e *Env) Replay(ctx context.Context, group, to string, dryRun bool) error {
	moment, err := timetext.ParseBound(to, timetext.From)
	if err != nil {
		return fmt.Errorf("--to %q %w", to, err)
	}
	settings, err := e.loadSettings(ctx, "kafka")
	if err != nil {
		return err
	}
	opts, err := settings.Kafka.Options()
	if err != nil {
		return err
	}
	client, err := kgo.NewClient(opts...)
	if err != nil {
		return err
	}
	defer client.Close()
	ctx, cancel := context.WithTimeout(ctx, replayTimeout)
	defer cancel()

	name := settings.Kafka.Prefix + group
	moves, err := kafka.PlanRewind(ctx, client, name, moment)
	if err == nil && !dryRun {
		err = kafka.Rewind(ctx, client, name, moves)
	}
	if err != nil {
		return err
	}
	return printMoves(e.Stdout, name, moves, dryRun)
}

func printMoves(out io.Writer, group string, moves []kafka.Move, dryRun bool) error {
	table := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "TOPIC\tPARTITION\tFROM\tTO")
	var total int64
	for _, move := range moves {
		fmt.Fprintf(table, "%s\t%d\t%d\t%d\n", move.Topic, move.Partition, move.From, move.To)
		total += move.From - move.To
	}
	if dryRun {
		fmt.Fprintf(table, "Records that %s would read again: %d. Nothing was changed.\n", group, total)
	} else {
		fmt.Fprintf(table, "Records that %s reads again when it next starts: %d.\n", group, total)
	}
	return table.Flush()
}
