// Package event holds the normalised audit event and the one decoder from
// record bytes to it. Every group uses this decoder, so PostgreSQL, the SIEM
// and the alert rules see the same event, and a replay sees it again.
package event

import (
	"encoding/json"
	"time"

	"github.com/google/uuid"
)

// The topics that producers write to.
const (
	Topic        = "audit.event"
	ErasureTopic = "customer.erasure_requested"
)

// Anonymised takes the place of an erased customer's actor id.
const Anonymised = "ANONYMISED"

// Event is an audit event after normalisation. Its strings are valid UTF-8
// without NUL, and an empty one means that the field was not sent.
//
// BeforeState, AfterState and Metadata are nil or a JSON object in canonical
// form, which is what PostgreSQL prints for jsonb, less the spaces: keys are
// sorted by length in bytes and then bytewise, numbers are plain decimals, and
// only quotes, backslashes and characters below U+0020 are escaped.
type Event struct {
	// Every field but Repairs and Removed has a row in internal/eventfield/table.go.

	ID             uuid.UUID
	StoreID        uuid.UUID
	ActorID        string
	ActorType      ActorType
	Action         string
	TargetType     string
	TargetID       string
	ServiceName    string
	TraceID        string
	OccurredAt     time.Time // UTC, whole microseconds
	BeforeState    json.RawMessage
	AfterState     json.RawMessage
	Outcome        Outcome
	Severity       Severity
	Reason         string
	Description    string
	Category       Category
	DataClass      string
	CorrelationID  string
	ActorRoles     []string
	ImpersonatedBy string
	IPAddress      string
	UserAgent      string
	Metadata       json.RawMessage
	Repairs        []Repair
	// Removed lists the fields whose values were removed on request, by their names in JSON.
	// Such a field is empty, except that a removed ActorID is Anonymised.
	Removed []string
}

// Repair records one change that the decoder made so that an event could be
// stored. Sent never repeats an actor id, an address or a user agent.
type Repair struct {
	Field   string `json:"field"`          // the field's name in the proto
	Problem string `json:"problem"`        // a fixed word, fit for a metric label
	Sent    string `json:"sent,omitempty"` // the start of what was sent
}

// Anonymise removes what erasure removes.
func (e *Event) Anonymise() {
	e.ActorID, e.IPAddress, e.UserAgent = Anonymised, "", ""
}

// Unspecified stands in any enum for a value that this version does not know.
const Unspecified = "UNSPECIFIED"

// ActorType is the kind of actor. It is never empty.
type ActorType string

// The actor types. Only a customer can be erased.
const (
	ActorStaff    ActorType = "STAFF"
	ActorCustomer ActorType = "CUSTOMER"
	ActorSystem   ActorType = "SYSTEM"
)

// Outcome is how an action ended, or empty.
type Outcome string

// The outcomes.
const (
	OutcomeSuccess Outcome = "SUCCESS"
	OutcomeDenied  Outcome = "DENIED"
	OutcomeError   Outcome = "ERROR"
)

// Severity is how much attention an event deserves, or empty.
type Severity string

// The severities, from least to most.
const (
	SeverityInfo    Severity = "INFO"
	SeverityNotice  Severity = "NOTICE"
	SeverityWarning Severity = "WARNING"
	SeverityAlert   Severity = "ALERT"
)

// Category says whether an event records a change. It is never empty.
type Category string

// The categories.
const (
	CategoryMutation Category = "MUTATION"
	CategoryActivity Category = "ACTIVITY"
)
