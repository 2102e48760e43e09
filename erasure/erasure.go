// Package erasure anonymises customers on request. Once a request's offset has
// moved, the customer's id, address and user agent are gone from every stored
// event and from the quarantine, events that arrive later are stored without
// them, and a receipt says so without naming the customer.
package erasure

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"time"

	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/auditpipe/auditpipe/consumer"
	"github.com/auditpipe/auditpipe/event"
	"github.com/auditpipe/auditpipe/internal/database"
	"github.com/auditpipe/auditpipe/internal/decoding/customerid"
	"github.com/auditpipe/auditpipe/internal/decoding/refusal"
	"github.com/auditpipe/auditpipe/internal/integrity/signer"
	"github.com/auditpipe/auditpipe/internal/ledger"
	"github.com/auditpipe/auditpipe/internal/secret"
	"github.com/auditpipe/auditpipe/internal/trail"
)

// Group is the name of the consumer group that erases. The group must read event.ErasureTopic with
// the option Raw.
const Group = "audit-erasure-consumer"

// derivedVersion is the UUID version of the ids that the decoder derives for requests that have no
// usable id.
const derivedVersion = 8

// Options are a Sink's optional parts.
type Options struct {
	// Key or KeyFile holds the ledger's private key, from `auditpipe keygen`.
	// With neither, erased rows and receipts are not signed.
	Key, KeyFile string
	// PublicKeys are the public keys of earlier signing keys. An erasure that began under a key
	// that is not listed is completed, but its receipt is not signed.
	PublicKeys []string
	// Forget, if set, is called after an erasure to remove the customer from a cache. A failure is
	// logged and not retried, so the cache's entries must also expire.
	Forget func(ctx context.Context, customerID string) error
	// Trail records each erasure in auditpipe's own trail, unless it is nil.
	Trail *trail.Recorder
	// Logger defaults to slog.Default().
	Logger *slog.Logger
	// Metrics takes the sink's metrics, unless it is nil.
	Metrics prometheus.Registerer
}

// Sink is a consumer.Sink and a consumer.Resumer for erasure requests.
type Sink struct {
	pool   *pgxpool.Pool
	signer *ledger.Signer
	keys   *ledger.Keys
	forget func(context.Context, string) error
	trail  *trail.Recorder
	logger *slog.Logger

	requests, rows, records, refused, unmatched prometheus.Counter
}

// New returns a sink on a database that `auditpipe migrate` has prepared.
func New(pool *pgxpool.Pool, options Options) (*Sink, error) {
	key, err := (&signer.Settings{Key: secret.Secret(options.Key), KeyFile: options.KeyFile}).Signer()
	if err != nil {
		return nil, err
	}
	logger := cmp.Or(options.Logger, slog.Default())
	var keys *ledger.Keys
	if key == nil {
		logger.Warn("erasures are not signed: set ledger.key or ledger.key_file")
	} else if keys, err = ledger.NewKeys(append([]string{key.PublicKey()}, options.PublicKeys...)...); err != nil {
		return nil, err
	}
	counter := func(name, help string) prometheus.Counter {
		return promauto.With(options.Metrics).NewCounter(prometheus.CounterOpts{Name: "auditpipe_erasure_" + name, Help: help})
	}
	return &Sink{
		pool: pool, signer: key, keys: keys, forget: options.Forget, trail: options.Trail, logger: logger,
		requests:  counter("requests_total", "Erasure requests carried out."),
		rows:      counter("rows_total", "Stored events anonymised."),
		records:   counter("quarantine_records_total", "Quarantined records anonymised."),
		refused:   counter("refused_total", "Erasure requests put in the quarantine, which erased nobody."),
		unmatched: counter("unmatched_total", "Erasure requests carried out whose id matched no event and no quarantined record."),
	}, nil
}

// Write carries out the requests in order. Each request's offset moves in the transaction that
// completes the request, so a database that is restored to a point between two requests cannot skip
// either.
func (s *Sink) Write(ctx context.Context, batch *consumer.Batch) error {
	return database.EachRequest(ctx, s.pool, batch, s.handleRequest)
}

// Resume returns the offset that the database has stored for each partition.
func (s *Sink) Resume(ctx context.Context, partitions []consumer.Partition) ([]int64, error) {
	return database.Offsets(ctx, s.pool, partitions)
}

func (s *Sink) handleRequest(ctx context.Context, record event.Record, span consumer.Span) error {
	request, err := event.DecodeErasureRequest(record)
	if reason, refused := errors.AsType[*event.Refusal](err); refused {
		return s.quarantine(ctx, consumer.Message{Record: record, Refusal: reason}, span)
	} else if err != nil {
		return err
	}
	if doubt := customerid.Check(request.CustomerID); doubt != nil {
		if known, err := database.KnowsCustomer(ctx, s.pool, request); err != nil {
			return err
		} else if !known {
			reason := &event.Refusal{Reason: refusal.NoCustomer, Detail: "customer_id " + doubt.Error() + ", and no customer has exactly that id"}
			return s.quarantine(ctx, consumer.Message{Record: record, Refusal: reason}, span)
		}
	}
	logger := s.logger.With("request", request.RequestID)
	if id, _ := event.ParseUUID(request.RequestID); id.Version() == derivedVersion {
		logger.Info("a request had no id, or one that held the customer's id, so its receipt has this id instead",
			"partition", record.Partition, "offset", record.Offset)
	}
	err = database.Erase(ctx, s.pool, database.Erasure{
		Request: request, Signer: s.signer, Keys: s.keys, Spans: []consumer.Span{span},
		Progress: func(rows, records int) {
			s.rows.Add(float64(rows))
			s.records.Add(float64(records))
		},
		Altered: func(rows int) {
			logger.Error("rows with the customer's id had been altered, and were anonymised without a seal: run `auditpipe verify`", "rows", rows)
		},
	})
	if err != nil {
		return err
	}
	s.requests.Inc()
	s.logOutcome(ctx, logger, request.RequestID)
	if s.forget != nil {
		if err := s.forget(ctx, request.CustomerID); err != nil {
			logger.Warn("an erased customer stays in a cache until its entry expires", "error", err)
		}
	}
	return nil
}

// logOutcome gives the log and the trail the counts of the receipt, which include what earlier
// tries erased.
func (s *Sink) logOutcome(ctx context.Context, logger *slog.Logger, requestID string) {
	ctx, cancel := context.WithTimeout(ctx, 10*time.Second)
	defer cancel()
	receipt, err := database.Receipt(ctx, s.pool, requestID)
	switch {
	case receipt == nil:
		logger.Warn("an erasure is complete, but its receipt cannot be read", "error", err)
		return
	case receipt.Removal != nil: // An erasure everywhere has this id, and has reported the outcome.
		return
	case receipt.EventRows+receipt.QuarantinedRecords == 0:
		s.unmatched.Inc()
		logger.Warn("an erasure matched no event: the id is wrong, or its customer has no events or was erased before")
	default:
		logger.Info("erased a customer", "rows", receipt.EventRows)
	}
	s.record(receipt)
	if s.signer != nil && receipt.CompletedAt != nil && receipt.SignedNote == "" {
		logger.Error("a receipt is not signed, because no trusted key had signed its earlier counts: run `auditpipe verify`")
	}
}

// record adds a completed erasure to the trail. A replay finds the same receipt, and so records the
// same event.
func (s *Sink) record(receipt *database.ErasureReceipt) {
	if receipt.CompletedAt == nil {
		return
	}
	s.trail.Record(trail.Entry{
		Action: trail.CustomerErased, TargetType: trail.TargetErasure, TargetID: receipt.RequestID, Mutation: true, At: *receipt.CompletedAt,
		Details: map[string]any{"eventRows": receipt.EventRows, "quarantinedRecords": receipt.QuarantinedRecords},
	})
}

func (s *Sink) quarantine(ctx context.Context, message consumer.Message, span consumer.Span) error {
	batch := &consumer.Batch{Messages: []consumer.Message{message}, Spans: []consumer.Span{span}}
	result, err := database.Append(ctx, s.pool, batch, false)
	if len(result.Quarantined) > 0 {
		s.refused.Inc()
		s.logger.Error("an erasure request erased nobody: see `auditpipe quarantine list`",
			"partition", message.Record.Partition, "offset", message.Record.Offset, "error", message.Refusal)
	}
	return err
}
