package api

import (
	"context"
	"encoding/json"
	"net/http"

	"github.com/google/uuid"

	"github.com/auditpipe/auditpipe/event"
	"github.com/auditpipe/auditpipe/internal/store"
)

const (
	maxPage = 1_000_000
	// maxPageBytes bounds the memory of a page whose events are very large.
	maxPageBytes = 16 << 20
)

// item is an event with what the API adds to it.
type item struct {
	event *event.Event
	added struct {
		ActorDisplayName  string   `json:"actorDisplayName,omitempty"`
		TargetDisplayName string   `json:"targetDisplayName,omitempty"`
		Changes           []change `json:"changes,omitzero"`
	}
}

// appendJSON appends the event's own shape, with the added fields at its end.
func (i *item) appendJSON(dst []byte) (json.RawMessage, error) {
	return withMembers(i.event.AppendJSON(dst), &i.added)
}

// withItems returns an object with the items and the members of rest. Left to
// encoding/json, each event would be parsed again.
func withItems(items []item, rest any) (_ json.RawMessage, err error) {
	object := append(make([]byte, 0, 1024*(1+len(items))), `{"items":[`...)
	for i := range items {
		if i > 0 {
			object = append(object, ',')
		}
		if object, err = items[i].appendJSON(object); err != nil {
			return nil, err
		}
	}
	return withMembers(append(object, "]}"...), rest)
}

// withMembers adds a struct's members to the object with which text ends.
func withMembers(text []byte, members any) (json.RawMessage, error) {
	added, err := json.Marshal(members)
	if err != nil || string(added) == "{}" {
		return text, err
	}
	text[len(text)-1] = ','
	return append(text, added[1:]...), nil
}

// gathered collects the events of one answer.
type gathered struct {
	events   []*event.Event
	last     *store.Row
	bytes    int
	limit    int
	overflow bool // there was another, for which there was no room
}

func (g *gathered) add(row *store.Row) error {
	if g.overflow = len(g.events) == g.limit || g.bytes > maxPageBytes; g.overflow {
		return store.ErrEnough
	}
	g.bytes += len(row.BeforeState) + len(row.AfterState) + len(row.Metadata) + len(row.Description) + len(row.Reason) + len(row.UserAgent)
	g.events, g.last = append(g.events, &row.Event), row
	return nil
}

// items adds display names. No connection is held while they are looked up.
func (s *Server) items(ctx context.Context, r *request, events []*event.Event) []item {
	r.events = int64(len(events))
	items := make([]item, len(events))
	for i, names := range s.names.Resolve(ctx, r.store, events) {
		items[i].event = events[i]
		items[i].added.ActorDisplayName, items[i].added.TargetDisplayName = names.Actor, names.Target
	}
	return items
}

type eventPage struct {
	items      []item
	Page       int64  `json:"page"`
	Size       int    `json:"size"`
	NextCursor string `json:"nextCursor,omitempty"`
}

func (s *Server) listEvents(ctx context.Context, r *request) (any, error) {
	page, err := s.page(ctx, r)
	if err != nil {
		return nil, err
	}
	return withItems(page.items, page)
}

func (s *Server) page(ctx context.Context, r *request) (*eventPage, error) {
	p := r.params
	filter, after := r.filter(), p.position()
	page := &eventPage{Page: p.number("page", 0, 0, maxPage), Size: p.size()}
	if after != nil && page.Page > 0 {
		p.fail("page", "cannot be combined with cursor: leave it out")
	}
	if p.err != nil {
		return nil, p.err
	}
	found := gathered{limit: page.Size}
	stretch := store.Page{After: after, Offset: page.Page * int64(page.Size), Limit: page.Size + 1}
	if err := store.Events(ctx, s.pools.Queries, filter, stretch, found.add); err != nil {
		return nil, err
	}
	if found.overflow {
		if len(found.events) < page.Size && after == nil && p.values.Has("page") {
			// The next page by number would skip what this one had to leave out.
			return nil, badParameter("size", "makes this page larger than %d MiB: lower it, or follow nextCursor without page", maxPageBytes>>20)
		}
		page.NextCursor = positionCursor(found.last)
	}
	page.items = s.items(ctx, r, found.events)
	return page, nil
}

func (s *Server) getEvent(ctx context.Context, r *request) (any, error) {
	filter := r.filter()
	id, ok := event.ParseUUID(r.PathValue("eventId"))
	if !ok {
		r.params.fail("eventId", "must be a UUID")
	}
	if r.params.err != nil {
		return nil, r.params.err
	}
	filter.EventID = uuid.NullUUID{UUID: id, Valid: true}
	found := gathered{limit: 1}
	if err := store.Events(ctx, s.pools.Queries, filter, store.Page{Limit: 1}, found.add); err != nil {
		return nil, err
	}
	if found.last == nil {
		return nil, refuse(http.StatusNotFound, "this store has no event with that id")
	}
	items := s.items(ctx, r, found.events)
	addChanges(items)
	return items[0].appendJSON(nil)
}

type tailPage struct {
	NextCursor string `json:"nextCursor"`
	More       bool   `json:"more"`
}

func (s *Server) tailEvents(ctx context.Context, r *request) (any, error) {
	filter, seen, found := r.filter(), r.params.seen(), gathered{limit: r.params.size()}
	if r.params.err != nil {
		return nil, r.params.err
	}
	seen, more, err := store.Tail(ctx, s.pools.Queries, filter, seen, found.limit, found.add)
	if err != nil {
		return nil, err
	}
	return withItems(s.items(ctx, r, found.events), tailPage{NextCursor: seenCursor(seen), More: more})
}
