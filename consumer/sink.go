// Package consumer runs a Kafka consumer group: it polls, decodes, hands
// batches to a Sink, retries, commits and counts. An offset moves only after
// the sink has made the batch durable, and a failing sink is retried for ever.
package consumer

import (
	"context"
	"errors"

	"github.com/google/uuid"

	"github.com/auditpipe/auditpipe/event"
)

// Sink does a group's work.
type Sink interface {
	// Write returns nil only once the whole batch is durable. After an error
	// it is called again with the same batch, so it must tolerate repeats. A
	// partition is in one call at a time, in order. The context ends when the
	// batch's partitions are taken away or a shutdown can wait no longer.
	Write(ctx context.Context, batch *Batch) error
}

// Batch is a run of records from each of one or more partitions.
type Batch struct {
	Messages []Message // without tombstones, so it may be empty
	Spans    []Span    // one for each partition
}

// Message is a record and what it decoded to. Exactly one of Event and Refusal
// is set, unless the group is Raw, when neither is. Under masking rules, Record is
// the copy that event.Decoder.MaskRecord makes.
type Message struct {
	Record  event.Record
	Event   *event.Event
	Refusal *event.Refusal
}

// Partition names one partition of a topic, as read by one group.
type Partition struct {
	Group   string
	Topic   string
	TopicID uuid.UUID // changes when the topic is deleted and made again
	Number  int32
}

// Span is the offsets [From, To) that a batch accounts for. From is the To of the
// partition's previous span, or the offset at which the group resumed. Spans
// therefore leave no gaps: offsets that hold no record, or whose records were
// lost to retention, lie inside a span.
type Span struct {
	Partition Partition
	From, To  int64
}

// Resumer is a Sink that stores the end of each span together with its work. The
// group resumes from the lower of the stored offset and Kafka's committed offset.
// It also rewinds whenever the stored offset goes backwards, as it does when a
// database is restored.
type Resumer interface {
	// Resume returns the offset up to which each partition's work is durable,
	// in the order asked, and 0 for a partition of which it knows nothing.
	Resume(ctx context.Context, partitions []Partition) ([]int64, error)
}

// ErrBehind is what a Resumer's Write returns when a span starts beyond the
// offset it has stored. The group then calls Resume and reads from there.
var ErrBehind = errors.New("the sink is behind the batch")

// Stateful is a Sink that keeps something in memory for each partition.
// Its methods may be called while other partitions are being written. A
// partition that has to be read again is revoked and assigned anew.
type Stateful interface {
	// Assign is called, until it succeeds, before the partition's first Write;
	// next is that span's From.
	Assign(ctx context.Context, partition Partition, next int64) error
	// Revoke is called after the partition's last Write has returned.
	Revoke(partition Partition)
}
