package api

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"net/http"
	"slices"

	"github.com/google/uuid"

	"github.com/auditpipe/auditpipe/event"
	"github.com/auditpipe/auditpipe/internal/database"
)

const (
	maxPage = 1_000_000
	// maxPageBytes bounds the JSON of a page whose events are very large.
	maxPageBytes = 16 << 20
)

// nameRoom is the most that an event's two display names take in JSON: each has
// up to 256 characters, of up to six bytes.
const nameRoom = 2 * (256*6 + len(`,"targetDisplayName":""`))

// eventCollector collects the events of one response. It encodes each event at once, so that
// maxPageBytes counts the bytes that will be sent. The response is then joined from those bytes,
// because encoding/json would parse each event again.
type eventCollector struct {
	limit       int
	withChanges bool

	events   []*event.Event
	items    [][]byte // the JSON of each event
	last     *database.Row
	bytes    int
	overflow bool // a further event did not fit
}

func (c *eventCollector) add(row *database.Row) (err error) {
	if c.overflow = len(c.events) == c.limit; c.overflow {
		return database.ErrStop
	}
	item := row.AppendJSON(make([]byte, 0, 1024))
	if name := row.StoreName(); name != "" {
		if item, err = withMembers(item, map[string]string{"storeName": name}); err != nil {
			return err
		}
	}
	if c.withChanges {
		if item, err = withMembers(item, map[string][]change{"changes": changesOf(&row.Event)}); err != nil {
			return err
		}
	}
	// The first event is sent whatever its size, or paging could not pass it.
	c.bytes += len(item) + nameRoom
	if c.overflow = c.bytes > maxPageBytes && c.last != nil; c.overflow {
		return database.ErrStop
	}
	c.events, c.items, c.last = append(c.events, &row.Event), append(c.items, item), row
	return nil
}

// addNames adds display names. No connection is held while they are looked up.
func (s *Server) addNames(ctx context.Context, r *request, found *eventCollector) (err error) {
	r.disconnect()
	r.events = int64(len(found.events))
	for i, names := range s.names.Resolve(ctx, found.events) {
		found.items[i], err = withMembers(found.items[i], struct {
			Actor  string `json:"actorDisplayName,omitempty"`
			Target string `json:"targetDisplayName,omitempty"`
		}{names.Actor, names.Target})
		if err != nil {
			return err
		}
	}
	return nil
}

// listing returns a JSON object with the collected events as "items", followed by the members of
// rest.
func (s *Server) listing(ctx context.Context, r *request, found *eventCollector, rest any) (json.RawMessage, error) {
	if err := s.addNames(ctx, r, found); err != nil {
		return nil, err
	}
	return withMembers(slices.Concat([]byte(`{"items":[`), bytes.Join(found.items, []byte(",")), []byte("]}")), rest)
}

// withMembers adds the members of a struct or map to the JSON object in text.
func withMembers(text []byte, members any) (json.RawMessage, error) {
	added, err := marshal(members)
	if err != nil || string(added) == "{}" {
		return text, err
	}
	text[len(text)-1] = ','
	return append(text, added[1:]...), nil
}

// marshal encodes a value without escaping <, > and &, to match an event's own JSON. Escaped, each
// would take six bytes.
func marshal(value any) (json.RawMessage, error) {
	var text bytes.Buffer
	encoder := json.NewEncoder(&text)
	encoder.SetEscapeHTML(false)
	if err := encoder.Encode(value); err != nil {
		return nil, refuse(http.StatusInternalServerError, "the answer could not be written as JSON")
	}
	return bytes.TrimSpace(text.Bytes()), nil
}

type eventPage struct {
	Page       int64  `json:"page"`
	Size       int    `json:"size"`
	NextCursor string `json:"nextCursor,omitempty"`
}

func (s *Server) listEvents(ctx context.Context, r *request) (any, error) {
	return s.page(ctx, r, false)
}

func (s *Server) page(ctx context.Context, r *request, withChanges bool) (any, error) {
	p := r.params
	filter, after := r.filter, p.position(r.filter)
	page := &eventPage{Page: p.number("page", 0, 0, maxPage), Size: p.size()}
	if after != nil && page.Page > 0 {
		p.fail("page", "cannot be combined with cursor: leave it out")
	}
	if p.err != nil {
		return nil, p.err
	}
	found := eventCollector{limit: page.Size, withChanges: withChanges}
	wanted := database.Page{After: after, Offset: page.Page * int64(page.Size), Limit: page.Size + 1}
	if err := database.Events(ctx, r.db, filter, wanted, found.add); err != nil {
		return nil, err
	}
	if found.overflow {
		if len(found.events) < page.Size && after == nil && p.values.Has("page") {
			// The next page by number would skip what this one had to leave out.
			return nil, badParameter("size", "makes this page larger than %d MiB: lower it, or follow nextCursor without page", maxPageBytes>>20)
		}
		page.NextCursor = positionCursor(found.last, r.stores != nil)
	}
	return s.listing(ctx, r, &found, page)
}

func (s *Server) getEvent(ctx context.Context, r *request) (any, error) {
	filter := r.filter
	id, ok := event.ParseUUID(r.PathValue("eventId"))
	if !ok {
		r.params.fail("eventId", "must be a UUID")
	}
	if r.params.err != nil {
		return nil, r.params.err
	}
	filter.EventID = uuid.NullUUID{UUID: id, Valid: true}
	found := eventCollector{limit: 1, withChanges: true}
	if err := database.Events(ctx, r.db, filter, database.Page{Limit: 1}, found.add); err != nil {
		return nil, err
	}
	if found.last == nil && r.stores != nil {
		return nil, refuse(http.StatusNotFound, "no store that you may read has an event with that id")
	} else if found.last == nil {
		return nil, refuse(http.StatusNotFound, "this store has no event with that id")
	}
	err := s.addNames(ctx, r, &found)
	return json.RawMessage(found.items[0]), err
}

type tailPage struct {
	NextCursor string `json:"nextCursor"`
	More       bool   `json:"more"`
}

func (s *Server) tailEvents(ctx context.Context, r *request) (any, error) {
	r.takeTailStart()
	found, tail := eventCollector{limit: r.params.size()}, tailStore
	if r.stores != nil {
		tail = tailStores
	}
	page, err := tail(ctx, r, &found)
	if err != nil {
		return nil, err
	}
	page.NextCursor = s.withTailStart(r, page.NextCursor)
	return s.listing(ctx, r, &found, page)
}

func tailStore(ctx context.Context, r *request, found *eventCollector) (tailPage, error) {
	seen := r.params.seen()
	if r.params.err != nil {
		return tailPage{}, r.params.err
	}
	seen, more, err := database.Tail(ctx, r.db, r.filter, seen, found.limit, found.add)
	return tailPage{NextCursor: seenCursor(seen), More: more}, err
}

func tailStores(ctx context.Context, r *request, found *eventCollector) (tailPage, error) {
	seen := r.params.storesSeen()
	if r.params.err != nil {
		return tailPage{}, r.params.err
	}
	seen, more, err := database.TailStores(ctx, r.db, r.filter, seen, found.limit, found.add)
	if errors.Is(err, database.ErrBadPosition) {
		err = badParameter("cursor", "is not from this database, or is from before a restore: start again without it")
	}
	return tailPage{NextCursor: storesSeenCursor(seen), More: more}, err
}
