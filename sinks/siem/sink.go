package siem

import (
	"context"
	"fmt"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/auditpipe/auditpipe/consumer"
	"github.com/auditpipe/auditpipe/event"
	"github.com/auditpipe/auditpipe/sinks/siem/internal/destination"
)

// sink is one destination's consumer.Sink.
type sink struct {
	plan
	sender      destination.Sender
	deadLetters deadLetters
	logger      *slog.Logger
	counters    counters

	// refusals counts the events dead-lettered since one was last accepted.
	refusals     atomic.Int64
	filterWarned atomic.Bool

	mu sync.Mutex
	// spare keeps each writer's buffers, and its progress through a failed batch.
	spare []*delivery
}

func newSink(d *Destination, dead deadLetters, logger *slog.Logger, metrics *metrics) (*sink, error) {
	p, err := d.plan()
	if err != nil {
		return nil, err
	}
	s := &sink{plan: p, deadLetters: dead, logger: logger.With("destination", p.name), counters: metrics.of(p.name)}
	s.sender, err = p.receiver.Open(p.format, s.logger)
	return s, err
}

// Write forwards a batch. Called again after a failure, it goes on from where
// it stopped: from the top, a batch might never get past a rate limit.
func (s *sink) Write(ctx context.Context, batch *consumer.Batch) error {
	d := s.begin(batch)
	err := d.run(ctx)
	if err == nil || ctx.Err() != nil {
		d.batch = nil
	}
	s.mu.Lock()
	s.spare = append(s.spare, d)
	s.mu.Unlock()
	if err != nil {
		return fmt.Errorf("siem destination %s: %w", s.name, err)
	}
	return nil
}

func (s *sink) begin(batch *consumer.Batch) *delivery {
	s.mu.Lock()
	defer s.mu.Unlock()
	take := func(i int) *delivery {
		d := s.spare[i]
		s.spare = slices.Delete(s.spare, i, i+1)
		return d
	}
	if i := slices.IndexFunc(s.spare, func(d *delivery) bool { return d.batch == batch && slices.Equal(d.spans, batch.Spans) }); i >= 0 {
		return take(i)
	}
	var d *delivery
	if i := slices.IndexFunc(s.spare, func(d *delivery) bool { return d.batch == nil }); i >= 0 {
		d = take(i)
	} else if len(s.spare) > 2*s.traits.Senders {
		d = take(0) // more than both groups' writers can retry, so the oldest was given up
	} else {
		d = &delivery{sink: s}
	}
	d.batch, d.spans, d.receiverWorks = batch, append(d.spans[:0], batch.Spans...), false
	d.settled = append(d.settled[:0], make([]bool, len(batch.Messages))...)
	return d
}

// choose returns what goes to the receiver for a message, if anything does.
func (s *sink) choose(m *consumer.Message) (it item, wanted bool) {
	switch {
	case m.Event != nil:
		it.event = m.Event
	case m.Refusal != nil:
		it.event, it.notice = refusalNotice(m.Record, m.Refusal), true
	default:
		it.event, it.notice = erasureNotice(m.Record), true
	}
	if s.filter != nil && !it.notice {
		wanted, it.filterFailed = s.match(it.event)
		if !wanted {
			return it, false
		}
	}
	it.event = s.privacy.Apply(it.event)
	return it, true
}

// match lets an event through if the filter fails on it, or leaving a field out
// would be a way to hide an action.
func (s *sink) match(e *event.Event) (wanted, failed bool) {
	wanted, err := s.filter.Match(e)
	if err != nil && !s.filterWarned.Swap(true) {
		s.logger.Warn("the filter failed on an event, which is forwarded; further failures are only counted", "event_id", e.ID, "error", err)
	}
	return wanted || err != nil, err != nil
}
