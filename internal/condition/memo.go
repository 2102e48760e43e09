package condition

import (
	"maps"
	"strings"
	"sync"
	"sync/atomic"
)

const maxMemoKey = 256

// memo remembers a function's results for the first few names it sees. Reading
// takes no lock.
type memo[V any] struct {
	compute func(string) V
	limit   int
	known   atomic.Pointer[map[string]V]
	adding  sync.Mutex
}

func newMemo[V any](limit int, compute func(string) V) *memo[V] {
	m := &memo[V]{compute: compute, limit: limit}
	m.known.Store(&map[string]V{})
	return m
}

// get returns false if the name is new and there is no room for it.
func (m *memo[V]) get(name string) (V, bool) {
	known := *m.known.Load()
	value, ok := known[name]
	if ok || len(known) >= m.limit || len(name) > maxMemoKey {
		return value, ok
	}
	own := strings.Clone(name) // it may be a slice of a whole record
	value = m.compute(own)
	m.adding.Lock()
	defer m.adding.Unlock()
	more := maps.Clone(*m.known.Load())
	more[own] = value
	m.known.Store(&more)
	return value, true
}
