//go:build servers

package viewer_test

import (
	"net/http"
	"testing"

	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"github.com/auditpipe/auditpipe/event"
)

func TestViewerKeepsEveryFilterInTheAddress(t *testing.T) {
	s := newSite(t)
	s.insert(newEvent(0, "PLAIN"), newEvent(1, "OTHER"), newEvent(2, "ELSEWHERE", func(e *event.Event) { e.StoreID = otherShop }),
		newEvent(3, "ODD", func(e *event.Event) {
			e.ActorID, e.ActorType, e.TargetType, e.TargetID = "c&1", event.ActorCustomer, "ORDER", "o/1"
			e.Outcome, e.Severity, e.Category = event.OutcomeDenied, event.SeverityAlert, event.CategoryActivity
			e.ServiceName, e.TraceID, e.CorrelationID, e.Description = "till", "t+1", "k#1", "50% off"
			e.ImpersonatedBy, e.IPAddress = "boss", "192.0.2.7"
		}))
	p := s.open("")
	p.rows("ODD", "OTHER", "PLAIN")
	for name, value := range map[string]string{
		"action": "ODD", "actorId": "c&1", "actorType": "CUSTOMER", "targetType": "ORDER", "targetId": "o/1", "outcome": "DENIED",
		"severity": "ALERT", "category": "ACTIVITY", "serviceName": "till", "traceId": "t+1", "correlationId": "k#1",
		"impersonatedBy": "boss", "ipAddress": "192.0.2.0/24",
	} {
		p.press("f")
		p.set(name, value)
		p.press(kb.Enter)
		p.param(name, value)
		p.rows("ODD")
		p.run("history.back()")
		p.rows("ODD", "OTHER", "PLAIN")
	}

	p.press("fplain, other" + kb.Enter)
	p.param("action", "plain,other")
	p.do(chromedp.Reload())
	p.rows("OTHER", "PLAIN")
	p.click("button", "Remove the filter Action other")
	p.rows("PLAIN")
	p.press("/50% OFF" + kb.Enter)
	p.see(".results", "No events match")
	p.click("button", "Remove the filter Action plain")
	p.rows("ODD")
	p.run("history.go(-2)")
	p.rows("PLAIN")
	p.expect("$('[name=search]').value", "")
	p.run("history.forward()")
	p.expect("$('[name=search]').value", "50% OFF")
	p.click("a", "Clear all filters")

	p.click("button.store", "")
	p.press("bbbb" + kb.Enter)
	p.rows("ELSEWHERE")
	p.param("storeId", otherShop.String())
}

func TestViewerNarrowsTimeByPointerKeyboardAndForm(t *testing.T) {
	s := newSite(t)
	s.insert(hourly(48)...)
	p := s.open("from=2026-03-01&to=2026-03-02")
	p.see(".toolbar", "1 Mar 2026 – 2 Mar 2026")
	p.see(".chart", "48 events", "Each bar is an hour")
	x1, y := p.centre(".plot > :nth-child(6)", "")
	x2, _ := p.centre(".plot > :nth-child(4)", "")
	p.do(chromedp.MouseEvent("mousePressed", x1, y, chromedp.ButtonLeft, chromedp.ClickCount(1)),
		chromedp.MouseEvent("mouseMoved", x2, y, chromedp.ButtonLeft),
		chromedp.MouseEvent("mouseReleased", x2, y, chromedp.ButtonLeft, chromedp.ClickCount(1)))
	p.rows("E5", "E4", "E3")
	p.param("from", "2026-03-01T03:00:00Z")
	p.param("to", "2026-03-01T06:00:00Z")
	p.click("button", "Zoom out")
	p.see(".total", "9 events")

	p.run("history.go(-2)")
	p.see(".total", "48 events")
	p.run("$('.plot').focus()")
	p.press(kb.Home + kb.ArrowRight)
	p.press(kb.ArrowRight, chromedp.KeyModifiers(chromedp.ModifierShift))
	p.expect("$('.plot').ariaValueText", "2 events, 1 Mar 2026 01:00 – 03:00")
	p.press(kb.Enter)
	p.rows("E2", "E1")

	must(chromedp.Call(p.ctx, emulation.SetTimezoneOverride, emulation.SetTimezoneOverrideParams{TimezoneID: "Asia/Tokyo"}))
	p.click("button", "UTC")
	p.see("td time", "11:00:00", "10:00:00")
	p.press("t")
	p.set("from", "2026-03-01T11:00")
	p.click("button", "Apply")
	p.param("from", "2026-03-01T02:00:00Z")
	p.rows("E2")
	p.press("t")
	p.click("button", "All time")
	p.see(".total", "48 events")
	p.click(".facets button", "Only E10")
	p.rows("E10")
}

func TestViewerPagesAndFollowsWithoutLossOrRepeat(t *testing.T) {
	s := newSite(t)
	s.insert(hourly(70)...)
	p := s.open("live=true", http.StatusBadGateway)
	const rows = "$$('[data-event]').length"
	p.expect(rows, 50)

	mend := s.intercept("audit-events/tail", badGateway)
	p.see(".trouble", "interrupted")
	s.insert(newEvent(100, "NEW"), newEvent(1, "LATE"))
	mend()
	p.expect("$$('.arrived .action').map((e) => e.textContent)", "NEW,LATE")
	p.expect("$('.trouble').textContent", "")
	p.see(".total", "72 events")

	p.click("button", "Load older")
	p.see(".pager", "No older events")
	p.expect(rows, 72)
	p.expect("document.activeElement.textContent", "E19")
	p.press("l")
	p.param("live", "")
	p.expect(rows, 72)
}

func TestViewerKeepsALiveTableBounded(t *testing.T) {
	s := newSite(t)
	p := s.open("live=true&storeId=" + shop.String())
	p.see(".results", "No such store has events")
	s.insert(hourly(1100)...)
	p.expect("[$$('[data-event]').length, $('[data-event] .action').textContent]", "50,E1099")
}

func TestViewerShowsLoadingAndErrorsAndRecovers(t *testing.T) {
	s := newSite(t)
	s.insert(hourly(2)...)
	release := make(chan struct{})
	mendList := s.intercept("audit-events", func(w http.ResponseWriter, r *http.Request) {
		select {
		case <-release:
			badGateway(w, r)
		case <-r.Context().Done():
		}
	})
	mendCounts := s.intercept("audit-events/counts", badGateway)
	p := s.open("", http.StatusBadGateway, http.StatusBadRequest, http.StatusNotFound)
	p.expect("$('.results[aria-busy=true] .skeleton').ariaLabel", "Loading")
	close(release)
	p.see(".results [role=alert]", "502")
	mendList()
	p.click("button", "Try again")
	p.rows("E1", "E0")
	mendCounts()
	p.click("button", "Count again")
	p.see(".total", "2 events")

	p.do(chromedp.Navigate(s.url + "/ui/?from=yesterday&event=" + otherShop.String()))
	p.see(".results [role=alert]", "ISO 8601")
	p.see(".detail [role=alert]", "Not found")
	p.do(chromedp.Navigate(s.url + "/ui/?event=export"))
	p.see(".detail [role=alert]", "not a UUID")
}

// unnamed lists the controls that a screen reader would have no name for.
const unnamed = `$$('button, a, input, select, dialog, [role=slider]').filter((e) =>
	!(e.ariaLabel || e.labels?.[0]?.textContent || e.textContent).trim()).map((e) => e.outerHTML)`

func TestViewerWorksByKeyboardInTheDarkAndOnAPhone(t *testing.T) {
	s := newSite(t)
	events := hourly(3)
	s.insert(events...)
	s.sign()
	p := s.open("")
	p.rows("E2", "E1", "E0")
	p.press("j" + kb.ArrowDown + kb.Enter)
	p.see(".detail h2", "E1")
	p.expect("document.activeElement.ariaLabel", "Event")
	p.press("j")
	p.param("event", events[0].ID.String())
	p.settle()
	p.expect(unnamed, "")
	p.press(kb.Escape)
	p.expect("document.activeElement.textContent", "E0")
	for _, key := range []string{"f", "t", "e", "?"} {
		p.press(key)
		p.expect("$$('dialog[open]').length + "+unnamed, 1)
		p.press(kb.Escape)
		p.expect("$$('dialog').length", 0)
	}

	const isDark = "getComputedStyle(document.body).backgroundColor.match(/\\d+/)[0] < 128"
	p.expect(isDark, false)
	must(chromedp.Call(p.ctx, emulation.SetEmulatedMedia, emulation.SetEmulatedMediaParams{
		Features: []*emulation.MediaFeature{{Name: "prefers-color-scheme", Value: "dark"}},
	}))
	p.expect(isDark, true)
	p.click("button", "light and dark")
	p.expect(isDark, false)

	p.do(chromedp.EmulateViewport(360, 740))
	for _, step := range [][2]string{{"nav a", "Ledger"}, {"nav a", "Events"}, {"td a", "E2"}, {"a", "Timeline"}} {
		p.click(step[0], step[1])
		p.settle()
		p.expect("document.documentElement.scrollWidth <= innerWidth", true)
	}
	p.see("h2", "State")
}
