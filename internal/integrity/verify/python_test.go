//go:build servers

package verify_test

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/auditpipe/auditpipe/event"
	"github.com/auditpipe/auditpipe/internal/integrity/verify"
	"github.com/auditpipe/auditpipe/internal/ledger"
	"github.com/auditpipe/auditpipe/internal/testenv"
)

// pythonVerifier returns a function that runs verify.py on a file, wants the same result of it as of Go's report,
// and returns its output.
func pythonVerifier(t *testing.T) func(name, file string, want verify.Result, r *verify.Report, keys ...string) string {
	python, script := testenv.Python(t), filepath.Join(testenv.Root(t), "examples", "verifier", "verify.py")
	return func(name, file string, want verify.Result, r *verify.Report, keys ...string) string {
		t.Helper()
		path := filepath.Join(t.TempDir(), "export")
		if err := os.WriteFile(path, []byte(file), 0o600); err != nil {
			t.Fatal(err)
		}
		cmd := exec.CommandContext(t.Context(), python, script, path)
		for _, key := range keys {
			cmd.Args = append(cmd.Args, "--public-key", key)
		}
		output, _ := cmd.CombinedOutput()
		status, verdict := 0, "intact: "
		switch want {
		case verify.Intact:
		case verify.NotIntact:
			status, verdict = 1, "NOT INTACT: "
		case verify.Unchecked:
			status, verdict = 2, "could not check: "
		}
		if r.Result != want || cmd.ProcessState.ExitCode() != status || !strings.Contains(string(output), verdict) {
			t.Errorf("%s: want %s\nGo: %s\nPython: %s", name, want, text(r), output)
		}
		return string(output)
	}
}

func TestThePythonVerifierAgreesWithGo(t *testing.T) {
	agree := pythonVerifier(t)
	key := strings.TrimSpace(string(must(os.ReadFile(goldenKey))))
	for name, file := range goodFiles() {
		agree(name, file, verify.Intact, verifyGolden(file), key)
	}
	for name, copied := range losslessCopies {
		agree(name, copied(golden()), verify.Intact, verifyGolden(copied(golden())), key)
	}
	for name, copied := range lossyCopies {
		agree(name, copied(golden()), verify.Unchecked, verifyGolden(copied(golden())), key)
	}
	for name, file := range map[string]string{
		"times with an offset": regexp.MustCompile(`("occurredAt":"[^"]*)Z"`).ReplaceAllString(golden(), `${1}+00:00"`),
		"a newer format":       strings.Replace(golden(), "v1/export", "v3/export", 1),
		"events without proof": string(plain(shop, january, 1)[0].AppendJSON(nil)),
	} {
		agree(name, file, verify.Unchecked, verifyGolden(file), key)
	}
	header, _, _ := strings.Cut(golden(), "\n")
	for limit, line := range map[string]string{
		"limit of 64 MiB":     `{"reason":"` + strings.Repeat("x", 65<<20) + `"}`,
		"limit of 650000":     `{"actorRoles":[` + strings.Repeat(`"",`, 700_000) + `""]}`,
		"limit of 128 levels": `{"metadata":` + strings.Repeat("[", 200) + strings.Repeat("]", 200) + `}`,
	} {
		file := zipped(header + "\n" + line)
		if output := agree(limit, file, verify.NotIntact, verifyGolden(file), key); !strings.Contains(output, limit) {
			t.Errorf("want the %s in: %s", limit, output)
		}
	}
	// Starting Python is slow, and one line of each kind is enough.
	likeAnother := regexp.MustCompile(`line (1?[05-9]|1[1-4]|2[0-3])$`)
	for name, file := range badFiles(t) {
		if !likeAnother.MatchString(name) {
			agree(name, file, verify.NotIntact, verifyGolden(file), key)
		}
	}

	s := newSampleIn(t, ledger.Format1)
	old := s.signingKey().PublicKey()
	s.useNewKey(old)
	s.add(oddEvents(t)...)
	file := s.export(january.Add(time.Nanosecond), time.Time{})
	agree("a fresh export after a rotation", string(file), verify.Intact, s.verifyFile(file), old, s.signingKey().PublicKey())
	agree("another key", string(file), verify.NotIntact, verifyGolden(string(file)), key)
}

func TestThePythonVerifierAgreesWithGoOnFormat2(t *testing.T) {
	t.Parallel()
	agree := pythonVerifier(t)
	agree("the mixed export", mixed(), verify.Intact, verifyMixed(mixed()), mixedKey)
	for name, file := range badMixedFiles(t) {
		agree(name, file, verify.NotIntact, verifyMixed(file), mixedKey)
	}
}

func TestThePythonVerifierAcceptsOnlyHonestRemovals(t *testing.T) {
	t.Parallel()
	agree := pythonVerifier(t)
	tr := newTrail(t)
	// An id as long as a commitment can pose as one, so that the entry still holds after its removal.
	staff, customer := full(event.ActorStaff, strings.Repeat("s", 32), january), full(event.ActorCustomer, "ann", january)
	// In a long run of escapes, some lie across the verifier's reads.
	customer.Description = strings.Repeat(`\"}`, 80_000)
	tr.add(append(oddEvents(t), staff, customer)...)
	tr.redact(tr.signingKey(), staff, ledger.Reason)
	tr.redact(tr.signingKey(), customer, ledger.AfterState)
	tr.erase("ann")
	check := func(name string, want verify.Result, says string) {
		t.Helper()
		file := tr.export(time.Time{}, time.Time{})
		if output := agree(name, string(file), want, tr.verifyFile(file), tr.signingKey().PublicKey()); !strings.Contains(output, says) {
			t.Errorf("%s: want %q in: %s", name, says, output)
		}
	}
	check("honest removals", verify.Intact, "2 lost fields")

	restore := tr.backUp()
	for says, change := range map[string]func(*ledger.Row){
		"do not give its entry":  func(row *ledger.Row) { row.Description = "another" },
		"removed without a seal": func(row *ledger.Row) { row.Removal.Seal = nil },
		"the actorId of STAFF was removed": func(row *ledger.Row) {
			row.Removal.Commitments["actorId"] = []byte(row.ActorID)
			row.ActorID, row.Event.Removed = "ANONYMISED", []string{"actorId", "reason"}
			tr.signingKey().Seal(row)
		},
	} {
		tr.forge(staff, func(row *ledger.Row, _ *ledger.Entry) { change(row) })
		check(says, verify.NotIntact, says)
		restore()
	}
}
