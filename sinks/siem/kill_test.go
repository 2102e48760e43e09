//go:build servers

package siem

import (
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/auditpipe/auditpipe/internal/testenv"
)

func TestAKilledSIEMProcessLeavesEveryEventAndOnlyWholeLines(t *testing.T) {
	const events = 20000
	p, folder := newPipeline(t), t.TempDir()
	out, settings := disk{t, filepath.Join(folder, "out")}, filepath.Join(folder, "auditpipe.yaml")
	must(t, os.WriteFile(settings, fmt.Appendf(nil, `
kafka: {brokers: [%s], prefix: %q, session_timeout: 3s}
http: {listen: "127.0.0.1:0"}
siem: {destinations: [{file: {path: %q}}]}
`, strings.Join(p.Brokers, ","), p.Prefix, out.path), 0o600))
	start := func() *testenv.Process {
		return testenv.Start(t, exec.Command(testenv.Binary(t), "run", "siem", "--config", settings))
	}

	p.produce(batchOf(0, events/2))
	process := start()
	testenv.Eventually(t, "the first lines", func() bool {
		info, err := os.Stat(out.path)
		return err == nil && info.Size() > 0
	})
	process.Kill()

	p.produce(batchOf(events/2, events))
	process = start()
	p.awaitCommitted("siem-connector", events)
	process.Signal(syscall.SIGTERM)
	must(t, process.Wait())

	lines := out.received()
	for _, line := range lines {
		if !json.Valid([]byte(line)) {
			t.Fatalf("a line is %q", line)
		}
	}
	expectArrived(t, lines, upTo(events))
}
