package removal

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/auditpipe/auditpipe/consumer"
	"github.com/auditpipe/auditpipe/internal/database"
	"github.com/auditpipe/auditpipe/internal/kafka"
	"github.com/auditpipe/auditpipe/internal/platform/backoff"
)

const (
	// backlogPatience is how long a removal waits before it reports why. It then goes on waiting.
	backlogPatience = 10 * time.Second
	longestPause    = 250 * time.Millisecond
)

// backlog waits for the persist role to store the events that Kafka has.
//
// It asks for the topic's ends when a removal is carried out, and not when it was requested. A
// removal also reaches the events that were stored between those two moments, and a restored
// database must lose their fields again.
type backlog struct {
	pool         *pgxpool.Pool
	client       *kgo.Client
	group, topic string

	// A wait that is tried again keeps its ends, or it would never catch up with a busy topic.
	request consumer.Span
	ends    map[consumer.Partition]int64
}

// await returns nil once the database has every event that Kafka had when the request first waited.
func (b *backlog) await(ctx context.Context, request consumer.Span) error {
	if err := b.findEnds(ctx, request); errors.Is(err, kerr.TopicAuthorizationFailed) {
		return fmt.Errorf("the erasure role needs the ACL Describe on the topic %s: %w", b.topic, err)
	} else if err != nil {
		return err
	}
	var partitions []consumer.Partition
	for partition := range b.ends {
		partitions = append(partitions, partition)
	}
	for pause, began := 5*time.Millisecond, time.Now(); ; pause = min(2*pause, longestPause) {
		stored, err := database.Offsets(ctx, b.pool, partitions)
		if err != nil {
			return err
		}
		var behind int64
		for i, partition := range partitions {
			behind += max(b.ends[partition]-stored[i], 0)
		}
		switch {
		case behind == 0:
			b.ends = nil
			return nil
		case time.Since(began) > backlogPatience:
			return fmt.Errorf("a removal waits for the persist role to store %d earlier records", behind)
		}
		if err := backoff.Sleep(ctx, pause); err != nil {
			return err
		}
	}
}

// findEnds sets b.ends for the partitions that hold records. An end that is known from an earlier try
// is kept, unless the topic has since been cut or made again.
func (b *backlog) findEnds(ctx context.Context, request consumer.Span) error {
	ctx, cancel := context.WithTimeout(ctx, backlogPatience)
	defer cancel()
	topic, err := kafka.Describe(ctx, b.client, b.topic)
	if err != nil {
		return err
	}
	admin := kadm.NewClient(b.client)
	starts, startsErr := admin.ListStartOffsets(ctx, b.topic)
	ends, endsErr := admin.ListCommittedOffsets(ctx, b.topic)
	if err := cmp.Or(startsErr, endsErr, starts.Error(), ends.Error()); err != nil {
		return fmt.Errorf("find the ends of %s: %w", b.topic, err)
	}
	found := map[consumer.Partition]int64{}
	for number := range int32(len(topic.Partitions)) {
		partition := consumer.Partition{Group: b.group, Topic: b.topic, TopicID: topic.TopicID, Number: number}
		end, listed := ends.Lookup(b.topic, number)
		if !listed {
			return fmt.Errorf("find the end of %s partition %d: %w", b.topic, number, kerr.LeaderNotAvailable)
		}
		if earlier, known := b.ends[partition]; known && b.request == request {
			end.Offset = min(end.Offset, earlier)
		}
		if start, _ := starts.Lookup(b.topic, number); start.Offset < end.Offset {
			found[partition] = end.Offset
		}
	}
	b.request, b.ends = request, found
	return nil
}
