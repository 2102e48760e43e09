package siem

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"sync"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/auditpipe/auditpipe/event"
	"github.com/auditpipe/auditpipe/internal/kafka"
	"github.com/auditpipe/auditpipe/sinks/siem/internal/destination"
	"github.com/auditpipe/auditpipe/sinks/siem/internal/format"
)

const (
	deadLetterTopicName = "audit.siem.dead-letter"
	// Erasure does not reach the topic, so it must forget by itself.
	deadLetterRetention = 30 * 24 * time.Hour
	// deadLetterBytes fits under a broker's default limit on a record.
	deadLetterBytes   = 900_000
	deadLetterTimeout = 30 * time.Second
)

// deadLetters keeps what a receiver has refused.
type deadLetters interface {
	// keep returns nil only once the record is durable.
	keep(ctx context.Context, record *kgo.Record) error
}

type refusedItem struct {
	item
	cause error
}

// holdIfTooManyRefused catches a receiver that takes notices, but no real event.
func (d *delivery) holdIfTooManyRefused() error {
	if len(d.refused) == 0 || int(d.refusals.Load())+len(d.refused) <= d.maxRefusals {
		return nil
	}
	return fmt.Errorf("more than %d events in a row were refused, so they are held; check the receiver and the format, or raise max_refusals: %w",
		d.maxRefusals, d.refused[len(d.refused)-1].cause)
}

// deadLetterRefused moves the refused events to the dead-letter topic, and sends
// the receiver a notice of each. If it takes nothing at all, the fault is not the
// event's, and the event is held.
func (d *delivery) deadLetterRefused(ctx context.Context) error {
	for _, r := range d.refused {
		source := d.batch.Messages[r.index].Record
		err := d.sendAlone(ctx, deadLetterNotice(source, r.event))
		if err == nil {
			d.counters.notices.Inc()
		}
		// The notice shares the event's store, which may be what is refused, and the
		// events behind this batch cannot speak for the receiver. An earlier one can.
		if earlier := d.lastAccepted.Load(); objection(err) && !d.receiverWorks && earlier != nil {
			err = d.sendAlone(ctx, earlier)
		}
		switch {
		case err == nil:
		case !objection(err):
			return err
		case !d.receiverWorks:
			return fmt.Errorf("the receiver refuses everything, so events are held; check the receiver and the format: %w", r.cause)
		}

		json, err := format.Named("json", false)
		if err != nil {
			return err
		}
		value, _ := json.AppendWithin(nil, r.event, deadLetterBytes)
		err = d.deadLetters.keep(ctx, &kgo.Record{Key: []byte(r.event.ID.String()), Value: value, Headers: []kgo.RecordHeader{
			{Key: "destination", Value: []byte(d.name)},
			{Key: "cause", Value: []byte(r.cause.Error())},
			{Key: "topic", Value: []byte(source.Topic)},
			{Key: "partition", Value: fmt.Append(nil, source.Partition)},
			{Key: "offset", Value: fmt.Append(nil, source.Offset)},
		}})
		if err != nil {
			return err
		}
		d.settled[r.index] = true
		d.counters.deadLettered.Inc()
		if !d.receiverWorks {
			d.refusals.Add(1)
		}
		d.logger.Warn("the receiver refused an event, which is now in the dead-letter topic",
			"event_id", r.event.ID, "partition", source.Partition, "offset", source.Offset, "cause", r.cause)
	}
	d.refused = nil
	return nil
}

func (d *delivery) sendAlone(ctx context.Context, e *event.Event) error {
	body, _ := d.format.AppendWithin(nil, e, d.traits.EventBytes)
	err := d.send(ctx, []destination.Message{message(e, body)})
	if partial, ok := errors.AsType[*destination.Partial](err); ok {
		return partial.Results[0]
	}
	return err
}

// deadLetterTopic connects, and makes the topic, only when it is first needed.
type deadLetterTopic struct {
	options     []kgo.Opt
	name        string
	replication int16

	mu     sync.Mutex
	client *kgo.Client
}

func (t *deadLetterTopic) keep(ctx context.Context, record *kgo.Record) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	ctx, cancel := context.WithTimeout(ctx, deadLetterTimeout)
	defer cancel()
	if err := t.produce(ctx, record); err != nil {
		t.close() // the next attempt starts afresh, in case the topic was deleted
		return fmt.Errorf("dead-letter topic %s: %w", t.name, err)
	}
	return nil
}

func (t *deadLetterTopic) produce(ctx context.Context, record *kgo.Record) (err error) {
	if t.client == nil {
		if t.client, err = kafka.NewProducer(t.options); err != nil {
			return err
		}
		topic := kafka.Topic{Name: t.name, Partitions: 1, Replication: t.replication, Configs: map[string]string{
			"retention.ms": strconv.FormatInt(deadLetterRetention.Milliseconds(), 10),
		}}
		if err := kafka.EnsureTopics(ctx, t.client, topic); err != nil {
			return err
		}
	}
	record.Topic = t.name
	// ProduceSync would outlast the context once the record is on its way.
	done := make(chan error, 1)
	t.client.Produce(ctx, record, func(_ *kgo.Record, err error) { done <- err })
	select {
	case err := <-done:
		return err
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (t *deadLetterTopic) close() {
	if t.client != nil {
		t.client.Close()
		t.client = nil
	}
}
