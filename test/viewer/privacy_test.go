//go:build servers

package viewer_test

import (
	"bytes"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/chromedp/cdproto/browser"
	"github.com/chromedp/chromedp"

	"github.com/auditpipe/auditpipe/event"
	"github.com/auditpipe/auditpipe/internal/api"
	"github.com/auditpipe/auditpipe/internal/api/auth"
	"github.com/auditpipe/auditpipe/internal/integrity/verify"
	"github.com/auditpipe/auditpipe/internal/ledger"
	"github.com/auditpipe/auditpipe/internal/testenv"
)

func TestAnOfficerFinishesARequestInTheViewer(t *testing.T) {
	d := startDev(t, true)
	const customer = `{"storeId":"acme","actorType":"CUSTOMER","actorId":"cust-4217","ipAddress":"203.0.113.7",`
	events := `[` + customer + `"action":"LOGIN"},` +
		customer + `"action":"SIGNUP","targetType":"CUSTOMER","targetId":"cust-4217","afterState":{"email":"ann@example.com"}},
		{"storeId":"acme","actorType":"STAFF","actorId":"staff-sue","action":"NOTE","description":"wrote to Ann@example.com"},
		{"storeId":"globex","actorType":"SYSTEM","action":"MAILING","metadata":{"to":["cust-5000","cust-4217"]}},
		{"storeId":"globex","actorType":"SYSTEM","action":"OTHER","reason":"cust-4217-2"}]`
	request := must(http.NewRequestWithContext(t.Context(), http.MethodPost, d.API+"/api/v1/audit-events", strings.NewReader(events)))
	request.Header.Set("Authorization", "Bearer "+d.Token)
	must(http.DefaultClient.Do(request))
	d.await(t, "SELECT count(*) = 5 FROM audit_events WHERE service_name <> 'auditpipe'")

	p := newTab(t, http.StatusBadRequest, http.StatusNotFound) // A receipt is not found until its erasure starts.
	p.do(chromedp.Navigate(d.API + "/ui/#token=" + d.Token))
	p.click("nav a", "Privacy")
	p.run("window.showSaveFilePicker = undefined")
	downloads := t.TempDir()
	must(chromedp.CallBrowser(p.ctx, browser.SetDownloadBehavior, browser.SetDownloadBehaviorParams{
		Behavior: browser.SetDownloadBehaviorBehaviorAllow, DownloadPath: downloads,
	}))
	download := func(button, pattern string) (content []byte) {
		p.click("button", button)
		testenv.Eventually(t, "the download of "+pattern, func() bool {
			for _, path := range must(filepath.Glob(filepath.Join(downloads, pattern))) {
				content, _ = os.ReadFile(path)
			}
			return len(content) > 0
		})
		return content
	}

	p.set("id", " cust-4217 ")
	p.set("also", "ann")
	p.click("button", "Find")
	p.see(".findings", "too short")
	p.set("also", "")
	p.click("button", "Find")
	p.see(".findings", "Found in 3 events", "globex", "Not counted: 1 event")
	p.click("button", "Add ann@example.com")
	p.see(".findings", "Found in 4 events", "3 events would still mention the person", "None of these identifiers would be left")
	if text := string(download("Download the copy", "personal-data-*.json")); strings.Count(text, `"eventId"`) != 4 ||
		strings.Contains(text, "staff-sue") || strings.Contains(text, "cust-5000") {
		t.Errorf("the copy is %s", text)
	}

	p.click("button", "Erase everywhere")
	p.click("dialog button", "Cancel")
	for _, step := range []struct{ button, requestID, result string }{
		{"Erase as actor", "DSR-1", "The erasure changed 2 events. The person is still mentioned in 3 events."},
		{"Erase everywhere", "DSR/2", "The erasure changed 3 events. Nothing stored mentions these identifiers any more."},
	} {
		p.click("button", "Find")
		p.click("button", step.button)
		p.see("dialog", "cust-4217", "cannot be undone")
		p.set("requestId", step.requestID)
		p.click("dialog button", "Erase for good")
		p.see(".receipts > :first-child", step.requestID, step.result)
		receipt := download("Download the receipt", "receipt-"+strings.ReplaceAll(step.requestID, "/", "_")+".json")
		report := verify.Export(t.Context(), bytes.NewReader(receipt), verify.Options{Keys: must(ledger.NewKeys(d.PublicKey))})
		if report.Result != verify.Intact || report.Receipts != 1 {
			t.Errorf("the receipt does not verify: %+v\n%s", report, receipt)
		}
	}
	p.expect(`/4217|ann@/.test(location.href + JSON.stringify([{...localStorage}, {...sessionStorage}]))`, false)
	d.await(t, "SELECT count(*) = 2 FROM erasure_receipts")
	d.await(t, "SELECT count(*) = 2 FROM audit_events WHERE action = 'REMOVAL_REQUESTED' AND actor_id = 'auditpipe-dev'")
}

func TestThePrivacyRoleAloneOpensOnlyThePrivacyPage(t *testing.T) {
	token, hash := auth.NewToken()
	s := newSite(t, func(settings *api.Settings) {
		settings.Auth.Tokens = append(settings.Auth.Tokens, auth.Token{Name: "officer", Hash: hash, Roles: []string{"privacy"}})
	})
	const hostile = `<img src=x onerror=alert(1)>`
	s.insert(newEvent(0, "NOTE", func(e *event.Event) { e.Description = "about cust-4217 and " + hostile }))
	s.open("view=privacy").see("main", "privacy role")

	p := newTab(t)
	p.do(chromedp.Navigate(fmt.Sprint(s.url, "/ui/#token=", token)))
	p.expect(`$$('nav a').filter((a) => a.checkVisibility()).map((a) => a.textContent)`, "Privacy")
	p.set("id", "cust-4217")
	p.set("also", hostile)
	p.click("button", "Find")
	p.see(".findings", "Found in 1 event", hostile, "no kafka.brokers")
	p.expect(`$$('.remedies button:disabled').length`, 2)
	p.run(`$('[name=id]').focus()`)
	p.press("8")
	p.expect(`$('.findings').textContent`, "")
}
