package verify

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5/pgxpool"
	"golang.org/x/sync/errgroup"

	"github.com/auditpipe/auditpipe/internal/database"
	"github.com/auditpipe/auditpipe/internal/ledger"
	"github.com/auditpipe/auditpipe/internal/platform/backoff"
)

const (
	// parallelMonths are checked at once, each on a connection of its own.
	parallelMonths = 4
	progressEvery  = 8192
	signerPoll     = 250 * time.Millisecond
)

// databaseCheck is one check of a database.
type databaseCheck struct {
	Options
	pool     *pgxpool.Pool
	report   *Report
	mirrored map[ledger.Tree][]trustedCheckpoint
	// listed maps a month to the stores whose signed list names it. The lists are read before any
	// month is checked.
	listed   map[time.Time][]uuid.UUID
	badLists map[uuid.UUID]bool
	// erasedCustomers holds the digests in the erasure tree, which is read before any month is
	// checked.
	erasedCustomers map[ledger.Hash]bool
	total           int64
	events          atomic.Int64

	mu          sync.Mutex // guards concurrent additions to listed, badLists, neverSigned and the report's counts
	allRemovals int64
	neverSigned []ledger.Tree
}

// Database checks the rows, trees, checkpoints and receipts. It only reads, with one snapshot for
// each month, so it can run while ingest and erasure do. Its memory use grows with the number of
// trees and erasures, but not with the number of events.
func Database(ctx context.Context, pool *pgxpool.Pool, o Options) *Report {
	if o.Period.From != nil {
		o.Period.From = new(ledger.Month(*o.Period.From))
	}
	if o.Period.To != nil {
		o.Period.To = new(ledger.Month(o.Period.To.Add(-time.Nanosecond)).AddDate(0, 1, 0))
	}
	d := &databaseCheck{Options: o, pool: pool, report: newReport(), listed: map[time.Time][]uuid.UUID{}, badLists: map[uuid.UUID]bool{}}
	d.mirrored = openMirrored(&o, d.report, o.WantsOfDatabase)
	err := d.check(ctx)
	if errors.Is(err, database.ErrShardMoved) {
		d.report = newReport() // The move may have caused the problems.
	}
	d.report.StoreID, d.report.Period, d.report.Events = o.Store, o.Period, d.events.Load()
	return d.report.conclude(err)
}

func (d *databaseCheck) check(ctx context.Context) error {
	receipted, err := d.checkErasures(ctx)
	if err != nil {
		return err
	}
	months, err := d.findMonths(ctx)
	if err != nil {
		return err
	}
	group, groupCtx := errgroup.WithContext(ctx)
	group.SetLimit(parallelMonths)
	for _, month := range months {
		group.Go(func() error {
			return database.InSnapshot(groupCtx, d.pool, func(q database.Querier) error { return d.checkMonth(groupCtx, q, month, d.Store) })
		})
	}
	if err := group.Wait(); err != nil {
		return err
	}
	if err := d.checkErasedCount(ctx, receipted); err != nil {
		return err
	}
	if d.report.ProblemCount > 0 {
		return nil
	}
	if d.report.Trees == 0 {
		d.report.notice("there are no events to check")
	}
	return d.awaitFirstCheckpoints(ctx)
}

// findMonths returns every month in scope that has a tree, a row or an outside checkpoint, or that
// a signed list names.
func (d *databaseCheck) findMonths(ctx context.Context) (months []time.Time, err error) {
	var sizes map[time.Time]int64
	err = database.InSnapshot(ctx, d.pool, func(q database.Querier) error {
		err := d.openLists(ctx, q, d.Store)
		if err != nil {
			return err
		}
		if sizes, err = database.LedgerMonths(ctx, q, d.Store); err != nil {
			return err
		}
		months = slices.AppendSeq(slices.Collect(maps.Keys(sizes)), maps.Keys(d.listed))
		for tree := range d.mirrored {
			months = append(months, tree.Month)
		}
		// The erasure tree has been checked already. Any row in its month is reported below as a
		// row without a tree.
		months = slices.DeleteFunc(d.inScope(months), ledger.ErasureTree().Month.Equal)
		// Rows may also have been added to months that have no tree.
		for _, gap := range gaps(d.Period, months) {
			withoutTree, err := database.MonthsWithRows(ctx, q, gap, d.Store)
			if err != nil {
				return err
			}
			for _, month := range withoutTree {
				d.report.problem(EventAdded, ledger.Tree{Month: month}, uuid.Nil, "there are events, but no tree")
			}
			months = append(months, withoutTree...)
		}
		return nil
	})
	months = d.inScope(months)
	for _, month := range months {
		d.total += sizes[month]
	}
	return months, err
}

func (d *databaseCheck) openLists(ctx context.Context, q database.Querier, only *uuid.UUID) error {
	type list struct {
		store uuid.UUID
		note  string
	}
	var lists []list
	err := database.AllMonthLists(ctx, q, only, func(id uuid.UUID, note string) {
		if !d.badLists[id] { // A bad list has been reported already.
			lists = append(lists, list{id, note})
		}
	})
	inParallel(lists, func(l list) {
		months, err := d.Keys.OpenMonths(l.store, l.note)
		d.mu.Lock()
		defer d.mu.Unlock()
		if err != nil {
			d.badLists[l.store] = true
			d.report.problem(BadMonths, ledger.Tree{Store: l.store}, uuid.Nil, "its list of months is %v", err)
		}
		for _, month := range months {
			d.listed[month] = append(d.listed[month], l.store)
		}
	})
	return err
}

// inParallel calls do for each item, on all cores. It is used to check signatures, which is most of
// the work when there are many small stores.
func inParallel[T any](items []T, do func(T)) {
	var workers sync.WaitGroup
	for part := range slices.Chunk(items, max(64, len(items)/runtime.GOMAXPROCS(0)+1)) {
		workers.Go(func() {
			for _, item := range part {
				do(item)
			}
		})
	}
	workers.Wait()
}

func (d *databaseCheck) inScope(months []time.Time) []time.Time {
	months = slices.DeleteFunc(months, func(month time.Time) bool { return !d.Period.Touches(month) })
	slices.SortFunc(months, time.Time.Compare)
	return slices.CompactFunc(months, time.Time.Equal)
}

// gaps returns the parts of a period of whole months that the sorted months leave out.
func gaps(period ledger.Period, months []time.Time) (gaps []ledger.Period) {
	from := period.From
	for _, month := range months {
		if from == nil || from.Before(month) {
			gaps = append(gaps, ledger.Period{From: from, To: &month})
		}
		from = new(month.AddDate(0, 1, 0))
	}
	return append(gaps, ledger.Period{From: from, To: period.To})
}

// awaitFirstCheckpoints waits for the trees without a checkpoint to be signed. Waiting
// distinguishes a new tree from a tree whose checkpoint was deleted or will never be made, and
// whose events therefore cannot be verified.
func (d *databaseCheck) awaitFirstCheckpoints(ctx context.Context) error {
	trees := d.neverSigned
	for deadline := time.Now().Add(d.Wait); len(trees) > 0; {
		states, err := database.TreeStates(ctx, d.pool, trees...)
		if err != nil {
			return err
		}
		trees = trees[:0]
		for _, s := range states {
			if _, err := d.Keys.OpenCheckpoint(s.Tree, s.Note); err != nil {
				trees = append(trees, s.Tree)
			}
		}
		if len(trees) == 0 {
			break
		}
		if !time.Now().Before(deadline) {
			return fmt.Errorf("no checkpoint vouches for %s (such trees: %d): check that the persist role runs with a ledger key", trees[0], len(trees))
		}
		if err := backoff.Sleep(ctx, signerPoll); err != nil {
			return err
		}
	}
	return nil
}
