package api

import (
	"encoding/base64"
	"encoding/json"
	"log/slog"
	"net/http"
	"net/url"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/auditpipe/auditpipe/internal/api/auth"
	"github.com/auditpipe/auditpipe/internal/testenv"
)

// linkHolder is the role under which the fixture keeps the token of its latest link.
const linkHolder = "link"

// link makes a link to our store, as the admin, who may do everything everywhere.
func (f *fixture) link(body string) (link viewerLink) {
	f.t.Helper()
	got := f.post(admin, "viewer-links"+ours, body)
	if err := json.Unmarshal([]byte(got.body), &link); err != nil || got.status != http.StatusOK {
		f.t.Fatalf("%s: %d %s", body, got.status, got.body)
	}
	f.tokens[linkHolder] = link.Token
	return link
}

func frameAncestors(address string) string {
	response := must(http.Get(address))
	defer response.Body.Close()
	return regexp.MustCompile(`frame-ancestors ([^;]*)`).FindStringSubmatch(response.Header.Get("Content-Security-Policy"))[1]
}

func TestALinkWorksOnEveryReplicaWithTheKeyAndStaysOutOfTheLog(t *testing.T) {
	first := serve(t, Settings{}, nil, Pools{})
	began := time.Now()
	link := first.link(`{"user": " ada@acme.example "}`)
	if lifetime := link.ExpiresAt.Sub(began); lifetime < 14*time.Minute || time.Until(link.ExpiresAt) > 15*time.Minute {
		t.Errorf("a link lasts %v by default", lifetime)
	}
	if address := must(url.Parse(link.URL)); link.URL != first.url+link.Path || address.Fragment != "token="+link.Token || strings.Contains(address.RawQuery, link.Token) {
		t.Errorf("the link is %+v", link)
	}

	second := serve(t, Settings{}, nil, Pools{})
	got := second.get("", "me", "Authorization", "Bearer "+link.Token)
	if want := `{"id":"ada@acme.example","method":"link","allStores":false,"storeIds":["` + ourStore.String() + `"],"linkId":"` + link.ID; !strings.HasPrefix(got.body, want) {
		t.Errorf("another replica says %s", got.body)
	}
	testenv.Eventually(t, "the log names the link", func() bool { return strings.Contains(second.log.String(), "caller=token-0 method=link link="+link.ID) })
	if log := first.log.String() + second.log.String(); strings.Contains(log, "auditpipe_link_") || strings.Contains(log, "ada@") || got.header.Get("Set-Cookie") != "" {
		t.Errorf("the token or the user is given away: %v\n%s", got.header, log)
	}

	rekeyed := serve(t, Settings{Auth: auth.Settings{LinkKey: "another key, which revokes every link"}}, nil, Pools{})
	rekeyed.expectProblem(rekeyed.get("", "me", "Authorization", "Bearer "+link.Token), http.StatusUnauthorized, "")
}

func TestAChangedOrExpiredLinkIsRefused(t *testing.T) {
	f := serve(t, Settings{Auth: auth.Settings{Gateway: auth.Gateway{TrustedAddresses: []string{"127.0.0.1"}}}}, nil, Pools{})
	link := f.link("")
	encoded, signature, _ := strings.Cut(strings.TrimPrefix(link.Token, "auditpipe_link_"), ".")
	edited := func(old, changed string) string {
		claims := strings.Replace(string(must(base64.RawURLEncoding.DecodeString(encoded))), old, changed, 1)
		return "auditpipe_link_" + base64.RawURLEncoding.EncodeToString([]byte(claims)) + "." + signature
	}
	lasting := func(lifetime time.Duration) string {
		return must(f.server.auth.SignLink(auth.Link{Store: ourStore, Expires: time.Now().Add(lifetime)}, nil)).Token
	}
	asStaff := []string{"X-User-Id", "lin", "X-Principal-Type", "STAFF", "X-Roles", admin, "Authorization"}
	for token, want := range map[string]string{
		edited("", ""): `"allStores":false`,
		edited(ourStore.String(), otherStore.String()):                    "damaged",
		edited(`"expires":"2`, `"expires":"3`):                            "damaged",
		link.Token[:len(link.Token)-1]:                                    "damaged",
		"auditpipe_link_" + encoded:                                       "damaged",
		"auditpipe_link_":                                                 "damaged",
		"auditpipe_link_" + must(url.Parse(link.URL)).Query().Get("link"): "damaged",
		lasting(0): "has expired",
		lasting(auth.MaxLinkLifetime + time.Hour): "not valid yet",
	} {
		// The gateway's word for the holder neither widens a link nor stands in for it.
		if got := f.get("", "me", append(asStaff, "Bearer "+token)...); !strings.Contains(got.body, want) {
			t.Errorf("%s gets %d %s, want %s", token, got.status, got.body, want)
		}
	}
}

func TestOnlyALinksOwnOriginsMayFrameTheViewer(t *testing.T) {
	f := serve(t, Settings{}, nil, Pools{})
	link := f.link(`{"origins": ["HTTPS://App.Example.com/", "http://localhost:3000"]}`)
	permit := strings.Split(must(url.Parse(link.URL)).Query().Get("link"), ".")
	forged := permit[0] + "." + base64.RawURLEncoding.EncodeToString([]byte("https://other.example")) + "." + permit[2]
	for address, want := range map[string]string{
		link.URL:                          "https://app.example.com http://localhost:3000",
		f.link("").URL:                    "'none'",
		f.url + "/ui/":                    "'none'",
		f.url + "/ui/?link=" + forged:     "'none'",
		f.url + "/ui/?link=" + link.Token: "'none'",
		f.url + "/api/v1/me?link=" + strings.Join(permit, "."): "'none'",
	} {
		if got := frameAncestors(address); got != want {
			t.Errorf("%s may be framed by %s, want %s", address, got, want)
		}
	}
}

func TestABadRequestForALinkNamesItsMistake(t *testing.T) {
	f := serve(t, Settings{}, nil, Pools{})
	mistakes := map[string]string{
		`{"expiresIn": 3601}`: "expiresIn", `{"expiresIn": 0}`: "expiresIn", `{"expiresIn": "1h"}`: "expiresIn", `{"expiresIn": 1e30}`: "expiresIn",
		`{"user": "a\nb"}`: "user", `{"user": "` + strings.Repeat("é", 129) + `"}`: "user", `{"origins": "https://a.example"}`: "origins",
		`{"origins": [` + strings.Repeat(`"https://a.example",`, 10) + `"https://b.example"]}`: "origins",
		`{"role": "compliance"}`: "", `{} {}`: "", `[]`: "", `user=ada`: "",
	}
	for _, origin := range []string{
		"", "*", "https:", "'self'", "app.example.com", "https://*.example.com", "https://a.example:*", "https://a.example:99999", "https://a.example/app",
		"https://a.example https://b.example", "https://a.example; script-src *", "https://ada@a.example", "https://bücher.example", "file://a",
	} {
		mistakes[`{"origins": ["`+origin+`"]}`] = "origins"
	}
	for body, parameter := range mistakes {
		f.expectProblem(f.post(admin, "viewer-links"+ours, body), http.StatusBadRequest, parameter)
	}
	for _, store := range []string{"", "*", "auditpipe"} {
		f.expectProblem(f.post(admin, "viewer-links?storeId="+store, ""), http.StatusBadRequest, "storeId")
	}
	f.expectProblem(f.post(admin, "viewer-links"+ours, strings.Repeat(" ", maxBodyBytes+1)), http.StatusRequestEntityTooLarge, "")
	if got := f.get(admin, "viewer-links"+ours); got.status != http.StatusMethodNotAllowed || got.header.Get("Allow") != "POST" {
		t.Errorf("a GET gets %d %v", got.status, got.header)
	}
	f.link("\uFEFF" + `{"expiresIn": 3600, "origins": null}`)
}

func TestWithoutAKeyNoLinkIsMadeOrAccepted(t *testing.T) {
	f := serve(t, Settings{}, nil, Pools{})
	f.link("")
	keyless := f.server.settings.Auth
	keyless.LinkKey = ""
	f.server.auth = must(auth.New(t.Context(), keyless, slog.New(slog.DiscardHandler)))
	if got := f.post(admin, "viewer-links"+ours, ""); got.status != http.StatusNotImplemented || !strings.Contains(got.body, "api.auth.link_key") {
		t.Errorf("got %d %s", got.status, got.body)
	}
	f.expectProblem(f.get(linkHolder, "me"), http.StatusUnauthorized, "")
	if keyless.LinkKey = "short"; keyless.Validate() == nil {
		t.Error("a key that can be guessed is accepted")
	}
}
