package search_test

import (
	"encoding/json"
	"errors"
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/google/uuid"

	"github.com/auditpipe/auditpipe/event"
	"github.com/auditpipe/auditpipe/internal/search"
	"github.com/auditpipe/auditpipe/internal/search/searchtest"
)

func sample() *event.Event {
	store, _ := event.ParseStore("acme")
	return &event.Event{
		ID: uuid.MustParse("0b9e7c52-3f0e-4d0a-9a57-6c1f3f1f8a10"), StoreID: store,
		ActorID: "jo.ann@example.org", ActorType: event.ActorStaff, ActorRoles: []string{"owner", "help desk"},
		Action: "PRODUCT_PRICE_UPDATED", TargetType: "ORDER", TargetID: "ORDER-77/B", Outcome: event.OutcomeDenied,
		Category: event.CategoryMutation, IPAddress: "203.0.113.19:4431, 10.0.0.1", TraceID: "4bf92f3577b34da6a3ce929d0e0e4736",
		Description: "Zoe\u0308 moved\tto  STRAẞE 5 in İzmir, 東京都に住む", UserAgent: "Mozilla/5.0 (X11; Linux x86_64)",
		BeforeState: searchtest.Canonical(`{"price":19.9,"status":"CANCELLED","size":{"w":3},"items":[{"sku":"A"},{"sku":"B"}],"same":1}`),
		AfterState:  searchtest.Canonical(`{"price":-5,"status":"NOT_CANCELLED","size":{"w":4},"items":[{"sku":"A"},{"sku":"C"}],"same":1,"unit price":7,"note":"very \"fragile\" box"}`),
		Metadata:    searchtest.Canonical(`{"http.status":403,"peer":"[2001:DB8:0::1]:443","cust-9":true,"arn":"arn:aws:iam::1:user/Bob","url":"https://x.test/a?b=c&to=%23tag%253Dvalue","none":{},"refund":-42.5,"db":"db-main:5432"}`),
		Repairs:     []event.Repair{{Field: "occurred_at", Problem: "invalid_time", Sent: "yesterday"}},
	}
}

var (
	finding = []string{
		`jo.ann@example.org`, `<JO.ANN@Example.org>,`, `example.org`, `ORDER-77/B`, `order-77`, `203.0.113.19`, `::ffff:203.0.113.19`, `10.0.0.1`,
		`203.0.113.0/24`, `2001:db8::1`, `0B9E7C52-3F0E-4D0A-9A57-6C1F3F1F8A10`, `{0b9e7c523f0e4d0a9a576c1f3f1f8a10}`, `0b9e7c52`,
		`4bf92f3577b34da6a3ce929d0e0e4736`, `19.9`, `19.90`, `403`, `cust-9`, `yesterday`, `price`, `zoë`, `ＺＯË`, `strasse`, `izmir`, `İZMİR`, `東京`,
		`"moved to straße 5"`, `“moved to”`, `"\"fragile\" box"`, `frag*`, `*agile`, `*`, `arn:aws:iam::1:user/Bob`, `https://x.test/a?b=c`, `tag`, `value`,
		`Mozilla/5.0 (X11; Linux x86_64)`, "mo\u200bved",
		`actor:jo.ann@example.org`, `actor_id:JO.*`, `action:product.price.updated`, `action:*UPDATED`, `outcome:denied`, `actorType:ACTOR_TYPE_STAFF`,
		`store:acme`, `eventId:0b9e*`, `actorRoles:"help desk"`, `ip:203.0.113.19`, `ip:203.0.0.0/8`, `ip:203.0.*`, `description:moved`, `traceId:*`, `-reason:*`,
		`beforeState.status:cancelled`, `before.price:19.90`, `afterState.price:-5`, `afterState.items.sku:C`, `afterState.items[].sku:a`, `afterState.size:4`,
		`afterState.note:fragile`, `afterState."unit price":7`, `metadata.http.status:403`, `metadata:bob`, `metadata.none:*`, `repairs:invalid_time`,
		`metadata.peer:2001:db8::/32`, `changed:price`, `changed:size`, `changed:w`, `changed:size.w`, `changed:/size/w`, `changed:afterState.price`, `changed:items.sku`, `changed:note`, `changed:*`,
		"`jo.ann@example.org`", `«jo.ann@example.org»`, `jo.ann@example.org?`, `ORDER-77/B:`, `actor:<jo.ann@example.org>,`,
		`beforeState.status:'CANCELLED'`, `actor-id:jo.*`, `4bf92f35-77b3-4da6-a3ce-929d0e0e4736`, `-42.50`, `"-5"`, `-"404"`, `-10.0.0.2`, `db-main:5432`,
		`absent OR moved`, `-absent`, `NOT absent`, `moved AND zoë`, `moved absent OR zoë`, `-(absent OR nothing)`, `(absent moved) OR (moved zoë)`, `--moved`,
	}
	missing = []string{
		`ann@example.org`, `jo.ann@example.or`, `ORDER-7`, `203.0.113.1`, `203.0.114.0/24`, `2001:db8::11`, `19.99`, `zoe`, `mov`, `京東`, `"to moved"`,
		`"owner help"`, `or`, `"OR"`, `".*"`, `"'; DROP TABLE audit_events; --"`, `"m.ved"`, `m%d`, `"size.w"`, `3tag`,
		`actor:jo.ann`, `action:PRODUCT_PRICE`, `outcome:success`, `store:other`, `ip:10.0.0.1`, `reason:*`, `description:price`, `target:moved`,
		`afterState.status:CANCELLED`, `afterState.price:5`, `afterState.w:4`, `afterState.items.sku:B`, `afterState.missing:*`, `afterState.size:size`,
		`-42.6`, `-"403"`, `actor:"'jo.ann@example.org'"`, `description:<ann@example.org>`,
		`metadata.peer:2001:db9::/32`, `changed:same`, `changed:pric`, `changed:unit`, `-changed:price`, `-moved`, `moved absent`, `absent moved OR zoë`,
	}
)

func TestASearchFindsWhatAPersonMeans(t *testing.T) {
	for want, searches := range map[bool][]string{true: finding, false: missing} {
		for _, text := range searches {
			if query, err := search.Parse(text); err != nil {
				t.Errorf("%s: %v", text, err)
			} else if got := query.Matches(sample()); got != want {
				t.Errorf("%s matches: %t, want %t", text, got, want)
			}
		}
	}
}

func TestAMistakeIsPointedAt(t *testing.T) {
	for _, c := range []struct{ text, at, problem string }{
		{`zoë acter:bob`, `acter`, "no field"},
		{`price:5`, `price`, "afterState.status"},
		{`actor.name:x`, `actor.name`, "no field"},
		{`a "b c`, `"`, "not closed"},
		{`"a"b`, `"b`, "space must follow"},
		{`(a OR b`, `(`, "not closed"},
		{`a) b`, `)`, "closes nothing"},
		{`a ()`, `()`, "no term"},
		{`a OR`, `OR`, "needs a term"},
		{`OR a`, `OR`, "between two terms"},
		{`a OR AND b`, `AND`, "between two terms"},
		{`a - b`, `-`, "directly before"},
		{`refund -1990`, `-1990`, "two meanings"},
		{`{"status":"CANCELLED"}`, `{"status":"CANCELLED"}`, "afterState.status"},
		{`actor: bob`, `actor:`, "directly after"},
		{`actor=bob`, `actor=`, "field:value"},
		{`afterState.price>5`, `afterState.price>`, "field:value"},
		{`afterState.price:>5`, `>`, "cannot compare"},
		{`afterState.items[0].sku:A`, `afterState.items[0].sku`, "only keys"},
		{`action:(A OR B)`, `action:(`, "each alternative"},
		{`outcome:failed`, `failed`, "DENIED"},
		{`ip:10.0.0`, `10.0.0`, "no IP address"},
		{`eventId:0b9e`, `0b9e`, "no UUID"},
		{`occurredAt:2026`, `2026`, "from and to"},
		{`a*b`, `a*b`, "start or the end"},
		{`a || b`, `||`, "write OR"},
		{`a ""`, `""`, "nothing to search"},
		{strings.Repeat("(", 50) + "a", `(`, "nested"},
		{strings.Repeat("a ", 100) + "b", `b`, "at most 100 terms"},
		{strings.Repeat("é", search.MaxLength) + "x", `x`, "characters"},
	} {
		_, err := search.Parse(c.text)
		mistake, ok := errors.AsType[*search.SyntaxError](err)
		if !ok {
			t.Errorf("%.40s is accepted", c.text)
		} else if at := string([]rune(c.text)[mistake.Position:][:mistake.Length]); at != c.at || !strings.Contains(mistake.Problem, c.problem) {
			t.Errorf("%.40s: %q at %q, want %q at %q", c.text, mistake.Problem, at, c.problem, c.at)
		}
	}
}

func TestEveryListedFieldCanBeSearched(t *testing.T) {
	for _, field := range search.Fields() {
		if _, err := search.Parse(field + ":*"); err != nil {
			t.Errorf("%s: %v", field, err)
		}
	}
}

func FuzzParse(f *testing.F) {
	for _, text := range append(finding, missing...) {
		f.Add(text, "Zoë")
	}
	f.Fuzz(func(t *testing.T, text, value string) {
		query, err := search.Parse(text)
		if mistake, ok := errors.AsType[*search.SyntaxError](err); ok {
			if mistake.Position < 0 || mistake.Length < 1 || mistake.Position+mistake.Length > utf8.RuneCountInString(text) {
				t.Fatalf("%+v is outside the search", mistake)
			}
			return
		}
		// Enough copies make the texts frequent, so that the index answers without the events.
		e := sample()
		e.Reason = strings.ToValidUTF8(strings.ReplaceAll(value, "\x00", ""), "")
		object, _ := json.Marshal(map[string]string{e.Reason: e.Reason})
		e.Metadata = searchtest.Canonical(string(object))
		events := []*event.Event{sample(), e, e, e, e, e, e, e, e}
		checkBounds(t, text, query, build(events), events)
	})
}
