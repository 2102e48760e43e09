package ledger

import (
	"encoding/base64"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/google/uuid"
)

// Receipt records an erasure, without saying whose.
type Receipt struct {
	RequestID          string
	RequestedAt        time.Time
	CompletedAt        time.Time // zero while the erasure is under way
	EventRows          int64
	QuarantinedRecords int64
	// Removal is set if the request went beyond a plain erasure. It has a note of its own, so that a
	// verifier that knows only plain erasures can still check the rest.
	Removal *RemovalReceipt
}

// text starts differently for an erasure under way, so that a note of progress
// cannot pass for a receipt.
func (r *Receipt) text() string {
	kind, completed := "progress", ""
	if !r.CompletedAt.IsZero() {
		kind, completed = "receipt", "completed "+r.CompletedAt.UTC().Format(microseconds)+"\n"
	}
	// The id is a producer's text, and a note cannot hold every character.
	return fmt.Sprintf("auditpipe/v1/erasure-%s\nrequest %s\nrequested %s\n%sevents %d\nquarantined %d\n",
		kind, base64.StdEncoding.EncodeToString([]byte(r.RequestID)),
		r.RequestedAt.UTC().Format(microseconds), completed, r.EventRows, r.QuarantinedRecords)
}

const microseconds = "2006-01-02T15:04:05.000000Z"

// SignReceipt returns the receipt as a signed note. Its times are cut to
// microseconds, as PostgreSQL's driver cuts them. It also sets the note of r.Removal.
func (s *Signer) SignReceipt(r Receipt) (note string, err error) {
	if r.Removal != nil {
		if r.Removal.SignedNote, err = s.sign(r.Removal.text(r.RequestID)); err != nil {
			return "", err
		}
	}
	return s.sign(r.text())
}

// CheckReceipt checks that signed is a trusted note of exactly this receipt, and checks the note of
// r.Removal likewise.
func (k *Keys) CheckReceipt(r Receipt, signed string) error {
	if err := k.checkNote(signed, r.text()); err != nil || r.Removal == nil {
		return err
	}
	return k.checkNote(r.Removal.SignedNote, r.Removal.text(r.RequestID))
}

func (k *Keys) checkNote(signed, want string) error {
	text, err := k.open(signed)
	if err == nil && text != want {
		return errors.New("not what was signed")
	}
	return err
}

// The kinds of RemovalReceipt.
const (
	Everywhere = "everywhere"
	Redaction  = "redaction"
)

// RemovalReceipt says what an erasure everywhere or a redaction removed, and what it had to leave.
// It names fields, and never a person or a value.
type RemovalReceipt struct {
	Kind        string    `json:"kind"`
	RequestedAt time.Time `json:"requestedAt"`
	CompletedAt time.Time `json:"completedAt,omitzero"` // zero while the removal is under way

	// A redaction has these three.
	StoreID uuid.UUID `json:"storeId,omitzero"`
	EventID uuid.UUID `json:"eventId,omitzero"`
	Reason  string    `json:"reason,omitempty"`

	Removed    map[string]int64 `json:"removed"` // from how many events each field was removed
	NotRemoved []NotRemoved     `json:"notRemoved"`
	SignedNote string           `json:"signedNote,omitempty"`
}

// NotRemoved counts the events in which a field had to stay for one reason.
type NotRemoved struct {
	Field       string `json:"field"`
	Count       int64  `json:"count"`
	Why         string `json:"why"` // a fixed word
	Explanation string `json:"explanation"`
}

// text quotes every string, so that no two receipts have the same text.
func (r *RemovalReceipt) text(requestID string) string {
	kind, completed := "progress", ""
	if !r.CompletedAt.IsZero() {
		kind, completed = "receipt", "completed "+r.CompletedAt.UTC().Format(microseconds)+"\n"
	}
	text := fmt.Appendf(nil, "auditpipe/v1/removal-%s\nrequest %+q\nkind %+q\nrequested %s\n%s",
		kind, requestID, r.Kind, r.RequestedAt.UTC().Format(microseconds), completed)
	if r.StoreID != uuid.Nil || r.EventID != uuid.Nil || r.Reason != "" {
		text = fmt.Appendf(text, "store %s\nevent %s\nreason %+q\n", r.StoreID, r.EventID, r.Reason)
	}
	for _, field := range slices.Sorted(maps.Keys(r.Removed)) {
		text = fmt.Appendf(text, "removed %+q %d\n", field, r.Removed[field])
	}
	for _, left := range r.NotRemoved {
		text = fmt.Appendf(text, "not-removed %+q %d %+q %+q\n", left.Field, left.Count, left.Why, left.Explanation)
	}
	return string(text)
}

const removalEntry = 3

// RemovalEntry returns the entry of the erasure tree which says that a request's receipt has a Removal.
func RemovalEntry(requestID string) Entry { return erasureEntry(removalEntry, RequestHash(requestID)) }

// RemovalRequest returns the RequestHash in an entry that RemovalEntry made.
func (e *Entry) RemovalRequest() (request Hash, ok bool) {
	return Hash(e[entryHashAt:]), e[entryHashAt-1] == removalEntry
}
