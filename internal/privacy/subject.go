// Package privacy decides where an event mentions a person, what each kind of removal takes from
// it, and what has to stay. It also defines the requests for removals. It does no I/O, so a preview
// and the removal itself use the same rules.
package privacy

import (
	"errors"
	"fmt"
	"net/netip"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/auditpipe/auditpipe/event"
	"github.com/auditpipe/auditpipe/internal/decoding/customerid"
	"github.com/auditpipe/auditpipe/internal/search"
)

const (
	// MaxAlso is the most identifiers that a subject may have beside its id.
	MaxAlso = 16
	// MaxTextSize is the longest identifier, in bytes.
	MaxTextSize = 512
)

// Subject is a person: a customer's id, and other identifiers such as an e-mail address.
type Subject struct {
	ID   string   `json:"id"`             // normalised as an actor's id is
	Also []string `json:"also,omitempty"` // trimmed, and without repeats

	spellings []spelling
}

// spelling is one way to write an identifier.
type spelling struct {
	text       string // folded
	identifier int    // 0 for the id, and i+1 for Also[i]
}

// NewSubject checks the identifiers. Its errors never repeat one.
func NewSubject(id string, also ...string) (*Subject, error) {
	s := &Subject{ID: event.NormaliseID(id)}
	switch {
	case customerid.IsPlaceholder(s.ID):
		return nil, errors.New(`the id is empty or a placeholder such as "-" or "null"`)
	case s.ID == event.Anonymised:
		return nil, errors.New("ANONYMISED is the mark that erasure leaves, not an id")
	case len(also) > MaxAlso:
		return nil, fmt.Errorf("there are %d other identifiers, and the limit is %d", len(also), MaxAlso)
	}
	s.spell(s.ID, 0)
	for i, text := range also {
		text = strings.TrimSpace(text)
		if err := checkAlso(text); err != nil {
			return nil, fmt.Errorf("other identifier %d %w", i+1, err)
		}
		if s.spell(text, len(s.Also)+1) {
			s.Also = append(s.Also, text)
		}
	}
	return s, nil
}

// spell adds the spellings of an identifier, and reports whether any of them was new.
func (s *Subject) spell(text string, identifier int) (added bool) {
	texts := []string{text}
	if id, ok := event.ParseUUID(text); ok {
		texts = []string{id.String(), strings.ReplaceAll(id.String(), "-", "")}
	} else if address, err := netip.ParseAddr(text); err == nil {
		texts = append(texts, address.Unmap().String(), address.StringExpanded())
	}
	for _, text := range texts {
		folded := search.Fold(text)
		if folded != "" && !slices.ContainsFunc(s.spellings, func(other spelling) bool { return other.text == folded }) {
			s.spellings, added = append(s.spellings, spelling{folded, identifier}), true
		}
	}
	return added
}

// CheckEverywhere refuses an id that is too likely to occur by chance to be removed from every field.
func (s *Subject) CheckEverywhere() error {
	if err := checkDistinctive(s.ID, 4); err != nil {
		return fmt.Errorf("the id %w: erase it plainly, and redact the other events one by one", err)
	}
	return nil
}

func checkAlso(text string) error {
	switch {
	case len(text) > MaxTextSize:
		return fmt.Errorf("is longer than %d bytes", MaxTextSize)
	case !utf8.ValidString(text) || strings.ContainsFunc(text, unicode.IsControl):
		return errors.New("holds a line break, a control character or bytes that are not UTF-8")
	case strings.HasPrefix(text, "@") && strings.Contains(text, "."), strings.Contains(text, "*"):
		return errors.New("is a domain or a pattern, which many people share")
	}
	return checkDistinctive(text, 5)
}

// checkDistinctive refuses a text that is short or common. The error continues a sentence about the text.
func checkDistinctive(text string, shortest int) error {
	folded, length, significant := search.Fold(text), 0, 0
	for _, r := range folded {
		weight := 1
		if unicode.In(r, unicode.Han, unicode.Hangul) { // Three of these are a full name.
			weight = 2
		}
		if length += weight; isWordRune(r) {
			significant += weight
		}
	}
	address, _ := netip.ParseAddr(text)
	switch {
	case length < shortest || significant < shortest-1 || isNumber(folded) && length < shortest+1:
		return errors.New("is too short to tell one person from chance")
	case isCommon(folded) || address.IsLoopback() || address.IsUnspecified() || strings.Trim(folded, "0-") == "":
		return errors.New("is too common to stand for one person")
	}
	return nil
}

// commonTexts occur in the events of almost any service. FindSubject, in package database, also
// notices the texts that are common in one deployment.
var commonTexts = strings.Fields(`true false null none undefined unknown anonymous anonymised removed default guest test example
	customer customers user users staff system admin administrator support service store shop account member
	order orders product products price total amount status name email e-mail phone address password token secret
	login logout created updated deleted cancelled canceled pending active success denied error failed info notice warning alert
	mutation activity unspecified reason description metadata request session payment refund
	http https localhost mozilla mozilla/5.0 chrome safari firefox windows android iphone linux
	gmail gmail.com googlemail.com yahoo.com hotmail.com outlook.com icloud.com example.com example.org`)

func isCommon(folded string) bool { return slices.Contains(commonTexts, folded) }

func isNumber(text string) bool { return text != "" && strings.Trim(text, "0123456789") == "" }

// SearchTexts returns the texts to look up in the search index, which finds whole words. An event
// that has none of them does not mention the subject.
func (s *Subject) SearchTexts() (texts []string) {
	for _, spelled := range s.spellings {
		sent := spelled.text
		if _, isUUID := event.ParseUUID(sent); isUUID && len(sent) > 32 {
			texts = append(texts, sent[9:]) // The rest is rare enough, and spares the search the other spellings.
			continue
		}
		if spelled.identifier > 0 && strings.ContainsFunc(sent, func(r rune) bool { return r >= utf8.RuneSelf }) {
			given := s.Also[spelled.identifier-1] // Each case of é has its own escapes.
			texts = append(texts, url.QueryEscape(given), strings.Trim(strconv.QuoteToASCII(given), `"`))
		}
		escaped := url.QueryEscape(sent)
		texts = append(texts, sent, strings.ReplaceAll(sent, "@", "%40"), escaped, strings.ReplaceAll(escaped, "+", "%20"), url.QueryEscape(escaped))
	}
	slices.Sort(texts)
	return slices.Compact(texts)
}

// has reports whether a whole text is one of the identifiers.
func (s *Subject) has(text string) bool {
	folded := search.Fold(text)
	return slices.ContainsFunc(s.spellings, func(spelled spelling) bool { return spelled.text == folded })
}

// IDs returns the identifiers by which a late event's actor or target is taken to be the subject.
// An IP address among the others is left out: it passes to other people, and all addresses can be
// tried against its digest.
func (s *Subject) IDs() []string {
	ids := []string{s.ID}
	for _, text := range s.Also {
		if _, err := netip.ParseAddr(text); err != nil {
			ids = append(ids, event.NormaliseID(text))
		}
	}
	return ids
}
