package release_test

import (
	"debug/buildinfo"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"testing/fstest"

	"github.com/auditpipe/auditpipe/internal/testenv"
)

func TestTheNoticesCoverEveryModuleInTheBinary(t *testing.T) {
	coversEveryModule(t, run(t, testenv.Root(t), nil, "scripts/notices", "./cmd/auditpipe"), testenv.Binary(t))
}

func TestTheNoticesFollowWhatIsCompiledAndRefuseAModuleWithoutALicence(t *testing.T) {
	script, dir := filepath.Join(testenv.Root(t), "scripts", "notices"), filepath.Join(t.TempDir(), "with space")
	_, err := os.Stat(script) // makes go test's cached result depend on it
	must(t, err)
	files := fstest.MapFS{}
	for name, text := range map[string]string{
		"go.mod":                   "module example.com/app\ngo 1.26\nrequire example.com/lib v1.2.3\nreplace example.com/lib => ./lib\n",
		"main.go":                  "package main\nimport _ \"example.com/lib/copied/used\"\n",
		"LICENSE":                  "unwanted: the program's own terms",
		"lib/go.mod":               "module example.com/lib\n",
		"lib/License.md":           "the library's terms",
		"lib/NOTICE":               "the library's notice",
		"lib/notice.go":            "package lib // unwanted: code",
		"lib/copied/COPYING":       "the copied code's terms",
		"lib/copied/used/used.go":  "package used",
		"lib/copied/other/LICENSE": "unwanted: terms of what is not compiled",
	} {
		files[name] = &fstest.MapFile{Data: []byte(text)}
	}
	must(t, os.CopyFS(dir, files))

	notices := run(t, dir, nil, script, ".")
	for _, want := range []string{
		"example.com/lib@v1.2.3: License.md\n\nthe library's terms",
		"example.com/lib@v1.2.3: NOTICE\n\nthe library's notice",
		"example.com/lib@v1.2.3: copied/COPYING\n\nthe copied code's terms",
	} {
		if strings.Count(notices, want) != 1 {
			t.Errorf("the notices should hold %q once:\n%s", want, notices)
		}
	}
	if strings.Contains(notices, "unwanted") {
		t.Errorf("the notices hold too much:\n%s", notices)
	}

	must(t, os.Remove(filepath.Join(dir, "lib", "License.md")))
	cmd := exec.CommandContext(t.Context(), script, ".")
	cmd.Dir = dir
	if output, err := cmd.CombinedOutput(); err == nil || !strings.Contains(string(output), "example.com/lib@v1.2.3 has no licence file") {
		t.Errorf("without a licence the script ended with %v:\n%s", err, output)
	}
}

// coversEveryModule holds the notices to the linker's own list of modules.
func coversEveryModule(t *testing.T, notices, binary string) {
	t.Helper()
	build, err := buildinfo.ReadFile(binary)
	must(t, err)
	if len(build.Deps) == 0 {
		t.Fatal("the binary lists no modules")
	}
	wanted := []string{"The Go Authors", "Apache License", "Mozilla Public License", "\n======== Go " + build.GoVersion + ": LICENSE"}
	for _, dependency := range build.Deps {
		wanted = append(wanted, "\n======== "+dependency.Path+"@"+dependency.Version+": ")
	}
	for _, want := range wanted {
		if !strings.Contains(notices, want) {
			t.Errorf("the notices lack %q", want)
		}
	}
}
