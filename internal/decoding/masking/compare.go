package masking

import (
	"bytes"
	"strings"

	"github.com/auditpipe/auditpipe/internal/platform/jsonscan"
)

// maxComparedDepth bounds the work, since each level of a value is scanned again. Below
// that depth, a value that holds a placeholder matches anything.
const maxComparedDepth = 32

// MayBeSame reports whether two texts could come from one text, each masked by any
// rules or by none. A snapshot counts as a text.
func MayBeSame(a, b []byte) bool {
	return sameText([]byte(otherPlaceholders.Replace(string(a))), []byte(otherPlaceholders.Replace(string(b))), 0)
}

// The decoder writes these into unknown members after the rules have run, so how much
// each stands for also depends on the rules.
var otherPlaceholders = strings.NewReplacer("{removed}", Placeholder, "{actorId}", Placeholder, "{ipAddress}", Placeholder, "{userAgent}", Placeholder)

func sameText(a, b []byte, depth int) bool {
	if bytes.Equal(a, b) {
		return true
	}
	if isJSON(a) && isJSON(b) {
		return sameValue(bytes.TrimSpace(a), bytes.TrimSpace(b), depth+1)
	}
	if !bytes.Contains(a, placeholder) && !bytes.Contains(b, placeholder) {
		return false
	}
	return sameAroundPlaceholders(a, b) || sameAroundPlaceholders(respell(a), respell(b))
}

// respell undoes escapes and replaces invalid text, as the decoder may have done in only
// one of two texts.
func respell(text []byte) []byte {
	for range maxEscapes {
		text = unescape(text)
	}
	return bytes.ToValidUTF8(text, []byte("\ufffd"))
}

func sameAroundPlaceholders(a, b []byte) bool {
	x, y := glob(bytes.Split(a, placeholder)), glob(bytes.Split(b, placeholder))
	if len(x) == 1 || len(y) == 1 {
		return x.matches(b) || y.matches(a)
	}
	// Whatever lies between the placeholders of one text may be masked in the other.
	endX, endY := x[len(x)-1], y[len(y)-1]
	return (bytes.HasPrefix(x[0], y[0]) || bytes.HasPrefix(y[0], x[0])) && (bytes.HasSuffix(endX, endY) || bytes.HasSuffix(endY, endX))
}

func sameValue(a, b []byte, depth int) bool {
	const masked = `"` + Placeholder + `"`
	switch {
	case bytes.Equal(a, b), string(a) == masked, string(b) == masked:
		return true
	case depth >= maxComparedDepth:
		return bytes.Contains(a, placeholder) || bytes.Contains(b, placeholder)
	case a[0] != b[0]:
		return false
	case a[0] == '"':
		return sameText(jsonscan.TextOf(a), jsonscan.TextOf(b), depth+1)
	case a[0] == '{':
		return sameObject(a, b, depth+1)
	case a[0] == '[':
		x, y := elementsOf(a), elementsOf(b)
		for i := range x {
			if i >= len(y) || !sameValue(x[i], y[i], depth+1) {
				return false
			}
		}
		return len(x) == len(y)
	}
	return false
}

func sameObject(a, b []byte, depth int) bool {
	x, maskedInX := membersOf(a)
	y, maskedInY := membersOf(b)
	for key, value := range x {
		if other, ok := y[key]; ok {
			if !sameValue(value, other, depth) {
				return false
			}
			delete(x, key)
			delete(y, key)
		}
	}
	// A key that only one object has must be among the other object's masked keys.
	return len(x) <= maskedInY && len(y) <= maskedInX
}

// membersOf returns the members whose keys are intact, and counts the others.
func membersOf(object []byte) (members map[string][]byte, maskedKeys int) {
	members = map[string][]byte{}
	_ = jsonscan.EachMember(object, func(key, value []byte) { // the JSON is known to be valid
		if name := string(key); strings.Contains(name, Placeholder) {
			maskedKeys++
		} else {
			members[name] = value
		}
	})
	return members, maskedKeys
}

func elementsOf(list []byte) (elements [][]byte) {
	_ = jsonscan.EachElement(list, func(value []byte) { elements = append(elements, value) }) // the JSON is known to be valid
	return elements
}
