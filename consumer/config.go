package consumer

import (
	"log/slog"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/auditpipe/auditpipe/event"
)

// Config describes a group. Only Client and Group are required.
type Config struct {
	// Client says how to reach Kafka: seed brokers, TLS and SASL.
	Client []kgo.Opt
	// Prefix goes before Group and Topic, so that deployments can share a cluster.
	Prefix string
	// Group is the consumer group's name.
	Group string
	// Topic defaults to event.Topic.
	Topic string
	// Raw leaves records undecoded, for a topic that does not hold events.
	Raw bool
	// Decoder, if set, applies masking rules. The sink then sees no masked value, in
	// a message's Event or in its Record. A Raw group ignores the decoder.
	Decoder *event.Decoder
	// Writers is how many calls of Write may run at once. The default is 1.
	Writers int
	// MaxBatch is the most records in a batch. The default is 5,000. A batch
	// also ends at about 10 MiB of memory.
	MaxBatch int
	// SessionTimeout is how long Kafka waits for a silent member before it
	// moves its partitions. The default is 10 seconds.
	SessionTimeout time.Duration
	// Partitions and Replication shape the topic if it has to be created. The
	// defaults are 4 and the brokers' own.
	Partitions  int32
	Replication int16
	// Mask, if set, removes secrets from an error's text. While a partition is
	// failing, the start of the error is kept in the metadata of the group's
	// committed offset, where anyone who may describe the group can read it.
	Mask func(text string) string
	// Logger defaults to slog.Default().
	Logger *slog.Logger
	// Metrics takes the group's metrics, unless it is nil.
	Metrics prometheus.Registerer
}
