package search

import (
	"iter"
	"math/bits"
)

// RunSize is the most events that one run of the index covers.
const RunSize = 4096

// Rows is a set of a run's events, which are numbered from 0.
type Rows [RunSize / 64]uint64

// FirstRows returns the set of the first n events.
func FirstRows(n int) (rows Rows) {
	for i := range rows {
		rows[i] = 1<<min(max(n-64*i, 0), 64) - 1
	}
	return rows
}

// Has reports whether an event is in the set.
func (r *Rows) Has(row int) bool { return r[row/64]&(1<<(row%64)) != 0 }

func (r *Rows) add(row int) { r[row/64] |= 1 << (row % 64) }

// All yields the events of the set in order.
func (r *Rows) All() iter.Seq[int] {
	return func(yield func(int) bool) {
		for i, word := range r {
			for ; word != 0; word &= word - 1 {
				if !yield(64*i + bits.TrailingZeros64(word)) {
					return
				}
			}
		}
	}
}

func (r Rows) and(other Rows) Rows {
	for i := range r {
		r[i] &= other[i]
	}
	return r
}

func (r Rows) or(other Rows) Rows {
	for i := range r {
		r[i] |= other[i]
	}
	return r
}

func (r Rows) without(other Rows) Rows {
	for i := range r {
		r[i] &^= other[i]
	}
	return r
}
