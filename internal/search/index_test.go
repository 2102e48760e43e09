package search_test

import (
	"bytes"
	"cmp"
	"fmt"
	"strings"
	"testing"

	"github.com/auditpipe/auditpipe/event"
	"github.com/auditpipe/auditpipe/internal/search"
	"github.com/auditpipe/auditpipe/internal/search/searchtest"
	"github.com/auditpipe/auditpipe/internal/testenv/workload"
)

func build(events []*event.Event) search.Postings {
	b := search.NewBuilder(len(events))
	for row, e := range events {
		b.Add(row, e)
	}
	return b.Postings()
}

func boundsOf(plan *search.Plan, postings search.Postings, size int) (search.Bounds, error) {
	var buckets [][]byte
	for _, wanted := range plan.Buckets {
		i := int(wanted) * (len(postings.Offsets) - 1) / search.MaxBuckets
		buckets = append(buckets, postings.Data[postings.Offsets[i]:postings.Offsets[i+1]])
	}
	return plan.Bounds(size, buckets)
}

// checkBounds returns how many events match, and how many the index leaves to be read.
func checkBounds(t *testing.T, name string, query *search.Query, postings search.Postings, events []*event.Event) (matches, unsure int) {
	t.Helper()
	plan := query.Plan()
	bounds, err := boundsOf(plan, postings, len(events))
	wider, firstErr := boundsOf(cmp.Or(plan.First, plan), postings, len(events))
	if err != nil || firstErr != nil {
		t.Fatal(err, firstErr)
	}
	for row, e := range events {
		sure, maybe, matched := bounds.Sure.Has(row), bounds.Maybe.Has(row), query.Matches(e)
		if sure && !matched || matched && !maybe || sure && !maybe || matched && !wider.Maybe.Has(row) {
			t.Fatalf("%s: matches %t, but the index says sure %t and maybe %t for %s", name, matched, sure, maybe, e.AppendJSON(nil))
		}
		if matched {
			matches++
		}
		if maybe && !sure {
			unsure++
		}
	}
	return matches, unsure
}

func parse(t testing.TB, text string) *search.Query {
	t.Helper()
	query, err := search.Parse(text)
	if err != nil {
		t.Fatalf("%s: %v", text, err)
	}
	return query
}

func TestTheIndexNeverContradictsAScan(t *testing.T) {
	for seed, size := range []int{1, 30, 300, 900} {
		random := searchtest.New(uint64(seed))
		events := make([]*event.Event, size)
		for i := range events {
			events[i] = random.Event()
		}
		postings, found := build(events), 0
		for round := range 150 {
			if round%50 == 49 {
				changed := map[int]*event.Event{}
				for range 1 + size/5 {
					row := random.IntN(size)
					events[row] = random.Event()
					changed[row] = events[row]
				}
				var err error
				if postings, err = postings.Replace(changed); err != nil {
					t.Fatal(err)
				}
			}
			text := random.Search()
			matches, _ := checkBounds(t, text, parse(t, text), postings, events)
			found += min(matches, 1)
		}
		if size >= 300 && found < 75 {
			t.Errorf("only %d of the searches match anything", found)
		}
	}
}

func TestTheIndexLeavesFewEventsToRead(t *testing.T) {
	w := workload.New(workload.Options{Stores: 1})
	events := make([]*event.Event, search.RunSize)
	for i := range events {
		events[i] = w.Decoded(i)
		events[i].IPAddress = fmt.Sprintf("10.%d.%d.%d", i%7, i%251, i%13)
	}
	postings, one := build(events), events[77]
	for _, text := range []string{
		one.ID.String(), one.TraceID, "actor:" + one.ActorID, one.IPAddress, "ip:10.0.77.0/24", "stoneware", "-draft",
		"afterState.status:DRAFT", "action:ORDER_* -afterState.visible:true", "changed:status",
	} {
		if matches, unsure := checkBounds(t, text, parse(t, text), postings, events); matches == 0 || unsure > 10 {
			t.Errorf("%s: %d events match, and %d have to be read", text, matches, unsure)
		}
	}
	if each := len(postings.Data) / len(events); each > 110 {
		t.Errorf("the index takes %d bytes for an event", each)
	}
}

func TestAnEventThatIsTooLargeToIndexIsStillFound(t *testing.T) {
	large := sample()
	large.Reason = strings.Repeat("filler ", 100_000) + "needle"
	events := []*event.Event{sample(), large}
	for _, text := range []string{"needle", "-needle", "-absent", "outcome:denied"} {
		checkBounds(t, text, parse(t, text), build(events), events)
	}
}

func TestARunOfLongWordsEndsBeforeItFillsTheMemory(t *testing.T) {
	b, e, attachment := search.NewBuilder(search.RunSize), sample(), strings.Repeat("0f", 200_000)
	for row := 0; !b.Full(); row++ {
		if row*len(attachment) > 40<<20 {
			t.Fatalf("the run is not full after %d words of %d bytes", row, len(attachment))
		}
		e.Reason = fmt.Sprint(attachment, row)
		b.Add(row, e)
	}
}

func TestReplaceLeavesNothingOfTheEarlierContent(t *testing.T) {
	// Two runs that differ only in a person, who is frequent in one part and rare in another.
	runOf := func(name string) search.Postings {
		var events []*event.Event
		for row := range 40 {
			e := sample()
			if row < 20 {
				e.ActorID, e.IPAddress = name+"@x.org", fmt.Sprintf("10.%d.0.1", len(name))
				e.Metadata = searchtest.Canonical(fmt.Sprintf(`{%q:"x","rare":"%s%d"}`, name, name, row))
			}
			events = append(events, e)
		}
		postings, changed := build(events), map[int]*event.Event{}
		if !bytes.Contains(postings.Data, []byte(name)) {
			t.Fatal("the name was never in the index")
		}
		for row := range 20 {
			changed[row] = sample()
		}
		postings, err := postings.Replace(changed)
		if err != nil {
			t.Fatal(err)
		}
		return postings
	}
	if first, second := runOf("henrietta"), runOf("bartholomew"); !bytes.Equal(first.Data, second.Data) {
		t.Error("the index still tells the two people apart")
	}
}

func FuzzDamagedPostings(f *testing.F) {
	f.Add(build([]*event.Event{sample(), sample()}).Data)
	query := parse(f, "moved OR outcome:denied")
	f.Fuzz(func(t *testing.T, data []byte) {
		postings := search.Postings{Data: data, Offsets: []int32{0, int32(len(data))}}
		_, lookUpErr := boundsOf(query.Plan(), postings, 2)
		replaced, err := postings.Replace(map[int]*event.Event{0: sample()})
		if err != nil {
			return
		}
		if _, err := boundsOf(query.Plan(), replaced, 2); err != nil || lookUpErr != nil {
			t.Fatalf("postings that decode cannot be searched: %v, %v", lookUpErr, err)
		}
	})
}

func BenchmarkBuild(b *testing.B) {
	w := workload.New(workload.Options{Stores: 1})
	events := make([]*event.Event, search.RunSize)
	for i := range events {
		events[i] = w.Decoded(i)
	}
	for b.Loop() {
		b.ReportMetric(float64(len(build(events).Data))/search.RunSize, "bytes/event")
	}
}

func BenchmarkReplace(b *testing.B) {
	w := workload.New(workload.Options{Stores: 1})
	events := make([]*event.Event, search.RunSize)
	for i := range events {
		events[i] = w.Decoded(i)
	}
	postings := build(events)
	for b.Loop() {
		if _, err := postings.Replace(map[int]*event.Event{7: events[8]}); err != nil {
			b.Fatal(err)
		}
	}
}
