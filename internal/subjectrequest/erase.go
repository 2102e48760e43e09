package subjectrequest

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/auditpipe/auditpipe/event"
	"github.com/auditpipe/auditpipe/internal/database"
	"github.com/auditpipe/auditpipe/internal/decoding/customerid"
	"github.com/auditpipe/auditpipe/internal/privacy"
)

// Refusal is an error in a request, as opposed to a failure to carry it out. Nothing was published.
// Its text never repeats an identifier.
type Refusal struct{ error }

func (r Refusal) Unwrap() error { return r.error }

// Publisher sends requests through Kafka, so that a restored database repeats them. A request for
// which it returns no error is durable.
type Publisher interface {
	// Erasure returns the request's id as the receipt will have it.
	Erasure(context.Context, event.ErasureRequest) (string, error)
	Removal(context.Context, *privacy.Request) error
}

// Erasure is a request to erase one person.
type Erasure struct {
	Subject *privacy.Subject
	// Everywhere also removes the fields beyond the actor.
	Everywhere bool
	// RequestID names the receipt. NewErasure makes one up if none is given.
	RequestID   string
	RequestedBy string
	// Doubt says why the id is probably a mistake, and continues a sentence that starts "the id".
	Doubt error

	requestedAt time.Time
}

// NewErasure checks what it can without a database.
func NewErasure(id string, also []string, everywhere bool, requestID, requestedBy string) (*Erasure, error) {
	subject, err := NewSubject(id, also)
	if err != nil {
		return nil, err
	}
	e := &Erasure{subject, everywhere, cmp.Or(requestID, uuid.NewString()), requestedBy, customerid.Check(subject.ID), time.Now()}
	switch {
	case everywhere:
		e.RequestID = event.NormaliseID(e.RequestID)
		err = e.removal().Check()
	case len(also) > 0:
		err = errors.New("a plain erasure goes by the id alone: only an erasure everywhere takes other identifiers")
	}
	return e, refusal(err)
}

// NewSubject is privacy.NewSubject, with its error as a Refusal.
func NewSubject(id string, also []string) (*privacy.Subject, error) {
	subject, err := privacy.NewSubject(id, also...)
	return subject, refusal(err)
}

func refusal(err error) error {
	if err == nil {
		return nil
	}
	return Refusal{err}
}

func (e *Erasure) plain() event.ErasureRequest {
	return event.ErasureRequest{CustomerID: e.Subject.ID, RequestID: e.RequestID, RequestedAt: e.requestedAt}
}

func (e *Erasure) removal() *privacy.Request {
	return &privacy.Request{ID: e.RequestID, RequestedAt: e.requestedAt, RequestedBy: e.RequestedBy, Everywhere: e.Subject}
}

// Check refuses an erasure that would get a misleading receipt, or take other people's data. For an
// erasure everywhere it has to search, and returns the findings. A plain erasure may be checked
// without a database, with a nil pool.
func (e *Erasure) Check(ctx context.Context, pool *pgxpool.Pool) (*Findings, error) {
	if pool == nil {
		if e.Doubt != nil {
			return nil, Refusal{fmt.Errorf("the id %w, and no database is set in which to look for such a customer", e.Doubt)}
		}
		return nil, nil
	}
	if e.Doubt != nil {
		if known, err := database.KnowsCustomer(ctx, pool, e.plain()); err != nil {
			return nil, err
		} else if !known {
			return nil, Refusal{fmt.Errorf("the id %w, and no customer has exactly that id", e.Doubt)}
		}
	}
	if !e.Everywhere {
		return nil, refuseIfTaken(database.CheckRequestID(ctx, pool, e.plain()))
	}
	if err := refuseIfTaken(database.CheckRemovalID(ctx, pool, e.removal())); err != nil {
		return nil, err
	}
	findings, err := Find(ctx, pool, e.Subject)
	if err == nil && findings.Everywhere.Refusal != "" {
		err = Refusal{errors.New(findings.Everywhere.Refusal)}
	}
	return findings, err
}

func refuseIfTaken(err error) error {
	if errors.Is(err, database.ErrRequestIDTaken) {
		return Refusal{err}
	}
	return err
}

// Publish sends the request. It changes RequestID if that names the customer, which a receipt must not.
func (e *Erasure) Publish(ctx context.Context, publisher Publisher) error {
	if e.Everywhere {
		return publisher.Removal(ctx, e.removal())
	}
	id, err := publisher.Erasure(ctx, e.plain())
	if err == nil {
		e.RequestID = id
	}
	return err
}

// Await returns the receipt of a published request, once the work is complete.
func (e *Erasure) Await(ctx context.Context, pool *pgxpool.Pool) (*database.ErasureReceipt, error) {
	if e.Everywhere {
		return database.AwaitRemoval(ctx, pool, e.removal())
	}
	return database.AwaitReceipt(ctx, pool, e.RequestID)
}
