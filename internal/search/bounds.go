package search

import (
	"cmp"
	"slices"
	"strings"
)

// maxWordsLookedUp is how many of a phrase's words are looked up. Each costs a read in every run,
// and the longest few are enough to leave hardly any false match.
const maxWordsLookedUp = 4

// Plan says what a query needs of each run's postings.
type Plan struct {
	// Buckets are the buckets to read, numbered as if there were MaxBuckets.
	Buckets []int32
	// First, if set, is a plan with wider bounds and far fewer buckets. It usually rules out most runs.
	First *Plan

	query *Query
	keys  map[*term][]string
}

// Plan prepares the query for looking up in many runs.
func (q *Query) Plan() *Plan {
	all, sharedBy := map[*term][]string{}, map[string]int{}
	for _, t := range q.terms(nil) {
		all[t] = t.keys()
		for _, key := range all[t] {
			sharedBy[key]++
		}
	}
	// A long word is likely to be rare, and one that many terms share rules them all out at once.
	best := map[*term][]string{}
	for t, keys := range all {
		if best[t] = nil; len(keys) > 0 {
			best[t] = []string{slices.MaxFunc(keys, func(a, b string) int { return len(a)*sharedBy[a] - len(b)*sharedBy[b] })}
		}
	}
	p, first := newPlan(q, all), newPlan(q, best)
	if len(first.Buckets) > 0 && 2*len(first.Buckets) <= len(p.Buckets) {
		p.First = first
	}
	return p
}

func newPlan(q *Query, keys map[*term][]string) *Plan {
	p := &Plan{query: q, keys: keys}
	for t, own := range keys {
		needed := append([]string{unindexedKey}, own...)
		if t.field != "" {
			needed = append(needed, fieldKey(t.field))
		}
		for _, key := range needed {
			p.Buckets = append(p.Buckets, int32(bucketOf(fingerprintOf(key))))
		}
	}
	slices.Sort(p.Buckets)
	p.Buckets = slices.Compact(p.Buckets)
	return p
}

// keys returns keys under which every event that the term holds for is indexed.
func (t *term) keys() []string {
	switch address := t.prefix.Addr(); t.test {
	case testAddress:
		return []string{addressKey(address)}
	case testNetwork:
		for _, length := range indexedNetworks(address) {
			if length <= t.prefix.Bits() && t.field == addressField {
				return []string{networkKey(address, length)}
			}
		}
		return nil
	}
	keys := t.phrase.wholeWords()
	slices.SortFunc(keys, func(a, b string) int { return cmp.Or(len(b)-len(a), strings.Compare(a, b)) })
	keys = slices.Compact(keys)
	keys = keys[:min(len(keys), maxWordsLookedUp)]
	if _, path, found := strings.Cut(t.field, "."); found {
		if inPath := (&phrase{text: []byte(path)}).wholeWords(); inPath != nil {
			keys = append(keys, inPath[len(inPath)-1])
		}
	}
	return keys
}

// Bounds says which of a run's events match a query.
type Bounds struct {
	Sure  Rows // match
	Maybe Rows // may match; this includes Sure, and no other event matches
}

// Bounds looks the query up in a run of size events. buckets holds the run's data for p.Buckets.
func (p *Plan) Bounds(size int, buckets [][]byte) (Bounds, error) {
	if size > RunSize || len(buckets) != len(p.Buckets) {
		return Bounds{}, ErrDamaged
	}
	l := lookup{Plan: p, buckets: buckets, all: FirstRows(size)}
	if p.query == nil {
		return Bounds{l.all, l.all}, nil
	}
	b, unindexed := l.bounds(p.query), l.word(unindexedKey).Sure
	return Bounds{b.Sure.without(unindexed).and(l.all), b.Maybe.or(unindexed).and(l.all)}, l.err
}

// lookup is a plan at work on one run.
type lookup struct {
	*Plan
	buckets [][]byte
	all     Rows
	err     error
}

func (l *lookup) entries(key string) []match {
	fingerprint := fingerprintOf(key)
	place, _ := slices.BinarySearch(l.Buckets, int32(bucketOf(fingerprint)))
	matches, err := lookUp(l.buckets[place], fingerprint)
	l.err = cmp.Or(l.err, err)
	return matches
}

func (l *lookup) bounds(q *Query) (b Bounds) {
	switch q.operator {
	case opTerm:
		return l.term(q.term)
	case opNot:
		b = l.bounds(q.operands[0])
		return Bounds{l.all.without(b.Maybe), l.all.without(b.Sure)}
	case opAnd:
		b = Bounds{l.all, l.all}
	}
	for _, operand := range q.operands {
		if next := l.bounds(operand); q.operator == opAnd {
			b = Bounds{b.Sure.and(next.Sure), b.Maybe.and(next.Maybe)}
		} else {
			b = Bounds{b.Sure.or(next.Sure), b.Maybe.or(next.Maybe)}
		}
	}
	return b
}

func (l *lookup) word(word string) (b Bounds) {
	for _, m := range l.entries(word) {
		if m.text == word {
			b.Sure = b.Sure.or(m.rows)
		}
		if m.text == word || m.text == "" {
			b.Maybe = b.Maybe.or(m.rows)
		}
	}
	return b
}

func (l *lookup) term(t *term) Bounds {
	b := Bounds{Maybe: l.all}
	for _, key := range l.keys[t] {
		found := l.word(key)
		// The key decides alone if it is all that the term asks for.
		if t.test == testAddress || t.field == "" && key == string(t.phrase.text) {
			b.Sure = found.Sure
		}
		if b.Maybe = b.Maybe.and(found.Maybe); b.Maybe == (Rows{}) {
			return Bounds{}
		}
	}
	if t.field == "" {
		return b
	}
	other := l.all
	for _, m := range l.entries(fieldKey(t.field)) {
		if text, isValue := strings.CutPrefix(m.text, t.field+valueMark); isValue {
			if t.passes(&value{field: []byte(t.field), text: []byte(text), folded: []byte(Fold(text))}) {
				b.Sure = b.Sure.or(m.rows)
			}
		} else if m.text == t.field+otherValuesMark {
			other = m.rows
		}
	}
	b.Maybe = b.Maybe.and(other).or(b.Sure)
	return b
}
