package api

import (
	"context"
	_ "embed"
	"net/http"

	"go.yaml.in/yaml/v3"
)

//go:embed openapi.yaml
var openAPI []byte

func (s *Server) openAPIAsYAML(_ context.Context, r *request) (any, error) {
	writeBody(r.response, "application/yaml", http.StatusOK, openAPI)
	return nil, nil
}

func (s *Server) openAPIAsJSON(context.Context, *request) (any, error) {
	var document map[string]any
	return &document, yaml.Unmarshal(openAPI, &document)
}
