package siem

import (
	"cmp"
	"context"
	"errors"
	"sync"
	"time"
)

// window is how many events go in one request. A receiver too slow to finish a
// full request in time would otherwise be sent the same one for ever.
type window struct {
	most int

	mu      sync.Mutex
	limit   int           // zero until a request has timed out
	timeout time.Duration // how long that one took
}

func (w *window) size() int {
	w.mu.Lock()
	defer w.mu.Unlock()
	return cmp.Or(w.limit, w.most)
}

// learn halves the window after a time-out, and doubles it when a full one
// leaves ample time.
func (w *window) learn(events int, took time.Duration, err error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	switch {
	case errors.Is(err, context.DeadlineExceeded):
		w.limit, w.timeout = max(events/2, 1), took
	case err == nil && events == w.limit && took < w.timeout/4:
		w.limit = min(2*w.limit, w.most)
	}
}
