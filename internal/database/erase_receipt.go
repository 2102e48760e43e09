package database

import (
	"context"
	"errors"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/auditpipe/auditpipe/internal/ledger"
)

var errErasureUndone = errors.New("the start of this erasure is gone from the database, as after a restore")

// lockReceipt locks and returns the request's receipt, with the signer that may sign it. The signer
// is nil unless the receipt's counts and times are known to be true, which means that nothing has
// been counted yet or that a trusted key has signed them. Without a signer the erasure still goes
// on, and verify reports the unsigned receipt.
func (e *Erasure) lockReceipt(ctx context.Context, tx pgx.Tx) (ledger.Receipt, *ledger.Signer, error) {
	r, err := scanReceipt(tx.QueryRow(ctx, `SELECT `+receiptColumns+` FROM erasure_receipts
		WHERE request_id = $1 AND ($3 OR EXISTS (SELECT FROM erased_customers WHERE digest = $2)) FOR UPDATE`,
		e.Request.RequestID, e.digest(), e.Request.CustomerID == "")) // A redaction has no customer.
	r.RequestID = e.Request.RequestID
	switch {
	case errors.Is(err, pgx.ErrNoRows):
		return r.Receipt, nil, errErasureUndone
	case err != nil, e.Signer == nil:
		return r.Receipt, nil, err
	case r.EventRows == 0 && r.QuarantinedRecords == 0 && r.Removal == nil:
		r.RequestedAt = e.Request.RequestedAt
	case r.Check(e.Keys) != nil:
		return r.Receipt, nil, nil //nolint:nilerr // the erasure goes on, unsigned
	}
	return r.Receipt, e.Signer, nil
}

// queueReceipt stores a receipt, signed unless the signer is nil.
func queueReceipt(batch *pgx.Batch, r ledger.Receipt, signer *ledger.Signer) (err error) {
	var note string
	if signer != nil {
		if note, err = signer.SignReceipt(r); err != nil {
			return err
		}
	}
	completedAt, signedNote, progressNote := &r.CompletedAt, note, ""
	if r.CompletedAt.IsZero() {
		completedAt, signedNote, progressNote = nil, "", note
	}
	batch.Queue(`UPDATE erasure_receipts SET requested_at = $2, completed_at = $3, event_rows = $4, quarantined_records = $5,
		signed_note = nullif($6, ''), progress_note = nullif($7, ''), removal = $8 WHERE request_id = $1`,
		r.RequestID, r.RequestedAt, completedAt, r.EventRows, r.QuarantinedRecords, signedNote, progressNote, r.Removal)
	return nil
}

// addToReceipt adds to the receipt's counts. It reopens a completed receipt, which is needed if a
// producer gives two requests the same id.
func (e *Erasure) addToReceipt(ctx context.Context, tx pgx.Tx, rows, records int) error {
	if rows+records == 0 {
		return nil
	}
	return e.changeReceipt(ctx, tx, func(r *ledger.Receipt) {
		r.EventRows += int64(rows)
		r.QuarantinedRecords += int64(records)
	})
}

// changeReceipt changes the receipt, and signs it as under way.
func (e *Erasure) changeReceipt(ctx context.Context, tx pgx.Tx, change func(*ledger.Receipt)) error {
	r, signer, err := e.lockReceipt(ctx, tx)
	if err != nil {
		return err
	}
	r.CompletedAt = time.Time{}
	change(&r)
	var batch pgx.Batch
	if err := queueReceipt(&batch, r, signer); err != nil {
		return err
	}
	return tx.SendBatch(ctx, &batch).Close()
}

// complete signs the receipt, records the erasure in the erasure tree and moves
// the offsets. For a request that was completed before, only the offsets move.
func (e *Erasure) complete(ctx context.Context, tx pgx.Tx) error {
	r, signer, err := e.lockReceipt(ctx, tx)
	if err != nil {
		return err
	}
	var batch pgx.Batch
	queueOffsets(&batch, e.Spans)
	if r.CompletedAt.IsZero() || e.newCustomer || e.finish != nil {
		r.CompletedAt = time.Now()
		var entries []ledger.Entry
		if e.Request.CustomerID != "" {
			entries = append(entries, ledger.CustomerEntry(CustomerDigest(e.Request.CustomerID)))
		}
		entries = append(entries, ledger.RequestEntry(r.RequestID, signer))
		if e.finish != nil {
			entries = append(entries, e.finish(&r)...)
		}
		if err := queueReceipt(&batch, r, signer); err != nil {
			return err
		}
		var packed []byte
		for _, entry := range entries {
			packed = append(packed, entry[:]...)
		}
		batch.Queue(appendErasureLeaves, packed)
	}
	return tx.SendBatch(ctx, &batch).Close()
}
