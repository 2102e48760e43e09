package masking

import (
	"bytes"
	"cmp"
	"encoding/hex"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/auditpipe/auditpipe/internal/eventfield"
)

const (
	maxMatches = 10_000 // in one text
	// maxRounds bounds how often a text is searched. Replacing one value can give its
	// neighbour the boundary that a pattern needs.
	maxRounds = 4
	// maxEscapes is how many layers of URL or JSON escapes are undone in a text.
	maxEscapes = 3
)

var placeholder = []byte(Placeholder)

// place says where in an event a value stands.
type place struct {
	name       []byte // the key or the field that holds the value
	paths      []path // what remains of the path rules that lead here
	keepsEmail bool
	depth      int // of objects and lists around the value
	nesting    int // of JSON strings around the value
}

// span is a range of bytes in a text.
type span struct{ from, to int }

// Field returns a text field with its values masked, or nil if there is none to mask.
// The name says what the text is, which tells an order's number from a card's.
func (r *Rules) Field(field int, name, text []byte) []byte {
	if slices.ContainsFunc(r.paths[field], func(p path) bool { return len(p) == 0 }) {
		return wholly(text)
	}
	// A target that is known by an e-mail address would lose its history.
	return r.text(text, place{name: name, keepsEmail: field == eventfield.TargetID})
}

// Text is Field for a text that is in no field.
func (r *Rules) Text(text []byte) []byte { return r.text(text, place{}) }

// Unreadable is Text for a whole record that is malformed. The last key of each path
// counts as a key rule there, and base64 is masked, since it may hold anything.
func (r *Rules) Unreadable(text []byte) []byte { return r.unreadable.Text(text) }

// wholly masks all of a text. It returns nil if the text has nothing to hide.
func wholly(text []byte) []byte {
	if len(text) == 0 || bytes.Equal(text, placeholder) {
		return nil
	}
	return []byte(Placeholder)
}

func (r *Rules) text(text []byte, at place) (masked []byte) {
	for range maxRounds {
		next := r.textOnce(text, at)
		if next == nil {
			return masked
		}
		text, masked = next, next
	}
	return []byte(Placeholder)
}

func (r *Rules) textOnce(text []byte, at place) []byte {
	if isJSON(text) {
		if at.nesting++; at.nesting > maxNesting {
			return wholly(text)
		}
		return r.json(text, at)
	}
	found := r.find(text, at, maxEscapes)
	if len(found) == 0 {
		return nil
	} else if len(found) > maxMatches {
		return wholly(text)
	}
	// A match that overlaps a placeholder absorbs it, so placeholders never nest.
	for from := 0; ; {
		skip := bytes.Index(text[from:], placeholder)
		if skip < 0 {
			break
		}
		from += skip + len(placeholder)
		found = append(found, span{from - len(placeholder), from})
	}
	var out []byte
	copied := 0
	for _, s := range merge(found) {
		out, copied = append(append(out, text[copied:s.from]...), placeholder...), s.to
	}
	if out = append(out, text[copied:]...); bytes.Equal(out, text) {
		return nil
	}
	return out
}

// find returns what the rules match in a text, as it is written and with its escapes
// undone. It may stop once it has more than maxMatches.
func (r *Rules) find(text []byte, at place, escapes int) (found []span) {
	if len(r.keys) > 0 {
		found = r.findPairs(found, text)
	}
	if r.card {
		found = findCards(found, text, at.name)
	}
	if r.bearer {
		found = findTokens(found, text)
	}
	if r.email && !at.keepsEmail {
		found = findEmails(found, text)
	}
	for _, expression := range r.regexps {
		for _, match := range expression.FindAllIndex(text, max(maxMatches+1-len(found), 0)) {
			if match[1] > match[0] {
				found = append(found, span{match[0], match[1]})
			}
		}
	}
	if escapes == 0 || len(found) > maxMatches || bytes.IndexByte(text, '%') < 0 && bytes.IndexByte(text, '\\') < 0 {
		return found
	}
	plain := unescape(text)
	if len(plain) == len(text) {
		return found
	}
	inner := r.find(plain, at, escapes-1)
	if len(inner) > maxMatches {
		return inner
	}
	return append(found, locateEscaped(merge(inner), text)...)
}

// merge sorts spans, and joins those that overlap or touch.
func merge(spans []span) []span {
	slices.SortFunc(spans, func(a, b span) int { return cmp.Compare(a.from, b.from) })
	merged := spans[:0]
	for _, s := range spans {
		if last := len(merged) - 1; last >= 0 && s.from <= merged[last].to {
			merged[last].to = max(merged[last].to, s.to)
		} else {
			merged = append(merged, s)
		}
	}
	return merged
}

func unescape(text []byte) []byte {
	plain := make([]byte, 0, len(text))
	for len(text) > 0 {
		plain, text = unescapeOne(plain, text)
	}
	return plain
}

// unescapeOne moves one byte from text to dst, or the meaning of one URL or JSON escape.
func unescapeOne(dst, text []byte) (_, rest []byte) {
	var code [2]byte
	decodes := func(from, to int) bool {
		if len(text) < to {
			return false
		}
		_, err := hex.Decode(code[:], text[from:to])
		return err == nil
	}
	switch {
	case text[0] == '%' && decodes(1, 3):
		return append(dst, code[0]), text[3:]
	case text[0] != '\\' || len(text) < 2:
	case text[1] == 'u' && decodes(2, 6):
		return utf8.AppendRune(dst, rune(code[0])<<8|rune(code[1])), text[6:]
	default:
		if at := strings.IndexByte(`"'\/nrt`, text[1]); at >= 0 {
			return append(dst, "\"'\\/\n\r\t"[at]), text[2:]
		}
	}
	return append(dst, text[0]), text[1:]
}

// locateEscaped turns sorted spans of the unescaped text into spans of the text itself.
func locateEscaped(spans []span, text []byte) []span {
	rest, plainAt, unit := text, 0, make([]byte, 0, utf8.UTFMax)
	locate := func(offset int) int {
		for plainAt < offset {
			unit, rest = unescapeOne(unit[:0], rest)
			plainAt += len(unit)
		}
		return len(text) - len(rest)
	}
	for i, s := range spans {
		spans[i] = span{locate(s.from), locate(s.to)}
	}
	return spans
}

// byteAt returns 0 outside the text.
func byteAt(text []byte, i int) byte {
	if i < 0 || i >= len(text) {
		return 0
	}
	return text[i]
}

func isOneOf(c byte, set string) bool { return strings.IndexByte(set, c) >= 0 }

func isDigit(c byte) bool { return '0' <= c && c <= '9' }

func isLetter(c byte) bool { return 'a' <= c|0x20 && c|0x20 <= 'z' }

func isHex(c byte) bool { return isDigit(c) || 'a' <= c|0x20 && c|0x20 <= 'f' }

// skip returns the offset of the first byte, from at onwards, that fails the test.
func skip(text []byte, at int, test func(byte) bool) int {
	for at < len(text) && test(text[at]) {
		at++
	}
	return at
}

// skipBack returns where the run of bytes that pass the test, and that ends before at,
// starts. It looks only as far back as a name can be long, which keeps a search linear.
func skipBack(text []byte, at int, test func(byte) bool) int {
	const longest = 128
	for limit := max(at-longest, 0); at > limit && test(text[at-1]); {
		at--
	}
	return at
}
