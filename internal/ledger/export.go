package ledger

import (
	"encoding/json"
	"time"

	"github.com/google/uuid"
)

// The kinds of ProofLine, in the order of a verifiable export.
const (
	LineHeader = "auditpipe/v1/export"
	// LineHeader2 is the header of an export that has an event in format 2.
	LineHeader2 = "auditpipe/v2/export"
	LineMonth   = "month"
	LineOmitted = "omitted"
	LineEnd     = "end"
)

// ProofLine is a line of a verifiable export that is not an event.
type ProofLine struct {
	Proof string `json:"proof"` // the kind

	// Set on a header.
	StoreID uuid.UUID `json:"storeId,omitzero"`
	Period
	Months string `json:"months,omitempty"`

	// Set on a LineMonth.
	Checkpoint string `json:"checkpoint,omitempty"`

	// Set on a LineOmitted: consecutive entries of events outside the period.
	Entries []byte `json:"entries,omitempty"`
}

// Opening is what a verifier needs beside an event to compute the event's entry and to check its
// removals. Its salts must never be given out without the event: whoever kept a salt could confirm
// a guess of a value after that value has been removed.
type Opening struct {
	Format      Format   `json:"format,omitempty"` // left out for format 1
	Salt        []byte   `json:"salt,omitempty"`
	Commitment  []byte   `json:"commitment,omitempty"`
	ErasureSeal []byte   `json:"erasureSeal,omitempty"`
	Removal     *Removal `json:"removal,omitempty"`
}

// Opening returns the row's opening, which shares memory with the row.
func (r *Row) Opening() Opening {
	o := Opening{Salt: r.Salt, Commitment: r.Commitment, ErasureSeal: r.ErasureSeal, Removal: r.Removal}
	if r.Format() != Format1 {
		o.Format = r.Format()
	}
	return o
}

// RowProof is the "ledger" member that a verifiable export adds to an event.
type RowProof struct {
	Index int64  `json:"index"`
	Entry []byte `json:"entry"` // as stored, so that a changed event can be named
	Opening
}

// AppendExportLine appends a row's line of a verifiable export, without a newline.
func AppendExportLine(dst []byte, row *Row, stored []byte) []byte {
	member, _ := json.Marshal(RowProof{row.LeafIndex, stored, row.Opening()}) // numbers and bytes always marshal
	dst = row.AppendJSON(dst)
	return append(append(append(dst[:len(dst)-1], `,"ledger":`...), member...), '}')
}

// Period is the time from From up to To. Nil leaves an end open.
type Period struct {
	From *time.Time `json:"from,omitempty"`
	To   *time.Time `json:"to,omitempty"`
}

// Holds reports whether t is in the period.
func (p Period) Holds(t time.Time) bool {
	return (p.From == nil || !t.Before(*p.From)) && (p.To == nil || t.Before(*p.To))
}

// Touches reports whether any of the month is in the period.
func (p Period) Touches(month time.Time) bool {
	return (p.From == nil || p.From.Before(month.AddDate(0, 1, 0))) && (p.To == nil || month.Before(*p.To))
}

// Covers reports whether p includes each bound that other has. An open end of other is
// not compared.
func (p Period) Covers(other Period) bool {
	return (p.From == nil || other.From == nil || !other.From.Before(*p.From)) &&
		(p.To == nil || other.To == nil || !other.To.After(*p.To))
}

func (p Period) String() string {
	from, to := "the beginning", "the end"
	if p.From != nil {
		from = p.From.UTC().Format(time.RFC3339Nano)
	}
	if p.To != nil {
		to = p.To.UTC().Format(time.RFC3339Nano)
	}
	return "from " + from + " up to " + to
}
