package status

import (
	"context"
	"errors"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/auditpipe/auditpipe/erasure"
	"github.com/auditpipe/auditpipe/event"
	"github.com/auditpipe/auditpipe/internal/app/config"
	"github.com/auditpipe/auditpipe/internal/kafka"
	"github.com/auditpipe/auditpipe/internal/privacy"
	"github.com/auditpipe/auditpipe/sinks/alerting"
	"github.com/auditpipe/auditpipe/sinks/postgres"
	"github.com/auditpipe/auditpipe/sinks/siem"
)

const (
	// The names of the SIEM and alerting groups start with these, after kafka.prefix.
	siemGroups  = "siem-connector"
	alertGroups = "ops-alerting-"

	deadLetterTopic = "audit.siem.dead-letter"
	// deadLetterPeriod is how long a dead letter counts as a problem. A limit is needed
	// because a dead letter cannot be marked as dealt with, and the topic keeps it for
	// weeks.
	deadLetterPeriod = 24 * time.Hour

	// failurePatience is how long a group's failure must last before it is reported.
	failurePatience = 3 * time.Second
)

// Group is the state of a consumer group.
type Group struct {
	Group   string `json:"group"`
	Topic   string `json:"topic"`
	Members int    `json:"members"`
	Lag     int64  `json:"lag"`
	Role    string `json:"role"`
	State   string `json:"state"`
	// Cause is the error that a failing group's member reports.
	Cause string `json:"cause,omitempty"`
}

// The states of a Group.
const (
	working = "ok"
	stopped = "stopped" // no member
	failing = "failing" // a member reports an error, and does not get past it
	stalled = "stalled" // records wait and the offset stands still, with no error reported
	behind  = "behind"  // moving, but past Limits.Lag
)

// watchedGroup is a group while status waits to see it make progress.
type watchedGroup struct {
	kafka.Lag
	role string
	// expected is false for a group that the settings do not name. Such a group is
	// still judged if it has ever run, because status is often given only addresses and
	// no settings file.
	expected bool
	// waiting maps a partition to its offset at the first check. A partition stays in
	// the map for as long as its offset has not moved and it has records to read or a
	// failure.
	waiting map[int]int64
}

// knownGroups returns the groups that the settings name, or the default ones.
func knownGroups(settings *config.Config) (all []*watchedGroup) {
	add := func(role string, expected bool, topics map[string]string) {
		for _, group := range slices.Sorted(maps.Keys(topics)) {
			prefix := settings.Kafka.Prefix
			subscription := kafka.Subscription{Group: prefix + group, Topic: prefix + topics[group]}
			all = append(all, &watchedGroup{Lag: kafka.Lag{Subscription: subscription}, role: role, expected: expected})
		}
	}
	add("persist", true, map[string]string{postgres.Group: event.Topic})
	add("erasure", true, map[string]string{erasure.Group: event.ErasureTopic})
	add("erasure", true, map[string]string{privacy.Group: privacy.Topic})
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

// otherGroups asks Kafka for the groups of destinations and receivers that the
// settings do not name.
func otherGroups(ctx context.Context, client *kgo.Client, prefix string, known []*watchedGroup) (others []*watchedGroup, _ error) {
	listed, err := kadm.NewClient(client).ListGroups(ctx)
	if err != nil {
		return nil, err
	}
	for _, name := range listed.Groups() {
		role := "siem"
		if strings.HasPrefix(name, prefix+alertGroups) {
			role = "alerts"
		} else if !strings.HasPrefix(name, prefix+siemGroups) {
			continue
		}
		// A stopped group that is missing from its role's settings has been retired.
		if slices.ContainsFunc(known, func(g *watchedGroup) bool {
			return g.Group == name || g.role == role && g.expected && listed[name].State == "Empty"
		}) {
			continue
		}
		committed, err := kafka.Committed(ctx, client, name)
		if err != nil {
			return others, err
		}
		for _, topic := range slices.Sorted(maps.Keys(committed)) {
			others = append(others, &watchedGroup{Lag: kafka.Lag{Subscription: kafka.Subscription{Group: name, Topic: topic}}, role: role})
		}
	}
	return others, nil
}

// checkKafka returns the state of each group. Reporting their problems is left to
// reportFailingGroups.
func checkKafka(ctx context.Context, settings *config.Config, limits Limits, found *findings) []Group {
	groups := []Group{}
	options, err := settings.Kafka.Options()
	if err != nil {
		found.problem("Kafka cannot be asked: %v", err)
		return groups
	}
	client, err := kgo.NewClient(options...)
	if err == nil {
		defer client.Close()
		err = client.Ping(ctx)
	}
	if err != nil {
		found.problem("Kafka cannot be reached: %v", err)
		return groups
	}
	all := knownGroups(settings)
	others, err := otherGroups(ctx, client, settings.Kafka.Prefix, all)
	if err != nil {
		found.skipped("SIEM destinations and alert receivers that the settings do not name: %v", err)
	}
	all = slices.DeleteFunc(append(all, others...), func(g *watchedGroup) bool { return !g.begin(ctx, client, found) })
	checkDeadLetters(ctx, client, settings.Kafka.Prefix+deadLetterTopic, limits, found)

	watch(ctx, limits.Stall, func(waited time.Duration) (settled bool) {
		settled = true
		for _, g := range all {
			if len(g.waiting) > 0 && waited > 0 {
				_ = g.measure(ctx, client) // if this fails, the previous measurement is used
			}
			settled = settled && (len(g.waiting) == 0 || g.Members == 0 || g.cause() != "" && waited >= failurePatience)
		}
		return settled
	})
	for _, g := range all {
		groups = append(groups, g.summary(settings, limits))
	}
	return groups
}

// begin measures a group for the first time, and reports whether the group should be
// watched.
func (g *watchedGroup) begin(ctx context.Context, client *kgo.Client, found *findings) bool {
	err := g.measure(ctx, client)
	switch missing := errors.Is(err, kerr.UnknownTopicOrPartition); {
	case strings.HasSuffix(g.Group, privacy.Group):
		return g.hasRemovals(err, found)
	case err == nil:
		return g.expected || g.Started || g.Members > 0
	case missing && g.expected:
		found.problem("The topic %s does not exist. Start `auditpipe run %s`, which creates it, or check kafka.prefix.", g.Topic, g.role)
	case missing:
	case !g.expected && ctx.Err() == nil:
		found.skipped("The group %s, which the settings do not name: %v", g.Group, err)
	default:
		found.problem("The lag of %s cannot be read: %v", g.Group, err)
	}
	return false
}

// hasRemovals reports whether a removal was ever requested. Until then a deployment needs neither the
// topic of removals nor its ACLs, so their absence is no problem.
func (g *watchedGroup) hasRemovals(err error, found *findings) bool {
	switch {
	case errors.Is(err, kerr.UnknownTopicOrPartition):
	case err != nil:
		found.skipped("Whether `erase --everywhere` and `redact` are carried out, which takes the ACL Describe on the topic %s and the group %s: %v", g.Topic, g.Group, err)
	default:
		return g.Records > 0 || slices.ContainsFunc(g.Positions, func(p kafka.Position) bool { return p.Offset > 0 })
	}
	return false
}

func (g *watchedGroup) measure(ctx context.Context, client *kgo.Client) error {
	lags, err := kafka.Lags(ctx, client, g.Subscription)
	if err != nil {
		return err
	}
	g.Lag = lags[0]
	if g.waiting == nil {
		g.waiting = map[int]int64{}
		for partition, position := range g.Positions {
			g.waiting[partition] = position.Offset
		}
	}
	maps.DeleteFunc(g.waiting, func(partition int, offset int64) bool {
		return partition >= len(g.Positions) || g.Positions[partition].Offset > offset ||
			g.Partitions[partition] == 0 && g.Positions[partition].Failure == ""
	})
	return nil
}

// cause returns the failure of the first waiting partition that has one.
func (g *watchedGroup) cause() string {
	for partition, position := range g.Positions {
		if _, waits := g.waiting[partition]; waits && position.Failure != "" {
			return position.Failure
		}
	}
	return ""
}

func (g *watchedGroup) summary(settings *config.Config, limits Limits) Group {
	group := Group{Group: g.Group, Topic: g.Topic, Members: g.Members, Lag: g.Records, Role: g.role, State: working}
	switch {
	case g.Members == 0:
		group.State = stopped
	case g.cause() != "":
		group.State, group.Cause = failing, settings.Mask(g.cause())
	case len(g.waiting) > 0:
		group.State = stalled
	case g.Records > limits.Lag:
		group.State = behind
	}
	return group
}

// reportFailingGroups reports each group that is not working. The database may be nil.
func reportFailingGroups(groups []Group, database *Database, found *findings) {
	for _, g := range groups {
		switch {
		case g.State == stopped && strings.HasSuffix(g.Group, privacy.Group):
			found.problem("Nothing is running in the group %s (records waiting: %d). Start `auditpipe run erasure`, with the ACL Read on that group and on the topic %s.", g.Group, g.Lag, g.Topic)
		case g.State == stopped:
			found.problem("Nothing is running in the group %s (records waiting: %d). Start `auditpipe run %s`.", g.Group, g.Lag, g.Role)
		case g.State == failing:
			found.problem("The %s role is failing in the group %s (records waiting: %d): %s", g.Role, g.Group, g.Lag, g.Cause)
		case g.State == stalled && g.Role == "erasure" && database != nil && database.OpenErasures > 0:
			// One large erasure holds the offset for a long time. Limits.ErasureAge
			// decides when that is a problem.
			found.skipped("Whether the open erasure will complete. The erasure role has reported no error.")
		case g.State == stalled:
			found.problem("The group %s is not moving (records waiting: %d), and has reported no error yet. See /ready and the log of the %s role.", g.Group, g.Lag, g.Role)
		case g.State == behind:
			found.problem("The group %s is %d records behind. See /ready of the %s role, or add replicas.", g.Group, g.Lag, g.Role)
		}
	}
}

// checkDeadLetters reports the events that a SIEM refused permanently. The SIEM's
// group has moved past those events, so they do not show as lag.
func checkDeadLetters(ctx context.Context, client *kgo.Client, topic string, limits Limits, found *findings) {
	count, err := kafka.RecordsSince(ctx, client, topic, time.Now().Add(-deadLetterPeriod))
	switch {
	case errors.Is(err, kerr.UnknownTopicOrPartition): // the topic is created with the first dead letter
	case err != nil:
		found.skipped("Whether a SIEM has refused single events, in the topic %s: %v", topic, err)
	case count > limits.DeadLetters:
		found.problem("A SIEM refused events in the last day (%d). They are in the topic %s, whose headers name the destination and the cause.", count, topic)
	}
}
