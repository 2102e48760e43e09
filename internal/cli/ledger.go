package cli

import (
	"context"
	"fmt"
	"log/slog"
	"time"

	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/auditpipe/auditpipe/event"
	"github.com/auditpipe/auditpipe/internal/app/config"
	"github.com/auditpipe/auditpipe/internal/database"
	"github.com/auditpipe/auditpipe/internal/integrity/signer"
	"github.com/auditpipe/auditpipe/internal/ledger"
	"github.com/auditpipe/auditpipe/internal/platform/terminal"
	"github.com/auditpipe/auditpipe/internal/trail"
)

// AcceptTrees lists the trees that the signer refuses, in one store or in all.
// If confirmed, it starts a new signed history for each tree.
func (e *Env) AcceptTrees(ctx context.Context, store string, confirmed bool) error {
	return e.withSigner(ctx, func(s *signer.Signer, recorder *trail.Recorder) error {
		id, err := optionalStore(store)
		if err != nil {
			return err
		}
		conflicts, err := s.Conflicts(ctx, id)
		if err != nil {
			return err
		}
		for _, c := range conflicts {
			reason := terminal.Sanitise(c.Reason.Error()) // it may quote a key's name from the database
			if c.Tree == ledger.ErasureTree() {
				reason = "the erasure tree: " + reason
			}
			if c.Month.IsZero() {
				fmt.Fprintf(e.Stdout, "store %s: %s\n", c.Store, reason)
			} else {
				fmt.Fprintf(e.Stdout, "store %s, month %s: %s\n", c.Store, c.Month.Format(ledger.MonthLayout), reason)
			}
		}
		switch {
		case len(conflicts) == 0:
			fmt.Fprintln(e.Stdout, "Nothing to accept. If a running signer still refuses a tree, only it remembers the lost checkpoint: restart it.")
		case !confirmed:
			fmt.Fprintln(e.Stdout, "Nothing was changed. Run again with --yes to accept these.")
		default:
			err := s.Accept(ctx, conflicts)
			recordAccepted(recorder, conflicts, err)
			if err != nil {
				return err
			}
			fmt.Fprintln(e.Stdout, "Accepted:", len(conflicts))
		}
		return nil
	})
}

// recordAccepted adds trees to auditpipe's own trail. It does so after a failure too, because some
// of the trees may have been accepted by then.
func recordAccepted(recorder *trail.Recorder, conflicts []signer.Conflict, failure error) {
	entry := trail.Entry{Action: trail.TreeAccepted, Actor: trail.Operator(), TargetType: trail.TargetStore, Mutation: true}
	if failure != nil {
		entry.Outcome, entry.Reason = event.OutcomeError, "the command failed, and may not have accepted this tree"
	}
	for _, c := range conflicts {
		tree := c.Month.Format(ledger.MonthLayout)
		if c.Tree == ledger.ErasureTree() {
			tree = "erasures"
		} else if c.Month.IsZero() {
			tree = "list of months"
		}
		entry.TargetID, entry.Details = c.Store.String(), map[string]any{"tree": tree}
		recorder.Record(entry)
	}
}

// SealErasures lists the erasure receipts that no trusted key has signed, and
// signs them if confirmed.
func (e *Env) SealErasures(ctx context.Context, confirmed bool) error {
	return e.withSigner(ctx, func(s *signer.Signer, recorder *trail.Recorder) error {
		find, outcome := s.Unsealed, "Nothing was changed. Run again with --yes to sign"
		if confirmed {
			find, outcome = s.Seal, "Signed"
		}
		unsealed, err := find(ctx)
		if err != nil {
			return err
		}
		for _, r := range unsealed.Receipts {
			fmt.Fprintf(e.Stdout, "request %q, completed %s, events: %d\n", r.RequestID, r.CompletedAt.UTC().Format(time.RFC3339), r.EventRows)
		}
		if confirmed && (len(unsealed.Receipts) > 0 || unsealed.Rows > 0) {
			recorder.Record(trail.Entry{
				Action: trail.ErasuresSealed, Actor: trail.Operator(), Mutation: true,
				Details: map[string]any{"receipts": len(unsealed.Receipts), "eventRows": unsealed.Rows},
			})
		}
		fmt.Fprintf(e.Stdout, "%s %d receipts and %d events.\n", outcome, len(unsealed.Receipts), unsealed.Rows)
		return nil
	})
}

// withSigner calls run with a signer that has the key, database and mirrors of the settings.
func (e *Env) withSigner(ctx context.Context, run func(*signer.Signer, *trail.Recorder) error) error {
	return e.withDatabase(ctx, []string{"ledger", "kafka"}, func(settings *config.Config, pool *pgxpool.Pool) error {
		if err := database.CheckSchema(ctx, pool); err != nil {
			return err
		}
		mirrors, closeAll, err := settings.Ledger.Mirrors(&settings.Kafka)
		if err != nil {
			return err
		}
		defer closeAll()
		s, err := signer.New(settings.Ledger, pool, mirrors, slog.New(slog.NewTextHandler(e.Stderr, nil)), nil)
		if err != nil {
			return err
		}
		recorder, flush := e.openTrail(settings)
		defer flush()
		return run(s, recorder)
	})
}
