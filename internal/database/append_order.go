package database

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/auditpipe/auditpipe/internal/ledger"
)

// A tree's leaves must become visible in order, so a transaction holds the tree's row from taking its
// leaf indexes until it commits. If it did so before its COPY, the writers of one store could only take
// turns. So the transactions of one process agree on an order. One that has others ahead of it predicts
// its indexes, copies its rows beside them, and takes the tree only once they have committed. The
// database stays the judge: if the prediction was wrong, the transaction is rolled back.

const (
	// turnTimeout ends the wait for the transactions ahead. PostgreSQL cannot see this wait, so it
	// would not find the deadlock in which one of them waits for a row that the waiter has copied.
	turnTimeout = time.Second
	// lockFirstFor is how long a process does not predict after a prediction was wrong, which means
	// that another replica writes to the same trees.
	lockFirstFor = 30 * time.Second
)

// errOutOfTurn means that a transaction cannot commit in the order that it had planned.
var errOutOfTurn = errors.New("another transaction took the planned leaf indexes, or failed")

// commitOrder orders the transactions of one process that write to the same trees.
type commitOrder struct {
	mutex          sync.Mutex
	last           map[ledger.Tree]*turn // of the transactions that are running
	lockFirstUntil time.Time
}

// turn is one transaction's place in the order.
type turn struct {
	order *commitOrder
	// after, if set, must commit first, or else this transaction must not commit.
	after *turn
	// lockFirst forbids predicting.
	lockFirst bool

	trees []treeRun
	ahead []*turn

	joined, placed, ended chan struct{}
	sizes                 map[ledger.Tree]int64 // with this transaction's leaves; set before placed is closed
	committed             bool                  // set before ended is closed
}

func (o *commitOrder) newTurn(after *turn, lockFirst bool) *turn {
	return &turn{
		order: o, after: after, lockFirst: lockFirst,
		joined: make(chan struct{}), placed: make(chan struct{}), ended: make(chan struct{}),
	}
}

// again returns the turn for a second try of a transaction whose turn has ended.
func (t *turn) again() *turn { return t.order.newTurn(t.after, true) }

// join puts the transaction last in the order of each of its trees.
func (t *turn) join(trees []treeRun) {
	o := t.order
	o.mutex.Lock()
	defer o.mutex.Unlock()
	if o.last == nil {
		o.last = map[ledger.Tree]*turn{}
	}
	if t.trees = trees; t.after != nil {
		t.ahead = append(t.ahead, t.after)
	}
	for i, tree := range trees {
		previous := o.last[tree.Tree]
		if trees[i].previous, o.last[tree.Tree] = previous, t; previous != nil && !slices.Contains(t.ahead, previous) {
			t.ahead = append(t.ahead, previous)
		}
	}
	t.lockFirst = t.lockFirst || len(t.ahead) == 0 || time.Now().Before(o.lockFirstUntil)
	close(t.joined)
}

// end must be called once the transaction has been committed or rolled back.
func (t *turn) end(committed bool) {
	t.order.mutex.Lock()
	defer t.order.mutex.Unlock()
	for _, tree := range t.trees {
		if t.order.last[tree.Tree] == t {
			delete(t.order.last, tree.Tree)
		}
	}
	// Later turns point to this one, which must not keep all earlier ones in memory.
	t.committed, t.ahead, t.trees = committed, nil, nil
	close(t.ended)
}

// place sets the first leaf index of each tree, by locking the trees or else by prediction.
func (t *turn) place(ctx context.Context, tx pgx.Tx) (err error) {
	if t.lockFirst {
		// If the wait ends early, the trees' locks still keep the order.
		if !t.await(ctx, t.ahead) && t.after != nil {
			return errOutOfTurn
		}
		err = growTrees(ctx, tx, t.trees)
	} else {
		err = t.predict(ctx, tx)
	}
	if err != nil {
		return err
	}
	t.sizes = make(map[ledger.Tree]int64, len(t.trees))
	for _, tree := range t.trees {
		t.sizes[tree.Tree] = tree.firstIndex + int64(tree.to-tree.from)
	}
	close(t.placed)
	return nil
}

func (t *turn) predict(ctx context.Context, tx pgx.Tx) error {
	var idle []treeRun
	for _, tree := range t.trees {
		if tree.previous == nil {
			idle = append(idle, tree)
		}
	}
	sizes, err := treeSizes(ctx, tx, idle)
	if err != nil {
		return err
	}
	for i, tree := range t.trees {
		if tree.previous == nil {
			t.trees[i].firstIndex = sizes[tree.Tree]
			continue
		}
		select {
		case <-tree.previous.placed:
		case <-tree.previous.ended:
		case <-ctx.Done():
			return ctx.Err()
		}
		size, placed := tree.previous.sizes[tree.Tree]
		if !placed {
			return errOutOfTurn
		}
		t.trees[i].firstIndex = size
	}
	return nil
}

// confirm locks the trees if place did not, and fails unless the prediction was right.
func (t *turn) confirm(ctx context.Context, tx pgx.Tx) error {
	if t.lockFirst {
		return nil
	}
	if !t.await(ctx, t.ahead) {
		return errOutOfTurn
	}
	actual := slices.Clone(t.trees)
	if err := growTrees(ctx, tx, actual); err != nil || slices.Equal(actual, t.trees) {
		return err
	}
	t.order.stopPredicting()
	return errOutOfTurn
}

// await reports whether all of the turns have committed within turnTimeout.
func (t *turn) await(ctx context.Context, turns []*turn) (committed bool) {
	ctx, cancel := context.WithTimeout(ctx, turnTimeout)
	defer cancel()
	committed = true
	for _, other := range turns {
		select {
		case <-other.ended:
			committed = committed && other.committed
		case <-ctx.Done():
			t.order.stopPredicting()
			return false
		}
	}
	return committed
}

func (o *commitOrder) stopPredicting() {
	o.mutex.Lock()
	defer o.mutex.Unlock()
	o.lockFirstUntil = time.Now().Add(lockFirstFor)
}
