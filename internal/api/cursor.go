package api

import (
	"encoding/base64"
	"encoding/binary"
	"maps"
	"slices"
	"time"

	"github.com/auditpipe/auditpipe/internal/database"
)

// A cursor is a letter for its kind, followed by numbers. It needs no signature, because it only
// names a position in a log that the caller may read anyway.
const (
	pageCursor = 'p' // a time in microseconds, a leaf index and, across stores, the four quarters of a store's id
	tailCursor = 't' // for each month, its number and how many of its events were passed
	// A tail across stores has the text of database.TailStores in place of numbers.
	storesTailCursor = 's'
)

// maxCursorNumber keeps a time within what PostgreSQL takes.
const maxCursorNumber = 1 << 57

func encodeCursor(kind byte, numbers ...int64) string {
	raw := []byte{kind}
	for _, n := range numbers {
		raw = binary.AppendUvarint(raw, uint64(n))
	}
	return base64.RawURLEncoding.EncodeToString(raw)
}

// decodeCursor returns a cursor's numbers. It fails unless the cursor is of the given kind and has
// an even count of numbers.
func decodeCursor(kind byte, cursor string) (numbers []int64, ok bool) {
	raw, err := base64.RawURLEncoding.DecodeString(cursor)
	if err != nil || len(raw) == 0 || raw[0] != kind {
		return nil, false
	}
	for raw = raw[1:]; len(raw) > 0; {
		n, length := binary.Uvarint(raw)
		if length <= 0 || n > maxCursorNumber {
			return nil, false
		}
		numbers, raw = append(numbers, int64(n)), raw[length:]
	}
	return numbers, len(numbers)%2 == 0
}

const badCursor = "is not a nextCursor from this route and this storeId"

func positionCursor(row *database.Row, acrossStores bool) string {
	numbers := []int64{row.OccurredAt.UnixMicro(), row.LeafIndex}
	if acrossStores {
		for quarter := range slices.Chunk(row.StoreID[:], 4) {
			numbers = append(numbers, int64(binary.BigEndian.Uint32(quarter)))
		}
	}
	return encodeCursor(pageCursor, numbers...)
}

func (p *params) position(filter database.Filter) *database.Position {
	if !p.values.Has("cursor") {
		return nil
	}
	numbers, ok := decodeCursor(pageCursor, p.word("cursor"))
	if !ok || filter.Stores == nil && len(numbers) != 2 || filter.Stores != nil && len(numbers) != 6 {
		p.fail("cursor", badCursor)
		return nil
	}
	position := &database.Position{OccurredAt: time.UnixMicro(numbers[0]).UTC(), LeafIndex: numbers[1], Store: filter.Store}
	for i, quarter := range numbers[2:] {
		binary.BigEndian.PutUint32(position.Store[4*i:], uint32(quarter))
	}
	return position
}

func seenCursor(seen database.TailPosition) string {
	var numbers []int64
	for _, month := range slices.SortedFunc(maps.Keys(seen), time.Time.Compare) {
		numbers = append(numbers, int64(month.Year()*12+int(month.Month())-1), seen[month])
	}
	return encodeCursor(tailCursor, numbers...)
}

func (p *params) seen() database.TailPosition {
	if !p.values.Has("cursor") {
		return nil
	}
	numbers, ok := decodeCursor(tailCursor, p.word("cursor"))
	if !ok {
		p.fail("cursor", badCursor)
		return nil
	}
	seen := database.TailPosition{}
	for pair := range slices.Chunk(numbers, 2) {
		seen[time.Date(int(pair[0]/12), time.Month(pair[0]%12+1), 1, 0, 0, 0, 0, time.UTC)] = pair[1]
	}
	return seen
}

func storesSeenCursor(position string) string {
	return base64.RawURLEncoding.EncodeToString(append([]byte{storesTailCursor}, position...))
}

func (p *params) storesSeen() string {
	if !p.values.Has("cursor") {
		return ""
	}
	raw, err := base64.RawURLEncoding.DecodeString(p.word("cursor"))
	if err != nil || len(raw) < 2 || raw[0] != storesTailCursor {
		p.fail("cursor", badCursor)
		return ""
	}
	return string(raw[1:])
}
