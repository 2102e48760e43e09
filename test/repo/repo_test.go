// Package repo_test checks the repository's own files and scripts.
package repo_test

import (
	"os"
	"path/filepath"
	"regexp"
	"testing"

	"github.com/auditpipe/auditpipe/internal/testenv"
)

func TestMain(m *testing.M) { testenv.Main(m) }

// pinned returns what the pattern's group matches in a file of the repository.
func pinned(t *testing.T, file, pattern string) string {
	t.Helper()
	text, err := os.ReadFile(filepath.Join(testenv.Root(t), file))
	match := regexp.MustCompile(pattern).FindSubmatch(text)
	if match == nil {
		t.Fatalf("%s has no %s (%v)", file, pattern, err)
	}
	return string(match[1])
}

func TestChecksUseTheBufThatGenerates(t *testing.T) {
	checks, generates := pinned(t, "test/requirements.txt", `buf-bin==(\S+)`), pinned(t, "go.mod", `github.com/bufbuild/buf v(\S+)`)
	if checks != generates {
		t.Errorf("test/requirements.txt has buf %s, and go.mod %s", checks, generates)
	}
}
