package storage_test

import (
	"bytes"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"testing"

	"github.com/auditpipe/auditpipe/event"
	"github.com/auditpipe/auditpipe/internal/testenv"
)

func TestForwardingAndAlertsWorkInAProcessWhoseDatabaseNeverAnswers(t *testing.T) {
	t.Parallel()
	silent, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	defer silent.Close()
	dir := t.TempDir()
	settings, forwarded, alerts := filepath.Join(dir, "auditpipe.yaml"), filepath.Join(dir, "siem"), filepath.Join(dir, "alerts")
	must(t, os.WriteFile(settings, fmt.Appendf(nil,
		"siem: {destinations: [{file: {path: %q}}]}\nalerts: {receivers: [{file: {path: %q}}]}\n", forwarded, alerts), 0o600))
	s := newSite(t, testenv.Database(t)).with("AUDITPIPE_DATABASE_URL=postgres://auditpipe@"+silent.Addr().String()+"/audit", "AUDITPIPE_CONFIG="+settings)
	s.serve("persist", "erasure", "siem", "alerts")

	s.send(event.Topic, `{"storeId":"0a0a0a0a-0a0a-4a0a-8a0a-0a0a0a0a0a0a","actorId":"ann","actorType":"STAFF","action":"OWNERSHIP_TRANSFERRED"}`)
	for path, want := range map[string]string{forwarded: "OWNERSHIP_TRANSFERRED", alerts: "privilege-escalation"} {
		testenv.Eventually(t, path+" has "+want, func() bool {
			text, _ := os.ReadFile(path)
			return bytes.Contains(text, []byte(want))
		})
	}
}
