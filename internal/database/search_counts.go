package database

import (
	"context"
	"slices"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgtype"

	"github.com/auditpipe/auditpipe/internal/search"
)

// runsCountedAtOnce bounds the places that a count holds in memory.
const runsCountedAtOnce = 64

// countRuns counts the filter's events in the runs. It reads only the rows of which the index cannot
// tell whether they match.
func (c *counter) countRuns(ctx context.Context, tx pgx.Tx, filter Filter, runs []*run) error {
	plan := filter.indexed().Plan()
	for batch := range slices.Chunk(runs, runsCountedAtOnce) {
		if err := lookUp(ctx, tx, plan, batch); err != nil {
			return err
		}
		var whole, partial []*run
		var unsure []place
		for _, r := range batch {
			if filter.Text != "" { // the index knows nothing of it
				r.bounds.Sure = search.Rows{}
			}
			switch {
			case r.unindexedTimes != nil:
				for row, at := range r.unindexedTimes {
					if filter.overlaps(at, at) {
						unsure = append(unsure, r.place(row, at))
					}
				}
			case r.bounds.Sure == search.FirstRows(r.size()) && c.bucketOf(r.firstAt) == c.bucketOf(r.lastAt) &&
				filter.overlaps(r.firstAt, r.firstAt) && filter.overlaps(r.lastAt, r.lastAt):
				whole = append(whole, r)
			case r.mayMatch():
				partial = append(partial, r)
			}
		}
		if err := c.countWholeRuns(ctx, tx, whole); err != nil {
			return err
		}
		unsure, err := c.countSureEvents(ctx, tx, filter, partial, unsure)
		if err != nil {
			return err
		}
		if err := rowsAt(ctx, tx, filter, unsure, filter.matching(c.addRow)); err != nil {
			return err
		}
	}
	return nil
}

func (c *counter) countWholeRuns(ctx context.Context, tx pgx.Tx, runs []*run) error {
	var actions []string
	var counts []int64
	return queryRuns(ctx, tx, runs, "actions, action_counts", nil, []any{&actions, &counts}, func(r *run) error {
		if len(actions) != len(counts) {
			return search.ErrDamaged
		}
		for i, action := range actions {
			c.buckets[c.bucketOf(r.firstAt)] += counts[i]
			c.actions[action] += counts[i]
		}
		return nil
	})
}

// countSureEvents counts the events that surely match, and appends the places of those that may.
func (c *counter) countSureEvents(ctx context.Context, tx pgx.Tx, filter Filter, runs []*run, unsure []place) ([]place, error) {
	var actions []string
	var data pgtype.DriverBytes
	var events runEvents
	from, to := filter.From.UnixMicro(), filter.To.UnixMicro()
	err := queryRuns(ctx, tx, runs, "actions, events", nil, []any{&actions, &data}, func(r *run) error {
		if err := events.decode(data, r.size()); err != nil || slices.Max(events.actions) > len(actions) {
			return search.ErrDamaged
		}
		counts := make([]int64, 1+len(actions))
		for row := range r.bounds.Maybe.All() {
			switch at, action := events.times[row], events.actions[row]; {
			case at < from || at >= to || action == 0:
			case r.bounds.Sure.Has(row):
				c.buckets[c.bucketOf(at)]++
				counts[action]++
			default:
				unsure = append(unsure, r.place(row, at))
			}
		}
		for i, action := range actions {
			c.actions[action] += counts[i+1]
		}
		return nil
	})
	return unsure, err
}
