package api

import (
	"cmp"
	"encoding/json"
	"fmt"
	"testing"
	"time"

	"github.com/auditpipe/auditpipe/event"
)

const product = "&targetType=PRODUCT&targetId=p1"

func TestHistoryShowsEachFieldThatChanged(t *testing.T) {
	f := newFixture(t, Settings{})
	e := f.insert(
		newEvent(march, snapshots("", `{"name":"Mug"}`)),
		newEvent(march, snapshots(
			`{"same":1,"gone":null,"price":{"amount":9007199254740992,"unit":"EUR"},"tags":["a"],"a/b~":{}}`,
			`{"same":1,"new":false,"price":{"amount":9007199254740994,"unit":"EUR"},"tags":["a","b"],"a/b~":"x"}`)),
		newEvent(march),
		newEvent(march, func(e *event.Event) { e.TargetType = "ORDER" }),
	)
	history := f.expect("targets/history"+ours+product, e[2], e[1], e[0])
	for i, want := range []string{
		`[]`,
		`[{"path":"/a~1b~0","kind":"CHANGED","before":{},"after":"x"},{"path":"/gone","kind":"REMOVED","before":null},` +
			`{"path":"/new","kind":"ADDED","after":false},{"path":"/price/amount","kind":"CHANGED","before":9007199254740992,"after":9007199254740994},` +
			`{"path":"/tags","kind":"CHANGED","before":["a"],"after":["a","b"]}]`,
		`[{"path":"/name","kind":"ADDED","after":"Mug"}]`,
	} {
		item := history.Items[i]
		if alone := getJSON[listedEvent](f, "audit-events/"+item.EventID.String()+ours); string(item.Changes) != want || string(alone.Changes) != want {
			t.Errorf("got %s and %s\nwant %s", item.Changes, alone.Changes, want)
		}
	}
}

type targetState struct {
	Status    string
	State     json.RawMessage
	Truncated bool
}

func TestStateAtAnyMomentFollowsFromTheEvents(t *testing.T) {
	f := newFixture(t, Settings{})
	steps := []struct {
		action, before, after string
		outcome               event.Outcome
		category              event.Category
		want                  string
	}{
		{action: "PRODUCT_TOUCHED", want: "UNKNOWN "},
		{action: "PRODUCT_CREATED", after: `{"name":"Mug","price":5,"note":null}`, want: `EXISTS {"name":"Mug","note":null,"price":5}`},
		{action: "PRODUCT_UPDATED", before: `{"price":5}`, after: `{"price":6}`, want: `EXISTS {"name":"Mug","note":null,"price":6}`},
		{action: "PRODUCT_UPDATED", before: `{"note":null}`, after: `{}`, want: `EXISTS {"name":"Mug","price":6}`},
		{action: "PRODUCT_UPDATED", after: `{"price":0}`, outcome: event.OutcomeDenied, want: `EXISTS {"name":"Mug","price":6}`},
		{action: "PRODUCT_DELETED", outcome: event.OutcomeError, want: `EXISTS {"name":"Mug","price":6}`},
		{action: "PRODUCT_VIEWED", after: `{"tab":2}`, category: event.CategoryActivity, want: `EXISTS {"name":"Mug","price":6}`},
		{action: "PRODUCT_IMAGE_DELETED", want: `EXISTS {"name":"Mug","price":6}`},
		{action: "PRODUCT_PRICE_DELETED", before: `{"price":6}`, want: `EXISTS {"name":"Mug"}`},
		{action: "PRODUCT_DELETED", before: `{"name":"Mug"}`, want: "DELETED "},
		{action: "PRODUCT_RESTORED", before: `{}`, after: `{"name":"Cup"}`, want: `EXISTS {"name":"Cup"}`},
		{action: "PRODUCT_REPLACED", after: `{"sku":"c"}`, want: `EXISTS {"sku":"c"}`},
		{action: "PRODUCT_IMAGE_ADDED", after: `{"image":"a"}`, want: `EXISTS {"image":"a","sku":"c"}`},
		{action: "PRODUCT_SOFT_DELETED", before: `{"sku":"c"}`, after: `{}`, want: "DELETED "},
	}
	moment := func(step int) time.Time { return march.AddDate(0, -6, 12*step).Add(time.Hour) }
	for i := len(steps) - 1; i >= 0; i-- { // the order of arrival does not matter
		step := steps[i]
		f.insert(newEvent(moment(i), snapshots(step.before, step.after), func(e *event.Event) {
			e.Action, e.Outcome, e.Category = step.action, step.outcome, cmp.Or(step.category, e.Category)
		}))
	}
	for i, step := range steps {
		for _, at := range []string{
			moment(i).Format(time.RFC3339), moment(i).Format(time.DateOnly), moment(i + 1).Add(-time.Microsecond).Format(time.RFC3339Nano),
		} {
			state := getJSON[targetState](f, "targets/state"+ours+product+"&at="+at)
			if got := fmt.Sprintf("%s %s", state.Status, state.State); got != step.want || state.Truncated {
				t.Errorf("at %s, after %s: got %s, want %s", at, step.action, got, step.want)
			}
		}
	}
}

func TestAStateThatIsNotTracedToItsStartSaysSo(t *testing.T) {
	f := newFixture(t, Settings{})
	events := []*event.Event{newEvent(march, snapshots("", `{"name":"Mug"}`))}
	for range maxStateEvents {
		events = append(events, newEvent(march.Add(time.Hour), snapshots(`{}`, `{"n":1}`)))
	}
	cursor := getJSON[listing](f, "audit-events/tail"+ours).NextCursor
	f.insert(events...)
	if state := getJSON[targetState](f, "targets/state"+ours+product); !state.Truncated || string(state.State) != `{"n":1}` {
		t.Errorf("got %s, truncated %v", state.State, state.Truncated)
	}
	// So many are also more than a tail looks at in one call.
	first := f.expect("audit-events/tail"+ours+"&q=mug&cursor="+cursor, events[0])
	if second := f.expect("audit-events/tail" + ours + "&q=mug&cursor=" + first.NextCursor); !first.More || second.More {
		t.Errorf("more is %v and then %v", first.More, second.More)
	}
}
