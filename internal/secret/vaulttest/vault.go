// Package vaulttest stands in for Vault on loopback, after its HTTP API's
// documentation. It has KV version 2 at ss3/kv/ and version 1 at old/.
package vaulttest

import (
	"crypto/rand"
	"encoding/json"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
)

// The credentials that it accepts.
const (
	Role       = "audit"
	AccountJWT = "service-account-jwt"
	SecretID   = "approle-secret-id"
)

type object = map[string]any

// Vault is a running stand-in.
type Vault struct {
	URL string
	// Sealed makes it answer 503.
	Sealed           atomic.Bool
	Logins, Renewals atomic.Int64

	secrets, tokens sync.Map
}

// New starts a stand-in that stops with the test.
func New(t testing.TB) *Vault {
	v := &Vault{}
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		status, body := v.answer(r)
		if status != http.StatusOK {
			body = object{"errors": []string{"refused " + r.Header.Get("X-Vault-Token")}}
		}
		if status == http.StatusNotFound {
			body = object{"errors": []string{}}
		}
		w.WriteHeader(status)
		_ = json.NewEncoder(w).Encode(body) // only a client that has gone can fail this
	}))
	t.Cleanup(server.Close)
	v.URL = server.URL
	return v
}

// Put writes a secret, at a path as `vault kv put` takes it.
func (v *Vault) Put(path string, values map[string]any) { v.secrets.Store(path, values) }

// NewToken returns a token that may read everything.
func (v *Vault) NewToken() string {
	token := "hvs." + rand.Text()
	v.tokens.Store(token, true)
	return token
}

// ExpireTokens ends every token.
func (v *Vault) ExpireTokens() { v.tokens.Clear() }

func (v *Vault) answer(r *http.Request) (int, object) {
	path, token := strings.TrimPrefix(r.URL.Path, "/v1/"), r.Header.Get("X-Vault-Token")
	lease := func(token string) object {
		return object{"auth": object{"client_token": token, "lease_duration": 1, "renewable": true}}
	}
	var sent map[string]any
	_ = json.NewDecoder(r.Body).Decode(&sent) // a GET has no body
	_, known := v.tokens.Load(token)
	switch {
	case v.Sealed.Load():
		return http.StatusServiceUnavailable, nil
	case path == "auth/kubernetes/login" && sent["role"] == Role && sent["jwt"] == AccountJWT,
		path == "auth/approle/login" && sent["role_id"] == Role && sent["secret_id"] == SecretID:
		v.Logins.Add(1)
		return http.StatusOK, lease(v.NewToken())
	case !known:
		return http.StatusForbidden, nil
	case path == "auth/token/renew-self":
		v.Renewals.Add(1)
		return http.StatusOK, lease(token)
	case strings.HasPrefix(path, "sys/internal/ui/mounts/ss3/kv/"):
		return http.StatusOK, object{"data": object{"path": "ss3/kv/", "type": "kv", "options": object{"version": "2"}}}
	case strings.HasPrefix(path, "sys/internal/ui/mounts/old/"):
		return http.StatusOK, object{"data": object{"path": "old/", "type": "kv", "options": nil}}
	case strings.HasPrefix(path, "old/"):
		if values, ok := v.secrets.Load(path); ok {
			return http.StatusOK, object{"data": values}
		}
	case strings.HasPrefix(path, "ss3/kv/data/"):
		if values, ok := v.secrets.Load(strings.Replace(path, "/data/", "/", 1)); ok {
			return http.StatusOK, object{"data": object{"data": values, "metadata": object{"version": 1}}}
		}
	default:
		return http.StatusForbidden, nil
	}
	return http.StatusNotFound, nil
}
