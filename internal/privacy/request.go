package privacy

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/google/uuid"

	"github.com/auditpipe/auditpipe/event"
)

// Topic carries the requests for removals. It is not event.ErasureTopic, so that Kafka's ACLs can
// let a producer ask for plain erasures only.
const Topic = "audit.removal"

// Group is the consumer group in which the erasure role reads Topic.
const Group = "audit-removal-consumer"

const (
	// MaxReasonSize is the longest reason for a redaction, in bytes.
	MaxReasonSize  = 1000
	maxIDSize      = 200
	maxRequestSize = 64 << 10
)

// Request asks for a removal that goes beyond a plain erasure. Exactly one of Everywhere and
// Redaction is set.
type Request struct {
	ID          string    `json:"requestId"`
	RequestedAt time.Time `json:"requestedAt"`
	// RequestedBy is the member of staff or the command's user, for auditpipe's own trail.
	RequestedBy string     `json:"requestedBy,omitempty"`
	Everywhere  *Subject   `json:"everywhere,omitempty"`
	Redaction   *Redaction `json:"redaction,omitempty"`
}

// Redaction asks for named fields of one event to be removed.
type Redaction struct {
	Store   uuid.UUID `json:"storeId"`
	EventID uuid.UUID `json:"eventId"`
	// OccurredAt chooses the month, since a store may have one event with the id in each month.
	// If it is zero, every such event is redacted.
	OccurredAt time.Time `json:"occurredAt,omitzero"`
	Fields     []string  `json:"fields"` // JSON names, as ParseFields returns them
	Reason     string    `json:"reason"` // kept in the receipt
}

// Check returns what is wrong with a request, without repeating any of it.
func (r *Request) Check() error {
	switch {
	case r.ID == "" || r.ID != event.NormaliseID(r.ID) || !isLine(r.ID, maxIDSize):
		return fmt.Errorf("the request id must be one line of at most %d bytes, as event.NormaliseID leaves it", maxIDSize)
	case r.RequestedAt.Year() < 2000 || r.RequestedAt.Year() > 9999:
		return errors.New("the request has no time")
	case !isLine(r.RequestedBy, MaxTextSize):
		return fmt.Errorf("the requester's name must be one line of at most %d bytes", MaxTextSize)
	case (r.Everywhere == nil) == (r.Redaction == nil):
		return errors.New("a request must be either an erasure everywhere or a redaction")
	case r.Redaction != nil:
		return r.Redaction.check()
	case r.Everywhere.isNamedIn(r.ID):
		return errors.New("the request id names the person, which a receipt must not: choose another id")
	}
	return r.Everywhere.CheckEverywhere()
}

func (r *Redaction) check() error {
	switch {
	case r.EventID == uuid.Nil:
		return errors.New("a redaction needs the event's id")
	case strings.TrimSpace(r.Reason) == "" || !isLine(r.Reason, MaxReasonSize):
		return fmt.Errorf("a redaction needs a reason, in one line of at most %d bytes", MaxReasonSize)
	}
	_, err := ParseFields(r.Fields)
	return err
}

func isLine(text string, limit int) bool {
	return len(text) <= limit && utf8.ValidString(text) && !strings.ContainsFunc(text, unicode.IsControl)
}

// isNamedIn reports whether a request's id has one of the identifiers, even inside a longer word.
func (s *Subject) isNamedIn(requestID string) bool {
	if _, ok := event.ParseUUID(requestID); ok && len(s.ID) < 32 { // A short id is in a UUID only by chance.
		return false
	}
	var m match
	s.matchText(&m, "", requestID)
	return m.certainty != absent
}

// Encode checks the request, and returns it as the value of a record on Topic.
func (r *Request) Encode() ([]byte, error) {
	if err := r.Check(); err != nil {
		return nil, err
	}
	return json.Marshal(r)
}

// DecodeRequest returns the checked request in a record's value. It refuses unknown members: a later
// release may add one that narrows a removal, and a removal cannot be undone.
func DecodeRequest(value []byte) (*Request, error) {
	if len(value) > maxRequestSize {
		return nil, fmt.Errorf("the request is larger than %d bytes", maxRequestSize)
	}
	var r Request
	decoder := json.NewDecoder(bytes.NewReader(value))
	decoder.DisallowUnknownFields()
	if decoder.Decode(&r) != nil || !json.Valid(value) { // The decoder's errors quote the text.
		return nil, errors.New("the record is not a request that this release knows")
	}
	r.RequestedAt = r.RequestedAt.UTC().Truncate(time.Microsecond)
	var err error
	if r.Everywhere != nil {
		r.Everywhere, err = NewSubject(r.Everywhere.ID, r.Everywhere.Also...)
	} else if r.Redaction != nil {
		r.Redaction.Fields, err = ParseFields(r.Redaction.Fields)
	}
	if err != nil {
		return nil, err
	}
	return &r, r.Check()
}
