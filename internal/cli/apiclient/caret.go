package apiclient

import (
	"strings"
	"unicode"

	"golang.org/x/text/width"

	"github.com/auditpipe/auditpipe/internal/platform/terminal"
)

// caretContext is how many characters are shown on each side of a mistake, and of the mistake
// itself. A longer line would wrap, and the carets would no longer be under it.
const caretContext = 24

// pointAt returns the text, and under it a line of carets that marks a run of its code points.
func pointAt(text string, position, length int) string {
	characters := []rune(text)
	start := min(max(position, 0), len(characters))
	end := start + min(max(length, 0), caretContext, len(characters)-start)
	before, marked, after := characters[:start], characters[start:end], characters[end:]
	if len(before) > caretContext {
		before = append([]rune("..."), before[len(before)-caretContext:]...)
	}
	if len(after) > caretContext {
		after = []rune(string(after[:caretContext]) + "...")
	}
	show := func(part []rune) string { return terminal.Sanitise(string(part)) }
	return "  " + show(before) + show(marked) + show(after) +
		"\n  " + strings.Repeat(" ", columns(show(before))) + strings.Repeat("^", max(1, columns(show(marked))))
}

// columns returns how wide a terminal shows the text.
func columns(text string) (n int) {
	for _, r := range text {
		switch kind := width.LookupRune(r).Kind(); {
		case unicode.In(r, unicode.Mn, unicode.Me):
		case kind == width.EastAsianWide || kind == width.EastAsianFullwidth:
			n += 2
		default:
			n++
		}
	}
	return n
}
