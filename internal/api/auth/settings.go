package auth

import (
	"errors"
	"fmt"
	"net/netip"
	"net/url"
	"reflect"
	"slices"
	"strings"
	"time"

	"github.com/auditpipe/auditpipe/internal/platform/tlsconfig"
	"github.com/auditpipe/auditpipe/internal/secret"
)

// Settings is the api.auth section of the settings file.
type Settings struct {
	Tokens  []Token `yaml:"tokens"`
	OIDC    OIDC    `yaml:"oidc"`
	Gateway Gateway `yaml:"gateway"`
	// LinkKey signs the links that show a tenant its own log. Every replica needs the same key.
	LinkKey secret.Secret `yaml:"link_key"`
	// ReadRoles may query. The default is viewer.
	ReadRoles []string `yaml:"read_roles"`
	// ExportRoles may query and, for staff, export. The default is compliance.
	ExportRoles []string `yaml:"export_roles"`
	// PublishRoles may send events over HTTP, and read nothing. The default is publisher.
	PublishRoles []string `yaml:"publish_roles"`
	// PrivacyRoles may, for staff, find and erase a person in every store. The default is privacy.
	PrivacyRoles []string `yaml:"privacy_roles"`
}

// Token is a static bearer token, known by its hash. Its bearer counts as staff.
type Token struct {
	Name  string   `yaml:"name" json:"name"`
	Hash  string   `yaml:"hash" json:"hash"`
	Roles []string `yaml:"roles" json:"roles"`
	// Expires is when the token stops working. The default is never.
	Expires time.Time `yaml:"expires,omitempty" json:"expires,omitzero"`
}

// OIDC accepts the JWTs of one issuer.
type OIDC struct {
	Issuer   string `yaml:"issuer"`
	Audience string `yaml:"audience"`
	// JWKSURL overrides the address of the keys that discovery gives.
	JWKSURL string `yaml:"jwks_url"`
	Claims  Claims `yaml:"claims"`
	// AssumeStaff treats a token without a principal type as staff. Use it only with an issuer that
	// has no customers.
	AssumeStaff bool               `yaml:"assume_staff"`
	TLS         tlsconfig.Settings `yaml:"tls"`
	SignIn      SignIn             `yaml:"sign_in"`
}

// Claims names the claims to read from a token. A dotted name is a path through nested objects.
type Claims struct {
	Subject       string `yaml:"subject"`        // default sub
	Roles         string `yaml:"roles"`          // default roles
	PrincipalType string `yaml:"principal_type"` // default principal_type
}

// SignIn lets the viewer sign in at the issuer.
type SignIn struct {
	ClientID string `yaml:"client_id"`
	// ClientSecret is empty for a public client.
	ClientSecret secret.Secret `yaml:"client_secret"`
	// RedirectURL is the public address of /auth/callback.
	RedirectURL string `yaml:"redirect_url"`
	// Scopes are requested in addition to openid.
	Scopes []string `yaml:"scopes"`
	// Parameters are added to the authorisation request.
	Parameters map[string]string `yaml:"parameters"`
}

// Gateway accepts identity headers from a gateway that has checked the caller.
type Gateway struct {
	// TrustedAddresses are the gateway's IP addresses or CIDR ranges.
	TrustedAddresses []string `yaml:"trusted_addresses"`
}

// Validate reports the first setting that is wrong.
func (s *Settings) Validate() error {
	for _, name := range slices.Concat(s.ReadRoles, s.ExportRoles, s.PublishRoles, s.PrivacyRoles) {
		if strings.TrimSpace(name) == "" || strings.ContainsAny(name, "@,") {
			return fmt.Errorf("read_roles, export_roles, publish_roles and privacy_roles take bare role names, without @ or a comma, not %q", name)
		}
	}
	if s.LinkKey != "" && len(strings.TrimSpace(s.LinkKey.Reveal())) < minLinkKey {
		return fmt.Errorf("link_key must be at least %d random characters, such as `openssl rand -hex 32` prints", minLinkKey)
	}
	if _, err := newTokens(s.Tokens, newPolicy(*s)); err != nil {
		return err
	}
	if _, err := newGateway(s.Gateway); err != nil {
		return err
	}
	return s.OIDC.validate()
}

func (o OIDC) validate() error {
	if reflect.ValueOf(o).IsZero() {
		return nil
	}
	if !isSafeURL(o.Issuer) {
		return errors.New("oidc.issuer must be an https URL (or http on loopback), exactly as tokens give it in iss")
	}
	if o.Audience == "" {
		return errors.New("oidc.audience is required, so that tokens made for other services are refused")
	}
	if o.JWKSURL != "" && !isWebURL(o.JWKSURL) {
		return errors.New("oidc.jwks_url must be an http or https URL")
	}
	if reflect.ValueOf(o.SignIn).IsZero() {
		return nil
	}
	if o.SignIn.ClientID == "" {
		return errors.New("oidc.sign_in.client_id is required")
	}
	if redirect := o.SignIn.RedirectURL; !isSafeURL(redirect) || !strings.HasSuffix(redirect, callbackPath) || strings.ContainsAny(redirect, "?#") {
		return errors.New("oidc.sign_in.redirect_url must be the API's public https URL (or http on loopback) followed by " + callbackPath)
	}
	for _, name := range []string{"client_id", "code_challenge", "code_challenge_method", "nonce", "redirect_uri", "response_mode", "response_type", "scope", "state"} {
		if _, set := o.SignIn.Parameters[name]; set {
			return fmt.Errorf("oidc.sign_in.parameters must not set %s, which the sign-in depends on", name)
		}
	}
	return nil
}

func isWebURL(text string) bool {
	u, err := url.Parse(text)
	return err == nil && u.Host != "" && u.User == nil && (u.Scheme == "https" || u.Scheme == "http")
}

// isSafeURL reports whether a URL uses HTTPS or loopback, so that nobody on the network can
// impersonate its host.
func isSafeURL(text string) bool {
	u, err := url.Parse(text)
	if err != nil || !isWebURL(text) {
		return false
	}
	address, _ := netip.ParseAddr(u.Hostname())
	return u.Scheme == "https" || u.Hostname() == "localhost" || address.IsLoopback()
}
