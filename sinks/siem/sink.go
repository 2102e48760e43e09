package siem

import (
	"context"
	"fmt"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/auditpipe/auditpipe/consumer"
	"github.com/auditpipe/auditpipe/event"
	"github.com/auditpipe/auditpipe/sinks/siem/internal/destination"
)

// sink is one destination's consumer.Sink.
type sink struct {
	plan
	sender      destination.Sender
	deadLetters deadLetters
	kafka       []kgo.Opt      // for reading ahead of the group
	decoder     *event.Decoder // for the same
	logger      *slog.Logger
	counters    counters

	// refusals counts the events dead-lettered since one was last accepted.
	refusals      atomic.Int64
	lastAccepted  atomic.Pointer[event.Event]
	acceptedProbe atomic.Pointer[probeID]
	filterWarned  atomic.Bool
	sizer         batchSizer
	idle          chan *request // reusable buffers; see BenchmarkReusingRequestBuffers

	mu          sync.Mutex
	interrupted map[*consumer.Batch]*delivery
}

func newSink(d *Destination, dead deadLetters, logger *slog.Logger, metrics *metrics) (*sink, error) {
	p, err := d.plan()
	if err != nil {
		return nil, err
	}
	s := &sink{
		plan: p, deadLetters: dead, logger: logger.With("destination", p.name), counters: metrics.of(p.name),
		sizer: batchSizer{maxEvents: p.traits.BatchEvents}, idle: make(chan *request, p.traits.Senders),
		interrupted: map[*consumer.Batch]*delivery{},
	}
	s.sender, err = p.receiver.Open(p.format, s.logger)
	return s, err
}

// Write forwards a batch. When it is called again after a failure, it continues
// where it stopped. If it started over each time, a batch might never get past a
// rate limit.
func (s *sink) Write(ctx context.Context, batch *consumer.Batch) error {
	d := s.resume(batch)
	if d == nil {
		d = &delivery{sink: s, batch: batch, spans: slices.Clone(batch.Spans)}
		d.settled, d.taken = make([]bool, len(batch.Messages)), make([]bool, len(batch.Messages))
	}
	d.request = s.takeRequest()
	err := d.run(ctx)
	s.returnRequest(d.request)
	d.request = nil
	if err == nil {
		return nil
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.interrupted[batch] = d
	d.stopWatching = context.AfterFunc(ctx, func() { s.resume(batch) }) // the group has abandoned the batch
	return fmt.Errorf("siem destination %s: %w", s.name, err)
}

// resume removes and returns the delivery that a failed Write left for this
// batch, or nil.
func (s *sink) resume(batch *consumer.Batch) *delivery {
	s.mu.Lock()
	defer s.mu.Unlock()
	d := s.interrupted[batch]
	if d == nil {
		return nil
	}
	delete(s.interrupted, batch)
	d.stopWatching()
	if !slices.Equal(d.spans, batch.Spans) {
		return nil
	}
	return d
}

func (s *sink) takeRequest() *request {
	select {
	case r := <-s.idle:
		return r
	default:
		return new(request)
	}
}

func (s *sink) returnRequest(r *request) {
	r.reset()
	select {
	case s.idle <- r:
	default:
	}
}

// prepare returns what to send for a message: the event, or a notice in its
// place. wanted is false if the filter excludes the event, or if the record is
// imported history.
func (s *sink) prepare(m *consumer.Message) (it item, wanted bool) {
	switch {
	case m.Record.IsQuiet():
		return it, false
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

// match applies the filter. An event on which the filter fails is forwarded,
// because otherwise a producer could hide an action by leaving out a field.
func (s *sink) match(e *event.Event) (wanted, failed bool) {
	wanted, err := s.filter.Match(e)
	if err != nil && !s.filterWarned.Swap(true) {
		s.logger.Warn("the filter failed on an event, which is forwarded; further failures are only counted", "event_id", e.ID, "error", err)
	}
	return wanted || err != nil, err != nil
}
