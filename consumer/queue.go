package consumer

import (
	"cmp"
	"context"
	"slices"
	"sync"
	"time"
)

const (
	// queueBytes bounds what a group has decoded and not yet made durable.
	queueBytes = 32 << 20
	// A chunk is small, so that writing starts long before a fetch is decoded.
	chunkMessages = 250
	chunkBytes    = 1 << 20
	// The memory that a Message, an Event and a Header take by themselves.
	messageBytes = 160
	eventBytes   = 480
	headerBytes  = 48
)

// chunk is a run of one partition's messages, for the offsets [from, to).
type chunk struct {
	from, to   int64
	messages   []Message
	tombstones int
	bytes      int
	arrival    uint64
}

func (c *chunk) add(message Message) {
	c.messages = append(c.messages, message)
	c.bytes += messageBytes + len(message.Record.Key) + len(message.Record.Value)
	for _, header := range message.Record.Headers {
		c.bytes += headerBytes + 2*len(header.Key) + len(header.Value)
	}
	if e := message.Event; e != nil {
		c.bytes += eventBytes + max(len(message.Record.Value), len(e.BeforeState)+len(e.AfterState)+len(e.Metadata))
	}
}

// write is a batch from when a writer takes it until it is done or given up.
type write struct {
	passes []*pass // one for each of the batch's spans
	spans  []Span
	chunks []*chunk
	count  int
	bytes  int
	ctx    context.Context
	abort  context.CancelFunc
	ended  chan struct{}
}

// lane is one pass's place in the queue.
type lane struct {
	pass   *pass
	chunks []*chunk
	write  *write // nil unless a writer holds the partition
}

// queue lies between the fetchers and the writers. It holds a bounded number
// of bytes and lets a partition be in one write at a time.
type queue struct {
	writers, maxBatch int
	batchBytes, limit int

	mu       sync.Mutex
	work     sync.Cond // a lane can be taken
	room     sync.Cond // bytes have been freed
	lanes    map[*partition]*lane
	bytes    int // queued or being written
	arrivals uint64
	closed   bool
}

func newQueue(writers, maxBatch int) *queue {
	// There is room for a batch in each writer and one more being decoded.
	batchBytes := queueBytes / max(writers+1, 3)
	q := &queue{
		writers: writers, maxBatch: maxBatch, batchBytes: batchBytes, limit: batchBytes * (writers + 1),
		lanes: map[*partition]*lane{},
	}
	q.work.L, q.room.L = &q.mu, &q.mu
	return q
}

func (q *queue) isFull(c *chunk) bool {
	return len(c.messages) >= min(chunkMessages, q.maxBatch) || c.bytes >= chunkBytes
}

func (q *queue) isEmpty() bool {
	q.mu.Lock()
	defer q.mu.Unlock()
	return q.bytes == 0
}

func (q *queue) add(p *pass) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.lanes[p.partition] = &lane{pass: p}
}

// remove drops what an ended pass has queued and waits for its write, which it
// cancels once the grace is over.
func (q *queue) remove(p *pass, grace time.Duration) {
	q.mu.Lock()
	l := q.lanes[p.partition]
	for _, c := range l.chunks {
		q.bytes -= c.bytes
	}
	l.chunks = nil
	w := l.write
	q.room.Broadcast()
	q.mu.Unlock()

	if w != nil {
		timer := time.AfterFunc(grace, w.abort)
		<-w.ended
		timer.Stop()
	}
	q.mu.Lock()
	defer q.mu.Unlock()
	delete(q.lanes, p.partition)
}

// abortWrite cancels the write that holds a partition, if any does.
func (q *queue) abortWrite(p *partition) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if l := q.lanes[p]; l != nil && l.write != nil {
		l.write.abort()
	}
}

// push waits for room, unless the pass ends. Any room will do, so that a chunk
// larger than the limit still gets through.
func (q *queue) push(p *pass, c *chunk) error {
	q.mu.Lock()
	defer q.mu.Unlock()
	for q.bytes >= q.limit && p.ctx.Err() == nil {
		q.room.Wait()
	}
	if err := p.ctx.Err(); err != nil {
		return err
	}
	q.arrivals++
	c.arrival = q.arrivals
	c.bytes += messageBytes // a chunk with no messages is not free
	q.bytes += c.bytes
	l := q.lanes[p.partition]
	l.chunks = append(l.chunks, c)
	if l.write == nil {
		q.work.Signal()
	}
	return nil
}

// take waits until anything can be written, and returns nil once closed.
func (q *queue) take() *write {
	q.mu.Lock()
	defer q.mu.Unlock()
	for ; !q.closed; q.work.Wait() {
		var free []*lane
		busy := 0
		for _, l := range q.lanes {
			if l.write != nil {
				busy++
			} else if len(l.chunks) > 0 && l.pass.ctx.Err() == nil {
				free = append(free, l)
			}
		}
		if len(free) == 0 {
			continue
		}
		// The longest wait goes first, and a writer leaves the others their share.
		slices.SortFunc(free, func(a, b *lane) int { return cmp.Compare(a.chunks[0].arrival, b.chunks[0].arrival) })
		share := (len(free) + busy + q.writers - 1) / q.writers
		w := q.fill(free[:min(share, len(free))])
		if len(w.passes) < len(free) {
			q.work.Signal()
		}
		return w
	}
	return nil
}

func (q *queue) fill(lanes []*lane) *write {
	w := &write{ended: make(chan struct{})}
	w.ctx, w.abort = context.WithCancel(context.WithoutCancel(lanes[0].pass.ctx))
	for _, l := range lanes {
		taken := 0
		for _, c := range l.chunks {
			if len(w.chunks) > 0 && (w.count+len(c.messages) > q.maxBatch || w.bytes+c.bytes > q.batchBytes) {
				break
			}
			w.chunks = append(w.chunks, c)
			w.count += len(c.messages)
			w.bytes += c.bytes
			taken++
		}
		if taken == 0 {
			break
		}
		w.passes = append(w.passes, l.pass)
		w.spans = append(w.spans, Span{l.pass.Partition, l.chunks[0].from, l.chunks[taken-1].to})
		l.chunks, l.write = slices.Delete(l.chunks, 0, taken), w
	}
	return w
}

// finish frees a write's partitions and bytes.
func (q *queue) finish(w *write) {
	q.mu.Lock()
	defer q.mu.Unlock()
	for _, p := range w.passes {
		q.lanes[p.partition].write = nil
	}
	q.bytes -= w.bytes
	w.abort()
	close(w.ended)
	q.room.Broadcast()
}

func (q *queue) close() {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.closed = true
	q.work.Broadcast()
}
