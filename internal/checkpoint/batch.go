package checkpoint

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/google/uuid"

	"github.com/auditpipe/auditpipe/internal/ledger"
	"github.com/auditpipe/auditpipe/internal/proof"
	"github.com/auditpipe/auditpipe/internal/store"
)

// batchLeaves bounds one transaction's hashing, where no known head lies further on.
const batchLeaves = 500_000

// batch is the trees that one transaction signs.
type batch struct {
	*Notary
	// restart makes each tree begin a new history instead of extending its old one.
	restart bool
	copies  []map[ledger.Tree]ledger.Head // by place
	jobs    []*job
	months  map[uuid.UUID][]time.Time
	signed  store.Signed
}

// job is one tree's way through a batch.
type job struct {
	store.TreeState
	head    ledger.Head     // of Note
	builder *ledger.Builder // nil if there is nothing to sign
	target  int64           // the size to sign at
	ahead   []ledger.Head   // signed before, and beyond the database's checkpoint
	nodes   []ledger.Node
	refusal error
}

// sign runs one batch, and returns it once it is committed.
func (n *Notary) sign(ctx context.Context, trees []ledger.Tree, restart bool) (*batch, error) {
	b, err := n.newBatch(ctx, trees, restart)
	if err != nil {
		return nil, err
	}
	err = store.Sign(ctx, n.pool, func(ctx context.Context, q store.Querier) (*store.Signed, error) {
		return &b.signed, b.run(ctx, q, trees)
	})
	if err != nil {
		return nil, err
	}
	n.signedTotal.Add(float64(len(b.signed.Checkpoints)))
	for _, j := range b.jobs {
		if j.refusal == nil && j.builder != nil {
			n.remember(j.Tree, j.head)
		}
	}
	return b, nil
}

// newBatch reads the copies before the database is read. A copy is made after
// its commit, so one that is ahead of the database is evidence, never a race.
func (n *Notary) newBatch(ctx context.Context, trees []ledger.Tree, restart bool) (*batch, error) {
	b := &batch{Notary: n, restart: restart}
	for _, place := range n.outside {
		heads, err := place.heads(ctx, trees)
		if err != nil {
			return nil, err
		}
		b.copies = append(b.copies, heads)
	}
	return b, nil
}

// run starts afresh, since a transaction that took too long is tried again.
func (b *batch) run(ctx context.Context, q store.Querier, trees []ledger.Tree) error {
	b.jobs, b.months = nil, map[uuid.UUID][]time.Time{}
	b.signed = store.Signed{Nodes: map[ledger.Tree][]ledger.Node{}, MonthLists: map[uuid.UUID]string{}}
	states, err := store.TreeStates(ctx, q, trees...)
	if err != nil {
		return err
	}
	budget := int64(batchLeaves)
	for _, state := range states {
		j := &job{TreeState: state, target: state.Size}
		b.jobs = append(b.jobs, j)
		if b.restart {
			b.startAnew(j)
		} else if err := b.resume(ctx, q, j); err != nil {
			return err
		}
		if j.builder != nil && j.refusal == nil {
			// Each tree gets at least one leaf, so that it has a true checkpoint.
			j.target = min(j.Size, j.builder.Size()+max(budget, 1))
			for _, head := range j.ahead {
				j.target = max(j.target, head.Size)
			}
			budget -= j.target - j.builder.Size()
		}
	}
	if err := b.readMonths(ctx, q); err != nil {
		return err
	}
	if err := b.extend(ctx, q); err != nil {
		return err
	}
	return b.signAll()
}

// resume sets the job to go on from the database's checkpoint, if that is
// trusted and contradicts nothing that was signed before.
func (b *batch) resume(ctx context.Context, q store.Querier, j *job) error {
	c := ledger.Checkpoint{Tree: j.Tree, Head: ledger.Head{Root: ledger.NewBuilder(j.Store).Root()}}
	remembered, inMemory := b.remembered[j.Tree]
	if j.Note != "" {
		peeked, err := ledger.PeekCheckpoint(j.Note)
		// Checking a signature costs more than all the rest, and tells nothing new of a remembered head.
		if err != nil || !inMemory || peeked.Head != remembered || peeked.Tree != j.Tree {
			if peeked, err = b.keys.OpenCheckpoint(j.Tree, j.Note); err != nil {
				j.refusal = fmt.Errorf("its checkpoint is %w (a key that was replaced belongs in ledger.public_keys)", err)
				return nil
			}
		}
		c = peeked
	}
	j.head = c.Head
	if j.Size < c.Size {
		j.refusal = fmt.Errorf("it has %d leaves, but %d were signed", j.Size, c.Size)
		return nil
	}
	if inMemory {
		j.compare(remembered)
	}
	for _, copies := range b.copies {
		head, found := copies[j.Tree]
		if !found {
			continue
		}
		j.compare(head)
		if head.Restart == c.Restart && head.Size < c.Size {
			// The copy is about to be overwritten, so this is the last chance.
			if ok, err := proof.Extends(ctx, q, j.Tree, head, c.Head); err != nil {
				return err
			} else if !ok {
				j.refusal = contradicts(head)
			}
		}
	}
	if j.refusal == nil && j.Size > c.Size {
		j.builder, j.refusal = ledger.ResumeBuilder(c, j.Frontier)
	}
	return nil
}

// compare holds the database's checkpoint against a head that was signed before.
func (j *job) compare(head ledger.Head) {
	switch {
	case head == garbled():
		j.refusal = errors.New("its file in ledger.directory holds no checkpoint of it")
	case j.head.After(head):
	case head.Restart > j.head.Restart, head.Size > j.Size, head.Size == j.head.Size && head != j.head:
		j.refusal = contradicts(head)
	case head.Size > j.head.Size:
		j.ahead = append(j.ahead, head)
	}
}

func contradicts(head ledger.Head) error {
	return fmt.Errorf("it does not extend the checkpoint that was signed at size %d", head.Size)
}

func (b *batch) startAnew(j *job) {
	old, _ := ledger.PeekCheckpoint(j.Note)
	j.head.Restart = max(time.Now().Unix(), old.Restart+1)
	for _, copies := range b.copies {
		j.head.Restart = max(j.head.Restart, copies[j.Tree].Restart+1)
	}
	j.builder = ledger.NewBuilder(j.Store)
}

// readMonths opens the lists of the stores that are about to get a new month.
// Accept mends the lists by itself, after its restarts.
func (b *batch) readMonths(ctx context.Context, q store.Querier) error {
	var first []*job
	var stores []uuid.UUID
	for _, j := range b.jobs {
		if j.Note == "" && j.refusal == nil && !b.restart {
			first, stores = append(first, j), append(stores, j.Store)
		}
	}
	if len(first) == 0 {
		return nil
	}
	lists, err := store.MonthLists(ctx, q, stores...)
	if err != nil {
		return err
	}
	for _, j := range first {
		months, opened := b.months[j.Store]
		if list, found := lists[j.Store]; found && !opened {
			if months, err = b.keys.OpenMonths(j.Store, list); err != nil {
				j.refusal = fmt.Errorf("its store's list of months is %w", err)
				continue
			}
			b.months[j.Store] = months
		}
		if slices.ContainsFunc(months, j.Month.Equal) {
			j.refusal = errors.New("its checkpoint has been removed")
		}
	}
	return nil
}

var errLeaves = errors.New("some of its leaves are missing or doubled")

// extend hashes the new leaves.
func (b *batch) extend(ctx context.Context, q store.Querier) error {
	var jobs []*job
	var spans []store.LeafSpan
	for _, j := range b.jobs {
		if j.builder != nil && j.refusal == nil {
			j.builder.OnNode = func(node ledger.Node) { j.nodes = append(j.nodes, node) }
			jobs, spans = append(jobs, j), append(spans, store.LeafSpan{Tree: j.Tree, From: j.builder.Size(), To: j.target})
		}
	}
	if len(jobs) == 0 {
		return nil
	}
	return store.Leaves(ctx, q, spans, func(span int, index int64, entry *ledger.Entry) {
		j := jobs[span]
		if index != j.builder.Size() {
			j.refusal = errLeaves
			return
		}
		j.builder.Append(entry)
		for _, head := range j.ahead {
			if head.Size == index+1 && head.Root != j.builder.Root() {
				j.refusal = contradicts(head)
			}
		}
	})
}

func (b *batch) signAll() (err error) {
	now := time.Now()
	for _, j := range b.jobs {
		if j.builder != nil && j.refusal == nil && j.builder.Size() != j.target {
			j.refusal = errLeaves
		}
		if j.builder == nil || j.refusal != nil {
			continue
		}
		if b.restart {
			b.signed.Restarted = append(b.signed.Restarted, j.Tree)
		} else if j.Note == "" {
			b.months[j.Store] = append(b.months[j.Store], j.Month)
			b.signed.MonthLists[j.Store] = ""
		}
		j.head.Size, j.head.Root = j.target, j.builder.Root()
		j.SignedSize, j.Frontier = j.target, j.builder.Frontier()
		if j.Note, err = b.signer.SignCheckpoint(ledger.Checkpoint{Tree: j.Tree, Head: j.head, SignedAt: now}); err != nil {
			return err
		}
		b.signed.Checkpoints = append(b.signed.Checkpoints, j.TreeState)
		b.signed.Nodes[j.Tree] = j.nodes
	}
	for id := range b.signed.MonthLists {
		if b.signed.MonthLists[id], err = b.signer.SignMonths(id, b.months[id]); err != nil {
			return err
		}
	}
	return nil
}

// copyOut brings each place up to the database's checkpoints.
func (b *batch) copyOut(ctx context.Context) error {
	var errs []error
	for i, place := range b.outside {
		notes := map[ledger.Tree]string{}
		for _, j := range b.jobs {
			if head, found := b.copies[i][j.Tree]; j.refusal == nil && j.Note != "" && (!found || head != j.head) {
				notes[j.Tree] = j.Note
			}
		}
		if len(notes) > 0 {
			errs = append(errs, place.put(ctx, notes))
		}
	}
	return errors.Join(errs...)
}
