package api

import (
	"cmp"
	"context"
	"maps"
	"slices"

	"github.com/auditpipe/auditpipe/event"
	"github.com/auditpipe/auditpipe/internal/database"
	"github.com/auditpipe/auditpipe/internal/platform/clientaddr"
)

const (
	maxFacetEvents = 5000
	maxFacetValues = 10
)

// facets are the most frequent values among the newest matching events.
type facets struct {
	Events    int      `json:"events"`
	Complete  bool     `json:"complete"` // no older event matches
	Actors    []*facet `json:"actors"`
	Actions   []*facet `json:"actions"`
	Addresses []*facet `json:"addresses"`
}

type facet struct {
	Value       string `json:"value"`
	Count       int    `json:"count"`
	DisplayName string `json:"displayName,omitempty"`
}

type facetCounter map[string]*facet

func (c facetCounter) add(value string) {
	if value == "" {
		return
	}
	if c[value] == nil {
		c[value] = &facet{Value: value}
	}
	c[value].Count++
}

func (c facetCounter) mostFrequent() []*facet {
	all := slices.AppendSeq([]*facet{}, maps.Values(c))
	slices.SortFunc(all, func(a, b *facet) int { return cmp.Or(b.Count-a.Count, cmp.Compare(a.Value, b.Value)) })
	return all[:min(len(all), maxFacetValues)]
}

// clientOf returns the address that a search for ip: looks at, or else the text as it is.
func clientOf(ipAddress string) string {
	if client, ok := clientaddr.Client(ipAddress); ok {
		return client.String()
	}
	return ipAddress
}

func (s *Server) listFacets(ctx context.Context, r *request) (any, error) {
	result := facets{Complete: true}
	actors, actions, addresses := facetCounter{}, facetCounter{}, facetCounter{}
	// A name is looked up by store, type and id. An id that comes with several stores or types may be
	// several people, so it is kept as an empty event, which has no name.
	named := map[string]*event.Event{}
	// Without the limit, the server would send the rest of the month after the visit has stopped.
	err := database.Events(ctx, r.db, r.filter, database.Page{Limit: maxFacetEvents + 1}, func(row *database.Row) error {
		if result.Events == maxFacetEvents {
			result.Complete = false
			return database.ErrStop
		}
		result.Events++
		actors.add(row.ActorID)
		actions.add(row.Action)
		addresses.add(clientOf(row.IPAddress))
		if actor := named[row.ActorID]; actor == nil {
			named[row.ActorID] = &event.Event{StoreID: row.StoreID, ActorType: row.ActorType, ActorID: row.ActorID}
		} else if actor.StoreID != row.StoreID || actor.ActorType != row.ActorType {
			actor.ActorID = ""
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	r.disconnect()
	result.Actors, result.Actions, result.Addresses = actors.mostFrequent(), actions.mostFrequent(), addresses.mostFrequent()
	var wanted []*event.Event
	for _, actor := range result.Actors {
		wanted = append(wanted, named[actor.Value])
	}
	for i, names := range s.names.Resolve(ctx, wanted) {
		result.Actors[i].DisplayName = names.Actor
	}
	return result, nil
}
