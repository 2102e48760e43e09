// Package removal carries out the requests that go beyond a plain erasure: erasures everywhere, and
// redactions. They have a topic and a group of their own, so that a removal that waits, or a
// missing ACL, never holds up a plain erasure. Once a request's offset has moved, its receipt says
// what was removed and what had to stay.
package removal

import (
	"cmp"
	"context"
	"log/slog"
	"time"

	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"github.com/twmb/franz-go/pkg/kgo"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/auditpipe/auditpipe/audit"
	"github.com/auditpipe/auditpipe/consumer"
	"github.com/auditpipe/auditpipe/event"
	"github.com/auditpipe/auditpipe/gen/auditv1"
	"github.com/auditpipe/auditpipe/internal/database"
	"github.com/auditpipe/auditpipe/internal/decoding/refusal"
	"github.com/auditpipe/auditpipe/internal/kafka"
	"github.com/auditpipe/auditpipe/internal/ledger"
	"github.com/auditpipe/auditpipe/internal/privacy"
	"github.com/auditpipe/auditpipe/internal/trail"
	"github.com/auditpipe/auditpipe/sinks/postgres"
)

// sendTimeout bounds the wait for Kafka to take a record about a completed removal.
const sendTimeout = 5 * time.Second

// Options are a Sink's parts. Kafka and Forget are required.
type Options struct {
	Kafka  *kafka.Settings
	Signer *ledger.Signer // if nil, rows and receipts are not signed
	Keys   *ledger.Keys   // trusted for earlier signatures
	Trail  *trail.Recorder
	// Forget removes an erased customer from a cache.
	Forget  func(ctx context.Context, customerID string) error
	Logger  *slog.Logger
	Metrics prometheus.Registerer
}

// Sink is a consumer.Sink and a consumer.Resumer for privacy.Topic, read with the option Raw by one writer.
type Sink struct {
	Options
	pool    *pgxpool.Pool
	client  *kgo.Client
	backlog *backlog

	requests *prometheus.CounterVec
	rows     prometheus.Counter
}

// refused is the value of the label "kind" for a record that is no request.
const refused = "refused"

// New returns a sink on a database that `auditpipe migrate` has prepared. The pool needs room for two
// connections at once. The caller must call Close.
func New(pool *pgxpool.Pool, options Options) (*Sink, error) {
	clientOptions, err := options.Kafka.Options()
	if err != nil {
		return nil, err
	}
	client, err := kafka.NewProducer(clientOptions)
	if err != nil {
		return nil, err
	}
	options.Logger = cmp.Or(options.Logger, slog.Default())
	metrics := promauto.With(options.Metrics)
	s := &Sink{
		Options: options, pool: pool, client: client,
		backlog: &backlog{pool: pool, client: client, group: options.Kafka.Prefix + postgres.Group, topic: options.Kafka.Prefix + event.Topic},
		requests: metrics.NewCounterVec(prometheus.CounterOpts{
			Name: "auditpipe_removal_requests_total", Help: "Erasures everywhere and redactions carried out, and requests put in the quarantine.",
		}, []string{"kind"}),
		rows: metrics.NewCounter(prometheus.CounterOpts{
			Name: "auditpipe_removal_rows_total", Help: "Stored events that lost fields to an erasure everywhere or a redaction.",
		}),
	}
	for _, kind := range []string{ledger.Everywhere, ledger.Redaction, refused} {
		s.requests.WithLabelValues(kind)
	}
	return s, nil
}

// Close closes the sink's connections to Kafka.
func (s *Sink) Close() { s.client.Close() }

// Resume returns the offset that the database has stored for each partition.
func (s *Sink) Resume(ctx context.Context, partitions []consumer.Partition) ([]int64, error) {
	return database.Offsets(ctx, s.pool, partitions)
}

// Write carries out the requests in order.
func (s *Sink) Write(ctx context.Context, batch *consumer.Batch) error {
	return database.EachRequest(ctx, s.pool, batch, s.handle)
}

func (s *Sink) handle(ctx context.Context, record event.Record, span consumer.Span) error {
	spans := []consumer.Span{span}
	request, fault := privacy.DecodeRequest(record.Value)
	if fault != nil {
		message := consumer.Message{Record: record, Refusal: &event.Refusal{Reason: refusal.Undecodable, Detail: fault.Error()}}
		result, err := database.Append(ctx, s.pool, &consumer.Batch{Messages: []consumer.Message{message}, Spans: spans}, false)
		if len(result.Quarantined) > 0 {
			s.requests.WithLabelValues(refused).Inc()
			s.Logger.Error("a request for a removal removed nothing: see `auditpipe quarantine list`", "offset", record.Offset, "error", fault)
		}
		return err
	}
	logger := s.Logger.With("request", request.ID)
	receipt, err := database.Remove(ctx, s.pool, database.Removal{
		Request: request, Signer: s.Signer, Keys: s.Keys, Spans: spans,
		AwaitEvents: func(ctx context.Context) error { return s.backlog.await(ctx, span) },
		Progress:    func(rows, _ int) { s.rows.Add(float64(rows)) },
		Altered: func(rows int) {
			logger.Error("rows had been altered, and lost their fields without a seal: run `auditpipe verify`", "rows", rows)
		},
	})
	if err != nil {
		return err
	}
	s.requests.WithLabelValues(receipt.Removal.Kind).Inc()
	logger.Info("completed a removal", "kind", receipt.Removal.Kind, "rows", receipt.EventRows, "not_removed", len(receipt.Removal.NotRemoved))
	// Kafka's offset moves only after these steps, so a replica that dies here repeats them.
	if request.Everywhere != nil {
		s.passOn(ctx, logger, request.Everywhere, receipt)
	}
	entry := trailEntry(request, receipt)
	ctx, cancel := context.WithTimeout(ctx, sendTimeout)
	defer cancel()
	if s.Trail.Send(ctx, entry) != nil {
		s.Trail.Record(entry) // which keeps the entry until Kafka takes it
	}
	return nil
}

// passOn does what follows a plain erasure outside the database. It clears the cache, and publishes a
// plain request, from which a SIEM's erasure notices come. That request finds its work done.
func (s *Sink) passOn(ctx context.Context, logger *slog.Logger, subject *privacy.Subject, receipt *database.ErasureReceipt) {
	for _, id := range subject.IDs() {
		if err := s.Forget(ctx, id); err != nil {
			logger.Warn("an erased customer stays in a cache until its entry expires", "error", err)
		}
	}
	ctx, cancel := context.WithTimeout(ctx, sendTimeout)
	defer cancel()
	topic := s.Kafka.Prefix + event.ErasureTopic
	value, err := proto.Marshal(&auditv1.CustomerErasureRequested{
		CustomerId: subject.ID, RequestId: receipt.RequestID, RequestedAt: timestamppb.New(receipt.RequestedAt),
	})
	if err == nil {
		err = kafka.Produce(ctx, s.client, &kgo.Record{Topic: topic, Value: value}).FirstErr()
	}
	if err != nil {
		logger.Error("a SIEM gets no notice of this erasure until `auditpipe erase` is run for the customer: "+
			"see that the erasure role has the ACL Write on the topic", "topic", topic, "error", err)
	}
}

func trailEntry(request *privacy.Request, receipt *database.ErasureReceipt) trail.Entry {
	removal := receipt.Removal
	entry := trail.Entry{
		Action: trail.CustomerErasedEverywhere, TargetType: trail.TargetErasure, TargetID: receipt.RequestID, Mutation: true, At: removal.CompletedAt,
		Details: map[string]any{
			"eventRows": receipt.EventRows, "quarantinedRecords": receipt.QuarantinedRecords, "removed": removal.Removed, "notRemoved": removal.NotRemoved,
		},
	}
	if request.RequestedBy != "" {
		entry.Actor = audit.Actor{ID: request.RequestedBy, Type: audit.Staff}
	}
	if removal.Kind == ledger.Redaction {
		// The reason stays in the receipt alone, where a later erasure can reach it in any ledger format.
		entry.Action, entry.Details["storeId"], entry.Details["eventId"] = trail.EventRedacted, removal.StoreID, removal.EventID
	}
	return entry
}
