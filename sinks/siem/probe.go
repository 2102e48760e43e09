package siem

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/google/uuid"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/auditpipe/auditpipe/consumer"
	"github.com/auditpipe/auditpipe/event"
	"github.com/auditpipe/auditpipe/internal/kafka"
)

// probes tracks which of the events after its batch a delivery has tried.
type probes struct {
	next    map[consumer.Partition]int64 // the offset to read from
	refused int
}

// probeID names an event that was delivered ahead of its batch.
type probeID struct {
	partition int32
	offset    int64
	event     uuid.UUID
}

// probe finds out whether a receiver that has refused a whole batch works at all.
// It sends the events that follow the batch until the receiver accepts one. The
// group offers nothing but the same batch until that succeeds, so probe reads the
// later events from Kafka itself. It tries each event once, and at most
// max_refusals events.
func (d *delivery) probe(ctx context.Context) (works bool, err error) {
	if d.kafka == nil || d.probes.refused >= d.maxRefusals {
		return false, nil
	}
	if d.probes.next == nil {
		d.probes.next = map[consumer.Partition]int64{}
	}
	for _, span := range d.spans {
		from := max(span.To, d.probes.next[span.Partition])
		next, err := readAhead(ctx, d.kafka, d.decoder, span.Partition, from, func(m *consumer.Message) error {
			it, wanted := d.prepare(m)
			if !wanted {
				return nil
			}
			switch err := d.sendAlone(ctx, it.event); {
			case err == nil:
				d.acceptedProbe.Store(&probeID{m.Record.Partition, m.Record.Offset, it.event.ID})
				d.lastAccepted.Store(it.event)
				d.receiverWorks = true
				return errProbesDone
			case !isRejection(err):
				return err
			}
			if d.probes.refused++; d.probes.refused >= d.maxRefusals {
				return errProbesDone
			}
			return nil
		})
		d.probes.next[span.Partition] = next
		if errors.Is(err, errProbesDone) {
			break
		}
		if err != nil {
			return false, fmt.Errorf("trying the receiver with a later event: %w", err)
		}
	}
	return d.receiverWorks, nil
}

var errProbesDone = errors.New("no more probes are needed")

// wasProbe reports, once, that an event has already been delivered as a probe.
func (s *sink) wasProbe(m *consumer.Message, it item) bool {
	probe := s.acceptedProbe.Load()
	return probe != nil && *probe == probeID{m.Record.Partition, m.Record.Offset, it.event.ID} && s.acceptedProbe.CompareAndSwap(probe, nil)
}

// readAhead makes one fetch from an offset, visits the committed records, and
// returns the offset to continue from. It skips records that cannot be decoded.
func readAhead(ctx context.Context, options []kgo.Opt, decoder *event.Decoder, p consumer.Partition, from int64, visit func(*consumer.Message) error) (int64, error) {
	client, err := kgo.NewClient(options...)
	if err != nil {
		return from, err
	}
	defer client.Close()
	reader := kafka.PartitionReader{Client: client, Topic: p.Topic, TopicID: p.TopicID, Number: p.Number}
	return reader.Fetch(ctx, from, func(record *event.Record, cut bool) error {
		m := consumer.Message{Record: *record}
		m.Record.Topic = p.Topic
		raw := strings.HasSuffix(p.Topic, event.ErasureTopic)
		if !raw {
			m.Event, _ = decoder.Decode(m.Record) // the group reports a refusal when it gets there
		}
		if cut || len(record.Value) == 0 || !raw && m.Event == nil {
			return nil
		}
		return visit(&m)
	})
}
