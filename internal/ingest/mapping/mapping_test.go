package mapping

import (
	"bytes"
	"encoding/csv"
	"encoding/json"
	"flag"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"

	"github.com/auditpipe/auditpipe/event"
	"github.com/auditpipe/auditpipe/internal/eventfile"
)

var update = flag.Bool("update", false, "write the events that testdata/ expects")

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

type result struct {
	events   []*event.Event
	problems string
}

func (r result) text() (text string) {
	for _, e := range r.events {
		text += string(e.AppendJSON(nil)) + "\n"
	}
	return text
}

// read takes options as flag=value.
func read(t testing.TB, m *Mapping, input string, flags ...string) (r result) {
	t.Helper()
	o := must(ParseOptions(func(flag string) string {
		for _, given := range flags {
			if value, ok := strings.CutPrefix(given, flag+"="); ok {
				return value
			}
		}
		return ""
	}, func(flag string) string { return "--" + flag }))
	err := m.Read(t.Context(), strings.NewReader(input), o, eventfile.Handler{
		Event:   func(_ int, e *event.Event, _ []byte) error { r.events = append(r.events, e); return nil },
		Refused: func(line int, cause error) error { r.problems += fmt.Sprintf("%d: %v\n", line, cause); return nil },
		Warning: func(line int, text string) { r.problems += fmt.Sprintf("%d: warning: %s\n", line, text) },
	})
	if err != nil {
		r.problems += err.Error()
	}
	return r
}

func custom(t *testing.T, text string) (*Mapping, error) {
	file := filepath.Join(t.TempDir(), "map.yaml")
	if err := os.WriteFile(file, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return Load(file)
}

func samples(t testing.TB) (files []string) {
	for _, format := range Formats() {
		found := slices.DeleteFunc(must(filepath.Glob("testdata/"+format+".*")), func(name string) bool { return strings.HasSuffix(name, ".want") })
		if files = append(files, found...); len(found) == 0 {
			t.Errorf("%s has no sample", format)
		}
	}
	return files
}

func formatOf(file string) (*Mapping, []string) {
	m := must(Builtin(strings.Split(filepath.Base(file), ".")[0]))
	if !m.HasStore() {
		return m, []string{"store=prod"}
	}
	return m, nil
}

// The expected events include their ids, which must not change: importing a file
// again after an upgrade has to add nothing.
func TestEachFormatGivesTheExpectedEventsHoweverItWasSaved(t *testing.T) {
	for _, file := range samples(t) {
		m, flags := formatOf(file)
		input := string(must(os.ReadFile(file)))
		got := read(t, m, input, flags...)
		if *update {
			_ = os.WriteFile(file+".want", []byte(got.text()+got.problems), 0o644)
		}
		if diff := cmp.Diff(string(must(os.ReadFile(file+".want"))), got.text()+got.problems); diff != "" || strings.Contains(got.text(), "hunter2") {
			t.Errorf("%s (-want +got):\n%s", file, diff)
		}
		windows := strings.ReplaceAll(input, "\n", "\r\n")
		variants := map[string]string{
			"a byte-order mark": "\ufeff" + input, "CRLF": windows, "CR": strings.ReplaceAll(input, "\n", "\r"), "blank lines": "\n\n" + input + "\n\n",
			"no last line end": strings.TrimSpace(input),
			"UTF-16":           must(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(windows)),
			"Windows-1252":     must(charmap.Windows1252.NewEncoder().String(windows)),
		}
		if strings.HasSuffix(file, ".json") {
			variants["indented, with sorted keys"] = reindent(input)
		} else {
			for _, separator := range ";\t|" {
				variants["the separator "+string(separator)] = "sep=" + string(separator) + "\n" + reseparate(input, separator)
			}
		}
		for name, variant := range variants {
			if diff := cmp.Diff(got.text(), read(t, m, variant, flags...).text()); diff != "" {
				t.Errorf("%s with %s (-want +got):\n%s", file, name, diff)
			}
		}
	}
}

func reindent(input string) (out string) {
	values := json.NewDecoder(strings.NewReader(input))
	for values.UseNumber(); values.More(); {
		var value any
		_ = values.Decode(&value)
		out += string(must(json.MarshalIndent(value, "", "  "))) + "\n"
	}
	return out
}

func reseparate(input string, separator rune) string {
	var out bytes.Buffer
	from, to := csv.NewReader(strings.NewReader(input)), csv.NewWriter(&out)
	from.FieldsPerRecord, from.LazyQuotes, to.Comma = -1, true, separator
	_ = to.WriteAll(must(from.ReadAll()))
	return out.String()
}

func ids(r result) (all []string) {
	for _, e := range r.events {
		all = append(all, e.ID.String())
	}
	return all
}

func distinct(r result) int { return len(slices.Compact(slices.Sorted(slices.Values(ids(r))))) }

func TestDistinctRecordsAllStayAndRepeatsDoNot(t *testing.T) {
	m := must(Builtin("csv"))
	const header = "id,time,action,user,note\n"
	row := func(id, user, note string) string { return id + ",2024-05-02T13:00:00Z,A," + user + "," + note + "\n" }
	for name, c := range map[string]struct {
		rows string
		want int
	}{
		"one id on two records":                  {row("1", "ann", "x") + row("1", "ann", "y"), 2},
		"one id on two users":                    {row("1", "ann", "x") + row("1", "bob", "x"), 2},
		"a record that was delivered twice":      {row("1", "ann", "x") + row("1", "bob", "x") + row("1", "ann", "x"), 2},
		"equal records that have no id":          {row("", "ann", "x") + row("", "ann", "x") + row("", "bob", "x"), 3},
		"one UUID on records of different times": {"0c0ffee0-0000-4000-8000-000000000001,2024-05-02,A,ann,\n0c0ffee0-0000-4000-8000-000000000001,2024-05-03,A,ann,\n", 2},
	} {
		for _, userType := range []string{"staff", "customer"} {
			first := read(t, m, header+c.rows, "store=acme", "user-type="+userType)
			if distinct(first) != c.want || !slices.Equal(ids(first), ids(read(t, m, header+c.rows, "store=acme", "user-type="+userType))) {
				t.Errorf("%s, as %s:\n%s%s", name, userType, first.text(), first.problems)
			}
		}
	}
}

func TestAnImportedCustomerIsInNeitherTheIDNorTheMetadata(t *testing.T) {
	of := func(user, address string) *event.Event {
		return read(t, must(Builtin("csv")), fmt.Sprintf("id,time,action,user,ip,url\nr1,2024-05-02T13:00:00Z,A,%[1]s,%[2]s,/cart?u=%[1]s&from=%[2]s\n", user, address),
			"store=acme", "user-type=customer").events[0]
	}
	ann, bob := of("customer-4711", "198.51.100.7"), of("customer-4712", "203.0.113.9")
	if ann.ID != bob.ID || ann.ActorID != "customer-4711" || strings.Contains(string(ann.Metadata), "4711") || strings.Contains(string(ann.Metadata), "198.51") {
		t.Errorf("got\n%s\n%s", ann.AppendJSON(nil), bob.AppendJSON(nil))
	}
}

func TestCustomersWithEqualRowsKeepTheirIDsFromFileToFile(t *testing.T) {
	users := map[string]string{}
	for _, file := range []string{"alice", "bob", "alice bob", "bob carol alice"} {
		text := "time,action,user\n"
		for user := range strings.FieldsSeq(file) {
			text += "2026-03-01T10:00:00Z,LOGIN," + user + "\n"
		}
		for _, e := range read(t, must(Builtin("csv")), text, "store=acme", "user-type=customer").events {
			users[e.ID.String()] += e.ActorID[:1]
		}
	}
	if got := slices.Sorted(maps.Values(users)); !slices.Equal(got, []string{"aaa", "bbb", "c"}) {
		t.Errorf("each id should be one user's, but the ids have %q", got)
	}
}

func TestVariationsLandInTheRightFields(t *testing.T) {
	const at, aws = `"2024-05-02T13:00:00Z"`, `"recipientAccountId":"1","eventTime":"2024-05-02T13:00:00Z"`
	for _, c := range []struct{ format, input, flag, want string }{
		{"cloudtrail", `{` + aws + `,"eventName":"SwitchRole","responseElements":{"SwitchRole":"Failure"}}`, "", `"outcome":"DENIED"`},
		{"cloudtrail", `{` + aws + `,"eventName":"CredentialVerification","serviceEventDetails":{"CredentialVerification":"Failure"}}`, "", `"outcome":"DENIED"`},
		{"cloudtrail", `{` + aws + `,"insightDetails":{"insightType":"ApiCallRateInsight","state":"Start"}}`, "", `"action":"API_CALL_RATE_INSIGHT_START"`},
		{"cloudtrail", `{"digestStartTime":` + at + `,"logFiles":[]}`, "", "^1: warning: a record that is no event was passed over"},
		{"github", `{"created_at":` + at + `,"action":"api.request","status_code":403}`, "", `"outcome":"DENIED"`},
		{"workos", `{"event":{"occurred_at":` + at + `,"action":"a","actor":{"id":"1","type":"applicant"}}}`, "user-type=customer", `"actorType":"CUSTOMER"`},
		{"workos", `{"event":{"occurred_at":` + at + `,"action":"a","actor":{"id":"1","type":"api_key"}}}`, "user-type=customer", `"actorType":"SYSTEM"`},
		{"okta", `{"uuid":"1","published":` + at + `,"eventType":"a","actor":{"id":"00u7","type":"User","alternateId":"jo@x.com","displayName":"Jo Doe"}}`,
			"user-type=customer", `"alternateId":"{removed}","displayName":"{removed}"`},
		{"csv", "Event Date,Event Time,Action\n2024-05-02,13:00Z,A\n", "", `"occurredAt":` + at},
		{"csv", "Timestamp (UTC),Action\n2024-05-02 13:00,A\n", "timezone=Europe/Berlin", `"occurredAt":` + at},
		{"csv", "time,action,status,success\n" + at + ",A,403,false\n", "", `"outcome":"DENIED"`},
		{"csv", "time,action,status,success\n" + at + ",A,open,false\n", "", `"outcome":"ERROR"`},
		{"csv", "time, action, user, target\n" + at + ", A, NULL, \\N\n", "", `"actorId":"",.*"action":"A","targetType":"","targetId":""`},
		{"csv", "event_id,store_id,occurred_at,action,reason,actor_roles,repairs,salt\n1,acme," + at + `,A, pad ,"{a,""b c""}",,hunter2` + "\n", "",
			`"reason":" pad ".*"actorRoles":\["a","b c"\],"metadata":{"auditpipeStore":"acme","auditpipeImport":"csv"}`},
		{"csv", "eventId,storeId,occurredAt,action,actorRoles,repairs,removed\n1,acme," + at + `,A,,,"[""reason""]"` + "\n", "", `"removed":\["reason"\]}\s*$`},
		{"csv", "event_id,store_id,occurred_at,action,actor_roles,repairs,removed,removal\n1,acme," + at + `,A,,,{reason},hunter2` + "\n", "",
			`"auditpipeImport":"csv"}.*"removed":\["reason"\]}`},
		{"csv", "time,action,removed\n" + at + ",A,yes\n", "", `"metadata":{"removed":"yes"`},
		{"csv", "time,action,user,target\n\ufefftarget,user,action,time\nt,u,A," + at + "\n", "", `"actorId":"u".*"targetId":"t"`},
		{"csv", "time,action,user\n" + at + ",DELE", "", "^2: the last row has 2 cells"},
		{"csv", "time,action,user\n" + at + ",A\n", "", "2: warning: a row has fewer cells"},
	} {
		got := read(t, must(Builtin(c.format)), c.input, "store=acme", c.flag)
		if !regexp.MustCompile(c.want).MatchString(got.text() + got.problems) {
			t.Errorf("%s gave %s%s, want %s", c.input, got.text(), got.problems, c.want)
		}
	}
}

func TestWhatIsDroppedReachesNoFieldAndAMemberComparesAsWritten(t *testing.T) {
	m := must(custom(t, `
drop: [record.user.password, record.user.pasword]
fields:
  occurredAt: record.at
  action: "record.code == '7' && record.ok == false ? 'A' : 'B'"
  outcome: "record.status == 403 ? 'DENIED' : 'SUCCESS'"
  afterState: record.user
`))
	for _, input := range []string{
		`{"at":1714640400,"code":7,"ok":"false","status":"403","user":{"password":"hunter2","id":1,"password":"hunter2"}}`,
		"at,code,ok,status,user,User Password\n1714640400,7,FALSE,403,{},hunter2\n",
	} {
		got := read(t, m, input, "store=acme")
		if len(got.events) != 1 || got.events[0].Action != "A" || got.events[0].Outcome != event.OutcomeDenied || strings.Contains(got.text(), "hunter2") ||
			!strings.HasSuffix(got.problems, "no record had the member pasword, which the mapping drops\n") {
			t.Errorf("%s gave %s%s", input, got.text(), got.problems)
		}
	}
}

func TestDatesAreReadOrRefusedWithTheOptionThatSettlesThem(t *testing.T) {
	for _, c := range []struct{ sent, flag, want string }{
		{"01/03/2024 14:30", "", `2: the date "01/03/2024 14:30" is ambiguous: give --date-order`},
		{"3/1/24 2:30 PM", "", "--date-order"},
		{"01/03/2024 14:30", "date-order=dmy", "2024-03-01T14:30:00Z"},
		{"01.03.2024 14:30", "date-order=DMY", "2024-03-01T14:30:00Z"},
		{"3/1/24 2:30 PM", "date-order=mdy", "2024-03-01T14:30:00Z"},
		{"24-03-01 14:30", "date-order=ymd", "2024-03-01T14:30:00Z"},
		{"13/03/2024", "date-order=mdy", "cannot be read in the order mdy"},
		{"2024-03-01 14:30", "date-order=dmy", "2024-03-01T14:30:00Z"},
		{"2024-03-01 14:30", "", "read as UTC; give --timezone"},
		{"2024-07-01 14:30", "timezone=Europe/Berlin", "2024-07-01T12:30:00Z"},
		{"2024-07-01 14:30Z", "timezone=Europe/Berlin", "2024-07-01T14:30:00Z"},
		{"1.77236E+12", "", "lost digits"},
		{"45352.6", "", "2: the time"},
		{"1999-12-31", "", "before 2000"},
		{"2999-01-01", "", "over a day ahead"},
		{"", "", "has no time"},
	} {
		got := read(t, must(Builtin("csv")), "time,action\n"+c.sent+",A\n", "store=acme", c.flag)
		if !strings.Contains(got.text()+got.problems, c.want) {
			t.Errorf("%s with %s: got %s%s, want %s", c.sent, c.flag, got.text(), got.problems, c.want)
		}
	}
}

func TestABrokenRecordIsNamedAndSpoilsNoOther(t *testing.T) {
	const row, object = "2024-05-02T13:00:00Z,A,x\n", `{"time":"2024-05-02T13:00:00Z","action":"A"}` + "\n"
	for input, want := range map[string]string{
		"time,action,note\n" + row + `2024-05-02,A,"never closed` + "\n" + row:                                  "3: a quotation mark",
		"time,action,note\n" + row + "2024-05-02,A,one,two\n" + row:                                             "3: the row has 4 cells and the header 3",
		"time,action,note\n" + row + "2024-05-02,,x\n" + "time,action,note\n" + row:                             "3: action is missing",
		"time,action,note\n" + row + "2024-05-02,A," + strings.Repeat("x", event.MaxRecordSize+99) + "\n" + row: "3: the row is larger than the limit",
		object + "{\"time\":\n" + "oops\n" + object:                                                             "2: ",
		object + "42\n" + object: "2: not a JSON object",
	} {
		if got := read(t, must(Builtin("csv")), input, "store=acme"); len(got.events) != 2 || !strings.HasPrefix(got.problems, want) {
			t.Errorf("%.120q gave %d events and %.200s", input, len(got.events), got.problems)
		}
	}
	for input, want := range map[string]string{
		"who,what\nann,A\n":         "no header with a column that the mapping takes for occurredAt",
		"time,action\n2024-05-02,A": "give --store",
		"PK\x03\x04\x14\x00":        "not JSON",
	} {
		if got := read(t, must(Builtin("csv")), input); len(got.events) != 0 || !strings.Contains(got.problems, want) {
			t.Errorf("%q gave %s", input, got.problems)
		}
	}
	cut := strings.Split(string(must(os.ReadFile("testdata/cloudtrail.json"))), "]}\n")[0]
	if got := read(t, must(Builtin("cloudtrail")), cut); len(got.events) != 4 || !strings.Contains(got.problems, "never closed") {
		t.Errorf("a file that is cut short gave %d events and %q", len(got.events), got.problems)
	}
}

func TestAUsersMappingKeepsWhatItDoesNotMap(t *testing.T) {
	m := must(custom(t, `
lists: rows
fields:
  store_id: "'acme'"
  occurredAt: record.at
  action: record.what.kind + '.' + record.what.verb
  actorId: record.by.id
  actorType: "'STAFF'"
  actorRoles: record.by.teams.map(t, t.name)
  afterState: "{'price': record.price, 'none': record.?missing}"
  reason: record.resaon
  metadata: record.extra
`))
	got := read(t, m, `{"page":1,"rows":[{"at":1714640400,"what":{"kind":"order","verb":"paid"},"by":{"id":90071992547409931,"teams":[{"name":"ops"}]},`+
		`"price":5,"reason":"late","extra":{"price":"gross"}}]}`)
	const want = `"actorId":"90071992547409931","actorType":"STAFF","action":"ORDER_PAID","targetType":"","targetId":"","occurredAt":"2024-05-02T09:00:00Z",` +
		`"afterState":{"none":null,"price":5},"category":"MUTATION","actorRoles":["ops"],"metadata":{"by":{"teams":[{"name":"ops"}]},"what":{"kind":"order","verb":"paid"},` +
		`"price":"gross","reason":"late","price~2":5,"auditpipeStore":"acme","auditpipeImport":"custom"}}` + "\n"
	if !strings.HasSuffix(got.text(), want) || got.problems != "1: warning: the mapping's reason had a value in no record\n" {
		t.Errorf("got %s%s", got.text(), got.problems)
	}
}

func TestTheManualsMappingWorks(t *testing.T) {
	_, text, _ := strings.Cut(string(must(os.ReadFile("../../../docs/import.md"))), "```yaml\n")
	text, _, _ = strings.Cut(text, "```")
	got := read(t, must(custom(t, text)), `{"rows":[{"detail":{"tenant":42,"at":"2024-05-02T09:00:00Z","object":"key","verb":"made","api_key":"k1","status":403,"password":"hunter2"}}]}`)
	if want := `"actorId":"k1","actorType":"STAFF","action":"KEY_MADE"`; !strings.Contains(got.text(), want) || got.events[0].Outcome != event.OutcomeDenied ||
		strings.Contains(got.text(), "hunter2") || got.problems != "" {
		t.Errorf("got %s%s", got.text(), got.problems)
	}
}

func TestMistakesInAMappingGiveTheLineAndTheCause(t *testing.T) {
	for text, want := range map[string]string{
		"":                                   "must have action and occurredAt",
		"feilds: {}":                         "map.yaml:1: unknown key feilds",
		"fields:\n  actor: record.a":         "map.yaml:2: an event has no field actor",
		"fields:\n  actorType: STAFF":        `a fixed text as "'TEXT'"`,
		"fields:\n  action: record.a +":      "map.yaml:2: action: at column",
		"fields:\n  action: {a: b}":          "in quotes",
		"drop: record.a[0].b":                "leads into a list",
		"drop: record.a + 'b'":               "only paths",
		"fields: {action: 1, Action: 2}":     "given twice",
		"fields:\n  action: ! has(record.a)": "quotes",
	} {
		if _, err := custom(t, text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %s", text, err, want)
		}
	}
}

func FuzzEveryEventOfAnyInputCanBePublished(f *testing.F) {
	var all []*Mapping
	for i, file := range samples(f) {
		m, _ := formatOf(file)
		all = append(all, m)
		f.Add(uint8(i), string(must(os.ReadFile(file))))
	}
	f.Fuzz(func(t *testing.T, format uint8, input string) {
		for _, e := range read(t, all[int(format)%len(all)], input, "store=acme").events {
			again, err := event.Decode(event.Record{Value: e.AppendJSON(nil)})
			if err != nil || !bytes.Equal(again.AppendJSON(nil), e.AppendJSON(nil)) {
				t.Errorf("%s decodes to %+v, %v", e.AppendJSON(nil), again, err)
			}
		}
	})
}
