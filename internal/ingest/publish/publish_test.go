package publish_test

import (
	"bytes"
	"compress/gzip"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"strings"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"
	"google.golang.org/protobuf/proto"

	"github.com/auditpipe/auditpipe/event"
	"github.com/auditpipe/auditpipe/gen/auditv1"
	"github.com/auditpipe/auditpipe/internal/eventfile"
	"github.com/auditpipe/auditpipe/internal/ingest/publish"
	"github.com/auditpipe/auditpipe/internal/kafka"
	"github.com/auditpipe/auditpipe/internal/testenv"
)

func TestMain(m *testing.M) { testenv.Main(m) }

const store = "7f3e2a10-9c4b-4d6e-8f21-5a0b1c2d3e4f"

// line is an event as the export writes it, with more members at the end.
func line(n int, more string) string {
	return fmt.Sprintf(`{"eventId":"0b9d7c1e-52f4-4c57-9a0e-%012d","storeId":"%s","actorId":"anna","actorType":"STAFF",`+
		`"action":"A","targetType":"T","targetId":"}],\"[{\\","occurredAt":"2024-03-01T09:30:00Z"%s}`, n, store, more)
}

const plain = `,"category":"MUTATION"`

func preview(t *testing.T, input string) (out, problems string, result publish.Result) {
	t.Helper()
	var o, p strings.Builder
	result, err := previewTo(t.Context(), &o, strings.NewReader(input), &p)
	if err != nil {
		t.Fatal(err)
	}
	return o.String(), p.String(), result
}

func TestEveryLayoutGivesTheSameEvents(t *testing.T) {
	a, b := line(1, plain), line(2, plain)
	indent := strings.NewReplacer(`{"eventId"`, "{\n  \"eventId\"", `","`, "\",\n  \"").Replace
	for name, input := range map[string]string{
		"NDJSON":                  a + "\n" + b,
		"Windows":                 "\ufeff\r\n" + a + "\r\n \r\n" + b + "\r\n\x1a",
		"UTF-16":                  "\xff\xfe" + strings.Join(strings.Split(a+"\r\n"+b, ""), "\x00") + "\x00",
		"joined files":            "\ufeff" + a + "\n\ufeff" + b + "\n",
		"export with proofs":      `{"proof":"month"}` + "\n" + line(1, `,"ledger":{"index":0}`) + "\n" + b,
		"array":                   "[" + a + "," + b + "]",
		"indented array":          "[\n" + indent(a) + ",\n" + indent(b) + ",\n]\n",
		"several arrays":          "[]\n[" + a + "]\n[" + b + "]\n",
		"concatenated":            a + b,
		"with commas":             a + ",\n" + b + ",\n",
		"array after a line":      a + "\n[" + b + "]",
		"nested arrays":           "[[" + a + "],[" + b + "]]",
		"a blank after the brace": "{ \n" + a[1:] + "\n" + b,
		"broken after a member":   strings.Replace(a, `,"storeId"`, "\n,\"storeId\"", 1) + " " + indent(b),
		"a page of the API":       `{"items":[` + a + "," + b + `],"page":0,"size":50}`,
		"what jq . makes":         indent(a) + "\n" + indent(b) + "\n",
	} {
		if out, problems, _ := preview(t, input); out != a+"\n"+b+"\n" || problems != "" {
			t.Errorf("%s: got %s%s", name, out, problems)
		}
	}
}

func TestACompressedExportIsReadAndACutOneIsAnError(t *testing.T) {
	var zipped strings.Builder
	zipper := gzip.NewWriter(&zipped)
	want := line(1, plain) + "\n"
	if _, err := io.WriteString(zipper, want); err != nil || zipper.Close() != nil {
		t.Fatal("could not compress")
	}
	if out, problems, _ := preview(t, zipped.String()); out != want || problems != "" {
		t.Errorf("got %s%s", out, problems)
	}
	cut := strings.NewReader(zipped.String()[:zipped.Len()-8])
	if _, err := previewTo(t.Context(), io.Discard, cut, io.Discard); !errors.Is(err, io.ErrUnexpectedEOF) {
		t.Errorf("without its trailer: %v", err)
	}
}

func TestRefusedLinesAreNamedAndTheRestGoesOn(t *testing.T) {
	good, huge := line(1, plain), line(2, `,"reason":"`+strings.Repeat("x", event.MaxRecordSize)+`"`)
	tooLarge := "this is larger than the limit of 8 MiB\n"
	for input, want := range map[string]string{
		"[INFO] start\n\n{\"action\":\"A\"}\n{\"a\":\n" + good: "line 1: not a JSON object\nline 3: store_id is missing\nline 4: the JSON ends too soon\n",
		"[\n7,\n{\"a\":\"b,\n\"c\":1},\n" + good + "]":         "line 2: not a JSON object\nline 3: a control character in a string at byte 9 of the JSON\n",
		"\n[" + good + ",": "line 2: this is an array that is never closed, so the input may be cut short\n",
		huge + "\n" + good: "line 1: " + tooLarge,
	} {
		out, problems, result := preview(t, input)
		if out != good+"\n" || problems != want || result != (publish.Result{Published: 1, Refused: strings.Count(want, "\n")}) {
			t.Errorf("%.60q gave %+v:\n%s", input, result, problems)
		}
	}
}

func TestEachKindOfRepairIsPointedOutOnce(t *testing.T) {
	odd := line(1, `,"actorType":"STAFF."`) + "\n"
	_, problems, _ := preview(t, odd+odd+line(2, ",")+"\n"+`{"storeId":"`+store+`","action":"A"}`)
	const want = "line 1: warning: repaired actor_type (unknown_value)\nline 3: a comma before the closing bracket at byte %d of the JSON\n"
	if problems != fmt.Sprintf(want, len(line(2, ","))) {
		t.Errorf("got %s", problems)
	}
}

func TestWindows1252IsReadAndOtherCodePagesAreRefused(t *testing.T) {
	for sent, want := range map[string][2]string{
		"caf\xe9 \x93\x80\x94\x85": {`"café “€”…"`, "warning: the text is not UTF-8, and was read as Windows-1252"},
		"\xc9T\xc9\x94 \xe0":       {`"ÉTÉ” à"`, "read as Windows-1252"},
		"café \xff":                {"\"café \ufffd\"", "warning: bytes that are not UTF-8 became U+FFFD"},
		"\xef\xf0\xe8\xe2\xe5\xf2": {"", "neither UTF-8 nor Windows-1252"},
	} {
		out, problems, _ := preview(t, line(1, `,"reason":"`+sent+`"`))
		if !strings.Contains(out, want[0]) || (out == "") != (want[0] == "") || !strings.Contains(problems, want[1]) {
			t.Errorf("%q gave %s%s", sent, out, problems)
		}
	}
}

func TestATimeIsReadOrRefusedAndNeverReplaced(t *testing.T) {
	at := func(value string) string { return strings.Replace(line(1, plain), `"2024-03-01T09:30:00Z"`, value, 1) }
	for _, sent := range []string{`"20240301T093000Z"`, `"2024-03-01T10:30+0100"`, `"Fri, 01 Mar 2024 09:30:00 GMT"`, `1.7092854E9`} {
		if out, problems, _ := preview(t, at(sent)); !strings.Contains(out, `"occurredAt":"2024-03-01T09:30:00Z"`) {
			t.Errorf("%s gave %s%s", sent, out, problems)
		}
	}
	inputs := []string{`{"specversion":"1.0","id":"1","source":"s","type":"t","time":"soon","data":{"storeId":"` + store + `","action":"A"}}`}
	for _, sent := range []string{`"yesterday"`, `"01/02/2024"`, `"2024-02-30"`, `true`, `[1]`, `"1999-12-31T00:00:00Z"`, `"2999-01-01T00:00:00Z"`} {
		inputs = append(inputs, at(sent))
	}
	for _, input := range inputs {
		if out, problems, result := preview(t, input); result != (publish.Result{Refused: 1}) || !strings.Contains(problems, "the time") {
			t.Errorf("%s gave %s%s", input, out, problems)
		}
	}
	// An exported event has a valid time, and the invalid time appears only in its repairs.
	exported := line(1, plain+`,"repairs":[{"field":"occurred_at","problem":"invalid_time","sent":"soon"}]`)
	if out, problems, _ := preview(t, exported); out != exported+"\n" {
		t.Errorf("got %s%s", out, problems)
	}
}

func TestUnknownMembersAttributesAndDigitsReachKafka(t *testing.T) {
	const digits = `"afterState":{"a":90071992547409.93,"b":0.1000000000000000055511,"c":12345678901234567890123}`
	data := line(1, `,"tenantPlan":"gold",`+digits)
	input := line(2, ","+digits) + "\n" + data + "\n" +
		`{"specversion":"1.0","id":"1","source":"/shop","type":"t","subject":"o-7","region":"north","data":` + data + "}"
	client, name := topic(t)
	if _, err := toKafka(t.Context(), client, name, strings.NewReader(input), t.Output()); err != nil {
		t.Fatal(err)
	}
	_, events := consume(t, client, 3)
	previewed, _, _ := preview(t, input)
	for i, wants := range []string{"", "gold", "gold /shop o-7 north"} {
		got := string(events[i].AppendJSON(nil))
		for want := range strings.FieldsSeq(wants + " 90071992547409.93 0.1000000000000000055511 12345678901234567890123") {
			if !strings.Contains(got, want) {
				t.Errorf("%s is not in %s", want, got)
			}
		}
		if want := strings.Split(previewed, "\n")[i]; got != want {
			t.Errorf("Kafka has %s\nthe preview was %s", got, want)
		}
	}
}

// topic returns a producer for a new topic, which can also read it.
func topic(t *testing.T) (*kgo.Client, string) {
	cluster := testenv.Kafka(t)
	admin, err := kgo.NewClient(kgo.SeedBrokers(cluster.Brokers...))
	if err != nil {
		t.Fatal(err)
	}
	defer admin.Close()
	small := kafka.Topic{Name: cluster.Prefix + event.Topic, Configs: map[string]string{"max.message.bytes": "100000"}}
	if err := kafka.EnsureTopics(t.Context(), admin, small); err != nil {
		t.Fatal(err)
	}
	client, name, err := publish.Connect(t.Context(), &kafka.Settings{Brokers: cluster.Brokers, Prefix: cluster.Prefix})
	if err != nil || name != cluster.Prefix+event.Topic {
		t.Fatalf("topic %q: %v", name, err)
	}
	t.Cleanup(client.Close)
	client.AddConsumeTopics(name)
	return client, name
}

func consume(t *testing.T, client *kgo.Client, n int) (records []*kgo.Record, events []*event.Event) {
	ctx, cancel := context.WithTimeout(t.Context(), testenv.Patience)
	defer cancel()
	for len(records) < n && ctx.Err() == nil {
		records = append(records, client.PollFetches(ctx).Records()...)
	}
	if len(records) != n {
		t.Fatalf("got %d records, want %d", len(records), n)
	}
	for _, r := range records {
		e, err := event.Decode(event.Record{Topic: r.Topic, Offset: r.Offset, Time: r.Timestamp, Value: r.Value})
		if err != nil || string(r.Key) != store {
			t.Fatalf("key %q: %v", r.Key, err)
		}
		events = append(events, e)
	}
	return records, events
}

func TestAnExportedEventIsPublishedAsTheSameEvent(t *testing.T) {
	lines := []string{
		line(1, `,"beforeState":{},"afterState":{"n":[1000000000000000000000,0.1,"9007199254740993"]},"outcome":"DENIED","severity":"ALERT",`+
			`"reason":"r","description":"d","category":"ACTIVITY","dataClass":"c","correlationId":"i","actorRoles":["a"],`+
			`"impersonatedBy":"b","ipAddress":"::1","userAgent":"u","metadata":{"a":null}`),
		line(2, `,"outcome":"UNSPECIFIED"`+plain+`,"repairs":[{"field":"outcome","problem":"unknown_value","sent":"9"}]`),
	}
	lines[0] = strings.Replace(lines[0], `"occurredAt"`, `"serviceName":"s","traceId":"t","occurredAt"`, 1)
	client, name := topic(t)
	result, err := toKafka(t.Context(), client, name, strings.NewReader(strings.Join(lines, "\n")), t.Output())
	if err != nil || result != (publish.Result{Published: 2, Repaired: 1}) {
		t.Fatalf("got %+v, %v", result, err)
	}
	records, events := consume(t, client, 2)
	for i, e := range events {
		if got := e.AppendJSON(nil); string(got) != lines[i] {
			t.Errorf("got  %s\nwant %s", got, lines[i])
		}
	}
	if err := proto.Unmarshal(records[0].Value, new(auditv1.AuditEvent)); err != nil {
		t.Errorf("an event without repairs is not protobuf: %v", err)
	}
}

func TestEqualLinesWithoutIDsAreSeparateEvents(t *testing.T) {
	client, name := topic(t)
	input := strings.Repeat(`{"storeId":"`+strings.ToUpper(store)+`","action":"A","afterState":{"n":9007199254740993}}`+"\n", 2)
	start := time.Now().Truncate(time.Microsecond)
	for range 2 {
		if _, err := toKafka(t.Context(), client, name, strings.NewReader(input), t.Output()); err != nil {
			t.Fatal(err)
		}
	}
	_, events := consume(t, client, 4)
	ids := map[string]bool{}
	for _, e := range events {
		if ids[e.ID.String()] || e.OccurredAt.Before(start) || string(e.AfterState) != `{"n":"9007199254740993"}` {
			t.Errorf("got %s", e.AppendJSON(nil))
		}
		ids[e.ID.String()] = true
	}
}

func TestAnEventTooLargeForTheTopicFailsAlone(t *testing.T) {
	client, name := topic(t)
	noise := make([]byte, 200_000)
	rand.Read(noise)
	input := line(1, "") + "\n" + line(2, fmt.Sprintf(`,"reason":"%x"`, noise)) + "\n" + line(3, "")
	var problems bytes.Buffer
	result, err := toKafka(t.Context(), client, name, strings.NewReader(input), &problems)
	if err != nil || result != (publish.Result{Published: 2, Refused: 1}) || !strings.HasPrefix(problems.String(), "line 2: too large for Kafka") {
		t.Fatalf("got %+v, %v: %s", result, err, &problems)
	}
	consume(t, client, 2)
}

func TestEventsFlowWhileTheInputIsOpenAndAnInterruptEndsTheWait(t *testing.T) {
	client, name := topic(t)
	input, typed := io.Pipe()
	defer typed.Close()
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	done := make(chan error, 1)
	go func() {
		_, err := toKafka(ctx, client, name, input, io.Discard)
		done <- err
	}()
	fmt.Fprintln(typed, line(1, ""))
	consume(t, client, 1)
	cancel()
	if err := <-done; !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
}

func TestWhatKafkaDidNotAcknowledgeIsNotCounted(t *testing.T) {
	client, name := topic(t)
	client.Close()
	result, err := toKafka(t.Context(), client, name, strings.NewReader(line(1, "")), io.Discard)
	if !errors.Is(err, kgo.ErrClientClosed) || result != (publish.Result{}) {
		t.Errorf("got %+v, %v", result, err)
	}
}

func FuzzEveryEventIsPublishedOrReported(f *testing.F) {
	for _, seed := range []string{line(1, "") + "\nx\n", "[" + line(1, "") + ",\"a\\\"\",[]]}", "{\n}\n]"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, input string) {
		out, problems, result := preview(t, input)
		if strings.Count(out, "\n") != result.Published || strings.Count(problems, "\n")-strings.Count(problems, "warning") != result.Refused {
			t.Fatalf("got %+v: %s%s", result, out, problems)
		}
		if again, _, _ := preview(t, out); again != out {
			t.Fatalf("%s became %s", out, again)
		}
	})
}

func send(ctx context.Context, to publish.Destination, input io.Reader, problems io.Writer) (publish.Result, error) {
	run := &publish.Run{To: to, Problems: problems}
	return run.Finish(ctx, eventfile.Read(ctx, input, run.Handler(ctx, "")))
}

func previewTo(ctx context.Context, out io.Writer, input io.Reader, problems io.Writer) (publish.Result, error) {
	return send(ctx, publish.Preview{Out: out}, input, problems)
}

func toKafka(ctx context.Context, client *kgo.Client, topic string, input io.Reader, problems io.Writer) (publish.Result, error) {
	return send(ctx, publish.Kafka{Client: client, Topic: topic}, input, problems)
}

func TestATimeUnderAnotherNameIsRefused(t *testing.T) {
	for _, name := range []string{"timestamp", "time", "occured_at", "createdAt", "@timestamp"} {
		_, problems, result := preview(t, `{"storeId":"acme","action":"A","`+name+`":"2021-03-04T09:30:00Z"}`)
		if result.Refused != 1 || !strings.Contains(problems, name+" and no occurredAt") {
			t.Errorf("%s: %s", name, problems)
		}
	}
	if _, problems, result := preview(t, `{"storeId":"acme","action":"A","metadata":{"time":5}}`); result.Published != 1 {
		t.Error(problems)
	}
}

func TestAnEventOfTheOwnStoreIsRefused(t *testing.T) {
	out, problems, result := preview(t, `{"storeId":"auditpipe","action":"A"}`+"\n"+line(1, plain))
	if out != line(1, plain)+"\n" || result.Refused != 1 || !strings.Contains(problems, "line 1: the store auditpipe is reserved") {
		t.Errorf("got %s%s", out, problems)
	}
}
