// Package masking finds the values that an operator's masking rules name, in text and
// in JSON, and replaces each with Placeholder. Masking its own output changes nothing.
// Where a limit stops the search, it masks the whole value.
package masking

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"regexp"
	"regexp/syntax"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/auditpipe/auditpipe/internal/eventfield"
)

const (
	// Placeholder takes the place of a masked value.
	Placeholder = "{masked}"
	// Problem is the repair that flags a masked field. Rows hold it, so it never changes.
	Problem = "masked_by_rule"

	maxRules    = 256  // of each kind
	maxRuleSize = 1024 // bytes
)

// Settings are the rules as the operator wrote them. event.MaskingRules describes them.
type Settings struct {
	Keys, Paths, Patterns []string
	Regexps               map[string]string
}

// Rules are compiled settings. They are safe for concurrent use.
type Rules struct {
	keys                []glob
	paths               [len(eventfield.Table)][]path // by field number
	card, bearer, email bool
	regexps             []*regexp.Regexp
	// unreadable has the wider rules for a record whose fields cannot be told apart.
	unreadable *Rules
}

// path has a glob for each key below a field. An empty path is the whole field.
type path []glob

// base64Run finds the data of an envelope that could not be opened.
var base64Run = regexp.MustCompile(`[A-Za-z0-9+/]{44,}=*`)

// Compile returns nil if there is no rule. An error starts with the name of the setting.
// It does not quote the rule, because a rule may spell out a secret.
func Compile(s Settings) (*Rules, error) {
	if len(s.Keys)+len(s.Paths)+len(s.Patterns)+len(s.Regexps) == 0 {
		return nil, nil
	}
	r := &Rules{unreadable: &Rules{}}
	for _, list := range []struct {
		name  string
		rules []string
		add   func(string) error
	}{{"keys", s.Keys, r.addKey}, {"paths", s.Paths, r.addPath}, {"patterns", s.Patterns, r.addPattern}} {
		if len(list.rules) > maxRules {
			return nil, fmt.Errorf("%s has %d rules, and the limit is %d", list.name, len(list.rules), maxRules)
		}
		for i, rule := range list.rules {
			if err := addRule(strings.TrimSpace(rule), list.add); err != nil {
				return nil, fmt.Errorf("%s[%d] %w", list.name, i, err)
			}
		}
	}
	if len(s.Regexps) > maxRules {
		return nil, fmt.Errorf("regexps has %d rules, and the limit is %d", len(s.Regexps), maxRules)
	}
	for _, name := range slices.Sorted(maps.Keys(s.Regexps)) {
		// A YAML block ends in a line break, with which the expression would never match.
		if err := addRule(strings.TrimRight(s.Regexps[name], "\r\n"), r.addRegexp); err != nil {
			return nil, fmt.Errorf("regexps.%s %w", name, err)
		}
	}
	wider := r.unreadable
	wider.keys, wider.regexps = append(wider.keys, r.keys...), append(slices.Clone(r.regexps), base64Run)
	wider.card, wider.bearer, wider.email = r.card, r.bearer, r.email
	return r, nil
}

func addRule(rule string, add func(string) error) error {
	switch {
	case rule == "":
		return errors.New("is empty")
	case len(rule) > maxRuleSize:
		return fmt.Errorf("has %d bytes, and the limit is %d", len(rule), maxRuleSize)
	}
	return add(rule)
}

// notInNames are the characters that show a rule to be a regular expression or a list.
const notInNames = `?[]()|^\,`

func (r *Rules) addKey(rule string) error {
	g := newGlob(rule)
	switch {
	case strings.ContainsAny(rule, notInNames) || strings.HasPrefix(rule, ".*"):
		return errors.New("must be one key's name, with * as the only wildcard, such as *password*")
	case g.matchesAll():
		return errors.New("would mask every value: give a part of the name, such as *password*")
	}
	r.keys = append(r.keys, g)
	return nil
}

// Lists are looked through, so a path needs no brackets.
var brackets = strings.NewReplacer("[]", "", "[*]", "")

func (r *Rules) addPath(rule string) error {
	rule = brackets.Replace(strings.TrimPrefix(rule, "$."))
	names := strings.Split(rule, ".")
	if strings.ContainsAny(rule, notInNames) || strings.Contains(rule, "**") || slices.Contains(names, "") {
		return errors.New("must be keys joined by dots, such as afterState.cards.number; * stands for one key, and a list needs no index")
	}
	field := slices.IndexFunc(eventfield.Table[:], func(f eventfield.Spec) bool {
		return bytes.Equal(fold(nil, []byte(f.Name)), fold(nil, []byte(names[0])))
	})
	switch {
	case field <= eventfield.WholeEvent:
		return errors.New("must start with a field of the event, such as beforeState, afterState or metadata")
	case !Covers(field) || eventfield.Table[field].Kind == eventfield.Name:
		return errors.New("names a field that says who did what, and that cannot be masked")
	case eventfield.Table[field].Kind != eventfield.Snapshot && len(names) > 1:
		return errors.New("goes below a field that holds no object")
	case eventfield.Table[field].Kind == eventfield.Snapshot && len(names) == 1:
		names = append(names, "*") // a snapshot has to stay an object
	}
	p, lastNamed := path{}, newGlob(names[0])
	for _, name := range names[1:] {
		if p = append(p, newGlob(name)); !p[len(p)-1].matchesAll() {
			lastNamed = p[len(p)-1]
		}
	}
	r.paths[field], r.unreadable.keys = append(r.paths[field], p), append(r.unreadable.keys, lastNamed)
	return nil
}

// Covers reports whether rules apply to a field. They never apply to the ids of the
// people who acted: without those, an event could be neither attributed nor erased.
func Covers(field int) bool {
	switch eventfield.Table[field].Kind {
	case eventfield.Text, eventfield.Name, eventfield.List, eventfield.Snapshot:
		return true
	}
	return field == eventfield.TargetID
}

func (r *Rules) addPattern(rule string) error {
	on := map[string]*bool{"card": &r.card, "bearer": &r.bearer, "email": &r.email}[strings.ToLower(rule)]
	if on == nil {
		return errors.New("must be card, bearer or email; a regular expression goes under regexps")
	}
	*on = true
	return nil
}

func (r *Rules) addRegexp(rule string) error {
	compiled, err := regexp.Compile(rule)
	if cause, ok := errors.AsType[*syntax.Error](err); ok {
		return fmt.Errorf("is no regular expression in RE2 syntax: %s", cause.Code)
	} else if err != nil {
		return errors.New("is no regular expression in RE2 syntax")
	}
	if compiled.MatchString("") {
		return errors.New("matches the empty text: make it need at least one character")
	}
	r.regexps = append(r.regexps, compiled)
	return nil
}

// IsKey reports whether a key rule names a key. Of a key such as db.password, the rule
// may also name just the last part.
func (r *Rules) IsKey(key []byte) bool {
	if len(r.keys) == 0 {
		return false
	}
	name := fold(make([]byte, 0, 64), key)
	last := name[bytes.LastIndexAny(name, "./")+1:]
	for _, g := range r.keys {
		if g.matches(name) || len(last) < len(name) && g.matches(last) {
			return true
		}
	}
	return false
}

// fold appends a key in lower case and without separators, which makes apiKey, api_key
// and API-Key one name.
func fold(dst, key []byte) []byte {
	for len(key) > 0 {
		r, size := utf8.DecodeRune(key)
		if r != '_' && r != '-' && r != ' ' {
			dst = utf8.AppendRune(dst, unicode.ToLower(r))
		}
		key = key[size:]
	}
	return dst
}

// glob holds the literal parts of a pattern, with a wildcard between each two.
type glob [][]byte

func newGlob(rule string) glob { return bytes.Split(fold(nil, []byte(rule)), []byte("*")) }

func (g glob) matchesAll() bool { return len(bytes.Join(g, nil)) == 0 }

func (g glob) matches(text []byte) bool {
	text, ok := bytes.CutPrefix(text, g[0])
	if !ok || len(g) == 1 {
		return ok && len(text) == 0
	}
	for _, part := range g[1 : len(g)-1] {
		if _, text, ok = bytes.Cut(text, part); !ok {
			return false
		}
	}
	return bytes.HasSuffix(text, g[len(g)-1])
}
