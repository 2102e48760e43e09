package auth

import (
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"
)

const hashPrefix = "sha256:"

// NewToken returns a new static token and the hash that goes in the settings.
// The token is 130 random bits, so a fast hash is enough to protect it.
func NewToken() (token, hash string) {
	token = "auditpipe_" + strings.ToLower(rand.Text())
	sum := sha256.Sum256([]byte(token))
	return token, hashPrefix + hex.EncodeToString(sum[:])
}

// Validate reports a missing name, or a role that is not well formed.
func (t *Token) Validate() error {
	if t.Name == "" {
		return errors.New("name is required: the access log shows it")
	}
	if len(t.Roles) == 0 {
		return errors.New("roles needs at least one role")
	}
	for _, role := range t.Roles {
		if name, _, _ := parseRole(role); name == "" || name == "@" {
			return fmt.Errorf("roles: %q must read ROLE or ROLE@STORE, with a store's UUID or name", role)
		}
	}
	return nil
}

// tokens maps a token's hash to the token, so the time that a look-up takes reveals nothing about
// any token.
type tokens map[[sha256.Size]byte]staticToken

type staticToken struct {
	caller  *Caller
	expires time.Time
}

func newTokens(settings []Token, p policy) (tokens, error) {
	all := tokens{}
	for i, token := range settings {
		field := fmt.Sprintf("tokens[%d]", i)
		if err := token.Validate(); err != nil {
			return nil, fmt.Errorf("%s.%w", field, err)
		}
		digits, marked := strings.CutPrefix(token.Hash, hashPrefix)
		sum, err := hex.DecodeString(digits)
		if !marked || err != nil || len(sum) != sha256.Size {
			return nil, fmt.Errorf("%s.hash must be %s and 64 hex digits, as `auditpipe token` prints it, and not the token itself", field, hashPrefix)
		}
		if _, doubled := all[[sha256.Size]byte(sum)]; doubled {
			return nil, fmt.Errorf("%s.hash is that of an earlier token", field)
		}
		for _, role := range token.Roles {
			if name, _, _ := parseRole(role); p.access[name] == none && !slices.Contains(p.publishers, name) && !p.privacy.grantedBy(role) {
				return nil, fmt.Errorf("%s.roles: %q allows nothing: use a role of read_roles, export_roles or publish_roles (viewer, compliance and publisher by default), "+
					"or one of privacy_roles (privacy by default) without a store", field, role)
			}
		}
		caller := p.caller(identity{id: token.Name, method: methodToken, principal: principalStaff, roles: token.Roles, rolesSource: "token's list of roles"})
		all[[sha256.Size]byte(sum)] = staticToken{caller, token.Expires}
	}
	return all, nil
}

func (t tokens) find(credential string) (staticToken, bool) {
	token, ok := t[sha256.Sum256([]byte(credential))]
	return token, ok
}

func (t staticToken) use() (*Caller, error) {
	if !t.expires.IsZero() && !time.Now().Before(t.expires) {
		return nil, refuse("the token has expired")
	}
	caller := *t.caller
	return &caller, nil
}
