package verify_test

import (
	"bytes"
	"encoding/json"
	"fmt"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/uuid"

	"github.com/auditpipe/auditpipe/event"
	"github.com/auditpipe/auditpipe/internal/database"
	"github.com/auditpipe/auditpipe/internal/database/databasetest"
	"github.com/auditpipe/auditpipe/internal/integrity/proof"
	"github.com/auditpipe/auditpipe/internal/integrity/signer"
	"github.com/auditpipe/auditpipe/internal/integrity/verify"
	"github.com/auditpipe/auditpipe/internal/ledger"
)

// redact removes fields of one event on request. The key may be nil.
func (tr *trail) redact(key *ledger.Signer, e *event.Event, fields ledger.Fields) {
	tr.t.Helper()
	databasetest.Redact(tr.t, tr.pool, key, tr.options().Keys, e, fields)
}

// forge changes an event's row as the superuser, who knows the format as well as auditpipe does.
func (tr *trail) forge(e *event.Event, change func(row *ledger.Row, stored *ledger.Entry)) {
	tr.t.Helper()
	var row *ledger.Row
	tr.check(database.RowsWithID(tr.t.Context(), tr.pool, e.StoreID, e.ID, func(found *ledger.Row) error { row = found; return nil }))
	change(row, new(row.Entry()))
	var members map[string]json.RawMessage
	tr.check(json.Unmarshal(row.AppendJSON(nil), &members))
	columns := map[string]any{"removal": row.Removal, "removed": row.Event.Removed, "salt": nil}
	if row.Salt != nil {
		columns["salt"] = fmt.Sprintf(`\x%x`, row.Salt)
	}
	for _, name := range ledger.AllFields.Names() {
		columns[strings.ToLower(regexp.MustCompile(`[A-Z]`).ReplaceAllString(name, "_$0"))] = members[name]
	}
	columns["trace_id"] = row.TraceID // whose column is never NULL
	tr.tamper(`WITH old AS (DELETE FROM audit_events e WHERE event_id = '%s' RETURNING e)
		INSERT INTO audit_events SELECT (jsonb_populate_record(e, $json$%s$json$)).* FROM old`, e.ID, must(json.Marshal(columns)))
}

// forEachField stores one full event for each removable field.
func (tr *trail) forEachField() map[ledger.Fields]*event.Event {
	events := map[ledger.Fields]*event.Event{}
	for field := range ledger.AllFields.All() {
		events[field] = full(event.ActorCustomer, "ann", january)
		databasetest.Insert(tr.t, tr.pool, events[field])
	}
	tr.sign()
	return events
}

func (tr *trail) verifyBoth() []*verify.Report {
	return []*verify.Report{tr.verify(), tr.verifyFile(tr.export(time.Time{}, time.Time{}))}
}

func TestCheckpointsSignedBeforeARemovalStillVerifyAfterIt(t *testing.T) {
	t.Parallel()
	tr := newTrailIn(t, ledger.Format1, signer.Directory(t.TempDir()))
	tr.add(full(event.ActorCustomer, "ann", january))
	tr.switchTo(ledger.Format2)
	events := tr.forEachField()
	held := tr.options() // with the checkpoints that an auditor has kept
	wantAllIntact := func() {
		t.Helper()
		wantIntact(t, verify.Database(t.Context(), tr.pool, held), 15, 0)
		wantIntact(t, verify.Export(t.Context(), bytes.NewReader(tr.export(time.Time{}, time.Time{})), held), 15, 0)
	}
	for field, e := range events {
		tr.redact(tr.signingKey(), e, field)
		tr.check(database.RowsWithID(t.Context(), tr.pool, shop, e.ID, func(row *ledger.Row) error {
			want := *e
			if ledger.Withhold(&want, field); field == ledger.ActorID {
				ledger.Withhold(&want, ledger.ActorFields) // A redaction takes the whole actor.
			}
			if got := row.AppendJSON(nil); !bytes.Equal(got, want.AppendJSON(nil)) || row.Salt != nil {
				t.Errorf("without %s, the row is %s", field, got)
			}
			return nil
		}))
	}
	wantAllIntact()
	tr.erase("ann")
	tr.redact(tr.signingKey(), events[ledger.Reason], ledger.AllFields)
	wantAllIntact()
}

func TestEachFieldIsGuardedAgainstTheSuperuserAndTheKey(t *testing.T) {
	t.Parallel()
	another := func(field ledger.Fields) ledger.Fields {
		if field == ledger.Reason {
			return ledger.Description
		}
		return ledger.Reason
	}
	t.Run("a removal without a seal, and a later one with the key", func(t *testing.T) {
		t.Parallel()
		tr := newTrail(t)
		events := tr.forEachField()
		for field, e := range events {
			tr.forge(e, func(row *ledger.Row, stored *ledger.Entry) { row.Remove(field, stored, nil, nil) })
			tr.redact(tr.signingKey(), e, another(field))
		}
		if _, err := tr.signer.Seal(t.Context()); err == nil {
			t.Error("`ledger seal` covered the removals")
		}
		for _, r := range tr.verifyBoth() {
			for _, e := range events {
				wantProblem(t, r, verify.BadErasure, e.ID)
			}
		}
	})
	t.Run("a field that stays is changed and sealed", func(t *testing.T) {
		t.Parallel()
		tr := newTrail(t)
		events := tr.forEachField()
		for field, e := range events {
			tr.redact(tr.signingKey(), e, another(field))
			tr.forge(e, func(row *ledger.Row, _ *ledger.Entry) {
				changed := regexp.MustCompile(`("`+field.String()+`":(\[\{"field":)?[\[{]*")`).ReplaceAllString(string(row.AppendJSON(nil)), "${1}x")
				tr.check(row.UnmarshalJSON([]byte(changed)))
				tr.signingKey().Seal(row)
			})
		}
		for _, r := range tr.verifyBoth() {
			for _, e := range events {
				wantProblem(t, r, verify.EventChanged, e.ID)
			}
		}
	})
	t.Run("a blanked field, and a removal on request", func(t *testing.T) {
		t.Parallel()
		tr := newTrail(t)
		events := tr.forEachField()
		for field, e := range events {
			tr.forge(e, func(row *ledger.Row, _ *ledger.Entry) { ledger.Withhold(&row.Event, field) })
			tr.redact(tr.signingKey(), e, another(field))
		}
		if sealed := tr.countOf(sealedRows); sealed != 0 {
			t.Errorf("%d altered rows were sealed", sealed)
		}
		for _, r := range tr.verifyBoth() {
			for _, e := range events {
				wantProblem(t, r, verify.EventChanged, e.ID)
			}
		}
	})
}

func TestASealOverAForgedLeafIsOfNoUse(t *testing.T) {
	t.Parallel()
	tr := newTrail(t)
	victim := full(event.ActorCustomer, "ann", january)
	tr.add(victim)
	restore := tr.backUp()
	tr.forge(victim, func(row *ledger.Row, _ *ledger.Entry) {
		row.ActorID = "gone"
		tr.tamper(`UPDATE ledger_leaves SET leaves = '\x%x'`, row.Entry())
	})
	tr.erase("gone")
	seal := databasetest.Value[[]byte](t, tr.pool, `SELECT decode(removal ->> 'seal', 'base64') FROM `+sealedRows)
	restore()
	tr.forge(victim, func(row *ledger.Row, stored *ledger.Entry) {
		row.Remove(ledger.ActorFields, stored, nil, nil)
		row.Removal.Seal = seal
	})
	wantProblem(t, tr.verify(), verify.BadErasure, victim.ID)
}

func TestUndoingTheSecondOfTwoRemovalsIsCaught(t *testing.T) {
	t.Parallel()
	tr := newTrail(t)
	e := full(event.ActorStaff, "staff-1", january)
	tr.add(e)
	tr.redact(tr.signingKey(), e, ledger.Reason)
	tr.tamper(`CREATE TABLE old_rows AS TABLE audit_events`)
	tr.redact(tr.signingKey(), e, ledger.AfterState)
	wantIntact(t, tr.verify(), 1, 0)
	tr.tamper(`DELETE FROM audit_events; INSERT INTO audit_events TABLE old_rows`)
	wantProblem(t, tr.verify(), verify.BadReceipt, uuid.Nil)
}

func TestRemovalsAreSealedAfterATimeWithoutAKeyAndAfterAStolenOne(t *testing.T) {
	t.Parallel()
	tr := newTrail(t)
	e := full(event.ActorCustomer, "ann", january)
	tr.add(e)
	tr.redact(nil, e, ledger.Reason)
	tr.erase("ann")
	wantProblem(t, tr.verify(), verify.BadErasure, e.ID)
	must(tr.signer.Seal(t.Context()))
	wantIntact(t, tr.verify(), 1, 0)

	tr.useNewKey(tr.signingKey().PublicKey())
	tr.redact(tr.signingKey(), e, ledger.Metadata)
	wantIntact(t, tr.verify(), 1, 0)

	tr.useNewKey()
	tr.check(tr.signer.Accept(t.Context(), tr.conflicts()))
	must(tr.signer.Seal(t.Context()))
	wantIntact(t, tr.verify(), 1, 0)
}

func TestOnlyAnExportWithAnEventInFormat2NeedsANewVerifier(t *testing.T) {
	t.Parallel()
	tr := newTrailIn(t, ledger.Format1)
	tr.add(full(event.ActorCustomer, "ann", january), full(event.ActorStaff, "staff-1", january.Add(2*time.Hour)))
	tr.erase("ann")
	tr.switchTo(ledger.Format2)
	at := january.Add(time.Hour)
	tr.add(plain(shop, at, 1)...)
	for _, c := range []struct {
		from, to time.Time
		header   string
		events   int64
	}{
		{time.Time{}, at, ledger.LineHeader, 1},
		{at.Add(time.Nanosecond), time.Time{}, ledger.LineHeader, 1},
		{time.Time{}, at.Add(time.Nanosecond), ledger.LineHeader2, 2},
		{at, time.Time{}, ledger.LineHeader2, 2},
	} {
		file := tr.export(c.from, c.to)
		wantIntact(t, tr.verifyFile(file), c.events, 0)
		if !bytes.HasPrefix(file, []byte(`{"proof":"`+c.header)) || c.header == ledger.LineHeader && regexp.MustCompile(`"(format|remov)`).Match(file) {
			t.Errorf("want %s from %s to %s, got\n%s", c.header, c.from, c.to, file)
		}
	}
}

func TestAProofGivesOutSaltsOnlyWithTheirValues(t *testing.T) {
	t.Parallel()
	tr := newTrail(t)
	e := full(event.ActorCustomer, "ann", january)
	tr.add(e)
	if p := must(proof.Inclusion(t.Context(), tr.pool, shop, e.ID)); !bytes.Equal(p.Event.AppendJSON(nil), e.AppendJSON(nil)) {
		t.Errorf("the salt comes with %+v", p.Event)
	}
	tr.redact(tr.signingKey(), e, ledger.Reason)
	if p := must(proof.Inclusion(t.Context(), tr.pool, shop, e.ID)); p.Salt != nil || p.Removal.Salts["reason"] != nil || p.Event.Reason != "" {
		t.Errorf("after the removal, the proof is %s", must(json.Marshal(p)))
	}
}

// The mixed export was written once, has both formats, and must verify for good.
const (
	mixedFile = "testdata/mixed.ndjson"
	mixedKey  = "testdata/mixed.pub"
)

func mixed() string { return string(must(os.ReadFile(mixedFile))) }

func verifyMixed(file string) *verify.Report {
	return verifyGolden(file, func(o *verify.Options) { o.Keys = must(signer.ReadPublicKeys([]string{mixedKey})) })
}

// badMixedFiles are the mixed export after one change each, made on the first line that allows it.
func badMixedFiles(t *testing.T) map[string]string {
	files := map[string]string{}
	for name, change := range map[string][2]string{
		"the header of format 1":          {`v2/export`, `v1/export`},
		"no format":                       {`"format":2,`, ``},
		"a format on a row of format 1":   {`("commitment":)`, `"format":2,$1`},
		"removed on a row of format 1":    {`(,"ledger":.*"erasureSeal")`, `,"removed":["actorId"]$1`},
		"a removal without a seal":        {`,"seal":"[^"]*"`, ``},
		"another count":                   {`"count":2`, `"count":1`},
		"a removal that is not listed":    {`,"removed":\["reason"\](.*"removal")`, `$1`},
		"a withheld field not listed":     {`,"removed":\[[^\]]*\](.*"salt")`, `$1`},
		"an empty field listed":           {`(,"ledger":.*"format":2,"salt":"A{22})`, `,"removed":["reason"]$1`},
		"a field listed twice":            {`"removed":\["reason"\]`, `"removed":["reason","reason"]`},
		"an unknown field listed":         {`("removed":\[[^\]]*)(\].*"salt")`, `$1,"action"$2`},
		"a value in a removed field":      {`"removed":\["reason"\]`, `"reason":"why","removed":["reason"]`},
		"a name in a removed actor":       {`"actorId":"ANONYMISED"(.*"removal")`, `"actorId":"eve"$1`},
		"another value in one that stays": {`"description":"what(.*"removal")`, `"description":"whom$1`},
		"a salt beside a removal":         {`"removal":`, `"salt":"AAAAAAAAAAAAAAAAAAAAAA==","removal":`},
		"a salt for a removed field":      {`("removed":\["reason"\].*"salts":\{)`, `$1"reason":"AAAAAAAAAAAAAAAAAAAAAA==",`},
		"a commitment for a field that stays": {
			`("removed":\["reason"\].*"commitments":\{)`, `$1"traceId":"` + strings.Repeat("A", 43) + `=",`,
		},
		"a salt that no field needs":  {`"salt":"A{22}`, `"salt":"B` + strings.Repeat("A", 21)},
		"a member added to a removal": {`"count":`, `"by":"ceo","count":`},
	} {
		lines, pattern := slices.Collect(strings.Lines(mixed())), regexp.MustCompile(change[0])
		at := slices.IndexFunc(lines, pattern.MatchString)
		if at < 0 {
			t.Fatalf("%s: the mixed export has no %s", name, change[0])
		}
		lines[at] = pattern.ReplaceAllString(lines[at], change[1])
		files[name] = strings.Join(lines, "")
	}
	return files
}

func TestTheMixedExportVerifiesUntilItIsChanged(t *testing.T) {
	wantIntact(t, verifyMixed(mixed()), int64(strings.Count(mixed(), `"ledger":`)), 0)
	for name, file := range badMixedFiles(t) {
		if r := verifyMixed(file); r.Result != verify.NotIntact {
			t.Errorf("%s:\n%s", name, text(r))
		}
	}
}
