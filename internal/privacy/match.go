package privacy

import (
	"encoding/hex"
	"iter"
	"regexp"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/auditpipe/auditpipe/internal/platform/jsonscan"
	"github.com/auditpipe/auditpipe/internal/search"
)

// certainty says how sure it is that a text means the subject.
type certainty int

const (
	absent   certainty = iota
	doubtful           // such as cust-7 in cust-7-2, or ann@x.org in jo.ann@x.org
	certain
)

// match is what was found in one field.
type match struct {
	certainty
	identifiers uint32 // bit i is set if identifier i was found for certain
}

func (m *match) add(c certainty, identifier int) {
	if m.certainty = max(m.certainty, c); c == certain {
		m.identifiers |= 1 << identifier
	}
}

// matchText looks for the subject in a text. The label is the JSON key or the target type that says
// what the text is, or "".
func (s *Subject) matchText(m *match, label, text string) {
	if strings.Contains(text, "%") { // A URL inside a URL is escaped twice.
		if plain := unescapeURL(unescapeURL(text)); plain != text {
			s.matchFolded(m, label, search.Fold(plain))
		}
	}
	s.matchFolded(m, label, search.Fold(text))
	plain := UnescapeJSON(text)
	if plain == text {
		return
	}
	if strings.Contains(text, `"`) || strings.Contains(text, `\u`) {
		s.matchFolded(m, label, search.Fold(plain))
		return
	}
	// Outside JSON, CORP\tsmith may be a user's name, and not a tab before smith.
	var guess match
	s.matchFolded(&guess, label, search.Fold(plain))
	m.certainty = max(m.certainty, min(guess.certainty, doubtful))
}

func (s *Subject) matchFolded(m *match, label, folded string) {
	for _, spelled := range s.spellings {
		for from, to := range occurrences(folded, spelled.text) {
			c := judge(folded, from, to)
			if c == certain && isNumber(spelled.text) && isOtherNumber(label, folded[:from]) {
				c = doubtful
			}
			m.add(c, spelled.identifier)
		}
		if strings.Contains(spelled.text, " ") && strings.Contains(folded, strings.ReplaceAll(spelled.text, " ", "+")) {
			s.matchFolded(m, label, strings.ReplaceAll(folded, "+", " "))
		}
	}
}

// occurrences yields where each occurrence of part starts and ends.
func occurrences(text, part string) iter.Seq2[int, int] {
	return func(yield func(from, to int) bool) {
		for from := 0; ; from++ {
			skip := strings.Index(text[from:], part)
			if from += skip; skip < 0 || !yield(from, from+len(part)) {
				return
			}
		}
	}
}

// judge says whether text[from:to] is an identifier of its own, by what stands on each side of it.
func judge(text string, from, to int) certainty {
	part, before, after := text[from:to], text[:from], text[to:]
	joiners := "-_.@"
	switch {
	case strings.Contains(part, "@"):
		joiners = "-_.+'"
		if looksLikeQuery.MatchString(before[max(0, len(before)-200):]) {
			joiners = "-_.'"
		}
	case strings.Count(part, ":") > 1: // an IPv6 address
		joiners = ":."
	case len(part) >= 32 && !strings.Contains(part, " "): // Nobody else's id is made from a UUID.
		joiners = ""
	case isNumber(part) && strings.HasPrefix(after, ".0"): // 42.0 is the number 42.
		after = strings.TrimLeft(after[1:], "0")
	}
	first, _ := utf8.DecodeRuneInString(part)
	previous, size := utf8.DecodeLastRuneInString(before)
	beforePrevious, _ := utf8.DecodeLastRuneInString(before[:len(before)-size])
	last, _ := utf8.DecodeLastRuneInString(part)
	next, size := utf8.DecodeRuneInString(after)
	afterNext, _ := utf8.DecodeRuneInString(after[size:])
	return min(judgeSide(first, previous, beforePrevious, joiners), judgeSide(last, next, afterNext, joiners))
}

// looksLikeQuery matches the start of a URL's query, in which a plus sign is a space.
var looksLikeQuery = regexp.MustCompile(`[?&][\w.-]+=\S*$`)

func judgeSide(edge, neighbour, beyond rune, joiners string) certainty {
	switch {
	case isUnspaced(edge) && isUnspaced(neighbour):
		return doubtful
	case isUnspaced(edge) || isUnspaced(neighbour):
		return certain
	case isWordRune(edge) && isWordRune(neighbour):
		return absent
	case isWordRune(neighbour), strings.ContainsRune(joiners, neighbour) && isWordRune(beyond):
		return doubtful
	}
	return certain
}

func isWordRune(r rune) bool { return unicode.In(r, unicode.Letter, unicode.Number, unicode.Mark) }

// isUnspaced reports whether a character is of a script that has no spaces between words.
func isUnspaced(r rune) bool {
	return r >= utf8.RuneSelf && unicode.In(r, unicode.Han, unicode.Hiragana, unicode.Katakana, unicode.Hangul, unicode.Thai, unicode.Lao, unicode.Khmer, unicode.Myanmar)
}

// otherThing matches the end of a name or a text that introduces the number of something else than a person.
var otherThing = regexp.MustCompile(`(order|product|variant|item|sku|invoice|payment|refund|shipment|ticket|cart|store|` +
	`price|amount|total|cents|quantity|count|size|bytes|zip|postcode)s?[\W_]{0,5}(id|ids|no|number)?\W{0,4}$`)

// isOtherNumber reports whether a number is labelled as something else than a person. Customer
// 48213 has nothing to do with order 48213.
func isOtherNumber(label, before string) bool {
	if before == "" {
		before = strings.ToLower(label)
	}
	return otherThing.MatchString(before[max(0, len(before)-40):])
}

var urlEscape = regexp.MustCompile(`%[[:xdigit:]]{2}`)

// unescapeURL decodes percent-encoding, and leaves any malformed escape as it is.
func unescapeURL(text string) string {
	return urlEscape.ReplaceAllStringFunc(text, func(escape string) string {
		plain, _ := hex.DecodeString(escape[1:]) // the pattern admits only hex digits
		return string(plain)
	})
}

var jsonEscapes = regexp.MustCompile(`(\\+(u[[:xdigit:]]{4}|[/nrt]))+`)

// UnescapeJSON decodes the escapes in a text that holds JSON, such as a logged request body.
func UnescapeJSON(text string) string {
	if !strings.Contains(text, `\`) {
		return text
	}
	return jsonEscapes.ReplaceAllStringFunc(text, func(escapes string) string {
		return string(jsonscan.TextOf([]byte(`"` + backslashes.ReplaceAllString(escapes, `\`) + `"`)))
	})
}

// eachJSONText visits each key, string and number of a valid JSON value. A string or a number comes
// with the key that it stands under, and a key with isKey set.
func eachJSONText(s *jsonscan.Scanner, key string, visit func(key, text string, isKey bool)) {
	switch s.Peek() {
	case '"':
		visit(key, string(s.Quoted()), false)
	case '[':
		for more := s.Open('['); more; more = s.More('[') {
			eachJSONText(s, key, visit)
		}
	case '{':
		for more := s.Open('{'); more; more = s.More('{') {
			member := string(s.Key())
			visit(key, member, true)
			if member == "id" { // {"order": {"id": 7}} says as much as {"orderId": 7}.
				member = key
			}
			eachJSONText(s, member, visit)
		}
	default:
		visit(key, string(s.Literal()), false)
	}
}
