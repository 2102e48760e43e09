package cli

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/jackc/pgx/v5/pgxpool"
	"golang.org/x/term"

	"github.com/auditpipe/auditpipe/internal/app/config"
	"github.com/auditpipe/auditpipe/internal/cli/findings"
	"github.com/auditpipe/auditpipe/internal/decoding/customerid"
	"github.com/auditpipe/auditpipe/internal/subjectrequest"
	"github.com/auditpipe/auditpipe/internal/trail"
)

// Subject prints where a person appears or, with asCopy, the person's copy.
func (e *Env) Subject(ctx context.Context, id string, also []string, asCopy bool) error {
	subject, err := subjectrequest.NewSubject(id, also)
	if err != nil {
		return ExitError{ExitUsage, err}
	}
	if doubt := customerid.Check(subject.ID); doubt != nil {
		fmt.Fprintf(e.Stderr, "Warning: the id %v. It is searched for as it is.\n", doubt)
	}
	return e.withDatabase(ctx, []string{"kafka"}, func(settings *config.Config, pool *pgxpool.Pool) error {
		recorder, flush := e.openTrail(settings)
		defer flush()
		if asCopy {
			recorder.Record(trail.Entry{Action: trail.SubjectCopied, Actor: trail.Operator(), TargetType: trail.TargetStore, TargetID: trail.AllStores})
			summary, err := subjectrequest.WriteCopy(ctx, pool, subject, e.Stdout)
			if err != nil {
				return fmt.Errorf("the copy is incomplete: %w", err)
			}
			fmt.Fprintf(e.Stderr, "The copy has %s. Read it before you send it: another person's name in free text cannot be recognised.\n",
				findings.Count(summary.Events, summary.Records))
			findings.Doubts(e.Stderr, summary.DoubtfulEvents, summary.DoubtfulRecords)
			return nil
		}
		recorder.Record(searchEntry(1))
		found, err := subjectrequest.Find(ctx, pool, subject)
		if err != nil {
			return err
		}
		findings.Places(e.Stdout, found)
		if found.Events+found.Records > 0 {
			findings.Effect(e.Stdout, found, false)
			findings.Effect(e.Stdout, found, true)
		}
		findings.Staying(e.Stdout, found)
		return nil
	})
}

func searchEntry(people int) trail.Entry {
	return trail.Entry{
		Action: trail.SubjectSearched, Actor: trail.Operator(), TargetType: trail.TargetStore, TargetID: trail.AllStores,
		Details: map[string]any{"people": people},
	}
}

// confirm returns nil if the user has given --yes, or answers yes at a terminal. An answer from a
// pipe does not count, because nobody has read what will go.
func (e *Env) confirm(ctx context.Context, yes bool, question string) error {
	if yes {
		return nil
	}
	if input, isFile := e.Stdin.(*os.File); !isFile || !term.IsTerminal(int(input.Fd())) {
		return errors.New("nothing was published: there is no terminal to ask on, so give --yes if this is what you want")
	}
	fmt.Fprintf(e.Stderr, "\n%s This cannot be undone. Type yes to go on: ", question)
	answers := make(chan string, 1)
	go func() {
		answer, _ := bufio.NewReader(io.LimitReader(e.Stdin, 100)).ReadString('\n') // no answer is a no
		answers <- strings.ToLower(strings.TrimSpace(answer))
	}()
	select {
	case answer := <-answers:
		if answer == "yes" || answer == "y" {
			return nil
		}
	case <-ctx.Done():
	}
	return errors.New("nothing was published: the answer was not yes")
}
