package publish

import (
	"context"
	"errors"
	"fmt"

	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/auditpipe/auditpipe/internal/kafka"
	"github.com/auditpipe/auditpipe/internal/privacy"
)

// Removal publishes a request for an erasure everywhere or a redaction.
func Removal(ctx context.Context, client *kgo.Client, settings *kafka.Settings, request *privacy.Request) error {
	value, err := request.Encode()
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	// With one key, removals stay in order, and a restore repeats them in that order.
	topic := settings.Topic(privacy.Topic)
	topic.Partitions = 1
	if err = kafka.EnsureTopics(ctx, client, topic); err == nil {
		err = client.ProduceSync(ctx, &kgo.Record{Topic: topic.Name, Key: []byte("removal"), Value: value}).FirstErr()
	}
	switch {
	case errors.Is(err, kerr.TopicAuthorizationFailed):
		return fmt.Errorf("this Kafka user may not ask for removals: it needs the ACL Write on the topic %s, which must exist (see docs/kafka.md): %w", topic.Name, err)
	case err != nil:
		return fmt.Errorf("publish the request to %s: %w", topic.Name, err)
	}
	return nil
}

// WhyNoRemoval says what keeps a published removal from getting its receipt, as far as Kafka can tell.
func WhyNoRemoval(ctx context.Context, client *kgo.Client, settings *kafka.Settings) string {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	group := kafka.Subscription{Group: settings.Prefix + privacy.Group, Topic: settings.Prefix + privacy.Topic}
	lags, err := kafka.Lags(ctx, client, group)
	if err != nil || lags[0].Members == 0 {
		return fmt.Sprintf("see whether the erasure role runs, is of this release, and has the ACL Read on the topic %s and the group %s", group.Topic, group.Group)
	}
	for _, position := range lags[0].Positions {
		if position.Failure != "" {
			return "the erasure role reports: " + position.Failure
		}
	}
	return "a removal waits until the persist role has stored the events that came before it: see `auditpipe status`"
}
