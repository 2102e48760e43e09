//go:build servers

package siem

import (
	"encoding/json"
	"net/http"
	"os/exec"
	"testing"

	"github.com/auditpipe/auditpipe/internal/testenv"
)

func TestTheStandardWebhooksLibraryVerifiesSIEMRequests(t *testing.T) {
	const nextKey = "whsec_AAAABBBBCCCCDDDDEEEEFFFFGGGGHHHH"
	python, s := testenv.Python(t), newStandIn()
	url := s.serve(t, func(_ http.ResponseWriter, r *http.Request, body []byte) {
		headers := map[string]string{}
		for name := range r.Header {
			headers[name] = r.Header.Get(name)
		}
		text, _ := json.Marshal(headers)
		s.take(string(text), string(body))
	})
	must(t, newHarness(t, Destination{Webhook: &Webhook{URL: url, Secret: webhookKey + " " + nextKey}}).Write(t.Context(), batchOf(0, 1)))
	headers, body := s.received()[0], s.received()[1]
	for _, key := range []string{webhookKey, nextKey} {
		out, err := exec.Command(python, "testdata/verify_webhook.py", key, headers, body).CombinedOutput()
		if err != nil || string(out) != numbered(0).ID.String()+"\n" {
			t.Errorf("%v: %s", err, out)
		}
	}
	if exec.Command(python, "testdata/verify_webhook.py", nextKey, headers, body+" ").Run() == nil {
		t.Error("an altered body passed")
	}
}
