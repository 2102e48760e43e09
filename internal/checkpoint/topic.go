package checkpoint

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/auditpipe/auditpipe/internal/kafka"
	"github.com/auditpipe/auditpipe/internal/ledger"
)

const kafkaTimeout = 30 * time.Second

// Topic keeps checkpoints in a compacted Kafka topic, keyed by STORE/MONTH. It
// is not safe for concurrent use.
type Topic struct {
	options []kgo.Opt
	kafka.Topic
	reader *topicReader
	latest map[ledger.Tree]ledger.Head
}

// NewTopic connects to nothing until the topic is used.
func NewTopic(options []kgo.Opt, topic kafka.Topic) *Topic {
	topic.Partitions, topic.Configs = 1, map[string]string{"cleanup.policy": "compact"}
	return &Topic{options: options, Topic: topic, latest: map[ledger.Tree]ledger.Head{}}
}

// Close ends the connections.
func (t *Topic) Close() {
	if t.reader != nil {
		t.reader.close()
		t.reader = nil
	}
}

func (t *Topic) connect(ctx context.Context) error {
	if t.reader != nil {
		return nil
	}
	reader, err := newTopicReader(t.options, t.Name)
	if err != nil {
		return err
	}
	// What the topic held before may be gone, and must then be copied again.
	t.reader = reader
	clear(t.latest)
	ctx, cancel := context.WithTimeout(ctx, kafkaTimeout)
	defer cancel()
	return kafka.EnsureTopics(ctx, reader.client, t.Topic)
}

// failed starts afresh after an error, since the topic may have been re-created.
func (t *Topic) failed(err error) error {
	if err == nil {
		return nil
	}
	t.Close()
	return fmt.Errorf("checkpoint topic %s: %w", t.Name, err)
}

func (t *Topic) heads(ctx context.Context, trees []ledger.Tree) (map[ledger.Tree]ledger.Head, error) {
	if err := t.connect(ctx); err != nil {
		return nil, t.failed(err)
	}
	err := t.reader.catchUp(ctx, func(c ledger.Checkpoint, _ string) {
		if old, found := t.latest[c.Tree]; !found || c.After(old) {
			t.latest[c.Tree] = c.Head
		}
	})
	heads := map[ledger.Tree]ledger.Head{}
	for _, tree := range trees {
		if head, found := t.latest[tree]; found {
			heads[tree] = head
		}
	}
	return heads, t.failed(err)
}

func (t *Topic) put(ctx context.Context, notes map[ledger.Tree]string) error {
	if err := t.connect(ctx); err != nil {
		return t.failed(err)
	}
	var records []*kgo.Record
	for tree, note := range notes {
		records = append(records, &kgo.Record{Topic: t.Name, Key: []byte(tree.String()), Value: []byte(note)})
	}
	ctx, cancel := context.WithTimeout(ctx, kafkaTimeout)
	defer cancel()
	// A record in flight outlives its context, but not its client.
	stop := context.AfterFunc(ctx, t.reader.close)
	err := t.reader.client.ProduceSync(ctx, records...).FirstErr()
	if !stop() {
		err = ctx.Err() // the client is closed, even if the records got through
	}
	return t.failed(err)
}

// Read returns the furthest checkpoint of each tree, and one more where the
// topic shows two roots for one size.
func (t *Topic) Read(ctx context.Context, wanted func(ledger.Tree) bool) ([]string, error) {
	reader, err := newTopicReader(t.options, t.Name)
	if err != nil {
		return nil, t.failed(err)
	}
	defer reader.close()
	heads, notes, forks := map[ledger.Tree]ledger.Head{}, map[ledger.Tree]string{}, map[ledger.Tree]string{}
	err = reader.catchUp(ctx, func(c ledger.Checkpoint, note string) {
		switch old, found := heads[c.Tree]; {
		case !wanted(c.Tree):
		case !found || c.After(old):
			heads[c.Tree], notes[c.Tree] = c.Head, note
			if c.Restart > old.Restart {
				delete(forks, c.Tree)
			}
		case !old.After(c.Head) && old != c.Head:
			forks[c.Tree] = note
		}
	})
	if errors.Is(err, kerr.UnknownTopicOrPartition) {
		err = ErrNoCopies
	}
	return slices.AppendSeq(slices.Collect(maps.Values(notes)), maps.Values(forks)), t.failed(err)
}

// topicReader reads a whole topic, outside any group.
type topicReader struct {
	client *kgo.Client
	close  func() // unlike the client's own, safe to call twice at once
	name   string
	next   map[int32]int64
}

func newTopicReader(options []kgo.Opt, name string) (*topicReader, error) {
	client, err := kafka.NewProducer(options, kgo.ConsumeResetOffset(kgo.NewOffset().AtStart()),
		kgo.KeepControlRecords(), kgo.FetchMaxBytes(4<<20))
	if err != nil {
		return nil, err
	}
	return &topicReader{client: client, close: sync.OnceFunc(client.Close), name: name, next: map[int32]int64{}}, nil
}

// catchUp visits the checkpoints from where it last stopped to the topic's
// present end, and passes over other records.
func (r *topicReader) catchUp(ctx context.Context, visit func(ledger.Checkpoint, string)) error {
	ends, err := r.unread(ctx)
	if err != nil {
		return err
	}
	r.client.AddConsumeTopics(r.name)
	for len(ends) > 0 {
		poll, cancel := context.WithTimeout(ctx, kafkaTimeout)
		fetches := r.client.PollFetches(poll)
		cancel()
		if err := fetches.Err(); err != nil {
			return err
		}
		fetches.EachRecord(func(record *kgo.Record) {
			r.next[record.Partition] = record.Offset + 1
			note := string(record.Value)
			if c, err := ledger.PeekCheckpoint(note); err == nil {
				visit(c, note)
			}
		})
		maps.DeleteFunc(ends, func(partition int32, end int64) bool { return r.next[partition] >= end })
	}
	return nil
}

// unread returns the end offsets of the partitions that have more to read.
func (r *topicReader) unread(ctx context.Context) (map[int32]int64, error) {
	ctx, cancel := context.WithTimeout(ctx, kafkaTimeout)
	defer cancel()
	admin := kadm.NewClient(r.client)
	starts, err := admin.ListStartOffsets(ctx, r.name)
	if err = cmp.Or(err, starts.Error()); err != nil {
		return nil, err
	}
	ends, err := admin.ListEndOffsets(ctx, r.name)
	if err = cmp.Or(err, ends.Error()); err != nil {
		return nil, err
	}
	unread := map[int32]int64{}
	for partition, end := range ends[r.name] {
		if end.Offset < r.next[partition] {
			return nil, errors.New("the topic has shrunk")
		}
		if end.Offset > max(r.next[partition], starts[r.name][partition].Offset) {
			unread[partition] = end.Offset
		}
	}
	return unread, nil
}
