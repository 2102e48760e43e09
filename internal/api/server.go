// Package api serves the audit log over HTTP: queries, exports and the ledger's
// proofs, as openapi.yaml describes them.
//
// Every request goes through Server.serve, which checks the caller's right to the store before a
// handler runs, and logs who asked for what.
package api

import (
	"context"
	"errors"
	"log/slog"
	"net/http"
	"strconv"
	"time"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/auditpipe/auditpipe/internal/api/auth"
	"github.com/auditpipe/auditpipe/internal/api/names"
	"github.com/auditpipe/auditpipe/internal/api/ui"
	"github.com/auditpipe/auditpipe/internal/database"
	"github.com/auditpipe/auditpipe/internal/subjectrequest"
	"github.com/auditpipe/auditpipe/internal/trail"
)

// Server answers the API's requests.
type Server struct {
	settings Settings
	pools    Pools
	auth     *auth.Authenticator
	names    *names.Resolver
	logger   *slog.Logger
	trail    *trail.Recorder
	// publisher is nil if no brokers are set.
	publisher subjectrequest.Publisher
	// A scan is a count or an unindexed query. It takes a slot from both scans and queries.
	queries, scans, exports *slots

	requests *prometheus.CounterVec
	duration *prometheus.HistogramVec
	served   *prometheus.CounterVec
}

// New returns a server, or an error if no way of authenticating is switched on.
// It does not wait for the database.
func New(ctx context.Context, settings Settings, pools Pools, logger *slog.Logger, metrics prometheus.Registerer) (*Server, error) {
	authenticator, err := auth.New(ctx, settings.Auth, logger)
	if err != nil {
		return nil, err
	}
	erased := func(ctx context.Context, ids []string) (map[string]bool, error) {
		return database.Erased(ctx, pools.Primary, ids)
	}
	resolver, err := names.New(settings.Names, erased, logger, metrics)
	if err != nil {
		return nil, err
	}
	settings = settings.WithDefaults()
	factory := promauto.With(metrics)
	s := &Server{
		settings: settings, pools: pools, auth: authenticator, names: resolver, logger: logger,
		queries: newSlots(settings.Connections), scans: newSlots(settings.Connections / 2), exports: newSlots(settings.Export.Concurrent),
		requests: factory.NewCounterVec(prometheus.CounterOpts{
			Name: "auditpipe_api_requests_total", Help: "Requests to the API, by route and status.",
		}, []string{"route", "status"}),
		duration: factory.NewHistogramVec(prometheus.HistogramOpts{
			Name: "auditpipe_api_request_duration_seconds", Help: "Time taken to answer, by route.",
			Buckets: prometheus.ExponentialBuckets(0.0025, 3, 12),
		}, []string{"route"}),
		served: factory.NewCounterVec(prometheus.CounterOpts{
			Name: "auditpipe_api_events_served_total", Help: "Events read or exported, by route.",
		}, []string{"route"}),
	}
	factory.NewGaugeFunc(prometheus.GaugeOpts{
		Name: "auditpipe_api_exports_running", Help: "Exports in progress.",
	}, func() float64 { running, _ := s.exports.count(); return float64(running) })
	return s, nil
}

// Mount adds the API, the sign-in routes and the viewer.
func (s *Server) Mount(mux *http.ServeMux) {
	api := http.NewServeMux()
	for _, route := range routes {
		api.HandleFunc(route.path, func(w http.ResponseWriter, r *http.Request) { s.serve(route, w, r) })
	}
	api.HandleFunc("/", func(w http.ResponseWriter, _ *http.Request) {
		refuse(http.StatusNotFound, "there is no such route: /api/v1/openapi.yaml lists them").write(w)
	})
	mux.Handle("/api/", withBrowserHeaders(s.settings.CORSOrigins, api))
	s.auth.Mount(mux)
	ui.Mount(mux, s.auth.FrameOrigins)
}

// Ready says why queries cannot be answered now, or returns nil.
func (s *Server) Ready(ctx context.Context) error {
	return database.CheckSchema(ctx, s.pools.Readiness)
}

// Close ends the connections that the server made itself.
func (s *Server) Close() error {
	s.auth.Close()
	return s.names.Close()
}

// request is one call to a route. A handler receives it only after Server.admit has authorised it.
type request struct {
	*http.Request
	response http.ResponseWriter
	caller   *auth.Caller
	params   *params
	store    uuid.UUID
	stores   *database.StoreSet // in place of store, if storeId=* stands for several
	newLink  string             // the id of the link that the request made, for the trail
	events   int64              // how many were sent, for the log

	// These are set for every route that is not static.
	filter   database.Filter
	db       *pgxpool.Conn
	slots    []*slots
	replayed bool // db is on a replica that was seen to have caught up

	tailStart     time.Time
	tailRestarted bool // the tail has a cursor, with no start time that can be used
}

func (s *Server) serve(route route, w http.ResponseWriter, httpRequest *http.Request) {
	started := time.Now()
	r := &request{Request: httpRequest, response: w}
	err := s.admit(route, r)
	if err == nil {
		err = s.answer(route, r)
	}
	status := http.StatusOK
	if err != nil {
		problem := s.problemFor(r, err)
		s.recordRefusal(route, r, problem.Status)
		if status = problem.Status; !errors.Is(err, errExportAborted) {
			problem.write(w)
		}
	}
	s.requests.WithLabelValues(route.path, strconv.Itoa(status)).Inc()
	s.duration.WithLabelValues(route.path).Observe(time.Since(started).Seconds())
	if route.access != anyone {
		s.served.WithLabelValues(route.path).Add(float64(r.events))
		s.log(route, r, status, time.Since(started), err)
	}
	if errors.Is(err, errExportAborted) {
		abort(w, httpRequest)
	}
}

// admit authenticates the caller, parses the parameters and checks the caller's access to the
// route.
func (s *Server) admit(route route, r *request) (err error) {
	if err := route.checkMethod(r); err != nil {
		return err
	}
	if route.access != anyone {
		if r.caller, err = s.auth.Authenticate(r.Request); err != nil {
			return err
		}
	}
	if r.params, err = parseParams(r.URL.RawQuery, route.params); err != nil {
		return err
	}
	return r.authorise(route)
}

func (s *Server) answer(route route, r *request) error {
	timeout := s.settings.QueryTimeout
	if route.access == storeExporters {
		timeout = s.settings.Export.Timeout
	}
	ctx, cancel := context.WithTimeout(r.Context(), timeout)
	defer cancel()
	body, err := s.handle(ctx, route, r)
	if err != nil || body == nil {
		return err
	}
	s.recordRead(route, r)
	return writeJSON(r.response, "application/json", http.StatusOK, body)
}

func (s *Server) handle(ctx context.Context, route route, r *request) (any, error) {
	defer r.disconnect()
	if route.static {
		return route.handle(s, ctx, r)
	}
	// A mistake in a filter is reported at once, even if the database is busy or down.
	if r.filter = r.params.filter(r.store, r.stores); r.params.err != nil {
		return nil, r.params.err
	}
	if err := s.connect(ctx, route, r); err != nil {
		return nil, err
	}
	if err := r.refuseOperators(ctx, r.filter); err != nil {
		return nil, err
	}
	return route.handle(s, ctx, r)
}

// log records who asked for what.
func (s *Server) log(route route, r *request, status int, took time.Duration, err error) {
	attributes := append(r.logAttributes(status == http.StatusOK), "route", route.path, "status", status, "events", r.events, "duration", took)
	level := slog.LevelInfo
	if status >= http.StatusInternalServerError {
		level, attributes = slog.LevelWarn, append(attributes, "error", loggable(err))
	}
	s.logAccess(r.Context(), level, "api request", attributes)
}

// logAccess writes a line of the access log. It calls the log handler directly, so that log.level
// cannot switch off the record of who read what.
func (s *Server) logAccess(ctx context.Context, level slog.Level, message string, attributes []any) {
	record := slog.NewRecord(time.Now(), level, message, 0)
	record.Add(attributes...)
	_ = s.logger.Handler().Handle(ctx, record) // there is nowhere else to report a failure to log
}

func (r *request) logAttributes(accepted bool) []any {
	var attributes []any
	if r.caller != nil {
		attributes = append(attributes, "caller", r.caller.ID, "method", r.caller.Method)
		if r.caller.Link != nil {
			attributes = append(attributes, "link", r.caller.Link.ID)
		}
	}
	if r.params != nil {
		attributes = append(attributes, "query", r.params.redacted(accepted))
	}
	if r.store != uuid.Nil {
		attributes = append(attributes, "store", r.store.String())
	} else if r.stores != nil {
		attributes = append(attributes, "store", allStores)
	}
	return attributes
}
