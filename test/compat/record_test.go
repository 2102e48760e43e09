//go:build servers

package compat_test

import (
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/auditpipe/auditpipe/event"
	"github.com/auditpipe/auditpipe/internal/testenv"
)

var keepAs = flag.String("baseline", "", "keep the baseline in testdata under this `version`")

// Without -baseline this keeps nothing, and shows that the next one can be made.
func TestABaselineOfThisTreeCanBeMadeAndOpened(t *testing.T) {
	dir := t.TempDir()
	write := func(name, text string) { must(t, os.WriteFile(filepath.Join(dir, name), []byte(text), 0o644)) }
	for file, list := range listings {
		write(file, strings.Join(list(t), "\n")+"\n")
	}
	write("openapi.yaml", read(t, testenv.Root(t), openAPIFile))
	write("auditpipe.yaml", read(t, "testdata/auditpipe.yaml"))

	s, checkpoints := newSite(t, ""), t.TempDir()
	s.settings = append(s.settings, "AUDITPIPE_LEDGER_DIRECTORY="+checkpoints)
	s.serve()
	events := read(t, "testdata/events.ndjson")
	write("events.ndjson", events)
	s.run(events, "publish", "-")
	s.produce("\x00\xff torn", fmt.Sprintf(`{"action":"NO_STORE","actorType":"CUSTOMER","actorId":%q}`, erasedCustomer))
	s.await(strings.Count(events, "\n"), `audit_events`)
	s.await(2, `quarantine`)
	s.run("", "erase", erasedCustomer, "--request-id", "DSR-1")
	s.await(1, ownTrail)
	s.awaitSigned()
	testenv.Eventually(t, "the outside checkpoints", func() bool {
		copies, _ := filepath.Glob(filepath.Join(checkpoints, "*", "*.checkpoint"))
		return len(copies) == s.verify(checkpoints).Trees+1 // The report does not count the erasure tree.
	})
	write("ledger.pub", s.publicKey+"\n")
	dump := exec.Command(testenv.Program(t, "pg_dump"), "--inserts", "--no-owner", "--no-privileges", s.database)
	dump.Stderr = os.Stderr
	sql, err := dump.Output()
	must(t, err)
	// Out go psql's own commands, and a setting that older servers lack.
	write("database.sql", regexp.MustCompile(`(?m)^(\\(un)?restrict|SET transaction_timeout) .*\n`).ReplaceAllString(string(sql), ""))
	must(t, os.CopyFS(filepath.Join(dir, "checkpoints"), os.DirFS(checkpoints)))
	// Reads come after the dump, because they add to auditpipe's own trail.
	write("export.ndjson", s.run("", "export", "--store", shop, "--proof"))
	for file, command := range answers {
		write(file, s.run("", command...))
	}

	if open(t, dir); *keepAs != "" && !t.Failed() {
		kept := filepath.Join("testdata", filepath.Base(*keepAs))
		must(t, os.RemoveAll(kept))
		must(t, os.CopyFS(kept, os.DirFS(dir)))
	}
}

// produce sends what publish would refuse.
func (s *site) produce(values ...string) {
	client, err := kgo.NewClient(kgo.SeedBrokers(s.kafka.Brokers...), kgo.DefaultProduceTopic(s.kafka.Prefix+event.Topic))
	must(s.t, err)
	defer client.Close()
	for _, value := range values {
		must(s.t, client.ProduceSync(s.t.Context(), kgo.StringRecord(value)).FirstErr())
	}
}
