package event_test

import (
	"bytes"
	"encoding/base64"
	"fmt"
	"strings"
	"testing"

	"github.com/auditpipe/auditpipe/event"
	"github.com/auditpipe/auditpipe/gen/auditv1"
)

const card = "4111111111111111"

var withRules = must(event.NewDecoder(event.MaskingRules{
	Keys: []string{"*password*", "authorization"}, Paths: []string{"beforeState.pin", "userAgent"}, Patterns: []string{"card", "bearer", "email"},
}))

// decodeMasked also checks that the masked record decodes to the same event, with and without the rules.
func decodeMasked(t *testing.T, r event.Record) *event.Event {
	t.Helper()
	e := must(withRules.Decode(r))
	kept := withRules.MaskRecord(r, e)
	same(t, "masked again", e, must(withRules.Decode(kept)))
	same(t, "read without rules", e, decode(t, kept))
	if plain := must(event.Decode(r)); plain.ID != e.ID {
		t.Errorf("the rules changed the id from %s to %s", plain.ID, e.ID)
	}
	return e
}

func wantNoSecret(t *testing.T, what string, kept any) {
	t.Helper()
	text := strings.ToLower(fmt.Sprintf("%s", kept))
	for _, secret := range []string{"hunter", "4111", "jo@", "example"} {
		if strings.Contains(text, secret) {
			t.Errorf("%s still has %s: %.2000s", what, secret, text)
		}
	}
}

func withSecrets() *auditv1.AuditEvent {
	m := sample()
	m.Description, m.ActorRoles = "PUT /me?password=hunter2 by jo@example.com", []string{"buyer", "Bearer hunter2"}
	m.BeforeState = object(map[string]any{"pin": "hunter2"})
	m.AfterState = object(map[string]any{"cards": []any{4111111111111111}, "jo@example.com": "a\n", "newPassword": "hunter2", "total": 12.5})
	return m
}

func TestRulesMaskEveryEncodingAlikeAndFlagEachField(t *testing.T) {
	want := must(event.Decode(record(wire())))
	want.Description, want.ActorRoles, want.UserAgent = "PUT /me?password={masked} by {masked}", []string{"buyer", "Bearer {masked}"}, "{masked}"
	want.BeforeState = []byte(`{"pin":"{masked}"}`)
	want.AfterState = []byte(`{"cards":["{masked}"],"total":12.5,"{masked}":"a\n","newPassword":"{masked}"}`)
	for _, field := range []string{"before_state", "after_state", "description", "actor_roles", "user_agent"} {
		want.Repairs = append(want.Repairs, event.Repair{Field: field, Problem: "masked_by_rule"})
	}
	for name, value := range encodings(withSecrets()) {
		got := decodeMasked(t, record(value))
		got.Metadata = want.Metadata // where a CloudEvent's attributes go
		same(t, name, want, got)
	}
}

func TestNoOtherRepairLetsAMaskedValueThrough(t *testing.T) {
	padding := strings.Repeat("x", 119)
	for _, members := range []string{
		`"afterState":{"password":"hunter2\u0000"}`,
		`"afterState":{"password":{"hunter2\u0000":1}}`,
		`"afterState":"{\"password\":\"hunter2\"}"`,
		`"afterState":` + card,
		`"afterState":{"a":"[\"\\ud800 jo@example.com\"]"}`,
		`"afterState":` + strings.Repeat(`{"a":`, 150) + `{"password":"hunter2"}` + strings.Repeat("}", 150),
		`"metadata":{"status_code":"jo@example.com","status_code":200,"n":4.111111111111111e15}`,
		`"reason":{"password":"hunter2"}`,
		`"reason":"` + padding + ` ` + card + `\u0000"`,
		`"targetId":"` + strings.Repeat("x", 982) + ` 4111 1111 1111 1111 ` + padding + `"`,
		`"targetType":"CARD","targetId":4.111111111111111e15`,
		`"action":"invite jo@example.com"`,
		`"eventId":"` + padding + ` jo@example.com"`,
		`"eventId":"","traceId":"Bearer hunter2"`,
		`"outcome":"password=hunter2"`,
		`"occurredAt":"jo@example.com"`,
		`"jo@example.com":1`,
		`"actorId":"jo","note":"jo@example.com"`,
		`"actorId":"1111","note":"4111 1111 1111 1111"`,
		`"changes":[{"field":"password","new":"hunter2"}],"beforeState":null,"afterState":null,"x":{"name":"password","value":"hunter2"}`,
		`"afterState":{"password":"hunter2"},"repairs":[{"field":"after_state","problem":"invalid_text","sent":"hunter2"}]`,
		`"reason":"password=hunter2","reason":"none"`,
	} {
		r := record(jsonWith(members))
		wantNoSecret(t, members[:min(len(members), 80)], withRules.MaskRecord(r, decodeMasked(t, r)).Value)
	}
}

func TestRulesLeaveWhatAttributesAnEvent(t *testing.T) {
	e := decodeMasked(t, record(jsonWith(`"storeId":"shop@example.com","actorId":"jo@example.com","impersonatedBy":"al@example.com","targetId":"jo@example.com"`)))
	if e.ActorID != "jo@example.com" || e.ImpersonatedBy != "al@example.com" || e.TargetID != e.ActorID || e.StoreName() != "shop@example.com" {
		t.Errorf("got %s", e.AppendJSON(nil))
	}
	e = decodeMasked(t, record(jsonWith(`"action":"password:reset","actorId":"`+card+`","targetId":"`+card+`","correlationId":"`+card+`"`)))
	if e.Action != "PASSWORD_RESET" || e.ActorID != card || e.TargetID != card || e.CorrelationID != card {
		t.Errorf("got %s", e.AppendJSON(nil))
	}
}

func TestARefusedRecordIsMaskedAndCanStillBeRetried(t *testing.T) {
	for _, store := range []string{"", "null"} {
		m := withSecrets()
		m.StoreId, m.EventId = store, "17"
		for name, value := range encodings(m) {
			r := record(value)
			_, refused := withRules.Decode(r)
			kept := withRules.MaskRecord(r, nil)
			wantNoSecret(t, name, kept.Value)
			if _, again := event.Decode(kept); reasonOf(t, again) != reasonOf(t, refused) {
				t.Errorf("%s was refused with %v, and is now with %v", name, refused, again)
			}
			same(t, name, must(withRules.DecodeWithStoreName(r, "acme")), must(event.DecodeWithStoreName(kept, "acme")))
			if ids, _ := event.CustomerIDs(kept); len(ids) != 1 || ids[0] != customerID {
				t.Errorf("%s: an erasure would look for %q", name, ids)
			}
		}
	}
}

func TestAnUnreadableRecordKeepsNoMaskedValue(t *testing.T) {
	binary := wire(func(m *auditv1.AuditEvent) { m.AfterState = withSecrets().AfterState })
	encoded := base64.StdEncoding.EncodeToString(binary)
	for value, want := range map[string]string{
		`{"action":"A","beforeState":{"pin":"hunter2"},"url":"/?password=hunter2","n":` + card: `{"action":"A","beforeState":{"pin":"{masked}"},"url":"/?password={masked}","n":{masked}`,
		`{"specversion":"1.0","data_base64":"` + encoded:                                       `{"specversion":"1.0","data_base64":"{masked}`,
		`{"password":"hunter2"}`:       `{"password":"{masked}"}`,
		"not an event":                 "not an event",
		string(binary[:len(binary)-1]): fmt.Sprintf("{masked}: %d bytes that could not be searched, and are only in Kafka", len(binary)-1),
	} {
		r := record([]byte(value))
		r.Key = []byte("jo@example.com")
		r.Headers = []event.Header{
			{Key: "Authorization", Value: []byte("hunter2")}, {Key: "to", Value: []byte("jo@example.com")}, {Key: event.QuietHeader, Value: []byte("true")},
		}
		kept := withRules.MaskRecord(r, nil)
		if string(kept.Value) != want || !kept.IsQuiet() || string(r.Headers[0].Value) != "hunter2" {
			t.Errorf("got %q, want %q", kept.Value, want)
		}
		wantNoSecret(t, "the key or a header", []any{kept.Key, kept.Headers})
	}
}

func TestWithoutRulesThereIsNoDecoderAndNoCost(t *testing.T) {
	none, err := event.NewDecoder(event.MaskingRules{Keys: []string{}})
	if none != nil || err != nil {
		t.Fatal(none, err)
	}
	r := record(jsonWith(`"reason":"password=hunter2"`))
	e := must(none.Decode(r))
	same(t, "without rules", must(event.Decode(r)), e)
	if testing.AllocsPerRun(10, func() { r = none.MaskRecord(r, e) }) > 0 || !bytes.Contains(r.Value, []byte("hunter2")) {
		t.Error("the record was copied or changed")
	}
}

func FuzzMaskingRules(f *testing.F) {
	for _, value := range encodings(withSecrets()) {
		f.Add(value, "note")
	}
	f.Fuzz(func(t *testing.T, value []byte, text string) {
		if e, err := withRules.Decode(record(value)); err != nil {
			withRules.MaskRecord(record(value), nil)
		} else if kept := withRules.MaskRecord(record(value), e); !bytes.Equal(decode(t, kept).AppendJSON(nil), kept.Value) {
			t.Errorf("%s is not canonical", kept.Value)
		}
		const secret = "s3cr3t-7f3a9c"
		if strings.Contains(text, secret) {
			return
		}
		r := record(wireWith(field(12, field(1, field(1, text+"password")+field(2, field(3, secret+text)))), field(16, text+" password="+secret)))
		if got := decodeMasked(t, r).AfterState; bytes.Contains(got, []byte(secret)) {
			t.Errorf("got %s", got)
		}
	})
}

func BenchmarkDecodeWithRules(b *testing.B) {
	for _, c := range []struct {
		name    string
		decoder *event.Decoder
		value   []byte
	}{{"no rules", nil, typical()}, {"nothing to mask", withRules, typical()}, {"five fields masked", withRules, encodings(withSecrets())["bare"]}} {
		b.Run(c.name, func(b *testing.B) {
			r := record(c.value)
			b.ReportAllocs()
			for b.Loop() {
				c.decoder.MaskRecord(r, must(c.decoder.Decode(r)))
			}
		})
	}
}
