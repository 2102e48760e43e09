//go:build servers

package bench

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"net/url"
	"slices"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/auditpipe/auditpipe/consumer"
	"github.com/auditpipe/auditpipe/event"
	"github.com/auditpipe/auditpipe/internal/database"
	"github.com/auditpipe/auditpipe/internal/database/databasetest"
	"github.com/auditpipe/auditpipe/internal/testenv"
	"github.com/auditpipe/auditpipe/internal/testenv/workload"
)

const (
	rareWord, rareEvents = "chargeback", 20
	// searchedPerson is a customer with personEvents events, who is the actor of half of them and is
	// mentioned in the rest.
	searchedPerson, personEvents = "customer-5f3a9c1e", 100
)

// BenchmarkSearch compares searches through the API with PostgreSQL's scan of the same events, which
// span two years.
func BenchmarkSearch(b *testing.B) {
	for _, shape := range []struct {
		name           string
		events, stores int
	}{{"one-store", 1_000_000, 1}, {"all-stores", 1_000_000, 200}, {"tenfold", 10_000_000, 1}} {
		b.Run(shape.name, func(b *testing.B) {
			b.ReportMetric(0, "ns/op")
			s := startSearched(b, scaled(b, shape.events), shape.stores)
			s.serve(b)
			s.measureSearches(b)
			if shape.stores == 1 {
				s.measureRemoval(b)
			}
		})
	}
}

// searched is a history that was stored by ingest's own code, and then indexed.
type searched struct {
	history
	workload workload.Workload
}

// event is the workload's event with an address and a correlation id. A few events are marked, at even
// distances.
func (s *searched) event(i int) *event.Event {
	e := s.workload.Decoded(i)
	e.CorrelationID = "req-" + historyID("request %d", i/2).String()[:13]
	e.IPAddress = fmt.Sprintf("10.%d.%d.%d", e.ID[0], e.ID[1], e.ID[2])
	if i%(s.events/rareEvents) == 7 {
		e.Description = "Refunded after a " + rareWord
	}
	if every := s.events / personEvents; i%every == 11 && i/every%2 == 0 {
		e.ActorID, e.ActorType = searchedPerson, event.ActorCustomer
	} else if i%every == 11 {
		e.Reason = "Asked for by " + searchedPerson
	}
	return e
}

func startSearched(b *testing.B, events, stores int) *searched {
	const batchSize, twoYears = 5000, 730 * 24 * time.Hour
	s := &searched{history{events: events}, workload.New(workload.Options{
		Stores: stores, Start: time.Date(2024, time.January, 1, 0, 0, 0, 0, time.UTC), Step: twoYears / time.Duration(events),
	})}
	s.url = testenv.Postgres(b, testenv.PostgresOptions{Settings: map[string]string{
		"fsync": "on", "shared_buffers": "2GB", "max_wal_size": "2GB", "TimeZone": "UTC",
	}}).URL
	s.pool = databasetest.Open(b, s.url)
	must(b, database.Migrate(b.Context(), s.pool))
	started := time.Now()
	// Two writers in different months do not wait for each other.
	var writers errgroup.Group
	for half := range 2 {
		writers.Go(func() (err error) {
			for from, end := half*events/2, (half+1)*events/2; from < end && err == nil; from += batchSize {
				var batch consumer.Batch
				for i := from; i < min(from+batchSize, end); i++ {
					batch.Messages = append(batch.Messages, consumer.Message{Event: s.event(i)})
				}
				_, err = database.Append(b.Context(), s.pool, &batch, false)
			}
			return err
		})
	}
	must(b, writers.Wait())
	loaded := time.Now()
	databasetest.Index(b, s.pool)
	fmt.Printf("stored %d events in %.0f s, and indexed them on two connections in %.0f s\n", events, loaded.Sub(started).Seconds(), time.Since(loaded).Seconds())
	databasetest.Exec(b, s.pool, "VACUUM ANALYZE")
	databasetest.Exec(b, s.pool, "CHECKPOINT")
	index := databasetest.Value[float64](b, s.pool, "SELECT pg_total_relation_size('search_runs')")
	share := index / databasetest.Value[float64](b, s.pool, "SELECT pg_database_size(current_database())")
	fmt.Printf("the index takes %.0f bytes an event, %.1f%% of the database\n", index/float64(events), 100*share)
	b.ReportMetric(100*share, "index-%")
	return s
}

func median(rounds int, measure func() time.Duration) time.Duration {
	var times []time.Duration
	for range rounds {
		times = append(times, measure())
	}
	slices.Sort(times)
	return times[rounds/2]
}

// scan returns the time that PostgreSQL takes in one process for a statement, whose result is one
// number, and that number.
func (s *searched) scan(b *testing.B, sql string) (took time.Duration, result int) {
	conn, err := s.pool.Acquire(b.Context())
	must(b, err)
	defer conn.Release()
	_, err = conn.Exec(b.Context(), "SET max_parallel_workers_per_gather = 0; SET jit = off")
	must(b, err)
	// The better of two rounds counts, because the first may have to read the disk.
	for round := range 2 {
		started := time.Now()
		must(b, conn.QueryRow(b.Context(), sql).Scan(&result))
		if round == 0 || time.Since(started) < took {
			took = time.Since(started)
		}
	}
	return took, result
}

func (s *searched) measureSearches(b *testing.B) {
	store, from := "*", " FROM audit_events WHERE true"
	if s.workload.Stores == 1 {
		store = s.workload.Store(0).String()
		from = " FROM audit_events WHERE store_id = '" + store + "'"
	}
	like := func(word string) string {
		return fmt.Sprintf(" AND (description LIKE '%%%[1]s%%' OR reason LIKE '%%%[1]s%%' OR before_state::text LIKE '%%%[1]s%%' OR after_state::text LIKE '%%%[1]s%%')", word)
	}
	page := func(condition string) string {
		return "SELECT count(*) FROM (SELECT *" + from + condition + " ORDER BY occurred_at DESC LIMIT 50) page"
	}
	// With fewer matches than a page holds, a scan reads every row, and is quickest without an order.
	all := func(condition string) string { return "SELECT count(*)" + from + condition }
	histogram := func(condition string) string {
		return "SELECT (sum(n) / 2)::bigint FROM (SELECT count(*) AS n" + from + condition +
			" GROUP BY GROUPING SETS (date_bin('7 days', occurred_at, '2001-01-01'), action)) counts"
	}
	old := s.event(s.events / 10)
	fmt.Printf("%-34s %9s %11s %11s %7s\n", "median of 9 through the API", "found", "auditpipe", "scan", "ratio")
	for _, c := range []struct{ name, route, param, value, sql string }{
		{"rare word", "", "search", rareWord, all(like(rareWord))},
		{"absent word", "", "search", "zeppelin", all(like("zeppelin"))},
		{"common word", "", "search", "ARCHIVED", page(like("ARCHIVED"))},
		{"trace id", "", "traceId", old.TraceID, all(" AND trace_id = '" + old.TraceID + "'")},
		{"correlation id", "", "correlationId", old.CorrelationID, all(" AND correlation_id = '" + old.CorrelationID + "'")},
		{"address", "", "ipAddress", old.IPAddress, all(" AND ip_address = '" + old.IPAddress + "'")},
		{"event id as a word", "", "search", old.ID.String(), ""},
		{"histogram of all time", "/counts", "search", "", histogram("")},
		{"histogram of a rare word", "/counts", "search", rareWord, ""},
		{"histogram of a common word", "/counts", "search", "ARCHIVED", ""},
		{"histogram of a path", "/counts", "search", "afterState.status:ARCHIVED", histogram(" AND after_state ->> 'status' = 'ARCHIVED'")},
		{"facets of a common word", "/facets", "search", "ARCHIVED", ""},
	} {
		path := c.route + "?" + url.Values{"storeId": {store}, c.param: {c.value}}.Encode()
		var body bytes.Buffer
		s.time(b, path, "identity", &body)
		var answer struct {
			Items         []struct{}
			Total, Events int
		}
		must(b, json.Unmarshal(body.Bytes(), &answer))
		found := len(answer.Items) + answer.Total + answer.Events
		took := median(9, func() time.Duration { return s.time(b, path, "identity", io.Discard) })
		fmt.Printf("%-34s %9d %8.1f ms", c.name, found, took.Seconds()*1000)
		if c.sql != "" {
			scanned, want := s.scan(b, c.sql)
			fmt.Printf(" %8.1f ms %7.1f", scanned.Seconds()*1000, scanned.Seconds()/took.Seconds())
			if found != want {
				b.Errorf("%s: found %d, and the scan %d", c.name, found, want)
			}
		}
		fmt.Println()
	}
	fmt.Printf("the API's peak is %.0f MiB\n", s.api.peakMiB())
}
