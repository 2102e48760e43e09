package api

import (
	"bufio"
	"compress/gzip"
	"encoding/csv"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"reflect"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/auditpipe/auditpipe/event"
	"github.com/auditpipe/auditpipe/internal/database/databasetest"
	"github.com/auditpipe/auditpipe/internal/testenv"
)

var export = "audit-events/export" + ours

func ndjson(events []*event.Event) string {
	var lines []byte
	for _, e := range events {
		lines = append(e.AppendJSON(lines), '\n')
	}
	return string(lines)
}

func gunzip(compressed string) (string, error) {
	reader, err := gzip.NewReader(strings.NewReader(compressed))
	if err != nil {
		return "", err
	}
	text, err := io.ReadAll(reader)
	return string(text), err
}

func TestExportHasEveryEventOldestFirstPlainOrCompressed(t *testing.T) {
	f := newFixture(t, Settings{})
	if empty := f.get(admin, export); empty.status != http.StatusOK || empty.body != "" {
		t.Errorf("an empty store gives %d %q", empty.status, empty.body)
	}
	var events []*event.Event
	for i := range 10_001 { // one more than a round of fetches
		e := newEvent(march.Add(time.Duration(i/2-2500) * time.Minute))
		if i%100 == 0 {
			snapshots(`{"n":1e21,"s":"a\nb <é>"}`, fmt.Sprintf(`{"i":%d}`, i))(e)
		}
		events = append(events, e)
	}
	events[70].Description = strings.Repeat("long ", sendSize)
	want := ndjson(f.insert(events...))

	plain := f.get(ourAuditor, export+"&from=2026-01-01", "Accept-Encoding", "br, gzip;q=0")
	if plain.body != want || plain.header.Get("Content-Type") != "application/x-ndjson" ||
		plain.header.Get("Content-Disposition") != `attachment; filename="audit-events-`+ourStore.String()+`-from-20260101T000000Z.ndjson"` {
		t.Errorf("got %d bytes for %d, with %v", len(plain.body), len(want), plain.header)
	}
	want = ndjson(events[:5000])
	encoded, file := f.get(admin, export+"&to=2026-02-28", "Accept-Encoding", "br, gzip"), f.get(admin, export+"&to=2026-02-28&gzip=true", "Accept-Encoding", "gzip")
	if must(gunzip(encoded.body)) != want || encoded.header.Get("Content-Encoding") != "gzip" {
		t.Errorf("Accept-Encoding gives %v", encoded.header)
	}
	if must(gunzip(file.body)) != want || file.header.Get("Content-Encoding") != "" || !strings.HasSuffix(file.header.Get("Content-Disposition"), `.ndjson.gz"`) {
		t.Errorf("gzip=true gives %v", file.header)
	}
}

func TestCSVOpensInExcelAndNoCellIsAFormula(t *testing.T) {
	f := newFixture(t, Settings{})
	cells := [][2]string{
		{"=1+1", "'=1+1"}, {"+1", "'+1"}, {"-1", "'-1"}, {"@SUM(A1)", "'@SUM(A1)"}, {"\tx", "'\tx"}, {"\rx", "'\rx"},
		{" \u200b=1", "' \u200b=1"}, {"＝1", "'＝1"}, {"'quoted", "''quoted"}, {"007", "'007"}, {"1234567890123456", "'1234567890123456"},
		{"0", "0"}, {"42", "42"}, {"a=b", "a=b"}, {"é, \"x\"\n=2", "é, \"x\"\n=2"},
		{strings.Repeat("😀", 20_000), strings.Repeat("😀", maxCell/2) + cutNotice},
	}
	for _, cell := range cells {
		f.insert(newEvent(march, func(e *event.Event) {
			e.Description, e.UserAgent, e.TargetID = cell[0], cell[0], fmt.Sprintf("%.20s", cell[0])
		}))
	}
	got := f.get(admin, export+"&format=csv")
	text, hasMark := strings.CutPrefix(got.body, "\uFEFF")
	if !hasMark || strings.Count(text, "\r\n") != len(cells)+1 || got.header.Get("Content-Type") != "text/csv; charset=utf-8" {
		t.Fatalf("no byte order mark, or no CRLF: %.200q %v", got.body, got.header)
	}
	records := must(csv.NewReader(strings.NewReader(text)).ReadAll())
	for i, cell := range cells {
		for _, column := range []string{"description", "userAgent"} {
			if got := records[i+1][slices.Index(records[0], column)]; got != cell[1] {
				t.Errorf("%s %.40q became %.40q, want %.40q", column, cell[0], got, cell[1])
			}
		}
	}
}

func TestCSVKeepsAsTextWhatASpreadsheetWouldConvert(t *testing.T) {
	targetID := func(id string) string {
		record := must(csv.NewReader(strings.NewReader(string(appendCSV(nil, newEvent(march, func(e *event.Event) { e.TargetID = id }))))).Read())
		if record[2] != "2026-03-01T00:00:00Z" || record[1] != ourStore.String() {
			t.Errorf("the store and the time are %q", record[1:3])
		}
		return record[7]
	}
	for _, id := range []string{
		"73928e05", "1E5", "2.5e-3", "1.10", "1.0", ".5", "5.", "1,10", "1,000", "1 000", "1'000", "192.168.100.200", " 42", "42 ", "４２",
		"007", "00", "123456789012", "12345678901234567890", strings.Repeat("9", 400), "5%", "$5", "5 €", "(5)", "5-", "1 1/2",
		"2026-03-01", "2026-03", "1-2", "3/4", "1.2.3", "01.03.2026", "12:30", "1:2:3.5", "2026-03-01 14:30", "2026-03-01T14:30:00Z", "9 AM", "9pm", "9 a",
		"MAR1", "SEPT2", "Dec-25", "1-Mar", "1 March 2026", "March 1, 2026", "2026年3月1日", "TRUE", "false", " True ", "WAHR", "#N/A", "#DIV/0!", "#NAME?",
	} {
		if got := targetID(id); got != "'"+id {
			t.Errorf("%.40q became %.40q", id, got)
		}
	}
	for _, id := range []string{
		"0", "42", "12345678901", "p1", "e5", "1e", "9a", "c-42", "SKU-1.10", "4bf92f3577b34da6", "may", "market1", "true story", "#42", "3 items",
		"203.0.113.7", "2001:db8::1", "::1", "00000000-0000-4000-8000-000000000001", `{"e":1}`, `["1"]`,
	} {
		if got := targetID(id); got != id {
			t.Errorf("%q became %q", id, got)
		}
	}
}

func TestCSVHasEveryFieldOfTheJSON(t *testing.T) {
	w := newTwoStores(t)
	var fields map[string]json.RawMessage
	if err := json.Unmarshal(w.events[ourStore].AppendJSON(nil), &fields); err != nil {
		t.Fatal(err)
	}
	records := must(csv.NewReader(strings.NewReader(w.get(admin, export+"&format=csv&actorId=kept").body[len("\uFEFF"):])).ReadAll())
	if want := reflect.TypeFor[event.Event]().NumField(); len(records[0]) != want {
		t.Errorf("%d columns for %d fields", len(records[0]), want)
	}
	for i, column := range records[0] {
		if want := strings.Trim(string(fields[column]), `"`); records[1][i] != want || want == "" && column != "removed" {
			t.Errorf("%s is %q, want %q", column, records[1][i], want)
		}
	}
}

func TestProofIsRefusedWithAFilterThatWouldDefeatIt(t *testing.T) {
	w := newTwoStores(t)
	got := w.get(ourAuditor, export+"&proof=true&from=2026-03-01&to=2026-03-31")
	if got.status != http.StatusOK || !strings.Contains(got.body, w.events[ourStore].ID.String()) ||
		!strings.Contains(got.body, `"checkpoint"`) || strings.Contains(got.body, otherStore.String()) {
		t.Errorf("got %d %s", got.status, got.body)
	}
	for _, filter := range []string{"actorId=a", "action=A", "targetType=T", "outcome=DENIED", "q=x", "format=csv"} {
		name, _, _ := strings.Cut(filter, "=")
		w.expectProblem(w.get(ourAuditor, export+"&proof=true&"+filter), http.StatusBadRequest, name)
	}
}

// insertBulk stores more than sockets can hold, so that an export that is not
// read stays in progress.
func (f *fixture) insertBulk() []*event.Event {
	var events []*event.Event
	for range 600 {
		events = append(events, newEvent(march, func(e *event.Event) { e.Description = strings.Repeat("0123456789 ", 2900) }))
	}
	return f.insert(events...)
}

// openSlowly starts a download on a socket that holds little.
func (f *fixture) openSlowly(path, protocol string) *http.Response {
	conn := must(new(net.Dialer).DialContext(f.t.Context(), "tcp", strings.TrimPrefix(f.url, "http://"))).(*net.TCPConn)
	f.t.Cleanup(func() { conn.Close() })
	_ = conn.SetReadBuffer(256 << 10)
	fmt.Fprintf(conn, "GET /api/v1/%s %s\r\nHost: test\r\nAuthorization: Bearer %s\r\n\r\n", path, protocol, f.tokens[admin])
	return must(http.ReadResponse(bufio.NewReader(conn), nil))
}

func (f *fixture) awaitNoExports() {
	testenv.Eventually(f.t, "the export lets go", func() bool {
		running, _ := f.server.exports.count()
		return running == 0 && f.server.pools.Exports.Stat().AcquiredConns() == 0
	})
}

func TestAnExportThatFailsMidwayBreaksTheConnection(t *testing.T) {
	f := newFixture(t, Settings{})
	f.insertBulk()
	for protocol, want := range map[string]error{"HTTP/1.1": io.ErrUnexpectedEOF, "HTTP/1.0": syscall.ECONNRESET} {
		response := f.openSlowly(export, protocol)
		databasetest.Exec(t, f.pool, `SELECT pg_terminate_backend(pid) FROM pg_stat_activity
			WHERE datname = current_database() AND application_name = 'auditpipe export'`)
		body, err := io.ReadAll(response.Body)
		if response.StatusCode != http.StatusOK || !errors.Is(err, want) || protocol == "HTTP/1.1" && !strings.HasSuffix(string(body), "\n{"+abortNotice) {
			t.Errorf("%s: %d, %v, ending in %q", protocol, response.StatusCode, err, body[max(0, len(body)-60):])
		}
		f.awaitNoExports()
	}
}

// recorder keeps what has been flushed after each write, as a client would
// have it if the process died then.
type recorder struct {
	*httptest.ResponseRecorder
	lengths []int
}

func (r *recorder) Flush()                         { r.lengths = append(r.lengths, r.Body.Len()) }
func (*recorder) SetWriteDeadline(time.Time) error { return nil }

func TestNoPartOfAFileParsesEvenIfAProxyHidesTheFailure(t *testing.T) {
	parsers := map[string]func(string) error{
		"ndjson": func(text string) error {
			lines := strings.Split(strings.TrimSpace(text), "\n")
			return json.Unmarshal([]byte(lines[len(lines)-1]), new(any))
		},
		"csv":  func(text string) error { _, err := csv.NewReader(strings.NewReader(text)).ReadAll(); return err },
		"gzip": func(text string) error { _, err := gunzip(text); return err },
	}
	for format, parse := range parsers {
		for _, failure := range []error{nil, errors.New("lost")} {
			out := &recorder{ResponseRecorder: httptest.NewRecorder()}
			file := &download{response: out, compress: format == "gzip"}
			for i := range 300 {
				e := newEvent(march, func(e *event.Event) { e.Reason = strings.Repeat("a\"\n", i*3) })
				if i == 100 {
					e.Reason = strings.Repeat("a", 2*sendSize)
				}
				line := append(e.AppendJSON(nil), '\n')
				if format == "csv" {
					line = appendCSV(nil, e)
				}
				must(file.Write(line))
			}
			for _, length := range out.lengths {
				if parse(out.Body.String()[:length]) == nil {
					t.Errorf("%s: the first %d bytes look complete", format, length)
				}
			}
			sends, err := len(out.lengths), file.finish(failure)
			if whole := parse(out.Body.String()) == nil; sends == 0 || whole != (failure == nil) || errors.Is(err, errExportAborted) == whole {
				t.Errorf("%s after %v: %d sends, parses %v, error %v", format, failure, sends, whole, err)
			}
		}
	}
}

func TestSlowDownloadsStarveNothingAndSeeOneSnapshot(t *testing.T) {
	f := newFixture(t, Settings{Connections: 2, Export: ExportSettings{Concurrent: 3, StallTimeout: testenv.Patience}})
	want := ndjson(f.insertBulk())
	kept, dropped := f.openSlowly(export, "HTTP/1.1"), f.open(http.MethodGet, admin, export)

	refused := f.get(admin, export)
	if f.expectProblem(refused, http.StatusTooManyRequests, ""); refused.header.Get("Retry-After") == "" || refused.header.Get("Content-Disposition") != "" {
		t.Errorf("the refusal has %v", refused.header)
	}
	if other := f.get(admin, "audit-events/export?storeId="+otherStore.String()); other.status != http.StatusOK {
		t.Errorf("another store's export gets %d %s", other.status, other.body)
	}
	later := f.insert(newEvent(march.Add(time.Hour)), newEvent(march.AddDate(0, 1, 0))) // the second needs a new partition
	f.expect("audit-events"+ours+"&size=2", later[1], later[0])

	dropped.Body.Close()
	if got := read(kept).body; got != want {
		t.Errorf("got %d bytes, want the %d that were there at the start", len(got), len(want))
	}
	f.awaitNoExports()
}

func TestAStalledDownloadIsCutOff(t *testing.T) {
	f := newFixture(t, Settings{Export: ExportSettings{StallTimeout: 500 * time.Millisecond}})
	f.insertBulk()
	response := f.openSlowly(export, "HTTP/1.1")
	f.awaitNoExports()
	if _, err := io.Copy(io.Discard, response.Body); err == nil {
		t.Error("the download looks complete")
	}
	testenv.Eventually(t, "the snapshot is released", func() bool {
		return databasetest.Value[bool](t, f.pool, `SELECT count(*) = 0 FROM pg_stat_activity
			WHERE datname = current_database() AND application_name = 'auditpipe export' AND state <> 'idle'`)
	})
}
