package api

import (
	"regexp"
	"strings"
	"time"
)

// What a bare date stands for, as an offset from its first moment.
const (
	startOfDay time.Duration = 0
	endOfDay                 = 24 * time.Hour
	lastOfDay                = endOfDay - time.Microsecond
)

// A time outside these years is taken for their start.
const earliestYear, latestYear = 1000, 9000

func (p *params) time(name string, bareDate time.Duration) time.Time {
	if !p.values.Has(name) {
		return time.Time{}
	}
	t, ok := parseTime(p.word(name), bareDate)
	if !ok {
		p.fail(name, "is not an unambiguous time: write it as ISO 8601, such as 2026-03-01 or 2026-03-01T14:30:00Z")
	}
	return t
}

// isoTime is a date, then optionally a clock, a fraction and a zone, with or
// without separators. The zone's + may have arrived as a space.
var isoTime = regexp.MustCompile(`^(\d{4}-\d\d-\d\d|(?:19|20)\d{6})` +
	`(?:[T ](\d\d(?::?\d\d){0,2})([.,]\d+)?(?: ?(?:Z|UTC)| ?([-+ ])(\d\d(?::?\d\d)?))?)?$`)

// parseTime returns a UTC time in whole microseconds, as events have. A time
// without a zone is UTC.
func parseTime(text string, bareDate time.Duration) (time.Time, bool) {
	parts := isoTime.FindStringSubmatch(strings.ToUpper(text))
	if parts == nil {
		return time.Time{}, false
	}
	digits := func(part string, length int) string {
		return (strings.NewReplacer("-", "", ":", "").Replace(part) + "000000")[:length]
	}
	date, clock, fraction, sign, zone := parts[1], parts[2], parts[3], parts[4], parts[5]
	if fraction != "" && len(strings.ReplaceAll(clock, ":", "")) < len("150405") {
		return time.Time{}, false // a fraction of an hour or a minute
	}
	if sign != "-" {
		sign = "+"
	}
	t, err := time.Parse("20060102 150405-0700", digits(date, 8)+" "+digits(clock, 6)+fraction+sign+digits(zone, 4))
	if err != nil {
		return time.Time{}, false
	}
	if clock == "" {
		t = t.Add(bareDate)
	}
	// Clients say "no limit" with their language's least and greatest times. The
	// least is Go's zero time, and just past the greatest JSON has no form.
	earliest := time.Date(earliestYear, 1, 1, 0, 0, 0, 0, time.UTC)
	latest := time.Date(latestYear, 1, 1, 0, 0, 0, 0, time.UTC)
	switch {
	case t.Before(earliest):
		return earliest, true
	case t.After(latest):
		return latest, true
	}
	return t.UTC().Truncate(time.Microsecond), true
}
