package storage_test

import (
	"context"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/google/uuid"
	"github.com/twmb/franz-go/pkg/kgo"
	"google.golang.org/protobuf/proto"

	"github.com/auditpipe/auditpipe/event"
	"github.com/auditpipe/auditpipe/internal/database/databasetest"
	"github.com/auditpipe/auditpipe/internal/decoding/ownstore"
	"github.com/auditpipe/auditpipe/internal/testenv"
)

func TestQuarantinedRecordsAreListedShownAndMended(t *testing.T) {
	t.Parallel()
	s := newSite(t, databasetest.URL(t))
	s.serve("persist", "erasure")
	shop, id := s.events.Store(0), uuid.New()
	storeless := s.events.Event(0)
	storeless.StoreId = "undefined"
	wire, err := proto.Marshal(storeless)
	must(t, err)
	line := func(action string) string {
		return fmt.Sprintf(`{"eventId":%q,"storeId":%q,"action":%q}`, id, shop, action)
	}
	for i, values := range [][]string{
		{string(wire)}, {`{"store_id":"","action":"NO_STORE"}`}, {line("FIRST"), line("SECOND")}, {"\x1b[2J torn"},
	} {
		s.send(event.Topic, values...)
		s.await(i+1, `quarantine`)
	}
	s.send(event.ErasureTopic, "ANONYMISED")
	s.await(5, `quarantine`)

	s.run(true, "quarantine", "bad_store_id", "no_store_id", "id_conflict", "undecodable", "no_customer_id")
	s.run(true, "quarantine show 1 --value", `"storeId":"undefined"`)
	s.run(true, "quarantine show 4", `\u001b[2J torn`)
	s.run(true, "quarantine list --json --reason undecodable", `"value":"G1sySiB0b3Ju"`)
	s.run(false, "quarantine show 99", "no record 99")
	s.run(false, "quarantine retry --all", "retried 0; still refused 5", "--new-id")
	s.run(false, "quarantine retry --all --new-id --store "+shop.String(), "retried 3; still refused 2")
	s.run(true, "quarantine retry 2 3 --new-id --store "+shop.String())
	mended := filepath.Join(t.TempDir(), "mended.json")
	must(t, os.WriteFile(mended, fmt.Appendf(nil, "\ufeff{\"storeId\":%q,\r\n\"action\":\"MENDED\"}\r\n", shop), 0o600))
	s.run(true, "quarantine retry 4 --with "+mended)

	// All share a partition, so the second retries came before this one.
	s.await(1, `audit_events WHERE action = 'MENDED'`)
	got := databasetest.Value[string](t, s.pool, `SELECT string_agg(action, ' ' ORDER BY action) FROM `+producersEvents+` WHERE event_id <> $1`, storeless.GetEventId())
	if got != "FIRST MENDED NO_STORE SECOND" || s.count(`audit_events WHERE store_id = $1`, shop) != 5 {
		t.Errorf("stored: %s", got)
	}
	s.await(6, `audit_events WHERE store_id = $1 AND action = 'QUARANTINE_RETRIED' AND actor_id <> ''`, ownstore.ID)
	if left := s.run(true, "quarantine list", "no_customer_id"); strings.Count(left, "\n") != 2 {
		t.Errorf("want one record left:\n%s", left)
	}
}

func TestRetriedHistoryStaysQuietAndMayGoToANamedStore(t *testing.T) {
	t.Parallel()
	s := newSite(t, databasetest.URL(t))
	s.serve("persist")
	quiet := []kgo.RecordHeader{{Key: event.QuietHeader, Value: []byte("true")}}
	for _, record := range []*kgo.Record{{Value: []byte("torn"), Headers: quiet}, {Value: []byte(`{"action":"OLD"}`), Headers: quiet}, {Value: []byte(`{"action":"LIVE"}`)}} {
		record.Topic, record.Key = s.prefix+event.Topic, []byte("k")
		must(t, s.producer.ProduceSync(t.Context(), record).FirstErr())
	}
	s.await(3, `quarantine`)
	mended := filepath.Join(t.TempDir(), "mended.json")
	must(t, os.WriteFile(mended, []byte(`{"storeId":"acme","action":"MENDED"}`), 0o600))
	s.run(true, "quarantine retry 1 --with "+mended)
	s.run(false, "quarantine retry --all --store null", "valid name")
	s.run(true, "quarantine retry --all --store acme")
	s.await(3, `audit_events WHERE metadata ->> 'auditpipeStore' = 'acme'`)
	s.run(true, "ledger accept --store acme", "Nothing to accept")

	reader, err := kgo.NewClient(kgo.SeedBrokers(s.producer.OptValue(kgo.SeedBrokers).([]string)...), kgo.ConsumeTopics(s.prefix+event.Topic))
	must(t, err)
	defer reader.Close()
	ctx, stop := context.WithTimeout(t.Context(), testenv.Patience)
	defer stop()
	for seen := 0; seen < 6; {
		fetched := reader.PollFetches(ctx)
		must(t, fetched.Err())
		for _, record := range fetched.Records() {
			if string(record.Key) == ownstore.ID.String() {
				continue
			}
			if seen++; (len(record.Headers) == 0) != strings.Contains(string(record.Value), "LIVE") {
				t.Errorf("%s has the headers %q", record.Value, record.Headers)
			}
		}
	}
}

func TestEachRoleWorksWithOnlyItsOwnGrants(t *testing.T) {
	t.Parallel()
	owner := databasetest.URL(t)
	s := newSite(t, owner)
	s.run(false, "migrate --roles x;drop", "lower-case letters")
	s.run(true, "migrate --roles least", "the schema is at version")
	s.run(false, "migrate --ledger-format 3", "must be 1 or 2")
	s.run(true, "migrate --ledger-format 1", "ledger format 1")
	s.run(true, "migrate --roles least", "ledger format 1")
	s.run(true, "migrate --ledger-format 2", "ledger format 2")
	urls, as := map[string]string{}, map[string]*site{}
	for _, role := range []string{"writer", "eraser", "reader", "operator"} {
		databasetest.Exec(t, s.pool, fmt.Sprintf(`CREATE USER %[1]s_login PASSWORD 'p' IN ROLE least_%[1]s`, role))
		urls[role] = loginURL(t, owner, role+"_login")
		as[role] = s.with("AUDITPIPE_DATABASE_URL=" + urls[role])
	}
	writer, eraser := as["writer"].serve("persist"), as["eraser"].serve("erasure")
	reader, client := as["reader"].serveAPI()

	customer := s.events.Actor(1)
	s.load(0, 3000)
	s.load(0, 10)
	s.send(event.Topic, fmt.Sprintf(`{"action":"A","actorType":"CUSTOMER","actorId":%q}`, customer))
	s.send(event.ErasureTopic, " ")
	s.await(3000, `audit_events`)
	s.await(2, `quarantine`)
	theirs := s.count(`audit_events WHERE actor_id = $1`, customer)
	as["operator"].run(true, "erase --request-id DSR-1 "+strings.ToUpper(customer),
		`"requestId": "DSR-1"`, fmt.Sprintf(`"eventRows": %d`, theirs), `"quarantinedRecords": 1`, "signedNote")
	if receipt := as["operator"].run(true, "erase --request-id for-nobody-42 nobody-42", `"eventRows": 0`); strings.Contains(receipt, "nobody-42") {
		t.Errorf("the receipt names the customer: %s", receipt)
	}
	as["operator"].run(false, "erase --request-id DSR-1 someone-else", "another customer has that request id")
	as["operator"].run(false, "erase ANONYMISED", "not an id")
	shop := " --store " + s.events.Store(0).String()
	as["operator"].run(false, "quarantine retry --all"+shop, "retried 1")
	s.await(theirs+1, `audit_events WHERE actor_id = 'ANONYMISED'`)
	s.awaitSigned()
	as["reader"].run(true, "verify")
	testenv.Eventually(t, "the API is ready", reader.answers("/ready", http.StatusOK))
	client.run(true, "query --json"+shop, "eventId")
	export := filepath.Join(t.TempDir(), "export.ndjson")
	client.run(true, "export --proof -o "+export+shop)
	s.run(true, "verify "+export)
	status := as["operator"].start("status")
	_ = status.Wait() // it may well complain of the quarantine
	for _, process := range []*testenv.Process{writer.Process, eraser.Process, reader.Process, status} {
		if output := process.Output(); strings.Contains(output, "SQLSTATE") || strings.Contains(output, customer) {
			t.Errorf("a process was refused something, or logged the customer:\n%s", output)
		}
	}

	for role, statements := range map[string][]string{
		"writer":   {`UPDATE audit_events SET salt = NULL WHERE false`, `SELECT value FROM quarantine`, `DROP TABLE audit_events_2026_06`},
		"eraser":   {`UPDATE audit_events SET action = '' WHERE false`, `INSERT INTO audit_events DEFAULT VALUES`, `UPDATE ledger_trees SET size = 0`},
		"reader":   {`SELECT FROM quarantine`, `INSERT INTO erased_customers VALUES ('')`, `SELECT create_events_partition('2001-01-01')`},
		"operator": {`UPDATE quarantine SET value = ''`, `ALTER TABLE audit_events DISABLE TRIGGER only_erasure`},
	} {
		pool := databasetest.Open(t, urls[role])
		for _, statement := range statements {
			if _, err := pool.Exec(t.Context(), statement); !strings.Contains(fmt.Sprint(err), "42501") {
				t.Errorf("%s: %s: %v", role, statement, err)
			}
		}
	}
}

func TestRolesAndCommandsNameTheSchemaThatTheirSearchPathLacks(t *testing.T) {
	t.Parallel()
	s := newSite(t, testenv.Database(t))
	databasetest.Exec(t, s.pool, `CREATE SCHEMA compliance`)
	s.with("PGOPTIONS=-c search_path=compliance").run(true, "migrate")

	const names = "in the schema compliance"
	for _, command := range []string{"migrate", "verify", "status"} {
		s.run(false, command, names)
	}
	for _, migrate := range []string{"true", "false"} {
		persist := s.with("AUDITPIPE_DATABASE_MIGRATE=" + migrate).serve("persist")
		testenv.Eventually(t, "persist names the schema", func() bool { return strings.Contains(persist.Output(), names) })
		testenv.Eventually(t, "persist is not ready", persist.answers("/ready", http.StatusServiceUnavailable))
		persist.Kill()
	}
	s.await(0, `pg_tables WHERE schemaname = 'public'`)
	s.run(true, "migrate --second-deployment")
	s.await(2, `pg_tables WHERE tablename = 'audit_events'`)
}
