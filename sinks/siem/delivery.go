package siem

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/auditpipe/auditpipe/consumer"
	"github.com/auditpipe/auditpipe/event"
	"github.com/auditpipe/auditpipe/sinks/siem/internal/destination"
	"github.com/auditpipe/auditpipe/sinks/siem/internal/format"
)

// delivery takes one batch to the receiver, over as many attempts as it needs.
type delivery struct {
	*sink
	batch *consumer.Batch
	spans []consumer.Span
	// settled marks each message that was delivered, filtered or dead-lettered.
	settled []bool
	// receiverWorks is set once the receiver has accepted part of this batch.
	receiverWorks bool
	// refused waits for proof that the fault is the events' and not the receiver's.
	refused      []refusedItem
	stopWatching func() bool
	*request
}

// request is what will be sent next. Items and messages run in step, and text
// holds the messages' bodies.
type request struct {
	items    []item
	messages []destination.Message
	text     []byte
}

// forget also clears, or the buffers would keep a batch's events in memory.
func (r *request) forget() {
	clear(r.items)
	clear(r.messages)
	r.items, r.messages = r.items[:0], r.messages[:0]
}

// item is an event on its way, as the destination may see it.
type item struct {
	index                         int // in the batch
	event                         *event.Event
	notice, trimmed, filterFailed bool
}

func (d *delivery) run(ctx context.Context) error {
	d.refused = nil
	most := d.window.size()
	for i := range d.batch.Messages {
		if d.settled[i] {
			continue
		}
		it, wanted := d.choose(&d.batch.Messages[i])
		if !wanted {
			d.settled[i] = true
			d.counters.filtered.Inc()
			continue
		}
		it.index = i
		start := len(d.text)
		d.text, it.trimmed = d.format.AppendWithin(d.text, it.event, d.traits.EventBytes)
		if len(d.text) > d.traits.BatchBytes || len(d.items) == most {
			if err := d.deliver(ctx, d.items, d.messages); err != nil {
				return err
			}
			d.forget()
			d.text, start, most = append(d.text[:0], d.text[start:]...), 0, d.window.size()
		}
		d.items, d.messages = append(d.items, it), append(d.messages, message(it.event, d.text[start:]))
	}
	if err := d.deliver(ctx, d.items, d.messages); err != nil {
		return err
	}
	return d.deadLetterRefused(ctx)
}

func message(e *event.Event, body []byte) destination.Message {
	return destination.Message{ID: e.ID, Time: e.OccurredAt, Action: e.Action, Severity: e.Severity, Body: body}
}

// deliver sends messages and, if the receiver objects, smaller and smaller runs
// of them, until each has been accepted or has been refused on its own.
func (d *delivery) deliver(ctx context.Context, items []item, messages []destination.Message) error {
	if len(items) == 0 {
		return nil
	}
	err := d.send(ctx, messages)
	if err == nil {
		d.accept(items)
		return d.deadLetterRefused(ctx)
	}
	if partial, ok := errors.AsType[*destination.Partial](err); ok {
		return d.settleEach(ctx, items, partial.Results)
	}
	if !objection(err) {
		return err
	}
	if len(items) > 1 {
		from, to := len(items)/2, len(items)
		if refused, ok := errors.AsType[*destination.Refused](err); ok && refused.Suspect > 0 && refused.Suspect <= len(items) {
			from, to = refused.Suspect-1, refused.Suspect
		}
		for _, run := range [][2]int{{0, from}, {from, to}, {to, len(items)}} {
			if err := d.deliver(ctx, items[run[0]:run[1]], messages[run[0]:run[1]]); err != nil {
				return err
			}
		}
		return nil
	}
	if size := len(messages[0].Body); errors.Is(err, destination.ErrTooLarge) && size > format.MinBytes {
		messages[0].Body, items[0].trimmed = d.format.AppendWithin(nil, items[0].event, max(size/2, format.MinBytes))
		return d.deliver(ctx, items, messages)
	}
	d.refused = append(d.refused, refusedItem{items[0], err})
	return d.holdIfTooManyRefused()
}

// settleEach handles a reply that has a result for every message.
func (d *delivery) settleEach(ctx context.Context, items []item, results []error) error {
	var outage error
	accepted := false
	for i, err := range results {
		switch {
		case err == nil:
			d.accept(items[i : i+1])
			accepted = true
		case objection(err):
			d.refused = append(d.refused, refusedItem{items[i], err})
		default:
			outage = cmp.Or(outage, err)
		}
	}
	if accepted {
		return cmp.Or(d.deadLetterRefused(ctx), outage)
	}
	return cmp.Or(outage, d.holdIfTooManyRefused())
}

// objection reports whether err is about what was sent, and so not an outage.
func objection(err error) bool {
	_, refused := errors.AsType[*destination.Refused](err)
	return refused || errors.Is(err, destination.ErrTooLarge)
}

func (d *delivery) send(ctx context.Context, messages []destination.Message) error {
	start := time.Now()
	err := d.sender.Send(ctx, messages)
	took := time.Since(start)
	d.counters.seconds.Observe(took.Seconds())
	d.window.learn(len(messages), took, err)
	return err
}

func (d *delivery) accept(items []item) {
	events := 0
	for _, it := range items {
		d.settled[it.index] = true
		if it.notice {
			d.counters.notices.Inc()
		} else {
			events++
		}
		if it.trimmed {
			d.counters.trimmed.Inc()
		}
		if it.filterFailed {
			d.counters.filterErrors.Inc()
		}
	}
	d.counters.delivered.Add(float64(events))
	d.receiverWorks = true
	d.refusals.Store(0)
	if len(items) > 0 {
		d.lastAccepted.Store(new(*items[len(items)-1].event))
	}
}
