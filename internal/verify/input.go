package verify

import (
	"errors"
	"fmt"
	"io"
	"strings"
	"sync"
	"time"

	"github.com/auditpipe/auditpipe/internal/ledger"
)

// ParsePeriod reads a period's ends, either of which may be empty. Each is a
// month, a date or a time, in UTC unless it names a zone. A month or a date as
// the end is included, as in a query.
func ParsePeriod(from, to string) (period ledger.Period, err error) {
	if period.From, _, err = parseMoment(from); err != nil {
		return period, fmt.Errorf("--from: %w", err)
	}
	if _, period.To, err = parseMoment(to); err != nil {
		return period, fmt.Errorf("--to: %w", err)
	}
	if period.From != nil && period.To != nil && !period.From.Before(*period.To) {
		return period, errors.New("--from must be before --to")
	}
	return period, nil
}

func parseMoment(text string) (start, end *time.Time, err error) {
	if text = strings.TrimSpace(text); text == "" {
		return nil, nil, nil
	}
	for _, form := range []struct {
		layout       string
		months, days int
	}{
		{ledger.MonthLayout, 1, 0},
		{time.DateOnly, 0, 1},
		{time.RFC3339, 0, 0},
		{"2006-01-02T15:04Z07:00", 0, 0},
		{"2006-01-02T15:04:05", 0, 0},
		{"2006-01-02T15:04", 0, 0},
	} {
		if t, err := time.Parse(form.layout, strings.Replace(strings.ToUpper(text), " ", "T", 1)); err == nil {
			return new(t.UTC()), new(t.UTC().AddDate(0, form.months, form.days)), nil
		}
	}
	return nil, nil, fmt.Errorf("%q is not like 2026-03, 2026-03-14 or 2026-03-14T09:30:00Z", text)
}

// ShowProgress returns an Options.Progress that writes a line to w after each pause.
func ShowProgress(w io.Writer, pause time.Duration) func(events, total int64) {
	var mu sync.Mutex
	last := time.Now()
	return func(events, total int64) {
		mu.Lock()
		defer mu.Unlock()
		if time.Since(last) < pause {
			return
		}
		last = time.Now()
		if total > 0 {
			fmt.Fprintf(w, "checked %d of about %d events (%d%%)\n", events, total, min(100, events*100/total))
		} else {
			fmt.Fprintf(w, "checked %d events\n", events)
		}
	}
}
