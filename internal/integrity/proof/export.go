package proof

import (
	"bufio"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"slices"
	"time"

	"github.com/google/uuid"

	"github.com/auditpipe/auditpipe/internal/database"
	"github.com/auditpipe/auditpipe/internal/ledger"
	"github.com/auditpipe/auditpipe/internal/platform/backoff"
)

const (
	signerWait = 15 * time.Second
	signerPoll = 200 * time.Millisecond
	// An export reads chunkLeaves leaves at a time, and holds at most about chunkBytes of their
	// rows.
	chunkLeaves = 1024
	chunkBytes  = 4 << 20
)

// Export writes a store's events in the period [from, to), with everything that is needed to verify
// them offline. A zero time leaves that end open.
//
// The file holds every event of the period that was stored before the call, and no unsigned event.
// If the signer does not catch up in time, Export writes nothing and returns ErrNotSigned. Signed
// leaves never change, so Export needs no long transaction and w may be slow.
func Export(ctx context.Context, db database.Querier, w io.Writer, storeID uuid.UUID, from, to time.Time) (events int64, err error) {
	var period ledger.Period
	if !from.IsZero() {
		period.From = new(from.UTC())
	}
	if !to.IsZero() {
		period.To = new(to.UTC())
	}
	months, states, err := awaitSigner(ctx, db, storeID, period)
	if err != nil {
		return 0, err
	}
	states = slices.DeleteFunc(states, func(s database.TreeState) bool { return s.Note == "" || !period.Touches(s.Month) })
	header, err := headerFor(ctx, db, states, period)
	if err != nil {
		return 0, err
	}
	x := exporter{db: db, out: bufio.NewWriterSize(w, 64<<10), period: period}
	if err := x.line(ledger.ProofLine{Proof: header, StoreID: storeID, Period: period, Months: months}); err != nil {
		return 0, err
	}
	for _, state := range states {
		if err := x.month(ctx, state); err != nil {
			return x.events, err
		}
	}
	if err := x.line(ledger.ProofLine{Proof: ledger.LineEnd}); err != nil {
		return x.events, err
	}
	return x.events, x.out.Flush()
}

// headerFor returns the kind of an export's header. An export says that it has format 2 only if it
// has such an event, so that a verifier of format 1 can check every other export.
func headerFor(ctx context.Context, db database.Querier, states []database.TreeState, period ledger.Period) (string, error) {
	for _, state := range slices.Backward(states) {
		if found, err := database.HasFormat2(ctx, db, state, period); err != nil || found {
			return ledger.LineHeader2, err
		}
	}
	return ledger.LineHeader, nil
}

// awaitSigner waits until every event of the period that is stored at the time of the call has been
// signed. It returns the store's list of months and the matching trees.
func awaitSigner(ctx context.Context, db database.Querier, storeID uuid.UUID, period ledger.Period) (string, []database.TreeState, error) {
	atCall, err := database.TreesOfStore(ctx, db, storeID)
	if err != nil {
		return "", nil, err
	}
	if len(atCall) == 0 {
		return "", nil, fmt.Errorf("%w: the store has no events, so nothing is signed for it", ErrNotFound)
	}
	needed := map[ledger.Tree]int64{}
	var tails []database.LeafSpan
	for _, s := range atCall {
		if period.Touches(s.Month) && s.Size > s.SignedSize {
			tails = append(tails, database.LeafSpan{Tree: s.Tree, From: s.SignedSize, To: s.Size})
		}
	}
	err = database.Leaves(ctx, db, tails, func(span int, index int64, entry *ledger.Entry) {
		if period.Holds(entry.OccurredAt()) {
			needed[tails[span].Tree] = index + 1
		}
	})
	if err != nil {
		return "", nil, err
	}
	for deadline := time.Now().Add(signerWait); time.Now().Before(deadline); {
		months, states, err := monthsAndTrees(ctx, db, storeID)
		if err != nil {
			return "", nil, err
		}
		if months != "" && !slices.ContainsFunc(states, func(s database.TreeState) bool { return s.SignedSize < needed[s.Tree] }) {
			return months, states, nil
		}
		if err := backoff.Sleep(ctx, signerPoll); err != nil {
			return "", nil, err
		}
	}
	return "", nil, ErrNotSigned
}

// monthsAndTrees returns a store's list of months and its trees. The list is "" if the signer
// changed it while the trees were being read.
func monthsAndTrees(ctx context.Context, db database.Querier, storeID uuid.UUID) (string, []database.TreeState, error) {
	before, err := database.MonthLists(ctx, db, storeID)
	if err != nil {
		return "", nil, err
	}
	states, err := database.TreesOfStore(ctx, db, storeID)
	if err != nil {
		return "", nil, err
	}
	after, err := database.MonthLists(ctx, db, storeID)
	if err != nil || before[storeID] != after[storeID] {
		return "", nil, err
	}
	return after[storeID], states, nil
}

type exporter struct {
	db     database.Querier
	out    *bufio.Writer
	period ledger.Period
	events int64
	text   []byte // the lines of the current chunk
}

func (x *exporter) line(line ledger.ProofLine) error { return json.NewEncoder(x.out).Encode(line) }

func (x *exporter) month(ctx context.Context, state database.TreeState) error {
	if err := x.line(ledger.ProofLine{Proof: ledger.LineMonth, Checkpoint: state.Note}); err != nil {
		return err
	}
	for next, limit := int64(0), int64(chunkLeaves); next < state.SignedSize; {
		entries, err := database.Entries(ctx, x.db, database.LeafSpan{Tree: state.Tree, From: next, To: min(next+limit, state.SignedSize)})
		if err != nil {
			return err
		}
		done, err := x.chunk(ctx, state.Tree, entries)
		if err != nil {
			return err
		}
		// A chunk of large events ends early, so the next read is at most twice what fitted.
		next, limit = next+int64(done), min(2*int64(done), chunkLeaves)
	}
	return nil
}

// chunk writes as many of the entries as fit in memory, at least one, and returns how many.
func (x *exporter) chunk(ctx context.Context, tree ledger.Tree, entries []ledger.Entry) (int, error) {
	lines, full, err := x.rows(ctx, tree, entries)
	if err != nil {
		return 0, err
	}
	var omitted []byte
	flush := func() error {
		if len(omitted) == 0 {
			return nil
		}
		line := ledger.ProofLine{Proof: ledger.LineOmitted, Entries: omitted}
		omitted = nil
		return x.line(line)
	}
	for i := range entries {
		line, found := lines[entries[i].EventID()]
		if !found {
			if full && len(lines) == 0 {
				return i, flush()
			}
			// A deleted row is also written as omitted, and the verifier then reports its event as
			// missing.
			omitted = append(omitted, entries[i][:]...)
			continue
		}
		delete(lines, entries[i].EventID())
		if err := flush(); err != nil {
			return i, err
		}
		if _, err := x.out.Write(line); err != nil {
			return i, err
		}
		x.events++
	}
	return len(entries), flush()
}

// rows returns the export lines of the entries' events that lie in the period. If the lines exceed
// chunkBytes, it returns only the first lines and sets full.
func (x *exporter) rows(ctx context.Context, tree ledger.Tree, entries []ledger.Entry) (lines map[uuid.UUID][]byte, full bool, err error) {
	var ids [][16]byte
	stored := map[uuid.UUID]*ledger.Entry{}
	for i := range entries {
		if x.period.Holds(entries[i].OccurredAt()) {
			ids = append(ids, entries[i].EventID())
			stored[entries[i].EventID()] = &entries[i]
		}
	}
	if len(ids) == 0 {
		return nil, false, nil
	}
	lines, x.text = make(map[uuid.UUID][]byte, len(ids)), x.text[:0]
	err = database.RowsOfEntries(ctx, x.db, tree, ids, func(row *database.Row) error {
		if full = len(x.text) > chunkBytes; full {
			return nil
		}
		start := len(x.text)
		x.text = append(ledger.AppendExportLine(x.text, row, stored[row.ID][:]), '\n')
		lines[row.ID] = x.text[start:]
		return nil
	})
	return lines, full, err
}
