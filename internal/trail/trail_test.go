package trail

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/testutil"

	"github.com/auditpipe/auditpipe/audit"
	"github.com/auditpipe/auditpipe/internal/decoding/ownstore"
	"github.com/auditpipe/auditpipe/internal/kafka"
)

// newRecorder returns a recorder whose clock moves only when the test moves it.
func newRecorder(t *testing.T, producer audit.Producer, metrics prometheus.Registerer) (_ *Recorder, advance func(time.Duration)) {
	r, err := New(audit.Options{Producer: producer, Logger: slog.New(slog.DiscardHandler)}, metrics)
	if err != nil {
		t.Fatal(err)
	}
	r.stop()
	r.sweeper.Wait()
	t.Cleanup(func() { _ = r.Close() })
	now := time.Now()
	r.now = func() time.Time { return now }
	return r, func(d time.Duration) { now = now.Add(d); r.sweep(false) }
}

func TestWithoutBrokersNothingIsRecorded(t *testing.T) {
	r, err := Open(&kafka.Settings{}, nil, nil)
	r.Record(Entry{Action: EventsSearched})
	r.RecordRequest(Entry{Action: EventsSearched})
	if r != nil || r.First("key", time.Minute) || errors.Join(err, r.Send(t.Context(), Entry{}), r.Close()) != nil {
		t.Errorf("got %v, %v", r, err)
	}
}

func TestAnEntryWithATimeAlwaysGivesTheSameEvent(t *testing.T) {
	var kept audit.MemoryProducer
	r, _ := newRecorder(t, &kept, nil)
	at := time.Now()
	entry := func(at time.Time, rows int, customer string) Entry {
		return Entry{Action: CustomerErased, At: at, Actor: audit.Actor{ID: customer, Type: audit.Customer}, Details: map[string]any{"rows": rows, "a": "b"}}
	}
	r.Record(entry(at, 1, "ann"))
	r.Record(entry(at.In(time.FixedZone("", 3600)).Truncate(time.Microsecond), 1, "ann"))
	r.Record(entry(at, 2, "ann"))
	r.Record(entry(at, 1, "bob"))
	e := kept.Events()
	if string(e[0].AppendJSON(nil)) != string(e[1].AppendJSON(nil)) || e[0].StoreID != ownstore.ID || e[0].StoreName() != ownstore.Name || len(e[0].Repairs) > 0 {
		t.Errorf("got\n%s\n%s", e[0].AppendJSON(nil), e[1].AppendJSON(nil))
	}
	if e[2].ID == e[0].ID {
		t.Error("other content has the same id, and would be quarantined")
	}
	if e[3].ID != e[0].ID {
		t.Error("the id would confirm a guess of the customer")
	}
}

func TestRequestsPastTheLimitAreCountedInOneEvent(t *testing.T) {
	var kept audit.MemoryProducer
	r, advance := newRecorder(t, &kept, nil)
	refuse := func(caller string, times int) {
		for i := range times {
			r.RecordRequest(Entry{Actor: audit.Actor{ID: caller}, TargetID: fmt.Sprint(i), Details: map[string]any{}}.Refused("/", http.StatusForbidden))
		}
	}
	expect := func(events int, inLast string) {
		t.Helper()
		if all := kept.Events(); len(all) != events || !strings.Contains(string(all[len(all)-1].AppendJSON(nil)), inLast) {
			t.Fatalf("got %d events, want %d; the last is %s", len(all), events, all[len(all)-1].AppendJSON(nil))
		}
	}
	refuse("noisy", 1000)
	refuse("quiet", 1)
	advance(limitPeriod - time.Second)
	expect(refusalsPerPeriod+1, `"quiet"`)
	advance(time.Second)
	expect(refusalsPerPeriod+2, `"folded":990`)

	// A busy reader of one store is still recorded in the next.
	for _, store := range append(slices.Repeat([]string{"busy"}, readsPerPeriod+3), "next") {
		r.RecordRequest(Entry{Action: EventsSearched, TargetID: store})
	}
	expect(refusalsPerPeriod+2+readsPerPeriod+1, `"next"`)
	if err := r.Close(); err != nil {
		t.Fatal(err)
	}
	expect(refusalsPerPeriod+2+readsPerPeriod+2, `"folded":3`)
}

func TestAKeyIsFirstAgainAfterItsPeriodAndWheneverThereIsNoRoom(t *testing.T) {
	r, advance := newRecorder(t, &audit.MemoryProducer{}, nil)
	got := []bool{r.First("a", time.Minute), r.First("a", time.Minute)}
	advance(time.Minute)
	got = append(got, r.First("a", time.Minute))
	for i := range maxKeys {
		r.First(fmt.Sprint(i), time.Minute)
	}
	got = append(got, r.First("b", time.Minute), r.First("b", time.Minute))
	if !slices.Equal(got, []bool{true, false, true, true, true}) || len(r.seen) != maxKeys {
		t.Errorf("got %v, with %d keys", got, len(r.seen))
	}
}

// hangingKafka takes nothing until back is closed.
type hangingKafka struct {
	back  chan struct{}
	taken atomic.Int64
}

func (k *hangingKafka) Produce(_ context.Context, records []audit.Record) []error {
	<-k.back
	k.taken.Add(int64(len(records)))
	return nil
}

func TestAnOutageMakesNoCallerWaitAndShowsInTheMetrics(t *testing.T) {
	cluster, metrics := &hangingKafka{back: make(chan struct{})}, prometheus.NewRegistry()
	r, _ := newRecorder(t, cluster, metrics)
	for range 3 {
		r.Record(Entry{Action: EventsExported})
	}
	const waiting = `# HELP auditpipe_trail_waiting_events Events of auditpipe's own trail that Kafka has not acknowledged yet.
# TYPE auditpipe_trail_waiting_events gauge
auditpipe_trail_waiting_events 3
`
	if err := testutil.GatherAndCompare(metrics, strings.NewReader(waiting), "auditpipe_trail_waiting_events"); err != nil {
		t.Error(err)
	}
	close(cluster.back)
	if err := r.Close(); err != nil || cluster.taken.Load() != 3 {
		t.Errorf("Close flushed %d of 3: %v", cluster.taken.Load(), err)
	}
}
