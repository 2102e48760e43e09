package publish

import (
	"context"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/auditpipe/auditpipe/event"
	"github.com/auditpipe/auditpipe/internal/kafka"
	"github.com/auditpipe/auditpipe/internal/privacy"
)

// Requests publishes requests for erasures and redactions. It is safe for concurrent use.
type Requests struct {
	client   *kgo.Client
	settings *kafka.Settings
}

// NewRequests does not wait for Kafka. The caller must call Close.
func NewRequests(settings *kafka.Settings) (*Requests, error) {
	client, err := newProducer(settings)
	return &Requests{client, settings}, err
}

// Erasure publishes a plain erasure, and returns its id as the receipt will have it.
func (r *Requests) Erasure(ctx context.Context, request event.ErasureRequest) (string, error) {
	return Erasure(ctx, r.client, r.settings, request)
}

// Removal publishes an erasure everywhere or a redaction.
func (r *Requests) Removal(ctx context.Context, request *privacy.Request) error {
	return Removal(ctx, r.client, r.settings, request)
}

// WhyNoRemoval says what keeps a published removal from getting its receipt.
func (r *Requests) WhyNoRemoval(ctx context.Context) string {
	return WhyNoRemoval(ctx, r.client, r.settings)
}

// Close ends the connections to Kafka.
func (r *Requests) Close() { r.client.Close() }
