package event

import (
	"bytes"
	"cmp"
	"slices"
	"strconv"
)

// AppendCanonical appends a JSON value in the canonical form that Event
// describes. It agrees with jsonb: the last of two equal keys wins, numbers keep
// every digit, and NUL and invalid UTF-8 are errors. So are nesting past 1,000
// levels and an exponent past 400. After an error it returns dst as it was.
func AppendCanonical(dst, text []byte) ([]byte, error) {
	s := scanner{text: text}
	out := appendCanonicalValue(dst, &s, 1)
	if err := s.finish(); err != nil {
		return dst, err
	}
	return out, nil
}

func appendCanonicalValue(dst []byte, s *scanner, depth int) []byte {
	c := s.peek()
	if depth > maxReadDepth && (c == '{' || c == '[') {
		s.fail("nesting past " + strconv.Itoa(maxReadDepth) + " levels")
		return dst
	}
	switch c {
	case '{':
		return appendCanonicalObject(dst, s, depth)
	case '[':
		dst = append(dst, '[')
		for more := s.open('['); more; {
			dst = appendCanonicalValue(dst, s, depth+1)
			if more = s.more('['); more {
				dst = append(dst, ',')
			}
		}
		return append(dst, ']')
	case '"':
		return appendCanonicalString(dst, s, s.string())
	case 't', 'f', 'n':
		return append(dst, s.literal()...)
	}
	from := s.at
	if !s.number() {
		s.fail("expected a value")
		return dst
	}
	dst, ok := appendDecimal(dst, s.text[from:s.at])
	if !ok {
		s.at = from
		s.fail("an exponent past " + strconv.Itoa(maxExponent))
	}
	return dst
}

func appendCanonicalString(dst []byte, s *scanner, content []byte) []byte {
	dst, clean := appendString(dst, content)
	if !clean {
		s.at--
		s.fail("NUL or invalid UTF-8 in the string that ends")
	}
	return dst
}

// appendCanonicalObject writes members as they come, and sorts them afterwards
// only if it has to, which for jsonb's own output it never does.
func appendCanonicalObject(dst []byte, s *scanner, depth int) []byte {
	dst = append(dst, '{')
	start, sorted := len(dst), true
	members := make([]member, 0, 16)
	for more := s.open('{'); more; more = s.more('{') {
		key := s.key()
		if len(members) > 0 {
			dst = append(dst, ',')
			sorted = sorted && compareKeys(members[len(members)-1].key, key) < 0
		}
		from := len(dst) - start
		dst = append(appendCanonicalString(dst, s, key), ':')
		dst = appendCanonicalValue(dst, s, depth+1)
		members = append(members, member{key, span{uint32(from), uint32(len(dst) - start)}})
	}
	if !sorted {
		written := bytes.Clone(dst[start:])
		dst = dst[:start]
		for i, m := range sortMembers(members) {
			if i > 0 {
				dst = append(dst, ',')
			}
			dst = append(dst, m.entry.of(written)...)
		}
	}
	return append(dst, '}')
}

// member is an object's key, and where the key and its value are.
type member struct {
	key   []byte
	entry span
}

func compareKeys(a, b []byte) int {
	if len(a) != len(b) {
		return len(a) - len(b)
	}
	return bytes.Compare(a, b)
}

// sortMembers puts members in jsonb's order, and keeps the last of equal keys.
func sortMembers(members []member) []member {
	slices.SortFunc(members, func(a, b member) int {
		if order := compareKeys(a.key, b.key); order != 0 {
			return order
		}
		return cmp.Compare(b.entry.from, a.entry.from)
	})
	return slices.CompactFunc(members, func(a, b member) bool { return bytes.Equal(a.key, b.key) })
}

// appendDecimal appends a JSON number as PostgreSQL prints a numeric: with no
// exponent, and no sign on zero.
func appendDecimal(dst, number []byte) (_ []byte, ok bool) {
	mantissa, exponent := number, 0
	for i, c := range number {
		if lower(c) == 'e' {
			var err error
			exponent, err = strconv.Atoi(string(number[i+1:]))
			if err != nil || exponent > maxExponent || exponent < -maxExponent {
				return dst, false
			}
			mantissa = number[:i]
		}
	}
	if mantissa[0] == '-' {
		if mantissa = mantissa[1:]; len(bytes.Trim(mantissa, "0.")) > 0 {
			dst = append(dst, '-')
		}
	}
	if exponent == 0 {
		return append(dst, mantissa...), true
	}
	integer, fraction, _ := bytes.Cut(mantissa, []byte("."))
	scale := len(fraction) - exponent
	zeros := func(n int) []byte { return bytes.Repeat([]byte("0"), max(n, 0)) }
	digits := bytes.TrimLeft(slices.Concat(integer, fraction, zeros(-scale)), "0")
	scale = max(scale, 0)
	digits = append(zeros(scale+1-len(digits)), digits...)
	dst = append(dst, digits[:len(digits)-scale]...)
	if scale > 0 {
		dst = append(append(dst, '.'), digits[len(digits)-scale:]...)
	}
	return dst, true
}
