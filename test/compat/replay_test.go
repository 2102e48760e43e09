package compat_test

import (
	"encoding/json"
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/auditpipe/auditpipe/consumer"
	"github.com/auditpipe/auditpipe/event"
	"github.com/auditpipe/auditpipe/internal/database"
	"github.com/auditpipe/auditpipe/internal/database/databasetest"
	"github.com/auditpipe/auditpipe/sinks/postgres"
)

// replayData holds Kafka records that later releases decode differently, and a
// dump of what the binary of 0.1.0 made of them before it erased one customer.
const replayData = "testdata/replay-v0.1.0"

func TestRecordsThatTheFirstReleaseStoredAreRepeatsWhenReadAgain(t *testing.T) {
	t.Parallel()
	s := newSite(t, strings.TrimSpace(read(t, replayData, "ledger.pub")))
	s.restore(read(t, replayData, "database.sql"))
	// A row that is written again gets another xmin, and a table that is gets another file.
	// The columns that a migration adds are NULL, and are trimmed off.
	const allRows = `SELECT string_agg(concat(pg_relation_filenode(tableoid), xmin, ctid, rtrim(e::text, ',)')), E'\n' ORDER BY store_id, occurred_at, leaf_index) FROM audit_events e`
	rows := databasetest.Value[string](t, s.pool, allRows)
	s.run("", "migrate")

	var partition consumer.Partition
	must(t, s.pool.QueryRow(t.Context(), `SELECT group_name, topic, topic_id FROM consumer_offsets WHERE group_name LIKE '%' || $1`,
		postgres.Group).Scan(&partition.Group, &partition.Topic, &partition.TopicID))
	messages := replayedMessages(t, partition.Topic)
	for _, size := range []int{1, len(messages)} {
		for from := 0; from < len(messages); from += size {
			span := consumer.Span{Partition: partition, From: int64(from), To: int64(from + size)}
			got, err := database.Append(t.Context(), s.pool, &consumer.Batch{Spans: []consumer.Span{span}, Messages: messages[from : from+size]}, false)
			must(t, err)
			if got.Stored > 0 || len(got.Quarantined) > 0 {
				t.Errorf("%d records from offset %d gave %+v; the first is %s", size, from, got, messages[from].Record.Value)
			}
		}
	}
	if databasetest.Value[string](t, s.pool, allRows) != rows {
		t.Error("the migration or the replay changed the stored events")
	}
	s.run("", "verify")
}

// restore loads a plain SQL dump into the site's database.
func (s *site) restore(dump string) {
	conn, err := pgconn.Connect(s.t.Context(), s.database)
	must(s.t, err)
	must(s.t, conn.Exec(s.t.Context(), dump).Close())
	must(s.t, conn.Close(s.t.Context()))
}

func replayedMessages(t *testing.T, topic string) (messages []consumer.Message) {
	for line := range strings.Lines(read(t, replayData, "records.ndjson")) {
		var sent struct {
			Time    time.Time
			Value   string
			Headers map[string]string
		}
		must(t, json.Unmarshal([]byte(line), &sent))
		record := event.Record{Topic: topic, Offset: int64(len(messages)), Time: sent.Time, Value: []byte(sent.Value)}
		for key, value := range sent.Headers {
			record.Headers = append(record.Headers, event.Header{Key: key, Value: []byte(value)})
		}
		e, err := event.Decode(record)
		refusal, _ := errors.AsType[*event.Refusal](err)
		messages = append(messages, consumer.Message{Record: record, Event: e, Refusal: refusal})
	}
	return messages
}
