package cli

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/auditpipe/auditpipe/internal/cli/findings"
	"github.com/auditpipe/auditpipe/internal/cli/idlist"
	"github.com/auditpipe/auditpipe/internal/database"
	"github.com/auditpipe/auditpipe/internal/platform/terminal"
	"github.com/auditpipe/auditpipe/internal/subjectrequest"
	"github.com/auditpipe/auditpipe/internal/trail"
)

// The results of a line, in the order of the summary.
const (
	lineErased    = "erased"
	lineRequested = "requested" // without a wait for the receipt
	linePreview   = "preview"
	lineNoMatch   = "no-match"
	lineSkipped   = "skipped"
	lineFailed    = "failed"
)

// listLine is one line of a list, and what became of it.
type listLine struct {
	Line      int                      `json:"line"`
	ID        string                   `json:"id,omitempty"`
	Result    string                   `json:"result"` // empty while there is work to do
	Detail    string                   `json:"detail"`
	RequestID string                   `json:"requestId,omitempty"`
	Receipt   *database.ErasureReceipt `json:"receipt,omitempty"`
	// StillMentioning counts events, and is absent if the number is not known.
	StillMentioning *int `json:"stillMentioning,omitempty"`

	erasure *subjectrequest.Erasure
}

func (l *listLine) fail(err error) { l.Result, l.Detail = lineFailed, err.Error() }

// EraseList erases each customer in the file f.From, and prints a result for each line. It checks
// the whole list before it publishes anything. A line that fails does not stop the others.
func (e *Env) EraseList(ctx context.Context, f EraseFlags) error {
	input, err := e.open(f.From)
	if err != nil {
		return fmt.Errorf("nothing was published: %w", err)
	}
	defer input.Close()
	read, err := idlist.Read(ctx, input, f.Column)
	if err != nil {
		return fmt.Errorf("nothing was published: %w", err)
	}
	return e.withRemovalSession(ctx, f.DryRun, f.DryRun || f.Everywhere, true, func(s *removalSession) error {
		var lines, pending []*listLine
		for _, line := range read {
			l, err := s.checkLine(ctx, line, f)
			if err != nil {
				return fmt.Errorf("nothing was published: line %d: %w", line.Number, err)
			}
			if lines = append(lines, l); l.Result == "" {
				pending = append(pending, l)
			}
		}
		if f.DryRun || f.Everywhere {
			s.recordSearch(len(pending))
		}
		if f.DryRun {
			defer fmt.Fprintln(e.Stderr, "This was a dry run: nothing was published.")
			return s.printResults(lines, f, func(l *listLine) { l.Result = linePreview })
		}
		if f.Everywhere && len(pending) > 0 {
			for _, l := range lines {
				l.print(e.Stderr)
			}
			if err := e.confirm(ctx, f.Yes, fmt.Sprintf("Erase %d of these everywhere?", len(pending))); err != nil {
				return err
			}
		}
		s.publishLines(ctx, pending)
		return s.printResults(lines, f, s.lineFinisher(ctx, f))
	})
}

// checkLine returns a line with no result if it is to be erased. An error means that no line can be checked.
func (s *removalSession) checkLine(ctx context.Context, read idlist.Line, f EraseFlags) (*listLine, error) {
	l := &listLine{Line: read.Number, ID: read.ID}
	if read.Skipped != "" {
		l.Result, l.Detail = lineSkipped, read.Skipped
		return l, nil
	} else if read.Err != nil {
		l.fail(read.Err)
		return l, nil //nolint:nilerr // one line has failed, and the list goes on
	}
	err := s.prepareErasure(ctx, l, read, f)
	if errors.As(err, new(subjectrequest.Refusal)) {
		l.fail(err)
		return l, nil
	}
	return l, err
}

func (s *removalSession) prepareErasure(ctx context.Context, l *listLine, read idlist.Line, f EraseFlags) (err error) {
	var requestID string
	if f.RequestID != "" {
		requestID = fmt.Sprintf("%s-%d", f.RequestID, l.Line)
	}
	if l.erasure, err = subjectrequest.NewErasure(l.ID, nil, f.Everywhere, requestID, trail.Operator().ID); err != nil {
		return err
	}
	if l.erasure.Doubt, err = s.doubtOf(ctx, read); err != nil {
		return err
	}
	found, err := l.erasure.Check(ctx, s.pool)
	if err == nil && found == nil && f.DryRun {
		found, err = subjectrequest.Find(ctx, s.pool, l.erasure.Subject)
	}
	if err == nil && found != nil {
		l.Detail = findings.Preview(found, f.Everywhere)
	}
	return err
}

// doubtOf adds what the database knows to the doubts that the file itself gave.
func (s *removalSession) doubtOf(ctx context.Context, read idlist.Line) (doubt, err error) {
	if s.pool == nil {
		return read.Doubt, nil
	}
	// A list that is run a second time has the same ids, which no event has any more.
	if erased, err := database.Erased(ctx, s.pool, []string{read.ID}); err != nil || erased[read.ID] {
		return nil, err
	}
	padded, err := database.KnowsCustomerWithZeros(ctx, s.pool, read.ID)
	if padded {
		return errors.New("may have lost its leading zeros in a spreadsheet, since a customer has it with zeros in front"), nil
	}
	return read.Doubt, err
}

// publishLines stops at the first failure, because the later lines would each wait for the same fault.
func (s *removalSession) publishLines(ctx context.Context, pending []*listLine) {
	var failure error
	for _, l := range pending {
		if failure != nil {
			l.fail(errors.New("not published, since an earlier line could not be"))
		} else if failure = l.erasure.Publish(ctx, s.requests); failure != nil {
			l.fail(failure)
		} else {
			l.RequestID = l.erasure.RequestID
		}
	}
}

// lineFinisher returns a function that waits for a published line's receipt. Once one wait has
// failed, it waits no more.
func (s *removalSession) lineFinisher(ctx context.Context, f EraseFlags) func(*listLine) {
	var gaveUp bool
	return func(l *listLine) {
		if s.pool == nil || f.Wait <= 0 {
			l.Result, l.Detail = lineRequested, "not waited for, so it is not known what still mentions the id"
			return
		}
		var err error
		if gaveUp {
			err = errors.New("was not waited for, since an earlier line got no receipt")
		} else {
			l.Receipt, err = s.awaitReceipt(ctx, l.erasure.Await, f.Everywhere, f.Wait)
		}
		if gaveUp = err != nil; gaveUp {
			l.fail(fmt.Errorf("the request is published and stays in force, but %w", err))
			return
		}
		l.Result, l.Detail = lineErased, "changed "+findings.Count(int(l.Receipt.EventRows), int(l.Receipt.QuarantinedRecords))
		if l.Receipt.EventRows+l.Receipt.QuarantinedRecords == 0 {
			l.Result, l.Detail = lineNoMatch, "changed nothing: the id is wrong, or was erased before"
		}
		left, err := s.recount(ctx, l.erasure)
		if err != nil {
			l.Detail += "; " + err.Error()
		} else {
			l.Detail, l.StillMentioning = l.Detail+"; "+findings.Remainder(left), &left.Events
		}
		if f.Everywhere && (err != nil || left.Events+left.Records > 0) {
			if l.Result = lineFailed; err == nil {
				l.Detail += findings.Explanations(left.Everywhere)
			}
		}
	}
}

func (l *listLine) print(out io.Writer) {
	text := l.Detail
	if l.ID != "" {
		text = l.ID + ": " + text
	}
	if l.RequestID != "" {
		text += "; request " + l.RequestID
	}
	fmt.Fprintf(out, "line %-4d %-9s %s\n", l.Line, cmp.Or(l.Result, linePreview), terminal.Sanitise(text))
}

// printResults finishes each line that has no result yet, and prints every line as soon as it can.
func (s *removalSession) printResults(lines []*listLine, f EraseFlags, finish func(*listLine)) error {
	counts, stillMentioned := map[string]int{}, 0
	for _, l := range lines {
		if l.Result == "" {
			finish(l)
		}
		if counts[l.Result]++; l.StillMentioning != nil && *l.StillMentioning > 0 {
			stillMentioned++
		}
		if !f.JSON {
			l.print(s.Stdout)
		} else if err := json.NewEncoder(s.Stdout).Encode(l); err != nil {
			return err
		}
	}
	var summary []string
	for _, result := range []string{lineErased, lineRequested, linePreview, lineNoMatch, lineSkipped, lineFailed} {
		if counts[result] > 0 {
			summary = append(summary, fmt.Sprint(counts[result], " ", result))
		}
	}
	fmt.Fprintf(s.Stderr, "Lines: %s.\n", strings.Join(summary, ", "))
	if stillMentioned > 0 && !f.Everywhere {
		fmt.Fprintf(s.Stderr, "Events still mention %d of the ids. To remove those too, run the list again with --everywhere.\n", stillMentioned)
	}
	if counts[lineFailed] > 0 {
		return ExitError{Code: ExitFailure}
	}
	return nil
}
