//go:build servers

package repo_test

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/auditpipe/auditpipe/internal/testenv"
)

func TestTheBreakingCheckFailsOnABreakAndOnNothingElse(t *testing.T) {
	dir, root := t.TempDir(), testenv.Root(t)
	env := append(os.Environ(), "PATH="+filepath.Dir(testenv.Python(t))+":"+os.Getenv("PATH"), "ROOT="+root, "GIT_CONFIG_GLOBAL="+os.DevNull)
	const prelude = `
		commit() { git add -A; git -c user.name=test -c user.email=test@example.com commit -q --allow-empty -m step; }
		fields() { mkdir -p proto; echo "syntax = \"proto3\"; package a; message M { $1 }" >proto/a.proto; }
	`
	for _, step := range []struct {
		name, script string
		breaks       bool
	}{
		{"no commit at all", `git init -q; cp "$ROOT/buf.yaml" .; fields 'string a = 1;'`, false},
		{"the first commit", `commit`, false},
		{"a new field", `fields 'string a = 1; string b = 2;'; commit`, false},
		{"a break in the working tree", `fields 'string a = 1;'`, true},
		{"a break in the last commit", `commit`, true},
		{"a break behind a later commit", `fields 'int32 a = 1;'; commit; commit`, true},
	} {
		prepare := exec.Command("bash", "-ec", prelude+step.script)
		prepare.Dir, prepare.Env = dir, env
		if output, err := prepare.CombinedOutput(); err != nil {
			t.Fatalf("%s: %v\n%s", step.name, err, output)
		}
		check := exec.Command(filepath.Join(root, "scripts", "check-breaking"))
		check.Dir, check.Env = dir, env
		output, err := check.CombinedOutput()
		if (err != nil) != step.breaks || strings.Contains(string(output), "a.proto:") != step.breaks {
			t.Errorf("%s: %v\n%s", step.name, err, output)
		}
	}
}
