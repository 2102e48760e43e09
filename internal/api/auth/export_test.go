package auth

import "net/http"

// UseTransport replaces the network between a and its issuer.
func (a *Authenticator) UseTransport(transport http.RoundTripper) {
	a.issuer.client.Transport = transport
}
