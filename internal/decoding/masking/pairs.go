package masking

import (
	"bytes"
	"unicode/utf8"
)

// This file finds the value of a key in free text: in a query string, a header, a
// connection string, an object as a language prints it, XML, or JSON that is cut short.

func (r *Rules) findPairs(found []span, text []byte) []span {
	// In a text of one word, a colon joins the parts of a name, as in secrets:read.
	isOneWord := bytes.IndexByte(text, ' ') < 0 && bytes.IndexByte(text, '{') < 0
	for at := 0; at < len(text) && len(found) <= maxMatches; at++ {
		if c := text[at]; c != '=' && c != ':' && c != '>' {
			continue
		}
		value := r.valueAfter(text, at, isOneWord)
		if value.to > value.from && string(text[value.from:value.to]) != "null" {
			found = append(found, value)
		}
		at = max(at, value.to-1)
	}
	return found
}

// valueAfter returns the value after a separator, or an empty span if no rule names the
// key before the separator.
func (r *Rules) valueAfter(text []byte, separator int, isOneWord bool) span {
	if bytes.HasPrefix(text[separator:], []byte("://")) {
		return r.passwordInURL(text, separator+len("://"))
	}
	key, isQuoted := keyBefore(text, separator)
	if key.from == key.to || !r.IsKey(text[key.from:key.to]) {
		return span{}
	}
	before, from := byteAt(text, key.from-1), separator+1
	if text[separator] == '=' && isOneOf(byteAt(text, from), "=>") {
		from++
	}
	from = skip(text, from, isBlank)
	switch {
	case text[key.to-1] == '\\': // the pair is found once its escapes are undone
		return span{}
	case text[separator] == '>' && !isOpeningTag(text, key.from):
		return span{}
	case text[separator] == '>':
		content, _, _ := bytes.Cut(text[from:], []byte("</"))
		return span{from, from + len(content)}
	case isQuoted:
		return valueAt(text, skip(text, from, func(c byte) bool { return c <= ' ' }), ",}] \t\r\n")
	case text[separator] == '=':
		return valueAt(text, from, "& \t\r\n")
	case from > separator+1: // A header's value has spaces, as in Authorization: Basic am8=.
		return valueAt(text, from, "\r\n")
	case isOneWord && !isQuote(byteAt(text, from)), before == ':', before == '/': // a permission, an ARN, or a host and its port
		return span{}
	}
	return valueAt(text, from, " \t\r\n")
}

func isOpeningTag(text []byte, name int) bool {
	withNamespace := skipBack(text, name, func(c byte) bool { return isLetter(c) || isDigit(c) || c == ':' })
	return byteAt(text, withNamespace-1) == '<'
}

// passwordInURL finds the password in user:password@host, if a rule names that key.
func (r *Rules) passwordInURL(text []byte, from int) span {
	authority := text[from:skip(text, from, func(c byte) bool { return c > ' ' && !isOneOf(c, `/?"`) })]
	colon, end := bytes.IndexByte(authority, ':'), bytes.LastIndexByte(authority, '@')
	if colon < 0 || end < colon || !r.IsKey([]byte("password")) {
		return span{}
	}
	return span{from + colon + 1, from + end}
}

// keyBefore finds the key in key=, "key": and user[key]=.
func keyBefore(text []byte, separator int) (key span, isQuoted bool) {
	end := skipBack(text, separator, isBlank)
	if byteAt(text, end-1) == ']' {
		end--
	}
	quote := byteAt(text, end-1)
	if isQuote(quote) {
		return span{skipBack(text, end-1, func(c byte) bool { return c != quote }), end - 1}, true
	}
	return span{skipBack(text, end, func(c byte) bool { return isLetter(c) || isDigit(c) || c >= utf8.RuneSelf || isOneOf(c, "_-.") }), end}, false
}

// valueAt returns the content of a quoted value, or else a value up to one of the stops.
// A quote or a bracket that is never closed takes the rest of the text.
func valueAt(text []byte, from int, stops string) span {
	if isQuote(byteAt(text, from)) {
		return span{from + 1, closingQuote(text, from)}
	}
	to := from
	if isOneOf(byteAt(text, from), "{[") {
		to = afterClosingBracket(text, from)
	}
	endsJSONString := func() bool { return text[to] == '"' && isOneOf(byteAt(text, to+1), ",}]") }
	for to < len(text) && !isOneOf(text[to], stops) && !endsJSONString() {
		to++
	}
	if to > from && isOneOf(text[to-1], ",;") {
		to--
	}
	return span{from, to}
}

func closingQuote(text []byte, opening int) int {
	for at := opening + 1; at < len(text); at++ {
		switch text[at] {
		case '\\':
			at++
		case text[opening]:
			return at
		}
	}
	return len(text)
}

func afterClosingBracket(text []byte, opening int) int {
	for at, depth := opening, 0; at < len(text); at++ {
		switch c := text[at]; {
		case isQuote(c):
			at = closingQuote(text, at)
		case c == '{' || c == '[':
			depth++
		case c == '}' || c == ']':
			if depth--; depth == 0 {
				return at + 1
			}
		}
	}
	return len(text)
}

func isQuote(c byte) bool { return c == '"' || c == '\'' }

func isBlank(c byte) bool { return c == ' ' || c == '\t' }
