package service

import (
	"context"

	"github.com/auditpipe/auditpipe/internal/ingest/httpingest"
)

func newIngest(env *environment) (Role, error) {
	decoder, err := env.decoder()
	if err != nil {
		return nil, err
	}
	recorder, err := env.trail()
	if err != nil {
		return nil, err
	}
	server, err := httpingest.New(context.Background(), env.config.Ingest, env.config.API.Auth, &env.config.Kafka, env.logger, env.metrics)
	if err != nil {
		return nil, err
	}
	server.Decoder = decoder
	server.RecordIn(recorder)
	server.Mount(env.mux)
	return server, nil
}
