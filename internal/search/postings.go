package search

import (
	"cmp"
	"encoding/binary"
	"errors"
	"hash/fnv"
	"math/bits"
	"slices"
	"strings"
)

// A run's postings are a list of entries, sorted by fingerprint. There are four kinds:
//
//	fingerprint of    text                    the events listed
//	a word            none                    have some word with this fingerprint
//	a word            the word                have this word
//	a field's key     field NUL "=" value     have exactly this value in the field
//	a field's key     field NUL               may have a value in the field that has no entry
//
// Only what is frequent in the run is stored with its text. A rare word takes three bytes, about as
// much as in a Bloom filter, but leads to its one event and not to the whole run.
type entry struct {
	fingerprint uint32
	text        string
	rows        []uint16 // ascending
}

const (
	// With 22 bits, about one run in forty has a false match for a word, which costs reading one event.
	fingerprintBits = 22
	// MaxBuckets is how many parts the postings of a large run have. A search reads only the parts
	// that hold its fingerprints.
	MaxBuckets = 256
	bucketBits = 8
	// entriesPerBucket keeps the buckets of a small run from taking more room than they save.
	entriesPerBucket = 128

	otherValuesMark = "\x00"
	valueMark       = "\x00="
	// unindexedKey lists the events that are too large to index. Like a field's key and a network's,
	// it starts with a separator, so that it is no word.
	unindexedKey = "?"
)

func fieldKey(field string) string { return ":" + field }

func fingerprintOf(key string) uint32 {
	hash := fnv.New64a()
	hash.Write([]byte(key))
	// FNV leaves the high bits of short keys alike, and the bucket is taken from the high bits.
	const goldenRatio = 0x9e3779b97f4a7c15
	sum := hash.Sum64()
	return uint32((sum ^ sum>>32) * goldenRatio >> (64 - fingerprintBits))
}

// bucketOf returns a fingerprint's bucket among MaxBuckets. In postings with n buckets, it is in
// bucket number bucketOf * n / MaxBuckets.
func bucketOf(fingerprint uint32) int { return int(fingerprint >> (fingerprintBits - bucketBits)) }

// Postings is the stored index of one run.
type Postings struct {
	Data    []byte
	Offsets []int32 // where each bucket starts in Data, and where the last one ends
}

// ErrDamaged means that stored postings cannot be read.
var ErrDamaged = errors.New("the search index is damaged: run `auditpipe reindex`")

// An entry is stored as the rise in its fingerprint and then two bytes. These are the number of its
// one event, or else longEntry plus the length of its text, followed by the text and the events.
const longEntry = 1 << 15

// sortedEntries returns the entries in the order in which they are stored. It sorts numbers that hold a
// fingerprint and a place, which is several times faster than sorting the entries themselves.
func sortedEntries(entries []entry) []*entry {
	keys := make([]uint64, len(entries))
	for place, e := range entries {
		keys[place] = uint64(e.fingerprint)<<32 | uint64(place)
	}
	slices.Sort(keys)
	sorted := make([]*entry, len(keys))
	for i, key := range keys {
		sorted[i] = &entries[uint32(key)]
	}
	// The order of equal fingerprints must not depend on what a run once held.
	for from, to := 0, 1; from < len(sorted); to++ {
		if to == len(sorted) || sorted[to].fingerprint != sorted[from].fingerprint {
			slices.SortFunc(sorted[from:to], func(a, b *entry) int { return cmp.Or(strings.Compare(a.text, b.text), slices.Compare(a.rows, b.rows)) })
			from = to
		}
	}
	return sorted
}

func encode(unsorted []entry) Postings {
	entries := sortedEntries(unsorted)
	buckets := min(MaxBuckets, 1<<bits.Len(uint(len(entries)/entriesPerBucket)))
	p := Postings{Data: make([]byte, 0, 5*len(entries)), Offsets: []int32{0}}
	for bucket := range buckets {
		var previous uint32
		for ; len(entries) > 0 && bucketOf(entries[0].fingerprint)*buckets/MaxBuckets == bucket; entries = entries[1:] {
			e := entries[0]
			p.Data, previous = binary.AppendUvarint(p.Data, uint64(e.fingerprint-previous)), e.fingerprint
			if e.text == "" && len(e.rows) == 1 {
				p.Data = binary.BigEndian.AppendUint16(p.Data, e.rows[0])
			} else {
				p.Data = appendRows(append(binary.BigEndian.AppendUint16(p.Data, longEntry+uint16(len(e.text))), e.text...), e.rows)
			}
		}
		p.Offsets = append(p.Offsets, int32(len(p.Data)))
	}
	return p
}

// A list of events starts with its length times four, plus its form.
const (
	asGaps   = iota // a varint for each event
	asBitmap        // bitmapSize bytes
	asFirst         // nothing, because they are the first events of the run

	bitmapSize = RunSize / 8
)

func appendRows(dst []byte, rows []uint16) []byte {
	header := uint64(len(rows)) << 2
	switch {
	case len(rows) == 0 || int(rows[len(rows)-1]) == len(rows)-1:
		return binary.AppendUvarint(dst, header+asFirst)
	case len(rows) > bitmapSize:
		var bitmap [bitmapSize]byte
		for _, row := range rows {
			bitmap[row/8] |= 1 << (row % 8)
		}
		return append(binary.AppendUvarint(dst, header+asBitmap), bitmap[:]...)
	}
	dst = binary.AppendUvarint(dst, header+asGaps)
	var previous uint16
	for _, row := range rows {
		dst, previous = binary.AppendUvarint(dst, uint64(row-previous)), row
	}
	return dst
}

// bucketReader reads the entries of one bucket. After an error it returns zeros.
type bucketReader struct {
	data        []byte
	fingerprint uint32
	err         error
}

func (r *bucketReader) take(n int) []byte {
	if n > len(r.data) {
		r.data, r.err = nil, ErrDamaged
		return make([]byte, n)
	}
	taken := r.data[:n]
	r.data = r.data[n:]
	return taken
}

func (r *bucketReader) number(most int) int {
	n, length := binary.Uvarint(r.data)
	if length <= 0 || n > uint64(most) {
		r.data, r.err = nil, ErrDamaged
		return 0
	}
	r.data = r.data[length:]
	return int(n)
}

// next reads an entry. It sets r.fingerprint, and returns either one event or, with row -1, a text.
// In the second case the caller must call r.rows.
func (r *bucketReader) next() (row int, text []byte) {
	r.fingerprint += uint32(r.number(1<<fingerprintBits - 1 - int(r.fingerprint)))
	if code := int(binary.BigEndian.Uint16(r.take(2))); code >= longEntry {
		return -1, r.take(code - longEntry)
	} else if code < RunSize {
		return code, nil
	}
	r.data, r.err = nil, ErrDamaged
	return 0, nil
}

func (r *bucketReader) rows() (rows Rows) {
	header := r.number(RunSize<<2 | asFirst)
	switch count := header >> 2; header & 3 {
	case asFirst:
		return FirstRows(count)
	case asBitmap:
		bitmap := r.take(bitmapSize)
		for i := range rows {
			rows[i] = binary.LittleEndian.Uint64(bitmap[8*i:])
		}
	default:
		row := 0
		for range count {
			row += r.number(RunSize - 1 - row)
			rows.add(row)
		}
	}
	return rows
}

// match is an entry with a fingerprint that was looked up.
type match struct {
	text string
	rows Rows
}

func lookUp(bucket []byte, fingerprint uint32) (matches []match, err error) {
	r := bucketReader{data: bucket}
	for len(r.data) > 0 && r.fingerprint <= fingerprint {
		row, text := r.next()
		if row < 0 {
			if rows := r.rows(); r.fingerprint == fingerprint {
				matches = append(matches, match{string(text), rows})
			}
		} else if r.fingerprint == fingerprint {
			matches = append(matches, match{})
			matches[len(matches)-1].rows.add(row)
		}
	}
	return matches, r.err
}

func (p Postings) decode() ([]entry, error) {
	entries := make([]entry, 0, len(p.Data)/4)
	numbers := make([]uint16, 0, 2*len(p.Data)) // shared by the entries, to save an allocation for each
	for i := 1; i < len(p.Offsets); i++ {
		from, to := int(p.Offsets[i-1]), int(p.Offsets[i])
		if from < 0 || from > to || to > len(p.Data) {
			return nil, ErrDamaged
		}
		r := bucketReader{data: p.Data[from:to]}
		for len(r.data) > 0 {
			first := len(numbers)
			row, text := r.next()
			if row >= 0 {
				numbers = append(numbers, uint16(row))
			} else {
				rows := r.rows()
				for row := range rows.All() {
					numbers = append(numbers, uint16(row))
				}
			}
			entries = append(entries, entry{r.fingerprint, string(text), slices.Clip(numbers[first:])})
		}
		if r.err != nil {
			return nil, r.err
		}
	}
	return entries, nil
}
