package api

import (
	"errors"
	"net/netip"

	"github.com/auditpipe/auditpipe/internal/search"
)

func (p *params) search() *search.Query {
	if !p.values.Has("search") {
		return nil
	}
	// The text is not trimmed, so that a mistake's position counts from what the caller sent.
	query, err := search.Parse(p.text("search"))
	if mistake, ok := errors.AsType[*search.SyntaxError](err); ok && p.err == nil {
		problem := badParameter("search", "has a mistake at character %d: %s", mistake.Position+1, mistake.Problem)
		problem.Position, problem.Length = &mistake.Position, &mistake.Length
		p.err = problem
	} else if err != nil {
		p.fail("search", "cannot be read: %v", err)
	}
	return query
}

func (p *params) network() netip.Prefix {
	if !p.values.Has("ipAddress") {
		return netip.Prefix{}
	}
	network, ok := search.ParseNetwork(p.word("ipAddress"))
	if !ok {
		p.fail("ipAddress", "must be one address or network, such as 203.0.113.7 or 203.0.113.0/24: for a list or an exclusion, use search")
	}
	return network
}
