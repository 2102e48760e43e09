// Package siem forwards audit events to Splunk, OpenSearch, syslog, webhooks and
// files. Each destination has a consumer group of its own, and gets every event
// at least once, in order within a partition, with the event's id. An event
// that a receiver refuses for good goes to a dead-letter topic; anything else
// that goes wrong is waited out.
package siem

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"

	"golang.org/x/sync/errgroup"

	"github.com/auditpipe/auditpipe/consumer"
	"github.com/auditpipe/auditpipe/event"
)

// Forwarder runs the groups of all destinations.
type Forwarder struct {
	sinks       []*sink
	groups      []*consumer.Group
	deadLetters *deadLetterTopic
}

// New checks the settings, without connecting. The argument base configures every
// destination's group; its Group, Topic, Raw, Writers and MaxBatch are ignored.
func New(settings Settings, base consumer.Config) (*Forwarder, error) {
	if len(settings.Destinations) == 0 {
		return nil, errors.New("siem: destinations is empty, so there is nowhere to forward to")
	}
	if err := settings.Validate(); err != nil {
		return nil, fmt.Errorf("siem: %w", err)
	}
	metrics, err := newMetrics(base.Metrics)
	if err != nil {
		return nil, fmt.Errorf("siem: %w", err)
	}
	base.Logger = cmp.Or(base.Logger, slog.Default())
	f := &Forwarder{deadLetters: &deadLetterTopic{options: base.Client, name: base.Prefix + deadLetterTopicName, replication: base.Replication}}
	for _, d := range settings.Destinations {
		if err := f.add(&d, base, metrics); err != nil {
			return nil, fmt.Errorf("siem destination %s: %w", d.name(), err)
		}
	}
	return f, nil
}

func (f *Forwarder) add(d *Destination, config consumer.Config, metrics *metrics) error {
	s, err := newSink(d, f.deadLetters, config.Logger, metrics)
	if err != nil {
		return err
	}
	s.kafka, s.decoder = config.Client, config.Decoder
	f.sinks = append(f.sinks, s)
	// Limit a batch to about 100 requests, so that offsets are committed regularly
	// even for a receiver that takes one event at a time.
	config.Writers, config.MaxBatch = s.traits.Senders, min(s.traits.BatchEvents*100, 5000)
	for config.Group, config.Topic = range d.groups() {
		config.Raw = config.Topic == event.ErasureTopic
		group, err := consumer.New(config, s)
		if err != nil {
			return err
		}
		f.groups = append(f.groups, group)
	}
	return nil
}

// Run forwards until the context ends, then finishes the batches in hand.
func (f *Forwarder) Run(ctx context.Context) error {
	running, ctx := errgroup.WithContext(ctx)
	for _, group := range f.groups {
		running.Go(func() error { return group.Run(ctx) })
	}
	err := running.Wait()
	for _, s := range f.sinks {
		err = errors.Join(err, s.sender.Close())
	}
	f.deadLetters.close()
	return err
}

// Ready says which destinations cannot take events now, or returns nil.
func (f *Forwarder) Ready(ctx context.Context) error {
	var err error
	for _, group := range f.groups {
		err = errors.Join(err, group.Ready(ctx))
	}
	return err
}
