package trail

import (
	"cmp"
	"crypto/sha256"
	"encoding/json"
	"net/http"
	"os"
	"os/user"
	"strconv"
	"time"

	"github.com/google/uuid"

	"github.com/auditpipe/auditpipe/audit"
	"github.com/auditpipe/auditpipe/event"
)

// The trail's actions. docs/trail.md describes them.
const (
	EventsSearched    = "EVENTS_SEARCHED"
	EventViewed       = "EVENT_VIEWED"
	EventsTailed      = "EVENTS_TAILED"
	EventsExported    = "EVENTS_EXPORTED"
	AlertsListed      = "ALERTS_LISTED"
	ReceiptViewed     = "RECEIPT_VIEWED"
	LinkCreated       = "LINK_CREATED"
	RequestRefused    = "REQUEST_REFUSED"
	CustomerErased    = "CUSTOMER_ERASED"
	TreeAccepted      = "TREE_ACCEPTED"
	ErasuresSealed    = "ERASURES_SEALED"
	QuarantineRetried = "QUARANTINE_RETRIED"
	AlertFired        = "ALERT_FIRED"

	CustomerErasedEverywhere = "CUSTOMER_ERASED_EVERYWHERE"
	EventRedacted            = "EVENT_REDACTED"
	SubjectSearched          = "SUBJECT_SEARCHED"
	SubjectCopied            = "SUBJECT_COPIED"
	RemovalRequested         = "REMOVAL_REQUESTED"
)

// The types of the trail's targets.
const (
	TargetStore   = "STORE"   // the id is the store's UUID, or AllStores
	TargetErasure = "ERASURE" // the id is the request's id, which names its receipt
	TargetRecord  = "QUARANTINED_RECORD"

	// AllStores is the target id of a read across stores.
	AllStores = "*"
)

// Entry is one event of the trail. Only an Actor of the type CUSTOMER may hold a customer's id,
// because erasure looks nowhere else. No field may hold search text, or a hash of it or of an id.
type Entry struct {
	Action string
	// Actor defaults to auditpipe itself.
	Actor      audit.Actor
	TargetType string
	TargetID   string
	// Outcome defaults to SUCCESS. Any other outcome needs a Reason.
	Outcome event.Outcome
	Reason  string
	// Mutation is set if the action changed what is stored.
	Mutation bool
	// Details become the event's metadata.
	Details map[string]any
	// At defaults to the present. If At is set, the event's id is derived from the whole entry, so an
	// entry that is recorded again, after a replay or by another replica, is stored once.
	At time.Time
}

// Operator returns the actor of a command: the operating system's user who runs it.
func Operator() audit.Actor {
	name := "uid " + strconv.Itoa(os.Getuid()) // a container's user often has no name
	if current, err := user.Current(); err == nil {
		name = cmp.Or(current.Username, name)
	}
	return audit.Actor{ID: name, Type: audit.Staff}
}

func (e Entry) message() audit.Event {
	message := audit.Event{
		Action: e.Action, Actor: e.Actor, TargetType: e.TargetType, TargetID: e.TargetID,
		Outcome: e.Outcome, Reason: e.Reason, Category: audit.Activity, OccurredAt: e.At,
	}
	message.Actor.Type = cmp.Or(e.Actor.Type, audit.System)
	if e.Mutation {
		message.Category = audit.Mutation
	}
	if len(e.Details) > 0 {
		message.Metadata = e.Details
	}
	if !e.At.IsZero() {
		e.At = e.At.UTC().Truncate(time.Microsecond)
		message.OccurredAt = e.At
		if e.Actor.Type == audit.Customer {
			e.Actor.ID = "" // the id outlives an erasure, and must not confirm a guess of the actor
		}
		// Details that JSON cannot hold leave the event with a random id.
		if content, err := json.Marshal(e); err == nil {
			message.ID = uuid.NewHash(sha256.New(), uuid.Nil, content, 8).String()
		}
	}
	return message
}

// Refused returns the entry for a request that got a status from 400 to 499. The route must be a
// pattern, because the path itself may hold a customer's id. Details must not be nil.
func (e Entry) Refused(route string, status int) Entry {
	e.Action, e.Outcome, e.Reason = RequestRefused, event.OutcomeError, http.StatusText(status)
	if status == http.StatusForbidden {
		e.Outcome = event.OutcomeDenied
	}
	e.Details["route"], e.Details["status"] = route, status
	return e
}
