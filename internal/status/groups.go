package status

import (
	"context"
	"errors"
	"maps"
	"slices"

	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/auditpipe/auditpipe/erasure"
	"github.com/auditpipe/auditpipe/event"
	"github.com/auditpipe/auditpipe/internal/config"
	"github.com/auditpipe/auditpipe/internal/kafka"
	"github.com/auditpipe/auditpipe/sinks/alerting"
	"github.com/auditpipe/auditpipe/sinks/postgres"
	"github.com/auditpipe/auditpipe/sinks/siem"
)

// Group is how far a consumer group is behind.
type Group struct {
	Group   string `json:"group"`
	Topic   string `json:"topic"`
	Members int    `json:"members"`
	Lag     int64  `json:"lag"`
}

type subscription struct {
	kafka.Subscription
	role string
	// expected is false for a group that the settings at hand do not name. It
	// is shown if it has ever run, since status is often given only addresses.
	expected bool
}

func subscriptions(settings *config.Config) (all []subscription) {
	add := func(role string, expected bool, topics map[string]string) {
		for _, group := range slices.Sorted(maps.Keys(topics)) {
			prefix := settings.Kafka.Prefix
			all = append(all, subscription{kafka.Subscription{Group: prefix + group, Topic: prefix + topics[group]}, role, expected})
		}
	}
	add("persist", true, map[string]string{postgres.Group: event.Topic})
	add("erasure", true, map[string]string{erasure.Group: event.ErasureTopic})
	if topics := settings.SIEM.Groups(); len(topics) > 0 {
		add("siem", true, topics)
	} else {
		add("siem", false, (&siem.Settings{Destinations: []siem.Destination{{}}}).Groups())
	}
	if topics := settings.Alerts.Groups(); len(topics) > 0 {
		add("alerts", true, topics)
	} else {
		add("alerts", false, (&alerting.Settings{Receivers: []alerting.Receiver{{File: &alerting.File{}}}}).Groups())
	}
	return all
}

func lookAtGroups(ctx context.Context, settings *config.Config, limits Limits, found *problems) []Group {
	groups := []Group{}
	options, err := settings.Kafka.Options()
	if err != nil {
		found.add("Kafka cannot be asked: %v", err)
		return groups
	}
	client, err := kgo.NewClient(options...)
	if err == nil {
		defer client.Close()
		err = client.Ping(ctx)
	}
	if err != nil {
		found.add("Kafka cannot be reached: %v", err)
		return groups
	}
	for _, s := range subscriptions(settings) {
		lags, err := kafka.Lags(ctx, client, s.Subscription)
		switch {
		case err != nil && !s.expected && ctx.Err() == nil:
			continue
		case errors.Is(err, kerr.UnknownTopicOrPartition):
			found.add("The topic %s does not exist. Start `auditpipe run %s`, which creates it, or check kafka.prefix.", s.Topic, s.role)
			continue
		case err != nil:
			found.add("The lag of %s cannot be read: %v", s.Group, err)
			continue
		}
		lag := lags[0]
		if !s.expected && !lag.Started && lag.Members == 0 {
			continue
		}
		groups = append(groups, Group{s.Group, s.Topic, lag.Members, lag.Records})
		if lag.Members == 0 {
			found.add("Nothing is running in the group %s (records waiting: %d). Start `auditpipe run %s`.", s.Group, lag.Records, s.role)
		} else if lag.Records > limits.Lag {
			found.add("The group %s is %d records behind. See /ready of the %s role, or add replicas.", s.Group, lag.Records, s.role)
		}
	}
	return groups
}
