package cli

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"time"

	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/auditpipe/auditpipe/event"
	"github.com/auditpipe/auditpipe/internal/app/config"
	"github.com/auditpipe/auditpipe/internal/cli/findings"
	"github.com/auditpipe/auditpipe/internal/database"
	"github.com/auditpipe/auditpipe/internal/decoding/customerid"
	"github.com/auditpipe/auditpipe/internal/ingest/publish"
	"github.com/auditpipe/auditpipe/internal/subjectrequest"
	"github.com/auditpipe/auditpipe/internal/trail"
)

// recountTimeout bounds the search after an erasure, which is slow while an old database is being indexed.
const recountTimeout = time.Minute

const oneIDHint = "erase takes one customer's id as its argument, or a list of ids with --from FILE"

// EraseFlags are the flags of `auditpipe erase`.
type EraseFlags struct {
	Also                          []string
	From, Column, RequestID       string
	Wait                          time.Duration
	DryRun, Everywhere, Yes, JSON bool
}

// removalSession is what a command needs to request erasures or redactions.
type removalSession struct {
	*Env
	settings *config.Config
	pool     *pgxpool.Pool     // nil if the command can do without the database, and does
	requests *publish.Requests // nil in a dry run
}

// withRemovalSession runs work. It opens the database if mustRead is set, or if mayRead is set and
// the settings name one.
func (e *Env) withRemovalSession(ctx context.Context, dryRun, mustRead, mayRead bool, work func(*removalSession) error) (err error) {
	s := &removalSession{Env: e}
	if s.settings, err = e.loadSettings(ctx, "kafka"); err != nil {
		return err
	}
	if mustRead || mayRead && s.settings.Database.IsSet() {
		if s.pool, err = openDatabase(ctx, s.settings); err != nil && mustRead {
			return fmt.Errorf("nothing was published: %w", err)
		} else if err != nil {
			return fmt.Errorf("nothing was published (--wait 0 needs no database for a plain id): %w", err)
		}
		defer s.pool.Close()
	}
	if !dryRun {
		if s.requests, err = publish.NewRequests(&s.settings.Kafka); err != nil {
			return err
		}
		defer s.requests.Close()
	}
	return work(s)
}

func (s *removalSession) recordSearch(people int) {
	recorder, flush := s.openTrail(s.settings)
	defer flush()
	recorder.Record(searchEntry(people))
}

// Erase publishes a request to erase a customer. If a database is set and f.Wait is positive, it
// waits that long for the receipt, prints it, and says what still mentions the customer.
func (e *Env) Erase(ctx context.Context, customerID string, f EraseFlags) error {
	if customerid.IsPlaceholder(event.NormaliseID(customerID)) {
		return errors.New(`nothing was published: the argument is empty or a placeholder such as "-" or "null", not an id: ` + oneIDHint)
	}
	erasure, err := subjectrequest.NewErasure(customerID, f.Also, f.Everywhere, f.RequestID, trail.Operator().ID)
	if err != nil {
		return fmt.Errorf("nothing was published: %w", err)
	}
	if file, err := os.Stat(erasure.Subject.ID); err == nil && file.Mode().IsRegular() {
		erasure.Doubt = errors.New("is the name of a file")
	}
	return e.withRemovalSession(ctx, f.DryRun, f.DryRun || f.Everywhere, f.Wait > 0 || erasure.Doubt != nil, func(s *removalSession) error {
		found, err := erasure.Check(ctx, s.pool)
		switch {
		case erasure.Doubt != nil && errors.Is(err, erasure.Doubt):
			return fmt.Errorf("nothing was published: %w: %s", err, oneIDHint)
		case err != nil:
			return fmt.Errorf("nothing was published: %w", err)
		case f.DryRun:
			return s.preview(ctx, erasure, found, f.JSON)
		case f.Everywhere:
			s.recordSearch(1)
			findings.Places(e.Stderr, found)
			findings.Effect(e.Stderr, found, true)
			if err := e.confirm(ctx, f.Yes, "Erase the person everywhere?"); err != nil {
				return err
			}
		}
		return s.erase(ctx, erasure, f.Wait)
	})
}

// preview prints what an erasure would do. found is nil if the search has not been made yet.
func (s *removalSession) preview(ctx context.Context, erasure *subjectrequest.Erasure, found *subjectrequest.Findings, asJSON bool) (err error) {
	s.recordSearch(1)
	if found == nil {
		if found, err = subjectrequest.Find(ctx, s.pool, erasure.Subject); err != nil {
			return err
		}
	}
	defer fmt.Fprintln(s.Stderr, "This was a dry run: nothing was published.")
	if asJSON {
		return s.printJSON(found)
	}
	findings.Places(s.Stdout, found)
	findings.Effect(s.Stdout, found, erasure.Everywhere)
	findings.Staying(s.Stdout, found)
	return nil
}

func (s *removalSession) erase(ctx context.Context, erasure *subjectrequest.Erasure, wait time.Duration) error {
	asked := event.NormaliseID(erasure.RequestID)
	if err := erasure.Publish(ctx, s.requests); err != nil {
		return err
	}
	if erasure.RequestID != asked && asked != "" {
		fmt.Fprintf(s.Stderr, "The request id holds the customer's id, which a receipt must not keep. The request's id is %s instead.\n", erasure.RequestID)
	}
	if s.pool == nil || wait <= 0 {
		defer fmt.Fprintln(s.Stderr, "The request is published. Without its receipt, it is not known what still mentions the id: see `auditpipe subject ID` later.")
		return s.printJSON(map[string]string{"requestId": erasure.RequestID})
	}
	receipt, err := s.awaitReceipt(ctx, erasure.Await, erasure.Everywhere, wait)
	if err != nil {
		return fmt.Errorf("request %s is published and stays in force, but %w", erasure.RequestID, err)
	}
	if receipt.EventRows == 0 && !erasure.Everywhere {
		fmt.Fprintln(s.Stderr, "Warning: no event matched. The id is wrong (ids are case-sensitive), or the customer has no events of actor type\n"+
			"CUSTOMER, or was erased before. Later events with this id will be stored anonymised.")
	}
	if err := s.printJSON(receipt); err != nil {
		return err
	}
	left, err := s.recount(ctx, erasure)
	if erasure.Everywhere {
		return s.reportEverywhere(left, err)
	}
	s.reportPlain(left, err)
	return nil
}

// recount searches for the person again, after the erasure.
func (s *removalSession) recount(ctx context.Context, erasure *subjectrequest.Erasure) (*subjectrequest.Findings, error) {
	ctx, cancel := context.WithTimeout(ctx, recountTimeout)
	defer cancel()
	left, err := subjectrequest.Find(ctx, s.pool, erasure.Subject)
	if err != nil {
		return nil, fmt.Errorf("it is not known how many events still mention the id, because the search failed (try `auditpipe subject ID`): %w", err)
	}
	return left, nil
}

// reportPlain never fails, because a plain erasure that has its receipt has done all that it promises.
func (s *removalSession) reportPlain(left *subjectrequest.Findings, searchErr error) {
	if searchErr != nil {
		fmt.Fprintln(s.Stderr, "Warning:", searchErr)
		return
	}
	fmt.Fprintf(s.Stderr, "%s.\n", findings.Remainder(left))
	findings.Doubts(s.Stderr, left.DoubtfulEvents, left.DoubtfulRecords)
	switch effect := left.Everywhere; {
	case left.Events+left.Records == 0:
		fmt.Fprintln(s.Stderr, "To look for the person's e-mail or IP address too: auditpipe subject ID --also TEXT")
	case effect.Refusal != "":
		fmt.Fprintf(s.Stderr, "See them with `auditpipe subject ID`. `erase --everywhere` would be refused, because %s.\n", effect.Refusal)
	case effect.ChangedEvents+effect.ChangedRecords > 0:
		fmt.Fprintln(s.Stderr, "See them with `auditpipe subject ID`, and remove them with `auditpipe erase ID --everywhere`.\n"+
			"Give each of the person's e-mail and IP addresses as --also TEXT.")
		fallthrough
	default:
		findings.Reasons(s.Stderr, effect)
	}
}

// reportEverywhere fails unless the person is known to be gone.
func (s *removalSession) reportEverywhere(left *subjectrequest.Findings, searchErr error) error {
	if searchErr != nil {
		return fmt.Errorf("the erasure has its receipt, but %w", searchErr)
	}
	findings.Staying(s.Stderr, left)
	if left.Events+left.Records == 0 {
		if left.DoubtfulEvents+left.DoubtfulRecords > 0 {
			fmt.Fprintln(s.Stderr, "Nothing stored mentions these identifiers for certain any more.\n"+
				"Check the texts that resemble one, and redact those that mean the person.")
		} else {
			fmt.Fprintln(s.Stderr, "No stored event or quarantined record mentions these identifiers any more.")
		}
		return nil
	}
	findings.Reasons(s.Stderr, left.Everywhere)
	if left.Everywhere.ChangedEvents+left.Everywhere.ChangedRecords > 0 {
		return fmt.Errorf("%s. Some were stored after the request: erase again, with a new request id", findings.Remainder(left))
	}
	return fmt.Errorf("all that can be removed is gone, but %s", findings.Remainder(left))
}

type awaitFunc func(context.Context, *pgxpool.Pool) (*database.ErasureReceipt, error)

var errNoReceipt = errors.New("it has no receipt")

// awaitReceipt returns an error that continues a sentence about the request.
func (s *removalSession) awaitReceipt(ctx context.Context, await awaitFunc, isRemoval bool, wait time.Duration) (*database.ErasureReceipt, error) {
	waiting, cancel := context.WithTimeout(ctx, wait)
	defer cancel()
	receipt, err := await(waiting, s.pool)
	switch timedOut := errors.Is(err, context.DeadlineExceeded); {
	case timedOut && isRemoval:
		return nil, fmt.Errorf("%w after %s: %s", errNoReceipt, wait, s.requests.WhyNoRemoval(ctx))
	case timedOut:
		return nil, fmt.Errorf("%w after %s: see whether the erasure role runs, with `auditpipe status`", errNoReceipt, wait)
	case err != nil:
		return nil, fmt.Errorf("its receipt cannot be read: %w", err)
	}
	return receipt, nil
}

func (e *Env) printJSON(value any) error {
	out := json.NewEncoder(e.Stdout)
	out.SetIndent("", "  ")
	return out.Encode(value)
}
