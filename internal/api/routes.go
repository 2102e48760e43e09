package api

import (
	"context"
	"net/http"
	"slices"
	"strings"

	"github.com/google/uuid"

	"github.com/auditpipe/auditpipe/internal/api/auth"
)

// route is one operation of openapi.yaml.
type route struct {
	path   string
	post   bool // it takes POST, and not GET
	access access
	// forLinks opens the route to the holder of a link, within the link's store.
	forLinks bool
	// acrossStores lets storeId be *. The handler must then heed r.stores, as r.filter does.
	acrossStores bool
	params       []string // the query parameters that it takes
	scans        bool     // it may read a whole store
	static       bool     // it needs no r.db
	// needsCurrent marks a route whose response the caller keeps as evidence. Such a response never
	// comes from a replica that may be behind.
	needsCurrent bool
	// handle returns the JSON to send, or nil if it has answered by itself.
	handle func(*Server, context.Context, *request) (any, error)
}

var (
	unindexedParams = []string{"actorType", "outcome", "severity", "category", "serviceName", "traceId", "correlationId", "q", "search", "ipAddress", "impersonatedBy"}
	filterParams    = slices.Concat([]string{"storeId", "targetType", "targetId", "actorId", "action", "from", "to"}, unindexedParams)
)

func filtersAnd(more ...string) []string { return slices.Concat(filterParams, more) }

var routes = []route{
	{path: "/api/v1/audit-events", access: storeReaders, forLinks: true, acrossStores: true, params: filtersAnd("page", "size", "cursor"), handle: (*Server).listEvents},
	{path: "/api/v1/audit-events/{eventId}", access: storeReaders, forLinks: true, acrossStores: true, params: []string{"storeId", "from", "to"}, handle: (*Server).getEvent},
	{path: "/api/v1/audit-events/tail", access: storeReaders, forLinks: true, acrossStores: true, params: filtersAnd("size", "cursor"), handle: (*Server).tailEvents},
	{path: "/api/v1/audit-events/counts", access: storeReaders, forLinks: true, acrossStores: true, params: filtersAnd("interval"), scans: true, handle: (*Server).countEvents},
	{path: "/api/v1/audit-events/facets", access: storeReaders, forLinks: true, acrossStores: true, params: filterParams, scans: true, handle: (*Server).listFacets},
	{path: "/api/v1/audit-events/export", access: storeExporters, acrossStores: true, params: filtersAnd("format", "gzip", "proof"), needsCurrent: true, handle: (*Server).exportEvents},
	{path: "/api/v1/targets/history", access: storeReaders, forLinks: true, acrossStores: true, params: filtersAnd("page", "size", "cursor"), handle: (*Server).targetHistory},
	{path: "/api/v1/targets/state", access: storeReaders, forLinks: true, params: []string{"storeId", "targetType", "targetId", "at"}, handle: (*Server).targetState},
	{path: "/api/v1/ledger", access: storeReaders, forLinks: true, params: []string{"storeId"}, handle: (*Server).ledgerStatus},
	{path: "/api/v1/ledger/checkpoint", access: storeReaders, forLinks: true, params: []string{"storeId", "month"}, handle: (*Server).ledgerCheckpoint},
	{path: "/api/v1/ledger/inclusion", access: storeReaders, forLinks: true, params: []string{"storeId", "eventId"}, needsCurrent: true, handle: (*Server).ledgerInclusion},
	{path: "/api/v1/ledger/consistency", access: storeReaders, forLinks: true, params: []string{"storeId", "month", "fromSize", "toSize"}, handle: (*Server).ledgerConsistency},
	{path: "/api/v1/alerts", access: storeReaders, acrossStores: true, params: []string{"storeId", "from", "to", "size", "cursor"}, handle: (*Server).listAlerts},
	// An erasure spans all stores, so its receipt reveals something about every store.
	{path: "/api/v1/erasure-receipts/{requestId}", access: receiptReaders, needsCurrent: true, handle: (*Server).getReceipt},
	{path: "/api/v1/privacy/findings", post: true, access: privacyOfficers, static: true, handle: (*Server).findSubject},
	{path: "/api/v1/privacy/copy", post: true, access: privacyOfficers, params: []string{"gzip"}, static: true, handle: (*Server).copySubject},
	{path: "/api/v1/privacy/erasures", post: true, access: privacyOfficers, static: true, handle: (*Server).requestErasure},
	{path: "/api/v1/privacy/redactions", post: true, access: privacyOfficers, static: true, handle: (*Server).requestRedaction},
	{path: "/api/v1/stores", access: anyReader, forLinks: true, params: []string{"size", "cursor", "trail"}, handle: (*Server).listStores},
	{path: "/api/v1/viewer-links", post: true, access: storeReaders, params: []string{"storeId"}, static: true, handle: (*Server).createLink},
	{path: "/api/v1/me", access: viewerUsers, forLinks: true, static: true, handle: (*Server).getCaller},
	{path: "/api/v1/openapi.yaml", access: anyone, static: true, handle: (*Server).openAPIAsYAML},
	{path: "/api/v1/openapi.json", access: anyone, static: true, handle: (*Server).openAPIAsJSON},
}

func (route route) checkMethod(r *request) error {
	allowed, advice := []string{http.MethodGet, http.MethodHead}, "use GET here, and POST events to /api/v1/audit-events of a process that runs the ingest role"
	if route.post {
		allowed, advice = []string{http.MethodPost}, "use POST here"
	}
	if slices.Contains(allowed, r.Method) {
		return nil
	}
	r.response.Header().Set("Allow", strings.Join(allowed, ", "))
	return refuse(http.StatusMethodNotAllowed, "%s", advice)
}

// access says who may call a route. The zero value admits nobody.
type access int

const (
	anyone         access = iota + 1
	anyReader             // of at least one store
	storeReaders          // of the store in storeId
	storeExporters        // of the store in storeId
	viewerUsers           // who read a store or handle privacy
	receiptReaders        // who read every store or handle privacy
	privacyOfficers
)

// check returns a 403 problem unless the caller has this access. It reads no data, so a refusal
// does not reveal what exists.
func (a access) check(caller *auth.Caller, store uuid.UUID) error {
	allowed, needed := false, ""
	switch a {
	case anyone:
		allowed = true
	case anyReader, viewerUsers:
		allowed, needed = caller.ReadsAll() || len(caller.Stores()) > 0, "staff with a role that reads the audit log"
		allowed = allowed || a == viewerUsers && caller.HandlesPrivacy()
	case storeReaders:
		allowed, needed = caller.CanRead(store), "staff with a role that reads this store"
	case storeExporters:
		allowed, needed = caller.CanExport(store), "staff with the compliance role for this store"
	case receiptReaders:
		allowed, needed = caller.ReadsAll() || caller.HandlesPrivacy(), "staff with the privacy role, or a role that reads every store"
	case privacyOfficers:
		if allowed = caller.HandlesPrivacy(); !allowed {
			return refuse(http.StatusForbidden, "this route is for staff with the privacy role: %s", caller.PrivacyDenialReason)
		}
	}
	if !allowed {
		return refuse(http.StatusForbidden, "this route is for %s: %s", needed, caller.DenialReason)
	}
	return nil
}
