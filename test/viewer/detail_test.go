//go:build servers

package viewer_test

import (
	"bytes"
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/chromedp/kb"

	"github.com/auditpipe/auditpipe/event"
	"github.com/auditpipe/auditpipe/internal/database/databasetest"
	"github.com/auditpipe/auditpipe/internal/ledger"
	"github.com/auditpipe/auditpipe/internal/testenv"
)

const changeRows = `$$('.detail .changes tbody tr').map((row) => [...row.cells].map((cell) => cell.textContent).join('|')).join(';')`

func TestViewerOpensAnAlertsLinkWithTheDifferenceAndEveryDigit(t *testing.T) {
	s := newSite(t, withNames(t, map[string]string{"staff-1": "Ada Lovelace", "p1": "Blue mug"}))
	e := newEvent(1, "PRICE_CHANGED", snapshots(
		`{"price":{"amount":9007199254740993},"a/b":1.10,"same":1}`,
		`{"price":{"amount":9007199254740995},"tags":["12345678901234567890"],"same":1}`),
		func(e *event.Event) {
			e.OccurredAt = e.OccurredAt.Add(123456 * time.Microsecond)
			e.TraceID, e.Repairs = "trace-7", []event.Repair{{Field: "action", Problem: "not_snake_case", Sent: "price.changed"}}
		})
	s.insert(e, newEvent(0, "OTHER"))
	s.sign()
	p := s.open("storeId=" + shop.String() + "&event=" + e.ID.String())
	p.expect(changeRows, `a/b|1.10|—absent;price › amount|9007199254740993|9007199254740995;tags|—absent|["12345678901234567890"]`)
	p.see(".detail", "Ada Lovelace", "staff-1", "Blue mug", "01:00:00.123456 UTC", "not snake case", "price.changed", "Matches the checkpoint")
	p.see("tr[aria-current]", "Ada Lovelace", "Blue mug", "Repaired")
	p.click("summary", "as JSON")
	p.see(".detail pre", `"amount": 9007199254740993`)
	p.click(".detail a", "trace-7")
	p.rows("PRICE_CHANGED")
	p.param("traceId", "trace-7")
}

func TestViewerShowsHostileTextAsText(t *testing.T) {
	const markup = `<img src=x onerror=alert(1)><script>alert(1)</script>"'`
	const hostile, shown = markup + "\u202egpj.exe\x1b\u200b", markup + "U+202Egpj.exeU+001BU+200B"
	s := newSite(t, withNames(t, map[string]string{hostile: markup}))
	nested := fmt.Sprintf(`{%s:%s,"__proto__":{"10":1e40,"9":"\\\"5"},"%s":"%s"}`, quote(hostile), quote(hostile), strings.Repeat("é", 50), strings.Repeat(`\u202e`, 20_000))
	e := newEvent(0, "HOSTILE", snapshots("", nested), func(e *event.Event) {
		e.ActorID, e.TargetID, e.ServiceName, e.TraceID, e.Reason, e.UserAgent = hostile, hostile, hostile, hostile, hostile, hostile
		e.DataClass, e.ImpersonatedBy, e.CorrelationID, e.Metadata = hostile, hostile, "javascript:alert(1)", e.AfterState
		e.Description, e.ActorRoles = hostile+" 👩‍👩‍👧 "+strings.Repeat("W", 3000), []string{hostile}
		e.Repairs = []event.Repair{{Field: "action", Problem: "padded", Sent: hostile}}
	})
	s.insert(e)
	s.sign()
	p := s.open("event=" + e.ID.String())
	expectNoInjection := func() {
		t.Helper()
		p.settle()
		p.expect(`$$('body :is(script, img:not([src="icon.svg"]), a:not([href^="/ui/"]))').length`, 0)
		p.expect(`/[\u202e\u001b\u200b]/.test(document.body.innerText + $$('[title], [aria-label]').map((e) => e.title + e.ariaLabel))`, false)
		p.expect("document.documentElement.scrollWidth <= innerWidth", true)
	}
	p.see("td.what", shown, "👩‍👩‍👧")
	p.see(".detail", "Matches the checkpoint", "1"+strings.Repeat("0", 40), "Show all 20,002 characters")
	p.expect("$$('.detail dd').filter((e) => e.textContent.includes("+quote(shown)+")).length", 10)
	p.run("$$('details').forEach((e) => e.open = true)")
	p.see("pre", `"__proto__"`)
	expectNoInjection()
	p.click("a", "Timeline")
	p.see(".state-fields", shown)
	expectNoInjection()
	p.click("a", "Search or export")
	p.rows("HOSTILE")
	p.see(".chips", markup)
	expectNoInjection()

	// As many escapes as the largest event can hold.
	p.expect(`(await import('./json.js')).parse(JSON.stringify('\n'.repeat(4e6))).length`, 4_000_000)

	p.breaching.Store(true)
	p.expect("await (async () => { document.body.innerHTML = '<b>'; })().catch((error) => error.name)", "TypeError")
	testenv.Eventually(t, "the console reporting a breach of the policy", func() bool { return !p.breaching.Load() })
}

func TestViewerShowsATargetsTimelineAndItsStateAtAnyMoment(t *testing.T) {
	s := newSite(t)
	s.insert(newEvent(1, "PRODUCT_CREATED", snapshots("", `{"name":"Mug","price":5}`)),
		newEvent(2, "PRICE_CHANGED", snapshots(`{"price":5}`, `{"price":7}`)),
		newEvent(3, "PRICE_REFUSED", snapshots(`{"price":7}`, `{"price":0}`), func(e *event.Event) { e.Outcome = event.OutcomeDenied }),
		newEvent(4, "PRODUCT_DELETED"), newEvent(5, "ANOTHER", func(e *event.Event) { e.TargetID = "p2" }))
	p := s.open("view=target&targetType=PRODUCT&targetId=p1")
	p.rows("PRODUCT_DELETED", "PRICE_REFUSED", "PRICE_CHANGED", "PRODUCT_CREATED")
	p.see(".timeline > :nth-child(2)", "attempted, but not made")
	p.see(".moment", "Deleted")
	p.click(".timeline > :nth-child(2) button", "State here")
	p.expect("$('.state-fields').textContent", `name"Mug"price7`)
	p.set("at", "2026-03-01T01:30")
	p.click("button", "Show")
	p.expect("$('.state-fields').textContent", `name"Mug"price5`)
	p.param("at", "2026-03-01T01:30:00Z")
	p.set("at", "2026-02-01T00:00")
	p.click("button", "Show")
	p.see(".moment", "Unknown")
	p.click("button", "Now")
	p.see(".moment", "Deleted")
}

func TestViewerChecksProofsAndSignaturesItself(t *testing.T) {
	s := newSite(t)
	customer := func(id string) func(*event.Event) {
		return func(e *event.Event) { e.ActorType, e.ActorID, e.IPAddress = event.ActorCustomer, id, "192.0.2.1" }
	}
	// Seven leaves give paths of every shape.
	events := append(hourly(5), newEvent(5, "KEPT", customer("c1")), newEvent(6, "ERASED", customer("c2")))
	s.insert(events...)
	databasetest.Erase(t, s.pool, must(ledger.NewSigner(s.privateKey)), "c2")
	p := s.open("view=ledger&event="+events[0].ID.String(), http.StatusServiceUnavailable)
	p.see(".trees", "March 2026", "Not signed yet")
	p.see(".proof", "No proof yet")
	s.sign()
	p.see(".proof", "Matches the checkpoint", "of 7 in March 2026")
	s.insert(newEvent(-1, "FEBRUARY"))
	p.press(kb.Escape)

	trust := func(key string) {
		p.set("publicKeys", key)
		p.click("form button", "Check")
	}
	trust(s.publicKey[1:])
	p.see("[role=alert]", "not a public key")
	_, stranger := newKey()
	trust(stranger)
	p.see(".trees", "Not signed by your key")
	trust(stranger + " " + s.publicKey)
	p.see(".trees", "Signature verified", "February 2026")
	p.expect("$$('.figures dd').map((e) => e.textContent)", "8,7,1,2")
	p.click("button", "Checkpoint of March")
	p.see("dialog pre", "auditpipe/v1/"+shop.String()+"/2026-03\n7\n")
	p.press(kb.Escape)

	databasetest.Exec(t, s.pool, `BEGIN; SET LOCAL session_replication_role = replica;
		ALTER TABLE audit_events DISABLE TRIGGER only_erasure;
		UPDATE audit_events SET description = 'nothing to see' WHERE action = 'E2'; COMMIT`)
	p.click("nav a", "Events")
	p.see("td.who", "Erased customer")
	p.click("td a", "ERASED")
	for _, action := range []string{"ERASED", "KEPT", "E4", "E3", "E2", "E1", "E0"} {
		p.see(".detail h2", action)
		if action == "E2" {
			p.see(".proof [role=alert]", "Does not match the ledger")
		} else {
			p.see(".proof", "Verified.")
		}
		p.click("button", "Next event")
	}

	s.intercept("ledger", func(w http.ResponseWriter, r *http.Request) {
		_, _ = w.Write(bytes.Replace(s.answer(r), []byte(`"month":"2026-03"`), []byte(`"month":"2026-04"`), 1))
	})
	p.click("nav a", "Ledger")
	p.see("main", "missing from the ledger: March 2026", "Checkpoint of another tree")
}

func TestViewerShowsRemovedFieldsAsRemoved(t *testing.T) {
	s := newSite(t)
	s.insert(newEvent(0, "PRODUCT_CREATED", snapshots("", `{"price":5}`)),
		newEvent(1, "PRICE_CHANGED", snapshots(`{"price":5}`, ""), func(e *event.Event) { e.Removed = []string{"afterState", "description", "reason"} }))
	s.sign()
	p := s.open("")
	p.see("td.what", "Fields removedRemoved")
	p.click("td a", "PRICE_CHANGED")
	p.see(".detail", "after state", "ReasonRemoved", "A snapshot was removed")
	p.expect(changeRows, "")
	p.click("a", "Timeline")
	p.see(".moment", "Incomplete")
	p.click(".timeline > :nth-child(2) button", "State here")
	p.expect("$('.moment .badges').textContent.includes('Incomplete')", false)
}
