package subjectrequest

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/auditpipe/auditpipe/event"
	"github.com/auditpipe/auditpipe/internal/database"
	"github.com/auditpipe/auditpipe/internal/privacy"
)

// Redaction is a request to remove named fields of one event.
type Redaction struct{ request privacy.Request }

// NewRedaction checks what it can without a database. The store is a UUID or a name.
func NewRedaction(store, eventID string, fields []string, reason, requestID, requestedBy string) (*Redaction, error) {
	storeID, isStore := event.ParseStore(store)
	id, isID := event.ParseUUID(eventID)
	fields, err := privacy.ParseFields(fields)
	switch {
	case !isStore:
		return nil, Refusal{errors.New("the store must be a UUID or a valid name")}
	case !isID:
		return nil, Refusal{errors.New("the event's id must be a UUID")}
	case err != nil:
		return nil, Refusal{err}
	}
	r := &Redaction{privacy.Request{
		ID: event.NormaliseID(cmp.Or(requestID, uuid.NewString())), RequestedAt: time.Now(), RequestedBy: requestedBy,
		Redaction: &privacy.Redaction{Store: storeID, EventID: id, Fields: fields, Reason: strings.TrimSpace(reason)},
	}}
	return r, refusal(r.request.Check())
}

// Plan is what a redaction would do to one event. Each field that was asked for is in one of its lists.
type Plan struct {
	EventID    uuid.UUID `json:"eventId"`
	OccurredAt time.Time `json:"occurredAt"`
	Action     string    `json:"action"`
	// Removes are the fields that would go.
	Removes []string `json:"removes"`
	Kept    []Kept   `json:"kept"`
	// RemovedBefore and Empty have nothing to remove.
	RemovedBefore []string `json:"removedBefore"`
	Empty         []string `json:"empty"`
}

// Kept is a field that cannot be removed.
type Kept struct {
	Field       string      `json:"field"`
	Why         privacy.Why `json:"why"`
	Explanation string      `json:"explanation"`
}

// Check refuses a redaction that cannot be requested, and returns its plans.
func (r *Redaction) Check(ctx context.Context, pool *pgxpool.Pool) ([]Plan, error) {
	if err := refuseIfTaken(database.CheckRemovalID(ctx, pool, &r.request)); err != nil {
		return nil, err
	}
	return r.Plans(ctx, pool)
}

// Plans returns a plan for each of the store's events with the id, which is nearly always one.
func (r *Redaction) Plans(ctx context.Context, pool *pgxpool.Pool) (plans []Plan, _ error) {
	asked := r.request.Redaction
	err := database.RowsWithID(ctx, pool, asked.Store, asked.EventID, func(row *database.Row) error {
		plans = append(plans, plan(asked, row))
		return refusal(asked.CheckReason(&row.Event))
	})
	if err == nil && plans == nil {
		err = Refusal{errors.New("the store has no event with that id (names of stores are case-sensitive)")}
	}
	return plans, err
}

func plan(asked *privacy.Redaction, row *database.Row) Plan {
	removable, kept := asked.Plan(row)
	removes := removable.Names()
	p := Plan{row.ID, row.OccurredAt, row.Action, append([]string{}, removes...), []Kept{}, []string{}, []string{}}
	for _, k := range kept {
		p.Kept = append(p.Kept, Kept{k.Field, k.Why, k.Why.Explain()})
	}
	for _, field := range asked.Fields {
		switch {
		case slices.Contains(removes, field), slices.ContainsFunc(kept, func(k privacy.Kept) bool { return k.Field == field }):
		case slices.Contains(row.Removed().Names(), field), field == "actorId" && row.ActorID == event.Anonymised:
			p.RemovedBefore = append(p.RemovedBefore, field)
		default:
			p.Empty = append(p.Empty, field)
		}
	}
	return p
}

// RequestID names the receipt.
func (r *Redaction) RequestID() string { return r.request.ID }

// Publish sends the request.
func (r *Redaction) Publish(ctx context.Context, publisher Publisher) error {
	return publisher.Removal(ctx, &r.request)
}

// Await returns the receipt of a published request, once the work is complete.
func (r *Redaction) Await(ctx context.Context, pool *pgxpool.Pool) (*database.ErasureReceipt, error) {
	return database.AwaitRemoval(ctx, pool, &r.request)
}

// ErrRemovedBefore is the refusal of a redaction whose fields are gone already.
var ErrRemovedBefore = Refusal{errors.New("the fields were removed before")}

// RefuseIfIdle returns why the plans remove nothing, or nil if they remove something. Such a request
// must not be published, since its receipt would suggest that something went.
func RefuseIfIdle(plans []Plan) error {
	some := func(has func(Plan) bool) bool { return slices.ContainsFunc(plans, has) }
	if some(func(p Plan) bool { return len(p.Removes) > 0 }) {
		return nil
	}
	for _, p := range plans {
		if len(p.Kept) > 0 {
			return Refusal{fmt.Errorf("%s cannot be removed: %s", p.Kept[0].Field, p.Kept[0].Explanation)}
		}
	}
	if some(func(p Plan) bool { return len(p.RemovedBefore) > 0 }) {
		return ErrRemovedBefore
	}
	return Refusal{errors.New("the event has nothing in those fields")}
}
