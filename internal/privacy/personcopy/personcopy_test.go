package personcopy

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/auditpipe/auditpipe/event"
	"github.com/auditpipe/auditpipe/internal/privacy"
)

const (
	ann   = "0b9e7c52-3f0e-4d0a-9a57-6c1f3f1f8a10"
	bob   = "7d1e2f30-4a5b-4c6d-8e9f-0a1b2c3d4e5f"
	order = "11111111-2222-4333-8444-555555555555"
	staff = `"actorType":"STAFF","actorId":"staff-7","ipAddress":"198.51.100.9","userAgent":"BackOffice/1",`
)

// In each case, ME is the person's id and OTHER another customer's. kept and gone are lists with bars.
var cases = []struct{ name, members, kept, gone string }{
	{
		"the person's own order",
		`"actorType":"CUSTOMER","actorId":"ME","ipAddress":"203.0.113.7","userAgent":"Chrome/120.0.0.0","targetType":"ORDER","targetId":"` + order + `",
		"description":"order ` + order + ` from 203.0.113.7 for Ann@Example.com","afterState":{"total":4300,"productId":"` + order + `",
		"items":[{"sku":"A"},{"sku":"B"}],"customer":{"name":"Ann Lee"},"shippingAddress":{"street":"1 Main St"},"recipient":{"name":"Bob"}}`,
		`"actorId":"ME"|Chrome/120.0.0.0|order ` + order + ` from 203.0.113.7 for Ann@Example.com|4300|"productId":"` + order + `|"sku":"B"|Ann Lee|1 Main St`, `Bob`,
	},
	{
		"staff edit the person",
		staff + `"targetType":"CUSTOMER","targetId":"ME","reason":"STAFF-7 at 198.51.100.9 (BackOffice/1) wrote to sue%40corp.example about old@example.com",
		"beforeState":{"email":"old@example.com","tier":"gold"},"afterState":{"email":"ann@example.com","updatedBy":"sue","referredBy":"OTHER"},
		"metadata":{"ip":"198.51.100.10","staffName":"Sue","ticket":"T-1"}`,
		`"targetId":"ME"|about old@example.com|gold|ann@example.com|T-1|"actorType":"STAFF"`, `staff-7|198.51.100|BackOffice|sue|OTHER`,
	},
	{
		"staff impersonate the person",
		`"actorType":"CUSTOMER","actorId":"ME","impersonatedBy":"staff-7","ipAddress":"198.51.100.9","userAgent":"BackOffice/1","description":"by staff-7"`,
		`"actorId":"ME"`, `staff-7|198.51.100.9|BackOffice`,
	},
	{
		"another customer names the person",
		`"actorType":"CUSTOMER","actorId":"OTHER","ipAddress":"192.0.2.4","targetType":"ORDER","targetId":"o-9","traceId":"trace-9",
		"description":"gift for ann@example.com from Bob, 2 Side St","afterState":{"giftTo":"ME","street":"2 Side St"}`,
		`"giftTo":"ME"|ann@example.com`, `OTHER|192.0.2.4|o-9|trace-9|Bob|Side St`,
	},
	{
		"the person acts on another customer",
		`"actorType":"CUSTOMER","actorId":"ME","targetType":"CUSTOMER","targetId":"OTHER","afterState":{"name":"Bob","followers":["ME"]}`,
		`"followers":["ME"]`, `OTHER|Bob`,
	},
	{
		"lists",
		staff + `"description":"Sent to ME, OTHER (Bob) and carl@example.com","metadata":{"ids":["OTHER","ME"],"by":{"OTHER":{"n":"Bob"},"ME":{"n":"Ann"}},
		"rows":[{"id":"OTHER","name":"Bob"},{"id":"ME","name":"Ann Lee","phone":"555"}],"csv":"bob@example.com;ann@example.com"}`,
		`"ids":["ME","[withheld]"]|"n":"Ann"|Ann Lee|555`, `OTHER|Bob|carl`,
	},
	{
		"a merge into the person",
		staff + `"targetType":"CUSTOMER","targetId":"ME","description":"merged customer OTHER into ME",
		"afterState":{"left":{"id":"OTHER","name":"Bob"},"right":{"id":"ME","name":"Ann Lee"},"from":"OTHER","members":["ME","OTHER"]}`,
		`Ann Lee|into ME`, `OTHER|Bob`,
	},
	{
		"staff edit the person's order",
		staff + `"targetType":"ORDER","targetId":"o-1","reason":"late delivery","afterState":{"customerId":"ME","total":12,"assignee":{"id":"s-2"}}`,
		`o-1|late delivery|"total":12`, `s-2`,
	},
	{
		"staff edit someone else's order",
		staff + `"targetType":"ORDER","targetId":"o-2","reason":"Bob moved","afterState":{"customerId":"OTHER","street":"2 Side St","note":"paid by ME"}`,
		`ME`, `OTHER|Side St|Bob|o-2`,
	},
	{
		"a job for someone else",
		`"actorType":"SYSTEM","actorId":"job for bob@example.com","actorRoles":["agent of sue@corp.example"],"targetId":"ME"`, `job for|agent of`, `bob@|sue@`,
	},
	{
		"JSON inside a text",
		`"actorType":"CUSTOMER","actorId":"ME","description":"{\"members\":\"ME\\nOTHER\"}"`, `members`, `OTHER`,
	},
	{
		"a note about the person",
		staff + `"description":"Refund for customer ME approved by staff-7"`, `Refund for customer ME approved`, `staff-7`,
	},
}

func copierOf(t testing.TB, id string) *Copier {
	subject, err := privacy.NewSubject(id, "ann@example.com")
	if err != nil {
		t.Fatal(err)
	}
	return New(subject)
}

func expect(t *testing.T, what string, got []byte, kept, gone string) {
	t.Helper()
	if !json.Valid(got) {
		t.Errorf("%s: not JSON: %s", what, got)
	}
	for text := range strings.SplitSeq(kept, "|") {
		if !strings.Contains(string(got), text) {
			t.Errorf("%s: the copy lacks %s: %s", what, text, got)
		}
	}
	for text := range strings.SplitSeq(gone, "|") {
		if strings.Contains(strings.ToLower(string(got)), strings.ToLower(text)) {
			t.Errorf("%s: the copy gives away %s: %s", what, text, got)
		}
	}
}

func TestACopyHasThePersonsDataAndNobodyElses(t *testing.T) {
	for me, other := range map[string]string{"cust-42": "cust-43", ann: bob, "48213": "48377", "auth0|5f3a": "auth0|77aa"} {
		for _, c := range cases {
			fill := strings.NewReplacer("CUSTOMER", "CUSTOMER", "ME", me, "OTHER", other).Replace
			var stored event.Event
			if err := stored.UnmarshalJSON([]byte("{" + fill(c.members) + "}")); err != nil {
				t.Fatal(c.name, err)
			}
			before := string(stored.AppendJSON(nil))
			e, withheld := copierOf(t, me).Event(&stored)
			// The ids are put back as words, since one of them has a bar.
			got := strings.NewReplacer(me, "ME", other, "OTHER").Replace(string(e.AppendJSON(nil)))
			expect(t, c.name+" as "+me, []byte(got), c.kept, c.gone)
			if len(withheld) == 0 || before != string(stored.AppendJSON(nil)) {
				t.Errorf("%s: withheld is %v, or the stored event changed", c.name, withheld)
			}
		}
	}
}

func TestStaffWithTheSameNumberAreSomeoneElse(t *testing.T) {
	e, withheld := copierOf(t, "48213").Event(&event.Event{ActorType: event.ActorStaff, ActorID: "48213", IPAddress: "198.51.100.9"})
	if e.IPAddress != Withheld || !slices.Equal(withheld, []string{"actorId", "ipAddress"}) {
		t.Errorf("got %+v, %v", e, withheld)
	}
}

func TestACopyOfAQuarantinedRecordHasOnlyWhatIsThePersons(t *testing.T) {
	for record, want := range map[string][2]string{
		`{"actorId":"cust-42","action":"PAID","ipAddress":"203.0.113.7","reason":"for cust-43"}`: {"PAID|203.0.113.7", "cust-43"},
		`{"actorId":"staff-7","action":"SEEN","ipAddress":"198.51.100.9","targetId":"cust-42"}`:  {"SEEN|cust-42", "staff-7|198.51"},
		"cust-43 Bob\xff, cust-42 Ann": {"cust-42", "cust-43|Bob"},
	} {
		expect(t, record, copierOf(t, "cust-42").Record([]byte(record)), want[0], want[1])
	}
}

func FuzzACopyIsJSONWithoutTheOtherActor(f *testing.F) {
	for _, c := range cases {
		f.Add(strings.NewReplacer("CUSTOMER", "CUSTOMER", "ME", "cust-42", "OTHER", "cust-43").Replace("{" + c.members + "}"))
	}
	copier := copierOf(f, "cust-42")
	f.Fuzz(func(t *testing.T, text string) {
		stored := event.Event{ActorType: event.ActorStaff, ActorID: "staff-7", TargetID: "cust-42", Description: fmt.Sprint(strings.ToValidUTF8(text, ""), " staff-7")}
		if canonical, err := event.AppendCanonical(nil, []byte(text)); err == nil && canonical[0] == '{' {
			stored.AfterState = canonical
		}
		e, _ := copier.Event(&stored)
		if !json.Valid(e.AppendJSON(nil)) || !json.Valid(copier.Record([]byte(text))) || strings.HasSuffix(e.Description, " staff-7") {
			t.Errorf("the copy is %s", e.AppendJSON(nil))
		}
	})
}
