package api

import (
	"context"
	"encoding/json"
	"slices"
	"time"

	"github.com/google/uuid"

	"github.com/auditpipe/auditpipe/event"
	"github.com/auditpipe/auditpipe/internal/database"
	"github.com/auditpipe/auditpipe/internal/decoding/ownstore"
	"github.com/auditpipe/auditpipe/internal/platform/clientaddr"
	"github.com/auditpipe/auditpipe/internal/trail"
)

const (
	// An alert's cursor is a time in microseconds, and how many of the caller's alerts of that time
	// were passed. A leaf index would tell a store's reader how busy the other stores' readers are.
	alertCursor = 'a'
	// alertScan is how many of the trail's alerts one query reads.
	alertScan = 1000
)

// firedAlert is an alert as the trail's event has it in its metadata, with the event's time.
type firedAlert struct {
	ID          uuid.UUID         `json:"id"`
	Rule        string            `json:"rule"`
	Severity    string            `json:"severity"`
	Summary     string            `json:"summary"`
	Description string            `json:"description,omitempty"`
	StoreID     uuid.UUID         `json:"storeId"`
	StoreName   string            `json:"storeName,omitempty"`
	ActorID     string            `json:"actorId"`
	ActorName   string            `json:"actorDisplayName,omitempty"`
	ActorType   string            `json:"actorType"`
	Action      string            `json:"action"`
	TargetType  string            `json:"targetType,omitempty"`
	ServiceName string            `json:"serviceName,omitempty"`
	Group       map[string]string `json:"group"`
	Withheld    []string          `json:"withheld,omitempty"`
	Count       int               `json:"count"`
	Distinct    string            `json:"distinct,omitempty"`
	Bursts      int               `json:"bursts,omitempty"`
	EventIDs    []uuid.UUID       `json:"eventIds"`
	FirstAt     time.Time         `json:"firstOccurredAt"`
	LastAt      time.Time         `json:"lastOccurredAt"`
	FiredAt     time.Time         `json:"firedAt"`
	SpansStores bool              `json:"spansStores"`
	Link        map[string]string `json:"link"`
}

type alertPage struct {
	Items      []*firedAlert `json:"items"`
	NextCursor string        `json:"nextCursor,omitempty"`
}

// listAlerts reads auditpipe's own trail for a caller who may have no right to it, and so gives
// nothing from it but the alerts of the caller's stores.
func (s *Server) listAlerts(ctx context.Context, r *request) (any, error) {
	size, filter := r.params.size(), database.Filter{Store: ownstore.ID, Actions: []string{trail.AlertFired}, From: r.filter.From, To: r.filter.To}
	if r.stores == nil {
		filter.TargetType, filter.TargetID = trail.TargetStore, r.store.String()
	}
	last, skip := r.params.alertPosition()
	if r.params.err != nil {
		return nil, r.params.err
	}
	if end := last.Add(time.Microsecond); !last.IsZero() && (filter.To.IsZero() || end.Before(filter.To)) {
		filter.To = end
	}
	page, passed := alertPage{Items: []*firedAlert{}}, skip
	err := r.eachAlert(ctx, filter, func(a *firedAlert) error {
		switch {
		case skip > 0 && a.FiredAt.Equal(last):
			skip--
			return nil
		case len(page.Items) == size:
			page.NextCursor = encodeCursor(alertCursor, last.UnixMicro(), passed)
			return database.ErrStop
		case !a.FiredAt.Equal(last):
			last, passed, skip = a.FiredAt, 0, 0
		}
		page.Items, passed = append(page.Items, a), passed+1
		return nil
	})
	for _, a := range page.Items {
		if err == nil {
			err = r.fillInWithheld(ctx, a)
		}
	}
	if err != nil {
		return nil, err
	}
	r.disconnect()
	s.nameActors(ctx, page.Items)
	return page, nil
}

func (s *Server) nameActors(ctx context.Context, alerts []*firedAlert) {
	actors := make([]*event.Event, len(alerts))
	for i, a := range alerts {
		actors[i] = &event.Event{StoreID: a.StoreID, ActorType: event.ActorType(a.ActorType), ActorID: a.ActorID}
	}
	for i, names := range s.names.Resolve(ctx, actors) {
		alerts[i].ActorName = names.Actor
	}
}

func (p *params) alertPosition() (last time.Time, passed int64) {
	if !p.values.Has("cursor") {
		return time.Time{}, 0
	}
	numbers, ok := decodeCursor(alertCursor, p.word("cursor"))
	if !ok || len(numbers) != 2 {
		p.fail("cursor", badCursor)
		return time.Time{}, 0
	}
	return time.UnixMicro(numbers[0]).UTC(), numbers[1]
}

// eachAlert visits the alerts that the caller may see, newest first. An alert that counted events of
// several stores tells of all of them, so only a reader of every store sees it.
func (r *request) eachAlert(ctx context.Context, filter database.Filter, visit func(*firedAlert) error) error {
	page := database.Page{Limit: alertScan}
	for {
		rows := 0
		err := database.Events(ctx, r.db, filter, page, func(row *database.Row) (err error) {
			page.After = &database.Position{OccurredAt: row.OccurredAt, LeafIndex: row.LeafIndex}
			if a := alertOf(&row.Event); a != nil && r.caller.CanRead(a.StoreID) && (!a.SpansStores || r.caller.ReadsAll()) {
				err = visit(a)
			}
			if err == nil {
				rows++
			}
			return err
		})
		if err != nil || rows < alertScan {
			return err
		}
	}
}

// alertOf returns nil for an event that holds no alert, as when its metadata has been redacted.
func alertOf(e *event.Event) *firedAlert {
	a := new(firedAlert)
	if json.Unmarshal(e.Metadata, a) != nil || a.StoreID.String() != e.TargetID || a.Link == nil || a.Group == nil || len(a.EventIDs) == 0 {
		return nil
	}
	a.FiredAt = e.OccurredAt
	return a
}

// fillInWithheld takes the values that the trail may not hold from one of the alert's own events.
// All of those events have the group's values, and an erasure reaches them there.
func (r *request) fillInWithheld(ctx context.Context, a *firedAlert) error {
	if len(a.Withheld) == 0 {
		return nil
	}
	filter := database.Filter{
		Store: a.StoreID, EventID: uuid.NullUUID{UUID: a.EventIDs[len(a.EventIDs)-1], Valid: true},
		From: a.FirstAt, To: a.LastAt.Add(time.Microsecond),
	}
	return database.Events(ctx, r.db, filter, database.Page{Limit: 1}, func(row *database.Row) error {
		values := map[string]string{"actorId": row.ActorID, "targetId": row.TargetID}
		if address, ok := clientaddr.Client(row.IPAddress); ok {
			values["ipAddress"] = address.String()
		}
		a.Withheld = slices.DeleteFunc(a.Withheld, func(field string) bool {
			if values[field] != "" {
				a.Group[field], a.Link[field] = values[field], values[field]
			}
			return values[field] != ""
		})
		if actor := a.Group["actorId"]; actor != "" {
			a.ActorID = actor
		}
		return nil
	})
}
