package opensearch

import (
	"context"
	_ "embed"
	"encoding/json"
	"fmt"
	"net/http"

	"github.com/auditpipe/auditpipe/internal/httpsend"
)

//go:embed index-template.json
var indexTemplate []byte

// ensureTemplate installs the template before the first event makes the index.
// It never replaces one, and has the lowest priority, so the operator's wins.
func (s *sender) ensureTemplate(ctx context.Context) error {
	if s.templateSettled.Load() {
		return nil
	}
	var template map[string]any
	if err := json.Unmarshal(indexTemplate, &template); err != nil {
		return err
	}
	template["index_patterns"], template["priority"] = []string{s.index}, 0
	body, err := json.Marshal(template)
	if err != nil {
		return err
	}
	path := "_index_template/" + s.index
	_, err = s.client.Send(ctx, httpsend.Request{Method: http.MethodGet, Path: path})
	if httpsend.Status(err) == http.StatusNotFound {
		_, err = s.client.Send(ctx, httpsend.Request{Method: http.MethodPut, Path: path, Query: "create=true", Body: body})
	}
	switch status := httpsend.Status(err); {
	case err == nil:
	case status/100 == 4 && status != http.StatusUnauthorized && status != http.StatusRequestTimeout && status != http.StatusTooManyRequests:
		// An account that may only write events is no reason to hold them.
		s.logger.Warn("index template not installed; unless the cluster has one, it will guess the fields' types", "index", s.index, "error", err)
	default:
		return fmt.Errorf("installing the index template: %w", err)
	}
	s.templateSettled.Store(true)
	return nil
}
