package verify

import (
	"context"
	"crypto/rand"
	"crypto/sha256"
	"encoding/binary"
	"math"
	"slices"
	"time"

	"github.com/google/uuid"

	"github.com/auditpipe/auditpipe/internal/database"
	"github.com/auditpipe/auditpipe/internal/ledger"
)

// multisetHash compares two collections whose items come in different orders, which saves sorting
// the rows. The hashes of one collection are added and those of the other are subtracted, so equal
// collections give zero. The hash has a new random key for each check, so whoever wrote the rows
// cannot have made different collections cancel out.
type multisetHash [2]uint64

type multisetKey [16]byte

func (t *multisetHash) count(key *multisetKey, sign int64, index int64, item []byte) {
	text := append(make([]byte, 0, len(key)+8+ledger.EntrySize), key[:]...)
	sum := sha256.Sum256(append(binary.BigEndian.AppendUint64(text, uint64(index)), item...))
	t[0] += uint64(sign) * binary.BigEndian.Uint64(sum[:])
	t[1] += uint64(sign) * binary.BigEndian.Uint64(sum[8:])
}

func (t *multisetHash) countNode(key *multisetKey, sign int64, node ledger.Node) {
	t.count(key, sign, node.Index, binary.BigEndian.AppendUint16(node.Hash[:], uint16(node.Level)))
}

// storedTreeCheck is the state of the check of one tree in the database.
type storedTreeCheck struct {
	*treeCheck
	state       database.TreeState
	listed      bool
	broken      bool // the leaves have a gap or a repeat
	rows, nodes multisetHash
}

// monthCheck is the state of the check of one month's trees, in one snapshot.
type monthCheck struct {
	*databaseCheck
	q        database.Querier
	start    time.Time
	only     *uuid.UUID // the store to check, or nil for all
	key      multisetKey
	trees    map[uuid.UUID]*storedTreeCheck
	order    []*storedTreeCheck
	erased   int64 // rows that have lost fields
	removals int64 // how often they have
}

func (d *databaseCheck) checkMonth(ctx context.Context, q database.Querier, start time.Time, only *uuid.UUID) error {
	m := &monthCheck{databaseCheck: d, q: q, start: start, only: only, trees: map[uuid.UUID]*storedTreeCheck{}}
	rand.Read(m.key[:])
	for _, step := range []func(context.Context) error{m.findTrees, m.scanLeaves, m.scanRows, m.checkListed, m.conclude} {
		if err := step(ctx); err != nil {
			return err
		}
	}
	return nil
}

func (m *monthCheck) tree(id uuid.UUID) *storedTreeCheck {
	t := m.trees[id]
	if t == nil {
		tree := ledger.Tree{Store: id, Month: m.start}
		t = &storedTreeCheck{treeCheck: newTreeCheck(tree, m.report, m.mirrored[tree])}
		m.trees[id], m.order = t, append(m.order, t)
	}
	return t
}

func (m *monthCheck) findTrees(ctx context.Context) error {
	states, err := database.TreesOfMonth(ctx, m.q, m.start, m.only)
	for _, state := range states {
		m.tree(state.Store).state = state
	}
	for _, id := range m.listed[m.start] {
		m.tree(id).listed = true
	}
	for tree := range m.mirrored {
		if tree.Month.Equal(m.start) {
			m.tree(tree.Store)
		}
	}
	slices.SortFunc(m.order, func(a, b *storedTreeCheck) int { return a.Compare(b.Tree) })
	return err
}

func (m *monthCheck) scanLeaves(ctx context.Context) error {
	spans := make([]database.LeafSpan, len(m.order))
	for i, t := range m.order {
		spans[i] = database.LeafSpan{Tree: t.Tree, From: math.MinInt64, To: math.MaxInt64}
		t.frontier = t.state.Frontier
		t.builder.OnNode = func(node ledger.Node) {
			if (node.Index+1)<<node.Level <= t.own.Size {
				t.nodes.countNode(&m.key, 1, node)
			}
		}
	}
	inParallel(m.order, func(t *storedTreeCheck) { t.start(m.Keys, t.state.Note) })
	erasureTree := ledger.ErasureTree()
	err := database.Leaves(ctx, m.q, spans, func(span int, index int64, entry *ledger.Entry) {
		t := m.order[span]
		if t.Tree != erasureTree { // whose leaves have no rows
			t.rows.count(&m.key, 1, index, entry[:])
		}
		if !t.broken && index != t.builder.Size() {
			t.broken = true
			t.problem(BadTree, "leaf %d comes where leaf %d should", index, t.builder.Size())
		}
		if !t.broken {
			t.append(entry)
		}
	})
	if err != nil {
		return err
	}
	return database.ScanNodes(ctx, m.q, m.start, m.only, func(id uuid.UUID, node ledger.Node) {
		m.tree(id).nodes.countNode(&m.key, -1, node)
	})
}

func (m *monthCheck) scanRows(ctx context.Context) error {
	var uncounted int64
	count := func() {
		events := m.events.Add(uncounted)
		if uncounted > 0 && m.Progress != nil {
			m.Progress(events, m.total)
		}
		uncounted = 0
	}
	defer count()
	return database.ScanMonth(ctx, m.q, m.start, m.only, func(row *database.Row, altered error) {
		t := m.tree(row.StoreID)
		entry := row.Entry()
		t.rows.count(&m.key, -1, row.LeafIndex, entry[:])
		if altered != nil {
			m.report.problem(EventChanged, t.Tree, row.ID, "%v", altered)
		}
		checkErasable(m.Keys, m.report, t.Tree, row)
		if row.Erased() {
			m.erased++
			m.removals += int64(row.Removals())
		}
		if m.ofErasedCustomer(row) {
			m.report.problem(BadErasure, t.Tree, row.ID, "its customer was erased, but the row has the customer's id")
		}
		if uncounted++; uncounted == progressEvery {
			count()
		}
	})
}

// checkListed checks that the months with a checkpoint are exactly the months in the signed lists.
// A list may have grown since it was first read, so a list that lacks this month is read again in
// this snapshot.
func (m *monthCheck) checkListed(ctx context.Context) error {
	var unlisted []uuid.UUID
	for _, t := range m.order {
		switch {
		case t.listed && t.state.Note == "":
			t.problem(BadMonths, "the month was signed, but its checkpoint is gone")
		case !t.listed && t.state.Note != "" && !m.badLists[t.Store]:
			unlisted = append(unlisted, t.Store)
		}
	}
	if len(unlisted) == 0 {
		return nil
	}
	lists, err := database.MonthLists(ctx, m.q, unlisted...)
	if err != nil {
		return err
	}
	for _, id := range unlisted {
		if months, _ := m.Keys.OpenMonths(id, lists[id]); !slices.ContainsFunc(months, m.start.Equal) {
			m.trees[id].problem(BadMonths, "it has a checkpoint, but the store's signed list of months lacks it")
		}
	}
	return nil
}

func (m *monthCheck) conclude(ctx context.Context) error {
	var unsigned int64
	var neverSigned []ledger.Tree
	for _, t := range m.order {
		if t.rows != (multisetHash{}) {
			if err := m.reportDifferingEvents(ctx, t); err != nil {
				return err
			}
		}
		t.finish()
		size := t.builder.Size()
		switch trusted := t.own.Tree == t.Tree; {
		case t.broken:
		case size != t.state.Size:
			t.problem(BadTree, "its size is %d, but it has %d leaves", t.state.Size, size)
		case t.state.Note == "" && size > 0:
			unsigned, neverSigned = unsigned+size, append(neverSigned, t.Tree)
		case !trusted:
		case t.own.Size != t.state.SignedSize:
			t.problem(BadTree, "the size beside its checkpoint was changed")
		case t.nodes != (multisetHash{}):
			t.problem(BadTree, "its stored nodes do not match its leaves")
		default:
			unsigned += max(size-t.own.Size, 0)
		}
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.start.Equal(ledger.ErasureTree().Month) {
		return nil // The report counts events and their trees.
	}
	m.report.Trees += int64(len(m.order))
	m.report.Erased += m.erased
	m.allRemovals += m.removals
	m.report.Unsigned += unsigned
	m.neverSigned = append(m.neverSigned, neverSigned...)
	return nil
}

// reportDifferingEvents finds the changed, missing and added events of a tree whose rows and leaves
// are known to differ.
func (m *monthCheck) reportDifferingEvents(ctx context.Context, t *storedTreeCheck) error {
	named := false
	report := func(kind Kind, id uuid.UUID, format string, args ...any) {
		named = true
		m.report.problem(kind, t.Tree, id, format, args...)
	}
	// Several rows may have the same leaf index, so a leaf counts as missing only after all of
	// those rows have been seen.
	var leaf struct {
		index       int64
		entry       ledger.Entry
		seen, found bool
	}
	closeLeaf := func() {
		if leaf.seen && !leaf.found {
			report(EventMissing, leaf.entry.EventID(), "the event of %s, leaf %d, is gone", leaf.entry.OccurredAt().Format(time.RFC3339Nano), leaf.index)
		}
	}
	err := database.ScanTree(ctx, m.q, t.Tree, func(index int64, entry *ledger.Entry, row *database.Row) {
		if entry != nil && (!leaf.seen || index != leaf.index) {
			closeLeaf()
			leaf.index, leaf.entry, leaf.seen, leaf.found = index, *entry, true, false
		}
		switch {
		case row == nil:
		case entry == nil || entry.EventID() != row.ID || leaf.found:
			report(EventAdded, row.ID, "the row claims to be leaf %d, and is not", index)
		default:
			if leaf.found = true; row.Entry() != *entry {
				report(EventChanged, row.ID, "the row is not what was stored")
			}
		}
	})
	if err != nil {
		return err
	}
	if closeLeaf(); !named {
		t.problem(BadTree, "its rows and leaves differ")
	}
	return nil
}
