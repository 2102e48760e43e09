package service

import (
	"cmp"
	"context"

	"github.com/auditpipe/auditpipe/internal/api"
	"github.com/auditpipe/auditpipe/internal/ingest/publish"
)

// apiRole has nothing to run: the process's HTTP server calls its handlers.
type apiRole struct {
	*api.Server
	requests *publish.Requests // nil if no brokers are set
}

func (r apiRole) Run(ctx context.Context) error {
	<-ctx.Done()
	if r.requests != nil {
		r.requests.Close()
	}
	return r.Close()
}

func newAPI(env *environment) (Role, error) {
	settings := env.config.API.WithDefaults()
	if settings.Auth.LinkKey == "" {
		settings.Auth.LinkKey = env.config.Ledger.DerivedKey("auditpipe links")
	}
	onReplica := env.config.Database.ReplicaURL != ""
	primarySize := settings.Connections / 2
	if onReplica {
		// While the replica lags, the primary serves the queries and exports too.
		primarySize += settings.Connections + settings.Export.Concurrent
	}
	queries, queriesErr := env.replicaPool("api", settings.Connections)
	exports, exportsErr := env.replicaPool("export", settings.Export.Concurrent)
	readiness, readinessErr := env.replicaPool("api readiness", 1)
	primary, primaryErr := env.pool("api primary", primarySize)
	if err := cmp.Or(queriesErr, exportsErr, readinessErr, primaryErr); err != nil {
		return nil, err
	}
	pools := api.Pools{Queries: queries, Exports: exports, Readiness: readiness, OnReplica: onReplica, Primary: primary}
	recorder, err := env.trail()
	if err != nil {
		return nil, err
	}
	server, err := api.New(context.Background(), settings, pools, env.logger, env.metrics)
	if err != nil {
		return nil, err
	}
	server.RecordIn(recorder)
	role := apiRole{Server: server}
	if len(env.config.Kafka.Brokers) > 0 {
		if role.requests, err = publish.NewRequests(&env.config.Kafka); err != nil {
			return nil, err
		}
		server.PublishRequestsWith(role.requests)
	}
	server.Mount(env.mux)
	return role, nil
}
