package e2e_test

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"os/exec"
	"strings"
	"testing"

	"github.com/auditpipe/auditpipe/internal/database/databasetest"
	"github.com/auditpipe/auditpipe/internal/testenv"
)

// ask runs a command with no terminal, and checks its exit status and that it says each of the given things.
func (d *dev) ask(status int, args []string, says ...string) (stdout string) {
	d.t.Helper()
	var out, messages bytes.Buffer
	cmd := d.command(testenv.Binary(d.t), args...)
	cmd.Stdout, cmd.Stderr = &out, &messages
	if err := cmd.Run(); err != nil && !errors.As(err, new(*exec.ExitError)) {
		d.t.Fatal(err)
	}
	all := out.String() + messages.String()
	if cmd.ProcessState.ExitCode() != status {
		d.t.Fatalf("%q exited with %d, not %d:\n%s", args, cmd.ProcessState.ExitCode(), status, all)
	}
	for _, text := range says {
		if !strings.Contains(strings.Join(strings.Fields(all), " "), text) {
			d.t.Errorf("%q does not say %q:\n%s", args, text, all)
		}
	}
	return out.String()
}

func (d *dev) holding(text string) int {
	return d.count(`SELECT count(*) FROM audit_events e WHERE strpos(lower(e::text), $1) > 0`, text)
}

func (d *dev) publish(events ...string) {
	d.t.Helper()
	const stored = `SELECT count(*) FROM audit_events WHERE action LIKE 'SHOP%'`
	want := d.count(stored) + len(events)
	d.post("[" + strings.Join(events, ",") + "]")
	d.await("the events", func() bool { return d.count(stored) == want })
}

func TestAnOfficerFindsHandsOverAndRemovesAPerson(t *testing.T) {
	t.Parallel()
	const (
		id, address, email = "cust-4217", "203.0.113.7", "ann.lee@example.com"
		customer           = `{"storeId":"acme","actorType":"CUSTOMER","actorId":"cust-4217","ipAddress":"203.0.113.7",`
		staff              = `{"storeId":"acme","actorType":"STAFF","actorId":"staff-sue","ipAddress":"198.51.100.9",`
	)
	d := newMachine(t).startDev("--no-demo")
	d.publish(
		customer+`"action":"SHOP_LOGIN"}`,
		customer+`"action":"SHOP_SIGNUP","targetType":"CUSTOMER","targetId":"cust-4217","afterState":{"email":"Ann.Lee@example.com"}}`,
		customer+`"action":"SHOP_ORDER","afterState":{"customerId":"cust-4217","total":4300},"metadata":{"ip":"203.0.113.7"}}`,
		customer+`"action":"SHOP_RESET","description":"cust-4217 asked from 203.0.113.7"}`,
		staff+`"action":"SHOP_EDIT","targetType":"CUSTOMER","targetId":"cust-4217","beforeState":{"email":"ann.lee@example.com"}}`,
		staff+`"action":"SHOP_MAILING","metadata":{"to":["cust-5000","cust-4217"]}}`,
		`{"storeId":"globex","actorType":"SYSTEM","actorId":"fraud","action":"SHOP_CHECK","reason":"cust-4217 at 203.0.113.7"}`,
		`{"storeId":"globex","actorId":"cust-4217","action":"SHOP_VIEW"}`,
		`{"storeId":"acme","actorType":"CUSTOMER","actorId":"cust-5000","action":"SHOP_LOGIN"}`,
	)
	person := []string{id, "--also", email, "--also", address}
	with := func(command string, more ...string) []string {
		return append(append([]string{command}, person...), more...)
	}

	d.ask(0, []string{"subject", id}, "The person is in 8 events", "acme targetId 2 2 0", "as --also: "+email+", "+address,
		"`erase` would change 4 events, and leave the person in 7 events", "would change 8 events, and leave the person in 0 events")
	text := d.ask(0, with("subject", "--json"))
	var handedOver struct{ Events []object }
	if must(t, json.Unmarshal([]byte(text), &handedOver)); len(handedOver.Events) != 8 || !strings.Contains(text, `"total":4300`) {
		t.Errorf("the copy is not complete:\n%s", text)
	}
	for _, others := range []string{"staff-sue", "198.51.100.9", "cust-5000"} {
		if strings.Contains(text, others) {
			t.Errorf("the copy gives away %s:\n%s", others, text)
		}
	}

	d.ask(0, []string{"erase", id, "--dry-run"}, "would change 4 events", "nothing was published")
	d.ask(0, with("erase", "--everywhere", "--dry-run"), "would change 8 events")
	d.ask(1, with("erase", "--everywhere"), "would change 8 events", "give --yes")
	d.ask(1, []string{"erase", id, "--everywhere", "--yes", "--also", "ann"}, "too short")
	d.ask(2, with("erase"), "needs --everywhere")
	// A plain erasure is carried out after any request that the commands above might have published.
	receipts := d.ask(0, []string{"erase", id}, `"eventRows": 4`, "7 events still mention the id", "erase ID --everywhere")
	if got := fmt.Sprint(d.count(`SELECT count(*) FROM erasure_receipts`), d.holding(id), d.holding(address), d.holding(email)); got != "1 7 3 2" {
		t.Errorf("the receipts, and the events with the id, the address and the e-mail address, number %s", got)
	}

	receipts += d.ask(0, with("erase", "--everywhere", "--yes"), `"eventRows": 7`, "any more")
	d.ask(0, with("subject"), "No event or quarantined record mentions the person")
	d.ask(0, []string{"verify", d.write("receipts.json", receipts)})
	d.await("the trail", func() bool {
		return d.count(`SELECT count(DISTINCT action) FROM audit_events WHERE action IN ('SUBJECT_SEARCHED', 'SUBJECT_COPIED')`) == 2
	})
	if tables := databasetest.Mentions(t, databasetest.Open(t, d.file["databaseUrl"]), id, address, email); len(tables) > 0 || d.holding("cust-5000") == 0 {
		t.Errorf("the person is still in %v, or the other customer is gone", tables)
	}

	t.Run("a password", func(t *testing.T) { d.within(t).redactAPassword() })
	t.Run("a list", func(t *testing.T) { d.within(t).eraseAList() })
	d.ask(0, []string{"verify"})
}

// within returns the same dev for a subtest.
func (d *dev) within(t *testing.T) *dev {
	other, m := *d, *d.machine
	other.machine, m.t = &m, t
	return &other
}

func (d *dev) redactAPassword() {
	const eventID = "6ab18474-24dc-40df-9755-05477971f376"
	d.publish(`{"eventId":"` + eventID + `","storeId":"acme","actorType":"STAFF","actorId":"staff-tom","action":"SHOP_LEAK",
		"afterState":{"password":"hunter2-secret"},"description":"changed a password"}`)
	redact := func(field string, more ...string) []string {
		return append([]string{"redact", "--store", "acme", eventID, "--field", field, "--reason", "logged by mistake"}, more...)
	}
	d.ask(1, redact("afterState"), "afterState will be removed", "give --yes")
	d.ask(1, redact("afterState", "--yes", "--reason", "it was hunter2-secret"), "repeats a value")
	d.ask(1, redact("afterState", "--yes", "--store", "globex"), "no event with that id")
	d.ask(1, redact("reason", "--yes"), "nothing in those fields")
	d.ask(1, redact("actorId", "--yes"), "a STAFF actor is never removed")
	d.ask(2, redact("action", "--yes"), "never removed")
	if d.answer("no\n", redact("afterState")) == nil || d.holding("hunter2") != 1 {
		d.t.Error("a no did not stop the redaction")
	}
	if err := d.answer("yes\n", redact("afterState")); err != nil || d.holding("hunter2") != 0 {
		d.t.Errorf("a yes did not remove the password: %v", err)
	}
	d.ask(0, redact("afterState", "--yes"), "removed before")
	receipt := d.ask(1, redact("description,actorId", "--yes"), "actorId stays, because a STAFF actor")
	d.ask(0, []string{"verify", d.write("redaction.json", receipt)})
	d.ask(1, []string{"erase", "staff-tom", "--everywhere", "--yes"}, "1 event still mentions the id", "a STAFF actor is never removed")
}

// answer runs a command at a terminal, on which the text is typed.
func (d *dev) answer(text string, args []string) error {
	keyboard, terminal := testenv.Terminal(d.t)
	_, err := keyboard.WriteString(text)
	must(d.t, err)
	cmd := d.command(testenv.Binary(d.t), args...)
	cmd.Stdin = terminal
	return cmd.Run()
}

func (d *dev) eraseAList() {
	login := func(id string) string {
		return fmt.Sprintf(`{"storeId":"acme","actorType":"CUSTOMER","actorId":%q,"action":"SHOP_LOGIN"}`, id)
	}
	d.publish(login("cust-6001"), login("cust-6002"), login("0070031"), login("Doe Jo"),
		`{"storeId":"acme","action":"SHOP_EDIT","targetType":"CUSTOMER","targetId":"cust-6002"}`)
	list := d.write("requests.csv", "\ufeffName;Customer ID\r\nAl;cust-6001\r\n\r\n\"Bo; Jr\";cust-6002\r\nAl;cust-6001\r\n"+
		"Cy;70031\r\nDi;1,23457E+11\r\nJo;Doe Jo\r\nEd;cust-6099\r\n")
	d.ask(1, []string{"erase", "--from", list, "--dry-run"}, "line 4 preview cust-6002: would change 1 event, and leave the id in 1 event")
	d.ask(1, []string{"erase", "--from", list, "--everywhere"}, "give --yes")
	before := d.count(`SELECT count(*) FROM erased_customers`)
	d.ask(1, []string{"erase", "--from", list, "--request-id", "DSR-9"},
		"line 1 skipped the header", "line 2 erased cust-6001: changed 1 event; 0 events still mention the id; request DSR-9-2",
		"line 4 erased cust-6002: changed 1 event; 1 event still mentions the id (targetId)", "line 5 skipped cust-6001: the same as line 2",
		"line 6 failed 70031: the id may have lost its leading zeros", "line 7 failed", "line 8 erased Doe Jo", "line 9 no-match",
		"3 erased, 1 no-match, 2 skipped, 2 failed")
	if erased := d.count(`SELECT count(*) FROM erased_customers`) - before; erased != 4 {
		d.t.Errorf("the list erased %d ids", erased)
	}
	d.ask(0, []string{"erase", "--from", d.write("again.txt", "cust-6002\nDoe Jo\n"), "--everywhere", "--yes", "--json"},
		`{"line":1,"id":"cust-6002","result":"erased"`, `"stillMentioning":0`, "1 erased, 1 no-match")
}
