// Package opensearch indexes events in OpenSearch or Elasticsearch through the
// bulk API, with the event id as the document id. A message counts as delivered
// once its own item in the reply says created, or already there.
package opensearch

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"regexp"
	"slices"
	"sync/atomic"
	"time"

	"github.com/auditpipe/auditpipe/internal/httpsend"
	"github.com/auditpipe/auditpipe/internal/secret"
	"github.com/auditpipe/auditpipe/internal/tlsconfig"
	"github.com/auditpipe/auditpipe/sinks/siem/internal/destination"
	"github.com/auditpipe/auditpipe/sinks/siem/internal/format"
)

var (
	indexName = regexp.MustCompile(`^[a-z0-9][a-z0-9._-]{0,254}$`)
	errorType = regexp.MustCompile(`^[a-z_]{1,60}_exception$`)
)

// Settings name the cluster.
type Settings struct {
	URL secret.Secret `yaml:"url"`
	// Index is an index, alias or data stream. The default is auditpipe.
	Index    string        `yaml:"index"`
	Username string        `yaml:"username"`
	Password secret.Secret `yaml:"password"`
	// APIKey is Elasticsearch's, in its encoded form.
	APIKey secret.Secret `yaml:"api_key"`
	// SkipTemplate leaves the index template to the operator.
	SkipTemplate bool               `yaml:"skip_template"`
	TLS          tlsconfig.Settings `yaml:"tls"`
	Timeout      time.Duration      `yaml:"timeout"`
}

// Validate reports the first setting that is wrong.
func (s *Settings) Validate() error {
	switch {
	case s.Index != "" && !indexName.MatchString(s.Index):
		return errors.New("index must be at most 255 lower-case letters, digits, dots, dashes and underscores, beginning with a letter or digit")
	case (s.Username == "") != (s.Password == ""):
		return errors.New("set both username and password, or neither")
	case s.Username != "" && s.APIKey != "":
		return errors.New("set username and password, or api_key, but not both")
	}
	return s.options().Validate()
}

// Traits ask for snapshots as strings, because an index gives a field one type
// for good, and a snapshot's fields may have any.
func (*Settings) Traits() destination.Traits {
	return destination.Traits{Format: "ecs", NeedsJSON: true, Flat: true, EventBytes: 4 << 20, BatchBytes: 4 << 20, BatchEvents: 2500, Senders: 2}
}

// Open returns the sender.
func (s *Settings) Open(_ format.Format, logger *slog.Logger) (destination.Sender, error) {
	client, err := httpsend.New(s.options())
	if err != nil {
		return nil, err
	}
	opened := &sender{client: client, index: cmp.Or(s.Index, "auditpipe"), logger: logger}
	opened.templateSettled.Store(s.SkipTemplate)
	return opened, nil
}

func (s *Settings) options() httpsend.Options {
	request := http.Request{Header: http.Header{}}
	if s.Username != "" {
		request.SetBasicAuth(s.Username, s.Password.Reveal())
	}
	if s.APIKey != "" {
		request.Header.Set("Authorization", "ApiKey "+s.APIKey.Reveal())
	}
	return httpsend.Options{URL: s.URL, TLS: s.TLS, Timeout: s.Timeout, Header: request.Header}
}

type sender struct {
	client          *httpsend.Client
	index           string
	logger          *slog.Logger
	templateSettled atomic.Bool
}

type item struct {
	Create struct {
		Status int `json:"status"`
		Error  struct {
			Type string `json:"type"`
		} `json:"error"`
	} `json:"create"`
}

func (s *sender) Send(ctx context.Context, messages []destination.Message) error {
	if err := s.ensureTemplate(ctx); err != nil {
		return err
	}
	var body []byte
	for _, m := range messages {
		body = fmt.Appendf(body, "{\"create\":{\"_id\":\"%s\"}}\n%s\n", m.ID, m.Body)
	}
	text, err := s.client.Send(ctx, httpsend.Request{
		Path: s.index + "/_bulk", Query: "filter_path=items.*.status,items.*.error.type",
		Header: http.Header{"Content-Type": {"application/x-ndjson"}}, Body: body,
	})
	if httpsend.Status(err) == http.StatusRequestEntityTooLarge {
		return errors.Join(destination.ErrTooLarge, err)
	}
	if err != nil {
		return err
	}
	var reply struct {
		Items []item `json:"items"`
	}
	if json.Unmarshal(text, &reply) != nil || len(reply.Items) != len(messages) {
		return fmt.Errorf("%s answered, but not with a bulk reply for each of %d events: check the url", s.client.Host(), len(messages))
	}
	results := make([]error, len(messages))
	for i, item := range reply.Items {
		results[i] = s.result(item)
	}
	if slices.ContainsFunc(results, func(err error) bool { return err != nil }) {
		return &destination.Partial{Results: results}
	}
	return nil
}

// result blames the event only for errors about a document. A closed index or
// a cluster at its shard limit answers 400 too.
func (s *sender) result(i item) error {
	status, kind := i.Create.Status, i.Create.Error.Type
	if status/100 == 2 || (status == http.StatusConflict && kind == "version_conflict_engine_exception") {
		return nil
	}
	if !errorType.MatchString(kind) {
		kind = "unknown error"
	}
	cause := fmt.Sprintf("%s answered %d %s for an event in %s", s.client.Host(), status, kind, s.index)
	if status == http.StatusRequestEntityTooLarge {
		return &destination.Refused{Cause: cause}
	}
	switch kind {
	case "mapper_parsing_exception", "document_parsing_exception", "strict_dynamic_mapping_exception", "illegal_argument_exception":
		if status == http.StatusBadRequest {
			return &destination.Refused{Cause: cause}
		}
	}
	return errors.New(cause)
}

func (s *sender) Close() error {
	s.client.Close()
	return nil
}
