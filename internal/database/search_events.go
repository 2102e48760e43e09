package database

import (
	"bytes"
	"cmp"
	"context"
	"math"
	"slices"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgtype"

	"github.com/auditpipe/auditpipe/internal/search"
)

// A search reads runs and rows in batches that start small, because the first usually fills a page,
// and that grow fourfold up to these sizes.
const (
	maxRunsAtOnce = 512
	maxRowsAtOnce = 16_384
)

// searcher visits a filter's events through the search index, newest first.
type searcher struct {
	tx     pgx.Tx
	filter Filter
	plan   *search.Plan
	after  place // the last place that was read

	runsAtOnce, rowsAtOnce int
}

func newSearcher(tx pgx.Tx, filter Filter, page Page) *searcher {
	s := &searcher{
		tx: tx, filter: filter, plan: filter.indexed().Plan(), after: place{at: math.MaxInt64},
		runsAtOnce: 4, rowsAtOnce: int(min(page.Offset+min(int64(page.Limit), maxRowsAtOnce), maxRowsAtOnce)),
	}
	if page.After != nil {
		s.after = place{page.After.OccurredAt.UnixMicro(), page.After.Store, page.After.LeafIndex}
		if filter.Stores == nil {
			s.after.store = filter.Store
		}
	}
	return s
}

// newerFirst is the order of newestFirst.
func newerFirst(a, b place) int {
	if a.at != b.at {
		return cmp.Compare(b.at, a.at)
	}
	return cmp.Or(bytes.Compare(b.store[:], a.store[:]), cmp.Compare(b.leaf, a.leaf))
}

// visitCandidates visits the rows of the runs that may match, and that pass the filter's SQL conditions.
func (s *searcher) visitCandidates(ctx context.Context, runs []*run, visit func(*Row) error) error {
	for {
		runs = slices.DeleteFunc(runs, func(r *run) bool { return !r.mayMatch() || r.firstAt > s.after.at || r.lastAt < r.firstAt })
		places, err := s.nextPlaces(ctx, runs)
		if err != nil {
			return err
		}
		if err := rowsAt(ctx, s.tx, s.filter, places, visit); err != nil || len(places) < s.rowsAtOnce {
			return err
		}
		s.after, s.rowsAtOnce = places[len(places)-1], min(4*s.rowsAtOnce, maxRowsAtOnce)
	}
}

// nextPlaces returns the next s.rowsAtOnce places that may match. Late events make runs overlap in
// time, so it reads runs until no other can hold a newer place. Its memory does not grow with the
// number of matches.
func (s *searcher) nextPlaces(ctx context.Context, runs []*run) (places []place, err error) {
	oldest := int64(math.MinInt64) // places before this time are not among the next
	keepNewest := func() {
		slices.SortFunc(places, newerFirst)
		if len(places) >= s.rowsAtOnce {
			places = places[:s.rowsAtOnce]
			oldest = places[len(places)-1].at
		}
	}
	collect := func(r *run, times []int64) {
		// Lowering lastAt to the newest place that is left spares later calls this run.
		r.lastAt = math.MinInt64
		for row := range r.bounds.Maybe.All() {
			p := r.place(row, times[row])
			if !s.filter.overlaps(p.at, p.at) || newerFirst(p, s.after) <= 0 {
				continue
			}
			if r.lastAt = max(r.lastAt, p.at); p.at >= oldest {
				places = append(places, p)
			}
		}
		if len(places) > s.rowsAtOnce+search.RunSize {
			keepNewest()
		}
	}
	slices.SortFunc(runs, func(a, b *run) int { return cmp.Compare(b.lastAt, a.lastAt) })
	for len(runs) > 0 && runs[0].lastAt >= oldest {
		batch := runs[:min(s.runsAtOnce, len(runs))]
		if newer := slices.IndexFunc(batch, func(r *run) bool { return r.lastAt < oldest }); newer >= 0 {
			batch = batch[:newer]
		}
		runs = runs[len(batch):]
		if err := s.eachWithMatches(ctx, batch, collect); err != nil {
			return nil, err
		}
		if keepNewest(); len(runs) > 0 && runs[0].lastAt >= oldest {
			s.runsAtOnce = min(4*s.runsAtOnce, maxRunsAtOnce)
		}
	}
	return places, nil
}

// eachWithMatches looks the plan up in the runs, and gives the times of each run that may match.
func (s *searcher) eachWithMatches(ctx context.Context, runs []*run, each func(r *run, times []int64)) error {
	if err := lookUp(ctx, s.tx, s.plan, runs); err != nil {
		return err
	}
	var stored []*run
	for _, r := range runs {
		if r.unindexedTimes != nil {
			each(r, r.unindexedTimes)
		} else if r.mayMatch() {
			stored = append(stored, r)
		}
	}
	var data pgtype.DriverBytes
	var events runEvents
	return queryRuns(ctx, s.tx, stored, "events", nil, []any{&data}, func(r *run) error {
		err := events.decode(data, r.size())
		if err == nil {
			each(r, events.times)
		}
		return err
	})
}
