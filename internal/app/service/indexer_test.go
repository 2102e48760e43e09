package service

import (
	"slices"
	"testing"
	"time"

	"github.com/google/uuid"
	"github.com/prometheus/client_golang/prometheus"

	"github.com/auditpipe/auditpipe/event"
	"github.com/auditpipe/auditpipe/internal/database"
	"github.com/auditpipe/auditpipe/internal/database/databasetest"
	"github.com/auditpipe/auditpipe/internal/search/searchtest"
)

func TestNewEventsDoNotWaitForTheWholeBacklogOfTheIndex(t *testing.T) {
	pool, random, store := databasetest.Pool(t), searchtest.New(1), uuid.New()
	x := indexer{pool: pool, backlog: prometheus.NewGauge(prometheus.GaugeOpts{Name: "backlog"})}
	storeIn := func(months ...time.Month) {
		var events []*event.Event
		for _, month := range slices.Repeat(months, worthIndexing) {
			e := random.Event()
			e.StoreID, e.OccurredAt = store, time.Date(2026, month, 2, 0, 0, 0, 0, time.UTC)
			events = append(events, e)
		}
		databasetest.Insert(t, pool, events...)
	}
	pass := func(until time.Time, want ...time.Month) {
		t.Helper()
		backlog, err := database.SearchBacklog(t.Context(), pool)
		if err == nil {
			err = x.index(t.Context(), backlog, time.Time{}, until)
		}
		got := databasetest.Value[[]time.Month](t, pool, `SELECT array_agg(extract(month FROM month)::integer ORDER BY month) FROM search_runs`)
		if err != nil || !slices.Equal(got, want) {
			t.Fatalf("indexed %v, want %v: %v", got, want, err)
		}
	}
	storeIn(time.January, time.February, time.March)
	pass(time.Time{}, time.March)
	storeIn(time.April)
	pass(time.Time{}, time.March, time.April)
	pass(time.Now().Add(time.Hour), time.January, time.February, time.March, time.April)
}
