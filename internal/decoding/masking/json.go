package masking

import (
	"bytes"
	"cmp"
	"slices"
	"strconv"

	"github.com/auditpipe/auditpipe/internal/eventfield"
	"github.com/auditpipe/auditpipe/internal/platform/jsonscan"
)

const (
	maxDepth   = 1100 // above what the decoder keeps
	maxNesting = 8    // of JSON inside a JSON string
	// A string that holds JSON with more than maxValues values is searched as text.
	maxValues = 100_000
	// longestName is how much of the end of a key is read again for each value under it.
	longestName = 64
)

// Object returns a snapshot or the metadata with its values masked, or nil if there is
// none to mask. The JSON must be valid. Masked keys keep their place, so the result may
// need sorting.
func (r *Rules) Object(field int, object []byte) []byte {
	w := walker{Rules: r, scanner: jsonscan.Scanner{Text: object}, isMetadata: field == eventfield.Metadata}
	w.value(place{paths: r.paths[field]})
	return w.result()
}

func (r *Rules) json(text []byte, at place) []byte {
	w := walker{Rules: r, scanner: jsonscan.Scanner{Text: text}}
	w.value(at)
	return w.result()
}

func isJSON(text []byte) bool {
	s := jsonscan.Scanner{Text: text}
	if c := s.Peek(); c != '{' && c != '[' && c != '"' {
		return false
	}
	s.Value()
	return s.Finish() == nil && s.Values <= maxValues
}

// walker notes what to replace in a JSON text. All else stays as it was written.
type walker struct {
	*Rules
	scanner    jsonscan.Scanner
	isMetadata bool
	edits      []edit
}

// edit replaces a key or a value with a string.
type edit struct {
	span
	text []byte
}

func (w *walker) result() (out []byte) {
	if len(w.edits) == 0 {
		return nil
	}
	// An edit comes before those that lie inside it, which are then passed over.
	slices.Reverse(w.edits)
	slices.SortStableFunc(w.edits, func(a, b edit) int { return cmp.Compare(a.from, b.from) })
	text, copied := w.scanner.Text, 0
	for _, e := range w.edits {
		if e.from >= copied {
			out, copied = jsonscan.AppendQuoted(append(out, text[copied:e.from]...), e.text), e.to
		}
	}
	return append(out, text[copied:]...)
}

// next returns the offset of the next key or value.
func (w *walker) next() int {
	w.scanner.Peek()
	return w.scanner.At
}

func (w *walker) value(at place) {
	s, from := &w.scanner, w.next()
	switch c := s.Peek(); {
	case c == '"':
		if masked := w.text(s.Quoted(), at); masked != nil {
			w.edits = append(w.edits, edit{span{from, s.At}, masked})
		}
	case c != '{' && c != '[':
		if literal := s.Literal(); isDigit(literal[len(literal)-1]) && w.text(literal, at) != nil {
			w.maskWhole(span{from, s.At})
		}
	case at.depth >= maxDepth:
		s.Value()
		w.maskWhole(span{from, s.At})
	case c == '[':
		at.depth++
		for more := s.Open('['); more; more = s.More('[') {
			w.value(at)
		}
	default:
		at.depth++
		w.object(at)
	}
}

// maskWhole masks a value of any type. Null and "" stay, since they hide nothing.
func (w *walker) maskWhole(value span) {
	if wholly(jsonscan.TextOf(w.scanner.Text[value.from:value.to])) != nil {
		w.edits = append(w.edits, edit{value, placeholder})
	}
}

// An object such as {"name": "password", "value": "x"} spells a key as a value. Lists of
// headers, of environment variables and of changes look like that.
var (
	pairNames  = []string{"name", "key", "field", "fieldname", "path", "attribute", "property"}
	pairValues = []string{"value", "values", "old", "new", "oldvalue", "newvalue", "from", "to", "before", "after"}
)

func (w *walker) object(at place) {
	s := &w.scanner
	var values []span
	var maskedKeys map[string]int
	isNamedPair := false
	for more := s.Open('{'); more; more = s.More('{') {
		keyFrom := w.next()
		key := s.Key()
		if w.isMetadata && at.depth == 1 && (string(key) == "auditpipeStore" || string(key) == "auditpipeImport") {
			s.Value() // auditpipe's own members say which store this is, and where the event came from
			continue
		}
		if masked := w.key(key, at, &maskedKeys); masked != nil {
			w.edits = append(w.edits, edit{span{keyFrom, closingQuote(s.Text, keyFrom) + 1}, masked})
		}
		inner, from, isWhole := at, w.next(), false
		inner.name = key[max(len(key)-longestName, 0):]
		if inner.paths, isWhole = follow(at.paths, key); isWhole || w.IsKey(key) {
			s.Value()
			w.maskWhole(span{from, s.At})
			continue
		}
		name := fold(make([]byte, 0, 64), key)
		if string(name) == "id" { // {"card": {"id": ...}} is as telling as cardId
			inner.name = slices.Concat(at.name[max(len(at.name)-longestName, 0):], key)
		}
		w.value(inner)
		if isAmong(name, pairValues) {
			values = append(values, span{from, s.At})
		} else if s.Text[from] == '"' && isAmong(name, pairNames) {
			isNamedPair = isNamedPair || w.IsKey(jsonscan.TextOf(s.Text[from:s.At]))
		}
	}
	if isNamedPair {
		for _, value := range values {
			w.maskWhole(value)
		}
	}
}

func isAmong(name []byte, names []string) bool {
	for _, other := range names {
		if string(name) == other {
			return true
		}
	}
	return false
}

// key masks a key that is itself a secret, and returns nil for any other key. Keys that
// become equal get a suffix such as "~2", so that no member is lost.
func (w *walker) key(key []byte, at place, uses *map[string]int) []byte {
	base, wasMasked := key, bytes.Contains(key, placeholder)
	if numbered := bytes.TrimRight(key, "0123456789"); wasMasked && bytes.HasSuffix(numbered, []byte("~")) {
		base = numbered[:len(numbered)-1]
	}
	at.paths = nil
	masked := w.text(base, at)
	if masked == nil && !wasMasked {
		return nil
	} else if masked == nil {
		masked = key
	} else {
		base = masked
	}
	if *uses == nil {
		*uses = map[string]int{}
	}
	for (*uses)[string(masked)] > 0 {
		number := max((*uses)[string(base)], 1) + 1
		(*uses)[string(base)] = number
		masked = strconv.AppendInt(slices.Concat(base, []byte("~")), int64(number), 10)
	}
	if (*uses)[string(masked)] = 1; bytes.Equal(masked, key) {
		return nil
	}
	return masked
}

// follow returns what remains of each path below a key, and whether a path ends there.
// A key with dots, such as http.url, counts as several keys.
func follow(paths []path, key []byte) (below []path, ends bool) {
	if len(paths) == 0 {
		return nil, false
	}
	name := fold(make([]byte, 0, 64), key)
	for _, p := range paths {
		for rest := name; ; p = p[1:] {
			part, after, hasMore := bytes.Cut(rest, []byte("."))
			if !p[0].matches(part) {
				break
			} else if len(p) == 1 {
				return nil, true
			} else if rest = after; !hasMore {
				below = append(below, p[1:])
				break
			}
		}
	}
	return below, false
}
