package api

import (
	"cmp"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/google/uuid"

	"github.com/auditpipe/auditpipe/event"
	"github.com/auditpipe/auditpipe/internal/trail"
)

const (
	// searchPeriod is how long a search's further pages and repeats count as the same search.
	searchPeriod = time.Minute
	// tailPeriod is how long one event stands for a live tail, and for the counts that the viewer keeps
	// refreshing beside it. It is also the most that a forged cursor can backdate a tail's event.
	tailPeriod = time.Hour
	// replicaSkew is how far ahead another replica's clock may be.
	replicaSkew = 30 * time.Second

	// maxRecordedStores is the most stores that the event for a read of * lists.
	maxRecordedStores = 100

	tailPath = "/api/v1/audit-events/tail"
)

// RecordIn makes the server record reads and refusals in auditpipe's own trail. Call it before Mount.
func (s *Server) RecordIn(recorder *trail.Recorder) { s.trail = recorder }

// entry returns the part of a trail entry that says who asked about which store.
func (r *request) entry(action string) trail.Entry {
	entry := trail.Entry{Action: action, Actor: r.caller.Actor(r.Request), Details: map[string]any{"method": r.caller.Method}}
	if link := r.caller.Link; link != nil {
		entry.Details["link"], entry.Details["issuer"] = link.ID, link.Issuer
	}
	// For a reader of one store, * is that store, and must be found among that store's reads.
	if r.store != uuid.Nil {
		entry.TargetType, entry.TargetID = trail.TargetStore, r.store.String()
	} else if r.params != nil && r.params.word("storeId") == allStores {
		entry.TargetType, entry.TargetID = trail.TargetStore, trail.AllStores
	}
	if r.stores != nil && !r.stores.All && len(r.stores.IDs) <= maxRecordedStores {
		entry.Details["stores"] = r.stores.IDs
	}
	return entry
}

// recordRead records a request that is about to be answered. An export records itself when it
// starts. Routes that give no events, such as checkpoints and the list of stores, are not recorded.
func (s *Server) recordRead(route route, r *request) {
	if s.trail == nil || r.caller == nil {
		return
	}
	entry, filters := r.entry(trail.EventsSearched), r.params.without("cursor", "page", "size", "interval")
	// Requests with the same key are one read. A cursor is not part of the key, so no cursor can hide a read.
	reader := fmt.Sprintf("%q %q %q %q ", entry.Actor.ID, entry.Actor.Type, entry.Details["link"], entry.TargetID)
	key := reader + filters.values.Encode()
	switch path := strings.TrimPrefix(route.path, "/api/v1/"); {
	case route.path == tailPath:
		s.recordTail(r, entry, filters, key)
		return
	case path == "audit-events/{eventId}", path == "ledger/inclusion":
		id, _ := event.ParseUUID(cmp.Or(r.PathValue("eventId"), r.params.word("eventId")))
		entry.Action, entry.Details["eventId"], key = trail.EventViewed, id.String(), reader+id.String()
	case path == "erasure-receipts/{requestId}":
		entry.Action, entry.TargetType, entry.TargetID = trail.ReceiptViewed, trail.TargetErasure, r.PathValue("requestId")
		key += entry.TargetID
	case path == "viewer-links":
		entry.Action, entry.Details["link"], key = trail.LinkCreated, r.newLink, r.newLink
	case path == "alerts":
		entry.Action = trail.AlertsListed
	case route.access != storeReaders, strings.HasPrefix(path, "ledger"):
		return
	case route.scans && !s.trail.First("summary "+path+reader+filters.without("from", "to").values.Encode(), tailPeriod):
		return
	}
	if s.trail.First(entry.Action+key, searchPeriod) {
		entry.Details["route"], entry.Details["query"] = route.path, filters.redacted(true)
		s.trail.RecordRequest(entry)
	}
}

// recordExport records an export before its first byte, so that one that breaks off is recorded too.
func (s *Server) recordExport(r *request) {
	entry := r.entry(trail.EventsExported)
	entry.Details["route"], entry.Details["query"] = r.Pattern, r.params.redacted(true)
	s.trail.RecordRequest(entry)
}

// recordRefusal records a refused request of a caller whose credential is valid. Anyone else must
// not be able to make auditpipe store anything.
func (s *Server) recordRefusal(route route, r *request, status int) {
	if r.caller == nil || status == http.StatusNotFound || status >= statusClientGone {
		return
	}
	entry := r.entry(trail.RequestRefused).Refused(route.path, status)
	if r.params != nil {
		entry.Details["query"] = r.params.redacted(false)
	}
	s.trail.RecordRequest(entry)
}

// A tail's cursor ends with a dot and the time at which the tail began. Every replica that gets a
// poll records the tail at that time, which gives the same event each time, so it is stored once.
// The time needs no signature, because no poll is skipped on the strength of it.

// takeTailStart removes the start time from a tail's cursor. A tail with no plausible time starts now.
func (r *request) takeTailStart() {
	cursor, now := r.params.word("cursor"), time.Now()
	if dot := strings.LastIndexByte(cursor, '.'); dot >= 0 {
		micros, err := strconv.ParseInt(cursor[dot+1:], 36, 64)
		if start := time.UnixMicro(micros); err == nil {
			r.params.values.Set("cursor", cursor[:dot])
			if start.After(now.Add(-tailPeriod)) && start.Before(now.Add(replicaSkew)) {
				r.tailStart = start
				return
			}
		}
	}
	r.tailStart, r.tailRestarted = now, cursor != ""
}

// withTailStart returns a tail's next cursor as the caller gets it.
func (s *Server) withTailStart(r *request, cursor string) string {
	if s.trail == nil {
		return cursor
	}
	return cursor + "." + strconv.FormatInt(r.tailStart.UnixMicro(), 36)
}

func (s *Server) recordTail(r *request, entry trail.Entry, filters *params, key string) {
	// A client that keeps sending one old cursor would otherwise start a tail with each poll.
	if r.tailRestarted && !s.trail.First("restart "+key, searchPeriod) {
		return
	}
	if !s.trail.First(fmt.Sprint("tail ", r.tailStart.UnixMicro(), key), tailPeriod) {
		return
	}
	// Behind a load balancer, replicas see different addresses, and would record different events.
	entry.Action, entry.At, entry.Actor.IPAddress = trail.EventsTailed, r.tailStart, ""
	entry.Details["route"], entry.Details["query"] = tailPath, filters.redacted(true)
	s.trail.RecordRequest(entry)
}

// without returns the parameters other than storeId and those named.
func (p *params) without(names ...string) *params {
	rest := &params{values: url.Values{}}
	for name, values := range p.values {
		if name != "storeId" && !slices.Contains(names, name) {
			rest.values[name] = values
		}
	}
	return rest
}
