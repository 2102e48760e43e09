package alerting

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"slices"
	"time"

	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/auditpipe/auditpipe/internal/kafka"
	"github.com/auditpipe/auditpipe/sinks/alerting/internal/window"
)

const (
	// rememberedAlerts is how many of a partition's last alerts a new owner reads.
	rememberedAlerts = 10_000
	rebuildFetch     = 1 << 20

	// What ListOffsets takes in place of a time.
	latest, earliest = -1, -2
)

// rebuild brings a new shard to where the partition's last owner was. It counts
// the recent matches again, without raising anything. Then it reads the alerts
// raised since, among them any whose offset a crash kept from moving.
func (r *Role) rebuild(ctx context.Context, s *shard) (err error) {
	var reach time.Duration
	for _, rule := range *r.rules.Load() {
		reach = max(reach, rule.Window+rule.Cooldown+window.Grace)
	}
	// Going back from a record's time, not from now, passes over downtime. The
	// second step does so too when this is a restart during the catch-up.
	matches, from := partitionLog{r, r.matches.name, s.number}, s.next
	for range 2 {
		if from, err = matches.back(ctx, from, reach); err != nil {
			return err
		}
	}
	var last time.Time
	err = matches.read(ctx, from, s.next, func(record *kgo.Record) {
		_ = s.windows.Add(record.Value, record.Timestamp) // a bad pack was counted the first time
		s.windows.Take()
		last = record.Timestamp
	})
	if err != nil {
		return err
	}

	alerts := partitionLog{r, r.alerts.name, r.alertsOf(s)}
	end, err := alerts.offset(ctx, latest)
	if err != nil {
		return err
	}
	if from, err = alerts.since(ctx, last.Add(-reach), end); err != nil {
		return err
	}
	return alerts.read(ctx, max(from, end-rememberedAlerts), end, func(record *kgo.Record) {
		if raised, ok := parseRaised(record.Value); ok {
			s.windows.Remember(raised)
		}
	})
}

func parseRaised(value []byte) (*window.Raised, bool) {
	raised := new(window.Raised)
	return raised, json.Unmarshal(value, raised) == nil && raised.Alert != nil
}

// partitionLog reads one partition outside any group.
type partitionLog struct {
	role   *Role
	topic  string
	number int32
}

// back returns the offset of the first record within reach of the one before from.
func (l partitionLog) back(ctx context.Context, from int64, reach time.Duration) (int64, error) {
	var last time.Time
	if err := l.read(ctx, from-1, from, func(record *kgo.Record) { last = record.Timestamp }); err != nil || last.IsZero() {
		return from, err
	}
	return l.since(ctx, last.Add(-reach), from)
}

// since returns the first offset at or after a time, but none past end.
func (l partitionLog) since(ctx context.Context, at time.Time, end int64) (int64, error) {
	offset, err := l.offset(ctx, max(at.UnixMilli(), 0))
	if offset < 0 {
		offset = end
	}
	return min(offset, end), err
}

// offset asks for the offset at a time in milliseconds, which is -1 if there is none.
func (l partitionLog) offset(ctx context.Context, at int64) (int64, error) {
	ctx, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	wanted := kmsg.NewListOffsetsRequestTopicPartition()
	wanted.Partition, wanted.Timestamp = l.number, at
	request := kmsg.NewPtrListOffsetsRequest()
	request.Topics = []kmsg.ListOffsetsRequestTopic{{Topic: l.topic, Partitions: []kmsg.ListOffsetsRequestTopicPartition{wanted}}}
	response, err := request.RequestWith(ctx, l.role.producer)
	if err != nil {
		return 0, l.failed(err)
	}
	if len(response.Topics) != 1 || len(response.Topics[0].Partitions) != 1 {
		return 0, l.failed(kerr.UnknownTopicOrPartition)
	}
	answer := response.Topics[0].Partitions[0]
	if err := kerr.ErrorForCode(answer.ErrorCode); err != nil {
		return 0, l.failed(err)
	}
	return answer.Offset, nil
}

// read visits those of the offsets [from, to) that the log has.
func (l partitionLog) read(ctx context.Context, from, to int64, visit func(*kgo.Record)) error {
	if to <= 0 {
		return nil
	}
	oldest, err := l.offset(ctx, earliest)
	if err != nil {
		return err
	}
	end, err := l.offset(ctx, latest)
	if from, to = max(from, oldest), min(to, end); err != nil || from >= to {
		return err
	}
	for from < to {
		var records []*kgo.Record
		if records, from, err = l.fetch(ctx, from); err != nil {
			return l.failed(err)
		}
		for _, record := range records {
			if record.Offset < to {
				visit(record)
			}
		}
	}
	return nil
}

// fetch returns some records from an offset on, and the offset after them. It
// uses the role's own client: a new one starts from the seed brokers, and can
// stall for as long as one of those is down.
func (l partitionLog) fetch(ctx context.Context, from int64) ([]*kgo.Record, int64, error) {
	ctx, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	topic, err := kafka.Describe(ctx, l.role.producer, l.topic)
	if err != nil {
		return nil, 0, err
	}
	i := slices.IndexFunc(topic.Partitions, func(p kmsg.MetadataResponseTopicPartition) bool { return p.Partition == l.number })
	if i < 0 || topic.Partitions[i].Leader < 0 {
		return nil, 0, kerr.LeaderNotAvailable
	}
	wanted := kmsg.NewFetchRequestTopicPartition()
	wanted.Partition, wanted.FetchOffset, wanted.PartitionMaxBytes = l.number, from, rebuildFetch
	request := kmsg.NewPtrFetchRequest()
	request.ReplicaID, request.MaxBytes = -1, rebuildFetch
	request.Topics = []kmsg.FetchRequestTopic{{Topic: l.topic, TopicID: topic.TopicID, Partitions: []kmsg.FetchRequestTopicPartition{wanted}}}
	response, err := request.RequestWith(ctx, l.role.producer.Broker(int(topic.Partitions[i].Leader)))
	if err != nil {
		return nil, 0, err
	}
	if len(response.Topics) != 1 || len(response.Topics[0].Partitions) != 1 {
		return nil, 0, cmp.Or(kerr.ErrorForCode(response.ErrorCode), error(kerr.UnknownTopicOrPartition))
	}
	fetched, next := kgo.ProcessFetchPartition(kgo.ProcessFetchPartitionOpts{Offset: from, Topic: l.topic, Partition: l.number},
		&response.Topics[0].Partitions[0], kgo.DefaultDecompressor(), nil)
	if fetched.Err == nil && next <= from {
		return nil, 0, kerr.OffsetNotAvailable // a new leader has not caught up yet
	}
	return fetched.Records, next, fetched.Err
}

func (l partitionLog) failed(err error) error {
	return fmt.Errorf("read partition %d of topic %s: %w", l.number, l.topic, err)
}
