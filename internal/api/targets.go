package api

import (
	"context"
	"encoding/json"
	"maps"
	"strings"
	"time"

	"github.com/google/uuid"

	"github.com/auditpipe/auditpipe/event"
	"github.com/auditpipe/auditpipe/internal/database"
	"github.com/auditpipe/auditpipe/internal/ledger"
	"github.com/auditpipe/auditpipe/internal/platform/timetext"
)

func (s *Server) targetHistory(ctx context.Context, r *request) (any, error) {
	r.params.require("targetType", "targetId")
	return s.page(ctx, r, true)
}

// maxStateEvents is the most events that are read to reconstruct a state.
const maxStateEvents = 10_000

// state is a target's state at one moment, reconstructed from its events.
type state struct {
	TargetType string                     `json:"targetType"`
	TargetID   string                     `json:"targetId"`
	At         time.Time                  `json:"at"`
	Status     string                     `json:"status"`
	State      map[string]json.RawMessage `json:"state,omitzero"`
	// EventID and ChangedAt are those of the last change.
	EventID   uuid.UUID `json:"eventId,omitzero"`
	ChangedAt time.Time `json:"changedAt,omitzero"`
	Truncated bool      `json:"truncated,omitempty"`
	// Incomplete is set if a field that was removed from an event could bear on the state.
	Incomplete bool `json:"incomplete,omitempty"`

	visited, bytes int
	// since is the time of the event that gave the whole state, if one did.
	since time.Time
}

func (s *Server) targetState(ctx context.Context, r *request) (any, error) {
	r.params.require("targetType", "targetId")
	filter, at := r.filter, r.params.time("at", timetext.AsOf)
	if r.params.err != nil {
		return nil, r.params.err
	}
	if at.IsZero() {
		at = time.Now().UTC().Truncate(time.Microsecond)
	}
	filter.To, filter.Category = at.Add(time.Microsecond), string(event.CategoryMutation)
	result := &state{TargetType: filter.TargetType, TargetID: filter.TargetID, At: at, Status: "UNKNOWN"}
	err := database.Events(ctx, r.db, filter, database.Page{Limit: maxStateEvents + 1}, result.addEarlier)
	// addEarlier marks a removed field with a nil value.
	maps.DeleteFunc(result.State, func(_ string, value json.RawMessage) bool { return value == nil })
	r.events = int64(result.visited)
	if err == nil && !result.Incomplete {
		result.Incomplete, err = database.MayHaveLostEvents(ctx, r.db, filter, result.since, result.ChangedAt.IsZero())
	}
	if err != nil {
		return nil, err
	}
	return marshal(result)
}

// addEarlier merges the next older event into the state. Events come newest first, so the first
// value seen for a field wins. Producers may send only the fields that changed, so it continues
// back to an event that gives the whole state: a deletion, or an event about the whole target that
// has no before state.
func (s *state) addEarlier(row *database.Row) error {
	if s.Truncated = s.visited == maxStateEvents || s.bytes > maxPageBytes; s.Truncated {
		return database.ErrStop
	}
	s.visited++
	deletion := deletesItsTarget(&row.Event)
	noSnapshots := row.BeforeState == nil && row.AfterState == nil && !deletion && !lacksSnapshot(&row.Event)
	if noSnapshots || row.Outcome == event.OutcomeDenied || row.Outcome == event.OutcomeError {
		return nil
	}
	if s.ChangedAt.IsZero() {
		s.EventID, s.ChangedAt, s.Status = row.ID, row.OccurredAt, "DELETED"
		if !deletion {
			s.Status, s.State = "EXISTS", map[string]json.RawMessage{}
		}
	}
	removed := row.Removed()
	if deletion {
		// With an after state, the event would not have been a deletion.
		s.Incomplete = s.Incomplete || removed.Has(ledger.AfterState)
		s.since = row.OccurredAt
		return database.ErrStop
	}
	s.Incomplete = s.Incomplete || lacksSnapshot(&row.Event)
	for key, value := range fields(row.AfterState) {
		s.setIfUnset(key, value)
	}
	for key := range fields(row.BeforeState) {
		s.setIfUnset(key, nil) // If the after state was removed, the field's value is unknown.
	}
	if row.BeforeState == nil && !removed.Has(ledger.BeforeState) && !namesAPart(&row.Event) {
		s.since = row.OccurredAt
		return database.ErrStop
	}
	return nil
}

// lacksSnapshot reports whether a snapshot was removed from the event.
func lacksSnapshot(e *event.Event) bool {
	return ledger.Removed(e)&(ledger.BeforeState|ledger.AfterState) != 0
}

// namesAPart reports whether an action has more words than its target's type
// and a verb, as PRODUCT_IMAGE_ADDED has on a PRODUCT.
func namesAPart(e *event.Event) bool {
	return strings.Count(e.Action, "_") > strings.Count(e.TargetType, "_")+1
}

// deletesItsTarget reports whether an event deletes its whole target. On a product, PRODUCT_DELETED
// does and PRODUCT_IMAGE_DELETED does not.
func deletesItsTarget(e *event.Event) bool {
	what, deleted := strings.CutSuffix("_"+e.Action, "_DELETED")
	if !deleted || len(e.AfterState) > len("{}") {
		return false
	}
	part, namesPart := strings.CutPrefix(what, "_"+e.TargetType+"_")
	switch part {
	case "ACCOUNT", "BULK", "FORCE", "HARD", "PERMANENTLY", "SOFT":
		return true
	}
	return !namesPart || what == "_STAFF_MEMBER"
}

func (s *state) setIfUnset(key string, value json.RawMessage) {
	if _, isSet := s.State[key]; !isSet {
		s.State[key] = value
		quoted, _ := json.Marshal(key) // a string always marshals
		s.bytes += len(quoted) + len(":,") + len(value)
	}
}
