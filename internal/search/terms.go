package search

import (
	"encoding/hex"
	"errors"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"

	"github.com/auditpipe/auditpipe/event"
	"github.com/auditpipe/auditpipe/internal/eventfield"
)

// field is what a search may write before a colon.
type field struct {
	name string // as in JSON
	eventfield.Spec
	test test
}

var shortNames = map[string]string{
	"actor": "actorId", "target": "targetId", "ip": addressField, "service": "serviceName", "store": "storeId",
	"before": "beforeState", "after": "afterState",
}

// fields holds each field under its plainName.
var fields = func() map[string]field {
	all := map[string]field{changedField: {name: changedField, test: testChanged}, repairsField: {name: repairsField}}
	for _, f := range eventFields {
		test := testWhole
		if f.Kind == eventfield.Snapshot || slices.Contains([]int{eventfield.Reason, eventfield.Description, eventfield.UserAgent}, f.Number) {
			test = testWords
		}
		all[plainName(f.JSONName)] = field{f.JSONName, f.Spec, test}
	}
	for short, name := range shortNames {
		all[short] = all[plainName(name)]
	}
	return all
}()

// plainName lets actorId also be written as actor_id, actor-id or ACTORID.
func plainName(name string) string {
	return strings.ToLower(strings.NewReplacer("_", "", "-", "").Replace(name))
}

// Fields returns the names that a search may write before a colon, in alphabetical order.
func Fields() []string {
	names := slices.Collect(maps.Keys(shortNames))
	for _, f := range fields {
		if f.Kind != eventfield.Time {
			names = append(names, f.name)
		}
	}
	slices.Sort(names)
	return slices.Compact(names)
}

var (
	emailAddress  = regexp.MustCompile(`^[^@\s]+@[^@\s]+\.[^@\s]+$`)
	paddedDecimal = regexp.MustCompile(`^-?\d+\.\d*0$`)
)

// spellings returns a text, and the ways in which the decoder or a JSON encoder may have stored it.
func spellings(text string) []string {
	all := []string{text}
	if id, ok := event.ParseUUID(text); ok {
		all = append(all, id.String(), hex.EncodeToString(id[:]))
	}
	if paddedDecimal.MatchString(text) {
		all = append(all, strings.TrimSuffix(strings.TrimRight(text, "0"), "."))
	}
	return all
}

// anySpelling returns the query for a term with each of the texts as its phrase.
func anySpelling(t term, texts []string) *Query {
	var operands []*Query
	var seen []string
	for _, text := range texts {
		if folded := Fold(text); !slices.Contains(seen, folded) {
			seen = append(seen, folded)
			spelled := t
			spelled.phrase.text = []byte(folded)
			operands = append(operands, spelled.query())
		}
	}
	return combine(opOr, operands)
}

// anywhere returns the query for a text in any field. The phrase gives all but the text.
func anywhere(text string, p phrase) *Query {
	if p.openStart || p.openEnd {
		return anySpelling(term{phrase: p}, []string{text})
	}
	network, ok := ParseNetwork(text)
	switch {
	case !ok:
		return anySpelling(term{phrase: p}, spellings(text))
	case !network.IsSingleIP():
		return combine(opOr, []*Query{anySpelling(term{phrase: p}, []string{text}), InNetwork(network)})
	}
	inAnyForm := (&term{test: testAddress, prefix: network}).query()
	if network.Addr().Is6() {
		return inAnyForm
	}
	return combine(opOr, []*Query{anySpelling(term{phrase: p}, []string{network.Addr().String()}), inAnyForm})
}

// phraseFor returns the phrase, without its text, for what a person typed.
func phraseFor(v literal) phrase {
	p := phrase{openStart: v.openStart, openEnd: v.openEnd}
	if _, isAddress := ParseNetwork(v.text); isAddress {
		p.joiners = "."
	} else if emailAddress.MatchString(v.unwrapped()) {
		p.joiners = ".-_+"
	}
	return p
}

// in returns the query for a value in the field, or in the member at a path inside the field.
func (f field) in(path string, v literal) (*Query, error) {
	t, texts := term{field: f.name, test: f.test, phrase: phraseFor(v)}, append(spellings(v.text), spellings(v.unwrapped())...)
	if path != "" {
		t.field, t.test = f.name+"."+path, testMember
	}
	switch network, isNetwork := ParseNetwork(v.text); {
	case f.Kind == eventfield.Time:
		return nil, errors.New("the time is not searched: narrow it with from and to")
	case v.openStart || v.openEnd:
		texts = []string{v.text}
	case f.name == addressField:
		if isNetwork {
			return InNetwork(network), nil
		} else if !v.quoted {
			return nil, errors.New("this is no IP address, and no network such as 10.0.0.0/8")
		}
	case path != "" && isNetwork && !network.IsSingleIP():
		return combine(opOr, []*Query{anySpelling(t, texts), (&term{field: t.field, test: testNetwork, prefix: network}).query()}), nil
	case f.name == "storeId":
		id, ok := event.ParseStore(v.text)
		if !ok {
			return nil, errors.New("this is no store's UUID or name")
		}
		texts = []string{id.String()}
	case f.Kind == eventfield.UUID:
		if _, ok := event.ParseUUID(v.text); !ok {
			return nil, errors.New("this is no UUID: end it with * if it is the start of one")
		}
	case f.Kind == eventfield.Enum:
		name := strings.TrimPrefix(strings.ToUpper(v.text), strings.ToUpper(f.Name)+"_")
		if !slices.Contains(f.Values, name) {
			return nil, fmt.Errorf("%s is one of %s", f.name, strings.Join(f.Values, ", "))
		}
		texts = []string{name}
	case f.Kind == eventfield.ID:
		texts = append(texts, event.NormaliseID(v.text))
	case f.Kind == eventfield.Name:
		texts = append(texts, event.NormaliseName(v.text))
	case f.test == testChanged:
		// The API gives a change's path as a JSON Pointer.
		texts = append(texts, strings.ReplaceAll(strings.TrimPrefix(v.text, "/"), "/", "."))
		if root, rest, _ := strings.Cut(v.text, "."); fields[plainName(root)].Kind == eventfield.Snapshot {
			texts = append(texts, rest)
		}
	}
	if v.text != "" {
		texts = slices.DeleteFunc(texts, func(text string) bool { return Fold(text) == "" })
	}
	return anySpelling(t, texts), nil
}
