package publish

import (
	"context"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/auditpipe/auditpipe/event"
	"github.com/auditpipe/auditpipe/internal/kafka"
)

// patience bounds each wait for Kafka. A person is waiting for the command, and can
// run it again.
const patience = 30 * time.Second

// Connect returns a producer and the topic of events, which it creates if need be.
func Connect(ctx context.Context, settings *kafka.Settings) (_ *kgo.Client, topic string, _ error) {
	client, err := newProducer(settings)
	if err != nil {
		return nil, "", err
	}
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	events := settings.Topic(event.Topic)
	if err := kafka.EnsureTopics(ctx, client, events); err != nil {
		client.Close()
		return nil, "", err
	}
	return client, events.Name, nil
}

func newProducer(settings *kafka.Settings) (*kgo.Client, error) {
	options, err := settings.Options()
	if err != nil {
		return nil, err
	}
	return kafka.NewProducer(options, kgo.RecordDeliveryTimeout(patience), kgo.AllowIdempotentProduceCancellation())
}
