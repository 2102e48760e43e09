package verify

import (
	"context"
	"errors"
	"maps"

	"github.com/google/uuid"

	"github.com/auditpipe/auditpipe/internal/database"
	"github.com/auditpipe/auditpipe/internal/ledger"
)

// WantsOfDatabase reports whether a check of the database needs a tree's outside checkpoints. An
// erasure spans all stores and months, so every check needs the erasure tree's checkpoints.
func (o *Options) WantsOfDatabase(tree ledger.Tree) bool {
	return tree == ledger.ErasureTree() || o.Wants(tree)
}

// checkErasures checks the erasure tree, and that each erasure in it still has its
// receipt and its digest. It returns how many rows the receipts account for.
func (d *databaseCheck) checkErasures(ctx context.Context) (rows int64, err error) {
	tree := ledger.ErasureTree()
	requests, removals := map[ledger.Hash]bool{}, map[ledger.Hash]bool{}
	err = database.InSnapshot(ctx, d.pool, func(q database.Querier) error {
		if err := d.openLists(ctx, q, &tree.Store); err != nil {
			return err
		}
		if err := d.checkMonth(ctx, q, tree.Month, &tree.Store); err != nil {
			return err
		}
		d.erasedCustomers = map[ledger.Hash]bool{}
		return database.ErasureEntries(ctx, q, func(entry *ledger.Entry) {
			if digest, ok := entry.ErasedCustomer(); ok {
				d.erasedCustomers[digest] = true
			} else if request, ok := entry.ErasureRequest(); ok {
				requests[request] = true
			} else if request, ok := entry.RemovalRequest(); ok {
				removals[request] = true
			}
		})
	})
	if err != nil {
		return 0, err
	}
	// On Citus the tree is on another node than the receipts and digests. A later snapshot has all
	// those that the tree names.
	err = database.InSnapshot(ctx, d.pool, func(q database.Querier) error {
		if rows, err = d.checkReceipts(ctx, q, requests, removals); err != nil {
			return err
		}
		return d.checkDigests(ctx, q)
	})
	return rows, err
}

// checkReceipts checks each receipt, and that every completed request has a receipt. It deletes
// from completed each request whose receipt it finds.
func (d *databaseCheck) checkReceipts(ctx context.Context, q database.Querier, completed, removals map[ledger.Hash]bool) (rows int64, err error) {
	unfinished := 0
	err = database.StoredReceipts(ctx, q, func(r database.StoredReceipt) {
		d.report.Receipts++
		rows += r.EventRows
		request := ledger.RequestHash(r.RequestID)
		if fault := d.receiptFault(&r, completed[request]); fault != nil {
			d.report.problem(BadReceipt, ledger.Tree{}, uuid.Nil, "the receipt of erasure request %.200q is %v", r.RequestID, fault)
		} else if removals[request] && r.Removal == nil {
			d.report.problem(BadReceipt, ledger.Tree{}, uuid.Nil, "the receipt of erasure request %.200q no longer says what was removed", r.RequestID)
		} else if r.CompletedAt.IsZero() {
			unfinished++
		}
		delete(completed, request)
	})
	if err != nil {
		return 0, err
	}
	if len(completed) > 0 {
		d.report.problem(BadReceipt, ledger.Tree{}, uuid.Nil, "erasures that were completed, and whose receipts are gone: %d", len(completed))
	}
	if unfinished > 0 {
		d.report.notice("erasures under way, whose receipts are not signed yet: %d", unfinished)
	}
	return rows, nil
}

// receiptFault returns what is wrong with a receipt, or nil. A receipt that was completed before
// may be under way again, if a producer gave two requests the same id.
func (d *databaseCheck) receiptFault(r *database.StoredReceipt, completedBefore bool) error {
	underWay := r.CompletedAt.IsZero()
	switch {
	case r.EventRows < 0:
		return errors.New("for a negative number of rows")
	case underWay && r.Note != "":
		return errors.New("not what was signed")
	case underWay && r.ProgressNote == nil && !completedBefore:
		return nil
	case r.Note == "" && r.ProgressNote == nil:
		return errors.New("not signed")
	case !underWay && r.ProgressNote != nil:
		// A replica of release 0.1.0 that completes an erasure leaves this note behind.
		if err := d.Keys.CheckReceipt(r.Receipt, *r.ProgressNote); errors.Is(err, ledger.ErrUntrusted) {
			return err
		}
	}
	return r.Check(d.Keys)
}

func (d *databaseCheck) checkDigests(ctx context.Context, q database.Querier) error {
	missing := maps.Clone(d.erasedCustomers)
	err := database.ErasedDigests(ctx, q, func(digest ledger.Hash) { delete(missing, digest) })
	if err == nil && len(missing) > 0 {
		d.report.problem(BadErasure, ledger.Tree{}, uuid.Nil,
			"erased customers who are gone from erased_customers, so that their later events keep the id: %d", len(missing))
	}
	return err
}

// ofErasedCustomer reports whether a row has the id of a customer whose erasure
// was complete before the row's month was read.
func (d *databaseCheck) ofErasedCustomer(row *database.Row) bool {
	return len(d.erasedCustomers) > 0 && ledger.NeedsCommitment(&row.Event) && d.erasedCustomers[database.CustomerDigest(row.ActorID)]
}

// checkErasedCount compares the number of removals from rows with the receipts' totals from before and
// after the scan, since erasures may have run in between. A row does not name its erasure request,
// so a check of only some stores or months can detect too many erased rows but not too few.
func (d *databaseCheck) checkErasedCount(ctx context.Context, before int64) error {
	after, err := database.ReceiptedRows(ctx, d.pool)
	if err != nil {
		return err
	}
	whole := d.Store == nil && d.Period == ledger.Period{}
	if erased := d.allRemovals; erased > after || (whole && erased < before) {
		d.report.problem(BadReceipt, ledger.Tree{}, uuid.Nil, "events were erased or redacted %d times, but the receipts account for %d", erased, after)
	}
	return nil
}
