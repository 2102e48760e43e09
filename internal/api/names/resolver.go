// Package names finds the display names of actors and targets, by asking the services that own them
// and caching the answers by store.
//
// Names are optional: if a service or the cache is down, Resolve returns quickly with the names
// that it has. It never returns an erased customer's name.
package names

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/google/uuid"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/auditpipe/auditpipe/event"
)

// Names are the display names of one event. An unknown one is empty.
type Names struct{ Actor, Target string }

// Erased says which of the ids belong to erased customers.
type Erased func(ctx context.Context, ids []string) (map[string]bool, error)

// erasedTimeout is longer than a service's time-out, because the query may need a new database
// connection.
const erasedTimeout = 2 * time.Second

// entity is an actor or a target within a store.
type entity struct {
	store    uuid.UUID
	isActor  bool
	typeName string
	id       string
}

func (e entity) subject() subject {
	if e.isActor {
		return actors
	}
	return targetsOf(e.typeName)
}

// mayBeCustomer is true for all but staff actors. Any target may be a customer, since producers
// choose their own target types.
func (e entity) mayBeCustomer() bool { return !e.isActor || e.typeName != string(event.ActorStaff) }

// cache keeps names for a limited time. It stores "" for an entity that has no name.
type cache interface {
	// get returns the cached names, or none if the cache cannot be reached.
	get(ctx context.Context, entities []entity) map[entity]string
	put(ctx context.Context, names map[entity]string)
	// forget returns nil once the id's names are removed in every store.
	forget(ctx context.Context, id string) error
}

// Resolver looks names up. It is safe for concurrent use.
type Resolver struct {
	services map[subject]*service
	cache    cache
	erased   Erased
	database *breaker
	lookups  *prometheus.CounterVec
	closers  []func() error
}

// New returns a resolver that connects in the background. If erased is nil, the resolver can only
// Forget.
func New(settings Settings, erased Erased, logger *slog.Logger, metrics prometheus.Registerer) (*Resolver, error) {
	if err := settings.Validate(); err != nil {
		return nil, fmt.Errorf("api.names.%w", err)
	}
	factory := promauto.With(metrics)
	failures := factory.NewCounterVec(prometheus.CounterOpts{
		Name: "auditpipe_names_failures_total", Help: "Failed calls made for display names, by peer.",
	}, []string{"peer"})
	newBreaker := func(peer string, timeout time.Duration) *breaker {
		return &breaker{timeout: timeout, logger: logger.With("peer", peer), failures: failures.WithLabelValues(peer)}
	}
	timeout, ttl := cmp.Or(settings.Timeout, defaultTimeout), cmp.Or(settings.TTL, defaultTTL)
	r := &Resolver{
		services: map[subject]*service{},
		cache:    newMemoryCache(cmp.Or(settings.CacheSize, defaultCacheSize), ttl),
		erased:   erased,
		database: newBreaker("database", erasedTimeout),
		lookups: factory.NewCounterVec(prometheus.CounterOpts{
			Name: "auditpipe_names_lookups_total", Help: "Display names sought in the cache, by result.",
		}, []string{"result"}),
	}
	if settings.Redis.URL != "" {
		shared, err := newRedisCache(settings.Redis, ttl, newBreaker("redis", timeout))
		if err != nil {
			return nil, fmt.Errorf("api.names.redis: %w", err)
		}
		r.cache, r.closers = shared, append(r.closers, shared.client.Close)
	}
	if erased == nil {
		return r, nil
	}
	for i, configured := range settings.Services {
		service, err := dial(configured, newBreaker(configured.Address, timeout))
		if err != nil {
			return nil, errors.Join(fmt.Errorf("api.names.services[%d]: %w", i, err), r.Close())
		}
		r.closers = append(r.closers, service.connection.Close)
		for _, subject := range configured.subjects() {
			r.services[subject] = service
		}
	}
	return r, nil
}

// Close ends the resolver's connections.
func (r *Resolver) Close() error {
	var err error
	for _, closer := range r.closers {
		err = errors.Join(err, closer())
	}
	return err
}

// Forget removes a customer's cached names, as actor and as target, in every store. Call it after
// the erasure is committed. A concurrent look-up then either sees the erasure, or has already
// written the name that Forget removes.
func (r *Resolver) Forget(ctx context.Context, customerID string) error {
	return r.cache.forget(ctx, event.NormaliseID(customerID))
}

// Resolve returns the names for each event, in their order. A name is that of the event's own store.
func (r *Resolver) Resolve(ctx context.Context, events []*event.Event) []Names {
	actor := func(e *event.Event) entity { return entity{e.StoreID, true, string(e.ActorType), e.ActorID} }
	target := func(e *event.Event) entity { return entity{e.StoreID, false, e.TargetType, e.TargetID} }
	wanted := map[entity]bool{}
	for _, e := range events {
		for _, candidate := range []entity{actor(e), target(e)} {
			if candidate.id != "" && candidate.id != event.Anonymised && r.services[candidate.subject()] != nil {
				wanted[candidate] = true
			}
		}
	}
	known := r.lookUp(ctx, slices.Collect(maps.Keys(wanted)))
	names := make([]Names, len(events))
	for i, e := range events {
		names[i] = Names{Actor: known[actor(e)], Target: known[target(e)]}
	}
	return names
}

func (r *Resolver) lookUp(ctx context.Context, entities []entity) map[entity]string {
	entities = r.withoutErased(ctx, entities)
	if len(entities) == 0 {
		return nil
	}
	known := r.cache.get(ctx, entities)
	missing := slices.DeleteFunc(entities, func(e entity) bool { _, cached := known[e]; return cached })
	r.lookups.WithLabelValues("hit").Add(float64(len(known)))
	r.lookups.WithLabelValues("miss").Add(float64(len(missing)))
	fresh := r.ask(ctx, missing)
	if len(fresh) == 0 {
		return known
	}
	// An erasure may have finished while the services answered, so check again after writing to the
	// cache. That check must run even if the caller has hung up.
	ctx = context.WithoutCancel(ctx)
	r.cache.put(ctx, fresh)
	for _, e := range r.withoutErased(ctx, slices.Collect(maps.Keys(fresh))) {
		known[e] = fresh[e]
	}
	return known
}

// withoutErased drops erased customers from the list and from the cache. If the database does not
// answer, it drops from the list every entity that may be a customer.
func (r *Resolver) withoutErased(ctx context.Context, entities []entity) []entity {
	var ids []string
	for _, e := range entities {
		if e.mayBeCustomer() {
			ids = append(ids, e.id)
		}
	}
	if len(ids) == 0 {
		return entities
	}
	var erased map[string]bool
	answered := r.database.call(ctx, func(ctx context.Context) (err error) {
		erased, err = r.erased(ctx, ids)
		return err
	})
	for id, gone := range erased {
		// If forget fails, the name stays cached until it expires, but is never shown.
		if gone && r.cache.forget(ctx, id) != nil {
			break
		}
	}
	return slices.DeleteFunc(entities, func(e entity) bool { return e.mayBeCustomer() && (!answered || erased[e.id]) })
}

// ask makes one call to each service for each store that is needed, in parallel.
func (r *Resolver) ask(ctx context.Context, entities []entity) map[entity]string {
	type call struct {
		service *service
		store   uuid.UUID
	}
	batches := map[call][]entity{}
	for _, e := range entities {
		to := call{r.services[e.subject()], e.store}
		batches[to] = append(batches[to], e)
	}
	var (
		calls sync.WaitGroup
		mutex sync.Mutex
		names = map[entity]string{}
	)
	for to, batch := range batches {
		calls.Go(func() {
			answer := to.service.resolve(ctx, batch)
			mutex.Lock()
			defer mutex.Unlock()
			maps.Copy(names, answer)
		})
	}
	calls.Wait()
	return names
}
