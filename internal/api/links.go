package api

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"net/url"
	"regexp"
	"strconv"
	"strings"
	"time"
	"unicode"

	"github.com/auditpipe/auditpipe/internal/api/auth"
	"github.com/auditpipe/auditpipe/internal/api/ui"
	"github.com/auditpipe/auditpipe/internal/decoding/ownstore"
)

const (
	defaultLinkLifetime = 15 * time.Minute
	maxLinkOrigins      = 10
	maxLinkUser         = 256 // bytes
	maxBodyBytes        = 64 << 10
)

// frameOrigin matches an origin that a Content Security Policy reads as exactly that origin.
var frameOrigin = regexp.MustCompile(`^https?://[a-z0-9-]{1,63}(?:\.[a-z0-9-]{1,63}){0,9}(?::([0-9]{1,5}))?$`)

type linkRequest struct {
	Origins   []string `json:"origins"`
	User      string   `json:"user"`
	ExpiresIn *int64   `json:"expiresIn"` // seconds
}

type viewerLink struct {
	ID        string    `json:"id"`
	URL       string    `json:"url"`
	Path      string    `json:"path"`
	Token     string    `json:"token"`
	ExpiresAt time.Time `json:"expiresAt"`
}

func (s *Server) createLink(_ context.Context, r *request) (any, error) {
	if r.store == ownstore.ID {
		return nil, badParameter("storeId", "is auditpipe's own trail, which no link may show")
	}
	var asked linkRequest
	if err := r.readBody(&asked); err != nil {
		return nil, err
	}
	lifetime, lifetimeErr := asked.lifetime()
	origins, originsErr := asked.origins()
	user, userErr := asked.user()
	if err := cmp.Or(lifetimeErr, originsErr, userErr); err != nil {
		return nil, err
	}
	link := auth.Link{Store: r.store, Expires: time.Now().Add(lifetime).UTC().Truncate(time.Millisecond), Issuer: r.caller.ID, User: user}
	signed, err := s.auth.SignLink(link, origins)
	if err != nil {
		return nil, refuse(http.StatusNotImplemented, "%v", err)
	}
	r.newLink = signed.ID
	// The token goes in the fragment, which a browser sends to no server, not even as a Referer.
	path := "/ui/?" + url.Values{"storeId": {r.params.word("storeId")}, ui.PermitParameter: {signed.FramePermit}}.Encode() + "#token=" + signed.Token
	scheme := "http://"
	if r.TLS != nil || r.Header.Get("X-Forwarded-Proto") == "https" {
		scheme = "https://"
	}
	// marshal keeps the address's & as it is, so that the address can be copied from a terminal.
	return marshal(viewerLink{ID: signed.ID, URL: scheme + r.Host + path, Path: path, Token: signed.Token, ExpiresAt: link.Expires})
}

func (l linkRequest) lifetime() (time.Duration, error) {
	if l.ExpiresIn == nil {
		return defaultLinkLifetime, nil
	}
	if most := int64(auth.MaxLinkLifetime.Seconds()); *l.ExpiresIn < 1 || *l.ExpiresIn > most {
		return 0, badParameter("expiresIn", "must be from 1 to %d seconds", most)
	}
	return time.Duration(*l.ExpiresIn) * time.Second, nil
}

func (l linkRequest) origins() ([]string, error) {
	if len(l.Origins) > maxLinkOrigins {
		return nil, badParameter("origins", "may list at most %d", maxLinkOrigins)
	}
	var origins []string
	for _, given := range l.Origins {
		origin := strings.ToLower(strings.TrimSuffix(strings.TrimSpace(given), "/"))
		match := frameOrigin.FindStringSubmatch(origin)
		if match == nil || !isPort(cmp.Or(match[1], "443")) {
			return nil, badParameter("origins", "has %.100q, but takes only a scheme and an ASCII host with no path or wildcard, such as https://app.example.com", given)
		}
		origins = append(origins, origin)
	}
	return origins, nil
}

func isPort(digits string) bool {
	port, err := strconv.ParseUint(digits, 10, 16)
	return err == nil && port > 0
}

func (l linkRequest) user() (string, error) {
	user := strings.TrimSpace(l.User)
	if len(user) > maxLinkUser || strings.ContainsFunc(user, unicode.IsControl) {
		return "", badParameter("user", "must have at most %d bytes, and no control characters", maxLinkUser)
	}
	return user, nil
}

// readBody decodes the request's JSON object into a struct. An empty body leaves the struct as it is.
func (r *request) readBody(into any) error {
	body, err := io.ReadAll(http.MaxBytesReader(r.response, r.Body, maxBodyBytes))
	if errors.As(err, new(*http.MaxBytesError)) {
		return refuse(http.StatusRequestEntityTooLarge, "the body is larger than %d KiB", maxBodyBytes>>10)
	} else if err != nil {
		return refuse(http.StatusBadRequest, "the body did not arrive whole")
	}
	if body = bytes.TrimSpace(bytes.TrimPrefix(body, []byte("\uFEFF"))); len(body) == 0 {
		return nil
	}
	if body[0] != '{' || !json.Valid(body) {
		return refuse(http.StatusBadRequest, "the body must be one JSON object")
	}
	decoder := json.NewDecoder(bytes.NewReader(body))
	decoder.DisallowUnknownFields()
	err = decoder.Decode(into)
	if mistake, ok := errors.AsType[*json.UnmarshalTypeError](err); ok {
		return badParameter(mistake.Field, "cannot be a JSON %.40s: /api/v1/openapi.yaml gives its type", mistake.Value)
	} else if err != nil {
		return refuse(http.StatusBadRequest, "the body has an %.100s: /api/v1/openapi.yaml lists the fields", strings.TrimPrefix(err.Error(), "json: "))
	}
	return nil
}
