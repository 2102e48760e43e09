//go:build release

package release_test

import (
	"crypto/sha256"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"syscall"
	"testing"

	"github.com/auditpipe/auditpipe/internal/testenv"
)

func TestTheBinaryFromTheArchiveRunsDev(t *testing.T) {
	dir, name := t.TempDir(), fmt.Sprintf("auditpipe_v9.8.7_%s_%s", runtime.GOOS, runtime.GOARCH)
	run(t, testenv.Root(t), nil, "make", "dist", "DIST="+dir, "VERSION=v9.8.7", "PLATFORMS="+runtime.GOOS+"/"+runtime.GOARCH)
	archive, err := os.ReadFile(filepath.Join(dir, name+".tar.gz"))
	must(t, err)
	if sums := run(t, dir, nil, "cat", "checksums.txt"); sums != fmt.Sprintf("%x  %s.tar.gz\n", sha256.Sum256(archive), name) {
		t.Errorf("checksums.txt holds %q", sums)
	}
	run(t, dir, nil, "tar", "-xzf", name+".tar.gz")
	for _, file := range []string{"LICENSE", "README.md", "docs/runbook.md", "deploy/prometheus/alerts.yml", "completions/auditpipe.zsh"} {
		if info, err := os.Stat(filepath.Join(dir, name, file)); err != nil || info.Size() == 0 {
			t.Errorf("the archive lacks %s: %v", file, err)
		}
	}
	coversEveryModule(t, run(t, dir, nil, "cat", name+"/THIRD_PARTY_NOTICES"), filepath.Join(dir, name, "auditpipe"))
	runsDev(t, filepath.Join(dir, name, "auditpipe"), "auditpipe v9.8.7 ")
}

// This installs the last commit, not the working directory. It has the flags
// of scripts/dist, so that the dependencies are compiled once for both.
func TestTheBinaryFromGoInstallRunsDev(t *testing.T) {
	root, dir := testenv.Root(t), t.TempDir()
	commit := strings.TrimSpace(run(t, root, nil, "git", "rev-parse", "HEAD"))
	run(t, dir, nil, "git", "clone", "--quiet", "--bare", root, "origin.git")
	run(t, dir, []string{
		"CGO_ENABLED=0",
		"GOBIN=" + dir, "GOPRIVATE=" + filepath.Dir(module), "GIT_ALLOW_PROTOCOL=file",
		"GIT_CONFIG_COUNT=1", "GIT_CONFIG_KEY_0=url.file://" + dir + "/origin.git.insteadOf", "GIT_CONFIG_VALUE_0=https://" + module,
	}, "go", "install", "-race=false", "-trimpath", module+"/cmd/auditpipe@"+commit)
	runsDev(t, filepath.Join(dir, "auditpipe"), "auditpipe v")
}

// runsDev follows one event through dev, in an empty directory.
func runsDev(t *testing.T, binary, version string) {
	home := t.TempDir()
	auditpipe := func(args ...string) string { return run(t, home, nil, binary, args...) }
	if printed := auditpipe("version"); !strings.HasPrefix(printed, version) {
		t.Errorf("version prints %q", printed)
	}
	cmd := exec.Command(binary, "dev", "--no-demo", "--listen", "127.0.0.1:0", "--kafka-listen", "127.0.0.1:0")
	cmd.Dir = home
	dev := testenv.Start(t, cmd)
	testenv.Eventually(t, "dev to be ready", func() bool { return dev.Exited() || strings.Contains(dev.Output(), "auditpipe is ready") })

	const store = "7f3e2a10-9c4b-4d6e-8f21-5a0b1c2d3e4f"
	must(t, os.WriteFile(filepath.Join(home, "event.json"), []byte(`{"storeId":"`+store+`","action":"INSTALLED"}`), 0o600))
	auditpipe("publish", "event.json")
	testenv.Eventually(t, "the event", func() bool { return strings.Contains(auditpipe("query", "--store", store), "INSTALLED") })
	auditpipe("verify")
	dev.Signal(syscall.SIGTERM)
	must(t, dev.Wait())
}
