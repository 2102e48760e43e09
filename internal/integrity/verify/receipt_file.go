package verify

import (
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/google/uuid"

	"github.com/auditpipe/auditpipe/internal/ledger"
)

// receiptFile is a receipt as `auditpipe erase` prints it and the API returns it. It has only the
// signed fields and the note, so that any other member is reported as unsigned.
type receiptFile struct {
	RequestID          string    `json:"requestId"`
	RequestedAt        time.Time `json:"requestedAt"`
	CompletedAt        time.Time `json:"completedAt"`
	EventRows          int64     `json:"eventRows"`
	QuarantinedRecords int64     `json:"quarantinedRecords"`
	SignedNote         string    `json:"signedNote"`

	Removal *ledger.RemovalReceipt `json:"removal,omitempty"`
}

func isReceipt(text []byte) bool {
	var members struct{ RequestID, Proof, Action *string }
	return json.Unmarshal(text, &members) == nil && members.RequestID != nil && members.Proof == nil && members.Action == nil
}

// receipt checks one receipt of a file, which may hold several.
func (x *fileCheck) receipt(text []byte) error {
	var r receiptFile
	if json.Unmarshal(text, &r) != nil || r.RequestID == "" {
		return malformedError("is not a receipt")
	}
	switch {
	case x.Store != nil || x.Period != (ledger.Period{}) || len(x.MirroredNotes) > 0:
		return errors.New("a receipt is of no store, period or checkpoint: give only --public-key")
	case r.CompletedAt.IsZero() || r.Removal != nil && r.Removal.CompletedAt.IsZero():
		return fmt.Errorf("the erasure %.80q was not complete when the file was saved: get its receipt again", r.RequestID)
	case r.SignedNote == "":
		return fmt.Errorf("the receipt %.80q has no signature: `auditpipe ledger seal` signs those that were made without a key", r.RequestID)
	case wasReencoded(r.SignedNote):
		return errReencoded
	}
	x.report.Receipts++
	x.report.ofReceipts = true
	err := x.Keys.CheckReceipt(ledger.Receipt{
		RequestID: r.RequestID, RequestedAt: r.RequestedAt, CompletedAt: r.CompletedAt,
		EventRows: r.EventRows, QuarantinedRecords: r.QuarantinedRecords, Removal: r.Removal,
	}, r.SignedNote)
	if err != nil {
		x.report.problem(BadReceipt, ledger.Tree{}, uuid.Nil, "the receipt %.80q is %v", r.RequestID, err)
		return nil
	}
	if written, _ := json.Marshal(r); !sameMembers(text, written) { // a failure is a mismatch
		x.report.problem(BadReceipt, ledger.Tree{}, uuid.Nil, "the receipt %.80q has other members than those that were signed", r.RequestID)
		return nil
	}
	x.report.notice("the erasure %.80q was completed at %s (events: %d, quarantined records: %d)",
		r.RequestID, r.CompletedAt.UTC().Format(time.RFC3339), r.EventRows, r.QuarantinedRecords)
	if r.Removal != nil && len(r.Removal.NotRemoved) > 0 {
		x.report.notice("the erasure %.80q could not remove everything: see notRemoved in its receipt", r.RequestID)
	} else if r.EventRows+r.QuarantinedRecords == 0 {
		x.report.notice("the erasure %.80q matched nothing that was stored", r.RequestID)
	}
	return nil
}

// sameMembers reports whether an object has the members of written, each
// once. Values may be spelt differently, as tools do with times.
func sameMembers(text, written []byte) bool {
	var gotList, wantList []json.RawMessage
	if written[0] == '[' && errors.Join(json.Unmarshal(text, &gotList), json.Unmarshal(written, &wantList)) == nil {
		return slices.EqualFunc(gotList, wantList, func(a, b json.RawMessage) bool { return sameMembers(a, b) })
	} else if written[0] != '{' {
		return true
	}
	var got, want map[string]json.RawMessage
	if errors.Join(json.Unmarshal(text, &got), json.Unmarshal(written, &want)) != nil {
		return false
	}
	for name, value := range want {
		if got[name] == nil || !sameMembers(got[name], value) {
			return false
		}
	}
	return countMembers(text) == countMembers(written)
}
