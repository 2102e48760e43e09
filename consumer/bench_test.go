package consumer_test

import (
	"context"
	"fmt"
	"sync/atomic"
	"testing"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/auditpipe/auditpipe/consumer"
	"github.com/auditpipe/auditpipe/internal/testenv"
)

// BenchmarkRunner is the runner's own cost for a record: fetching,
// decompressing, queueing and counting, without the decoder or a sink.
func BenchmarkRunner(b *testing.B) {
	r := rigOn(b, testenv.Kafka(b), 4)
	producer := r.producer(kgo.ProducerBatchCompression(kgo.Lz4Compression()))
	for i := range b.N {
		value := fmt.Appendf(nil, "%d%s%x%s%d%s", i, sampleEvent, i*7919, sampleEvent, i%977, sampleEvent)
		producer.Produce(b.Context(), &kgo.Record{Partition: int32(i % 4), Value: value}, nil)
	}
	must(b, producer.Flush(b.Context()))

	var seen atomic.Int64
	done := make(chan struct{})
	b.ReportAllocs()
	b.ResetTimer()
	r.start(sinkFunc(func(_ context.Context, batch *consumer.Batch) error {
		if seen.Add(int64(len(batch.Messages))) == int64(b.N) {
			close(done)
		}
		return nil
	}), func(c *consumer.Config) { c.Writers = 2 })
	await(b, done, "every record")
	b.StopTimer()
}
