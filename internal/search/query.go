// Package search holds the search language and the format of the search index. It does no I/O.
//
// Query.Matches alone defines what a search finds. The index only narrows down the events that
// Matches has to see: for each run of events it gives those that surely match and those that may.
package search

import (
	"bytes"
	"net/netip"
	"slices"
	"strings"
	"sync"

	"github.com/google/uuid"

	"github.com/auditpipe/auditpipe/event"
	"github.com/auditpipe/auditpipe/internal/platform/clientaddr"
)

// Query is a condition on events. It is safe for concurrent use, and nil matches every event.
type Query struct {
	operator operator
	operands []*Query
	term     *term
}

type operator uint8

const (
	opTerm operator = iota
	opAnd
	opOr
	opNot
)

// term holds for an event if one of the event's values passes its test.
type term struct {
	field  string // as in value, or "" for every field
	test   test
	phrase phrase
	exact  string       // for testExact
	prefix netip.Prefix // for testNetwork and testAddress
}

type test uint8

const (
	testWords   test = iota // the phrase is in the value
	testWhole               // the phrase is the value
	testMember              // the phrase is a member's value, or is in a member that is prose, an object or a list of objects
	testChanged             // the phrase is in a changed path
	testExact               // the value is exactly this text, without folding
	testNetwork             // the client's address is in the network
	testAddress             // the value holds the address in one of IPv6's spellings
)

func (t *term) query() *Query { return &Query{term: t} }

func combine(operator operator, operands []*Query) *Query {
	if len(operands) == 1 {
		return operands[0]
	}
	return &Query{operator: operator, operands: operands}
}

// And returns the query for the events that match every one of the queries.
func And(queries ...*Query) *Query {
	queries = slices.DeleteFunc(slices.Clone(queries), func(q *Query) bool { return q == nil })
	if len(queries) == 0 {
		return nil
	}
	return combine(opAnd, queries)
}

// AnyOf returns the query for the events that have any of the texts, as whole words, in any field.
// An IP address or a UUID is also found in its other spellings.
func AnyOf(texts ...string) *Query {
	var operands []*Query
	for _, text := range texts {
		operands = append(operands, anywhere(text, phrase{}))
	}
	return combine(opOr, operands)
}

// Equal returns the query for the events in which a field, named as in JSON, is exactly one of the
// values.
func Equal(field string, values ...string) *Query {
	var operands []*Query
	for _, value := range values {
		operands = append(operands, (&term{field: field, test: testExact, exact: value, phrase: phrase{text: []byte(Fold(value))}}).query())
	}
	return combine(opOr, operands)
}

// InNetwork returns the query for the events whose client's address is in the network.
func InNetwork(network netip.Prefix) *Query {
	return (&term{field: addressField, test: testNetwork, prefix: network}).query()
}

const addressField = "ipAddress"

// ParseNetwork reads a network such as 10.0.0.0/8, or one address, with or without brackets and a
// port.
func ParseNetwork(text string) (netip.Prefix, bool) {
	text = strings.TrimSpace(text)
	if network, err := netip.ParsePrefix(text); err == nil {
		const mappedBits = 96 // before the IPv4 address in ::ffff:a.b.c.d
		if network.Addr().Is4In6() && network.Bits() >= mappedBits {
			network = netip.PrefixFrom(network.Addr().Unmap(), network.Bits()-mappedBits)
		}
		return network.Masked(), true
	}
	address, err := netip.ParseAddr(strings.TrimSuffix(strings.TrimPrefix(text, "["), "]"))
	if err != nil {
		withPort, _ := netip.ParseAddrPort(text)
		address = withPort.Addr()
	}
	address = address.Unmap().WithZone("")
	return netip.PrefixFrom(address, address.BitLen()), address.IsValid()
}

// AsksForStore reports whether the query has the term store:id, other than to exclude that store.
func (q *Query) AsksForStore(id uuid.UUID) bool {
	if q == nil || q.operator == opNot {
		return false
	}
	return q.term != nil && q.term.field == "storeId" && string(q.term.phrase.text) == id.String() ||
		slices.ContainsFunc(q.operands, func(operand *Query) bool { return operand.AsksForStore(id) })
}

// terms appends the query's terms in the order in which holds expects their results.
func (q *Query) terms(terms []*term) []*term {
	if q == nil {
		return terms
	}
	if q.term != nil {
		return append(terms, q.term)
	}
	for _, operand := range q.operands {
		terms = operand.terms(terms)
	}
	return terms
}

// matcher is the working memory of one call of Matches.
type matcher struct {
	walker
	terms []*term
	found []bool
}

var matchers = sync.Pool{New: func() any {
	m := new(matcher)
	m.visit = func(v *value) {
		for i, t := range m.terms {
			m.found[i] = m.found[i] || t.passes(v)
		}
	}
	return m
}}

// Matches reports whether the event is one that the query asks for.
func (q *Query) Matches(e *event.Event) bool {
	if q == nil {
		return true
	}
	m, _ := matchers.Get().(*matcher)
	defer matchers.Put(m)
	m.terms = q.terms(m.terms[:0])
	m.found = append(m.found[:0], make([]bool, len(m.terms))...)
	m.walk(e)
	if slices.ContainsFunc(m.terms, func(t *term) bool { return t.test == testChanged }) {
		m.walkChanges(e)
	}
	holds, _ := q.holds(m.found)
	return holds
}

// holds evaluates the query from the results of its terms, and returns the results that follow them.
func (q *Query) holds(found []bool) (holds bool, rest []bool) {
	if q.term != nil {
		return found[0], found[1:]
	}
	held := 0
	for _, operand := range q.operands {
		if holds, found = operand.holds(found); holds {
			held++
		}
	}
	switch q.operator {
	case opAnd:
		return held == len(q.operands), found
	case opOr:
		return held > 0, found
	}
	return held == 0, found
}

func (t *term) passes(v *value) bool {
	switch {
	case t.field == "":
		if string(v.field) == changedField {
			return false
		}
	case len(v.field) > len(t.field) && t.test != testNetwork:
		return v.field[len(t.field)] == '.' && string(v.field[:len(t.field)]) == t.field && t.phrase.isIn(v.folded)
	case string(v.field) != t.field || v.isKey:
		return false
	}
	switch t.test {
	case testWhole:
		return t.phrase.isAllOf(v.folded)
	case testMember:
		return t.phrase.isAllOf(v.folded) || bytes.IndexByte(v.folded, ' ') >= 0 && t.phrase.isIn(v.folded)
	case testChanged:
		return t.phrase.isInPath(v.folded)
	case testExact:
		return string(v.text) == t.exact
	case testNetwork:
		client, ok := clientaddr.Client(string(v.text))
		return ok && t.prefix.Contains(client)
	case testAddress:
		return slices.Contains(ipv6Spellings(v.folded), t.prefix.Addr())
	}
	return t.phrase.isIn(v.folded)
}

// ipv6Spellings returns the addresses in a text that has enough colons to hold an IPv6 address. Such
// an address has many spellings, so its words do not find it.
func ipv6Spellings(text []byte) (addresses []netip.Addr) {
	if colons := bytes.Count(text, []byte(":")); colons >= 6 || colons >= 2 && bytes.Contains(text, []byte("::")) {
		for match := range clientaddr.Find(string(text)) {
			addresses = append(addresses, match.Addr)
		}
	}
	return addresses
}
