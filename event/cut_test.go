package event_test

import (
	"bytes"
	"fmt"
	"regexp"
	"runtime"
	"strings"
	"testing"

	"github.com/auditpipe/auditpipe/event"
)

const mostValues = 100_000

func TestASnapshotWithTooManyValuesIsCutYetDistinctAndKeepsItsOtherMembers(t *testing.T) {
	// With the list itself and the role, that is two values more than the elements.
	asJSON := func(elements int, last string) []byte {
		return jsonWith(`"beforeState":{"list":[` + strings.Repeat(`"x",`, elements-1) + `"` + last + `"],"role":"admin"}`)
	}
	asWire := func(elements int, last string) []byte {
		list := field(6, strings.Repeat(field(1, field(3, "x")), elements-1), field(1, field(3, last)))
		return wireWith(field(11, entry("list", list), entry("role", field(3, "admin"))))
	}
	want := regexp.MustCompile(`^\{"list":"~[0-9A-F]{32}","role":"admin"\}$`)
	for _, encode := range []func(int, string) []byte{asJSON, asWire} {
		if e := must(event.Decode(record(encode(mostValues-2, "x")))); e.Repairs != nil || bytes.Count(e.BeforeState, []byte("x")) != mostValues-2 {
			t.Errorf("a snapshot at the limit gave %.80s and %s", e.BeforeState, repairsOf(e))
		}
		a, b := decode(t, record(encode(mostValues-1, "x"))), decode(t, record(encode(mostValues-1, "y")))
		if !want.Match(a.BeforeState) || bytes.Equal(a.BeforeState, b.BeforeState) || repairsOf(a) != "before_state too_many_values" {
			t.Errorf("a snapshot past the limit gave %.80s and %s", a.BeforeState, repairsOf(a))
		}
	}
}

func TestARecordOfTinyValuesIsStoredAtABoundedCost(t *testing.T) {
	const size = event.MaxRecordSize - 2000
	keys := func(format string) string {
		var text strings.Builder
		for i := 0; text.Len() < size; i++ {
			key := []byte{0xff, 0x80 | byte(i&0x7f), 0x80 | byte(i>>7&0x7f), 0x80 | byte(i>>14&0x7f)}
			fmt.Fprintf(&text, format, key)
		}
		return text.String()
	}
	for name, value := range map[string][]byte{
		"invalid keys":         wireWith(field(11, keys("\x0a\x06\x0a\x04%s"))),
		"invalid keys in JSON": jsonWith(`"beforeState":{` + keys(`"%s":0,`) + `"z":0}`),
		"a list in JSON":       jsonWith(`"beforeState":[` + strings.Repeat("0,", size/2) + `0]`),
		"empty parts":          wireWith(field(11, entry("a", strings.Repeat(field(5), size/2)))),
	} {
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		e := must(event.Decode(record(value)))
		runtime.ReadMemStats(&after)
		if allocated := after.TotalAlloc - before.TotalAlloc; allocated > 12*event.MaxRecordSize {
			t.Errorf("%s: allocated %d MiB", name, allocated>>20)
		}
		if !strings.Contains(repairsOf(e), "before_state too_many_values") || e.Action != "ORDER_PLACED" || len(e.AfterState) == 0 {
			t.Errorf("%s: got %s", name, repairsOf(e))
		}
		if again := must(event.Decode(record(e.AppendJSON(nil)))); !bytes.Equal(again.BeforeState, e.BeforeState) {
			t.Errorf("%s: the cut snapshot was cut again", name)
		}
	}
}
