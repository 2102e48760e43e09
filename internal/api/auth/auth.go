// Package auth identifies the sender of a request and decides which stores they may see. It fails
// closed: a caller has only the rights that a verified credential explicitly grants, and a customer
// has none.
package auth

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"strings"
)

// maxCredential bounds a bearer token. Tokens of staff with many stores reach
// a few KiB.
const maxCredential = 32 << 10

var (
	// ErrUnauthenticated means that the request has no valid credential.
	ErrUnauthenticated = errors.New("not signed in")
	// ErrUnavailable means that the credential could not be checked just now.
	ErrUnavailable = errors.New("the identity provider cannot be reached")
)

// Authenticator checks requests with each configured method: gateway headers, static tokens, OIDC
// and links.
type Authenticator struct {
	policy  policy
	tokens  tokens
	gateway gateway
	issuer  *issuer // nil without OIDC
	linkKey linkKey
	logger  *slog.Logger
}

// New validates the settings and returns an Authenticator. It does not wait for the OIDC issuer, so
// the other methods work while the issuer is down. The issuer's keys are refreshed until ctx ends
// or Close is called.
func New(ctx context.Context, settings Settings, logger *slog.Logger) (*Authenticator, error) {
	if err := settings.Validate(); err != nil {
		return nil, fmt.Errorf("api.auth.%w", err)
	}
	if len(settings.Tokens) == 0 && settings.OIDC.Issuer == "" && len(settings.Gateway.TrustedAddresses) == 0 {
		return nil, errors.New("the API has no way to check callers: set api.auth.tokens (see `auditpipe token`), api.auth.oidc or api.auth.gateway")
	}
	logger = cmp.Or(logger, slog.Default())
	a := &Authenticator{policy: newPolicy(settings), linkKey: linkKey(strings.TrimSpace(settings.LinkKey.Reveal())), logger: logger}
	var err error
	if a.tokens, err = newTokens(settings.Tokens, a.policy); err != nil {
		return nil, err
	}
	if a.gateway, err = newGateway(settings.Gateway); err != nil {
		return nil, err
	}
	if settings.OIDC.Issuer != "" {
		if a.issuer, err = newIssuer(ctx, settings.OIDC, logger); err != nil {
			return nil, err
		}
	}
	return a, nil
}

// Close stops refreshing the issuer's keys.
func (a *Authenticator) Close() {
	if a.issuer != nil {
		a.issuer.stop()
	}
}

// Authenticate returns the request's caller, who may hold no role at all. The
// error wraps ErrUnauthenticated or ErrUnavailable, and is safe to show.
func (a *Authenticator) Authenticate(r *http.Request) (*Caller, error) {
	credential, err := bearer(r)
	// A link grants the same to everyone, even to a holder whom a gateway knows as staff.
	if token, isLink := strings.CutPrefix(credential, linkPrefix); isLink {
		return a.linkHolder(token)
	}
	// A gateway may pass on a bearer token that only it can check, so its
	// headers come before any other token.
	if a.gateway.forwarded(r) {
		who, err := a.gateway.identify(r)
		if err != nil {
			return nil, err
		}
		return a.policy.caller(who), nil
	}
	if err != nil {
		return nil, err
	}
	if token, ok := a.tokens.find(credential); ok {
		return token.use()
	}
	if a.issuer == nil || strings.Count(credential, ".") != 2 {
		return nil, refuse("the token is not known")
	}
	who, err := a.issuer.identify(r.Context(), credential)
	if err != nil {
		return nil, err
	}
	return a.policy.caller(who), nil
}

// Mount adds GET /auth/methods and, if it is configured, the browser's sign-in.
func (a *Authenticator) Mount(mux *http.ServeMux) {
	signsIn := a.issuer != nil && a.issuer.settings.SignIn.ClientID != ""
	methods := map[string]bool{
		methodToken:   len(a.tokens) > 0,
		methodOIDC:    a.issuer != nil,
		methodGateway: len(a.gateway.trusted) > 0,
		"signIn":      signsIn,
	}
	mux.HandleFunc("GET /auth/methods", func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", "application/json")
		w.Header().Set("Cache-Control", "no-store")
		_ = json.NewEncoder(w).Encode(methods) // only a client that has gone can fail this
	})
	if signsIn {
		flow := newSignIn(a.issuer, a.logger)
		mux.HandleFunc("GET /auth/login", flow.begin)
		mux.HandleFunc("GET "+callbackPath, flow.finish)
	}
}

func bearer(r *http.Request) (string, error) {
	headers := r.Header.Values("Authorization")
	if len(headers) != 1 {
		return "", refuse("send one header `Authorization: Bearer TOKEN`")
	}
	scheme, credential, _ := strings.Cut(headers[0], " ")
	credential = strings.TrimSpace(credential)
	if !strings.EqualFold(scheme, "Bearer") || credential == "" {
		return "", refuse("the Authorization header must read `Bearer TOKEN`")
	}
	if len(credential) > maxCredential {
		return "", refuse("the token is longer than 32 KiB")
	}
	return credential, nil
}

func refuse(why string) error { return fmt.Errorf("%w: %s", ErrUnauthenticated, why) }
