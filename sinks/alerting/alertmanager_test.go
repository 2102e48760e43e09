//go:build servers

package alerting

import (
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/auditpipe/auditpipe/internal/secret"
	"github.com/auditpipe/auditpipe/internal/testenv"
)

func TestARealAlertmanagerRoutesAlertsThatWaitedForIt(t *testing.T) {
	r, hook, dir := newRig(t), newStandIn(t), t.TempDir()
	address := fmt.Sprint("127.0.0.1:", testenv.FreePort(t))
	receiver := Receiver{Alertmanager: &Alertmanager{URL: secret.Secret("http://" + address)}}
	r.settings.Receivers = append(r.settings.Receivers, receiver)
	r.start = r.start.Add(-48 * time.Hour)
	r.run()
	actors := []string{"ann", `"{{ .Oops }}" é`}
	r.deletes(0, 50, actors...)
	r.expectOneEach(actors...)

	config := filepath.Join(dir, "alertmanager.yml")
	must(t, os.WriteFile(config, fmt.Appendf(nil,
		"route: {receiver: hook, group_wait: 0s, group_by: ['...']}\nreceivers: [{name: hook, webhook_configs: [{url: %q}]}]\n", hook.url.Reveal()), 0o600))
	testenv.Start(t, exec.Command(testenv.Program(t, "prometheus-alertmanager"),
		"--config.file="+config, "--storage.path="+dir, "--web.listen-address="+address, "--cluster.listen-address="))
	testenv.Eventually(t, "Alertmanager has passed both on", func() bool { return len(hook.requests()) == 2 })

	again := r.alerts()[0]
	must(t, deliverer(t, receiver)(&again))
	reply, err := http.Get("http://" + address + "/api/v2/alerts")
	must(t, err)
	defer reply.Body.Close()
	var listed []struct {
		Labels, Annotations map[string]string
		GeneratorURL        string
		Status              struct{ State string }
	}
	must(t, json.NewDecoder(reply.Body).Decode(&listed))
	if len(listed) != 2 {
		t.Fatalf("after a re-send, Alertmanager has %+v", listed)
	}
	for _, a := range listed {
		if a.Status.State != "active" || a.Labels["alertname"] != "mass-delete" || a.Labels["store_id"] != store ||
			!strings.Contains(a.Annotations["summary"], "by staff "+a.Annotations["actor_id"]) || !strings.Contains(a.GeneratorURL, "/ui/?") {
			t.Errorf("%+v", a)
		}
	}
}
