package event

import (
	"encoding/binary"
	"encoding/hex"
	"net/netip"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/auditpipe/auditpipe/internal/decoding/customerid"
	"github.com/auditpipe/auditpipe/internal/eventfield"
	"github.com/auditpipe/auditpipe/internal/platform/clientaddr"
	"github.com/auditpipe/auditpipe/internal/platform/jsonscan"
)

// These placeholders replace personal data in an extra. The first three name the
// event's field that holds the same value, so no information is lost until that field
// is erased.
const (
	maskActorID   = "{actorId}"
	maskAddress   = "{ipAddress}"
	maskUserAgent = "{userAgent}"
	maskRemoved   = "{removed}"
)

// masker keeps personal data out of the text that the decoder itself adds to the
// metadata and the repairs. The ledger signs both unchanged, so erasure could not
// remove such data later. The operator's masking rules are another matter: see rules.go.
type masker struct {
	event *Event
	// mayBeCustomer is false if the producer said that the actor is staff or a system.
	mayBeCustomer bool
	// The actor's fields as they were sent. The event has them as they are stored.
	actorID, address, userAgent string
	// named has the spellings of the values that are personal by their member's name.
	named []string

	// These are worked out on first use, because most repairs need none of them.
	prepared               bool
	client                 netip.Addr
	ids, addresses, agents []string // spellings, in lower case
}

func (d *decoder) newMasker(e *Event) *masker {
	return &masker{
		event:         e,
		mayBeCustomer: e.ActorType != ActorStaff && (e.ActorType != ActorSystem || d.repairs.has(eventfield.ActorType, problemMissing)),
		actorID:       d.strings[eventfield.ActorID], address: d.strings[eventfield.IPAddress], userAgent: d.strings[eventfield.UserAgent],
	}
}

func (k *masker) prepare() {
	if k.prepared {
		return
	}
	k.prepared = true
	k.client, _ = clientaddr.Client(k.event.IPAddress)
	k.ids, k.addresses, k.agents = spell(k.actorID, k.event.ActorID), spell(k.address, k.event.IPAddress), spell(k.userAgent, k.event.UserAgent)
	if k.client.Is4() && !k.client.IsUnspecified() { // Host names spell an address with dashes, and some databases as one number.
		number := binary.BigEndian.Uint32(k.client.AsSlice())
		k.addresses = append(k.addresses, strings.ReplaceAll(k.client.String(), ".", "-"), strconv.FormatUint(uint64(number), 10))
	}
}

// spell adds to the spellings of each text its other case beyond ASCII, and its form in
// a query string.
func spell(texts ...string) (all []string) {
	for _, text := range texts {
		if text = strings.TrimSpace(text); text != "" && text != Anonymised {
			all = append(all, spellings(text)...)
			all = append(all, strings.ToLower(text), foldASCII(strings.ToUpper(text)), foldASCII(strings.ReplaceAll(text, " ", "+")))
		}
	}
	slices.Sort(all)
	return slices.Compact(all)
}

// findsIn reports whether the text of a repair may hold personal data.
func (k *masker) findsIn(text string) bool {
	k.prepare()
	folded := foldASCII(text)
	holds := func(spelling string) bool { return strings.Contains(folded, spelling) }
	return slices.ContainsFunc(k.ids, holds) || slices.ContainsFunc(k.addresses, holds) || slices.ContainsFunc(k.agents, holds) ||
		k.member("", text) != text
}

// learn notes the values in a JSON object that are personal by their member's name, so
// that a userId is also masked where a path repeats it.
func (k *masker) learn(object []byte) {
	appendMapped(nil, &jsonscan.Scanner{Text: object}, "", 1, func(name, text string) string {
		if len(k.named) < 2*maxCollected && k.isPersonalMember(name, text) && !slices.Contains(k.named, foldASCII(text)) {
			k.named = append(k.named, spell(text)...)
		}
		return text
	})
	// The longest come first, or masking the name jo would leave most of jo@example.com.
	slices.SortStableFunc(k.named, func(a, b string) int { return len(b) - len(a) })
}

// member masks the value of the JSON member with the given name. If the name is "",
// the text is a key.
func (k *masker) member(name, text string) string {
	if text == "" || text == "true" || text == "false" || text == "null" || isAmount(name, text) {
		return text
	}
	masked := k.text(name, text)
	// A URL inside a URL is escaped twice. The unescaped text is used only if it holds
	// personal data.
	if plain := unescape(unescape(text)); plain != text {
		if maskedPlain := k.text(name, plain); maskedPlain != plain {
			masked = maskedPlain
		}
	}
	if !isMask(masked) && (isSecretName(name) || k.isPersonalMember(name, text)) {
		return maskRemoved
	}
	return masked
}

func isMask(text string) bool {
	return text == maskActorID || text == maskAddress || text == maskUserAgent || text == maskRemoved
}

// isPersonalMember reports whether a member's name says that its value may identify a
// customer, whatever the value looks like.
func (k *masker) isPersonalMember(name, text string) bool {
	e := k.event
	switch {
	case name == "" || text == "true" || text == "false" || isMask(text) || customerid.IsPlaceholder(text) || k.staysAfterErasure(text):
		return false
	case isCustomerName(name):
		return true
	case e.ActorType == ActorStaff:
		return false
	case !k.mayBeCustomer: // A system often acts for a customer, and passes on who that is.
		return isClientName(name) || isUserName(name)
	}
	return isClientName(name) || isProfileName(name) || e.ActorID == "" && (isUserName(name) || isActorName(name))
}

var escapes = regexp.MustCompile(`%[[:xdigit:]]{2}|(?:\\u[[:xdigit:]]{4})+|\\[\\/"nrt]`)

// unescape decodes the escapes of URLs and JSON, and leaves any malformed escape as it is.
func unescape(text string) string {
	if !strings.ContainsAny(text, `%\`) {
		return text
	}
	return escapes.ReplaceAllStringFunc(text, func(escape string) string {
		if escape[0] == '%' {
			plain, _ := hex.DecodeString(escape[1:]) // the pattern admits only hex digits
			return string(plain)
		}
		return string(jsonscan.TextOf([]byte(`"` + escape + `"`)))
	})
}

// staysAfterErasure reports whether an id is the event's target or Anonymised. Erasure
// leaves both, so masking them would hide nothing.
func (k *masker) staysAfterErasure(id string) bool {
	return NormaliseID(id) == k.event.TargetID || id == Anonymised
}

// customerPath finds the id in a path such as /customers/c-7/orders. An id has a
// digit, which tells it from a route such as /customers/search.
var customerPath = regexp.MustCompile(`(?i)(\bcustomers?[/:])([^/?#&\s"{]*\d[^/?#&\s"]*)`)

// secretInText finds a credential in a header's value, a query string or JSON text.
var secretInText = regexp.MustCompile(`(?i)(^bearer |(?:password|secret|token|api_?key)=|(?:password|secret|token|authorization|cookie)": ?"(?:\w+ )?)[^\s&"]+`)

func (k *masker) text(name, text string) string {
	if k.mayBeCustomer {
		k.prepare()
		text = replaceWords(text, k.agents, maskUserAgent)
		text = replaceWords(text, k.addresses, maskAddress)
		text = k.maskAddresses(text, strings.Contains(name, "version"))
		text = replaceWords(text, k.ids, maskActorID)
	}
	folded := foldASCII(text)
	if strings.ContainsAny(text, `="`) || strings.HasPrefix(folded, "bearer ") {
		text = secretInText.ReplaceAllString(text, "${1}"+maskRemoved)
	}
	if strings.Contains(folded, "customer") {
		text = customerPath.ReplaceAllStringFunc(text, func(path string) string {
			if parts := customerPath.FindStringSubmatch(path); !k.staysAfterErasure(parts[2]) {
				return parts[1] + maskRemoved
			}
			return path
		})
	}
	if isCommonNumber(text) { // more likely another id or an amount, and {removed} would lose it for good
		return text
	}
	return replaceWords(text, k.named, maskRemoved)
}

// maskAddresses masks every IP address, since any of them may be the customer's. In a
// version, such as 1.2.3.4, only the client's own address is masked.
func (k *masker) maskAddresses(text string, isVersion bool) string {
	var out strings.Builder
	from := 0
	for match := range clientaddr.Find(text) {
		mask := maskRemoved
		if match.Addr == k.client {
			mask = maskAddress
		} else if isVersion {
			continue
		}
		out.WriteString(text[from:match.Start])
		out.WriteString(mask)
		from = match.End
	}
	return out.String() + text[from:]
}

// replaceWords replaces each spelling with mask, ignoring case. A short spelling is
// replaced only as a whole word, or masking customer 7 would replace every digit 7.
func replaceWords(text string, spellings []string, mask string) string {
	for _, word := range spellings {
		if len(word) > len(text) {
			continue
		}
		var out strings.Builder
		folded, copied := foldASCII(text), 0
		for from := 0; ; {
			at := strings.Index(folded[from:], word)
			if at < 0 {
				break
			}
			start, end := from+at, from+at+len(word)
			if from = start + 1; len(word) < shortText && !isWholeWord(folded, start, end) {
				continue
			}
			out.WriteString(text[copied:start])
			out.WriteString(mask)
			from, copied = end, end
		}
		text = out.String() + text[copied:]
	}
	return text
}

// isWholeWord reports whether a part of a text in lower case is a word of its own. A
// number may follow a label or zeros, as in cust4217 and 00004217, but is no word inside
// a decimal, and a common number is no word inside a date, a time or v1.
func isWholeWord(text string, start, end int) bool {
	at := func(i int) byte {
		if i < 0 || i >= len(text) {
			return ' '
		}
		return text[i]
	}
	word := text[start:end]
	if isAlphanumeric(at(end)) || strings.Trim(word, "0123456789") != "" {
		return !isAlphanumeric(at(end)) && !isAlphanumeric(at(start-1))
	}
	unpadded := strings.TrimRight(text[:start], "0")
	before := strings.TrimRight(unpadded, "abcdefghijklmnopqrstuvwxyz")
	joiners, label := ".", unpadded[len(before):]
	if isCommonNumber(word) {
		joiners = ".-:"
	}
	if !isCommonNumber(word) || slices.Contains(idLabels, label) || label == "" && start-len(unpadded) > 1 {
		start = len(before)
	}
	if at(end) == '.' && at(end+1) == '0' && !isDigit(at(end+2)) { // A float, such as 12.0, is the same id.
		end += 2
	}
	joins := func(joiner, next byte) bool { return strings.IndexByte(joiners, joiner) >= 0 && isDigit(next) }
	return !isAlphanumeric(at(start-1)) && !joins(at(start-1), at(start-2)) && !joins(at(end), at(end+1))
}

var idLabels = []string{"cust", "customer", "user", "usr", "member", "account", "id", "uid"}

// isCommonNumber reports whether a text is a number below 1,000 or a year.
func isCommonNumber(text string) bool {
	return (len(text) < 4 || len(text) == 4 && strings.HasPrefix(text, "20")) && strings.Trim(text, "0123456789") == ""
}

// appendMapped appends a valid JSON value, passing each key, string and number through
// change. For a value, change gets the member's name as memberName gives it.
// For a key, the name is "". A number that changes becomes a string.
func appendMapped(dst []byte, s *jsonscan.Scanner, name string, depth int, change func(name, text string) string) []byte {
	switch c := s.Peek(); {
	case c == '"':
		return jsonscan.AppendQuoted(dst, []byte(change(name, string(s.Quoted()))))
	case c != '{' && c != '[':
		literal := s.Literal()
		digits, _ := wholeNumber(literal)
		if changed := change(name, string(digits)); changed != string(digits) && !jsonscan.IsAbsent(literal) {
			return jsonscan.AppendQuoted(dst, []byte(changed))
		}
		return append(dst, literal...)
	case depth > maxReadDepth:
		return jsonscan.AppendQuoted(dst, digestMarker(s.Value()))
	case c == '[':
		dst = append(dst, '[')
		for more := s.Open('['); more; {
			dst = appendMapped(dst, s, name, depth+1, change)
			if more = s.More('['); more {
				dst = append(dst, ',')
			}
		}
		return append(dst, ']')
	}
	dst = append(dst, '{')
	uses := map[string]int{} // counts changed keys, because two keys may change into the same text
	for more := s.Open('{'); more; {
		sent := string(s.Key())
		key := change("", sent)
		if key != sent {
			if uses[key]++; uses[key] > 1 {
				key += "~" + strconv.Itoa(uses[key])
			}
		}
		dst = append(jsonscan.AppendQuoted(dst, []byte(key)), ':')
		dst = appendMapped(dst, s, memberName(name, sent), depth+1, change)
		if more = s.More('{'); more {
			dst = append(dst, ',')
		}
	}
	return append(dst, '}')
}
