package event

import (
	"bytes"
	"errors"
	"fmt"
	"strings"
	"unicode/utf16"
	"unicode/utf8"
)

// scanner reads JSON. encoding/json will not do: it silently mends bad text,
// which has to be flagged, and gives up on deep nesting, which has to be stored.
// After the first error every method does nothing.
type scanner struct {
	text   []byte
	at     int
	err    error
	values int // that value has passed over, at every depth
}

// fail records an error that gives a position, and none of the text.
func (s *scanner) fail(what string) {
	switch {
	case s.err != nil:
	case s.at >= len(s.text):
		s.err = errors.New("the JSON ends too soon")
	default:
		s.err = fmt.Errorf("%s at byte %d of the JSON", what, s.at+1)
	}
	s.at = len(s.text)
}

// peek passes over white space and returns the next byte, or 0 at the end.
func (s *scanner) peek() byte {
	for ; s.at < len(s.text); s.at++ {
		if c := s.text[s.at]; c > ' ' || c != ' ' && c != '\n' && c != '\r' && c != '\t' {
			return c
		}
	}
	return 0
}

func (s *scanner) take(c byte) bool {
	if s.peek() != c {
		return false
	}
	s.at++
	return true
}

func (s *scanner) expect(c byte) {
	if !s.take(c) {
		s.fail(fmt.Sprintf("expected %q", c))
	}
}

// finish returns the first error, counting anything left over as one.
func (s *scanner) finish() error {
	if s.peek(); s.at < len(s.text) {
		s.fail("more text after the value")
	}
	return s.err
}

// open enters an object or an array, and reports whether it holds anything.
func (s *scanner) open(bracket byte) bool {
	s.expect(bracket)
	return !s.take(bracket+2) && s.err == nil // in ASCII, the closing bracket is two on
}

// more reports whether another member or element follows, or else leaves the
// object or array.
func (s *scanner) more(bracket byte) bool {
	if s.take(',') {
		if s.peek() == bracket+2 {
			s.fail("a comma before the closing bracket")
		}
		return s.err == nil
	}
	if !s.take(bracket + 2) {
		s.fail(fmt.Sprintf("expected ',' or %q", bracket+2))
	}
	return false
}

func (s *scanner) key() []byte {
	key := s.string()
	s.expect(':')
	return key
}

// string returns a string's content, which may alias the text and need not be
// valid UTF-8.
func (s *scanner) string() []byte {
	s.expect('"')
	var out []byte
	for from := s.at; ; from = s.at {
		text, at := s.text, from
		for at < len(text) && (plainBytes[text[at]] || text[at] >= utf8.RuneSelf) {
			at++
		}
		s.at = at
		switch {
		case at < len(text) && text[at] == '"':
			s.at++
			if out == nil {
				return text[from:at]
			}
			return append(out, text[from:at]...)
		case at+1 < len(text) && text[at] == '\\':
			out = s.appendEscape(append(out, text[from:at]...))
		default:
			s.fail("a control character in a string")
			return nil
		}
	}
}

func (s *scanner) appendEscape(dst []byte) []byte {
	if at := strings.IndexByte(`"\/bfnrt`, s.text[s.at+1]); at >= 0 {
		s.at += 2
		return append(dst, "\"\\/\b\f\n\r\t"[at])
	}
	r := unicodeEscape(s.text[s.at:])
	if r < 0 {
		s.fail("a bad escape")
		return dst
	}
	s.at += 6
	if !utf16.IsSurrogate(r) {
		return utf8.AppendRune(dst, r)
	}
	if pair := utf16.DecodeRune(r, unicodeEscape(s.text[s.at:])); pair != utf8.RuneError {
		s.at += 6
		return utf8.AppendRune(dst, pair)
	}
	// Half a pair becomes invalid UTF-8, and is repaired like any other.
	return append(dst, 0xed, 0x80|byte(r>>6)&0x3f, 0x80|byte(r)&0x3f)
}

// unicodeEscape reads \uXXXX at the start of b, or returns -1.
func unicodeEscape(b []byte) rune {
	if len(b) < 6 || b[0] != '\\' || b[1] != 'u' {
		return -1
	}
	var r rune
	for _, c := range b[2:6] {
		if hexValues[c] > 0xf {
			return -1
		}
		r = r<<4 | rune(hexValues[c])
	}
	return r
}

// literal returns a number, true, false or null as it is written. It also takes
// NaN and the infinities, which Python writes although JSON forbids them.
func (s *scanner) literal() []byte {
	s.peek()
	from := s.at
	if s.number() {
		return s.text[from:s.at]
	}
	s.at = from
	for _, word := range [...]string{"true", "false", "null", "NaN", "Infinity", "-Infinity"} {
		if bytes.HasPrefix(s.text[from:], []byte(word)) {
			s.at += len(word)
			return s.text[from:s.at]
		}
	}
	s.fail("expected a value")
	return []byte("null")
}

func (s *scanner) number() bool {
	s.oneOf('-', '-')
	if !s.oneOf('0', '0') && !s.digits() || s.oneOf('.', '.') && !s.digits() {
		return false
	}
	if s.oneOf('e', 'E') {
		s.oneOf('+', '-')
		return s.digits()
	}
	return true
}

func (s *scanner) oneOf(a, b byte) bool {
	if s.at < len(s.text) && (s.text[s.at] == a || s.text[s.at] == b) {
		s.at++
		return true
	}
	return false
}

func (s *scanner) digits() bool {
	from := s.at
	for s.at < len(s.text) && isDigit(s.text[s.at]) {
		s.at++
	}
	return s.at > from
}

// value checks the next value, however deep, and returns its text.
func (s *scanner) value() []byte {
	s.peek()
	from := s.at
	brackets := make([]byte, 0, 32)
	for s.err == nil {
		if len(brackets) > 0 && brackets[len(brackets)-1] == '{' {
			s.key()
		}
		s.values++
		switch c := s.peek(); c {
		case '{', '[':
			if s.open(c) {
				brackets = append(brackets, c)
				continue
			}
		case '"':
			s.string()
		default:
			s.literal()
		}
		for len(brackets) > 0 && !s.more(brackets[len(brackets)-1]) {
			brackets = brackets[:len(brackets)-1]
		}
		if len(brackets) == 0 && s.err == nil {
			return s.text[from:s.at]
		}
	}
	return nil
}

// eachMember calls visit with each key of a JSON object and its value's text.
func eachMember(object []byte, visit func(key, value []byte)) error {
	s := scanner{text: object}
	for more := s.open('{'); more; more = s.more('{') {
		if key, value := s.key(), s.value(); s.err == nil {
			visit(key, value)
		}
	}
	return s.finish()
}

// eachElement calls visit with the text of each element of a JSON array.
func eachElement(array []byte, visit func(value []byte)) error {
	s := scanner{text: array}
	for more := s.open('['); more; more = s.more('[') {
		if value := s.value(); s.err == nil {
			visit(value)
		}
	}
	return s.finish()
}

// textOf returns a checked value as text: a string's content, nothing for null,
// and anything else as it is written.
func textOf(value []byte) []byte {
	if isAbsent(value) {
		return nil
	}
	if value[0] != '"' {
		return value
	}
	s := scanner{text: value}
	return s.string()
}

func isAbsent(value []byte) bool { return len(value) == 0 || value[0] == 'n' }
