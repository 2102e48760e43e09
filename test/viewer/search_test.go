//go:build servers

package viewer_test

import (
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"github.com/auditpipe/auditpipe/event"
	"github.com/auditpipe/auditpipe/internal/decoding/ownstore"
	"github.com/auditpipe/auditpipe/internal/search"
	"github.com/auditpipe/auditpipe/internal/trail"
)

const (
	searchText  = "$('[name=search]').value"
	completions = "$$('[role=option] code').filter((e) => e.checkVisibility()).map((e) => e.textContent)"
)

func TestSearchBoxCompletesByKeyboardAndPointsAtAMistake(t *testing.T) {
	s := newSite(t)
	s.insert(newEvent(0, "SHIPPED", snapshots("", `{"order":{"status":"on its way"}}`)),
		newEvent(1, "REFUSED", func(e *event.Event) { e.Outcome, e.Description = event.OutcomeDenied, "50% off" }))
	p := s.open("q=0%25+OF", http.StatusBadRequest) // a link from before there was search
	p.rows("REFUSED")
	p.click("button", "Remove the filter Text")
	p.rows("REFUSED", "SHIPPED")

	p.press("/")
	offered := strings.Split(strings.ReplaceAll(must(p.evaluate(completions)), ":", ""), ",")
	offered = append(offered, "actorId", "targetId", "ipAddress", "serviceName", "storeId", "before", "after") // other names of those offered
	if slices.Sort(offered); !slices.Equal(offered, search.Fields()) {
		t.Errorf("the box offers the fields %v, and the server takes %v", offered, search.Fields())
	}
	p.press("-outc" + kb.ArrowDown + kb.Enter)
	p.expect(completions, "outcome:SUCCESS,outcome:DENIED,outcome:ERROR,outcome:UNSPECIFIED")
	p.press(kb.ArrowDown + kb.ArrowDown)
	p.expect("document.getElementById(document.activeElement.getAttribute('aria-activedescendant')).textContent", "outcome:DENIED")
	p.press(kb.Tab + "stat")
	p.click("[role=option]", "afterState.order.status:")
	p.press(kb.ArrowUp + kb.Enter + kb.Enter)
	p.param("search", `-outcome:DENIED afterState.order.status:"on its way"`)
	p.rows("SHIPPED")
	p.press(" a" + kb.Escape)
	p.expect(completions, "")
	p.expect(searchText+".endsWith(' a')", true)

	p.set("search", "😀 colour:red x")
	p.press(kb.Enter)
	p.expect("[$('.mistake mark').textContent, $('[name=search]').ariaInvalid]", "colour,true")
	p.see(".results [role=alert]", "This is no field")
	p.settle()
	p.expect("$('.overview').textContent + $('.facet-lists').textContent", "")
}

func TestFrequentValuesNarrowAnyQueryWhateverTheyHold(t *testing.T) {
	const awkward = `a "b" \ OR (c*`
	s := newSite(t)
	by := func(actor, address string) func(*event.Event) {
		return func(e *event.Event) { e.ActorID, e.IPAddress = actor, address }
	}
	s.insert(newEvent(0, "A", by(awkward, "2001:db8::1")), newEvent(1, "B", by(awkward, "192.0.2.1")), newEvent(2, "A", by("a", "192.0.2.10")), newEvent(3, "C", by(awkward, "")))
	p := s.open("search=action:A+OR+action:B")
	for _, step := range []struct {
		button string
		want   []string
	}{
		{"Only " + awkward, []string{"B", "A"}}, {"Exclude " + awkward, []string{"A"}},
		{"Only 192.0.2.1,", []string{"B"}}, {"Exclude 2001:db8::1", []string{"A", "B"}},
	} {
		p.rows("A", "B", "A")
		p.click(".facets button", step.button)
		p.rows(step.want...)
		p.run("history.back()")
	}

	p.rows("A", "B", "A")
	p.settle()
	p.expect("$$('.coverage').length", 0)
	s.intercept("audit-events/facets", func(w http.ResponseWriter, r *http.Request) {
		_, _ = w.Write([]byte(strings.Replace(string(s.answer(r)), `"complete":true`, `"complete":false`, 1)))
	})
	p.do(chromedp.Reload())
	p.see(".coverage", "Among the newest 3 events only")
}

func TestFiguresThatTimeOutNeitherHideNorDenyTheEvents(t *testing.T) {
	s := newSite(t)
	s.insert(hourly(2)...)
	release := make(chan struct{})
	for _, route := range []string{"audit-events/counts", "audit-events/facets"} {
		s.intercept(route, func(w http.ResponseWriter, r *http.Request) {
			select {
			case <-release:
				http.Error(w, "", http.StatusGatewayTimeout)
			case <-r.Context().Done():
			}
		})
	}
	p := s.open("", http.StatusGatewayTimeout)
	p.rows("E1", "E0")
	close(release)
	p.see(".overview", "could not be counted")
	p.see(".facets", "figures are missing")
	p.expect("$$('.total').length", 0)
	p.rows("E1", "E0")
}

func TestAllStoresTellsApartEventsThatShareAnID(t *testing.T) {
	s := newSite(t)
	first := newEvent(0, "FIRST", namedStore("acme"))
	s.insert(first, newEvent(1, "SECOND", namedStore("globex"), func(e *event.Event) { e.ID = first.ID }))
	s.sign()
	p := s.open("storeId=acme&spans=stores") // as older releases linked an alert across stores
	p.param("storeId", "*")
	p.column("store", "acme", "globex")
	p.click("td a", "SECOND")
	p.see(".detail", "SECOND", "globex", "Matches the checkpoint")
	p.press("j")
	p.see(".detail", "FIRST", "acme", "Matches the checkpoint")
	p.do(chromedp.Reload())
	p.expect("$$('tr[aria-current] .action, .detail h2').map((e) => e.textContent)", "FIRST,FIRST")
	p.click(".detail a", "Timeline")
	p.param("storeId", "acme")
	p.rows("FIRST")

	p.click("nav a", "Events")
	p.click("button.store", "")
	p.press("all" + kb.Enter)
	p.rows("SECOND", "FIRST")
	p.click("button", "Live")
	p.settle()
	s.insert(newEvent(2, "THIRD", namedStore("initech")))
	p.rows("THIRD", "SECOND", "FIRST")
	p.column("store", "acme", "globex", "initech")
	p.click("nav a", "Ledger")
	p.click("main a", "globex")
	p.see(".trees", "March 2026")
}

func TestAReaderOfOneStoreIsOfferedNothingElse(t *testing.T) {
	s := newSite(t)
	s.insert(newEvent(0, "OWN", func(e *event.Event) { e.IPAddress = "192.0.2.1" }))
	p := newTab(t)
	p.do(chromedp.Navigate(s.url + "/ui/#token=" + s.reader))
	p.rows("OWN")
	p.expect("$$('nav a').map((e) => e.textContent)", "Events,Alerts,Ledger")
	p.click("nav a", "Alerts")
	p.see(".results", "No alerts")
	p.click("button.store", "")
	p.expect("$$('.choices button').length", 1)
}

func TestReadsOfAStoreIncludeOnlyThoseAcrossStoresThatCoveredIt(t *testing.T) {
	s := newSite(t)
	read := func(hours int, action, target, metadata string) *event.Event {
		return newEvent(hours, action, func(e *event.Event) {
			e.StoreID, e.TargetType, e.TargetID, e.Metadata = ownstore.ID, trail.TargetStore, target, []byte(metadata)
		})
	}
	s.insert(newEvent(0, "PLAIN"),
		read(0, "THIS", shop.String(), `{}`), read(1, "OTHER", otherShop.String(), `{}`), read(2, trail.AlertFired, shop.String(), `{}`),
		read(3, "ALL", trail.AllStores, `{}`),
		read(4, "BOTH", trail.AllStores, `{"stores":["`+otherShop.String()+`","`+shop.String()+`"]}`),
		read(5, "OTHERS", trail.AllStores, `{"stores":["`+otherShop.String()+`"]}`))
	p := s.open("")
	p.click("nav a", "Who read this store")
	p.rows("BOTH", "ALL", "THIS")
	p.column("which", "All stores", "aaaaaaaa…000a")
	p.click("button.store", "")
	p.press("aaaa" + kb.Enter)
	p.rows("PLAIN")
}
