// Package destination is the contract between the forwarder and each kind of
// receiver. A sender makes one attempt and says what came of it; retrying,
// splitting, trimming and dead-lettering are the forwarder's.
package destination

import (
	"context"
	"errors"
	"log/slog"
	"time"

	"github.com/google/uuid"

	"github.com/auditpipe/auditpipe/event"
	"github.com/auditpipe/auditpipe/sinks/siem/internal/format"
)

// Settings are the settings of one kind of receiver.
type Settings interface {
	Validate() error
	Traits() Traits
	// Open reads files such as certificates, but does not connect.
	Open(format.Format, *slog.Logger) (Sender, error)
}

// Traits say how a kind of receiver likes to be fed.
type Traits struct {
	Format      string // the default format
	NeedsJSON   bool
	Flat        bool // snapshots must be sent as strings
	EventBytes  int  // the default limit on one formatted event
	BatchBytes  int  // the default limit on the events of one Send
	BatchEvents int  // the most events in one Send
	Senders     int  // how many calls of Send may run at once
}

// Sender delivers to one receiver. It is safe for concurrent use.
type Sender interface {
	// Send returns nil only once the receiver has confirmed every message. Any
	// error but ErrTooLarge, *Refused and *Partial is an outage, and one that
	// ran out of time wraps context.DeadlineExceeded. No error holds a secret or
	// any part of an event.
	Send(ctx context.Context, messages []Message) error
	Close() error
}

// Message is one formatted event, with what an envelope may need.
type Message struct {
	ID       uuid.UUID
	Time     time.Time
	Action   string
	Severity event.Severity
	Body     []byte // one line, without its newline; valid until Send returns
}

// ErrTooLarge says that the receiver might take a smaller request.
var ErrTooLarge = errors.New("too large for the receiver")

// Refused says that the receiver objects to the content of a message, and
// would object again. The other messages may or may not have arrived.
type Refused struct {
	Cause string
	// Suspect counts from 1 to the message that the receiver blames, if any.
	Suspect int
}

func (r *Refused) Error() string { return r.Cause }

// Partial gives the result of each message, when they differ.
type Partial struct{ Results []error }

func (*Partial) Error() string { return "the receiver did not take every event" }
