package api

import (
	"context"
	"net/http"
	"slices"
	"time"

	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/auditpipe/auditpipe/internal/database"
)

// Pools are the API's database connections. Each kind of work has its own pool, so that one kind
// cannot starve another.
type Pools struct {
	Queries, Exports *pgxpool.Pool
	// Readiness connects to the same server as Queries, and is used only by Server.Ready.
	Readiness *pgxpool.Pool
	// OnReplica is true if the three pools above connect to a read replica.
	OnReplica bool
	// Primary is used to look up erased customers, and to answer requests while the replica is
	// behind.
	Primary *pgxpool.Pool
}

const (
	// scanWait is how long a count or an unindexed query waits for a slot.
	scanWait = 2 * time.Second
	// primaryWait is how long the primary has to report its WAL position.
	primaryWait = time.Second
	// replicaWait is how long the replica then has to reach that position.
	replicaWait = 250 * time.Millisecond
)

// connect takes the slots that the request needs and sets r.db. The caller must call r.disconnect,
// even after an error. Requests across stores have no r.store, and so share the slots of one store.
func (s *Server) connect(ctx context.Context, route route, r *request) (err error) {
	pool := s.pools.Queries
	switch {
	case route.access == storeExporters:
		pool, err = s.pools.Exports, r.acquireSlot(ctx, s.exports, 0, "exports")
	case route.scans || r.stores != nil || r.params.hasAny(unindexedParams):
		if err = r.acquireSlot(ctx, s.scans, scanWait, "searches and counts"); err != nil {
			break
		}
		fallthrough
	default:
		err = r.acquireSlot(ctx, s.queries, s.settings.QueryTimeout, "queries")
	}
	if err != nil {
		return err
	}
	if s.pools.OnReplica {
		return s.connectToCurrent(ctx, pool, route, r)
	}
	r.db, err = pool.Acquire(ctx)
	return err
}

func (r *request) acquireSlot(ctx context.Context, limit *slots, wait time.Duration, kind string) error {
	ctx, cancel := context.WithTimeout(ctx, wait)
	defer cancel()
	if limit.take(ctx, r.store) {
		r.slots = append(r.slots, limit)
		return nil
	}
	if err := r.Context().Err(); err != nil {
		return err
	}
	return refuse(http.StatusTooManyRequests, "too many %s are running (the limit is %d, and %d for one store): try again shortly",
		kind, limit.size, max(1, limit.size-limit.reserved))
}

// connectToCurrent chooses the replica if it has everything that the primary had committed when the
// request arrived, and otherwise the primary. It checks the same connection that the request will
// use, because one address may lead to several replicas.
func (s *Server) connectToCurrent(ctx context.Context, replica *pgxpool.Pool, route route, r *request) error {
	asking, cancel := context.WithTimeout(ctx, primaryWait)
	position, err := database.CurrentWAL(asking, s.pools.Primary)
	cancel()
	// While the primary is down, the replica still answers the routes that tolerate stale data.
	if known := err == nil; known || !route.needsCurrent {
		if r.db, err = replica.Acquire(ctx); err != nil {
			return err
		}
		if r.replayed = known && database.AwaitReplay(ctx, r.db, position, replicaWait); r.replayed || !known {
			return nil
		}
		r.db.Release()
	}
	r.db, err = s.pools.Primary.Acquire(ctx)
	return err
}

// refuseUncheckedStandby fails if database.url itself leads to a standby, because there is then no
// primary to ask whether the standby is behind.
func (r *request) refuseUncheckedStandby(ctx context.Context) error {
	if r.replayed {
		return nil
	}
	standby, err := database.IsStandby(ctx, r.db)
	if standby {
		return refuse(http.StatusServiceUnavailable, "database.url leads to a standby, which may lack events and erasures, "+
			"so it cannot give a proof: set database.url to the primary and database.replica_url to the standby")
	}
	return err
}

// disconnect releases the request's connection and slots. Calling it twice is safe.
func (r *request) disconnect() {
	if r.db != nil {
		r.db.Release()
	}
	for _, limit := range slices.Backward(r.slots) {
		limit.release(r.store)
	}
	r.db, r.slots = nil, nil
}
