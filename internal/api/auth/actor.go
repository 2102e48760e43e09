package auth

import (
	"net/http"
	"net/netip"

	"github.com/auditpipe/auditpipe/audit"
)

// Actor returns the sender of a request as auditpipe's own trail names them. A caller who is not
// staff gets neither an id nor an address. The address is the connection's peer, because anyone
// can write X-Forwarded-For. It is left out for a gateway, where it says nothing about the caller.
func (c *Caller) Actor(r *http.Request) audit.Actor {
	switch {
	case c.Link != nil && c.Link.User != "":
		// The link's user may be a customer, and erasure finds only an actor of this type.
		return audit.Actor{ID: c.Link.User, Type: audit.Customer}
	case c.Link != nil:
		return audit.Actor{ID: c.ID, Type: audit.System}
	case c.actorType == "":
		return audit.Actor{ID: c.ID, Type: audit.Customer}
	}
	actor := audit.Actor{ID: c.ID, Type: c.actorType}
	if peer, err := netip.ParseAddrPort(r.RemoteAddr); err == nil && c.Method != methodGateway {
		actor.IPAddress = peer.Addr().Unmap().WithZone("").String()
	}
	return actor
}
