package records_test

import (
	"bytes"
	"encoding/binary"
	"errors"
	"flag"
	"fmt"
	"hash/crc32"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/klauspost/compress/snappy/xerial"
	"github.com/klauspost/compress/zstd"
	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/kmsg"
	"pgregory.net/rapid"

	"github.com/auditpipe/auditpipe/event"
	"github.com/auditpipe/auditpipe/internal/kafka/records"
)

const (
	logAppendTime, transactional, control = 0x08, 0x10, 0x20
	zstdCodec, javaSnappy                 = 4, 5
)

type response = kmsg.FetchResponseTopicPartition

func encode(record kmsg.Record) []byte {
	record.Length = int32(len(record.AppendTo(nil)) - 1)
	return record.AppendTo(nil)
}

// compress returns the data and the codec's attribute bits.
func compress(codec int, data []byte) ([]byte, int16) {
	switch codec {
	case 0:
		return data, 0
	case javaSnappy:
		return xerial.Encode(nil, data), 2
	}
	packed, used := compressors[codec].Compress(new(bytes.Buffer), data)
	return packed, int16(used)
}

var compressors = func() (all [5]kgo.Compressor) {
	for i, codec := range []kgo.CompressionCodec{kgo.GzipCompression(), kgo.SnappyCompression(), kgo.Lz4Compression(), kgo.ZstdCompression()} {
		all[i+1], _ = kgo.DefaultCompressor(codec)
	}
	return all
}()

// seal fills in a batch's length and checksum.
func seal(batch kmsg.RecordBatch) []byte {
	batch.Magic, batch.Length = 2, int32(49+len(batch.Records))
	raw := batch.AppendTo(nil)
	binary.BigEndian.PutUint32(raw[17:], crc32.Checksum(raw[21:], crc32.MakeTable(crc32.Castagnoli)))
	return raw
}

func batchOf(offset int64, values ...string) []byte {
	batch := kmsg.RecordBatch{FirstOffset: offset, NumRecords: int32(len(values)), LastOffsetDelta: int32(len(values) - 1)}
	for i, value := range values {
		batch.Records = append(batch.Records, encode(kmsg.Record{OffsetDelta: int32(i), Value: []byte(value)})...)
	}
	return seal(batch)
}

func readAll(reader *records.Reader, answer *response, from int64) (got []event.Record, next int64, err error) {
	position, err := reader.Read(answer, records.Position{Offset: from}, func(record *event.Record, _ bool) error {
		got = append(got, *record)
		return nil
	})
	return got, position.Offset, err
}

// drawLog makes a log with every codec, holes, and interleaved transactions.
func drawLog(t *rapid.T) *response {
	answer, offset, open := new(response), int64(0), map[int64]int64{}
	blob := rapid.OneOf(rapid.Just[[]byte](nil), rapid.SliceOfN(rapid.Byte(), 0, 40), rapid.Just(bytes.Repeat([]byte("long"), 9000)))
	for range rapid.IntRange(1, 12).Draw(t, "batches") {
		producer := rapid.Int64Range(0, 2).Draw(t, "producer")
		batch := kmsg.RecordBatch{FirstOffset: offset, ProducerID: producer, FirstTimestamp: 5000, MaxTimestamp: 9000}
		began, isOpen := open[producer]
		if isOpen && rapid.Bool().Draw(t, "end") {
			outcome := byte(rapid.IntRange(0, 1).Draw(t, "commit"))
			if delete(open, producer); outcome == 0 {
				answer.AbortedTransactions = append(answer.AbortedTransactions,
					kmsg.FetchResponseTopicPartitionAbortedTransaction{ProducerID: producer, FirstOffset: began})
			}
			batch.Attributes, batch.NumRecords = transactional|control, 1
			batch.Records = encode(kmsg.Record{Key: []byte{0, 0, 0, outcome}})
		} else {
			var data []byte
			for range rapid.IntRange(1, 4).Draw(t, "records") {
				record := kmsg.Record{OffsetDelta: batch.LastOffsetDelta, TimestampDelta64: rapid.Int64Range(-9, 999).Draw(t, "time")}
				record.Key, record.Value = blob.Draw(t, "key"), blob.Draw(t, "value")
				for range rapid.IntRange(0, 2).Draw(t, "headers") {
					record.Headers = append(record.Headers, kmsg.Header{Key: "h", Value: blob.Draw(t, "header")})
				}
				data = append(data, encode(record)...)
				batch.NumRecords++
				batch.LastOffsetDelta += rapid.Int32Range(1, 3).Draw(t, "hole")
			}
			batch.Records, batch.Attributes = compress(rapid.IntRange(0, javaSnappy).Draw(t, "codec"), data)
			batch.Attributes |= rapid.SampledFrom([]int16{0, logAppendTime}).Draw(t, "clock")
			if producer > 0 {
				if batch.Attributes |= transactional; !isOpen {
					open[producer] = offset
				}
			}
		}
		answer.RecordBatches = append(answer.RecordBatches, seal(batch)...)
		offset += int64(batch.LastOffsetDelta) + 1
	}
	answer.RecordBatches = answer.RecordBatches[:len(answer.RecordBatches)-rapid.IntRange(0, 30).Draw(t, "cut")]
	return answer
}

func TestReaderAgreesWithFranzGo(t *testing.T) {
	if seed := flag.Lookup("rapid.seed"); seed.Value.String() == "0" {
		_ = seed.Value.Set("1") // the same logs on every run, unless a seed is given
	}
	reader, decompressor := new(records.Reader), kgo.DefaultDecompressor()
	rapid.Check(t, func(t *rapid.T) {
		answer, from := drawLog(t), rapid.Int64Range(0, 1).Draw(t, "from")
		theirs, wantNext := kgo.ProcessFetchPartition(
			kgo.ProcessFetchPartitionOpts{Offset: from, IsolationLevel: kgo.ReadCommitted()}, answer, decompressor, nil)
		var want []event.Record
		for _, r := range theirs.Records {
			record := event.Record{Offset: r.Offset, Time: r.Timestamp, Key: r.Key, Value: r.Value}
			for _, header := range r.Headers {
				record.Headers = append(record.Headers, event.Header(header))
			}
			want = append(want, record)
		}
		got, next, err := readAll(reader, answer, from)
		if err != nil || theirs.Err != nil || next != wantNext || !cmp.Equal(want, got, cmp.Comparer(bytes.Equal)) {
			t.Fatalf("next is %d, want %d; errors %v and %v; records:\n%s", next, wantNext, err, theirs.Err, cmp.Diff(want, got))
		}
	})
}

func TestDamagedBatchIsNamedAndNeverSkipped(t *testing.T) {
	flipped, old := batchOf(2, "c"), batchOf(2, "c")
	flipped[len(flipped)-2]++
	old[16] = 1
	one := encode(kmsg.Record{Value: []byte("c")})
	for cause, damaged := range map[string][]byte{
		"checksum":      flipped,
		"format 1":      old,
		"compression 7": seal(kmsg.RecordBatch{FirstOffset: 2, NumRecords: 1, Attributes: 7}),
		"snappy":        seal(kmsg.RecordBatch{FirstOffset: 2, NumRecords: 1, Attributes: 2, Records: binary.AppendUvarint(nil, 1<<30)}),
		"EOF":           seal(kmsg.RecordBatch{FirstOffset: 2, NumRecords: 1, Records: one[:len(one)-1]}),
		"malformed":     seal(kmsg.RecordBatch{FirstOffset: 2, NumRecords: 1, Records: encode(kmsg.Record{OffsetDelta: 50})}),
	} {
		got, next, err := readAll(new(records.Reader), &response{RecordBatches: slices.Concat(batchOf(0, "a", "b"), damaged, batchOf(3, "d"))}, 0)
		if text := fmt.Sprint(err); len(got) != 2 || next != 2 || !strings.Contains(text, cause) || !strings.Contains(text, "offset 2") {
			t.Errorf("%s: %d records, next %d, error %v", cause, len(got), next, err)
		}
	}
}

func TestStoppedReadGoesOnAtTheRecordThatWasNotTaken(t *testing.T) {
	stop := errors.New("stop")
	position, err := new(records.Reader).Read(&response{RecordBatches: batchOf(7, "a", "b", "c")}, records.Position{}, func(r *event.Record, _ bool) error {
		if r.Offset == 8 {
			return stop
		}
		return nil
	})
	if position.Offset != 8 || !errors.Is(err, stop) {
		t.Fatalf("stopped at %d with %v", position.Offset, err)
	}
}

func TestRecordPastALimitIsCutAndItsNeighbourIsWhole(t *testing.T) {
	for name, large := range map[string]kmsg.Record{
		"value": {Value: make([]byte, records.MaxBytes+1)}, "headers": {Headers: make([]kmsg.Header, records.MaxHeaders+1)},
	} {
		data := append(encode(large), encode(kmsg.Record{OffsetDelta: 1, Value: []byte("next")})...)
		var got []string
		_, err := new(records.Reader).Read(&response{RecordBatches: seal(kmsg.RecordBatch{NumRecords: 2, LastOffsetDelta: 1, Records: data})},
			records.Position{}, func(r *event.Record, cut bool) error {
				got = append(got, fmt.Sprint(cut, len(r.Value)+len(r.Headers)))
				return nil
			})
		if want := min(len(large.Value), records.MaxBytes) + min(len(large.Headers), records.MaxHeaders); err != nil ||
			!slices.Equal(got, []string{fmt.Sprint(true, want), "false 4"}) {
			t.Errorf("%s: got %v, %v", name, got, err)
		}
	}
}

func TestBatchIsNeverExpandedWhole(t *testing.T) {
	const count, size = 200, 1 << 20
	var packed bytes.Buffer
	writer, _ := zstd.NewWriter(&packed, zstd.WithEncoderConcurrency(1), zstd.WithWindowSize(1<<20))
	frame := encode(kmsg.Record{Value: make([]byte, size)})
	_, _ = writer.Write(frame)
	_ = writer.Close()
	// zstd frames may follow one another, which spares compressing 200 MiB.
	batch := seal(kmsg.RecordBatch{Attributes: zstdCodec, NumRecords: count, Records: bytes.Repeat(packed.Bytes(), count)})

	var before, atFirst runtime.MemStats
	runtime.ReadMemStats(&before)
	stop := errors.New("stop")
	_, err := new(records.Reader).Read(&response{RecordBatches: batch}, records.Position{}, func(*event.Record, bool) error {
		runtime.ReadMemStats(&atFirst)
		return stop
	})
	if used := atFirst.TotalAlloc - before.TotalAlloc; !errors.Is(err, stop) || used > 10*size {
		t.Fatalf("%d bytes were allocated for the first record of %d: %v", used, count, err)
	}
}

func FuzzRead(f *testing.F) {
	record := encode(kmsg.Record{Key: []byte("k"), Value: []byte("value"), Headers: []kmsg.Header{{Key: "h"}}})
	for codec := range javaSnappy + 1 {
		data, attributes := compress(codec, record)
		f.Add(attributes, data)
	}
	f.Add(int16(0), batchOf(0, "a"))
	reader := new(records.Reader)
	f.Fuzz(func(t *testing.T, attributes int16, data []byte) {
		// Sealed, the bytes get past the checksum; bare, they try the framing.
		sealed := seal(kmsg.RecordBatch{Attributes: attributes, NumRecords: 2, LastOffsetDelta: 9, Records: data})
		for _, raw := range [][]byte{sealed, data} {
			got, next, _ := readAll(reader, &response{RecordBatches: raw}, 0)
			if len(got) > 0 && got[len(got)-1].Offset >= next {
				t.Fatalf("reading would go on at %d, before a record that was read", next)
			}
		}
	})
}
