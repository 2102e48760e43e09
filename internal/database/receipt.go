package database

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/auditpipe/auditpipe/event"
	"github.com/auditpipe/auditpipe/internal/ledger"
	"github.com/auditpipe/auditpipe/internal/platform/backoff"
	"github.com/auditpipe/auditpipe/internal/privacy"
)

// ErasureReceipt says what an erasure did, without naming the customer.
type ErasureReceipt struct {
	RequestID          string     `json:"requestId"`
	RequestedAt        time.Time  `json:"requestedAt"`
	CompletedAt        *time.Time `json:"completedAt,omitempty"` // nil while the erasure is under way
	EventRows          int64      `json:"eventRows"`
	QuarantinedRecords int64      `json:"quarantinedRecords"`
	SignedNote         string     `json:"signedNote,omitempty"`
	// Removal is set for an erasure everywhere and for a redaction.
	Removal *ledger.RemovalReceipt `json:"removal,omitempty"`
}

// Receipt returns a request's receipt, or nil if its erasure has not started.
func Receipt(ctx context.Context, db Querier, requestID string) (*ErasureReceipt, error) {
	r := &ErasureReceipt{RequestID: requestID}
	err := db.QueryRow(ctx, `SELECT requested_at, completed_at, event_rows, quarantined_records, coalesce(signed_note, ''), removal
		FROM erasure_receipts WHERE request_id = $1`, requestID,
	).Scan(&r.RequestedAt, &r.CompletedAt, &r.EventRows, &r.QuarantinedRecords, &r.SignedNote, &r.Removal)
	if errors.Is(err, pgx.ErrNoRows) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	r.RequestedAt = r.RequestedAt.UTC()
	if r.CompletedAt != nil {
		*r.CompletedAt = r.CompletedAt.UTC()
	}
	return r, nil
}

// ErrRequestIDTaken is wrapped by the refusals of CheckRequestID and CheckRemovalID.
var ErrRequestIDTaken = errors.New("has that request id: choose a new one")

// CheckRequestID refuses a request id that was already used for another customer, because the other
// customer's receipt would be mistaken for this request's.
func CheckRequestID(ctx context.Context, db Querier, request event.ErasureRequest) error {
	var taken bool
	err := db.QueryRow(ctx, `SELECT EXISTS (SELECT FROM erasure_receipts WHERE request_id = $1)
		AND NOT EXISTS (SELECT FROM erased_customers WHERE digest = $2)`,
		event.NormaliseID(request.RequestID), digestBytes(event.NormaliseID(request.CustomerID))).Scan(&taken)
	if taken {
		return fmt.Errorf("the erasure of another customer %w", ErrRequestIDTaken)
	}
	return err
}

// CheckRemovalID refuses a request id that another removal has, or the erasure of another customer.
// An erasure everywhere may have the id of the same customer's plain erasure, and adds to its receipt.
func CheckRemovalID(ctx context.Context, db Querier, request *privacy.Request) error {
	receipt, err := Receipt(ctx, db, request.ID)
	switch {
	case receipt == nil:
		return err
	case receipt.Removal != nil || request.Everywhere == nil:
		return fmt.Errorf("an earlier request %w", ErrRequestIDTaken)
	}
	return CheckRequestID(ctx, db, event.ErasureRequest{CustomerID: request.Everywhere.ID, RequestID: request.ID})
}

// removalReceipt returns the id of a removal's receipt, and the receipt if the removal has started.
// The id is the request's, unless another removal took that id first.
func removalReceipt(ctx context.Context, db Querier, request *privacy.Request) (id string, _ *ErasureReceipt, _ error) {
	at := request.RequestedAt.UnixMicro()
	receipt, err := Receipt(ctx, db, request.ID)
	switch {
	case receipt == nil || receipt.Removal == nil:
		return request.ID, nil, err
	case receipt.Removal.RequestedAt.UnixMicro() == at:
		return request.ID, receipt, nil
	}
	id = fmt.Sprintf("%s~%d", request.ID, at)
	if receipt, err = Receipt(ctx, db, id); receipt == nil || receipt.Removal == nil {
		return id, nil, err
	}
	return id, receipt, nil
}

// IsComplete reports whether all that was requested has been done. A nil receipt is not complete.
func (r *ErasureReceipt) IsComplete() bool {
	return r != nil && r.CompletedAt != nil && (r.Removal == nil || !r.Removal.CompletedAt.IsZero())
}

// AwaitReceipt returns a request's receipt once its erasure is complete.
func AwaitReceipt(ctx context.Context, db Querier, requestID string) (*ErasureReceipt, error) {
	return awaitComplete(ctx, func() (*ErasureReceipt, error) { return Receipt(ctx, db, requestID) })
}

// AwaitRemoval is AwaitReceipt for a removal. It does not mistake the receipt of an earlier request
// with the same id for this one's.
func AwaitRemoval(ctx context.Context, db Querier, request *privacy.Request) (*ErasureReceipt, error) {
	return awaitComplete(ctx, func() (*ErasureReceipt, error) {
		_, receipt, err := removalReceipt(ctx, db, request)
		return receipt, err
	})
}

func awaitComplete(ctx context.Context, read func() (*ErasureReceipt, error)) (*ErasureReceipt, error) {
	for {
		if receipt, err := read(); err != nil || receipt.IsComplete() {
			return receipt, err
		}
		if err := backoff.Sleep(ctx, 100*time.Millisecond); err != nil {
			return nil, err
		}
	}
}
