package privacy_test

import (
	"bytes"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/google/uuid"
	"google.golang.org/protobuf/proto"

	"github.com/auditpipe/auditpipe/event"
	"github.com/auditpipe/auditpipe/gen/auditv1"
	"github.com/auditpipe/auditpipe/internal/ledger"
	"github.com/auditpipe/auditpipe/internal/privacy"
	"github.com/auditpipe/auditpipe/internal/search"
)

const someUUID = "0b9e7c52-3f0e-4d0a-9a57-6c1f3f1f8a10"

func subject(t testing.TB, id string, also ...string) *privacy.Subject {
	t.Helper()
	s, err := privacy.NewSubject(id, also...)
	if err != nil {
		t.Fatal(err)
	}
	return s
}

func rowOf(e event.Event, format ledger.Format) *ledger.Row {
	return new(ledger.NewRow(&e, format, make([]byte, ledger.SaltSize)))
}

func TestASubjectIsToldFromOtherPeople(t *testing.T) {
	s := subject(t, "cust-7", "Ann@X.org", "Zoë Müller", "4821337", someUUID, "203.0.113.9", "2001:db8::1", "山田太郎")
	for want, values := range map[string][]string{
		"certain": {
			`"cust-7"`, `"Refund for CUST-7."`, `"/customers/cust-7/orders?x=1"`, `"customer:cust-7"`, `{"cust-7":1}`, `["a",{"b":["ｃｕｓｔ-7"]}]`,
			`"<ann@x.org>"`, `"/r?to=ann%40x.org&a=1"`, `"next=%2Fr%3Fto%3Dann%2540x.org"`, `"%2Fcustomers%2Fcust-7"`, `"{\"to\":\"ann@x.org\"}"`,
			`"ZOE\u0308  MU\u0308LLER"`, `"?name=Zo%C3%AB+M%C3%BCller"`, `"?name=Zo%C3%AB%20M%C3%BCller"`, `4821337`, `4821337.0`, `{"customerId":4821337}`,
			`"session-` + someUUID + `"`, `"%2F` + someUUID + `"`, `"0B9E7C523F0E4D0A9A576C1F3F1F8A10"`, `"203.0.113.9:443"`, `"[2001:DB8::1]:443"`, `"顧客cust-7の注文"`, `"山田太郎"`,
			`"to=Ann%20%3Cann%40x.org%3E"`, `"%3Cann@x.org%3E"`, `"ids=%5Bcust-7%5D"`, `"{\"note\":\"hi\\ncust-7\"}"`, `"\\u003cann@x.org\\u003e"`,
			`"{\"name\":\"Zo\\u00eb M\\u00fcller\"}"`,
		},
		"doubtful": {
			`"cust-7-2"`, `"old_cust-7"`, `"jo.ann@x.org"`, `"ann@x.org.uk"`, `{"orderId":4821337}`, `{"order":{"id":4821337}}`, `"order #4821337"`,
			`{"totalCents":4821337}`, `4821337.5`, `"小山田太郎"`,
		},
		"absent": {`"cust-71"`, `"xcust-7"`, `"joann@x.org"`, `48213370`, `"203.0.113.91"`, `"Zoë Müllerin"`, `"100%"`},
	} {
		for _, value := range values {
			snapshot, err := event.AppendCanonical(nil, []byte(`{"k":`+value+`}`))
			if err != nil {
				t.Fatal(err)
			}
			e := event.Event{ActorType: event.ActorSystem, AfterState: snapshot}
			got := "absent"
			if found := s.Examine(rowOf(e, ledger.Format2)); found != nil && found.Certain() {
				got = "certain"
			} else if found != nil {
				got = "doubtful"
			}
			if got != want {
				t.Errorf("%s is %s, want %s", value, got, want)
			}
			if want != "absent" && !search.AnyOf(s.SearchTexts()...).Matches(&e) {
				t.Errorf("the search would not find %s", value)
			}
			raw := event.Record{Value: []byte(`{"k":` + value + `}`)}
			overwritten, found := s.Overwrite(raw)
			if _, left := s.Overwrite(overwritten); found.Certain != (want == "certain") || left.Certain || found.Certain == bytes.Equal(raw.Value, overwritten.Value) {
				t.Errorf("the raw record with %s, which is %s, became %s", value, want, overwritten.Value)
			}
		}
	}
}

func TestABackslashOutsideJSONLeavesDoubt(t *testing.T) {
	found := subject(t, "smith").Examine(rowOf(event.Event{Description: `CORP\tsmith`}, ledger.Format2))
	if found == nil || found.Certain() {
		t.Errorf("got %+v, want a doubtful mention", found)
	}
}

func TestAnAddressAloneDoesNotMakeAnotherCustomersEventThePersons(t *testing.T) {
	s := subject(t, "cust-7", "203.0.113.9", "ann@x.org")
	for _, c := range []struct {
		actor, description string
		want               bool
	}{{"cust-8", "", true}, {"cust-8", "from 203.0.113.9", true}, {"cust-8", "gift for ann@x.org", false}, {"cust-7", "", false}, {event.Anonymised, "", false}} {
		e := event.Event{ActorType: event.ActorCustomer, ActorID: c.actor, IPAddress: "203.0.113.9", Description: c.description}
		if got := s.Examine(rowOf(e, ledger.Format2)).SharesOnlyAnAddress(); got != c.want {
			t.Errorf("%+v: got %v", c, got)
		}
	}
}

func TestOnlyTheClientOfAForwardedListIsSuggested(t *testing.T) {
	s := subject(t, "cust-7")
	found := s.Examine(rowOf(event.Event{ActorID: "cust-7", IPAddress: "203.0.113.9, 10.0.0.1"}, ledger.Format2))
	if got := s.Suggestions(found); len(got) != 1 || got[0] != "203.0.113.9" {
		t.Errorf("got %q", got)
	}
}

func TestAFindingSaysWhatEachErasureLeavesAndWhy(t *testing.T) {
	for _, c := range []struct {
		e      event.Event
		format ledger.Format
		want   string // field:erase/everywhere
	}{
		{event.Event{ActorType: event.ActorCustomer, ActorID: "cust-7", IPAddress: "192.0.2.1", TargetID: "cust-7"}, ledger.Format2,
			"actorId:/ targetId:not_the_actor/ ipAddress:/"},
		{event.Event{ActorType: event.ActorCustomer, ActorID: "cust-7", UserAgent: "x", Reason: "cust-7"}, ledger.Format1,
			"actorId:/ reason:not_the_actor/format_1 userAgent:/"},
		{event.Event{ActorType: event.ActorCustomer, ActorID: "CUST-7"}, ledger.Format1, "actorId:not_the_actor/"},
		{event.Event{ActorType: event.Unspecified, ActorID: "cust-7", UserAgent: "x"}, ledger.Format2, "actorId:not_the_actor/ userAgent:not_the_actor/"},
		{event.Event{ActorType: event.Unspecified, ActorID: "cust-7"}, ledger.Format1, "actorId:not_the_actor/format_1"},
		{event.Event{ActorType: event.ActorStaff, ActorID: "cust-7", IPAddress: "192.0.2.1"}, ledger.Format2, "actorId:staff_actor/staff_actor ipAddress:staff_actor/staff_actor"},
		{event.Event{ActorType: event.ActorCustomer, ActorID: "shop/cust-7", IPAddress: "192.0.2.1"}, ledger.Format2, "actorId:doubtful/doubtful"},
		{event.Event{ActorType: event.ActorSystem, ServiceName: "mail ann@x.org"}, ledger.Format2, "serviceName:not_the_actor/never_removed"},
		{event.Event{ActorType: event.ActorSystem, Repairs: []event.Repair{{Field: "outcome", Sent: "cust-7"}}}, ledger.Format2, "repairs:not_the_actor/"},
	} {
		var got []string
		for _, m := range subject(t, "cust-7", "ann@x.org").Examine(rowOf(c.e, c.format)).Mentions {
			got = append(got, fmt.Sprintf("%s:%s/%s", m.Field, m.KeptByErase, m.KeptByEverywhere))
		}
		if strings.Join(got, " ") != c.want {
			t.Errorf("got %v, want %s", got, c.want)
		}
	}
}

func TestShortAndCommonTextsAreRefused(t *testing.T) {
	for _, text := range []string{"", " ", "a", "Ann", "12345", "-----", "Customer", "gmail.com", "@x.org", "ann*", "127.0.0.1", "a\nlonger", "\u200b\u200b\u200b\u200b\u200b", strings.Repeat("x", 513)} {
		if _, err := privacy.NewSubject("cust-7", text); err == nil {
			t.Errorf("%q was accepted as an identifier", text)
		}
	}
	for id, allowed := range map[string]bool{"7": false, "ann": false, "4217": false, "guest": false, uuid.Nil.String(): false, "c-42": true, "48213": true} {
		if err := subject(t, id).CheckEverywhere(); (err == nil) != allowed {
			t.Errorf("erasing %q everywhere: %v", id, err)
		}
	}
}

func TestOverwriteSeesThroughEncodings(t *testing.T) {
	s := subject(t, "customer-7")
	// The byte after the description is the next field's tag, and the one before the reason is a digit.
	binary, _ := proto.Marshal(&auditv1.AuditEvent{
		ActorId: "customer-71", TargetId: "customer-7", ServiceName: "s", Reason: "customer-7 " + strings.Repeat("x", 40), Description: "for customer-7",
	})
	inBase64 := `{"data_base64":"` + base64.StdEncoding.EncodeToString(binary) + `"}`
	for name, c := range map[string]struct {
		value  string
		decode func([]byte) []byte
	}{
		"protobuf": {string(binary), bytes.Clone},
		"base64": {inBase64, func(b []byte) []byte {
			var envelope struct {
				Data []byte `json:"data_base64"`
			}
			_ = json.Unmarshal(b, &envelope)
			return envelope.Data
		}},
		"UTF-16": {strings.Join(strings.Split("customer-71 and customer-7 ", ""), "\x00"), func(b []byte) []byte { return bytes.ReplaceAll(b, []byte{0}, nil) }},
	} {
		got, _ := s.Overwrite(event.Record{Key: []byte("customer-7"), Value: []byte(c.value), Headers: []event.Header{{Key: "h", Value: []byte("CUSTOMER-7")}}})
		if plain := c.decode(got.Value); bytes.Count(plain, []byte("customer-7")) != 1 || !bytes.Contains(plain, []byte("customer-71")) || len(got.Value) != len(c.value) {
			t.Errorf("%s became %q", name, plain)
		}
		if string(got.Key)+string(got.Headers[0].Value) != strings.Repeat("*", 20) {
			t.Errorf("the key or the header stayed: %+v", got)
		}
	}
}

func TestAReasonMustNotRepeatTheRemovedValue(t *testing.T) {
	e := &event.Event{
		ActorType: event.ActorCustomer, ActorID: "cust-7", Description: "login with tr0ub4dor failed",
		AfterState: []byte(`{"pw":"swordfish","card":4111111111111111,"method":"password","status":"logged"}`),
	}
	for reason, allowed := range map[string]bool{
		"password logged by mistake, login failed": true,
		"it was Swordfish":                         false, "card 4111111111111111": false, "(tr0ub4dor)": false, "asked for by cust-7": false,
	} {
		if err := (&privacy.Redaction{Fields: []string{"afterState", "description"}, Reason: reason}).CheckReason(e); (err == nil) != allowed {
			t.Errorf("%q: %v", reason, err)
		}
	}
}

func TestBadRequestsAreRefusedWithoutRepeatingThem(t *testing.T) {
	const redaction = `"redaction":{"storeId":"` + someUUID + `","eventId":"` + someUUID + `",`
	for body, want := range map[string]string{
		`"everywhere":{"id":"hunter2"},"onlyStore":"hunter2"`:                     "not a request",
		`"everywhere":{"id":"dsr-1"}`:                                             "names the person",
		`"everywhere":{"id":"7"}`:                                                 "too short",
		`"everywhere":{"id":"hunter2","also":["order"]}`:                          "too common",
		`"requestedBy":"hunter2"`:                                                 "either",
		redaction + `"fields":["hunter2"],"reason":"r"}`:                          "unknown",
		redaction + `"fields":["occurred_at"],"reason":"r"}`:                      "occurredAt is never removed",
		redaction + `"fields":["afterState.hunter2"],"reason":"r"}`:               "name all of afterState",
		redaction + `"fields":[],"reason":"r"}`:                                   "at least one",
		redaction + `"fields":["metadata"],"reason":" "}`:                         "needs a reason",
		redaction + `"fields":["metadata"],"reason":"r"},"everywhere":{"id":"x"}`: "either",
	} {
		_, err := privacy.DecodeRequest([]byte(`{"requestId":"DSR-1","requestedAt":"2026-01-01T00:00:00Z",` + body + `}`))
		if err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%s: got %v, want %q", body, err, want)
		}
	}
}

func FuzzRecords(f *testing.F) {
	s := subject(f, "cust-7", "zoë@x.org")
	for _, request := range []privacy.Request{
		{Everywhere: s}, {Redaction: &privacy.Redaction{EventID: uuid.MustParse(someUUID), Fields: []string{"after_state"}, Reason: "r"}},
	} {
		request.ID, request.RequestedAt = "DSR-1", time.Unix(1e9, 0)
		value, err := request.Encode()
		if _, again := privacy.DecodeRequest(value); err != nil || again != nil {
			f.Fatal(err, again)
		}
		f.Add(value)
	}
	f.Add([]byte("\n\x06cust-7 zo%C3%AB%40x.org \\\\u00eb\\ud83d\\ude00 Y3VzdC03IGN1c3QtNyBj"))
	f.Fuzz(func(t *testing.T, value []byte) {
		if got, found := s.Overwrite(event.Record{Value: value}); len(got.Value) != len(value) || !found.Certain && !bytes.Equal(got.Value, value) {
			t.Errorf("%q became %q", value, got.Value)
		}
		if request, err := privacy.DecodeRequest(value); err == nil {
			if _, err := request.Encode(); err != nil {
				t.Errorf("a decoded request cannot be encoded: %v", err)
			}
		}
	})
}
