//go:build servers

package viewer_test

import (
	"encoding/json"
	"html"
	"io"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/chromedp"

	"github.com/auditpipe/auditpipe/event"
	"github.com/auditpipe/auditpipe/internal/api"
	"github.com/auditpipe/auditpipe/internal/api/auth"
	"github.com/auditpipe/auditpipe/internal/testenv"
)

func withLinkKey(settings *api.Settings) {
	settings.Auth.LinkKey = "the key that these tests sign links with"
}

// link asks for a link to the shop, as a tenant's backend would.
func (s *site) link(body string) string {
	request := httptest.NewRequest(http.MethodPost, s.url+"/api/v1/viewer-links?storeId="+shop.String(), strings.NewReader(body))
	request.Header.Set("Authorization", "Bearer "+s.auditor)
	var link struct{ URL string }
	if err := json.Unmarshal(s.answer(request), &link); err != nil {
		s.t.Fatal(err)
	}
	return link.URL
}

// newApplication serves a page that embeds the address in its query. Its origin is on another site
// than the viewer, so the browser treats the viewer as a third party.
func newApplication(t *testing.T, host string) (origin string) {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		_, _ = io.WriteString(w, `<!doctype html><link rel="icon" href="data:,"><iframe width="1300" height="800" src="`+html.EscapeString(r.FormValue("embed"))+`"></iframe>`)
	}))
	t.Cleanup(server.Close)
	return strings.Replace(server.URL, "127.0.0.1", host, 1)
}

// embed opens the application in a tab, and returns the frame within it.
func embed(t *testing.T, origin, address string) *tab {
	ctx, closeTab := chromedp.NewContext(startChromium(t))
	t.Cleanup(closeTab)
	if err := chromedp.Do(ctx, chromedp.Navigate(origin+"/?embed="+url.QueryEscape(address))); err != nil {
		t.Fatal(err)
	}
	var frame *tab
	testenv.Eventually(t, "the frame is there", func() bool {
		for _, target := range must(chromedp.Targets(ctx)) {
			if target.Type == "iframe" && string(target.ParentFrameID) == string(chromedp.FromContext(ctx).Target.TargetID) {
				frameCtx, detach := chromedp.NewContext(ctx, chromedp.WithTargetID(target.TargetID), chromedp.WithDetachOnCancel())
				t.Cleanup(detach)
				frame = &tab{t: t, ctx: frameCtx}
				return chromedp.Do(frameCtx) == nil
			}
		}
		return false
	})
	return frame
}

func TestALinkShowsOneStoreInsideTheListedOriginAndNowhereElse(t *testing.T) {
	// The gateway knows the browser as staff, which must widen nothing that a frame shows.
	s := newSite(t, withLinkKey, func(settings *api.Settings) { settings.Auth.Gateway.TrustedAddresses = []string{"127.0.0.1"} })
	s.insert(newEvent(0, "OURS"), newEvent(1, "THEIRS", func(e *event.Event) { e.StoreID = otherShop }))
	tenant, stranger := newApplication(t, "tenant.test"), newApplication(t, "stranger.test")
	link, strangersLink := s.link(`{"user": "ada", "origins": ["`+tenant+`"]}`), s.link(`{"origins": ["`+stranger+`"]}`)
	inner := s.api
	s.api = http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if strings.Contains(r.RequestURI+r.Referer(), "auditpipe_link_") || len(r.Cookies()) > 0 {
			t.Errorf("%s has the token in its address, or needs a cookie: %v", r.RequestURI, r.Header)
		}
		for name, value := range gatewayHeaders {
			r.Header.Set(name, value)
		}
		inner.ServeHTTP(w, r)
	})

	frame := embed(t, tenant, link)
	frame.rows("OURS")
	frame.see(".caller", "ada")
	frame.expect("location.hash", "")
	frame.expect("['Export', 'Alerts', 'Sign out', 'Who read'].filter((label) => find('a, button', label))", "")
	frame.run("$('[data-event] a').click()")
	frame.see(".detail h2", "OURS")
	frame.run("(history.replaceState(null, '', location.href.replace(" + quote(shop.String()) + ", " + quote(otherShop.String()) + ")), dispatchEvent(new Event('route')))")
	frame.see("main", "You do not have access")

	const refused = "chrome-error://chromewebdata/"
	embed(t, stranger, link).expect("location.href", refused)
	embed(t, tenant, s.url+"/ui/").expect("location.href", refused)
	page, _, _ := strings.Cut(strangersLink, "#")
	_, token, _ := strings.Cut(link, "#")
	embed(t, stranger, page).see("h1", "This link is incomplete")
	for _, fragment := range []string{token, "token=" + s.auditor} {
		embed(t, stranger, page+"#"+fragment).see("h1", "This link is not valid")
	}
}

func TestAnExpiredLinkSaysSoAndLeavesAStaffSessionAlone(t *testing.T) {
	var access auth.Settings
	s := newSite(t, withLinkKey, func(settings *api.Settings) { access = settings.Auth })
	s.insert(newEvent(0, "OURS"))
	tenant := newApplication(t, "tenant.test")
	expired := must(must(auth.New(t.Context(), access, nil)).SignLink(auth.Link{Store: shop, Expires: time.Now()}, []string{tenant}))
	embed(t, tenant, s.url+"/ui/?link="+expired.FramePermit+"#token="+expired.Token).see("h1", "This link has expired")

	p := s.open("", http.StatusUnauthorized)
	p.do(chromedp.Navigate(s.link(`{"user": "ada"}`)))
	p.see(".caller", "ada")
	p.do(chromedp.Reload())
	p.rows("OURS")

	// The link runs out while the page is open.
	inner := s.api
	mend := s.intercept("me", func(w http.ResponseWriter, r *http.Request) {
		r.Header.Set("Authorization", "Bearer "+expired.Token)
		inner.ServeHTTP(w, r)
	})
	p.run("import('./api.js').then((api) => api.get('me')).catch(() => {})")
	p.see("h1", "This link has expired")
	p.expect("$$('[data-event], input').length", 0)
	mend()

	p.do(chromedp.Navigate(s.url + "/ui/"))
	p.see(".caller", "auditor")
}
