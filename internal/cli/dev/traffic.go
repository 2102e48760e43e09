package dev

import (
	"context"
	"fmt"
	"strings"
	"sync"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"
	"google.golang.org/protobuf/proto"

	"github.com/auditpipe/auditpipe/event"
	"github.com/auditpipe/auditpipe/gen/auditv1"
	"github.com/auditpipe/auditpipe/internal/cli/dev/demo"
	"github.com/auditpipe/auditpipe/internal/kafka"
	"github.com/auditpipe/auditpipe/internal/platform/backoff"
)

const (
	progressName = "demo.json"
	stepInterval = 2 * time.Second
)

// progress is how far the demo has got, so that a restart goes on from there.
type progress struct {
	// Topic names the brokers, the topic and the store that received the demo. If they change,
	// the history is published again.
	Topic         string    `json:"topic"`
	HistoryEnd    time.Time `json:"historyEnd"`
	HistoryPlayed bool      `json:"historyPlayed"`
	Steps         int       `json:"steps"`
}

// playDemo publishes the history unless an earlier run did, calls ready, and then
// publishes live traffic until the context ends.
func (s *session) playDemo(ctx context.Context, ready func() error) error {
	options, err := s.settings.Kafka.Options()
	if err != nil {
		return err
	}
	topic := s.settings.Kafka.Prefix + event.Topic
	producer, err := kafka.NewProducer(options, kgo.DefaultProduceTopic(topic))
	if err != nil {
		return err
	}
	closeProducer := sync.OnceFunc(producer.Close) // two calls at once would race
	defer closeProducer()
	// If the broker has gone, a batch in flight is abandoned only when the client is
	// closed.
	defer context.AfterFunc(ctx, closeProducer)()

	var at progress
	if _, err := load(s.claim, progressName, &at); err != nil {
		return err
	}
	if where := strings.Join(s.Brokers, ",") + "/" + topic + "/" + demo.StoreName(); at.Topic != where {
		at = progress{Topic: where, HistoryEnd: at.HistoryEnd}
	}
	if at.HistoryEnd.IsZero() {
		at.HistoryEnd = time.Now().UTC()
	}
	shop := demo.New()
	history := append(shop.History(at.HistoryEnd), demo.Trail(at.HistoryEnd)...)
	for range at.Steps {
		shop.Step(at.HistoryEnd)
	}
	if !at.HistoryPlayed {
		// Save HistoryEnd first, so that if publishing is interrupted, the next run
		// sends identical events.
		if err := s.claim.Save(progressName, at); err != nil {
			return err
		}
		if err := publish(ctx, producer, history); err != nil {
			return err
		}
		at.HistoryPlayed = true
	}
	if err := s.claim.Save(progressName, at); err != nil {
		return err
	}
	if err := ready(); err != nil {
		return err
	}

	for backoff.Sleep(ctx, stepInterval) == nil {
		if err := publish(ctx, producer, shop.Step(time.Now())); err != nil {
			return err
		}
		at.Steps++
		if err := s.claim.Save(progressName, at); err != nil {
			return err
		}
	}
	return nil
}

func publish(ctx context.Context, producer *kgo.Client, events []*auditv1.AuditEvent) error {
	records := make([]*kgo.Record, len(events))
	for i, e := range events {
		value, err := proto.Marshal(e)
		if err != nil {
			return err
		}
		store, _ := event.ParseStore(e.GetStoreId()) // the demo's names are valid
		records[i] = &kgo.Record{Key: []byte(store.String()), Value: value}
	}
	err := producer.ProduceSync(ctx, records...).FirstErr()
	if err != nil && ctx.Err() == nil {
		return fmt.Errorf("publish the demo's events (--no-demo runs without them): %w", err)
	}
	return ctx.Err()
}
