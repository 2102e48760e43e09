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

	"github.com/auditpipe/auditpipe/internal/integrity/verify"
	"github.com/auditpipe/auditpipe/internal/ledger"
	"github.com/auditpipe/auditpipe/internal/testenv"
)

func TestThePythonVerifierAgreesWithGo(t *testing.T) {
	python, script := testenv.Python(t), filepath.Join(testenv.Root(t), "examples", "verifier", "verify.py")
	agree := func(name, file string, want verify.Result, r *verify.Report, keys ...string) string {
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
