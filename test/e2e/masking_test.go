package e2e_test

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/twmb/franz-go/pkg/kgo"
)

func TestAMaskedValueIsInNoTableFileOrLog(t *testing.T) {
	t.Parallel()
	m := newMachine(t)
	write := (&dev{machine: m}).write
	if output, err := m.try("config", "check", "--config", write("bad.yaml", "masking: {patterns: [card, iban]}")); err == nil ||
		!strings.Contains(output, "masking.patterns[1] must be card, bearer or email") {
		t.Errorf("a bad rule gave %v: %s", err, output)
	}
	settings := write("settings.yaml", "masking:\n  keys: ['*password*']\n  patterns: [card, bearer]\n  regexps: {licence: 'LIC-\\d{4,8}'}\n")
	d := m.startDev("--no-demo", "--config", settings)
	secrets := []string{"hunter2", "4111 1111", "LIC-20417"}
	wantNone := func(where, text string) {
		t.Helper()
		for _, secret := range secrets {
			if strings.Contains(text, secret) {
				t.Errorf("%s has %s", where, secret)
			}
		}
	}
	const content = `"actorId":"ann","actorType":"STAFF","severity":"ALERT","occurredAt":"2026-06-01T10:00:00Z","targetId":"LIC-20417",` +
		`"description":"paid with 4111 1111 1111 1111","afterState":{"users":[{"Password":"hunter2"}]}`
	withID := `{"eventId":"1","storeId":"acme","action":%q,` + content + `}`

	producer, err := kgo.NewClient(kgo.SeedBrokers(d.file["brokers"]), kgo.DefaultProduceTopic("audit.event"))
	must(t, err)
	defer producer.Close()
	for _, value := range []string{
		fmt.Sprintf(withID, "BY_KAFKA"), fmt.Sprintf(withID, "CONFLICT"), `{"action":"NO_STORE",` + content + `}`, `{"action":"CUT",` + content, "\x12\x7fhunter2",
	} {
		record := &kgo.Record{Key: []byte("LIC-20417"), Value: []byte(value), Headers: []kgo.RecordHeader{{Key: "x-password", Value: []byte("hunter2")}}}
		must(t, producer.ProduceSync(t.Context(), record).FirstErr())
	}
	d.post(`{"storeId":"acme","action":"BY_HTTP",` + content + `}`)
	d.await("the quarantine", func() bool { return d.count(`SELECT count(*) FROM quarantine`) == 4 })
	d.run("quarantine", "retry", "--all", "--reason", "no_store_id", "--store", "acme")
	for _, action := range []string{"BY_KAFKA", "BY_HTTP", "NO_STORE"} {
		d.await(action, func() bool {
			return d.count(`SELECT count(*) FROM audit_events WHERE action = $1 AND description = 'paid with {masked}'`, action) == 1 &&
				len(d.lines("siem.ndjson", "action", action)) > 0
		})
	}
	d.await("an alert", func() bool { return len(d.lines("alerts.ndjson", "actorId", "ann")) > 0 })
	d.await("the notices", func() bool { return len(d.lines("siem.ndjson", "action", "AUDIT_RECORD_QUARANTINED")) == 3 })

	for _, secret := range secrets {
		// A row as text shows its bytea columns in hex.
		const tablesWith = `SELECT count(*) FROM pg_tables WHERE schemaname = current_schema() AND
			query_to_xml(format('SELECT t::text FROM %I t', tablename), true, false, '')::text ~* $1`
		if n := d.count(tablesWith, fmt.Sprintf("%s|%x", secret, secret)); n > 0 || d.count(tablesWith, fmt.Sprintf("%x", "paid with")) == 0 {
			t.Errorf("%d tables have %s, or the search finds nothing", n, secret)
		}
	}
	for _, name := range []string{"siem.ndjson", "alerts.ndjson"} {
		text, err := os.ReadFile(filepath.Join(d.data, name))
		must(t, err)
		wantNone(name, string(text))
	}
	wantNone("the log", d.process.Output())
	if _, metrics := d.get("/metrics", ""); !strings.Contains(string(metrics), `problem="masked_by_rule"`) || strings.Contains(string(metrics), `digest="none"`) {
		t.Error("the metrics do not show the rules and their repairs")
	}

	wantNone("a dry run of publish", d.run("publish", write("events.json", fmt.Sprintf(withID, "A")), "--dry-run", "--config", settings))
	dryRun := func(password string) string {
		history := write("history.csv", "Date,User,Action,Note\n2021-03-01T09:30:00Z,ann,login,password="+password+"\n")
		return d.run("import", history, "--format", "csv", "--store", "acme", "--user-type", "staff", "--dry-run", "--config", settings)
	}
	if first, second := dryRun("hunter2"), dryRun("another"); first != second || !strings.Contains(first, "password={masked}") {
		t.Errorf("an import shows a masked value, or its id depends on one:\n%s\n%s", first, second)
	}
}
