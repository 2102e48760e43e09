package database_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/google/uuid"

	"github.com/auditpipe/auditpipe/event"
	"github.com/auditpipe/auditpipe/internal/database"
	"github.com/auditpipe/auditpipe/internal/database/databasetest"
	"github.com/auditpipe/auditpipe/internal/ledger"
	"github.com/auditpipe/auditpipe/internal/testenv"
)

func TestAnOlderDatabaseStaysOnFormat1UntilItIsSwitched(t *testing.T) {
	t.Parallel()
	const inFormat2 = `audit_events WHERE salt IS NOT NULL AND commitment IS NULL`
	older := firstReleaseDatabase(t, "public")
	check(t, database.Migrate(t.Context(), older))
	appendNext(t, older, order(alice, june))
	wantCount(t, older, 0, inFormat2)
	check(t, database.SetLedgerFormat(t.Context(), older, ledger.Format2))
	check(t, database.Migrate(t.Context(), older))
	appendNext(t, older, order(alice, june))
	wantCount(t, older, 1, inFormat2)
	wantReceipt(t, older, databasetest.Erase(t, older, nil, alice), 2, 0)

	if format, err := database.LedgerFormat(t.Context(), databasetest.Pool(t)); format != ledger.Format2 {
		t.Errorf("a new database has format %d: %v", format, err)
	}
}

func TestTheDatabaseLetsAnEventInFormat2OnlyLoseFields(t *testing.T) {
	t.Parallel()
	testenv.SkipOnCitus(t, "Citus refuses some of these statements with errors of its own")
	pool := databasetest.Pool(t)
	databasetest.Insert(t, pool, &event.Event{
		ID: uuid.New(), StoreID: uuid.New(), OccurredAt: june, ActorType: event.ActorStaff, ActorID: "s", Reason: "r", Description: "d", TraceID: "t",
	})
	lists := func(fields ...string) string {
		return fmt.Sprintf(`salt = NULL, removed = '{%s}', removal = '{"commitments":{"%s":""}}'`, strings.Join(fields, ","), strings.Join(fields, `":"","`))
	}
	refuses := func(changes ...string) {
		t.Helper()
		for _, change := range changes {
			if _, err := pool.Exec(t.Context(), `UPDATE audit_events SET `+change); code(err) != "42501" {
				t.Errorf("%s: %v", change, err)
			}
		}
	}
	removal := lists("reason") + `, reason = NULL`
	refuses(
		`actor_id = 'ANONYMISED', ip_address = NULL, user_agent = NULL, salt = NULL`, // as an older release erases
		`reason = NULL`, lists("reason"), lists("reason")+`, reason = 'other'`, lists("action")+`, action = ''`, lists("metadata"),
		lists("actorId")+`, actor_id = 'ANONYMISED'`,
		strings.Replace(removal, "salt = NULL", "salt = salt", 1),
		strings.Replace(removal, `{"commitments"`, `{"salts":{"reason":""},"commitments"`, 1),
		strings.Replace(removal, `{"reason":""}`, `{}`, 1),
	)
	// No other column may change under cover of a removal.
	for _, change := range databasetest.Value[[]string](t, pool, `SELECT array_agg(column_name || ' = ' || CASE data_type
			WHEN 'uuid' THEN 'gen_random_uuid()' WHEN 'bigint' THEN '7' WHEN 'timestamp with time zone' THEN '''2026-06-02''' ELSE '''{}''' END)
		FROM information_schema.columns WHERE table_name = 'audit_events' AND column_name NOT IN ('reason', 'salt', 'removed', 'removal')`) {
		refuses(removal + `, ` + change)
	}
	refuses(removal + `, description = NULL`)
	databasetest.Exec(t, pool, `UPDATE audit_events SET `+removal)
	databasetest.Exec(t, pool, `UPDATE audit_events SET removal = removal || '{"seal":""}'`)
	refuses(
		`reason = 'r'`, `removed = NULL, removal = NULL`, `removal = removal - 'seal'`, `removal = removal || '{"count":9}'`,
		lists("description")+`, description = NULL`,
		strings.Replace(lists("reason", "description"), `"reason":""`, `"reason":"other"`, 1)+`, description = NULL`,
	)
	databasetest.Exec(t, pool, `UPDATE audit_events SET `+lists("reason", "description")+`, description = NULL`)
}

func TestNoRemovableFieldIsSampledForThePlanner(t *testing.T) {
	t.Parallel()
	pool := firstReleaseDatabase(t, "public")
	check(t, database.CreatePartition(t.Context(), pool, june))
	check(t, database.Migrate(t.Context(), pool))
	check(t, database.CreatePartition(t.Context(), pool, june.AddDate(0, 1, 0)))
	wantCount(t, pool, 3*len(ledger.AllFields.Names()), `pg_attribute WHERE attstattarget = 0 AND replace(attname, '_', '') ILIKE ANY($1)
		AND attrelid IN (SELECT relid FROM pg_partition_tree('audit_events'))`, ledger.AllFields.Names())
}
