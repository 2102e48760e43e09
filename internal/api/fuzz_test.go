package api

import (
	"encoding/csv"
	"strings"
	"testing"
	"time"
	"unicode/utf8"
)

func FuzzParameters(f *testing.F) {
	f.Add("from=2026-03-01T02:00:00+02:00&to=2026-03-02&action=a,b&q=%00&size=3&cursor=" + encodeCursor(pageCursor, 1, 2))
	f.Add("actorId=%7B1%7D&outcome=denied&cursor=" + encodeCursor(tailCursor, 24314, 7))
	f.Fuzz(func(t *testing.T, query string) {
		p, err := parseParams(query, filtersAnd("size", "cursor"))
		if err != nil {
			return
		}
		filter := (&request{params: p}).filter()
		for _, text := range append(filter.Actions, filter.ActorID, filter.TargetID, filter.TargetType, filter.ServiceName, filter.TraceID, filter.Text) {
			if !utf8.ValidString(text) || strings.ContainsRune(text, 0) {
				t.Errorf("PostgreSQL would refuse %q", text)
			}
		}
		if position := p.position(); position != nil && position.OccurredAt.Year() > 9999 {
			t.Errorf("the cursor is at %s", position.OccurredAt)
		}
		p.seen()
	})
}

func FuzzParseTime(f *testing.F) {
	for _, seed := range []string{"2026-03-01", "20260301T1430", "2026-03-01 14:30:00,5 0530", "2026-03-01T14:30:00.123456789-08:00"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		got, ok := parseTime(text, startOfDay)
		if ok && (got.IsZero() || got.Location() != time.UTC || got.Nanosecond()%1000 != 0) {
			t.Errorf("%q gives %s", text, got)
		}
		// Go also takes a one-digit hour, which RFC 3339 does not.
		want, err := time.Parse(time.RFC3339, text)
		if err == nil && text[12] != ':' && want.Year() > 1000 && want.Year() < 8999 && !got.Equal(want.Truncate(time.Microsecond)) {
			t.Errorf("%q gives %s, want %s", text, got, want)
		}
	})
}

func FuzzCSVCell(f *testing.F) {
	f.Add("=1")
	f.Add("'a\",\n\"b")
	f.Fuzz(func(t *testing.T, cell string) {
		if len(cell) > maxCell || strings.Contains(cell, "\r\n") { // Go's reader drops that CR
			return
		}
		records, err := csv.NewReader(strings.NewReader(string(appendCell([]byte("x,"), cell)) + "\r\n")).ReadAll()
		if err != nil || len(records) != 1 || len(records[0]) != 2 {
			t.Fatalf("%q gives %q, %v", cell, records, err)
		}
		if got := records[0][1]; strings.TrimPrefix(got, "'") != cell || strings.IndexAny(strings.TrimSpace(got), "=+-@") == 0 {
			t.Errorf("%q gives %q", cell, got)
		}
	})
}
