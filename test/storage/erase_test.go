package storage_test

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/auditpipe/auditpipe/event"
	"github.com/auditpipe/auditpipe/internal/database/databasetest"
	"github.com/auditpipe/auditpipe/internal/testenv"
)

func TestAnErasureOfTheWrongIDIsRefusedOrSaysSo(t *testing.T) {
	t.Parallel()
	s := newSite(t, databasetest.URL(t))
	roles := s.serve("persist", "erasure")
	for _, id := range []string{"c-42", "42", "Doe,Jo", "-"} {
		s.send(event.Topic, fmt.Sprintf(`{"storeId":%q,"action":"A","actorType":"CUSTOMER","actorId":%q}`, s.events.Store(0), id))
	}
	s.await(4, `audit_events`)
	file := filepath.Join(t.TempDir(), "customers")
	must(t, os.WriteFile(file, []byte("c-42\n"), 0o600))

	for id, why := range map[string]string{
		"\ufeffc-42": "byte-order mark", `"c-42"`: "quotation marks", "c-42,": "separator", "c-42\nc-43": "more than one line",
		"ids.txt": "name of a file", file: "name of a file", "-": "placeholder",
	} {
		if erase := s.start("erase", id); erase.Wait() == nil || !strings.Contains(erase.Output(), why) {
			t.Errorf("erase %q was not refused for %q:\n%s", id, why, erase.Output())
		}
	}
	s.run(false, "erase --wait 0 c-42,", "nothing was published")
	s.send(event.ErasureTopic, "c-42,", "c-42,", `{"customerId":"'c-42'"}`, "-")
	s.await(4, `quarantine WHERE reason = 'no_customer_id'`)
	if receipts := s.count(`erasure_receipts`); receipts != 0 {
		t.Fatalf("%d refused requests have a receipt", receipts)
	}

	s.run(true, "erase C-43 --request-id \u009b2J\u202e", "no event matched", `"eventRows": 0`, `"\u009b2J\u202e"`)
	testenv.Eventually(t, "the role warns too", func() bool { return strings.Contains(roles.Output(), "an erasure matched no event") })
	s.run(true, "erase Doe,Jo", `"eventRows": 1`)
	s.run(true, "erase c-42 --request-id for-c-42", "holds the customer's id", `"eventRows": 1`, `"quarantinedRecords": 3`)
	if output := s.run(true, "erase 42 --request-id DSR-2042", `"requestId": "DSR-2042"`, `"eventRows": 1`); !strings.HasPrefix(output, "{") {
		t.Errorf("a plain erasure printed more than its receipt:\n%s", output)
	}
	s.awaitSigned()
	s.run(true, "verify")
}
