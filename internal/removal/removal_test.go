package removal_test

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/google/uuid"

	"github.com/auditpipe/auditpipe/event"
	"github.com/auditpipe/auditpipe/internal/database"
	"github.com/auditpipe/auditpipe/internal/database/databasetest"
	"github.com/auditpipe/auditpipe/internal/integrity/verify"
	"github.com/auditpipe/auditpipe/internal/ledger"
	"github.com/auditpipe/auditpipe/internal/privacy"
)

const (
	byAnn   = `"actorType":"CUSTOMER","actorId":"cust-7","ipAddress":"203.0.113.9"`
	byStaff = `"actorType":"STAFF","actorId":"staff-1"`
)

func summary(r *database.ErasureReceipt) string {
	text := fmt.Sprint(r.EventRows, " ", r.QuarantinedRecords, " ", r.Removal.Removed)
	for _, left := range r.Removal.NotRemoved {
		text += fmt.Sprintf(" %s:%s:%d", left.Field, left.Why, left.Count)
	}
	return text
}

func (s *site) wantReceipt(r *database.ErasureReceipt, want string) {
	s.t.Helper()
	if got := summary(r); got != want {
		s.t.Errorf("the receipt says %s, want %s", got, want)
	}
	if report := verify.Export(s.t.Context(), bytes.NewReader(must(json.Marshal(r))), s.options()); report.Result != verify.Intact {
		s.t.Errorf("the receipt does not verify: %+v", report)
	}
}

func (s *site) storeAnnsEvents() {
	s.store(
		eventJSON(uuid.New(), byAnn+`,"metadata":{"session":"s-1"}`),
		eventJSON(uuid.New(), byStaff+`,"targetType":"CUSTOMER","targetId":"cust-7","afterState":{"email":"Ann@x.org"},"outcome":"cust-7"`),
		eventJSON(uuid.New(), `"storeId":"auditpipe","actorId":"cust-7","userAgent":"Ann's phone"`),
		eventJSON(uuid.New(), byStaff+`,"description":"mail to jo.ann@x.org"`),
		eventJSON(uuid.New(), byStaff+`,"targetId":"cust-71"`),
		eventJSON(uuid.New(), `"storeId":"","reason":"for ANN@x.org",`+byAnn),
		`{"broken": "ann%40x.org`,
	)
	s.index()
}

func TestFindingShowsEveryMentionAndSuggestsIdentifiers(t *testing.T) {
	t.Parallel()
	s := newSite(t, ledger.Format2)
	s.storeAnnsEvents()
	var left []bool
	visitor := database.SubjectVisitor{Record: func(r database.RecordFinding) error { left = append(left, r.LeftByErase); return nil }}
	byID := must(database.FindSubject(t.Context(), s.pool, must(privacy.NewSubject("cust-7")), visitor))
	if slices.Sort(byID.Suggestions); fmt.Sprint(byID, left) != "{3 1 0 0 [203.0.113.9 Ann@x.org] []} [false]" {
		t.Errorf("by id: %+v, and an erasure leaves %v", byID, left)
	}
	left = nil
	subject := must(privacy.NewSubject("cust-7", "ann@x.org", "203.0.113.9"))
	if got := must(database.FindSubject(t.Context(), s.pool, subject, visitor)); fmt.Sprint(got, left) != "{3 2 1 0 [] []} [true true]" || got.CheckEverywhere() != nil {
		t.Errorf("with the addresses: %+v, and an erasure leaves %v", got, left)
	}
	for i := range 11 {
		s.topic = append(s.topic, eventJSON(uuid.New(), strings.Replace(byAnn, "cust-7", fmt.Sprint("neighbour-", i), 1)))
	}
	s.store()
	if got := must(database.FindSubject(t.Context(), s.pool, subject, visitor)); fmt.Sprint(got.Common) != "[203.0.113.9]" || got.CheckEverywhere() == nil {
		t.Errorf("an address that many customers share is not found to be common: %+v", got)
	}
}

func TestAReceiptSaysWhatWasRemovedAndWhatCouldNotBe(t *testing.T) {
	t.Parallel()
	for format, want := range map[ledger.Format]string{
		ledger.Format2: "3 2 map[actorId:2 afterState:1 ipAddress:1 repairs:1 targetId:1 userAgent:1] description:doubtful:1",
		ledger.Format1: "1 2 map[actorId:1 ipAddress:1] description:doubtful:1 " +
			"actorId:format_1:1 afterState:format_1:1 repairs:format_1:1 targetId:format_1:1 userAgent:format_1:1",
	} {
		s := newSite(t, format)
		s.storeAnnsEvents()
		request := s.everywhere("cust-7", "ann@x.org")
		s.wantReceipt(s.remove(request), want)
		s.wantReceipt(s.remove(request), want)
		s.wantGone("203.0.113.9", "for ann@", "ann\\%40x")
		if format == ledger.Format2 {
			s.wantGone("cust-7,", `cust-7"`, `"ann@x.org`, "ann's phone")
		}

		late := eventJSON(uuid.New(), byStaff+`,"targetId":"CUST-7","reason":"late, for cust-7","description":"stays"`)
		got := s.store(late, late, eventJSON(uuid.New(), `"actorId":"ann@x.org","userAgent":"late phone"`), eventJSON(uuid.New(), `"storeId":"","targetId":"cust-7","reason":"late, for cust-7"`))
		if again := s.store(late); got.Stored != 2 || got.Repeats+again.Repeats != 2 || s.count(`audit_events WHERE description = 'stays' AND target_id = ''`) != 1 {
			t.Errorf("format %d: the late events gave %+v, and then %+v", format, got, again)
		}
		s.wantGone("late, for cust-7", "late phone")
		s.wantIntact()
	}
}

func TestLateEventsAreCoveredWhenSubjectsOutnumberTheBatch(t *testing.T) {
	t.Parallel()
	s := newSite(t, ledger.Format2)
	ids := []string{"cust-7", "ann@x.org", "ann@y.org", "ann@z.org"}
	s.remove(s.everywhere(ids[0], ids[1:]...))
	for _, id := range ids {
		s.store(eventJSON(uuid.New(), fmt.Sprintf(`"targetId":%q`, id)))
	}
	s.wantGone(ids...)
}

func TestARedactionAlsoCoversCopiesOfTheEvent(t *testing.T) {
	t.Parallel()
	s := newSite(t, ledger.Format2)
	id := uuid.New()
	sent := strings.Replace(eventJSON(id, byAnn+`,"afterState":{"pw":"hunter2!"},"severity":"hunter2!"`), `"occurredAt"`, `"occurredAt":"soon","x"`, 1)
	conflict := strings.Replace(sent, "NOTED", "OTHER", 1)
	s.store(sent, conflict, sent[:len(sent)-1], `{"another record with": "hunter3!`)
	s.index()
	receipt := s.remove(s.redaction(id, "it was hunter2!", "after_state"))
	s.wantReceipt(receipt, "1 2 map[afterState:1 repairs:1]")
	if got := s.store(sent, conflict); got.Repeats != 1 || len(got.Quarantined) != 1 || !strings.Contains(got.Quarantined[0].Detail, "removed on request: afterState") {
		t.Errorf("the event and a conflict, sent again, gave %+v", got)
	}
	s.wantGone("hunter2")

	s.wantReceipt(s.remove(s.redaction(id, "a password as the user name", "actorId")), "1 3 map[actorId:1 ipAddress:1]")
	if got := s.store(sent); got.Repeats != 1 {
		t.Errorf("without its actor, the event is no repeat: %+v", got)
	}
	s.wantReceipt(s.remove(s.redaction(uuid.New(), "a mistyped id", "reason")), "0 0 map[] reason:no_event:0")
	s.wantIntact()
}

func TestARedactionCoversTheRecordThatTheEventWasRetriedFrom(t *testing.T) {
	t.Parallel()
	s := newSite(t, ledger.Format2)
	const sent = `{"eventId":"17","action":"LOGIN","occurredAt":"2026-06-15T12:00:00Z","metadata":{"pin":"otter"}}`
	retried := must(event.DecodeWithStoreName(event.Record{Value: []byte(sent), Time: june}, shop.String()))
	s.store(sent, string(retried.AppendJSON(nil)), strings.NewReplacer("LOGIN", "LOGOUT", "otter", "stays").Replace(sent))
	s.wantReceipt(s.remove(s.redaction(retried.ID, "a PIN", "metadata")), "1 1 map[metadata:1]")
	s.wantGone("otter")
}

func TestALaterErasureReachesTheReasonOfARedaction(t *testing.T) {
	t.Parallel()
	s := newSite(t, ledger.Format2)
	id := uuid.New()
	s.store(eventJSON(id, byStaff+`,"reason":"a card"`))
	first := s.redaction(id, "ann@x.org asked for it", "reason", "actorId")
	if got := s.remove(first); got.Removal.Reason != first.Redaction.Reason {
		t.Errorf("the reason is %q", got.Removal.Reason)
	}
	s.remove(s.everywhere("cust-7", "ann@x.org"))
	s.wantReceipt(s.remove(first), "1 0 map[reason:1] actorId:staff_actor:1")
	s.wantGone("ann@x.org")
	s.wantIntact()
}

func TestRequestsThatShareAnIDAreAllCarriedOut(t *testing.T) {
	t.Parallel()
	s := newSite(t, ledger.Format2)
	id := uuid.New()
	s.store(eventJSON(id, byAnn+`,"targetId":"cust-7","reason":"hunter2"`))
	first, second := s.everywhere("cust-7"), s.redaction(id, "a password", "reason")
	second.ID = first.ID
	plain := database.Erasure{Signer: s.key, Request: event.ErasureRequest{CustomerID: "cust-7", RequestID: first.ID, RequestedAt: june}}
	s.check(database.Erase(t.Context(), s.pool, plain))
	s.check(database.CheckRemovalID(t.Context(), s.pool, first))
	s.wantReceipt(s.remove(first), "2 0 map[targetId:1]")
	if database.CheckRemovalID(t.Context(), s.pool, second) == nil {
		t.Error("the id of another removal was accepted")
	}
	s.remove(second)
	s.wantReceipt(must(database.AwaitRemoval(t.Context(), s.pool, second)), "1 0 map[reason:1]")
	s.wantIntact()
}

func TestAnInterruptedRemovalGoesOnAndAnUnsignedOneCanBeSealed(t *testing.T) {
	t.Parallel()
	for _, signed := range []bool{true, false} {
		s := newSite(t, ledger.Format2)
		key := s.key
		if !signed {
			s.key = nil
		}
		s.store(eventJSON(uuid.New(), `"targetId":"cust-7"`), eventJSON(uuid.New(), `"targetId":"cust-7","occurredAt":"2026-05-01T00:00:00Z"`))
		request := s.everywhere("cust-7")
		ctx, interrupt := context.WithCancel(t.Context())
		if _, err := database.Remove(ctx, s.pool, database.Removal{Request: request, Signer: s.key, Progress: func(int, int) { interrupt() }}); err == nil {
			t.Fatal("the removal was not interrupted")
		}
		interrupt()
		s.remove(request)
		if s.key = key; !signed {
			if s.verify() == "" {
				t.Error("a removal without a seal passes")
			}
			must(s.signer().Seal(t.Context()))
		}
		s.wantReceipt(s.remove(request), "2 0 map[targetId:2]")
		s.wantIntact()
	}
}

func TestVerifyNoticesChangesToWhatARemovalLeaves(t *testing.T) {
	t.Parallel()
	s := newSite(t, ledger.Format2)
	s.storeAnnsEvents()
	file := string(must(json.Marshal(s.remove(s.everywhere("cust-7", "ann@x.org")))))
	s.wantIntact()
	restore := s.backUp()
	for _, sql := range []string{
		`DELETE FROM erased_customers WHERE digest = (SELECT digest FROM erased_customers WHERE digest LIKE 'subj%' LIMIT 1)`,
		`UPDATE erasure_receipts SET removal = NULL`,
		`UPDATE erasure_receipts SET removal = jsonb_set(removal, '{notRemoved}', '[]')`,
		`UPDATE erasure_receipts SET removal = removal - 'signedNote'`,
	} {
		if s.tamper(sql); s.verify() == "" {
			t.Errorf("verify passes after %s", sql)
		}
		restore()
	}
	for old, changed := range map[string]string{`"count":1`: `"count":0`, `"kind"`: `"note":"all gone","kind"`, `"targetId":1`: `"targetId":2`} {
		if verify.Export(t.Context(), strings.NewReader(strings.Replace(file, old, changed, 1)), s.options()).Result == verify.Intact {
			t.Errorf("a receipt with %s passes", changed)
		}
	}
	if notes := databasetest.Value[string](t, s.pool, `SELECT signed_note FROM erasure_receipts`); !strings.HasPrefix(notes, "auditpipe/v1/erasure-receipt\n") {
		t.Errorf("a verifier of plain erasures cannot read the note %q", notes)
	}
}
