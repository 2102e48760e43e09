//go:build servers

package viewer_test

import (
	"testing"

	"github.com/auditpipe/auditpipe/event"
	"github.com/auditpipe/auditpipe/internal/database"
	"github.com/auditpipe/auditpipe/internal/database/databasetest"
	"github.com/auditpipe/auditpipe/internal/ledger"
)

func TestViewerChecksBothLedgerFormatsAndRemovals(t *testing.T) {
	s := newSite(t)
	key := must(ledger.NewSigner(s.privateKey))
	const verified, mismatch, unsealed = "Verified.", "Does not match the ledger", "not sealed"
	redact := func(e *event.Event, fields ledger.Fields) { databasetest.Redact(t, s.pool, key, nil, e, fields) }
	tamper := func(e *event.Event, change string) {
		databasetest.Exec(t, s.pool, `BEGIN; SET LOCAL session_replication_role = replica;
			UPDATE audit_events SET `+change+` WHERE event_id = '`+e.ID.String()+`'; COMMIT`)
	}
	cases := []struct {
		action  string
		format  ledger.Format
		after   func(*event.Event)
		verdict string
	}{
		{"OLD", ledger.Format1, nil, verified},
		{"OLD_ERASED", ledger.Format1, func(e *event.Event) { databasetest.Erase(t, s.pool, key, e.ActorID) }, verified},
		{"OLD_LISTED", ledger.Format1, func(e *event.Event) { tamper(e, `removed = '{traceId}'`) }, mismatch},
		{"WHOLE", ledger.Format2, nil, verified},
		{"LATE", ledger.Format2, nil, verified},
		{"TWICE", ledger.Format2, func(e *event.Event) { redact(e, ledger.Reason); redact(e, ledger.ActorID|ledger.AfterState) }, verified},
		{"EMPTIED", ledger.Format2, func(e *event.Event) { redact(e, ledger.AllFields) }, verified},
		{"CHANGED", ledger.Format2, func(e *event.Event) { redact(e, ledger.Reason); tamper(e, `actor_roles = '{admin}'`) }, mismatch},
		{"REFILLED", ledger.Format2, func(e *event.Event) { redact(e, ledger.Reason); tamper(e, `reason = 'forged'`) }, mismatch},
		{"RECOUNTED", ledger.Format2, func(e *event.Event) { redact(e, ledger.Reason); tamper(e, `removal = removal || '{"count":2}'`) }, unsealed},
		{"UNSEALED", ledger.Format2, func(e *event.Event) { databasetest.Redact(t, s.pool, nil, nil, e, ledger.Reason) }, unsealed},
	}
	for i, c := range cases {
		e := newEvent(len(cases)-i, c.action, snapshots(`{}`, `{"price":1.50,"é":"\n"}`), func(e *event.Event) {
			e.ActorType, e.ActorID, e.IPAddress, e.Reason = event.ActorCustomer, "customer-"+c.action, "192.0.2.1", "why"
			e.ActorRoles, e.Repairs = []string{"a", ""}, []event.Repair{{Field: "action", Problem: "padded"}}
		})
		if c.action == "LATE" {
			ledger.Withhold(e, ledger.ActorFields|ledger.TargetID)
		}
		if err := database.SetLedgerFormat(t.Context(), s.pool, c.format); err != nil {
			t.Fatal(err)
		}
		if s.insert(e); c.after != nil {
			c.after(e)
		}
	}
	s.sign()
	p := s.open("view=ledger")
	p.set("publicKeys", s.publicKey)
	p.click("form button", "Check")
	p.see(".trees", "Signature verified")
	p.click("nav a", "Events")
	p.click("td a", "OLD")
	for i, c := range cases {
		if i > 0 {
			p.click("button", "Next event")
		}
		p.see(".detail h2", c.action)
		p.see(".proof", c.verdict)
	}
}
