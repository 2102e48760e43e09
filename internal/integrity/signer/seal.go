package signer

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/auditpipe/auditpipe/internal/database"
	"github.com/auditpipe/auditpipe/internal/ledger"
)

// Unsealed is the erasures that no trusted key has signed.
type Unsealed struct {
	Rows     int64
	Receipts []database.StoredReceipt
}

// Unsealed finds the erasures that were made without a key, or with a key that is no longer
// trusted. It fails if a receipt that a trusted key once signed has been altered, or if more rows
// lack a seal than the unsigned receipts account for.
func (s *Signer) Unsealed(ctx context.Context) (Unsealed, error) {
	var u Unsealed
	err := database.InSnapshot(ctx, s.pool, func(q database.Querier) (err error) {
		u, err = s.unsealed(ctx, q)
		return err
	})
	return u, err
}

func (s *Signer) unsealed(ctx context.Context, q database.Querier) (u Unsealed, err error) {
	// The entries need no check here. Altering an entry breaks the erasure tree's checkpoint, and
	// verify keeps reporting that.
	onceSigned := map[ledger.Hash]bool{}
	err = database.ErasureEntries(ctx, q, func(entry *ledger.Entry) {
		if request, ok := entry.ErasureRequest(); ok && s.keys.NamedIn(entry) {
			onceSigned[request] = true
		}
	})
	if err != nil {
		return u, err
	}
	var blank, receipted, listed int64
	var altered error
	err = database.StoredReceipts(ctx, q, func(r database.StoredReceipt) {
		receipted += r.EventRows
		switch fault := r.Check(s.keys); {
		case fault == nil:
		case !errors.Is(fault, ledger.ErrUntrusted), onceSigned[ledger.RequestHash(r.RequestID)], r.EventRows < 0:
			altered = fmt.Errorf("the receipt of request %.200q was altered: run `auditpipe verify`, and restore it from a backup", r.RequestID)
		case !r.CompletedAt.IsZero():
			u.Receipts = append(u.Receipts, r)
			listed += r.EventRows
		}
	})
	if err != nil || altered != nil {
		return u, cmp.Or(err, altered)
	}
	err = database.ErasedRows(ctx, q, func(row *database.Row) error {
		switch fault := s.keys.CheckErasable(row); {
		case fault == nil:
			blank += int64(row.Removals())
		case errors.Is(fault, ledger.ErrUntrusted):
			blank += int64(row.Removals())
			u.Rows++
		}
		return nil
	})
	switch {
	case err != nil:
	case blank != receipted:
		err = fmt.Errorf("%d rows are blank, but the receipts account for %d: run `auditpipe verify`", blank, receipted)
	case u.Rows > listed:
		err = fmt.Errorf("%d blank rows have no seal, but the unsigned receipts account for %d: wait for erasures under way, or run `auditpipe verify`", u.Rows, listed)
	}
	return u, err
}

// Seal signs the rows and receipts that Unsealed finds, and returns them.
func (s *Signer) Seal(ctx context.Context) (u Unsealed, err error) {
	// Counting and sealing share a snapshot, so that only the counted rows are sealed.
	err = database.InSnapshot(ctx, s.pool, func(q database.Querier) error {
		if u, err = s.unsealed(ctx, q); err != nil {
			return err
		}
		// Rows are sealed before receipts are signed, so that after a failure the unsigned receipts
		// still account for the remaining rows.
		err := database.ErasedRows(ctx, q, func(row *database.Row) error {
			if !errors.Is(s.keys.CheckErasable(row), ledger.ErrUntrusted) {
				return nil
			}
			s.key.Seal(row)
			return database.SetSeal(ctx, s.pool, row)
		})
		if err != nil {
			return err
		}
		for _, r := range u.Receipts {
			if err := database.SignReceipt(ctx, s.pool, s.key, r.Receipt); err != nil {
				return err
			}
		}
		return nil
	})
	return u, err
}
