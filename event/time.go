package event

import (
	"fmt"
	"strconv"
	"strings"
	"time"
)

const (
	earliestSecond = 946684800    // 2000-01-01
	latestSecond   = 253402300799 // the end of 9999
	maxAhead       = 24 * time.Hour
)

// timestamp is a time as it was sent.
type timestamp struct {
	present  bool
	seconds  int64
	nanos    int32
	text     string // in JSON
	unread   bool   // the text is no time
	zoneless bool
}

// merge reads a part of a google.protobuf.Timestamp.
func (t *timestamp) merge(wire []byte, part span) (ok bool) {
	t.present = true
	fields := walk(wire, part)
	for fields.next() {
		switch fields.tag {
		case 1<<3 | wireVarint:
			t.seconds = int64(fields.bits)
		case 2<<3 | wireVarint:
			t.nanos = int32(fields.bits)
		}
	}
	return !fields.bad
}

// timestampOf reads a JSON value: a string, a number since the epoch, or the
// object that encoding/json and others make of a Timestamp.
func timestampOf(value []byte) timestamp {
	if value[0] != '{' {
		return parseTimestamp(string(textOf(value)))
	}
	t := timestamp{present: true, text: string(value)}
	_ = eachMember(value, func(key, member []byte) { // checked already
		n, err := strconv.ParseInt(string(textOf(member)), 10, 64)
		switch {
		case err == nil && string(key) == "seconds":
			t.seconds = n
		case err == nil && string(key) == "nanos" && n == int64(int32(n)):
			t.nanos = int32(n)
		default:
			t.unread = true
		}
	})
	return t
}

func parseTimestamp(text string) timestamp {
	s := strings.ToUpper(strings.TrimSpace(text))
	if s == "" {
		return timestamp{}
	}
	t := timestamp{present: true, text: text}
	if date := len(time.DateOnly); len(s) > date && s[date] == ' ' {
		s = s[:date] + "T" + strings.ReplaceAll(strings.TrimSuffix(s[date+1:], "UTC"), " ", "")
		if strings.HasSuffix(strings.TrimSpace(text), "UTC") && !strings.ContainsAny(s[date:], "+-Z") {
			s += "Z"
		}
	}
	// Java's ZonedDateTime adds the zone's name after the offset.
	s, _, _ = strings.Cut(s, "[")
	for _, layout := range [...]string{
		time.RFC3339, "2006-01-02T15:04:05Z0700", "2006-01-02T15:04:05Z07", "2006-01-02T15:04Z07:00",
		"2006-01-02T15:04:05", "2006-01-02T15:04", time.DateOnly,
	} {
		if parsed, err := time.Parse(layout, s); err == nil {
			t.seconds, t.nanos, t.zoneless = parsed.Unix(), int32(parsed.Nanosecond()), !strings.Contains(layout, "Z")
			return t
		}
	}
	t.unread = !t.readEpoch(s)
	return t
}

// readEpoch reads seconds, milliseconds, microseconds or nanoseconds since 1970.
// From late 2001 to 2286 the seconds have ten digits, which tells the unit.
func (t *timestamp) readEpoch(s string) bool {
	integer, fraction, _ := strings.Cut(s, ".")
	digits := integer + fraction
	if len(integer) < 10 || len(integer) > 19 || len(integer)%3 != 1 || strings.Trim(digits, "0123456789") != "" {
		return false
	}
	for i, c := range []byte((digits + "000000000")[:19]) {
		if i < 10 {
			t.seconds = t.seconds*10 + int64(c-'0')
		} else {
			t.nanos = t.nanos*10 + int32(c-'0')
		}
	}
	return true
}

// judge returns the time if it can be believed beside reference, or else the problem.
func (t *timestamp) judge(reference time.Time) (_ time.Time, problem string) {
	switch {
	case !t.present:
		return reference, problemMissing
	case t.unread || t.nanos < 0 || t.nanos >= 1e9:
		return reference, problemInvalidTime
	case t.seconds < earliestSecond:
		return reference, problemTooEarly
	case t.seconds > reference.Unix()+int64(maxAhead/time.Second):
		return reference, problemTooLate
	}
	at := time.Unix(t.seconds, int64(t.nanos-t.nanos%1000)).UTC()
	if t.zoneless {
		return at, problemNoZone
	}
	return at, ""
}

func (t *timestamp) String() string {
	switch {
	case !t.present || t.text != "":
		return t.text
	case t.nanos < 0 || t.nanos >= 1e9 || t.seconds < -62135596800 || t.seconds > latestSecond:
		return fmt.Sprintf("%d s, %d ns", t.seconds, t.nanos)
	}
	return time.Unix(t.seconds, int64(t.nanos)).UTC().Format(time.RFC3339Nano)
}

// referenceTime is the record's Kafka time, which a replay sees again, or the
// present if that is not sane.
func referenceTime(r *Record) time.Time {
	at, now := r.Time, time.Now()
	if at.Unix() < earliestSecond || at.Unix() > now.Unix()+int64(maxAhead/time.Second) {
		at = now
	}
	return time.UnixMicro(at.UnixMicro()).UTC()
}
