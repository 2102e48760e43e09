package api

import (
	"encoding/csv"
	"strings"
	"testing"
	"unicode/utf8"
)

func FuzzParameters(f *testing.F) {
	f.Add("from=2026-03-01T02:00:00+02:00&to=2026-03-02&action=a,b&q=%00&size=3&cursor=" + encodeCursor(pageCursor, 1, 2))
	f.Add("actorId=%7B1%7D&outcome=denied&cursor=" + encodeCursor(tailCursor, 24314, 7))
	f.Add("search=-ip:10.0.0.0/8+%22a&ipAddress=::1&impersonatedBy=%00")
	f.Fuzz(func(t *testing.T, query string) {
		p, err := parseParams(query, filtersAnd("size", "cursor"))
		if err != nil {
			return
		}
		filter := p.filter(ourStore, nil)
		for _, text := range append(filter.Actions, filter.ActorID, filter.TargetID, filter.TargetType, filter.ServiceName, filter.TraceID, filter.ImpersonatedBy, filter.Text) {
			if !utf8.ValidString(text) || strings.ContainsRune(text, 0) {
				t.Errorf("PostgreSQL would refuse %q", text)
			}
		}
		if position := p.position(filter); position != nil && position.OccurredAt.Year() > 9999 {
			t.Errorf("the cursor is at %s", position.OccurredAt)
		}
		p.seen()
		p.storesSeen()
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
