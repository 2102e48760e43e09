package search

import (
	"bytes"
	"iter"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/cases"
	"golang.org/x/text/unicode/norm"
)

// Fold returns the form in which texts are compared. Letter case, Unicode form, invisible characters
// and the kind and length of white space make no difference to it.
//
// The index holds folded words, so a change to Fold or to words needs a migration that empties
// search_runs.
func Fold(text string) string { return string(appendFolded(nil, []byte(text))) }

// turkishI makes the dotted and the dotless i one letter, because their capitals differ by language.
var turkishI = strings.NewReplacer("ı", "i", "i\u0307", "i")

func appendFolded(dst, text []byte) []byte {
	start := len(dst)
	if !isASCII(text) {
		visible := bytes.Map(func(r rune) rune {
			switch {
			case unicode.In(r, unicode.Cf, unicode.Variation_Selector):
				return -1
			case unicode.IsSpace(r):
				return ' '
			case r == '’':
				return '\''
			}
			return r
		}, text)
		text = []byte(norm.NFKC.String(turkishI.Replace(cases.Fold().String(string(norm.NFKC.Bytes(visible))))))
	}
	for _, c := range text {
		switch {
		case 'A' <= c && c <= 'Z':
			dst = append(dst, c+'a'-'A')
		case c > ' ':
			dst = append(dst, c)
		case len(dst) > start && dst[len(dst)-1] != ' ':
			dst = append(dst, ' ')
		}
	}
	if len(dst) > start && dst[len(dst)-1] == ' ' {
		return dst[:len(dst)-1]
	}
	return dst
}

func isASCII(text []byte) bool {
	for _, c := range text {
		if c >= utf8.RuneSelf {
			return false
		}
	}
	return true
}

// charClass says how a character of folded text takes part in words.
type charClass uint8

const (
	separator charClass = iota
	wordPart            // a run of these is one word
	wholeWord           // in scripts that do not separate words by spaces, each character is a word
)

var scriptsWithoutSpaces = []*unicode.RangeTable{
	unicode.Han, unicode.Hiragana, unicode.Katakana, unicode.Hangul, unicode.Thai, unicode.Lao, unicode.Khmer, unicode.Myanmar,
}

func classOf(r rune) charClass {
	const prolongedSoundMark = 'ー' // Unicode puts it in neither Hiragana nor Katakana
	switch {
	case 'a' <= r && r <= 'z', '0' <= r && r <= '9':
		return wordPart
	case r < utf8.RuneSelf, !unicode.In(r, unicode.L, unicode.N, unicode.M):
		return separator
	case r == prolongedSoundMark, unicode.In(r, scriptsWithoutSpaces...):
		return wholeWord
	}
	return wordPart
}

// words yields each word of folded text, with the offset at which it starts.
func words(folded []byte) iter.Seq2[int, []byte] {
	return func(yield func(int, []byte) bool) {
		start := 0
		for at := 0; at < len(folded); {
			if c := folded[at]; 'a' <= c && c <= 'z' || '0' <= c && c <= '9' {
				at++
				continue
			}
			r, size := utf8.DecodeRune(folded[at:])
			if class := classOf(r); class != wordPart {
				if at > start && !yield(start, folded[start:at]) || class == wholeWord && !yield(at, folded[at:at+size]) {
					return
				}
				start = at + size
			}
			at += size
		}
		if start < len(folded) {
			yield(start, folded[start:])
		}
	}
}

// followsEscape reports whether an escape of a URL or of JSON ends at an offset of folded text. An escape
// runs into the word after it, as in id%3dann, so a word may also start there.
func followsEscape(folded []byte, at int) bool {
	for _, escape := range [...]struct {
		start  string
		digits int
	}{{"%", 2}, {"%25", 2}, {`\u`, 4}, {`\n`, 0}, {`\r`, 0}, {`\t`, 0}} {
		if from := at - escape.digits - len(escape.start); from >= 0 && string(folded[from:at-escape.digits]) == escape.start &&
			len(bytes.Trim(folded[at-escape.digits:at], "0123456789abcdef")) == 0 {
			return true
		}
	}
	return false
}

// phrase is folded text that is sought in a value.
type phrase struct {
	text               []byte
	openStart, openEnd bool // a * lets the value go on at that end
	// joiners are the characters that make an address part of a longer one, as the dot does in
	// jo.ann@example.org.
	joiners string
}

// isAllOf reports whether the phrase is the whole of a folded value.
func (p *phrase) isAllOf(value []byte) bool {
	switch {
	case p.openStart && p.openEnd:
		return bytes.Contains(value, p.text)
	case p.openStart:
		return bytes.HasSuffix(value, p.text)
	case p.openEnd:
		return bytes.HasPrefix(value, p.text)
	}
	return bytes.Equal(value, p.text)
}

// isIn reports whether the phrase stands in a folded value without starting or ending inside a word.
func (p *phrase) isIn(value []byte) bool {
	return p.occurs(value, true, func(at int) bool {
		before, _ := utf8.DecodeLastRune(value[:at])
		after, _ := utf8.DecodeRune(value[at:])
		return classOf(before) != wordPart || classOf(after) != wordPart
	})
}

// isInPath reports whether the phrase is one or more whole keys of a path.
func (p *phrase) isInPath(path []byte) bool {
	return p.occurs(path, false, func(at int) bool { return at == 0 || at == len(path) || path[at-1] == '.' || path[at] == '.' })
}

func (p *phrase) occurs(value []byte, afterEscapes bool, isBoundary func(at int) bool) bool {
	for from := 0; from <= len(value); from++ {
		found := bytes.Index(value[from:], p.text)
		if found < 0 {
			break
		}
		from += found
		end := from + len(p.text)
		if (p.openStart || (isBoundary(from) || afterEscapes && followsEscape(value, from)) && !p.isJoined(value, from-1, from-2)) &&
			(p.openEnd || isBoundary(end) && !p.isJoined(value, end, end+1)) {
			return true
		}
	}
	return false
}

func (p *phrase) isJoined(value []byte, joiner, beyond int) bool {
	return beyond >= 0 && beyond < len(value) && strings.IndexByte(p.joiners, value[joiner]) >= 0 &&
		value[beyond] < utf8.RuneSelf && classOf(rune(value[beyond])) == wordPart
}

// wholeWords returns the words that every value has in which the phrase is found.
func (p *phrase) wholeWords() (found []string) {
	for at, word := range words(p.text) {
		if (at > 0 || !p.openStart) && (at+len(word) < len(p.text) || !p.openEnd) {
			found = append(found, string(word))
		}
	}
	return found
}
