package store

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/auditpipe/auditpipe/consumer"
	"github.com/auditpipe/auditpipe/event"
)

// Quarantined is a record that could not be stored.
type Quarantined struct {
	ID            int64
	Record        event.Record
	Refusal       event.Refusal
	QuarantinedAt time.Time
	RetriedAt     *time.Time
}

// quarantine keeps refused records, less what they say of erased customers, and
// returns the refusals of those that are new. The caller holds the ingest lock.
func quarantine(ctx context.Context, tx pgx.Tx, messages []consumer.Message, spans []consumer.Span) ([]*event.Refusal, error) {
	if len(messages) == 0 {
		return nil, nil
	}
	customers, readable := make([][]string, len(messages)), make([]bool, len(messages))
	for i, message := range messages {
		customers[i], readable[i] = event.CustomerIDs(message.Record)
	}
	var lookup, inserts pgx.Batch
	erased := queueErased(&lookup, slices.Concat(customers...))
	if err := tx.SendBatch(ctx, &lookup).Close(); err != nil {
		return nil, err
	}
	topicIDs := map[int32]uuid.UUID{}
	for _, span := range spans {
		topicIDs[span.Partition.Number] = span.Partition.TopicID
	}
	var added []*event.Refusal
	for i, message := range messages {
		record := message.Record
		remaining := slices.DeleteFunc(customers[i], func(id string) bool {
			if erased[id] {
				record, _ = event.Redact(record, id)
			}
			return erased[id]
		})
		if !readable[i] {
			remaining = nil // every erasure searches these
		}
		keys, values := splitHeaders(record.Headers)
		inserts.Queue(`INSERT INTO quarantine (topic, topic_id, partition, record_offset, record_time_ms, reason, detail,
				key, value, header_keys, header_values, customer_digests, readable)
			VALUES ($1, $2, $3, $4, $5, $6, $7, $8, coalesce($9, ''::bytea), $10, $11, $12, $13)
			ON CONFLICT DO NOTHING RETURNING id`,
			record.Topic, topicIDs[record.Partition], record.Partition, record.Offset, record.Time.UnixMilli(),
			message.Refusal.Reason, message.Refusal.Detail, record.Key, record.Value, keys, values,
			customerDigests(remaining), readable[i],
		).Query(func(rows pgx.Rows) error {
			if rows.Next() {
				added = append(added, message.Refusal)
			}
			return nil
		})
	}
	err := tx.SendBatch(ctx, &inserts).Close()
	return added, err
}

// splitHeaders gives keys as bytes too, since a key need not be valid text.
func splitHeaders(headers []event.Header) (keys, values [][]byte) {
	keys, values = make([][]byte, len(headers)), make([][]byte, len(headers))
	for i, header := range headers {
		keys[i], values[i] = []byte(header.Key), header.Value
	}
	return keys, values
}

const quarantineColumns = `id, topic, partition, record_offset, record_time_ms, reason, detail,
	quarantined_at, retried_at, key, value, header_keys, header_values`

func scanQuarantined(row pgx.CollectableRow) (Quarantined, error) {
	var q Quarantined
	var millis int64
	var keys, values [][]byte
	err := row.Scan(&q.ID, &q.Record.Topic, &q.Record.Partition, &q.Record.Offset, &millis, &q.Refusal.Reason, &q.Refusal.Detail,
		&q.QuarantinedAt, &q.RetriedAt, &q.Record.Key, &q.Record.Value, &keys, &values)
	q.Record.Time = time.UnixMilli(millis).UTC()
	for i := range min(len(keys), len(values)) {
		q.Record.Headers = append(q.Record.Headers, event.Header{Key: string(keys[i]), Value: values[i]})
	}
	return q, err
}

// QuarantineFilter chooses records. Its zero value is all that were not retried.
type QuarantineFilter struct {
	Reason      string
	WithRetried bool
}

// EachQuarantined calls each for the chosen records, oldest first. It holds no
// connection meanwhile, and leaves out records that arrive after it starts.
func EachQuarantined(ctx context.Context, pool *pgxpool.Pool, filter QuarantineFilter, each func(Quarantined) error) error {
	var last int64
	if err := pool.QueryRow(ctx, `SELECT coalesce(max(id), 0) FROM quarantine`).Scan(&last); err != nil {
		return fmt.Errorf("read the quarantine: %w", err)
	}
	for after := int64(0); ; {
		rows, _ := pool.Query(ctx, `SELECT `+quarantineColumns+` FROM quarantine
			WHERE id > $1 AND id <= $2 AND $3 IN ('', reason) AND ($4 OR retried_at IS NULL) ORDER BY id LIMIT $5`,
			after, last, filter.Reason, filter.WithRetried, quarantineStep)
		page, err := pgx.CollectRows(rows, scanQuarantined)
		if err != nil {
			return fmt.Errorf("read the quarantine: %w", err)
		}
		if len(page) == 0 {
			return nil
		}
		for _, record := range page {
			if err := each(record); err != nil {
				return err
			}
			after = record.ID
		}
	}
}

// quarantineStep is small because a record may be as large as Kafka allows.
const quarantineStep = 16

// FindQuarantined returns one record by its number.
func FindQuarantined(ctx context.Context, pool *pgxpool.Pool, id int64) (Quarantined, error) {
	rows, _ := pool.Query(ctx, `SELECT `+quarantineColumns+` FROM quarantine WHERE id = $1`, id)
	record, err := pgx.CollectOneRow(rows, scanQuarantined)
	if errors.Is(err, pgx.ErrNoRows) {
		return record, fmt.Errorf("the quarantine has no record %d", id)
	}
	return record, err
}

// MarkRetried notes that a record was published again.
func MarkRetried(ctx context.Context, pool *pgxpool.Pool, id int64) error {
	_, err := pool.Exec(ctx, `UPDATE quarantine SET retried_at = now() WHERE id = $1`, id)
	return err
}
