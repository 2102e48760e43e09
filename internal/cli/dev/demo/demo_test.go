package demo_test

import (
	"bytes"
	"errors"
	"io"
	"slices"
	"strings"
	"testing"
	"time"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/structpb"

	"github.com/auditpipe/auditpipe/event"
	"github.com/auditpipe/auditpipe/gen/auditv1"
	"github.com/auditpipe/auditpipe/internal/cli/dev/demo"
	"github.com/auditpipe/auditpipe/sinks/alerting"
)

var end = time.Date(2026, 3, 1, 0, 30, 0, 0, time.UTC)

func TestHistoryIsMonthsOfCleanEventsBeforeItsEnd(t *testing.T) {
	ids, stores, months, actions := map[string]bool{}, map[string]bool{}, map[time.Month]bool{}, map[string]bool{}
	last, regular := time.Time{}, 0
	for _, sent := range demo.New().History(end) {
		wire, err := proto.Marshal(sent)
		if err != nil {
			t.Fatal(err)
		}
		e, err := event.Decode(event.Record{Value: wire, Time: end})
		if err != nil || len(e.Repairs) > 0 || ids[sent.EventId] || !e.OccurredAt.After(last) || !e.OccurredAt.Before(end) {
			t.Fatalf("%v is refused (%v), repaired, repeated or out of order", sent, err)
		}
		last, ids[sent.EventId], stores[sent.StoreId], months[e.OccurredAt.Month()], actions[e.Action+" "+string(e.Outcome)] = e.OccurredAt, true, true, true, true
		if e.ActorID != "" && demo.Name(e.ActorID) == "" || slices.Contains(demo.NamedTargets(), e.TargetType) && demo.Name(e.TargetID) == "" {
			t.Fatalf("%v has an actor or target without a name", sent)
		}
		if e.ActorID == demo.CustomerID() && e.StoreID.String() == demo.StoreID() && e.StoreName() == demo.StoreName() {
			regular++
		}
		if id := e.ActorID; e.ActorType == event.ActorCustomer {
			e.Anonymise()
			if text := string(e.AppendJSON(nil)); strings.Contains(text, id) || strings.Contains(text, demo.Name(id)) {
				t.Fatalf("a customer would outlive erasure in %s", text)
			}
		}
	}
	if len(stores) != 3 || len(months) < 4 || regular < 10 {
		t.Errorf("%d stores, %d months, and %d events by the example customer", len(stores), len(months), regular)
	}
	for _, want := range []string{"ORDER_REFUNDED SUCCESS", "ORDER_PAID ERROR", "STAFF_ROLE_GRANTED SUCCESS", "STAFF_SIGNED_IN DENIED", "PRODUCT_PRICE_CHANGED SUCCESS"} {
		if !actions[want] {
			t.Errorf("no %s", want)
		}
	}
}

func TestEachSnapshotFollowsOnFromTheLastEvenAfterARestart(t *testing.T) {
	const steps = 3000
	shop := demo.New()
	events := shop.History(end)
	for i := range steps {
		events = append(events, shop.Step(end.Add(time.Duration(i)*time.Second))...)
	}
	shop = demo.New()
	shop.History(end)
	for range steps {
		shop.Step(end)
	}
	for i := range steps {
		events = append(events, shop.Step(end.Add(time.Duration(steps+i)*time.Second))...)
	}

	state := map[string]*structpb.Struct{}
	for _, e := range events {
		if e.Category != auditv1.Category_CATEGORY_MUTATION {
			continue
		}
		if last, seen := state[e.TargetId]; (seen || e.TargetType != "STAFF") && !proto.Equal(last, e.BeforeState) {
			t.Fatalf("%v does not follow on from %v", e, last)
		}
		if proto.Equal(e.BeforeState, e.AfterState) {
			t.Fatalf("%v changes nothing", e)
		}
		state[e.TargetId] = e.AfterState
	}
}

func TestAHistoryPlayedAgainRepeatsItselfExactly(t *testing.T) {
	if !slices.EqualFunc(demo.New().History(end), demo.New().History(end), func(a, b *auditv1.AuditEvent) bool { return proto.Equal(a, b) }) {
		t.Error("the two differ, so their events would conflict")
	}
}

func TestHistoryRaisesOneAlertForEachBuiltInRule(t *testing.T) {
	var events, rules, alerts bytes.Buffer
	for _, sent := range demo.New().History(end) {
		wire, err := proto.Marshal(sent)
		if err != nil {
			t.Fatal(err)
		}
		e, err := event.Decode(event.Record{Value: wire, Time: end})
		if err != nil {
			t.Fatal(err)
		}
		events.Write(append(e.AppendJSON(nil), '\n'))
	}
	if err := errors.Join(alerting.Check(alerting.Settings{}, &rules), alerting.Rehearse(t.Context(), alerting.Settings{}, &events, &alerts, io.Discard)); err != nil {
		t.Fatal(err)
	}
	rows := slices.Collect(strings.Lines(rules.String()))[1:] // without the heading
	if len(rows) == 0 {
		t.Fatal("no built-in rule is listed")
	}
	for _, row := range rows {
		rule := strings.Fields(row)[0]
		if raised := strings.Count(alerts.String(), `"rule":"`+rule+`"`); raised != 1 {
			t.Errorf("the history raises %d alerts of the rule %s, want 1", raised, rule)
		}
	}
}
