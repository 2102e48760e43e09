package consumer

import (
	"cmp"
	"context"
	"fmt"
	"strings"

	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/auditpipe/auditpipe/internal/backoff"
	"github.com/auditpipe/auditpipe/internal/kafka"
)

// topicMark starts a commit's metadata. The topic's id follows, so that an
// offset that outlived its topic is never applied to a new one of that name.
const topicMark = "topic-id="

// loadCommit finds where the group had got to in a partition.
func (m *member) loadCommit(p *partition) error {
	ctx, cancel := context.WithTimeout(p.ctx, m.pace.request)
	defer cancel()
	offsets, err := kafka.Committed(ctx, m.client, p.Group)
	if err != nil {
		return err
	}
	commit, ok := offsets.Lookup(p.Topic, p.Number)
	if !ok || commit.At < 0 {
		return nil
	}
	if id, marked := strings.CutPrefix(commit.Metadata, topicMark); marked && id != m.topicID.String() {
		m.reportRecreated(p.Number, commit.At, unknown)
		return nil
	}
	p.committed.Store(commit.At)
	return nil
}

// commit tells Kafka how far each partition is durable.
func (m *member) commit(ctx context.Context) error {
	m.commitMu.Lock()
	defer m.commitMu.Unlock()
	request := kmsg.NewPtrOffsetCommitRequest()
	request.Group = m.config.Group
	// The generation is read before the partitions, so that Kafka refuses the
	// commit if any of them has moved since.
	request.MemberID, request.Generation = m.client.GroupMetadata()

	mark := topicMark + m.topicID.String()
	topic := kmsg.OffsetCommitRequestTopic{Topic: m.config.Topic, TopicID: m.topicID}
	sent := map[int32]func(){}
	for _, p := range m.held() {
		durable, committed := p.durable.Load(), p.committed.Load()
		if durable == 0 && committed == unknown && p.oldest.Load() != 0 {
			continue // a new group is not owed what was removed before it began
		}
		if durable != unknown && durable != committed {
			topic.Partitions = append(topic.Partitions,
				kmsg.OffsetCommitRequestTopicPartition{Partition: p.Number, Offset: durable, LeaderEpoch: unknown, Metadata: &mark})
			sent[p.Number] = func() { p.committed.Store(durable) }
		}
	}
	if len(sent) == 0 {
		return nil
	}
	if request.Generation < 0 {
		return fmt.Errorf("commit offsets: %w", kerr.UnknownMemberID)
	}
	request.Topics = append(request.Topics, topic)
	response, err := request.RequestWith(ctx, m.client)
	if err == nil {
		for _, topic := range response.Topics {
			for _, answer := range topic.Partitions {
				if answer.ErrorCode != 0 {
					err = kerr.ErrorForCode(answer.ErrorCode)
				} else if accept := sent[answer.Partition]; accept != nil {
					accept()
				}
			}
		}
	}
	if err != nil {
		return fmt.Errorf("commit offsets: %w", err)
	}
	return nil
}

// commitLast tries for a few seconds, since replicas that stop together refuse
// each other's commits with the rebalances that they cause.
func (m *member) commitLast() {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(m.ctx), leaveTimeout)
	defer cancel()
	var cause error
	if err := backoff.Retry(ctx, func() error { return m.commit(ctx) }, func(err error) { cause = err }); err != nil {
		m.logger.Warn("the last commit failed: the partitions' next reader repeats some records", "error", cmp.Or(cause, err))
	}
}

func (m *member) commitInBackground() {
	// A commit that is cut off at shutdown could land after the last one.
	ctx, cancel := context.WithTimeout(context.WithoutCancel(m.ctx), leaveTimeout)
	defer cancel()
	err := m.commit(ctx)
	if isAny(err, kerr.RebalanceInProgress, kerr.IllegalGeneration, kerr.UnknownMemberID) {
		return // the group is changing, and the next commit covers this one
	}
	m.health.report(part{committing, wholeGroup}, err)
}
