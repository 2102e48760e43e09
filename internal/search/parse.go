package search

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
	"unicode"

	"github.com/auditpipe/auditpipe/internal/eventfield"
)

const (
	// MaxLength is the most characters that a search may have.
	MaxLength = 4096
	maxTerms  = 100
	maxDepth  = 16
)

// SyntaxError is a mistake in a search. Its text never repeats the search, which may hold a
// customer's id.
type SyntaxError struct {
	Position, Length int // in characters, counted from 0
	Problem          string
}

func (e *SyntaxError) Error() string {
	return fmt.Sprintf("at character %d: %s", e.Position+1, e.Problem)
}

// Parse reads a search, as docs/search.md describes it. A blank search gives nil, which matches
// every event. An error is a *SyntaxError.
func Parse(text string) (*Query, error) {
	p := parser{text: []rune(text)}
	if len(p.text) > MaxLength {
		return nil, &SyntaxError{MaxLength, len(p.text) - MaxLength, fmt.Sprintf("a search may have at most %d characters", MaxLength)}
	}
	if p.skipSpace(); p.at == len(p.text) {
		return nil, nil
	}
	query := p.all()
	if p.at < len(p.text) {
		p.fail(p.at, p.at+1, "this parenthesis closes nothing")
	}
	if p.err != nil {
		return nil, p.err
	}
	return query, nil
}

// parser keeps its first error, and then skips to the end of the text.
type parser struct {
	text         []rune
	at           int
	depth, terms int
	err          *SyntaxError
}

func (p *parser) fail(from, to int, format string, args ...any) {
	if p.err == nil {
		from = min(from, len(p.text)-1)
		p.err = &SyntaxError{from, max(1, min(to, len(p.text))-from), fmt.Sprintf(format, args...)}
	}
	p.at = len(p.text)
}

// charAt returns a space for any place past the end.
func (p *parser) charAt(at int) rune {
	if at < len(p.text) {
		return p.text[at]
	}
	return ' '
}

func (p *parser) skipSpace() {
	for p.at < len(p.text) && unicode.IsSpace(p.text[p.at]) {
		p.at++
	}
}

// atEnd reports whether the search or the group has no further term.
func (p *parser) atEnd() bool {
	p.skipSpace()
	return p.at == len(p.text) || p.text[p.at] == ')'
}

// keyword passes over an operator such as OR, which must be followed by a term.
func (p *parser) keyword(word string) bool {
	p.skipSpace()
	start, end := p.at, p.at+len(word)
	if next := p.charAt(end); end > len(p.text) || string(p.text[start:end]) != word || !unicode.IsSpace(next) && next != '(' && next != ')' {
		return false
	}
	if p.at = end; p.atEnd() {
		p.fail(start, end, "%s needs a term after it: to search for the word, put it in quotes", word)
	}
	return true
}

// all reads terms that must all hold. OR binds more tightly, as in a web search engine, so that
// adding a term to a search always narrows it.
func (p *parser) all() *Query {
	var operands []*Query
	for !p.atEnd() {
		if len(operands) > 0 {
			p.keyword("AND")
		}
		alternatives := []*Query{p.operand()}
		for p.keyword("OR") {
			alternatives = append(alternatives, p.operand())
		}
		operands = append(operands, combine(opOr, alternatives))
	}
	return combine(opAnd, operands)
}

func (p *parser) operand() *Query {
	p.skipSpace()
	start := p.at
	if p.depth++; p.depth > maxDepth {
		p.fail(start, start+1, "a search may be nested at most %d deep", maxDepth)
	}
	defer func() { p.depth-- }()
	switch first, next, word := p.charAt(start), p.charAt(start+1), p.wordAt(start); {
	case p.err != nil:
		return nil
	case word == "OR", word == "AND":
		p.fail(start, start+len(word), "%s stands between two terms: to search for the word, put it in quotes", word)
		return nil
	case first == '-' && (unicode.IsSpace(next) || next == ')'):
		p.fail(start, start+1, "write - directly before the term to exclude: to search for a text with a dash, put the text in quotes")
		return nil
	case negativeInteger.MatchString(word):
		p.fail(start, start+len(word), `a dash before a whole number has two meanings: write "-5" to find the negative number, or -"5" to exclude 5`)
		return nil
	case negativeDecimal.MatchString(word): // a pasted amount, and no exclusion
	case first == '-':
		p.at++
		fallthrough
	case p.keyword("NOT"):
		return &Query{operator: opNot, operands: []*Query{p.operand()}}
	case first == '(':
		p.at++
		if p.atEnd() {
			p.fail(start, p.at+1, "these parentheses hold no term")
		}
		group := p.all()
		if p.charAt(p.at) != ')' {
			p.fail(start, start+1, "this parenthesis is not closed")
			return nil
		}
		p.at++
		return group
	}
	if p.terms++; p.terms > maxTerms {
		p.fail(start, len(p.text), "a search may have at most %d terms", maxTerms)
		return nil
	}
	return p.term()
}

var (
	// fieldStart is a name, then a path whose keys may be quoted, then the sign that follows.
	fieldStart = regexp.MustCompile(`^([A-Za-z][A-Za-z_-]*)((?:\.(?:"[^"]*"|[^\s:."=<>]+))*)(:|!?=|[<>])`)
	listIndex  = regexp.MustCompile(`\[\d*\]`)
	comparison = regexp.MustCompile(`^([<>]=?|\[)-?\d`)

	negativeInteger = regexp.MustCompile(`^-\d+$`)
	negativeDecimal = regexp.MustCompile(`^-\d+\.\d+$`)
)

func (p *parser) term() *Query {
	start := p.at
	if parts := fieldStart.FindStringSubmatch(string(p.text[start:])); parts != nil {
		f, known := fields[plainName(parts[1])]
		path, sign, end := parts[2], parts[3], start+len([]rune(parts[0]))
		switch {
		case known && sign == ":" && (path == "" || f.Kind == eventfield.Snapshot):
			p.at = end
			return p.fieldTerm(f, path, start)
		case known && sign != ":":
			p.fail(start, end, "write field:value, and -field:value to exclude: to search for this text, put it in quotes")
			return nil
		case !known && strings.Contains(parts[1], "-"): // a host or a header, such as db-main:5432
		case sign == ":" && !isTextWithColons(p.wordAt(start)):
			p.fail(start, end-1, "this is no field, and no path such as afterState.status: to search for the text, put it in quotes. The fields are %s",
				strings.Join(Fields(), ", "))
			return nil
		}
	}
	v := p.literal()
	if v.text == "&&" || v.text == "||" {
		p.fail(start, p.at, "write OR between alternatives, and only a space between terms that must all match")
	}
	if !v.quoted && strings.Contains(v.text, `":`) {
		p.fail(start, p.at, "write a member of JSON as a path and a value, as in afterState.status:CANCELLED")
	}
	v.text = v.unwrapped()
	return anywhere(v.text, phraseFor(v))
}

// isTextWithColons recognises what people paste: a URL, an ARN, an IPv6 or MAC address, or a host
// with a port.
func isTextWithColons(word string) bool {
	host, port, _ := strings.Cut(word, ":")
	return strings.HasPrefix(port, "//") || strings.Contains(port, ":") ||
		len(port) >= 2 && strings.Trim(port, "0123456789") == "" && strings.Count(host, ".") >= 2
}

func (p *parser) fieldTerm(f field, path string, start int) *Query {
	valueAt := p.at
	switch next := p.charAt(valueAt); {
	case unicode.IsSpace(next) || next == ')':
		p.fail(start, valueAt, "write the value directly after the colon")
	case next == '(':
		p.fail(start, valueAt+1, "name the field in each alternative, as in action:A OR action:B")
	case comparison.MatchString(p.wordAt(valueAt)):
		p.fail(valueAt, valueAt+1, "a search cannot compare numbers: to search for this text, put it in quotes")
	}
	v := p.literal()
	if p.err != nil {
		return nil
	}
	var keys []string
	if path != "" {
		for key := range strings.SplitSeq(listIndex.ReplaceAllString(path[1:], ""), ".") {
			keys = append(keys, Fold(strings.Trim(key, `"`)))
		}
	}
	if strings.Contains(path, "*") || listIndex.MatchString(strings.ReplaceAll(path, "[]", "")) {
		p.fail(start, valueAt-1, "a path has only keys, and covers every element of a list, as in afterState.items.sku")
	}
	query, err := f.in(strings.Join(keys, "."), v)
	if err != nil {
		p.fail(valueAt, p.at, "%v", err)
	}
	return query
}

// literal is a word or a quoted phrase.
type literal struct {
	text                       string
	quoted, openStart, openEnd bool
}

// unwrapped returns the text without the punctuation around a pasted value, as in <ann@example.org>.
func (v literal) unwrapped() string {
	trimmed := strings.TrimRight(strings.TrimLeft(v.text, "<[{'‘`«"), ">]}'’`»,;.:?!")
	if _, isAddress := ParseNetwork(v.text); isAddress || Fold(trimmed) == "" || v.quoted || v.openStart || v.openEnd {
		return v.text
	}
	return trimmed
}

// quotes includes the ones that word processors and chat programs put in place of ".
var quotes = []rune{'"', '“', '”', '„'}

func (p *parser) literal() literal {
	start := p.at
	var v literal
	if v.quoted = slices.Contains(quotes, p.charAt(start)); v.quoted {
		v.text = p.quoted()
	} else {
		word := p.wordAt(start)
		p.at += len([]rune(word))
		v = literal{text: strings.Trim(word, "*"), openStart: strings.HasPrefix(word, "*"), openEnd: strings.HasSuffix(word, "*")}
		if strings.Contains(v.text, "*") {
			p.fail(start, p.at, "* may stand only at the start or the end of a word: to search for it, put the word in quotes")
		}
	}
	if Fold(v.text) == "" && (v.text != "" || !v.openEnd) {
		p.fail(start, p.at, "this term holds nothing to search for")
	}
	return v
}

// wordAt returns the text up to the next space, or up to a parenthesis that closes a group.
func (p *parser) wordAt(start int) string {
	end := start
	for open := 0; !unicode.IsSpace(p.charAt(end)); end++ {
		if p.text[end] == '(' {
			open++
		} else if p.text[end] == ')' {
			if open--; open < 0 {
				break
			}
		}
	}
	return string(p.text[start:end])
}

func (p *parser) quoted() string {
	start := p.at
	var text []rune
	for p.at++; p.at < len(p.text); p.at++ {
		c, next := p.text[p.at], p.charAt(p.at+1)
		switch {
		case c == '\\' && (next == '"' || next == '\\'):
			p.at++
			c = next
		case c == '"' || p.text[start] != '"' && slices.Contains(quotes, c):
			if p.at++; !unicode.IsSpace(next) && next != ')' {
				p.fail(p.at-1, p.at+1, `a space must follow the closing quote: write a quote inside a phrase as \"`)
			}
			return string(text)
		}
		text = append(text, c)
	}
	p.fail(start, start+1, "this quote is not closed")
	return ""
}
