package consumer

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kerr"

	"github.com/auditpipe/auditpipe/internal/backoff"
	"github.com/auditpipe/auditpipe/internal/kafka"
)

var (
	errTopicGone     = errors.New("the topic has been deleted")
	errTopicReplaced = errors.New("the topic has been deleted and made again")
)

// leader is the broker that serves a partition.
type leader struct{ node, epoch int32 }

// watchTopic follows the topic's partitions and their leaders, and keeps a
// fetcher running for each leader. It returns nil when the member is stopped,
// and an error when the topic is no longer the one that it joined for.
func (m *member) watchTopic() error {
	fetchers := map[int32]bool{}
	for missing := 0; ; {
		err := m.findLeaders()
		if missing++; !errors.Is(err, kerr.UnknownTopicOrPartition) {
			missing = 0
		}
		switch {
		case m.ctx.Err() != nil:
			return nil
		case missing >= 3: // one broker that has just started may not know it yet
			err = errTopicGone
			fallthrough
		case errors.Is(err, errTopicReplaced):
			for _, p := range m.held() {
				m.reportRecreated(p.Number, max(p.durable.Load(), p.committed.Load(), 0), p.end.Load())
			}
			return fmt.Errorf("topic %s: %w", m.config.Topic, err)
		}
		m.health.report(topicPart, err)
		for _, leader := range *m.leaders.Load() {
			if leader.node >= 0 && !fetchers[leader.node] {
				fetchers[leader.node] = true
				m.workers.Go(func() { m.fetchFrom(leader.node) })
			}
		}
		_ = backoff.Sleep(m.ctx, m.pace.watch) // the next round sees the context end
	}
}

func (m *member) findLeaders() error {
	ctx, cancel := context.WithTimeout(m.ctx, m.pace.request)
	defer cancel()
	topic, err := kafka.Describe(ctx, m.client, m.config.Topic)
	if err != nil {
		return err
	}
	if topic.TopicID != m.topicID {
		return errTopicReplaced
	}
	leaders := make(map[int32]leader, len(topic.Partitions))
	for _, p := range topic.Partitions {
		leaders[p.Partition] = leader{p.Leader, p.LeaderEpoch}
	}
	if before := m.leaders.Swap(&leaders); len(*before) != len(leaders) {
		m.client.ForceMetadataRefresh() // the group's leader then shares out the new partitions
	}
	return nil
}

// measureLag runs apart from fetching, which stops while the sink is down.
func (m *member) measureLag() {
	var err error
	if held := m.held(); len(held) > 0 {
		err = m.findBounds(held)
	}
	if m.ctx.Err() == nil {
		m.health.report(part{measuring, -1}, err)
	}
}

func (m *member) findBounds(partitions []*partition) error {
	ctx, cancel := context.WithTimeout(m.ctx, m.pace.request)
	defer cancel()
	admin := kadm.NewClient(m.client)
	// A partition that others hold may fail without this member minding.
	starts, startsErr := admin.ListStartOffsets(ctx, m.config.Topic)
	ends, endsErr := admin.ListCommittedOffsets(ctx, m.config.Topic)
	var failure error
	for _, p := range partitions {
		start, hasStart := starts.Lookup(p.Topic, p.Number)
		end, hasEnd := ends.Lookup(p.Topic, p.Number)
		if !hasStart || !hasEnd || start.Err != nil || end.Err != nil {
			cause := cmp.Or[error](start.Err, end.Err, startsErr, endsErr, kerr.LeaderNotAvailable)
			failure = fmt.Errorf("find the ends of partition %d: %w", p.Number, cause)
			continue
		}
		p.oldest.Store(start.Offset)
		p.end.Store(end.Offset)
		p.showLag()
	}
	return failure
}

// reportRecreated takes the end of the old partition, or unknown.
func (m *member) reportRecreated(number int32, read, end int64) {
	m.metrics.resets.WithLabelValues(causeRecreated).Inc()
	m.metrics.lost.Add(float64(max(end-read, 0)))
	details := []any{"partition", number, "from", read}
	if end != unknown {
		details = append(details, "to", max(end, read))
	}
	m.logger.Error("the topic was deleted: what the group had not read is lost, and it reads the new topic from its oldest record", details...)
}

func isAny(err error, targets ...error) bool {
	return slices.ContainsFunc(targets, func(target error) bool { return errors.Is(err, target) })
}
