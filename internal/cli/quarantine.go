package cli

import (
	"context"
	"errors"
	"fmt"
	"strconv"

	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/auditpipe/auditpipe/internal/app/config"
	"github.com/auditpipe/auditpipe/internal/cli/quarantine"
	"github.com/auditpipe/auditpipe/internal/database"
	"github.com/auditpipe/auditpipe/internal/ingest/publish"
)

// ListQuarantined prints the quarantined records that match a filter, oldest first.
func (e *Env) ListQuarantined(ctx context.Context, filter database.QuarantineFilter, asJSON bool) error {
	return e.withDatabase(ctx, []string{"log"}, func(_ *config.Config, pool *pgxpool.Pool) error {
		out, listed := e.Stdout, 0
		err := database.EachQuarantined(ctx, pool, filter, func(q database.Quarantined) error {
			if listed++; asJSON {
				return quarantine.PrintJSON(out, q)
			} else if listed == 1 {
				fmt.Fprintln(out, quarantine.Heading)
			}
			return quarantine.PrintLine(out, q)
		})
		if err == nil && listed == 0 && !asJSON {
			fmt.Fprintln(out, "no records")
		}
		return err
	})
}

// ShowQuarantined prints one quarantined record, or only its value.
func (e *Env) ShowQuarantined(ctx context.Context, id string, asJSON, valueOnly bool) error {
	return e.withDatabase(ctx, []string{"log"}, func(_ *config.Config, pool *pgxpool.Pool) error {
		return eachNamedRecord(ctx, pool, []string{id}, func(q database.Quarantined) error {
			switch {
			case asJSON:
				return quarantine.PrintJSON(e.Stdout, q)
			case valueOnly:
				_, err := fmt.Fprintln(e.Stdout, quarantine.Readable(q.Record))
				return err
			}
			return quarantine.Print(e.Stdout, q)
		})
	})
}

// RetryQuarantined publishes quarantined records again: the records with the
// given ids or, if there are no ids, all that match the filter.
func (e *Env) RetryQuarantined(ctx context.Context, ids []string, filter database.QuarantineFilter, mend quarantine.Mend) error {
	return e.withDatabase(ctx, []string{"kafka"}, func(settings *config.Config, pool *pgxpool.Pool) error {
		producer, _, err := publish.Connect(ctx, &settings.Kafka)
		if err != nil {
			return err
		}
		defer producer.Close()
		recorder, flush := e.openTrail(settings)
		defer flush()
		retrier := &quarantine.Retrier{Pool: pool, Producer: producer, Kafka: &settings.Kafka, Mend: mend, Trail: recorder}
		var retried, refused int
		retry := func(q database.Quarantined) error {
			err := retrier.Retry(ctx, q)
			if errors.Is(err, quarantine.ErrStillRefused) {
				refused++
				_, err = fmt.Fprintln(e.Stderr, err)
			} else if err == nil {
				retried++
			}
			return err
		}
		if len(ids) == 0 {
			err = database.EachQuarantined(ctx, pool, filter, retry)
		} else {
			err = eachNamedRecord(ctx, pool, ids, retry)
		}
		fmt.Fprintf(e.Stdout, "retried %d; still refused %d\n", retried, refused)
		if err == nil && refused > 0 {
			return ExitError{Code: ExitFailure}
		}
		return err
	})
}

func eachNamedRecord(ctx context.Context, pool *pgxpool.Pool, ids []string, each func(database.Quarantined) error) error {
	for _, text := range ids {
		id, err := strconv.ParseInt(text, 10, 64)
		if err != nil {
			return fmt.Errorf("%q is no record's id: `auditpipe quarantine list` shows them", text)
		}
		record, err := database.FindQuarantined(ctx, pool, id)
		if err != nil {
			return err
		}
		if err := each(record); err != nil {
			return err
		}
	}
	return nil
}
