package database

import (
	"bytes"
	"context"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/auditpipe/auditpipe/event"
	"github.com/auditpipe/auditpipe/internal/eventfield"
	"github.com/auditpipe/auditpipe/internal/ledger"
)

// Row is one row of audit_events.
type Row = ledger.Row

// contentFields are the event's fields other than the three that identify a row.
var contentFields = slices.DeleteFunc(eventfield.Of[event.Event](), func(f *eventfield.Field[event.Event]) bool {
	return f.Number == eventfield.EventID || f.Number == eventfield.StoreID || f.Number == eventfield.OccurredAt
})

var (
	// keyColumns have a fixed size and come first, so that the leaf index is at a
	// known place in an encoded row.
	keyColumns = []string{"event_id", "store_id", "occurred_at", "leaf_index"}

	rowColumnNames = func() []string {
		names := slices.Clone(keyColumns)
		for _, f := range contentFields {
			names = append(names, f.Name)
		}
		return append(names, "repairs", "salt", "commitment", "erasure_seal", "removed", "removal")
	}()
	rowColumnCount = len(rowColumnNames)
)

// RowColumns is every column of audit_events, in the order that ScanRow reads.
var RowColumns = strings.Join(rowColumnNames, ", ")

// ErrAltered means that a row holds a value that ingest never writes and a Row
// cannot show, such as an empty string in place of NULL.
var ErrAltered = errors.New("the row holds a value that ingest never writes")

// BinaryResults is the first argument of a query whose raw values go to ScanRow.
var BinaryResults = pgx.QueryResultFormats{pgx.BinaryFormatCode}

// QueryRows runs a query that selects RowColumns and calls each with a new Row
// for every result. An altered row is shown as it is; verify reports it.
func QueryRows(ctx context.Context, db Querier, sql string, args []any, each func(*Row) error) error {
	rows, err := db.Query(ctx, sql, append([]any{BinaryResults}, args...)...)
	if err != nil {
		return err
	}
	defer rows.Close()
	for rows.Next() {
		row := new(Row)
		if err := ScanRow(rows.RawValues(), row); err != nil && !errors.Is(err, ErrAltered) {
			return err
		}
		if err := each(row); err != nil {
			return err
		}
	}
	return rows.Err()
}

// ScanRow fills row from the binary values of RowColumns. It keeps no part of
// values, and reuses the row's byte slices. With ErrAltered the row is still
// filled as far as it can be.
func ScanRow(values [][]byte, row *Row) error {
	if len(values) < rowColumnCount {
		return fmt.Errorf("a row of audit_events has %d columns, not %d", len(values), rowColumnCount)
	}
	s := scanner{values: values}
	s.texts.Grow(textSize(values))
	copy(row.ID[:], s.fixed(16))
	copy(row.StoreID[:], s.fixed(16))
	row.OccurredAt = time.UnixMicro(s.bigint() + postgresEpoch).UTC()
	row.LeafIndex = s.bigint()
	for _, f := range contentFields {
		switch e := &row.Event; {
		case f.Kind == eventfield.Snapshot:
			*f.Snapshot(e) = s.snapshot(*f.Snapshot(e))
		case f.Kind == eventfield.List:
			*f.List(e) = s.list()
		case f.NotNull:
			*f.Text(e) = s.text()
		default:
			*f.Text(e) = s.optional()
		}
	}
	row.Repairs = s.repairs()
	row.Salt = s.bytes(row.Salt)
	row.Commitment = s.bytes(row.Commitment)
	row.ErasureSeal = s.bytes(row.ErasureSeal)
	row.Event.Removed = s.list()
	row.Removal = s.removal()
	if s.altered != 0 {
		return fmt.Errorf("%s: %w", rowColumnNames[s.altered-1], ErrAltered)
	}
	return nil
}

// textSize is the room that a row's text columns need.
func textSize(values [][]byte) (size int) {
	for i, f := range contentFields {
		if f.Kind != eventfield.Snapshot {
			size += len(values[len(keyColumns)+i])
		}
	}
	return size
}

// scanner reads a row's values in order. All its strings share one allocation.
type scanner struct {
	values  [][]byte
	read    int
	texts   strings.Builder
	altered int // a column that was altered, counted from 1
}

func (s *scanner) next() []byte {
	s.read++
	return s.values[s.read-1]
}

func (s *scanner) expect(ok bool) bool {
	if !ok {
		s.altered = s.read
	}
	return ok
}

func (s *scanner) fixed(size int) []byte {
	if value := s.next(); s.expect(len(value) == size) {
		return value
	}
	return make([]byte, size)
}

func (s *scanner) bigint() int64 { return int64(binary.BigEndian.Uint64(s.fixed(8))) }

func (s *scanner) keep(value []byte) string {
	start := s.texts.Len()
	s.texts.Write(value)
	return s.texts.String()[start:]
}

func (s *scanner) text() string {
	value := s.next()
	s.expect(value != nil)
	return s.keep(value)
}

// present returns the next value of a column that is either NULL or not empty.
func (s *scanner) present() []byte {
	value := s.next()
	if value == nil || !s.expect(len(value) > 0) {
		return nil
	}
	return value
}

func (s *scanner) optional() string { return s.keep(s.present()) }

func (s *scanner) bytes(reuse []byte) []byte {
	if value := s.present(); value != nil {
		return append(reuse[:0], value...)
	}
	return nil
}

func (s *scanner) snapshot(reuse []byte) []byte {
	value := s.present()
	if value == nil {
		return nil
	}
	if cap(reuse) < len(value) {
		reuse = make([]byte, 0, len(value))
	}
	text, err := event.AppendCanonical(reuse[:0], value[1:])
	if !s.expect(err == nil && text[0] == '{') {
		return nil
	}
	return text
}

func (s *scanner) list() []string {
	value := s.present()
	if value == nil || !s.expect(len(value) > arrayHeaderSize) {
		return nil
	}
	count := int(binary.BigEndian.Uint32(value[12:]))
	var header [arrayHeaderSize]byte
	if !s.expect(bytes.HasPrefix(value, copyData(header[:0]).textArrayHeader(count))) {
		return nil
	}
	list := make([]string, count)
	for i, rest := 0, value[arrayHeaderSize:]; i < count; i++ {
		end := 4 + int(binary.BigEndian.Uint32(rest))
		list[i], rest = s.keep(rest[4:end]), rest[end:]
	}
	return list
}

func (s *scanner) repairs() []event.Repair {
	value := s.present()
	if value == nil {
		return nil
	}
	var repairs []event.Repair
	if !s.expect(json.Unmarshal(value[1:], &repairs) == nil && len(repairs) > 0) {
		return nil
	}
	s.expectJSON(value[1:], repairsJSON(repairs))
	return repairs
}

func (s *scanner) removal() *ledger.Removal {
	value := s.present()
	if value == nil {
		return nil
	}
	removal := new(ledger.Removal)
	if s.expect(json.Unmarshal(value[1:], removal) == nil) {
		s.expectJSON(value[1:], removalJSON(removal))
	}
	return removal
}

// expectJSON compares a stored value with what was read from it and encoded again, because
// json.Unmarshal passes over unknown keys and ignores case.
func (s *scanner) expectJSON(value, again []byte) {
	stored, err := event.AppendCanonical(nil, value)
	written, _ := event.AppendCanonical(nil, again)
	s.expect(err == nil && bytes.Equal(stored, written))
}
