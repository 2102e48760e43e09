package consumer

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"sync"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/auditpipe/auditpipe/event"
	"github.com/auditpipe/auditpipe/internal/kafka"
	"github.com/auditpipe/auditpipe/internal/kafka/records"
	"github.com/auditpipe/auditpipe/internal/platform/backoff"
)

const (
	// fetchBytes is shared among the brokers that a member fetches from.
	fetchBytes     = 8 << 20
	partitionBytes = 1 << 20
	// A broker answers as soon as it has a record, so fetchWait only delays a
	// partition that was not in the request.
	fetchWait = 250 * time.Millisecond
	// idleWait is the pause between rounds of a fetcher that has nothing to fetch.
	idleWait = 50 * time.Millisecond
	// maxQuietFailures is how many fetches must fail in a row before Ready reports
	// the error. Every change of leader causes a few failures.
	maxQuietFailures = 6
)

// fetchFrom fetches and decodes the partitions that one broker leads.
func (m *member) fetchFrom(node int32) {
	for m.ctx.Err() == nil {
		request, sessions := m.buildFetch(node)
		if len(sessions) == 0 {
			_ = backoff.Sleep(m.ctx, idleWait) // the loop sees the context end
			continue
		}
		response, err := request.RequestWith(m.ctx, m.client.Broker(int(node)))
		if err == nil {
			err = kerr.ErrorForCode(response.ErrorCode)
		}
		if err == nil {
			var decoding sync.WaitGroup
			for _, topic := range response.Topics {
				for i := range topic.Partitions {
					answer := &topic.Partitions[i]
					if s := sessions[answer.Partition]; s != nil {
						delete(sessions, s.Number)
						decoding.Go(func() { m.finishFetch(s, m.receive(s, answer)) })
					}
				}
			}
			decoding.Wait()
		}
		for _, s := range sessions {
			m.finishFetch(s, err)
		}
	}
}

// buildFetch claims the read sessions whose partitions this broker leads, except
// those that are backing off, and builds the request for their records.
func (m *member) buildFetch(node int32) (*kmsg.FetchRequest, map[int32]*readSession) {
	leaders, nodes := *m.leaders.Load(), map[int32]bool{}
	topic := kmsg.FetchRequestTopic{Topic: m.config.Topic, TopicID: m.topicID}
	sessions := map[int32]*readSession{}
	for _, s := range m.sessions() {
		leader, known := leaders[s.Number]
		nodes[leader.node] = true
		if !known || leader.node != node || !s.fetching.CompareAndSwap(false, true) {
			continue
		}
		if time.Now().Before(s.notBefore) {
			s.fetching.Store(false)
			continue
		}
		wanted := kmsg.NewFetchRequestTopicPartition()
		wanted.Partition, wanted.PartitionMaxBytes = s.Number, partitionBytes
		wanted.FetchOffset, wanted.LastFetchedEpoch, wanted.CurrentLeaderEpoch = s.next.Offset, s.next.Epoch, leader.epoch
		topic.Partitions = append(topic.Partitions, wanted)
		sessions[s.Number] = s
	}
	// A broker fills its response in the order of the request, and only the first
	// partition may exceed the size limits. Shuffling gives every partition a turn
	// at the front.
	rand.Shuffle(len(topic.Partitions), func(i, j int) {
		topic.Partitions[i], topic.Partitions[j] = topic.Partitions[j], topic.Partitions[i]
	})
	request := kmsg.NewPtrFetchRequest()
	request.ReplicaID, request.IsolationLevel = -1, kafka.ReadCommitted
	request.MinBytes, request.MaxBytes = 1, int32(fetchBytes/max(len(nodes), 1))
	request.MaxWaitMillis = int32(fetchWait.Milliseconds())
	request.Topics = append(request.Topics, topic)
	return request, sessions
}

// finishFetch releases a session that buildFetch claimed. After an error the
// session backs off, while the broker's other partitions continue.
func (m *member) finishFetch(s *readSession, err error) {
	defer s.fetching.Store(false)
	if s.ctx.Err() != nil {
		return
	}
	if err == nil {
		s.failures = 0
		m.health.report(component{fetching, s.Number}, nil)
		return
	}
	s.failures++
	s.notBefore = time.Now().Add(backoff.Delay(min(s.failures, maxQuietFailures), err))
	if s.failures >= maxQuietFailures {
		m.health.report(component{fetching, s.Number}, fmt.Errorf("fetch partition %d at offset %d: %w", s.Number, s.next.Offset, err))
	}
}

// receive queues a broker's answer for one partition.
func (m *member) receive(s *readSession, answer *kmsg.FetchResponseTopicPartition) error {
	switch err := kerr.ErrorForCode(answer.ErrorCode); {
	case errors.Is(err, kerr.OffsetOutOfRange):
		return m.outOfRange(s)
	case err != nil:
		return err
	case answer.DivergingEpoch.EndOffset >= 0:
		m.truncated(s, min(answer.DivergingEpoch.EndOffset, s.next.Offset))
		return nil
	}
	s.expectedFrom = max(s.expectedFrom, s.next.Offset)
	if len(answer.RecordBatches) == 0 {
		return nil
	}
	s.end.Store(answer.LastStableOffset)

	reader := <-m.readers
	defer func() { m.readers <- reader }()
	next := new(chunk)
	var err error
	s.next, err = reader.Read(answer, s.next, func(record *event.Record, cut bool) error {
		record.Topic = s.Topic
		if len(record.Value) == 0 && !cut {
			next.tombstones++
			return nil
		}
		if next.add(m.decode(record, cut)); !m.queue.isFull(next) {
			return nil
		}
		full := next
		next = &chunk{messages: make([]Message, 0, len(full.messages))}
		return m.push(s, full, record.Offset+1)
	})
	// The records that were read before an error are valid, so they are queued too.
	return errors.Join(err, m.push(s, next, s.next.Offset))
}

// push queues a chunk that covers the offsets from the end of the previous chunk
// up to, but not including, the offset to.
func (m *member) push(s *readSession, c *chunk, to int64) error {
	if to == s.queuedTo {
		return nil
	}
	c.from, c.to, s.queuedTo = s.queuedTo, to, to
	return m.queue.push(s, c)
}

func (m *member) decode(record *event.Record, cut bool) Message {
	message := Message{Record: *record}
	switch {
	case m.config.Raw:
		return message
	case cut:
		message.Refusal = &event.Refusal{Reason: "too_large", Detail: fmt.Sprintf(
			"the record is over %d bytes or %d headers, and only its start was kept", records.MaxBytes, records.MaxHeaders)}
	default:
		var err error
		if message.Event, err = m.config.Decoder.Decode(*record); err != nil {
			message.Refusal, _ = errors.AsType[*event.Refusal](err) // Decode has no other error
		}
	}
	if m.config.Decoder != nil {
		message.Record = m.config.Decoder.MaskRecord(*record, message.Event)
	}
	return message
}

// outOfRange continues from the oldest record, whether the wanted offset is
// before the start of the log or past its end.
func (m *member) outOfRange(s *readSession) error {
	ctx, cancel := context.WithTimeout(s.ctx, m.timings.request)
	defer cancel()
	oldest, err := s.offsetIn(kadm.NewClient(m.client).ListStartOffsets(ctx, s.Topic))
	if err != nil {
		return err
	}
	if s.next.Offset >= oldest {
		m.truncated(s, oldest)
		return nil
	}
	if from := max(s.expectedFrom, s.next.Offset); s.expectedFrom != unknown && from < oldest {
		m.metrics.resets.WithLabelValues(causeRetention).Inc()
		m.metrics.lost.Add(float64(oldest - from))
		m.logger.Error("records are lost: Kafka removed them before the group had read them, and it goes on from the oldest",
			"partition", s.Number, "from", from, "to", oldest)
	}
	s.next = records.Position{Offset: oldest, Epoch: unknown}
	s.expectedFrom = max(s.expectedFrom, oldest)
	// An empty span moves the committed offset past the gap, so that the loss is
	// reported only once.
	return m.push(s, new(chunk), oldest)
}

// truncated handles a log that has lost its newest records, as after an unclean
// leader election. Kafka reuses their offsets for new records, so the group must
// read those offsets again.
func (m *member) truncated(s *readSession, to int64) {
	m.metrics.resets.WithLabelValues(causeTruncated).Inc()
	m.logger.Error("the partition's log no longer reaches the group's offset: reading it again",
		"partition", s.Number, "from", s.next.Offset, "to", to)
	s.cancel(rewind{to})
}
