// Package publish sends the events of files to Kafka, or to another destination. It
// streams, reports each line that it refuses, and goes on with the rest. An event
// counts as published only once its destination has acknowledged it.
package publish

import (
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"regexp"
	"slices"
	"sync"

	"github.com/auditpipe/auditpipe/event"
	"github.com/auditpipe/auditpipe/internal/eventfile"
)

// Destination is where events go.
type Destination interface {
	// Send queues an event. It calls done once, perhaps later and on another goroutine:
	// with nil when the event is durable, with a Refusal if the event is at fault, or
	// with another error if the destination failed.
	Send(ctx context.Context, e *event.Event, done func(error))
	// Flush returns nil once every call of done has been made.
	Flush(ctx context.Context) error
}

// Refusal says that a destination will not take one event.
type Refusal struct{ Cause string }

func (r Refusal) Error() string { return r.Cause }

// Result counts the events of one run.
type Result struct {
	Published int
	Repaired  int // of those published
	Refused   int
}

// Run sends the events of one or more inputs. It has a lock because acknowledgements
// arrive on another goroutine.
type Run struct {
	To Destination
	// Problems gets a line for each refusal and warning.
	Problems io.Writer

	mu     sync.Mutex
	result Result
	causes map[string]int
	err    error // the first failure that is not the fault of a line
}

// Handler returns what sends the events of one input. The prefix starts each line about
// that input in Problems.
func (r *Run) Handler(ctx context.Context, prefix string) eventfile.Handler {
	return eventfile.Handler{
		Event: func(line int, e *event.Event, _ []byte) error {
			if err := CheckStore(e); err != nil {
				r.count(prefix, line, false, err)
				return nil
			}
			repaired := len(e.Repairs) > 0
			r.To.Send(ctx, e, func(err error) { r.count(prefix, line, repaired, err) })
			return r.Err()
		},
		Refused: func(line int, cause error) error {
			r.count(prefix, line, false, Refusal{cause.Error()})
			return nil
		},
		Warning: func(line int, text string) { r.Printf("%sline %d: warning: %s\n", prefix, line, text) },
	}
}

// Printf writes to Problems.
func (r *Run) Printf(format string, args ...any) {
	r.mu.Lock()
	defer r.mu.Unlock()
	fmt.Fprintf(r.Problems, format, args...)
}

// Finish waits for the acknowledgements. It takes the error that ended the reading, if
// any, and returns an error if the run stopped early.
func (r *Run) Finish(ctx context.Context, err error) (Result, error) {
	if flushErr := r.To.Flush(ctx); err == nil {
		err = errors.Join(flushErr, r.Err())
	}
	return r.Result(), err
}

// variableParts matches the parts of a cause that differ from line to line.
var variableParts = regexp.MustCompile(` "(?:[^"\\]|\\.)*"| (?:at byte|on line) \d+`)

const maxCauses = 20

func (r *Run) count(prefix string, line int, repaired bool, err error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	switch _, refused := errors.AsType[Refusal](err); {
	case refused:
		fmt.Fprintf(r.Problems, "%sline %d: %v\n", prefix, line, err)
		r.result.Refused++
		cause := variableParts.ReplaceAllString(err.Error(), "")
		if r.causes == nil {
			r.causes = map[string]int{}
		} else if len(r.causes) >= maxCauses && r.causes[cause] == 0 {
			cause = "another cause"
		}
		r.causes[cause]++
	case err == nil && repaired:
		r.result.Repaired++
		fallthrough
	case err == nil:
		r.result.Published++
	case r.err == nil:
		r.err = fmt.Errorf("no acknowledgement for %sline %d: %w", prefix, line, err)
	}
}

// Err returns the destination's first failure.
func (r *Run) Err() error {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.err
}

// Result returns the counts so far.
func (r *Run) Result() Result {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.result
}

// Causes returns a line for each cause of refusals, with its count, the commonest first.
func (r *Run) Causes() (lines []string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	causes := slices.Sorted(maps.Keys(r.causes))
	slices.SortStableFunc(causes, func(a, b string) int { return r.causes[b] - r.causes[a] })
	for _, cause := range causes {
		lines = append(lines, fmt.Sprintf("%8d  %s", r.causes[cause], cause))
	}
	return lines
}
