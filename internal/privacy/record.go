package privacy

import (
	"bytes"
	"encoding/base64"
	"regexp"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"google.golang.org/protobuf/encoding/protowire"

	"github.com/auditpipe/auditpipe/event"
	"github.com/auditpipe/auditpipe/internal/platform/jsonscan"
	"github.com/auditpipe/auditpipe/internal/search"
)

// RecordMatch says how a raw record mentions a subject.
type RecordMatch struct {
	Certain  bool // something was overwritten
	Doubtful bool // something that only resembles an identifier was left
}

// Overwrite returns a copy of a raw record with asterisks in place of each mention of the subject, in
// its key, headers and value. Lengths stay, so protobuf and JSON can still be read. It sees through
// the escapes of JSON and URLs, UTF-16 and base64, but not through compression.
func (s *Subject) Overwrite(r event.Record) (event.Record, RecordMatch) {
	x := overwriter{Subject: s}
	overwritten := func(b []byte) []byte {
		b = bytes.Clone(b)
		x.overwrite(b, 0)
		return b
	}
	r.Key, r.Value, r.Headers = overwritten(r.Key), overwritten(r.Value), slices.Clone(r.Headers)
	for i, header := range r.Headers {
		r.Headers[i] = event.Header{Key: string(overwritten([]byte(header.Key))), Value: overwritten(header.Value)}
	}
	return r, x.RecordMatch
}

type overwriter struct {
	*Subject
	RecordMatch
}

// maxNesting is how many layers of protobuf and base64 are opened.
const maxNesting = 3

var base64Text = regexp.MustCompile(`[A-Za-z0-9+/]{16,}`)

// overwrite changes b in place.
func (x *overwriter) overwrite(b []byte, depth int) {
	if depth < maxNesting {
		// The tag and the length around a protobuf field may look like letters, so each field is also
		// searched alone.
		for _, field := range protobufFields(b) {
			x.overwrite(field, depth+1)
		}
		for _, at := range base64Text.FindAllIndex(b, -1) {
			encoded := b[at[0]:at[1]]
			if len(encoded)%4 == 1 {
				encoded = encoded[:len(encoded)-1]
			}
			data, _ := base64.RawStdEncoding.AppendDecode(nil, encoded) // the pattern admits only base64
			before := bytes.Clone(data)
			if x.overwrite(data, depth+1); !bytes.Equal(data, before) {
				base64.RawStdEncoding.Encode(encoded, data)
			}
		}
	}
	x.overwriteText(b, false)
	if bytes.ContainsAny(b, `%\+`) {
		x.overwriteText(b, true)
	}
}

func (x *overwriter) overwriteText(b []byte, unescape bool) {
	folded, starts := foldBytes(b, unescape)
	for _, spelled := range x.spellings {
		folded := folded
		if unescape && strings.Contains(spelled.text, " ") && !strings.Contains(spelled.text, "+") { // A URL's query has + for a space.
			folded = strings.ReplaceAll(folded, "+", " ")
		}
		for from, to := range occurrences(folded, spelled.text) {
			c := judge(folded, from, to)
			if from >= 2 && folded[from-2] < ' ' { // after a protobuf tag and a length
				c = judge(folded[from:], 0, to-from)
			}
			if c == certain && isNumber(spelled.text) && isOtherNumber("", folded[:from]) {
				c = doubtful
			}
			x.Certain, x.Doubtful = x.Certain || c == certain, x.Doubtful || c == doubtful
			for i := starts[from]; c == certain && i < starts[to]; i++ {
				if b[i] != 0 { // UTF-16 keeps its zeros.
					b[i] = '*'
				}
			}
		}
	}
}

// protobufFields returns the length-delimited fields of a message, as far as it can be read.
func protobufFields(b []byte) (fields [][]byte) {
	const confluentHeader = 6
	if len(b) > confluentHeader && b[0] == 0 {
		b = b[confluentHeader:]
	} else if len(b) == 0 || b[0] != '\n' && !bytes.ContainsFunc(b, func(r rune) bool { return r < ' ' && !unicode.IsSpace(r) }) {
		return nil // Text may parse as protobuf by chance, which would cut its words in two.
	}
	for len(b) > 0 {
		number, kind, tagSize := protowire.ConsumeTag(b)
		if tagSize < 0 {
			break
		}
		size := protowire.ConsumeFieldValue(number, kind, b[tagSize:])
		if size < 0 {
			break
		}
		if kind == protowire.BytesType {
			field, _ := protowire.ConsumeBytes(b[tagSize:])
			fields = append(fields, field)
		}
		b = b[tagSize+size:]
	}
	return fields
}

// escapes matches, at the start of a text, the escapes of one character in a URL or in JSON. JSON
// inside a JSON string has more backslashes.
var escapes = regexp.MustCompile(`^(?:%(?:25)?[0-7][[:xdigit:]]|%(?:25)?[c-fC-F][[:xdigit:]](?:%(?:25)?[89abAB][[:xdigit:]]){1,3}|` +
	`\\+u[dD][89abAB][[:xdigit:]]{2}\\+u[[:xdigit:]]{4}|\\+u[[:xdigit:]]{4}|\\+[/"nrt])`)

var backslashes = regexp.MustCompile(`\\+`)

// foldBytes returns raw bytes as folded text. starts[i] is the offset in b of the character that gave
// byte i of the text, and a last element is the length of b.
func foldBytes(b []byte, unescape bool) (text string, starts []int32) {
	isUTF16 := bytes.Count(b, []byte{0}) > len(b)/3
	next := func(at int) (r rune, size int) {
		if unescape && (b[at] == '%' || b[at] == '\\') {
			if escape := escapes.Find(b[at:min(at+32, len(b))]); escape != nil {
				plain := []byte(unescapeURL(unescapeURL(string(escape))))
				if b[at] == '\\' {
					plain = jsonscan.TextOf([]byte(`"` + backslashes.ReplaceAllString(string(escape), `\`) + `"`))
				}
				r, _ = utf8.DecodeRune(plain)
				return r, len(escape)
			}
		}
		return utf8.DecodeRune(b[at:])
	}
	folded, starts := make([]byte, 0, len(b)), make([]int32, 0, len(b)+1)
	for at := 0; at < len(b); {
		start := at
		r, size := next(at)
		at += size
		var marks []rune // A letter is folded together with its combining marks.
		for at < len(b) && (b[at] >= utf8.RuneSelf || b[at] == '%' || b[at] == '\\') {
			mark, size := next(at)
			if !unicode.IsMark(mark) {
				break
			}
			marks, at = append(marks, mark), at+size
		}
		switch {
		case r == 0 && isUTF16:
		case unicode.IsSpace(r):
			if !bytes.HasSuffix(folded, []byte(" ")) {
				folded = append(folded, ' ')
			}
		case r < utf8.RuneSelf && marks == nil:
			folded = append(folded, byte(unicode.ToLower(r)))
		case r == utf8.RuneError:
			folded = append(folded, 1)
		default:
			folded = append(folded, search.Fold(string(r)+string(marks))...)
		}
		for len(starts) < len(folded) {
			starts = append(starts, int32(start))
		}
	}
	return string(folded), append(starts, int32(len(b)))
}
