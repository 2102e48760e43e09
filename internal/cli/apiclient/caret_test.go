package apiclient

import (
	"strings"
	"testing"
)

func TestTheCaretsStandUnderTheMistake(t *testing.T) {
	long := strings.Repeat("a", 100)
	for _, c := range []struct {
		text             string
		position, length int
		want             string
	}{
		{"ip:x OR", 5, 2, "  ip:x OR\n       ^^"},
		{"(a", 2, 0, "  (a\n    ^"},
		{"e\u0301 東 京)", 5, 2, "  e\u0301 東 京)\n       ^^^"},
		{"\x1b\n)", 2, 1, `  \u001b\u000a)` + "\n              ^"},
		{long + ")" + long, 100, 1, "  ..." + long[:24] + ")" + long[:24] + "...\n" + strings.Repeat(" ", 29) + "^"},
		{"a", 7, 1 << 62, "  a\n   ^"},
		{"a", -1, -1, "  a\n  ^"},
	} {
		if got := pointAt(c.text, c.position, c.length); got != c.want {
			t.Errorf("got\n%s\nwant\n%s", got, c.want)
		}
	}
}
