package api

import (
	"context"
	"slices"
	"time"

	"github.com/auditpipe/auditpipe/internal/database"
)

const (
	maxBuckets        = 3000
	histogramBuckets  = 120 // the most buckets when the server chooses the interval
	maxCountedActions = 100

	// timetext.ParseBound clamps a time to these years.
	earliestYear, latestYear = 1000, 9000
)

// interval is the width of a bucket: a duration, or a number of months.
type interval struct {
	name     string
	duration time.Duration
	months   int
}

var intervals = []interval{
	{"1s", time.Second, 0}, {"10s", 10 * time.Second, 0},
	{"1m", time.Minute, 0}, {"5m", 5 * time.Minute, 0}, {"15m", 15 * time.Minute, 0},
	{"1h", time.Hour, 0}, {"6h", 6 * time.Hour, 0}, {"1d", 24 * time.Hour, 0}, {"1w", 7 * 24 * time.Hour, 0},
	{"1mo", 0, 1}, {"1y", 0, 12},
}

// bounds returns the edges of the UTC buckets that cover [from, to), or nil if the number of
// buckets would exceed most. Weeks start on Monday, because Go's zero time is a Monday.
func (i interval) bounds(from, to time.Time, most int) []time.Time {
	edge := from.Truncate(i.duration)
	if i.months > 0 {
		edge = time.Date(from.Year(), from.Month()-(from.Month()-1)%time.Month(i.months), 1, 0, 0, 0, 0, time.UTC)
	}
	bounds := []time.Time{edge}
	for edge.Before(to) {
		edge = edge.AddDate(0, i.months, 0).Add(i.duration)
		if bounds = append(bounds, edge); len(bounds) > most+1 {
			return nil
		}
	}
	return bounds
}

type counts struct {
	Total    int64                  `json:"total"`
	Interval string                 `json:"interval,omitempty"`
	Buckets  []bucket               `json:"buckets"`
	Actions  []database.ActionCount `json:"actions"`
}

type bucket struct {
	From  time.Time `json:"from"`
	To    time.Time `json:"to"`
	Count int64     `json:"count"`
}

func (s *Server) countEvents(ctx context.Context, r *request) (any, error) {
	var choices []string
	for _, interval := range intervals {
		choices = append(choices, interval.name)
	}
	filter, asked := r.filter, slices.Index(choices, r.params.choice("interval", choices...))
	if r.params.err != nil {
		return nil, r.params.err
	}
	result := counts{Buckets: []bucket{}, Actions: []database.ActionCount{}}
	from, to, err := timeRange(ctx, r.db, filter)
	if err != nil || !from.Before(to) {
		return result, err
	}
	chosen := asked
	if asked < 0 {
		chosen = slices.IndexFunc(intervals, func(i interval) bool {
			return i.months == 12 || i.bounds(from, to, histogramBuckets) != nil
		})
	}
	bounds := intervals[chosen].bounds(from, to, maxBuckets)
	if bounds == nil {
		return nil, badParameter("interval", "%s gives more than %d buckets: widen it, or narrow from and to", choices[chosen], maxBuckets)
	}
	perBucket, actions, err := database.Counts(ctx, r.db, filter, bounds, maxCountedActions)
	if err != nil {
		return nil, err
	}
	result.Interval, result.Actions = choices[chosen], actions
	for i, count := range perBucket {
		result.Buckets = append(result.Buckets, bucket{bounds[i], bounds[i+1], count})
		result.Total += count
	}
	return result, nil
}

// timeRange returns the filter's time range, with each open end replaced by the time of the store's
// first or last event. The range is empty if the store has no events.
func timeRange(ctx context.Context, db database.Reader, filter database.Filter) (from, to time.Time, err error) {
	from, to = filter.From, filter.To
	// Some clients send their minimum or maximum time to mean an open end.
	if from.Year() <= earliestYear {
		from = time.Time{}
	}
	if to.Year() >= latestYear {
		to = time.Time{}
	}
	if !from.IsZero() && !to.IsZero() {
		return from, to, nil
	}
	first, last, err := database.TimeRange(ctx, db, filter)
	if first.IsZero() {
		return first, first, err
	}
	if from.IsZero() {
		from = first
	}
	if to.IsZero() {
		to = last.Add(time.Microsecond)
	}
	return from, to, err
}
