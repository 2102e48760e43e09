// Package httpingest takes events over HTTP and publishes them to Kafka. It
// answers 2xx only once Kafka has acknowledged every event of the request. It
// keeps no state and needs no database, so any replica can take a retry.
package httpingest

import (
	"context"
	"errors"
	"log/slog"
	"net/http"
	"strconv"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"github.com/twmb/franz-go/pkg/kgo"
	"golang.org/x/sync/semaphore"

	"github.com/auditpipe/auditpipe/event"
	"github.com/auditpipe/auditpipe/internal/api/auth"
	"github.com/auditpipe/auditpipe/internal/ingest/mapping"
	"github.com/auditpipe/auditpipe/internal/kafka"
	"github.com/auditpipe/auditpipe/internal/platform/backoff"
	"github.com/auditpipe/auditpipe/internal/trail"
)

// The limits of one request, and of all requests in flight in one process.
const (
	MaxBodyBytes = 16 << 20 // as sent, and again once inflated
	MaxEvents    = 10_000
	// maxRecordBytes bounds a request's events as Kafka records. A mapping can make
	// them larger than the body, as when it repeats a CSV header in each.
	maxRecordBytes = 32 << 20

	maxRequests      = 512
	maxBytesInFlight = 64 << 20

	// kafkaTimeout is how long a request waits for Kafka before it gets a 503.
	kafkaTimeout = 10 * time.Second
)

// Server answers the routes that take events.
type Server struct {
	// Decoder, if it is set before Mount, masks events before they reach Kafka.
	Decoder *event.Decoder

	settings Settings
	mappings map[string]*mapping.Mapping
	auth     *auth.Authenticator
	client   *kgo.Client
	topic    kafka.Topic
	logger   *slog.Logger
	trail    *trail.Recorder
	timeout  time.Duration

	requests, bytes *semaphore.Weighted
	topicExists     atomic.Bool

	answered *prometheus.CounterVec
	events   *prometheus.CounterVec
}

// New returns a server. It does not wait for Kafka.
func New(ctx context.Context, settings Settings, access auth.Settings, cluster *kafka.Settings, logger *slog.Logger, metrics prometheus.Registerer) (*Server, error) {
	mappings, err := settings.mappings()
	if err != nil {
		return nil, err
	}
	options, err := cluster.Options()
	if err != nil {
		return nil, err
	}
	authenticator, err := auth.New(ctx, access, logger)
	if err != nil {
		return nil, err
	}
	// Requests are bounded here, so the producer need not make any of them wait.
	client, err := kafka.NewProducer(options, kgo.ProducerLinger(0), kgo.MaxBufferedRecords(10*MaxEvents),
		kgo.RecordDeliveryTimeout(kafkaTimeout), kgo.AllowIdempotentProduceCancellation())
	if err != nil {
		authenticator.Close()
		return nil, err
	}
	factory := promauto.With(metrics)
	s := &Server{
		settings: settings, mappings: mappings, auth: authenticator, client: client, topic: cluster.Topic(event.Topic),
		logger: logger, timeout: kafkaTimeout,
		requests: semaphore.NewWeighted(maxRequests), bytes: semaphore.NewWeighted(maxBytesInFlight),
		answered: factory.NewCounterVec(prometheus.CounterOpts{
			Name: "auditpipe_ingest_requests_total", Help: "Requests that sent events, by status.",
		}, []string{"status"}),
		events: factory.NewCounterVec(prometheus.CounterOpts{
			Name: "auditpipe_ingest_events_total", Help: "Events sent over HTTP, by result: published or refused.",
		}, []string{"result"}),
	}
	s.answered.WithLabelValues(strconv.Itoa(http.StatusServiceUnavailable))
	s.events.WithLabelValues("published")
	s.events.WithLabelValues("refused")
	return s, nil
}

// RecordIn makes the server record refused requests in auditpipe's own trail. Call it before Mount.
func (s *Server) RecordIn(recorder *trail.Recorder) { s.trail = recorder }

// Mount adds the routes.
func (s *Server) Mount(mux *http.ServeMux) {
	mux.HandleFunc("POST /api/v1/audit-events", func(w http.ResponseWriter, r *http.Request) { s.serve(w, r, false) })
	mux.HandleFunc("POST /audit_logs/events", func(w http.ResponseWriter, r *http.Request) { s.serve(w, r, true) })
}

// Run creates the topic if need be. When the context ends, it lets the requests
// in flight finish.
func (s *Server) Run(ctx context.Context) error {
	defer s.auth.Close()
	defer s.client.Close()
	_ = backoff.Retry(ctx, func() error { return s.Ready(ctx) }, func(err error) { // it fails only when the context ends
		s.logger.Warn("cannot take events over HTTP yet", "error", err)
	})
	<-ctx.Done()
	grace, cancel := context.WithTimeout(context.WithoutCancel(ctx), s.timeout)
	defer cancel()
	_ = s.requests.Acquire(grace, maxRequests) // any request still running gets a 503
	return nil
}

// Ready says why events cannot be published now, or returns nil.
func (s *Server) Ready(ctx context.Context) error {
	if s.topicExists.Load() {
		return s.client.Ping(ctx)
	}
	return s.ensureTopic(ctx)
}

func (s *Server) ensureTopic(ctx context.Context) error {
	if s.topicExists.Load() {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, s.timeout)
	defer cancel()
	if err := kafka.EnsureTopics(ctx, s.client, s.topic); err != nil {
		return err
	}
	s.topicExists.Store(true)
	return nil
}

func (s *Server) serve(w http.ResponseWriter, httpRequest *http.Request, isWorkOS bool) {
	r := &request{Request: httpRequest, server: s, isWorkOS: isWorkOS}
	defer r.release()
	failure := s.take(r)
	status := r.answer(w, failure)
	s.answered.WithLabelValues(strconv.Itoa(status)).Inc()
	s.events.WithLabelValues("published").Add(float64(r.published))
	s.events.WithLabelValues("refused").Add(float64(len(r.refused)))
	if status < http.StatusBadRequest {
		return
	}
	s.recordRefusal(r, status)
	// The causes of refusals may quote a record, so only the caller gets them.
	attributes := []any{"route", r.URL.Path, "status", status, "published", r.published, "refused", len(r.refused)}
	if r.caller != nil {
		attributes = append(attributes, "caller", r.caller.ID)
	}
	if r.kafkaError != nil {
		attributes = append(attributes, "error", r.kafkaError)
	}
	s.logger.Warn("a request's events were not all published", attributes...)
}

// take publishes a request's events. It reads no body before the caller is known,
// and publishes nothing before the whole body has been read and allowed.
func (s *Server) take(r *request) *problem {
	if failure := s.authenticate(r); failure != nil {
		return failure
	}
	if failure := r.readParameters(); failure != nil {
		return failure
	}
	if r.admitted = s.requests.TryAcquire(1); !r.admitted {
		return refuse(http.StatusTooManyRequests, "%d requests are in flight, which is the limit: try again shortly", maxRequests)
	}
	body, err := r.readBody()
	if err == nil {
		err = r.decode(body)
	}
	if failure, ok := errors.AsType[*problem](err); ok {
		return failure
	} else if err != nil {
		return refuse(http.StatusBadRequest, "%v", err)
	}
	if len(r.ids) == 0 && (r.isWorkOS || !emptyBatch.Match(body)) {
		return refuse(http.StatusBadRequest, `the body holds no event: send one such as {"storeId": "acme", "action": "ORDER_PLACED"}; `+
			"for CSV, give curl --data-binary, since -d removes line ends")
	}
	if len(r.ids) > 1 && r.mapping == nil && r.Header.Get("Ce-Id") != "" {
		return refuse(http.StatusBadRequest, "a CloudEvent in binary mode has one id, so its body must be one event")
	}
	return s.publish(r)
}

func (s *Server) authenticate(r *request) *problem {
	caller, err := s.auth.Authenticate(r.Request)
	switch r.caller = caller; {
	case errors.Is(err, auth.ErrUnavailable):
		return refuse(http.StatusServiceUnavailable, "%v", err)
	case err != nil:
		return refuse(http.StatusUnauthorized, "%v", err)
	case !caller.PublishesAny():
		return refuse(http.StatusForbidden, "this route is for publishers: %s", caller.PublishDenialReason)
	// A gateway may know its user by a cookie, which a browser also sends for another site's form.
	case caller.Method == "gateway" && new(http.CrossOriginProtection).Check(r.Request) != nil:
		return refuse(http.StatusForbidden, "a page of another site may not send events through the gateway")
	}
	return nil
}

func (s *Server) publish(r *request) *problem {
	if len(r.records) == 0 {
		return nil
	}
	ctx, cancel := context.WithTimeout(r.Context(), s.timeout)
	defer cancel()
	if r.kafkaError = s.ensureTopic(ctx); r.kafkaError == nil {
		r.noteResults(kafka.Produce(ctx, s.client, r.records...))
	}
	if r.kafkaError != nil {
		return refuse(http.StatusServiceUnavailable, "Kafka has not acknowledged the events, though some may have arrived: "+
			"send the request again, with the same Idempotency-Key or event ids")
	}
	return nil
}
