package auth

import (
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"errors"
	"strings"
	"time"

	"github.com/google/uuid"
)

// MaxLinkLifetime is the longest that a link works.
const MaxLinkLifetime = time.Hour

const (
	methodLink = "link"
	linkPrefix = "auditpipe_link_"
	minLinkKey = 32 // bytes

	// A signature covers its purpose, so that a frame permit, which is no secret, never passes as a token.
	tokenPurpose  = "auditpipe link token 1"
	permitPurpose = "auditpipe frame permit 1"
)

// ErrNoLinkKey means that the server cannot sign links.
var ErrNoLinkKey = errors.New("this server has no key to sign links with: set api.auth.link_key to the same random text on every replica")

// Link lets its holder read one store until it expires. A link is signed and not stored, so every
// replica with the key accepts it, and no access to the database is enough to make one.
type Link struct {
	ID      string    `json:"id"`
	Store   uuid.UUID `json:"store"`
	Expires time.Time `json:"expires"`
	// Issuer is the ID of the caller who asked for the link.
	Issuer string `json:"issuer"`
	// User is whom the issuer gave the link to, if the issuer said so. A user may be a customer, and
	// so must stay out of logs.
	User string `json:"user,omitempty"`
}

// SignedLink is a link as its holder gets it.
type SignedLink struct {
	ID string
	// Token is the bearer token, and is secret.
	Token string
	// FramePermit names the origins that may embed the viewer, and grants nothing else. The server
	// needs those origins when it serves the page, which is before the browser sends any token.
	FramePermit string
}

// SignLink gives the link an ID and signs it. The origins must hold no spaces.
func (a *Authenticator) SignLink(link Link, origins []string) (SignedLink, error) {
	if len(a.linkKey) == 0 {
		return SignedLink{}, ErrNoLinkKey
	}
	link.ID = strings.ToLower(rand.Text())
	claims, err := json.Marshal(link)
	if err != nil {
		return SignedLink{}, err
	}
	encode := base64.RawURLEncoding.EncodeToString
	return SignedLink{
		ID:          link.ID,
		Token:       linkPrefix + a.linkKey.sign(tokenPurpose, encode(claims)),
		FramePermit: a.linkKey.sign(permitPurpose, link.ID+"."+encode([]byte(strings.Join(origins, " ")))),
	}, nil
}

// FrameOrigins returns the origins of a genuine frame permit, and otherwise none. A permit outlasts
// its link, so that the embedded viewer can say that the link has expired.
func (a *Authenticator) FrameOrigins(permit string) []string {
	signed, _ := a.linkKey.open(permitPurpose, permit)
	_, encoded, _ := strings.Cut(signed, ".")
	origins, _ := base64.RawURLEncoding.DecodeString(encoded) // what SignLink signed always decodes
	return strings.Fields(string(origins))
}

// linkHolder returns the caller for a link's token, given without its prefix.
func (a *Authenticator) linkHolder(token string) (*Caller, error) {
	if len(a.linkKey) == 0 {
		return nil, refuse("the token is that of a link, which only the api role accepts, and only if it has api.auth.link_key")
	}
	var link Link
	encoded, genuine := a.linkKey.open(tokenPurpose, token)
	claims, err := base64.RawURLEncoding.DecodeString(encoded)
	if !genuine || err != nil || json.Unmarshal(claims, &link) != nil {
		return nil, refuse("the link is damaged, or was signed with another key")
	}
	switch left := time.Until(link.Expires); {
	case left <= 0:
		return nil, refuse("the link has expired")
	case left > MaxLinkLifetime+clockSkew:
		return nil, refuse("the link is not valid yet: the clocks of the API's replicas differ")
	}
	const reason = "a link only reads the events of its own store"
	return &Caller{
		ID: link.Issuer, Method: methodLink, Link: &link, DenialReason: reason, PublishDenialReason: reason, PrivacyDenialReason: reason,
		stores: map[uuid.UUID]access{link.Store: read},
	}, nil
}

// linkKey signs with HMAC-SHA-256. An empty key accepts nothing.
type linkKey []byte

// sign returns the text, a dot and the signature.
func (k linkKey) sign(purpose, text string) string {
	mac := hmac.New(sha256.New, k)
	mac.Write([]byte(purpose + "\n" + text))
	return text + "." + base64.RawURLEncoding.EncodeToString(mac.Sum(nil))
}

// open returns the text that sign was given, or "" and false if the signature is wrong.
func (k linkKey) open(purpose, signed string) (string, bool) {
	text := signed[:max(0, strings.LastIndexByte(signed, '.'))]
	if len(k) == 0 || !hmac.Equal([]byte(signed), []byte(k.sign(purpose, text))) {
		return "", false
	}
	return text, true
}
