package verify

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/google/uuid"

	"github.com/auditpipe/auditpipe/event"
	"github.com/auditpipe/auditpipe/internal/ledger"
	"github.com/auditpipe/auditpipe/internal/platform/jsonscan"
)

var (
	errNoExport  = errors.New("the file is not a receipt or a verifiable export: make one with `auditpipe export --proof`, or proof=true")
	errReencoded = errors.New("the file's text was converted to another encoding, as by saving it as ANSI or by > in Windows PowerShell, " +
		"which can lose characters: check the original, or save it again with `auditpipe export -o FILE`")
	errTimeRewritten = errors.New("a tool rewrote the file's times, as from Z to +00:00, and may have done so inside the signed snapshots too: " +
		"check the original, or save it again with `auditpipe export -o FILE`")
)

// wasReencoded reports whether a note has lost the dash that starts its signature line. The dash is
// not ASCII, so any conversion to or from a legacy code page damages it.
func wasReencoded(note string) bool {
	_, signatures, _ := strings.Cut(note, "\n\n")
	return signatures != "" && !strings.HasPrefix(signatures, "\u2014")
}

// hasRewrittenTime reports whether a line has a valid time in a spelling that no export uses.
func hasRewrittenTime(line []byte) (rewritten bool) {
	_ = jsonscan.EachMember(line, func(key, value []byte) { // the JSON is known to be valid
		if name, text := string(key), string(jsonscan.TextOf(value)); name == "occurredAt" || name == "from" || name == "to" {
			at, err := time.Parse(time.RFC3339, text)
			rewritten = rewritten || err == nil && at.UTC().Format(time.RFC3339Nano) != text
		}
	})
	return rewritten
}

// fileCheck is the state of one check of an export or a file of receipts.
type fileCheck struct {
	Options
	report   *Report
	line     int
	store    uuid.UUID
	mirrored map[ledger.Tree][]trustedCheckpoint
	// expected holds the period's signed months that the file has not reached yet.
	expected []time.Time
	tree     *treeCheck // nil before the first month
	// outOfStep is set once a leaf of the month has been reported as missing or misplaced. The root
	// is then not checked, since a mismatch would only repeat that problem.
	outOfStep bool
	started   bool
	ended     bool
	// hasFormat2 is set if the header allows events in format 2.
	hasFormat2 bool
	// reformatted is set if the header is not spelt as it was exported.
	reformatted bool
	scratch     []byte
}

// malformedError ends the check, because the lines after a malformed line cannot be interpreted.
type malformedError string

func (e malformedError) Error() string { return string(e) }

func (x *fileCheck) problem(format string, args ...any) {
	x.report.problem(BadFile, ledger.Tree{Store: x.store}, uuid.Nil, format, args...)
}

func (x *fileCheck) checkLine(text []byte) error {
	var line struct {
		ledger.ProofLine
		Ledger *ledger.RowProof `json:"ledger"`
	}
	err := json.Unmarshal(text, &line)
	isHeader := line.Proof == ledger.LineHeader || line.Proof == ledger.LineHeader2
	switch {
	case !x.started && line.Proof == "" && line.Ledger == nil && (err == nil || text[0] != '{'):
		return errNoExport
	case err != nil:
		return malformedError("is cut short, or is not one JSON object of an export")
	case x.ended:
		return malformedError("comes after the end")
	case !x.started && !isHeader && strings.HasPrefix(line.Proof, "auditpipe/"):
		return fmt.Errorf("the export has the format %.40q, which needs a newer auditpipe", line.Proof)
	case x.started == isHeader:
		return malformedError("is out of place: the header comes first, and once")
	case x.tree == nil && (line.Proof == "" || line.Proof == ledger.LineOmitted):
		return malformedError("comes before any month")
	case line.Proof == "":
		return x.event(text, line.Ledger)
	}
	// kept gets only the members that belong to this kind of line, so that any other member fails
	// the comparison below.
	kept := ledger.ProofLine{Proof: line.Proof}
	switch line.Proof {
	case ledger.LineHeader, ledger.LineHeader2:
		if hasRewrittenTime(text) {
			return errTimeRewritten
		}
		kept.StoreID, kept.Period, kept.Months = line.StoreID, line.Period, line.Months
		err = x.header(kept)
	case ledger.LineMonth:
		kept.Checkpoint = line.Checkpoint
		err = x.month(line.Checkpoint)
	case ledger.LineOmitted:
		kept.Entries = line.Entries
		err = x.omitted(line.Entries)
	case ledger.LineEnd:
		x.end()
	default:
		err = malformedError("is of an unknown kind")
	}
	written, _ := json.Marshal(kept) // a failure is a mismatch
	if isHeader {
		x.reformatted = !bytes.Equal(text, written)
	}
	if err == nil && !sameJSON(text, written) {
		err = malformedError("has members that do not belong there")
	}
	return err
}

func (x *fileCheck) header(line ledger.ProofLine) error {
	if wasReencoded(line.Months) {
		return errReencoded
	}
	x.started, x.store, x.hasFormat2 = true, line.StoreID, line.Proof == ledger.LineHeader2
	x.report.StoreID, x.report.Period = &x.store, line.Period
	if line.From != nil && line.To != nil && line.To.Before(*line.From) {
		return malformedError("has a period that ends before it begins")
	}
	if x.Store != nil && *x.Store != x.store {
		x.problem("the file is not about store %s", x.Store)
	}
	if !line.Covers(x.Period) {
		x.problem("the file covers only the time %s", line.Period)
	}
	months, err := x.Keys.OpenMonths(x.store, line.Months)
	if err != nil {
		return malformedError(fmt.Sprintf("has a list of months that is %v", err))
	}
	x.expected = slices.DeleteFunc(months, func(month time.Time) bool { return !line.Touches(month) })
	x.mirrored = openMirrored(&x.Options, x.report, func(tree ledger.Tree) bool { return tree.Store == x.store && line.Touches(tree.Month) })
	return nil
}

func (x *fileCheck) month(note string) error {
	x.closeMonth()
	c, err := ledger.PeekCheckpoint(note)
	if err != nil {
		return malformedError("holds no checkpoint")
	}
	at := slices.IndexFunc(x.expected, c.Month.Equal)
	if at < 0 {
		return malformedError("begins a month that is out of order, outside the period or not in the signed list")
	}
	x.missing(x.expected[:at])
	x.expected = x.expected[at+1:]
	tree := ledger.Tree{Store: x.store, Month: c.Month}
	x.tree, x.outOfStep = newTreeCheck(tree, x.report, x.mirrored[tree]), false
	delete(x.mirrored, tree)
	x.tree.start(x.Keys, note)
	x.report.Trees++
	if x.tree.own.Tree == tree {
		x.report.Months = append(x.report.Months, SignedMonth{c.Month.Format(ledger.MonthLayout), c.Size, c.SignedAt})
	} else {
		x.outOfStep = true
	}
	return nil
}

func (x *fileCheck) missing(months []time.Time) {
	for _, month := range months {
		x.report.problem(BadMonths, ledger.Tree{Store: x.store, Month: month}, uuid.Nil, "the month was signed, but is not in the file")
	}
}

func (x *fileCheck) closeMonth() {
	if x.tree != nil && !x.outOfStep {
		x.tree.finish()
	}
}

func (x *fileCheck) end() {
	x.closeMonth()
	x.missing(x.expected)
	for _, tree := range slices.SortedFunc(maps.Keys(x.mirrored), ledger.Tree.Compare) {
		absent := newTreeCheck(tree, x.report, x.mirrored[tree])
		absent.start(x.Keys, "")
		absent.finish()
	}
	x.ended = true
}

// leaf puts the next entry into the month's tree.
func (x *fileCheck) leaf(index int64, entry *ledger.Entry) {
	switch next := x.tree.builder.Size(); {
	case x.outOfStep:
	case index > next:
		x.outOfStep = true
		x.tree.problem(EventMissing, "line %d holds leaf %d, where leaf %d should come", x.line, index, next)
	case index < next || next == x.tree.own.Size:
		x.outOfStep = true
		x.report.problem(EventAdded, x.tree.Tree, entry.EventID(), "line %d holds a leaf that is doubled, out of order or not signed", x.line)
	default:
		x.tree.append(entry)
	}
}

func (x *fileCheck) omitted(entries []byte) error {
	if len(entries) == 0 || len(entries)%ledger.EntrySize != 0 {
		return malformedError("holds no whole entries")
	}
	for packed := range slices.Chunk(entries, ledger.EntrySize) {
		entry := (*ledger.Entry)(packed)
		if at := entry.OccurredAt(); x.report.Holds(at) {
			x.report.problem(EventMissing, x.tree.Tree, entry.EventID(), "the event of %s is within the period, but left out", at.Format(time.RFC3339Nano))
		}
		x.leaf(x.tree.builder.Size(), entry)
	}
	return nil
}

func (x *fileCheck) event(text []byte, proof *ledger.RowProof) error {
	if proof == nil || len(proof.Entry) != ledger.EntrySize {
		return malformedError("holds an event without its place in the ledger")
	}
	stored := (*ledger.Entry)(proof.Entry)
	row := ledger.Row{LeafIndex: proof.Index, Salt: proof.Salt, Commitment: proof.Commitment, ErasureSeal: proof.ErasureSeal, Removal: proof.Removal}
	err := row.UnmarshalJSON(text)
	x.scratch = ledger.AppendExportLine(x.scratch[:0], &row, proof.Entry)
	asWritten := err == nil && sameJSON(text, x.scratch)
	switch {
	case !asWritten && row.OccurredAt.Equal(stored.OccurredAt()) && hasRewrittenTime(text):
		return errTimeRewritten
	case !asWritten || row.StoreID != x.store || row.Entry() != *stored:
		x.report.problem(EventChanged, x.tree.Tree, stored.EventID(), "line %d is not what was stored", x.line)
	case row.Format() == ledger.Format2 && !x.hasFormat2:
		return malformedError("holds an event in format 2, which the header does not allow")
	case !x.report.Holds(row.OccurredAt):
		x.report.problem(EventAdded, x.tree.Tree, row.ID, "line %d is outside the file's period", x.line)
	default:
		checkErasable(x.Keys, x.report, x.tree.Tree, &row)
	}
	x.report.Events++
	if row.Erased() {
		x.report.Erased++
	}
	x.leaf(proof.Index, stored)
	return nil
}

// sameJSON reports whether line and written hold the same JSON value. Spacing, order and escapes
// may differ. An added member is a difference even if it repeats a name, because some JSON readers
// would use the added value.
func sameJSON(line, written []byte) bool {
	if bytes.Equal(line, written) {
		return true
	}
	a, errA := event.AppendCanonical(nil, line)
	b, errB := event.AppendCanonical(nil, written)
	return errA == nil && errB == nil && bytes.Equal(a, b) && countMembers(line) == countMembers(b)
}

// countMembers counts the colons outside the strings of valid JSON.
func countMembers(text []byte) (members int) {
	inString := false
	for i := 0; i < len(text); i++ {
		switch c := text[i]; {
		case c == '\\':
			i++
		case c == '"':
			inString = !inString
		case c == ':' && !inString:
			members++
		}
	}
	return members
}
