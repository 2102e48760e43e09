// Package proof reads checkpoints, proofs and verifiable exports from the database. It holds no key
// and checks no signature: the recipient of a result does the checking. Each result concerns one
// store and reveals nothing about any other.
package proof

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/google/uuid"
	tlog "github.com/transparency-dev/formats/proof"
	"github.com/transparency-dev/merkle/proof"
	"github.com/transparency-dev/merkle/rfc6962"

	"github.com/auditpipe/auditpipe/event"
	"github.com/auditpipe/auditpipe/internal/database"
	"github.com/auditpipe/auditpipe/internal/ledger"
)

// The errors that a caller can act on. Their messages are safe to show.
var (
	ErrNotFound  = errors.New("not found")
	ErrSize      = errors.New("sizes out of range")
	ErrNotSigned = errors.New("not signed yet: try again in a few seconds, or check that the persist role runs with a ledger key")
)

// StoreStatus lists a store's trees.
type StoreStatus struct {
	StoreID uuid.UUID    `json:"storeId"`
	Months  string       `json:"months,omitempty"` // the signed list of months
	Trees   []TreeStatus `json:"trees"`
}

// TreeStatus says how much of a tree is signed.
type TreeStatus struct {
	Month      string `json:"month"`
	Size       int64  `json:"size"`
	SignedSize int64  `json:"signedSize"`
	Checkpoint string `json:"checkpoint,omitempty"`
}

// Status returns a store's trees, oldest first.
func Status(ctx context.Context, db database.Querier, storeID uuid.UUID) (*StoreStatus, error) {
	states, err := database.TreesOfStore(ctx, db, storeID)
	if err != nil {
		return nil, err
	}
	lists, err := database.MonthLists(ctx, db, storeID)
	if err != nil {
		return nil, err
	}
	status := &StoreStatus{StoreID: storeID, Months: lists[storeID], Trees: []TreeStatus{}}
	for _, s := range states {
		status.Trees = append(status.Trees, TreeStatus{s.Month.Format(ledger.MonthLayout), s.Size, s.SignedSize, s.Note})
	}
	return status, nil
}

// SignedCheckpoint is a tree's latest checkpoint. Only Note is signed; the
// other fields repeat it.
type SignedCheckpoint struct {
	StoreID  uuid.UUID `json:"storeId"`
	Month    string    `json:"month"`
	Size     int64     `json:"size"`
	RootHash []byte    `json:"rootHash"`
	SignedAt time.Time `json:"signedAt"`
	Note     string    `json:"checkpoint"`
}

// Checkpoint returns the latest checkpoint of a store's month.
func Checkpoint(ctx context.Context, db database.Querier, storeID uuid.UUID, month time.Time) (*SignedCheckpoint, error) {
	tree := ledger.Tree{Store: storeID, Month: ledger.Month(month)}
	states, err := database.TreeStates(ctx, db, tree)
	switch {
	case err != nil:
		return nil, err
	case states[0].Note == "" && states[0].Size == 0:
		return nil, fmt.Errorf("%w: the store has no events in that month", ErrNotFound)
	case states[0].Note == "":
		return nil, ErrNotSigned
	}
	c, err := ledger.PeekCheckpoint(states[0].Note)
	if err != nil {
		return nil, database.ErrLedgerDamaged
	}
	return &SignedCheckpoint{storeID, tree.Month.Format(ledger.MonthLayout), c.Size, c.Root[:], c.SignedAt, states[0].Note}, nil
}

// InclusionProof shows that an event's leaf is in a signed tree.
type InclusionProof struct {
	StoreID uuid.UUID `json:"storeId"`
	Month   string    `json:"month"`
	EventID uuid.UUID `json:"eventId"`
	Index   int64     `json:"index"`
	Leaf    []byte    `json:"leaf"`
	ledger.Opening
	// Event is set in format 2, whose salts are given out only together with the values.
	Event      *event.Event `json:"event,omitempty"`
	Hashes     [][]byte     `json:"hashes"`
	Checkpoint string       `json:"checkpoint"`
	TLogProof  string       `json:"tlogProof"` // the same in the C2SP tlog-proof format
}

// Inclusion proves that an event is in its tree's latest checkpoint. If several months have an
// event with the id, it takes the newest.
func Inclusion(ctx context.Context, db database.Querier, storeID, eventID uuid.UUID) (*InclusionProof, error) {
	var p *InclusionProof
	var tree ledger.Tree
	err := database.RowsWithID(ctx, db, storeID, eventID, func(row *database.Row) error {
		// The leaf comes from the row, so an altered row gets a proof that fails.
		entry := row.Entry()
		tree = ledger.Tree{Store: storeID, Month: ledger.Month(row.OccurredAt)}
		p = &InclusionProof{
			StoreID: storeID, Month: tree.Month.Format(ledger.MonthLayout), EventID: eventID,
			Index: row.LeafIndex, Leaf: entry.Leaf(storeID),
			Opening: row.Opening(),
		}
		if row.Format() == ledger.Format2 {
			p.Event = &row.Event
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	if p == nil {
		return nil, fmt.Errorf("%w: the store has no such event", ErrNotFound)
	}
	c, err := Checkpoint(ctx, db, storeID, tree.Month)
	if err != nil {
		return nil, err
	}
	nodes, err := proof.Inclusion(uint64(p.Index), uint64(c.Size))
	if err != nil {
		return nil, ErrNotSigned
	}
	if p.Hashes, err = hashes(ctx, db, tree, nodes); err != nil {
		return nil, err
	}
	text := tlog.TLogProof{Index: uint64(p.Index), Checkpoint: []byte(c.Note)}
	for _, hash := range p.Hashes {
		text.Hashes = append(text.Hashes, ledger.Hash(hash))
	}
	p.Checkpoint, p.TLogProof = c.Note, string(text.Marshal())
	return p, nil
}

// ConsistencyProof shows that a tree at size To extends itself at size From.
type ConsistencyProof struct {
	StoreID    uuid.UUID `json:"storeId"`
	Month      string    `json:"month"`
	From       int64     `json:"from"`
	To         int64     `json:"to"`
	Hashes     [][]byte  `json:"hashes"`
	Checkpoint string    `json:"checkpoint"` // the latest, whatever To is
}

// Consistency proves that a tree at size to extends the same tree at size from. If to is zero, the
// latest checkpoint's size is used.
func Consistency(ctx context.Context, db database.Querier, storeID uuid.UUID, month time.Time, from, to int64) (*ConsistencyProof, error) {
	c, err := Checkpoint(ctx, db, storeID, month)
	if err != nil {
		return nil, err
	}
	if to == 0 {
		to = c.Size
	}
	if from < 0 || from > to || to > c.Size {
		return nil, fmt.Errorf("%w: need 0 <= from <= to <= %d, the latest signed size", ErrSize, c.Size)
	}
	p := &ConsistencyProof{StoreID: storeID, Month: c.Month, From: from, To: to, Checkpoint: c.Note}
	if p.Hashes, err = consistency(ctx, db, ledger.Tree{Store: storeID, Month: ledger.Month(month)}, from, to); err != nil {
		return nil, err
	}
	return p, nil
}

func consistency(ctx context.Context, db database.Querier, tree ledger.Tree, from, to int64) ([][]byte, error) {
	nodes, err := proof.Consistency(uint64(from), uint64(to))
	if err != nil {
		return nil, err
	}
	return hashes(ctx, db, tree, nodes)
}

// Extends reports whether the stored hashes prove that later extends earlier.
func Extends(ctx context.Context, db database.Querier, tree ledger.Tree, earlier, later ledger.Head) (bool, error) {
	path, err := consistency(ctx, db, tree, earlier.Size, later.Size)
	if errors.Is(err, database.ErrLedgerDamaged) {
		return false, nil
	} else if err != nil {
		return false, err
	}
	return proof.VerifyConsistency(rfc6962.DefaultHasher, uint64(earlier.Size), uint64(later.Size),
		path, earlier.Root[:], later.Root[:]) == nil, nil
}

func hashes(ctx context.Context, db database.Querier, tree ledger.Tree, nodes proof.Nodes) ([][]byte, error) {
	path := make([][]byte, len(nodes.IDs))
	for i, id := range nodes.IDs {
		hash, err := database.SubtreeHash(ctx, db, tree, id.Level, int64(id.Index))
		if err != nil {
			return nil, err
		}
		path[i] = hash[:]
	}
	return nodes.Rehash(path, rfc6962.DefaultHasher.HashChildren)
}
