package database

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
)

// ActionCount is how many events have one action.
type ActionCount struct {
	Action string `json:"action"`
	Count  int64  `json:"count"`
}

// Counts counts the matching events in each bucket between adjacent bounds, which must ascend. It
// also counts the events of the most frequent actions.
func Counts(ctx context.Context, db Reader, filter Filter, bounds []time.Time, maxActions int) (buckets []int64, actions []ActionCount, err error) {
	c := counter{buckets: make([]int64, len(bounds)-1), actions: map[string]int64{}}
	for _, bound := range bounds {
		c.bounds = append(c.bounds, bound.UnixMicro())
	}
	filter = filter.within(bounds[0], bounds[len(bounds)-1])
	err = readSnapshot(ctx, db, false, func(tx pgx.Tx) error {
		if !filter.needsGo() && (filter.hasSelectiveIndex() || filter.Text != "") {
			return c.countInSQL(ctx, tx, filter, bounds)
		}
		trees, err := treesIn(ctx, tx, filter)
		if err != nil {
			return err
		}
		for _, period := range wideningPeriods(filter, trees) {
			runs, useIndex, err := runsOf(ctx, tx, period.Filter, period.trees)
			switch {
			case err != nil:
			case useIndex:
				err = c.countRuns(ctx, tx, period.Filter, runs)
			case filter.needsGo():
				err = scanNewestFirst(ctx, tx, period.Filter, nil, filter.matching(c.addRow))
			default:
				err = c.countInSQL(ctx, tx, period.Filter, bounds)
			}
			if err != nil {
				return err
			}
		}
		return nil
	})
	actions = []ActionCount{}
	for action, count := range c.actions {
		if count > 0 {
			actions = append(actions, ActionCount{action, count})
		}
	}
	slices.SortFunc(actions, func(a, b ActionCount) int {
		return cmp.Or(cmp.Compare(b.Count, a.Count), strings.Compare(a.Action, b.Action))
	})
	return c.buckets, actions[:min(len(actions), maxActions)], err
}

// counter counts events by time and by action.
type counter struct {
	bounds  []int64 // in Unix microseconds
	buckets []int64
	actions map[string]int64
	last    int // the bucket that bucketOf found last, which is most likely the next one too
}

// bucketOf returns -1 or len(c.buckets) for a time outside the bounds.
func (c *counter) bucketOf(at int64) int {
	if c.bounds[c.last] <= at && at < c.bounds[c.last+1] {
		return c.last
	}
	next, _ := slices.BinarySearch(c.bounds, at+1)
	if 0 < next && next < len(c.bounds) {
		c.last = next - 1
	}
	return next - 1
}

func (c *counter) addRow(row *Row) error {
	c.buckets[c.bucketOf(row.OccurredAt.UnixMicro())]++
	c.actions[row.Action]++
	return nil
}

func (c *counter) countInSQL(ctx context.Context, tx pgx.Tx, filter Filter, bounds []time.Time) error {
	var args arguments
	// One scan gives both counts, which matters when the filter is a text search.
	sql := "SELECT bucket, action, count(*) FROM (SELECT width_bucket(occurred_at, " + args.add(bounds) + "::timestamptz[]) AS bucket, action" +
		" FROM audit_events WHERE " + filter.where(&args) + ") matches GROUP BY bucket, action"
	rows, _ := tx.Query(ctx, sql, args...)
	var bucket int
	var action string
	var count int64
	_, err := pgx.ForEachRow(rows, []any{&bucket, &action, &count}, func() error {
		c.buckets[bucket-1] += count
		c.actions[action] += count
		return nil
	})
	return err
}

// TimeRange returns the times of the first and last events of the filter's stores, or zero times if
// they have none. It ignores the rest of the filter.
func TimeRange(ctx context.Context, db Reader, filter Filter) (first, last time.Time, err error) {
	err = readSnapshot(ctx, db, false, func(tx pgx.Tx) error {
		trees, err := treesIn(ctx, tx, Filter{Store: filter.Store, Stores: filter.Stores})
		if len(trees) == 0 {
			return err
		}
		oldest, newest := trees[len(trees)-1].Month, trees[0].Month
		var inOldest, inNewest [][16]byte
		for _, tree := range trees {
			if tree.Month.Equal(oldest) {
				inOldest = append(inOldest, tree.Store)
			}
			if tree.Month.Equal(newest) {
				inNewest = append(inNewest, tree.Store)
			}
		}
		var earliest, latest *time.Time
		args := arguments{inOldest, oldest.AddDate(0, 1, 0), inNewest, newest}
		err = byShard(ctx, tx, slices.Concat(inOldest, inNewest), args, func(inShard string, args arguments) error {
			soFar := []any{args.add(earliest), args.add(latest)}
			return tx.QueryRow(ctx, fmt.Sprintf(`SELECT
				least(%s::timestamptz, (SELECT min((SELECT min(occurred_at) FROM audit_events
					WHERE store_id = store AND occurred_at < $2 AND `+inShard+`)) FROM unnest($1::uuid[]) store)),
				greatest(%s::timestamptz, (SELECT max((SELECT max(occurred_at) FROM audit_events
					WHERE store_id = store AND occurred_at >= $4 AND `+inShard+`)) FROM unnest($3::uuid[]) store))`, soFar...),
				args...).Scan(&earliest, &latest)
		})
		if earliest != nil && latest != nil {
			first, last = earliest.UTC(), latest.UTC()
		}
		return err
	})
	return first, last, err
}
