package verify_test

import (
	"context"
	"fmt"
	"testing"
	"time"

	"github.com/google/uuid"

	"github.com/auditpipe/auditpipe/event"
	"github.com/auditpipe/auditpipe/internal/database"
	"github.com/auditpipe/auditpipe/internal/database/databasetest"
	"github.com/auditpipe/auditpipe/internal/integrity/signer"
	"github.com/auditpipe/auditpipe/internal/integrity/verify"
	"github.com/auditpipe/auditpipe/internal/ledger"
	"github.com/auditpipe/auditpipe/internal/testenv"
)

const sealedRows = `audit_events WHERE (length(erasure_seal) > 1 OR removal ? 'seal')`

// kindOfBlanking returns what verify calls a row whose actor and salt were simply blanked. In
// format 2 that does not keep the commitments, so the row no longer gives its entry.
func kindOfBlanking(format ledger.Format) verify.Kind {
	if format == ledger.Format1 {
		return verify.BadErasure
	}
	return verify.EventChanged
}

// erasureOf returns the same request each time, as Kafka does when it is read again.
func (tr *trail) erasureOf(customer string) database.Erasure {
	return database.Erasure{Signer: tr.signingKey(), Request: event.ErasureRequest{CustomerID: customer, RequestID: "for-" + customer, RequestedAt: march}}
}

func (tr *trail) eraseAndSign(customers ...string) {
	tr.t.Helper()
	for _, customer := range customers {
		tr.check(database.Erase(tr.t.Context(), tr.pool, tr.erasureOf(customer)))
	}
	tr.sign()
}

func (tr *trail) countOf(from string, args ...any) int {
	tr.t.Helper()
	return databasetest.Value[int](tr.t, tr.pool, `SELECT count(*) FROM `+from, args...)
}

func TestAnErasureSealsNoRowThatWasGivenTheCustomersID(t *testing.T) {
	inBothFormats(t, func(t *testing.T, format ledger.Format) {
		for name, change := range map[string]string{
			"the id alone":         `actor_id = 'gone'`,
			"a staff row":          `actor_id = 'gone', actor_type = 'CUSTOMER', salt = NULL, commitment = NULL`,
			"no salt":              `actor_id = 'gone', salt = NULL`,
			"a seal to start with": `actor_id = 'gone', erasure_seal = '\x00'`,
		} {
			t.Run(name, func(t *testing.T) {
				t.Parallel()
				tr := newTrailIn(t, format)
				victim := full(event.ActorCustomer, "ann", january)
				if name == "a staff row" {
					victim.ActorType = event.ActorStaff
				}
				tr.add(full(event.ActorCustomer, "gone", january), victim, full(event.ActorCustomer, "next", january))
				tr.eraseAndSign("gone")
				tr.tamper(`UPDATE audit_events SET %s WHERE event_id = '%s'`, change, victim.ID)
				tr.eraseAndSign("gone", "next")
				if sealed, named := tr.countOf(sealedRows), tr.countOf(`audit_events WHERE actor_id <> 'ANONYMISED'`); sealed != 2 || named != 0 {
					t.Errorf("%d rows are sealed and %d keep an id, want 2 and 0", sealed, named)
				}
				_, _ = tr.signer.Seal(t.Context()) // Whether it refuses or finds nothing, the row must stay unsealed.
				kind := kindOfBlanking(format)
				if victim.ActorType == event.ActorStaff {
					kind = verify.EventChanged
				}
				wantProblem(t, tr.verify(), kind, victim.ID)
			})
		}
	})
}

func TestASealOverAForgedCommitmentIsOfNoUse(t *testing.T) {
	t.Parallel()
	testenv.SkipOnCitus(t, "Citus refuses the statements that it tampers with")
	tr := newTrailIn(t, ledger.Format1)
	victim := full(event.ActorCustomer, "ann", january)
	tr.add(victim)
	forged, salt := *victim, make([]byte, ledger.SaltSize)
	forged.ActorID = "gone"
	commitment := ledger.Commit(salt, &forged)
	tr.tamper(`CREATE TABLE kept AS SELECT commitment, leaves FROM audit_events, ledger_leaves;
		UPDATE audit_events SET actor_id = 'gone', salt = '\x%x', commitment = '\x%x'`, salt, commitment)
	tr.eraseAndSign("gone")
	wantProblem(t, tr.verify(), verify.EventChanged, victim.ID)

	tr.tamper(`UPDATE ledger_leaves SET leaves = '\x%x' WHERE store_id = '%s'`, (&ledger.Row{Event: forged, Commitment: commitment[:]}).Entry(), shop)
	tr.add(plain(shop, january, 1)...)
	wantProblem(t, tr.verify(), verify.BadCheckpoint, uuid.Nil)

	tr.tamper(`UPDATE ledger_leaves SET leaves = (SELECT leaves FROM kept) WHERE store_id = '%s' AND first_index = 0;
		UPDATE audit_events SET commitment = (SELECT commitment FROM kept) WHERE event_id = '%s'`, shop, victim.ID)
	wantProblem(t, tr.verify(), verify.BadErasure, victim.ID)
}

func TestUndoingAnErasureIsCaught(t *testing.T) {
	t.Parallel()
	tr := newTrail(t, signer.Directory(t.TempDir()))
	tr.add(full(event.ActorCustomer, "ann", january), full(event.ActorCustomer, "bob", january))
	tr.eraseAndSign("bob")
	tr.tamper(`CREATE TABLE old_rows AS TABLE audit_events`)
	rollBack := tr.backUp()
	tr.eraseAndSign("ann", "nobody")
	wantIntact(t, tr.verify(), 2, 0)
	restore := tr.backUp()
	const (
		rows    = `DELETE FROM audit_events; INSERT INTO audit_events TABLE old_rows;`
		receipt = `DELETE FROM erasure_receipts WHERE request_id = 'for-ann';`
		digest  = `DELETE FROM erased_customers WHERE digest = sha256('auditpipe erased customer\000ann');`
		unsign  = `UPDATE erasure_receipts SET completed_at = NULL, signed_note = NULL WHERE request_id = 'for-ann';`
	)
	erasureTree := fmt.Sprintf(" WHERE store_id = '%s';", ledger.ErasureTree().Store)
	whole, narrow := tr.options(), tr.options()
	whole.MirroredNotes, narrow.Store, narrow.Period = nil, &shop, ledger.Period{From: &january, To: &february}
	for name, c := range map[string]struct {
		sql  string
		kind verify.Kind
	}{
		"rows, receipt and digest":    {rows + receipt + digest, verify.BadErasure},
		"rows":                        {rows, verify.BadErasure},
		"digest":                      {digest, verify.BadErasure},
		"receipt":                     {receipt, verify.BadReceipt},
		"a receipt for no event":      {`DELETE FROM erasure_receipts WHERE event_rows = 0`, verify.BadReceipt},
		"a receipt made unsigned":     {unsign, verify.BadReceipt},
		"all that, with the leaves":   {rows + receipt + digest + `DELETE FROM ledger_leaves` + erasureTree, verify.BadCheckpoint},
		"all that, with the tree too": {rows + receipt + digest + `DELETE FROM ledger_leaves` + erasureTree + `DELETE FROM ledger_trees` + erasureTree + `DELETE FROM ledger_checkpoints` + erasureTree, verify.BadMonths},
	} {
		tr.tamper("%s", c.sql)
		tr.sign()
		t.Run(name, func(t *testing.T) {
			wantProblem(t, verify.Database(t.Context(), tr.pool, whole), c.kind, uuid.Nil)
			wantProblem(t, verify.Database(t.Context(), tr.pool, narrow), c.kind, uuid.Nil)
		})
		restore()
	}

	rollBack()
	tr.restartSigner()
	tr.eraseAndSign("nobody", "somebody", "anybody") // The tree outgrows its outside checkpoint.
	wantProblem(t, tr.verify(), verify.OutsideMismatch, uuid.Nil)
	wantProblem(t, verify.Database(t.Context(), tr.pool, narrow), verify.OutsideMismatch, uuid.Nil)
}

func TestARestoredDatabaseThatRepeatsItsErasuresIsIntact(t *testing.T) {
	t.Parallel()
	tr := newTrail(t, signer.Directory(t.TempDir()))
	tr.add(full(event.ActorCustomer, "ann", january), full(event.ActorCustomer, "bob", january))
	restore := tr.backUp()
	tr.eraseAndSign("ann", "bob")

	restore()
	wantProblem(t, tr.verify(), verify.OutsideMismatch, uuid.Nil)
	tr.eraseAndSign("ann", "ann", "bob")
	wantIntact(t, tr.verify(), 2, 0)

	restore()
	tr.eraseAndSign("bob", "ann")
	wantProblem(t, tr.verify(), verify.OutsideMismatch, uuid.Nil)
	tr.check(tr.newSigner().Accept(t.Context(), tr.conflicts()))
	r := tr.verify()
	if wantIntact(t, r, 2, 0); len(r.Notices) != 1 {
		t.Errorf("want a notice of the acceptance:\n%s", text(r))
	}
}

func TestAReceiptIsSignedOnlyForCountsAndTimesThatTheKeyHasSeen(t *testing.T) {
	t.Parallel()
	for change, signed := range map[string]bool{
		`started_at = now()`:                                       true,
		`event_rows = event_rows + 1`:                              false,
		`quarantined_records = 7`:                                  false,
		`requested_at = '2020-01-01Z'`:                             false,
		`completed_at = now(), event_rows = 9, signed_note = NULL`: false,
	} {
		for _, finished := range []bool{false, true} {
			tr := newTrail(t)
			tr.add(full(event.ActorCustomer, "ann", january), full(event.ActorCustomer, "bob", january))
			ctx, cutOff := context.WithCancel(t.Context())
			first := tr.erasureOf("ann")
			if !finished {
				first.Progress = func(int, int) { cutOff() }
			}
			if err := database.Erase(ctx, tr.pool, first); (err == nil) != finished {
				t.Fatal(err)
			}
			cutOff()
			tr.tamper(`UPDATE erasure_receipts SET %s`, change)
			second := tr.erasureOf("bob")
			second.Request.RequestID = first.Request.RequestID
			tr.check(database.Erase(t.Context(), tr.pool, second))
			if got := tr.countOf(`erasure_receipts WHERE signed_note IS NOT NULL`) == 1; got != signed || tr.countOf(sealedRows) != 2 {
				t.Errorf("after %s, signed is %v, or an erasure did not go on", change, got)
			}
		}
	}
}

func TestAReceiptPlantedBeforeItsRequestDoesNotSetItsTime(t *testing.T) {
	t.Parallel()
	tr := newTrail(t)
	tr.tamper(`INSERT INTO erasure_receipts (request_id, requested_at) VALUES ('for-ann', '2020-01-01Z')`)
	tr.eraseAndSign("ann")
	if got := databasetest.Value[time.Time](t, tr.pool, `SELECT requested_at FROM erasure_receipts WHERE signed_note IS NOT NULL`); !got.Equal(march) {
		t.Errorf("signed as requested at %s", got)
	}
}

func TestLedgerSealRefusesToCoverAForgedErasure(t *testing.T) {
	inBothFormats(t, func(t *testing.T, format ledger.Format) {
		s := newSampleIn(t, format)
		s.sign()
		restore := s.backUp()
		for name, sql := range map[string]string{
			"a signed count raised":         `UPDATE erasure_receipts SET event_rows = 2`,
			"signatures taken off":          `UPDATE erasure_receipts SET event_rows = 2, signed_note = NULL; UPDATE audit_events SET erasure_seal = NULL, removal = removal - 'seal'`,
			"a receipt that no list shows":  `INSERT INTO erasure_receipts (request_id, requested_at, event_rows) VALUES ('x', now(), 1)`,
			"another erased row given back": `UPDATE audit_events SET actor_id = 'bob' WHERE erasure_seal IS NOT NULL OR removal ? 'seal'`,
			"counts that cancel out": `INSERT INTO erasure_receipts (request_id, requested_at, completed_at, event_rows)
			VALUES ('x', now(), now(), 2), ('y', now(), NULL, -1)`,
		} {
			s.forge(s.customer, func(row *ledger.Row, stored *ledger.Entry) { row.Remove(ledger.ActorFields, stored, nil, nil) })
			s.tamper("%s", sql)
			if _, err := s.signer.Seal(t.Context()); err == nil {
				t.Errorf("%s: it was signed", name)
			}
			restore()
		}
	})
}
