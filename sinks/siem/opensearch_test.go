//go:build servers

package siem

import (
	"cmp"
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"strings"
	"testing"

	"github.com/auditpipe/auditpipe/internal/httpsend"
	"github.com/auditpipe/auditpipe/internal/secret"
	"github.com/auditpipe/auditpipe/internal/testenv"
)

type cluster struct {
	url    secret.Secret
	client *httpsend.Client
}

func startOpenSearch(t *testing.T) cluster {
	classpath := testenv.MavenClasspath(t,
		"org.opensearch:opensearch:2.19.6", "org.opensearch.plugin:transport-netty4-client:2.19.6", "org.apache.logging.log4j:log4j-core:2.25.4")
	port := fmt.Sprint(testenv.FreePort(t))
	node := testenv.Start(t, testenv.Java(t, classpath, "testdata/OpenSearchNode.java", t.TempDir(), port))
	c := cluster{url: secret.Secret("http://127.0.0.1:" + port)}
	var err error
	c.client, err = httpsend.New(httpsend.Options{URL: c.url, Timeout: testenv.Patience})
	must(t, err)
	t.Cleanup(c.client.Close)
	testenv.Eventually(t, "OpenSearch to start", func() bool {
		_, err := c.client.Send(t.Context(), httpsend.Request{Method: http.MethodGet, Path: "_cluster/health", Query: "wait_for_status=green"})
		if node.Exited() {
			t.Fatal("OpenSearch has exited")
		}
		return err == nil
	})
	return c
}

func (c cluster) ask(t *testing.T, method, path, body string) []byte {
	t.Helper()
	reply, err := c.client.Send(t.Context(), httpsend.Request{Method: method, Path: path, Body: []byte(body)})
	must(t, err)
	return reply
}

func (c cluster) expectCount(t *testing.T, index, query string, want int) {
	t.Helper()
	c.ask(t, http.MethodPost, index+"/_refresh", "")
	var got struct{ Count int }
	must(t, json.Unmarshal(c.ask(t, http.MethodPost, index+"/_count", `{"query":`+cmp.Or(query, `{"match_all":{}}`)+`}`), &got))
	if got.Count != want {
		t.Errorf("%s has %d documents for %s, want %d", index, got.Count, query, want)
	}
}

func TestRealOpenSearchIndexesEveryEventOnce(t *testing.T) {
	c := startOpenSearch(t)
	to := func(index, format string) *harness {
		return newHarness(t, Destination{Format: format, OpenSearch: &OpenSearch{URL: c.url, Index: index, Timeout: testenv.Patience}})
	}

	for format, action := range map[string]string{"ecs": "event.action", "json": "action", "ocsf": "api.operation", "cloudevents": "data.action"} {
		t.Run("fields that change type do not break the mapping in "+format, func(t *testing.T) {
			batch := batchOf(0, 6)
			events := batch.Messages
			events[0].Event.TargetID, events[0].Event.IPAddress = "2026-01-01", "203.0.113.9" // not a date, whatever it looks like
			events[1].Event.AfterState, events[1].Event.IPAddress = []byte(`{"price":{"amount":1}}`), "unknown"
			events[2].Event.AfterState = []byte(`{"":1,"..":[1,"a"],"price":"free"}`)
			events[3].Event.AfterState = []byte(strings.Repeat(`{"a":`, 50) + "1" + strings.Repeat("}", 50))
			events[4].Event.Reason = strings.Repeat("x", 40000) // longer than a Lucene term
			h := to("as-"+format, format)
			for range 2 {
				must(t, h.Write(t.Context(), batch))
			}
			c.expectCount(t, "as-"+format, `{"term":{"`+action+`":"PRODUCT_UPDATED"}}`, 6)
			c.expectCount(t, "as-"+format, `{"ids":{"values":["`+numbered(2).ID.String()+`"]}}`, 1)
		})
	}

	t.Run("the shipped template types times and addresses", func(t *testing.T) {
		template, err := os.ReadFile("internal/opensearch/index-template.json")
		must(t, err)
		c.ask(t, http.MethodPut, "_index_template/auditpipe", string(template))
		batch := batchOf(0, 2)
		batch.Messages[0].Event.IPAddress = "203.0.113.9"
		must(t, to("", "").Write(t.Context(), batch))
		c.expectCount(t, "auditpipe", `{"term":{"source.ip":"203.0.113.0/24"}}`, 1)
		c.expectCount(t, "auditpipe", `{"range":{"@timestamp":{"gte":"2026-03-01||+3d"}}}`, 2)
		c.expectCount(t, "auditpipe", `{"match":{"auditpipe.after_state":"price"}}`, 2)
	})

	t.Run("an operator's data stream is used as it is", func(t *testing.T) {
		c.ask(t, http.MethodPut, "_index_template/streams", `{"index_patterns":["logs-*"],"priority":100,"data_stream":{}}`)
		must(t, to("logs-audit", "").Write(t.Context(), batchOf(0, 3)))
		c.ask(t, http.MethodGet, "_data_stream/logs-audit", "")
		c.expectCount(t, "logs-audit", "", 3)
	})

	t.Run("a batch or an event past the size limit gets through", func(t *testing.T) {
		batch := batchOf(0, 600)
		batch.Messages[9].Event.AfterState = []byte(`{"blob":"` + strings.Repeat("x", 300000) + `"}`)
		to("large", "").deliver(t, batch)
		c.expectCount(t, "large", "", 600)
		c.expectCount(t, "large", `{"term":{"tags":"trimmed"}}`, 1)
	})

	t.Run("one refused document is dead-lettered", func(t *testing.T) {
		c.ask(t, http.MethodPut, "picky", `{"mappings":{"properties":{"trace":{"properties":{"id":{"type":"long"}}}}}}`)
		h, batch := to("picky", ""), batchOf(0, 5)
		batch.Messages[2].Event.TraceID = "not a number"
		must(t, h.Write(t.Context(), batch))
		c.expectCount(t, "picky", `{"match_phrase":{"event.action":"PRODUCT_UPDATED"}}`, 4)
		c.expectCount(t, "picky", `{"match_phrase":{"auditpipe.target_id":"`+numbered(2).ID.String()+`"}}`, 1)
		if len(h.dead) != 1 {
			t.Errorf("%d dead letters", len(h.dead))
		}
	})

	t.Run("a mapping that refuses everything, a closed index and a blocked one hold events", func(t *testing.T) {
		c.ask(t, http.MethodPut, "held", `{"mappings":{"dynamic":"strict"}}`)
		h, batch := to("held", ""), batchOf(0, 5)
		expectHeld := func(want string) {
			t.Helper()
			if err := h.Write(t.Context(), batch); err == nil || !strings.Contains(err.Error(), want) || len(h.dead) != 0 {
				t.Fatalf("got %v and %d dead letters, want %q and none", err, len(h.dead), want)
			}
		}
		expectHeld("refuses everything")
		c.ask(t, http.MethodPut, "held/_mapping", `{"dynamic":true}`)
		c.ask(t, http.MethodPost, "held/_close", "")
		expectHeld("index_closed_exception")
		c.ask(t, http.MethodPost, "held/_open", "")
		c.ask(t, http.MethodPut, "held/_settings", `{"index.blocks.write":true}`)
		expectHeld("cluster_block_exception")
		c.ask(t, http.MethodPut, "held/_settings", `{"index.blocks.write":false}`)
		h.deliver(t, batch)
		c.expectCount(t, "held", "", 5)
	})
}
