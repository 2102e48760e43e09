package cli

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/auditpipe/auditpipe/internal/cli/findings"
	"github.com/auditpipe/auditpipe/internal/subjectrequest"
	"github.com/auditpipe/auditpipe/internal/trail"
)

// RedactFlags are the flags of `auditpipe redact`.
type RedactFlags struct {
	Store, Reason, RequestID string
	Fields                   []string
	Wait                     time.Duration
	DryRun, Yes              bool
}

// Redact removes named fields of one event, and prints the receipt. It fails if a named field is
// still there afterwards.
func (e *Env) Redact(ctx context.Context, eventID string, f RedactFlags) error {
	redaction, err := subjectrequest.NewRedaction(f.Store, eventID, f.Fields, f.Reason, f.RequestID, trail.Operator().ID)
	if err != nil {
		return ExitError{ExitUsage, fmt.Errorf("nothing was published: %w", err)}
	}
	return e.withRemovalSession(ctx, f.DryRun, true, true, func(s *removalSession) error {
		plans, err := redaction.Check(ctx, s.pool)
		if err != nil {
			return fmt.Errorf("nothing was published: %w", err)
		}
		findings.Plans(e.Stderr, plans)
		switch err := subjectrequest.RefuseIfIdle(plans); {
		case errors.Is(err, subjectrequest.ErrRemovedBefore):
			fmt.Fprintln(e.Stderr, "Nothing was published, since there is nothing left to remove.")
			return nil
		case err != nil:
			return fmt.Errorf("nothing was published: %w", err)
		case f.DryRun:
			fmt.Fprintln(e.Stderr, "This was a dry run: nothing was published.")
			return nil
		}
		if err := e.confirm(ctx, f.Yes, "Remove these fields?"); err != nil {
			return err
		}
		return s.redact(ctx, redaction, plans, f.Wait)
	})
}

func (s *removalSession) redact(ctx context.Context, redaction *subjectrequest.Redaction, plans []subjectrequest.Plan, wait time.Duration) error {
	if err := redaction.Publish(ctx, s.requests); err != nil {
		return err
	}
	if wait <= 0 {
		if err := s.printJSON(map[string]string{"requestId": redaction.RequestID()}); err != nil {
			return err
		}
		for i := range plans {
			plans[i].Removes = nil
		}
		return stillThere(plans)
	}
	receipt, err := s.awaitReceipt(ctx, redaction.Await, true, wait)
	if err != nil {
		return fmt.Errorf("request %s is published and stays in force, but %w", redaction.RequestID(), err)
	}
	if err := s.printJSON(receipt); err != nil {
		return err
	}
	if plans, err = redaction.Plans(ctx, s.pool); err != nil {
		return fmt.Errorf("the redaction has its receipt, but the event cannot be read again: %w", err)
	}
	return stillThere(plans)
}

// stillThere returns an error that names the fields which the plans find in their events, if there are any.
func stillThere(plans []subjectrequest.Plan) error {
	var left []string
	for _, plan := range plans {
		for _, kept := range plan.Kept {
			left = append(left, kept.Field+" stays, because "+kept.Explanation)
		}
		for _, field := range plan.Removes {
			left = append(left, field+" is still there: see the receipt, and the erasure role's log")
		}
	}
	if left == nil {
		return nil
	}
	return errors.New("not every field is removed: " + strings.Join(slices.Compact(left), "; "))
}
