package verify_test

import (
	"bytes"
	"compress/gzip"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/uuid"

	"github.com/auditpipe/auditpipe/event"
	"github.com/auditpipe/auditpipe/internal/database/databasetest"
	"github.com/auditpipe/auditpipe/internal/integrity/proof"
	"github.com/auditpipe/auditpipe/internal/integrity/signer"
	"github.com/auditpipe/auditpipe/internal/integrity/verify"
	"github.com/auditpipe/auditpipe/internal/platform/jsonsplit"
	"github.com/auditpipe/auditpipe/internal/platform/textfile"
	"github.com/auditpipe/auditpipe/internal/testenv"
)

// The golden export was written once, by version 1 of the format, and must verify for good.
const (
	goldenFile   = "testdata/golden.ndjson"
	goldenKey    = "testdata/golden.pub"
	goldenEvents = 18
)

func golden() string { return string(must(os.ReadFile(goldenFile))) }

func verifyGolden(file string, edit ...func(*verify.Options)) *verify.Report {
	o := verify.Options{Keys: must(signer.ReadPublicKeys([]string{goldenKey}))}
	for _, f := range edit {
		f(&o)
	}
	return verify.Export(context.Background(), strings.NewReader(file), o)
}

func zipped(text string) string {
	var b bytes.Buffer
	w := gzip.NewWriter(&b)
	must(w.Write([]byte(text)))
	_ = w.Close()
	return b.String()
}

// goodFiles are the golden export as it may look after a journey.
func goodFiles() map[string]string {
	file := golden()
	var rewritten strings.Builder
	for line := range strings.Lines(file) {
		var object map[string]any
		decoder := json.NewDecoder(strings.NewReader(line))
		decoder.UseNumber()
		_ = decoder.Decode(&object)
		_ = json.NewEncoder(&rewritten).Encode(object)
	}
	return map[string]string{
		"as written": file, "gzipped": zipped(file), "with a BOM": "\ufeff" + file, "without the last newline": strings.TrimSpace(file),
		"with CRLF and blank lines": strings.ReplaceAll(file, "\n", "\r\n\r\n"), "with other escapes and order": rewritten.String(),
		"with an exponent": strings.ReplaceAll(file, "[1000000000000000000000,", "[1e21,"),
	}
}

// badFiles are the golden export after one change each.
func badFiles(t *testing.T) map[string]string {
	file := golden()
	lines := slices.Collect(strings.Lines(file))
	join := func(parts ...[]string) string { return strings.Join(slices.Concat(parts...), "") }
	files := map[string]string{"cut inside a line": file[:len(file)/2], "cut while gzipped": zipped(file)[:len(zipped(file))-4], "twice": file + file}
	var months []int
	for i, line := range lines {
		files[fmt.Sprint("cut before line ", i+1)] = join(lines[:i])
		files[fmt.Sprint("without line ", i+1)] = join(lines[:i], lines[i+1:])
		files[fmt.Sprint("doubled line ", i+1)] = join(lines[:i+1], lines[i:])
		if i > 0 {
			files[fmt.Sprint("swapped line ", i+1)] = join(lines[:i-1], []string{line, lines[i-1]}, lines[i+1:])
		}
		if strings.Contains(line, `"proof":"month"`) || i == len(lines)-1 {
			months = append(months, i)
		}
	}
	for i := range len(months) - 1 {
		files[fmt.Sprint("without month ", i+1)] = join(lines[:months[i]], lines[months[i+1]:])
	}
	for name, change := range map[string][2]string{
		"another action":              {`"ORDER_PLACED"`, `"ORDER_PLACES"`},
		"another zone":                {`("occurredAt":"[^"]*)Z"`, `${1}+01:00"`},
		"another customer":            {`"actorId":"ann"`, `"actorId":"eve"`},
		"a name in an erased row":     {`"actorId":"ANONYMISED"(.*"erasureSeal")`, `"actorId":"eve"$1`},
		"an erasure without seal":     {`,"erasureSeal":"[^"]*"`, ``},
		"a customer blanked":          {`"actorId":"ann"(.*),"ipAddress":"[^"]*","userAgent":"[^"]*"(.*),"salt":"[^"]*"`, `"actorId":"ANONYMISED"$1$2`},
		"another digit":               {`\[1000000000000000000000,`, `[1000000000000000000001,`},
		"a string for a number":       {`"b":0.1`, `"b":"0.1"`},
		"an added member":             {`"action":`, `"approvedBy":"ceo","action":`},
		"a member twice":              {`"action":`, `"action":"OTHER","action":`},
		"a snapshot's member twice":   {`"b":0.1`, `"b":9,"b":0.1`},
		"an added member in a repair": {`"problem":`, `"note":"x","problem":`},
		"an event hidden in the end":  {`"proof":"end"`, `"proof":"end","action":"FORGED"`},
		"a wider period":              {`"from":"[^"]*",`, ``},
		"a narrower period":           {`"from":"[^"]*"`, `"from":"2026-01-31T00:00:00Z"`},
		"another store":               {shop.String(), other.String()},
		"a shorter list of months":    {`2026-03\\n`, ``},
		"a later signature":           {`\\ntime 2`, `\ntime 3`},
	} {
		changed := regexp.MustCompile(change[0]).ReplaceAllString(file, change[1])
		if changed == file {
			t.Fatalf("%s: the golden export has no %s", name, change[0])
		}
		files[name] = changed
	}
	entry := regexp.MustCompile(`(?m)^.*"actorId":"ann".*"entry":("[^"]*").*$`)
	files["an event passed off as outside the period"] = entry.ReplaceAllString(file, `{"proof":"omitted","entries":$1}`)
	return files
}

func TestTheGoldenExportVerifiesAfterAnyJourney(t *testing.T) {
	for name, file := range goodFiles() {
		t.Run(name, func(t *testing.T) { wantIntact(t, verifyGolden(file), goldenEvents, 0) })
	}
}

func TestAnyChangeToAnExportIsCaught(t *testing.T) {
	for name, file := range badFiles(t) {
		if r := verifyGolden(file); r.Result != verify.NotIntact {
			t.Errorf("%s:\n%s", name, text(r))
		}
	}
}

func TestAnExportWithRewrittenTimesIsUncheckedAndSaysWhy(t *testing.T) {
	for _, member := range []string{`\w+`, "occurredAt", "to"} {
		for _, zone := range []string{"+00:00", ".000Z"} {
			file := regexp.MustCompile(`("`+member+`":"[-\d]+T[:\d]+)Z"`).ReplaceAllString(golden(), "${1}"+zone+`"`)
			if r := verifyGolden(file); r.Result != verify.Unchecked || !strings.Contains(r.Error, "rewrote the file's times") {
				t.Errorf("%s ending in %s:\n%s", member, zone, text(r))
			}
		}
	}
}

func TestAnExportMustCoverWhatWasAskedFor(t *testing.T) {
	if got := text(verifyGolden(golden())); !strings.Contains(got, shop.String()+", from 2026-01-01T02:00:00Z up to 2026-03-01T01:00:00Z") {
		t.Errorf("the proved period is not shown:\n%s", got)
	}
	ask := func(from, to string) func(*verify.Options) {
		return func(o *verify.Options) { o.Period = must(verify.ParsePeriod(from, to)) }
	}
	wantIntact(t, verifyGolden(golden(), ask("2026-02", "2026-02")), goldenEvents, 0)
	wantProblem(t, verifyGolden(golden(), ask("2026-01", "")), verify.BadFile, uuid.Nil)
	wantProblem(t, verifyGolden(golden(), ask("", "2026-03-01")), verify.BadFile, uuid.Nil)
	wantProblem(t, verifyGolden(golden(), func(o *verify.Options) { o.Store = &other }), verify.BadFile, uuid.Nil)
}

func TestOtherFilesCannotBeChecked(t *testing.T) {
	for _, file := range []string{string(plain(shop, january, 1)[0].AppendJSON(nil)), "eventId,storeId\n", `{"proof":"auditpipe/v3/export"}`} {
		if r := verifyGolden(file); r.Result != verify.Unchecked {
			t.Errorf("%s:\n%s", file, text(r))
		}
	}
}

func FuzzExport(f *testing.F) {
	file := golden()
	lines := slices.Collect(strings.Lines(file))
	for i, line := range lines {
		f.Add(uint(i), line[:min(len(line), 2000)])
	}
	events := func(file string) (all []string) {
		for objects := jsonsplit.New(textfile.NewReader(strings.NewReader(file)), len(file)); ; {
			object, err := objects.Next()
			if err != nil {
				return all
			}
			var e event.Event
			if e.UnmarshalJSON(object.Text) == nil && e.ID != uuid.Nil {
				all = append(all, string(e.AppendJSON(nil)))
			}
		}
	}
	want := events(file)
	f.Fuzz(func(t *testing.T, at uint, line string) {
		changed := slices.Clone(lines)
		changed[at%uint(len(lines))] = line
		file := strings.Join(changed, "")
		if verifyGolden(file).Result == verify.Intact && !slices.Equal(events(file), want) {
			t.Error("a file with other events is intact")
		}
	})
}

func TestAnyPeriodIsProvedAndRevealsNothingElse(t *testing.T) {
	t.Parallel()
	s := newSample(t)
	late := plain(shop, january.Add(30*time.Minute), 3) // out of time order
	s.add(late...)
	for _, c := range []struct {
		from, to time.Time
		events   int64
	}{
		{time.Time{}, time.Time{}, 268},
		{january.Add(time.Hour), january.Add(3 * time.Hour), 4},
		{january.Add(time.Nanosecond), january.Add(time.Hour + time.Nanosecond), 2},
		{february.Add(2 * time.Hour).In(time.FixedZone("", 3600)), time.Time{}, 4},
		{time.Time{}, february, 263},
		{march.Add(48 * time.Hour), time.Time{}, 0},
		{march.AddDate(1, 0, 0), time.Time{}, 0},
	} {
		file := s.export(c.from, c.to)
		wantIntact(t, s.verifyFile(file), c.events, 0)
		if bytes.Contains(file, []byte(other.String())) || int64(bytes.Count(file, []byte(`"action":`+`"`))) != c.events {
			t.Errorf("from %s to %s: the file holds more than its events", c.from, c.to)
		}
	}
}

func TestLargeEventsAreExportedInOrder(t *testing.T) {
	t.Parallel()
	tr := newTrail(t)
	events := plain(shop, january, 9)
	for i, e := range events {
		e.AfterState = fmt.Appendf(nil, `{"a":"%s"}`, strings.Repeat("x", 1<<20))
		e.OccurredAt = january.Add(time.Duration(i%3) * time.Hour)
	}
	tr.add(events...)
	wantIntact(t, tr.verifyFile(tr.export(january.Add(time.Hour), time.Time{})), 6, 0)
}

func TestAnExportOfATamperedDatabaseNamesTheEvents(t *testing.T) {
	t.Parallel()
	testenv.SkipOnCitus(t, "Citus refuses the statements that it tampers with")
	s := newSample(t)
	s.tamper(`DELETE FROM audit_events WHERE event_id = '%s'; UPDATE audit_events SET reason = 'x' WHERE event_id = '%s';
		UPDATE audit_events SET store_id = '%s' WHERE event_id = '%s'`, s.long[9].ID, s.staff.ID, other, s.customer.ID)
	r := s.verifyFile(s.export(time.Time{}, time.Time{}))
	wantProblem(t, r, verify.EventMissing, s.long[9].ID)
	wantProblem(t, r, verify.EventChanged, s.staff.ID)
	wantProblem(t, r, verify.EventMissing, s.customer.ID)
}

func TestAnOlderExportFailsAgainstOutsideCheckpoints(t *testing.T) {
	t.Parallel()
	tr := newTrail(t, signer.Directory(t.TempDir()))
	tr.add(plain(shop, january, 2)...)
	older, held := tr.export(time.Time{}, time.Time{}), tr.options()
	tr.add(plain(shop, january, 1)[0], plain(shop, march, 1)[0])
	wantIntact(t, verify.Export(t.Context(), bytes.NewReader(tr.export(time.Time{}, time.Time{})), held), 4, 0)
	if r := verify.Export(t.Context(), bytes.NewReader(older), tr.options()); r.ProblemCount != 2 {
		t.Errorf("want both months named:\n%s", text(r))
	}
}

func TestAnExportNeverLeavesOutAnUnsignedEvent(t *testing.T) {
	t.Parallel()
	tr := newTrail(t)
	tr.add(plain(shop, january, 2)...)
	databasetest.Insert(t, tr.pool, plain(shop, january.Add(5*time.Hour), 1)...)
	wantIntact(t, tr.verifyFile(tr.export(time.Time{}, january.Add(5*time.Hour))), 2, 0)

	ctx, cancel := context.WithTimeout(t.Context(), time.Second)
	defer cancel()
	var file bytes.Buffer
	if _, err := proof.Export(ctx, tr.pool, &file, shop, time.Time{}, time.Time{}); err == nil || file.Len() > 0 {
		t.Errorf("wrote %d bytes, with error %v", file.Len(), err)
	}
	if _, err := proof.Export(t.Context(), tr.pool, &file, other, time.Time{}, time.Time{}); !errors.Is(err, proof.ErrNotFound) {
		t.Errorf("a store without events: %v", err)
	}
}
