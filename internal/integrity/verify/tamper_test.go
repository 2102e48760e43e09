package verify_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"

	"github.com/auditpipe/auditpipe/event"
	"github.com/auditpipe/auditpipe/internal/database/databasetest"
	"github.com/auditpipe/auditpipe/internal/integrity/verify"
	"github.com/auditpipe/auditpipe/internal/ledger"
	"github.com/auditpipe/auditpipe/internal/testenv"
)

// edits returns expressions that give a column another value.
func edits(t *testing.T, s *sample, table string) map[string][]string {
	rows, _ := s.pool.Query(t.Context(), `SELECT attname, atttypid::regtype::text, attnotnull FROM pg_attribute
		WHERE attrelid = $1::text::regclass AND attnum > 0 AND NOT attisdropped`, table)
	all := map[string][]string{}
	var column, kind string
	var notNull bool
	_, err := pgx.ForEachRow(rows, []any{&column, &kind, &notNull}, func() error {
		forms, known := map[string][]string{
			"uuid":                     {"gen_random_uuid()"},
			"timestamp with time zone": {"@ + interval '1 microsecond'"},
			"date":                     {"@ + interval '1 year'", "@ + 1"},
			"bigint":                   {"@ + 1", "@ - 1"},
			"smallint":                 {"@ + 1"},
			"text":                     {"coalesce(@, '') || ' '", "''"},
			"text[]":                   {"@ || ''::text", "'{}'", "ARRAY[@]"},
			"bytea":                    {`coalesce(@, '') || '\x00'::bytea`, `''`, `set_byte(@, 5, get_byte(@, 5) # 1)`},
			"jsonb":                    {`coalesce(@, '{}') || '{"x":1}'`, "'null'", "'{}'", "'[]'"},
			"xid8":                     {}, // only a hint for the signer
		}[kind]
		if !known {
			return fmt.Errorf("teach this test to edit %s, of type %s", column, kind)
		}
		if !notNull {
			forms = append(forms, "NULL")
		}
		for _, form := range forms {
			all[column] = append(all[column], strings.ReplaceAll(form, "@", column))
		}
		return nil
	})
	s.check(err)
	return all
}

// edit changes one column of one row, unless that gives the value that it has.
func (s *sample) edit(table, column, value, where string) (undo func(), changed bool) {
	if databasetest.Value[bool](s.t, s.pool, fmt.Sprintf(`SELECT %s IS NOT DISTINCT FROM %s FROM %s WHERE %s`, column, value, table, where)) {
		return nil, false
	}
	old := databasetest.Value[string](s.t, s.pool, fmt.Sprintf(`SELECT quote_literal(r) FROM %s r WHERE %s`, table, where))
	s.tamper(`CREATE TABLE edited AS SELECT * FROM %s WHERE %s; UPDATE edited SET %s = %s;
		DELETE FROM %[1]s WHERE %[2]s; INSERT INTO %[1]s TABLE edited`, table, where, column, value)
	return func() {
		s.tamper(`DELETE FROM %s r USING edited e WHERE r::text = e::text; DROP TABLE edited;
			INSERT INTO %[1]s SELECT (%[2]s::%[1]s).*`, table, old)
	}, true
}

func TestEditingAnyColumnOfAnEventIsCaughtAndNamed(t *testing.T) {
	testenv.SkipOnCitus(t, "Citus refuses the statements that it tampers with")
	inBothFormats(t, func(t *testing.T, format ledger.Format) {
		s := newSampleIn(t, format)
		only := s.options()
		only.Period = ledger.Period{From: &february, To: &march}
		empty := plain(shop, february, 1)[0]
		s.add(empty)
		for column, values := range edits(t, s, "audit_events") {
			tried := 0
			for _, e := range []*event.Event{s.customer, s.erased, empty} {
				for _, value := range values {
					undo, changed := s.edit("audit_events", column, value, fmt.Sprintf("event_id = '%s'", e.ID))
					if !changed {
						continue
					}
					tried++
					r := verify.Database(t.Context(), s.pool, only)
					if !slices.ContainsFunc(r.Problems, func(p verify.Problem) bool { return p.EventID == e.ID }) {
						t.Errorf("%s = %s on an event of %s went unnamed:\n%s", column, value, e.ActorID, text(r))
					}
					undo()
				}
			}
			if tried == 0 {
				t.Errorf("%s was never edited", column)
			}
		}
		wantIntact(t, s.verify(), sampleEvents+1, 0)
	})
}

func TestEditingAnyColumnOfTheLedgerOrAReceiptIsCaught(t *testing.T) {
	t.Parallel()
	testenv.SkipOnCitus(t, "Citus refuses the statements that it tampers with")
	s := newSample(t)
	tree := fmt.Sprintf("store_id = '%s' AND month = '2026-01-01'", shop)
	for table, where := range map[string]string{
		"ledger_trees": tree, "ledger_checkpoints": tree, "ledger_nodes": tree, "ledger_leaves": tree + " AND first_index = 0",
		"ledger_months": fmt.Sprintf("store_id = '%s'", shop), "erasure_receipts": "true",
	} {
		for column, values := range edits(t, s, table) {
			if table == "erasure_receipts" && column == "started_at" {
				continue // no part of the signed receipt
			}
			for _, value := range values {
				if undo, changed := s.edit(table, column, value, where); changed {
					if r := s.verify(); r.Result != verify.NotIntact {
						t.Errorf("%s.%s = %s went unnoticed:\n%s", table, column, value, text(r))
					}
					undo()
				}
			}
		}
	}
	wantIntact(t, s.verify(), sampleEvents, 0)
}

func TestTheSuperuserIsCaught(t *testing.T) {
	inBothFormats(t, func(t *testing.T, format ledger.Format) {
		s := newSampleIn(t, format)
		restore := s.backUp()
		forged := uuid.New()
		on := func(e *event.Event) string { return fmt.Sprintf(" WHERE event_id = '%s';", e.ID) }
		copyOf := func(e *event.Event, change string) string {
			return fmt.Sprintf(`CREATE TEMP TABLE forged ON COMMIT DROP AS SELECT * FROM audit_events %s
			UPDATE forged SET event_id = '%s', %s; INSERT INTO audit_events TABLE forged`, on(e), forged, change)
		}
		const blank = "UPDATE audit_events SET actor_id = 'ANONYMISED', ip_address = NULL, user_agent = NULL, salt = NULL"
		seal := ", erasure_seal = (SELECT erasure_seal FROM audit_events WHERE erasure_seal IS NOT NULL)"
		blanked := kindOfBlanking(format)
		if format == ledger.Format2 {
			seal = ", (removed, removal) = (SELECT removed, removal FROM audit_events WHERE removal IS NOT NULL)"
		}
		without := func(where string, tables ...string) (sql string) {
			for _, table := range tables {
				sql += fmt.Sprintf("DELETE FROM %s WHERE store_id = '%s' AND %s;", table, shop, where)
			}
			return sql
		}
		for name, c := range map[string]struct {
			sql  string
			kind verify.Kind
			id   uuid.UUID
		}{
			"deleting the first row":         {"DELETE FROM audit_events" + on(s.long[0]), verify.EventMissing, s.long[0].ID},
			"deleting a middle row":          {"DELETE FROM audit_events" + on(s.long[128]), verify.EventMissing, s.long[128].ID},
			"deleting the last row":          {"DELETE FROM audit_events" + on(s.long[259]), verify.EventMissing, s.long[259].ID},
			"inserting a row at the end":     {copyOf(s.staff, "leaf_index = 3"), verify.EventAdded, forged},
			"inserting a row beside a leaf":  {copyOf(s.staff, "leaf_index = 0"), verify.EventAdded, forged},
			"inserting a row of a new store": {copyOf(s.staff, "store_id = gen_random_uuid()"), verify.EventAdded, forged},
			"inserting a row in a new month": {
				"SELECT create_events_partition('2019-05-01');" + copyOf(s.staff, "occurred_at = '2019-05-05'"), verify.EventAdded, forged,
			},
			"moving a row to another store": {fmt.Sprintf("UPDATE audit_events SET store_id = '%s'", other) + on(s.staff), verify.EventMissing, s.staff.ID},
			"moving a row to another month": {"UPDATE audit_events SET occurred_at = '2026-03-03'" + on(s.staff), verify.EventMissing, s.staff.ID},
			"swapping two rows":             {"UPDATE audit_events SET leaf_index = 1 - leaf_index WHERE leaf_index < 2", verify.EventAdded, s.staff.ID},
			"changing a digit past a double's": {
				"UPDATE audit_events SET before_state = jsonb_set(before_state, '{aa,0}', '1000000000000000000001')" + on(s.staff), verify.EventChanged, s.staff.ID,
			},
			"moving text between columns":  {"UPDATE audit_events SET reason = 'whyw', description = E'hat\\n'" + on(s.staff), verify.EventChanged, s.staff.ID},
			"changing a staff row's actor": {"UPDATE audit_events SET actor_id = 'staff-9'" + on(s.staff), verify.EventChanged, s.staff.ID},
			"anonymising a staff row":      {blank + on(s.staff), verify.EventChanged, s.staff.ID},
			"passing a staff row off as an erased customer's": {
				blank + seal + ", actor_type = 'CUSTOMER', commitment = sha256('')" + on(s.staff), verify.EventChanged, s.staff.ID,
			},
			"anonymising a customer with no request": {blank + on(s.customer), blanked, s.customer.ID},
			"anonymising with a borrowed seal and a made-up receipt": {
				blank + seal + on(s.customer) + "INSERT INTO erasure_receipts (request_id, requested_at, event_rows) VALUES ('x', now(), 1)",
				blanked, s.customer.ID,
			},
			"naming someone in an erased row": {"UPDATE audit_events SET actor_id = 'ann'" + on(s.erased), verify.BadErasure, s.erased.ID},
			"deleting a receipt":              {"DELETE FROM erasure_receipts", verify.BadReceipt, uuid.Nil},
			"deleting a month with its tree": {
				without("occurred_at >= '2026-03-01Z'", "audit_events") + without("month = '2026-03-01'", "ledger_leaves", "ledger_trees", "ledger_checkpoints"),
				verify.BadMonths, uuid.Nil,
			},
			"deleting the last row with its leaf": {
				"DELETE FROM audit_events" + on(s.long[259]) + `UPDATE ledger_trees SET size = 259 WHERE size = 260;
			UPDATE ledger_leaves SET leaves = substring(leaves FOR length(leaves) - 56) WHERE first_index + length(leaves) / 56 = 260`,
				verify.BadCheckpoint, uuid.Nil,
			},
			"deleting a checkpoint":     {without("month = '2026-02-01'", "ledger_checkpoints"), verify.BadMonths, uuid.Nil},
			"deleting a list of months": {without("true", "ledger_months"), verify.BadMonths, uuid.Nil},
		} {
			if testenv.OnCitus() && (name == "moving a row to another store" || strings.Contains(c.sql, seal)) {
				continue // Citus refuses these statements.
			}
			s.tamper("%s", c.sql)
			t.Run(name, func(t *testing.T) { wantProblem(t, s.verify(), c.kind, c.id) })
			restore()
		}
		wantIntact(t, s.verify(), sampleEvents, 0)

		databasetest.Exec(t, s.pool, "DROP TABLE audit_events_2026_02")
		wantProblem(t, s.verify(), verify.EventMissing, s.customer.ID)
	})
}

func TestARowInsertedOutsideEveryMonthIsCaught(t *testing.T) {
	t.Parallel()
	testenv.SkipOnCitus(t, "Citus refuses the statements that it tampers with")
	tr := newTrail(t)
	tr.add(plain(shop, january, 1)...)
	tr.tamper(`ALTER TABLE audit_events ALTER occurred_at DROP NOT NULL;
		CREATE TABLE anywhen PARTITION OF audit_events DEFAULT; CREATE TABLE forged AS TABLE audit_events`)
	wantIntact(t, tr.verify(), 1, 0)
	for _, when := range []string{"NULL", "'infinity'", "'-infinity'", "'20000-01-01'"} {
		tr.tamper(`DELETE FROM anywhen; UPDATE forged SET event_id = gen_random_uuid(), occurred_at = %s;
			INSERT INTO audit_events TABLE forged`, when)
		t.Run(when, func(t *testing.T) { wantProblem(t, tr.verify(), verify.EventAdded, uuid.Nil) })
	}
}

func TestRecomputingEveryHashWithoutTheKeyIsCaught(t *testing.T) {
	t.Parallel()
	tr := newTrail(t)
	events := plain(shop, january, 5)
	tr.add(events...)
	trusted := tr.options()
	tr.tamper(`CREATE TABLE kept AS TABLE ledger_checkpoints; CREATE TABLE kept_months AS TABLE ledger_months;` + deleteEverything)
	events[2].Action = "NOTHING_HAPPENED"
	databasetest.Insert(t, tr.pool, events...)

	if r := verify.Database(t.Context(), tr.pool, trusted); r.Result != verify.Unchecked || r.Unsigned != 5 {
		t.Errorf("with no checkpoint left:\n%s", text(r))
	}
	tr.sign() // the signer remembers, and refuses
	if n := databasetest.Value[int](t, tr.pool, `SELECT count(*) FROM ledger_checkpoints`); n != 0 {
		t.Fatal("the running signer signed the rewritten tree")
	}

	tr.useNewKey() // of the same name
	tr.sign()
	wantIntact(t, tr.verify(), 5, 0)
	wantProblem(t, verify.Database(t.Context(), tr.pool, trusted), verify.BadCheckpoint, uuid.Nil)

	tr.tamper(`UPDATE ledger_checkpoints SET signed_note = (SELECT signed_note FROM kept);
		UPDATE ledger_months SET signed_note = (SELECT signed_note FROM kept_months)`)
	wantProblem(t, verify.Database(t.Context(), tr.pool, trusted), verify.BadCheckpoint, uuid.Nil)
}

func TestAStoreOrPeriodIsCheckedAlone(t *testing.T) {
	t.Parallel()
	s := newSample(t)
	s.tamper("DELETE FROM audit_events WHERE event_id = '%s'", s.long[7].ID)
	o := s.options()
	o.Store = &other
	wantIntact(t, verify.Database(t.Context(), s.pool, o), 4, 0)
	o.Store, o.Period = &shop, must(verify.ParsePeriod("2026-02-20", "2026-03"))
	wantIntact(t, verify.Database(t.Context(), s.pool, o), 5, 0)
	o.Period = ledger.Period{To: new(january.Add(time.Hour))}
	wantProblem(t, verify.Database(t.Context(), s.pool, o), verify.EventMissing, s.long[7].ID)
}
