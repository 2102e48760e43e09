package masking

import (
	"bytes"
	"regexp"
	"slices"
)

var (
	jwt         = regexp.MustCompile(`eyJ[\w-]{8,}(?:\.[\w-]*)*\.[\w-]+`)
	bearerToken = regexp.MustCompile(`(?i)bearer(?:\s+|\+|:\s*)["']?([\w~+/|:.=-]*[\w~+/=-])`)
	plainWord   = regexp.MustCompile(`^[A-Za-z][a-z-]{0,18}$`)
	email       = regexp.MustCompile(`[\pL\pN_][\pL\pM\pN_.%+'-]*@(?:[\pL\pM\pN-]+\.)+\pL[\pL\pM]+`)
	imageScale  = regexp.MustCompile(`@\dx\.(?:png|jpe?g|gif|webp|avif|svg)$`)
)

// findTokens finds JWTs, and the token after the word Bearer.
func findTokens(found []span, text []byte) []span {
	if bytes.Contains(text, []byte("eyJ")) {
		for _, match := range jwt.FindAllIndex(text, maxMatches+1) {
			found = append(found, span{match[0], match[1]})
		}
	}
	if !bytes.Contains(text, []byte("earer")) && !bytes.Contains(text, []byte("EARER")) {
		return found
	}
	matches := bearerToken.FindAllSubmatchIndex(text, maxMatches+1)
	for _, match := range matches {
		// In a sentence, the next word is no token: "the bearer token has expired".
		isWholeText := match[0] == 0 && match[1] == len(text)
		if isWholeText || len(matches) > maxMatches || !plainWord.Match(text[match[2]:match[3]]) {
			found = append(found, span{match[2], match[3]})
		}
	}
	return found
}

func findEmails(found []span, text []byte) []span {
	if bytes.IndexByte(text, '@') < 0 {
		return found
	}
	matches := email.FindAllIndex(text, maxMatches+1)
	for _, match := range matches {
		if len(matches) > maxMatches || !imageScale.Match(text[match[0]:match[1]]) {
			found = append(found, span{match[0], match[1]})
		}
	}
	return found
}

const shortestCard, longestCard = 13, 19

// findCards finds card numbers, written in one piece or in groups. One number in ten
// passes the Luhn check, so a number must also have an issuer's prefix and length, and
// must not be labelled as something else.
func findCards(found []span, text, name []byte) []span {
	for from := 0; from+shortestCard <= len(text) && len(found) <= maxMatches; from++ {
		if !isDigit(text[from]) {
			continue
		}
		to := skip(text, from, isDigit)
		if to-from == 4 {
			if end := groupedCardEnd(text, from); end > 0 {
				found = append(found, span{from, end})
			}
		} else if number := (span{from, to}); isCard(text[from:to]) && !isOtherNumber(text, number, name) {
			found = append(found, number)
		}
		from = to
	}
	return found
}

var groupSeparators = [][]byte{[]byte(" - "), []byte("  "), []byte(" "), []byte("-"), []byte("."), []byte("+"), []byte("\u00a0"), []byte("\u202f"), []byte("–")}

// groupedCardEnd returns the end of the card number whose first group of four digits
// starts at from, or 0. More digits may follow a card, such as its expiry date.
func groupedCardEnd(text []byte, from int) (end int) {
	digits := append(make([]byte, 0, 32), text[from:from+4]...)
	for at, group := from+4, 4; group == 4 || group == 6; {
		i := slices.IndexFunc(groupSeparators, func(s []byte) bool { return bytes.HasPrefix(text[at:], s) })
		if i < 0 {
			break
		}
		start := at + len(groupSeparators[i])
		at = skip(text, start, isDigit)
		if group = at - start; group == 0 || group > 6 || len(digits)+group > longestCard {
			break
		}
		isInUUID := text[start-1] == '-' && (isHex(byteAt(text, from-1)) || isHex(byteAt(text, at)))
		if digits = append(digits, text[start:at]...); !isInUUID && isCard(digits) {
			end = at
		}
	}
	return end
}

// issuers has the ranges of a card's first four digits, and the lengths in each range.
// No range starts with 1 or 20, as times since 1970 and dates do.
var issuers = []struct {
	first, last string
	lengths     []int
}{
	{"2200", "2720", []int{16}},             // Mir, Mastercard
	{"3000", "3059", []int{14, 16}},         // Diners Club
	{"3400", "3499", []int{15}},             // American Express
	{"3528", "3589", []int{16, 19}},         // JCB
	{"3600", "3699", []int{14, 16}},         // Diners Club
	{"3700", "3799", []int{15}},             // American Express
	{"3800", "3999", []int{14, 16}},         // Diners Club
	{"4000", "4999", []int{13, 16, 19}},     // Visa
	{"5000", "5899", []int{16}},             // Mastercard, Maestro
	{"6000", "6999", []int{16, 17, 18, 19}}, // Discover, UnionPay, RuPay, Maestro
	{"8100", "8299", []int{16}},             // UnionPay, RuPay
}

func isCard(digits []byte) bool {
	if len(digits) < shortestCard || len(digits) > longestCard {
		return false
	}
	luhn, barcode := 0, 0
	for i, c := range digits {
		digit := int(c - '0')
		if (len(digits)-i)%2 == 0 {
			luhn, barcode = luhn+2*digit%10+digit/5, barcode+3*digit
		} else {
			luhn, barcode = luhn+digit, barcode+digit
		}
	}
	// A product's EAN has 13 digits too, and a check digit of its own.
	if luhn%10 != 0 || len(digits) == 13 && barcode%10 == 0 {
		return false
	}
	for _, issuer := range issuers {
		if issuer.first <= string(digits[:4]) && string(digits[:4]) <= issuer.last {
			return slices.Contains(issuer.lengths, len(digits))
		}
	}
	return false
}

// isOtherNumber reports whether what surrounds a number shows that it is no card.
func isOtherNumber(text []byte, number span, name []byte) bool {
	const shortestDigest = 24 // hex digits
	before := byteAt(text, number.from-1)
	isFraction := before == '.' && isDigit(byteAt(text, number.from-2))
	isPhone := before == '+' && number.to-number.from == shortestCard
	if isFraction || isPhone || skip(text[:min(len(text), number.to+shortestDigest)], number.to, isHex)-skipBack(text, number.from, isHex) >= shortestDigest {
		return true
	}
	if number != (span{0, len(text)}) {
		end := skipBack(text, number.from, func(c byte) bool { return isOneOf(c, ` #:=/-_."`) })
		start := skipBack(text, end, func(c byte) bool { return isLetter(c) || c == '_' })
		if word := fold(nil, text[start:end]); slices.Contains([]string{"id", "no", "number"}, string(word)) && byteAt(text, start-1) == ' ' {
			start = skipBack(text, start-1, isLetter)
		}
		name = text[start:end]
	}
	name = fold(nil, name)
	matches := func(g glob) bool { return g.matches(name) }
	return slices.ContainsFunc(otherNumbers, matches) && !slices.ContainsFunc(cardNumbers, matches)
}

var (
	otherNumbers = globs("*id", "*ids", "*order", "*orders", "*orderno", "*ordernumber", "*orderref*", "*invoice", "*invoices", "*invoiceno",
		"*invoicenumber", "*tracking*", "*sku", "ean", "gtin", "*barcode", "imei", "*phone*", "*timestamp")
	cardNumbers = globs("*card*", "pan*", "*paid", "*valid")
)

func globs(rules ...string) (all []glob) {
	for _, rule := range rules {
		all = append(all, newGlob(rule))
	}
	return all
}
