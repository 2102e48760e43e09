package api

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/auditpipe/auditpipe/event"
	"github.com/auditpipe/auditpipe/internal/testenv"
)

func TestThePageLimitCountsAllThatIsWritten(t *testing.T) {
	f := newFixture(t, Settings{})
	start := getJSON[listing](f, "audit-events/tail"+ours).NextCursor
	megabyte := strings.Repeat("x", 1<<20)
	for _, edit := range []func(*event.Event){
		func(e *event.Event) { e.TraceID = strings.Repeat(megabyte, 4) },
		func(e *event.Event) { e.ActorRoles = []string{megabyte, megabyte, megabyte, megabyte} },
		func(e *event.Event) { e.Reason = strings.Repeat("\x01", 700<<10) }, // each is six bytes in JSON
		snapshots("", `{"a":"`+strings.Repeat("<", 2<<20)+`"}`),             // written again in changes
	} {
		f.insert(newEvent(march, edit), newEvent(march, edit))
	}
	for path, cursor := range map[string]string{"audit-events" + ours: "", "targets/history" + ours + product: "", "audit-events/tail" + ours: start} {
		seen := 0
		for more := true; more; {
			body := f.get(admin, path+"&cursor="+cursor).body
			var page listing
			if err := json.Unmarshal([]byte(body), &page); err != nil || len(body) > maxPageBytes || len(page.Items) == 0 {
				t.Fatalf("%s: a page has %d bytes and %d events (%v)", path, len(body), len(page.Items), err)
			}
			seen, cursor = seen+len(page.Items), page.NextCursor
			more = page.More || cursor != "" && !strings.Contains(path, "tail")
		}
		if seen != 8 {
			t.Errorf("%s gives %d of 8 events", path, seen)
		}
	}
}

func TestAnObjectWithTooManyChangesIsOneChange(t *testing.T) {
	var members []string
	for i := range 99_000 {
		members = append(members, fmt.Sprintf(`"%x":0`, i))
	}
	wide, key := "{"+strings.Join(members, ",")+"}", strings.Repeat("k", 240)
	f := newFixture(t, Settings{})
	f.insert(newEvent(march, snapshots("", wide)), newEvent(march, snapshots(`{"`+key+`":{},"n":1}`, `{"`+key+`":`+wide+`,"n":2}`)))
	history := getJSON[struct{ Items []struct{ Changes []change } }](f, "targets/history"+ours+product)
	var got []string
	for _, item := range history.Items {
		for _, c := range item.Changes {
			got = append(got, fmt.Sprint(c.Path, " ", c.Kind, " ", len(c.After)))
		}
	}
	if want := fmt.Sprintf("/%s CHANGED %d,/n CHANGED 1, ADDED %[2]d", key, len(wide)); strings.Join(got, ",") != want {
		t.Errorf("got %d changes: %.600s", len(got), strings.Join(got, ","))
	}
}

func TestOneStoreCannotTakeThePoolAndReadinessNeedsNoneOfIt(t *testing.T) {
	testenv.SkipOnCitus(t, "every query there waits for the partition that it locks")
	f := newFixture(t, Settings{})
	slow := f.insert(newEvent(march))[0]
	other := f.insert(newEvent(march.AddDate(0, 1, 0), func(e *event.Event) { e.StoreID = otherStore }))[0]
	release := blockReads(t, f.pool, slow.OccurredAt)
	var calls sync.WaitGroup
	for range 8 {
		calls.Go(func() {
			if got := f.get(admin, "targets/state"+ours+product); got.status != http.StatusOK {
				t.Errorf("a call that waited for its turn gets %d %s", got.status, got.body)
			}
		})
	}
	testenv.Eventually(t, "the store's calls are running or waiting", func() bool {
		_, waiting := f.server.queries.count()
		return blockedReads(t, f.pool)+waiting == 8
	})
	if running := blockedReads(t, f.pool); running != 6 {
		t.Fatalf("one store holds %d of 8 connections", running)
	}
	f.expect("audit-events?storeId="+otherStore.String(), other)
	release()
	calls.Wait()

	for range 8 {
		defer must(f.server.pools.Queries.Acquire(t.Context())).Release()
	}
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	if err := f.server.Ready(ctx); err != nil {
		t.Errorf("with the pool in use: %v", err)
	}
}
