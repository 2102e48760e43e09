package consumer_test

import (
	"bytes"
	"context"
	"fmt"
	"net"
	"strconv"
	"sync/atomic"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kfake"
	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/auditpipe/auditpipe/consumer"
	"github.com/auditpipe/auditpipe/internal/kafka"
	"github.com/auditpipe/auditpipe/internal/kafka/records"
	"github.com/auditpipe/auditpipe/internal/testenv"
)

func TestOnlyCommittedTransactionsAreReadAndTheirHolesAreNoLoss(t *testing.T) {
	r, sink := newRig(t, 1), newMemory(t, nil)
	producer := r.producer(kgo.TransactionalID(r.cluster.Prefix + "shop"))
	transact := func(value string, end kgo.TransactionEndTry) {
		must(t, producer.BeginTransaction())
		r.produce(producer, kgo.StringRecord(value))
		must(t, producer.EndTransaction(t.Context(), end))
	}
	transact("aborted before", kgo.TryAbort)
	transact("first", kgo.TryCommit)
	r.start(sink)
	r.awaitCommit(4) // two records and two markers
	transact("aborted between", kgo.TryAbort)
	transact("second", kgo.TryCommit)
	transact("aborted last", kgo.TryAbort)
	r.awaitCommit(10)
	r.awaitMetric(0, "lag", "0")
	awaitOnly(t, []string{"first", "second"}, sink)
	if r.metric("lost_records_total")+r.metric("resets_total") != 0 {
		t.Error("a hole was reported as a loss")
	}
}

func TestCompactionIsNoLoss(t *testing.T) {
	r, fake := newFakeRig(t, 0)
	must(t, kafka.EnsureTopics(t.Context(), r.client,
		kafka.Topic{Name: r.topic, Partitions: 1, Configs: map[string]string{"cleanup.policy": "compact"}}))
	for i, key := range []string{"a", "b", "b", "b", "c"} {
		r.produce(r.client, kgo.KeyStringRecord(key, strconv.Itoa(i)))
	}
	fake.Compact()
	sink := newMemory(t, nil)
	r.start(sink)
	r.awaitCommit(5)
	awaitOnly(t, []string{"0", "3", "4"}, sink)
	if r.metric("resets_total") != 0 {
		t.Error("a hole was reported as a loss")
	}
}

func TestRecordsLostToRetentionAreReportedWithTheirRange(t *testing.T) {
	r, sink := newRig(t, 1), newMemory(t, nil)
	r.send(3, 0)
	r.expire(0, 2) // before the group began, so no loss
	member := r.start(sink)
	r.awaitCommit(3)
	member.stop()

	r.send(7, 0)
	r.expire(0, 8)
	r.start(sink)
	awaitOnly(t, []string{r.sent[2], r.sent[8], r.sent[9]}, sink)
	r.awaitMetric(5, "lost_records_total")
	r.awaitMetric(1, "resets_total", "retention")
	r.wantLog("ERROR", "records are lost", "partition=0 from=3 to=8")
}

func TestRecreatedTopicIsReportedAndReadFromItsOldestRecord(t *testing.T) {
	r, d := newRig(t, 1), newDatabase(t)
	r.send(3, 0)
	member := r.start(d)
	r.awaitCommit(3)
	r.deleteTopic()
	r.create(1)
	r.send(5, 0) // more than the old offset, which would skip three of them
	awaitOnly(t, r.sent, d.memory)
	member.awaitReady()
	r.wantLog("ERROR", "the topic was deleted", "partition=0 from=3 to=3")
	if batches := d.written(); batches[0].Spans[0].Partition.TopicID == batches[len(batches)-1].Spans[0].Partition.TopicID {
		t.Error("the new topic came with the old one's id")
	}
}

func TestDeletedTopicIsReportedWithWhatWasUnreadAndMadeAgain(t *testing.T) {
	r := newRig(t, 1)
	r.send(4, 0)
	var down atomic.Bool
	down.Store(true)
	sink := newMemory(t, func(context.Context, *consumer.Batch) error {
		if down.Load() {
			return errDown
		}
		return nil
	})
	r.start(sink, func(g *consumer.Group) { g.SetDrain(time.Millisecond) })
	r.awaitMetric(4, "lag", "0")
	r.deleteTopic()
	r.awaitMetric(4, "lost_records_total")
	r.wantLog("ERROR", "the topic was deleted", "from=0 to=4")
	down.Store(false)
	testenv.Eventually(t, "the topic to be made again", func() bool { return sink.held() == 4 })
	awaitOnly(t, r.send(1, 3), sink)
}

func TestOffsetFromElsewhereSkipsNothing(t *testing.T) {
	for cause, offset := range map[string]kadm.Offset{
		"recreated": {At: 2, Metadata: "topic-id=0b0e6d52-6a3c-4d0e-9d5f-3f1f6d1c2a77"},
		"truncated": {At: 900},
	} {
		t.Run(cause, func(t *testing.T) {
			r, sink := newRig(t, 1), newMemory(t, nil)
			r.send(4, 0)
			offset.Topic, offset.LeaderEpoch = r.topic, -1
			must(t, r.admin.CommitAllOffsets(t.Context(), r.group, kadm.Offsets{r.topic: {0: offset}}))
			r.start(sink)
			awaitOnly(t, r.sent, sink)
			r.awaitMetric(1, "resets_total", cause)
			r.wantLog("ERROR", fmt.Sprint("from=", offset.At))
		})
	}
}

func TestLogThatDivergedIsReadAgainFromWhereItDid(t *testing.T) {
	r, fake := newFakeRig(t, 1)
	sink := newMemory(t, nil)
	r.send(5, 0)
	r.start(sink)
	r.awaitCommit(5)
	fake.ControlKey(kmsg.Fetch.Int16(), func(request kmsg.Request) (kmsg.Response, error, bool) {
		asked := request.(*kmsg.FetchRequest).Topics[0]
		if asked.Partitions[0].LastFetchedEpoch < 0 {
			t.Error("the fetch did not say which epoch it had read")
		}
		answer := kmsg.NewFetchResponseTopicPartition()
		answer.DivergingEpoch.Epoch, answer.DivergingEpoch.EndOffset = 0, 3
		response := request.ResponseKind().(*kmsg.FetchResponse)
		response.Topics = []kmsg.FetchResponseTopic{{Topic: asked.Topic, TopicID: asked.TopicID, Partitions: []kmsg.FetchResponseTopicPartition{answer}}}
		return response, nil, true
	})
	testenv.Eventually(t, "the tail to be read again", func() bool { return sink.times(r.sent[4]) == 2 })
	if sink.times(r.sent[2]) != 1 || sink.times(r.sent[3]) != 2 {
		t.Error("reading did not go back to offset 3")
	}
	r.wantLog("ERROR", "from=5 to=3")
}

func TestAddedPartitionsArePickedUp(t *testing.T) {
	r, sink := newRig(t, 1), newMemory(t, nil)
	r.start(sink).awaitReady()
	added, err := r.admin.CreatePartitions(t.Context(), 2, r.topic)
	must(t, err)
	must(t, added.Error())
	testenv.Eventually(t, "three partitions", func() bool { return sink.held() == 3 })
	awaitOnly(t, r.send(2, 0, 1, 2), sink)
}

func TestAddedPartitionsArePickedUpThoughABrokerHearsOfThemLate(t *testing.T) {
	r, fake := newFakeRig(t, 1)
	sink := newMemory(t, nil)
	// The option marks kgo's own refreshes, which decide what the group shares out.
	r.start(sink, func(c *consumer.Config) { c.Client = append(c.Client, kgo.AllowAutoTopicCreation()) }).awaitReady()
	stale, err := kmsg.NewPtrMetadataRequest().RequestWith(t.Context(), r.client)
	must(t, err)
	var lookUps atomic.Int32
	var heard atomic.Bool
	fake.ControlKey(kmsg.Metadata.Int16(), func(request kmsg.Request) (kmsg.Response, error, bool) {
		fake.KeepControl()
		refresh := request.(*kmsg.MetadataRequest).AllowAutoTopicCreation
		if !refresh {
			lookUps.Add(1)
		}
		return stale, nil, refresh && !heard.Load()
	})
	added, err := r.admin.CreatePartitions(t.Context(), 2, r.topic)
	must(t, err)
	must(t, added.Error())
	lookUps.Store(0)
	testenv.Eventually(t, "the member to have seen them long since", func() bool { return lookUps.Load() >= 20 })
	if held := sink.held(); held > 1 {
		t.Fatalf("the stale answers misled nobody: %d partitions are held", held)
	}
	heard.Store(true)
	awaitOnly(t, r.send(2, 0, 1, 2), sink)
}

func TestMissingTopicIsCreated(t *testing.T) {
	r, sink := newRig(t, 0), newMemory(t, nil)
	r.start(sink, func(c *consumer.Config) { c.Partitions = 3 })
	testenv.Eventually(t, "three partitions", func() bool { return sink.held() == 3 })
	awaitOnly(t, r.send(1, 2), sink)
}

func TestTopicThatCannotBeCreatedIsNamedAndWaitedFor(t *testing.T) {
	r, sink := newRig(t, 0), newMemory(t, nil)
	member := r.start(sink, func(c *consumer.Config) { c.Replication = 99 })
	member.awaitCause("topic " + r.topic + " is missing")
	r.wantLog("WARN", r.topic+" is missing")
	r.create(1)
	awaitOnly(t, r.send(1, 0), sink)
	member.awaitReady()
}

func TestRefusedFetchOrCommitIsShownAndWaitedOut(t *testing.T) {
	for key, refusal := range map[kmsg.Key]*kerr.Error{
		kmsg.Fetch: kerr.TopicAuthorizationFailed, kmsg.OffsetCommit: kerr.GroupAuthorizationFailed, kmsg.JoinGroup: kerr.InvalidSessionTimeout,
	} {
		t.Run(key.Name(), func(t *testing.T) {
			r, fake := newFakeRig(t, 1)
			r.send(2, 0)
			fault := fake.Fault(kfake.Fault{Keys: []kmsg.Key{key}, Err: refusal, Count: -1})
			sink := newMemory(t, nil)
			member := r.start(sink)
			member.awaitCause(refusal.Message)
			fault.Remove()
			r.awaitCommit(2)
			awaitOnly(t, r.sent, sink)
			member.awaitReady()
		})
	}
}

func TestKafkaIsWaitedForAtStartAndAfterARestart(t *testing.T) {
	t.Parallel()
	port, data := testenv.FreePort(t), t.TempDir()
	r := rigOn(t, testenv.Cluster{Brokers: []string{net.JoinHostPort("127.0.0.1", strconv.Itoa(port))}}, 0)
	sink := newMemory(t, nil)
	member := r.start(sink, func(c *consumer.Config) { c.Partitions = 1 })
	for round := range 2 {
		member.awaitCause("cannot reach Kafka")
		fake, err := kfake.NewCluster(kfake.Ports(port), kfake.DataDir(data))
		must(t, err)
		t.Cleanup(fake.Close)
		member.awaitReady()
		awaitAll(t, r.send(2, 0), sink)
		r.awaitCommit(int64(2 + 2*round))
		fake.Close()
	}
	member.stop() // with Kafka away
	awaitOnly(t, r.sent, sink)
}

func TestPartitionsAreFollowedFromLeaderToLeader(t *testing.T) {
	r, fake := newFakeRig(t, 3, kfake.NumBrokers(3))
	sink := newMemory(t, nil)
	r.start(sink)
	for range 3 {
		awaitAll(t, r.send(20, 0, 1, 2), sink)
		for partition := range int32(3) {
			must(t, fake.MoveTopicPartition(r.topic, partition, (fake.LeaderFor(r.topic, partition)+1)%3))
		}
	}
	awaitOnly(t, r.sent, sink)
}

func TestBatchThatExpandsPastEveryLimitStopsNothing(t *testing.T) {
	r := newRig(t, 1)
	producer := r.producer(kgo.ProducerBatchCompression(kgo.ZstdCompression()), kgo.ProducerBatchMaxBytes(64<<20), kgo.ProducerLinger(time.Second))
	filler := bytes.Repeat([]byte{'x'}, records.MaxBytes+1)
	batch := []*kgo.Record{{Value: filler}}
	for range 24 {
		batch = append(batch, &kgo.Record{Value: filler[:1<<20]})
	}
	r.produce(producer, append(batch, &kgo.Record{Value: fmt.Appendf(nil, sampleEvent, "LAST")})...)

	var last atomic.Bool
	r.start(sinkFunc(func(_ context.Context, batch *consumer.Batch) error {
		size := 0
		for _, message := range batch.Messages {
			size += len(message.Record.Value)
			last.Store(message.Event != nil && message.Event.Action == "LAST")
		}
		if size > records.MaxBytes {
			t.Errorf("a batch held %d bytes", size)
		}
		return nil
	}), decoded)
	r.awaitCommit(26)
	r.awaitMetric(1, "refusals_total", "too_large")
	if !last.Load() {
		t.Error("the event behind the large records did not come")
	}
}
