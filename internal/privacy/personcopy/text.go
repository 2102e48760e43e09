package personcopy

import (
	"fmt"
	"net/netip"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/auditpipe/auditpipe/event"
	"github.com/auditpipe/auditpipe/internal/platform/clientaddr"
	"github.com/auditpipe/auditpipe/internal/privacy"
	"github.com/auditpipe/auditpipe/internal/search"
)

var (
	emailPattern = regexp.MustCompile(`[\pL\pM\pN_][\pL\pM\pN._+'-]*@[\pL\pN-]+(\.[\pL\pN-]+)+`)
	uuidPattern  = regexp.MustCompile(`(?i)[0-9a-f]{8}(-?[0-9a-f]{4}){3}-?[0-9a-f]{12}`)
	// idParts splits an id such as cust-42 or auth0|5f3a into a prefix and the rest.
	idParts = regexp.MustCompile(`^(\pL[\pL\pN]*[-_|:]|\pL+)([\pL\pN_-]+)$`)
	// thingLabel matches the end of a name or a text that introduces the id of a thing.
	thingLabel = regexp.MustCompile(`(?i)(order|product|variant|item|sku|invoice|payment|refund|shipment|ticket|cart|store|session|request|trace|` +
		`price|amount|total|quantity)s?[ _-]?(id|no|number)?\W{0,4}$`)
)

// idForm is what the person's id looks like, and so what other customers' ids look like.
type idForm struct {
	pattern *regexp.Regexp // nil for an id that is a plain word
	// isShared is set for UUIDs and numbers, which things have as ids too.
	isShared, isNumber bool
}

func formOf(id string) idForm {
	parts := idParts.FindStringSubmatch(id)
	switch _, isUUID := event.ParseUUID(id); {
	case isUUID:
		return idForm{pattern: uuidPattern, isShared: true}
	case strings.Trim(id, "0123456789") == "":
		return idForm{regexp.MustCompile(fmt.Sprintf(`\b\d{%d,%d}\b`, max(1, len(id)-1), min(len(id)+1, 1000))), true, true}
	case parts == nil:
	case strings.Trim(parts[2], "0123456789") == "":
		return idForm{pattern: regexp.MustCompile(`(?i)\b` + regexp.QuoteMeta(parts[1]) + `\d[\pL\pN_-]*`)}
	case strings.ContainsAny(parts[1], "-_|:"):
		return idForm{pattern: regexp.MustCompile(`(?i)\b` + regexp.QuoteMeta(parts[1]) + `[\pL\pN_-]+`)}
	}
	return idForm{}
}

// isPossible reports whether a text has the form of a customer's id. Any number may be another customer's.
func (f idForm) isPossible(text string) bool {
	if f.isNumber || f.pattern == nil {
		return text != "" && strings.Trim(text, "0123456789") == "" || !f.isNumber && text != "null"
	}
	return text != "" && f.pattern.FindString(text) == text
}

// isCertain reports whether a text has a form that only customers' ids have.
func (f idForm) isCertain(text string) bool {
	return f.pattern != nil && !f.isShared && f.isPossible(text)
}

func (c *copying) isOwned(text string) bool {
	folded := search.Fold(text)
	return slices.Contains(c.identifiers, folded) || slices.Contains(c.owned, folded)
}

func (c *copying) isOwnAddress(address netip.Addr) bool {
	return address.IsValid() && c.isOwned(address.String())
}

// text returns the copy of a text. The label is the name of its JSON member, if it has one.
func (c *copying) text(label, text string, s scope) string {
	switch {
	case c.is(label, text):
		return text
	case s == own:
		return c.scrub(label, text)
	case !c.subject.IsMentionedIn(label, text):
		return c.withhold()
	}
	// A text that names yet other people may give their names too, so only the person's identifier is kept.
	known := c.replaceOthers(text)
	if scrubbed := c.scrub(label, known); s == unknown && scrubbed == known && (c.form.pattern != nil || !wordList.MatchString(text)) {
		return scrubbed
	}
	c.withhold()
	folded := search.Fold(text + " " + privacy.UnescapeJSON(unescape(text)))
	for _, identifier := range c.identifiers {
		if strings.Contains(folded, identifier) {
			return Withheld + " " + identifier + " " + Withheld
		}
	}
	return Withheld
}

// wordList finds a list, whose other words may be ids if the person's id is a plain word.
var wordList = regexp.MustCompile(`[,;|\n&]| and `)

func unescape(text string) string {
	for range 2 { // A URL inside a URL is escaped twice.
		text = urlEscape.ReplaceAllStringFunc(text, func(escaped string) string {
			plain, _ := url.PathUnescape(escaped) // the pattern admits only valid escapes
			return strings.ToValidUTF8(plain, "\ufffd")
		})
	}
	return text
}

var urlEscape = regexp.MustCompile(`(%[[:xdigit:]]{2})+`)

// scrub withholds from a text the ids and addresses that are not known to be the person's.
func (c *copying) scrub(label, text string) string {
	// A text keeps its escapes unless something behind them has to be withheld.
	plain := unescape(text)
	if scrubbed := c.scrubPlain(label, plain); scrubbed != plain {
		text, plain = scrubbed, scrubbed
	}
	if inner := privacy.UnescapeJSON(plain); inner != plain {
		if scrubbed := c.scrubPlain(label, inner); scrubbed != inner {
			return scrubbed
		}
	}
	return text
}

func (c *copying) scrubPlain(label, text string) string {
	mentions := c.subject.IsMentionedIn(label, text)
	text = c.replace(text, emailPattern, func(_, _, _ string) bool { return true })
	text = c.replaceOthers(text)
	if !strings.HasSuffix(label, "version") && !strings.HasSuffix(label, "useragent") { // Chrome/120.0.0.0 is no address.
		text = c.replaceAddresses(text)
	}
	if c.form.pattern == nil {
		return text
	}
	return c.replace(text, c.form.pattern, func(before, id, after string) bool {
		before = before[max(0, len(before)-40):]
		switch {
		case !c.form.isShared:
			return true
		case slices.Contains(c.things, search.Fold(id)), thingLabel.MatchString(before):
			return false
		case c.form.isNumber && (joinedBefore.MatchString(before) || joinedAfter.MatchString(after[:min(len(after), 2)])):
			return false
		case before == "" && id == text:
			return !c.form.isNumber && !thingLabel.MatchString(label) && !strings.HasSuffix(strings.TrimSuffix(label, "s"), "id")
		}
		return !c.form.isNumber || mentions || personLabel.MatchString(before)
	})
}

// A number that is joined to another is part of a date, a price or a longer id.
var joinedBefore, joinedAfter = regexp.MustCompile(`\d[-.:]$`), regexp.MustCompile(`^[-.:]\d`)

var personLabel = regexp.MustCompile(`(?i)(customer|user|member|account)s?[ _-]?(id|no|number)?\W{0,4}$`)

// replace withholds each match that is not the person's, if isOthers says so.
func (c *copying) replace(text string, pattern *regexp.Regexp, isOthers func(before, match, after string) bool) string {
	var out strings.Builder
	copied := 0
	for _, at := range pattern.FindAllStringIndex(text, -1) {
		if match := text[at[0]:at[1]]; !c.isOwned(match) && isOthers(text[:at[0]], match, text[at[1]:]) {
			out.WriteString(text[copied:at[0]] + c.withhold())
			copied = at[1]
		}
	}
	return out.String() + text[copied:]
}

// replaceOthers withholds the values that the event's own fields show to be other people's.
func (c *copying) replaceOthers(text string) string {
	for _, other := range c.others {
		// A short number, such as staff 7, is more often a quantity.
		if len(other) < 3 && !staffLabel.MatchString(text) || c.isOwned(other) || !strings.Contains(search.Fold(text), other) {
			continue
		}
		pattern := regexp.MustCompile(`(?i)` + regexp.QuoteMeta(other))
		if !pattern.MatchString(text) { // It is in another Unicode form.
			text = search.Fold(text)
		}
		text = c.replace(text, pattern, func(before, _, after string) bool {
			previous, _ := utf8.DecodeLastRuneInString(before)
			next, _ := utf8.DecodeRuneInString(after)
			return len(other) >= 16 || !isWordRune(previous) && !isWordRune(next)
		})
	}
	return text
}

var staffLabel = regexp.MustCompile(`(?i)\b(by|staff|user|customer|agent|admin)\W{1,3}\w\w?\b`)

func isWordRune(r rune) bool { return unicode.IsLetter(r) || unicode.IsNumber(r) }

func (c *copying) replaceAddresses(text string) string {
	var out strings.Builder
	copied := 0
	for match := range clientaddr.Find(text) {
		if !c.isOwnAddress(match.Addr) {
			out.WriteString(text[copied:match.Start] + c.withhold())
			copied = match.End
		}
	}
	return out.String() + text[copied:]
}
