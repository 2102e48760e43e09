package names

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/google/uuid"
	"google.golang.org/grpc"
	"google.golang.org/grpc/metadata"

	"github.com/auditpipe/auditpipe/event"
	"github.com/auditpipe/auditpipe/gen/namesv1"
	"github.com/auditpipe/auditpipe/internal/testenv"
)

var (
	north = uuid.MustParse("aaaaaaaa-0000-4000-8000-000000000000")
	south = uuid.MustParse("bbbbbbbb-0000-4000-8000-000000000000")
)

const (
	customer = "c0ffee00-0000-4000-8000-000000000001"
	patient  = 10 * time.Second
)

// directory is a gRPC server that calls everything by its store's first letter,
// its type and its id, except that it does not know the id "unknown".
type directory struct {
	namesv1.UnimplementedDisplayNameServiceServer
	address      string
	calls, asked atomic.Int64
	// before, if set, runs before each answer and may fail it.
	before atomic.Pointer[func(context.Context) error]
}

func startDirectory(t *testing.T, options ...grpc.ServerOption) *directory {
	listener, err := new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	d, server := &directory{address: listener.Addr().String()}, grpc.NewServer(options...)
	namesv1.RegisterDisplayNameServiceServer(server, d)
	go func() { _ = server.Serve(listener) }()
	t.Cleanup(server.Stop)
	return d
}

func (d *directory) ResolveNames(ctx context.Context, request *namesv1.ResolveNamesRequest) (*namesv1.ResolveNamesResponse, error) {
	d.calls.Add(1)
	d.asked.Add(int64(len(request.GetEntities())))
	if before := d.before.Load(); before != nil {
		if err := (*before)(ctx); err != nil {
			return nil, err
		}
	}
	response := &namesv1.ResolveNamesResponse{}
	for _, e := range request.GetEntities() {
		if e.GetId() != "unknown" {
			name := fmt.Sprintf("%.1s/%s/%s", request.GetStoreId(), e.GetType(), e.GetId())
			response.Names = append(response.Names, &namesv1.Name{Entity: e, DisplayName: name})
		}
	}
	return response, nil
}

func (d *directory) service() []Service {
	return []Service{{Address: d.address, Actors: true, TargetTypes: []string{"CUSTOMER", "PRODUCT"}}}
}

// erasures stands in for the database, with which the API's tests do the same.
type erasures struct {
	ids  sync.Map
	down atomic.Bool
}

func (e *erasures) check(_ context.Context, ids []string) (map[string]bool, error) {
	if e.down.Load() {
		return nil, errors.New("down")
	}
	erased := map[string]bool{}
	for _, id := range ids {
		_, erased[id] = e.ids.Load(id)
	}
	return erased, nil
}

func newResolver(t *testing.T, settings Settings, erased Erased) *Resolver {
	t.Helper()
	r, err := New(settings, erased, slog.New(slog.DiscardHandler), nil)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = r.Close() })
	return r
}

func acts(actorType event.ActorType, actor, targetType, target string) *event.Event {
	return &event.Event{ActorType: actorType, ActorID: actor, TargetType: targetType, TargetID: target}
}

func expect(t *testing.T, got []Names, want ...Names) {
	t.Helper()
	if !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

var (
	staffPage = []*event.Event{acts(event.ActorStaff, "1", "PRODUCT", "1")}
	staffName = Names{"a/STAFF/1", "a/PRODUCT/1"}
	// In customerPage the customer is an actor and a target, and a member of staff has the same id.
	customerPage = []*event.Event{acts(event.ActorCustomer, customer, "PRODUCT", "1"), acts(event.ActorStaff, customer, "CUSTOMER", customer)}
)

func TestAPageCostsOneCallAServiceAndIsThenCachedByStore(t *testing.T) {
	testBatchingAndCaching(t, Redis{})
}

func testBatchingAndCaching(t *testing.T, redis Redis) {
	identity, catalogue := startDirectory(t), startDirectory(t)
	identity.before.Store(new(func(ctx context.Context) error {
		if !slices.Equal(metadata.ValueFromIncomingContext(ctx, "authorization"), []string{"Bearer sesame"}) {
			return errors.New("no token")
		}
		return nil
	}))
	r := newResolver(t, Settings{Timeout: patient, Redis: redis, Services: []Service{
		{Address: identity.address, Actors: true, TargetTypes: []string{"STAFF"}, Token: "sesame"},
		{Address: catalogue.address, TargetTypes: []string{"product", "giftCard"}},
	}}, new(erasures).check)
	long := strings.Repeat("é", 300)
	page := []*event.Event{
		acts(event.ActorStaff, "1", "PRODUCT", "1"), acts(event.ActorStaff, "1", "GIFT_CARD", long),
		acts(event.ActorStaff, "unknown", "STAFF", "2"), acts(event.ActorCustomer, event.Anonymised, "ORDER", "1"), acts(event.ActorSystem, "", "", ""),
	}
	for range 2 {
		expect(t, r.Resolve(t.Context(), in(north, page)), staffName, Names{"a/STAFF/1", "a/GIFT_CARD/" + long[:2*244]}, Names{"", "a/STAFF/2"}, Names{}, Names{})
	}
	if got := fmt.Sprint(identity.calls.Load(), identity.asked.Load(), catalogue.calls.Load(), catalogue.asked.Load()); got != "1 3 1 2" {
		t.Errorf("calls and entities of the two services are %s, want 1 3 1 2", got)
	}
	// The same ids are other people in another store, even on one page.
	unseen := []*event.Event{acts(event.ActorStaff, "3", "PRODUCT", "3")}
	expect(t, r.Resolve(t.Context(), slices.Concat(in(south, staffPage), in(north, unseen), in(south, unseen))),
		Names{"b/STAFF/1", "b/PRODUCT/1"}, Names{"a/STAFF/3", "a/PRODUCT/3"}, Names{"b/STAFF/3", "b/PRODUCT/3"})
}

func TestACachedNameExpires(t *testing.T) { testExpiry(t, Redis{}) }

func testExpiry(t *testing.T, redis Redis) {
	d := startDirectory(t)
	r := newResolver(t, Settings{Timeout: patient, TTL: time.Second, Redis: redis, Services: d.service()}, new(erasures).check)
	testenv.Eventually(t, "the name is asked for again", func() bool {
		expect(t, r.Resolve(t.Context(), in(north, staffPage)), staffName)
		return d.calls.Load() > 1
	})
}

func TestTheCacheInTheProcessIsBounded(t *testing.T) {
	cache := newMemoryCache(10, time.Hour)
	for i := range 100 {
		cache.put(t.Context(), map[entity]string{{id: fmt.Sprint(i)}: "name"})
	}
	if got := cache.get(t.Context(), []entity{{id: "89"}, {id: "90"}}); len(got) != 1 || len(cache.byID) != 10 {
		t.Errorf("it has %v among %d ids", got, len(cache.byID))
	}
}

func TestNamesLeaveTheProcessEvenWhileItIsIdle(t *testing.T) {
	cache := newMemoryCache(10, 10*time.Millisecond)
	cache.put(t.Context(), map[entity]string{{id: customer}: "name"})
	testenv.Eventually(t, "the cache is empty", func() bool {
		cache.mutex.Lock()
		defer cache.mutex.Unlock()
		return len(cache.byID) == 0
	})
}

func TestAServiceThatHangsIsLeftAloneUntilItIsBack(t *testing.T) {
	d := startDirectory(t)
	d.before.Store(new(func(ctx context.Context) error { <-ctx.Done(); return ctx.Err() }))
	r := newResolver(t, Settings{Services: d.service()}, new(erasures).check)
	const pages = 50
	for range pages {
		expect(t, r.Resolve(t.Context(), in(north, staffPage)), Names{})
	}
	if calls := d.calls.Load(); calls > pages/10 {
		t.Errorf("%d of %d pages waited for it", calls, pages)
	}
	d.before.Store(nil)
	testenv.Eventually(t, "names are back", func() bool { return r.Resolve(t.Context(), in(north, staffPage))[0] == staffName })
}

func TestAFailingServiceSpoilsNoOtherAndLogsNoID(t *testing.T) {
	identity, catalogue := startDirectory(t), startDirectory(t)
	identity.before.Store(new(func(context.Context) error { return errors.New("no row for " + customer) }))
	var log strings.Builder
	r, err := New(Settings{Timeout: patient, Services: []Service{
		{Address: identity.address, Actors: true}, {Address: catalogue.address, TargetTypes: []string{"PRODUCT"}},
	}}, new(erasures).check, slog.New(slog.NewTextHandler(&log, nil)), nil)
	if err != nil {
		t.Fatal(err)
	}
	defer r.Close()
	expect(t, r.Resolve(t.Context(), in(north, customerPage[:1])), Names{Target: "a/PRODUCT/1"})
	if !strings.Contains(log.String(), identity.address) || strings.Contains(log.String(), customer) {
		t.Errorf("the log says: %s", &log)
	}
}

// expectGone checks that the customer has no name in the cache or on a page.
func expectGone(t *testing.T, r *Resolver) {
	t.Helper()
	for _, store := range []uuid.UUID{north, south} {
		if cached := r.cache.get(t.Context(), []entity{{store, true, "CUSTOMER", customer}, {store, false, "CUSTOMER", customer}}); len(cached) > 0 {
			t.Errorf("still cached: %v", cached)
		}
	}
	expect(t, r.Resolve(t.Context(), in(north, customerPage)), Names{Target: "a/PRODUCT/1"}, Names{Actor: "a/STAFF/" + customer})
}

func TestACustomerErasedByAnotherProcessLosesTheirName(t *testing.T) {
	d, erased := startDirectory(t), new(erasures)
	r := newResolver(t, Settings{Timeout: patient, Services: d.service()}, erased.check)
	r.Resolve(t.Context(), in(north, customerPage))
	if got := r.Resolve(t.Context(), in(south, customerPage)); got[0].Actor == "" || got[1].Target == "" {
		t.Fatalf("before the erasure: %v", got)
	}
	erased.ids.Store(customer, true)
	expect(t, r.Resolve(t.Context(), in(south, customerPage[:1])), Names{Target: "b/PRODUCT/1"})
	expectGone(t, r)
}

func TestALookUpThatRacesAnErasureLeavesNoName(t *testing.T) { testRace(t, Redis{}) }

func testRace(t *testing.T, redis Redis) {
	d, erased := startDirectory(t), new(erasures)
	settings := Settings{Timeout: patient, Redis: redis, Services: d.service()}
	r, erasureRole := newResolver(t, settings, erased.check), newResolver(t, settings, nil)
	d.before.Store(new(func(ctx context.Context) error {
		erased.ids.Store(customer, true)
		return erasureRole.Forget(ctx, customer)
	}))
	expect(t, r.Resolve(t.Context(), in(north, customerPage)), Names{Target: "a/PRODUCT/1"}, Names{Actor: "a/STAFF/" + customer})
	expectGone(t, r)
}

func TestOnlyStaffAreNamedWhileNobodyCanSayWhoIsErased(t *testing.T) {
	erased := new(erasures)
	r := newResolver(t, Settings{Timeout: patient, Services: startDirectory(t).service()}, erased.check)
	r.Resolve(t.Context(), in(north, customerPage))
	erased.down.Store(true)
	expect(t, r.Resolve(t.Context(), in(north, customerPage)), Names{}, Names{Actor: "a/STAFF/" + customer})
}

func TestWrongSettingsAreNamed(t *testing.T) {
	for want, settings := range map[string]Settings{
		"timeout":             {Timeout: time.Hour},
		"ttl":                 {TTL: time.Millisecond},
		"redis.url":           {Redis: Redis{URL: "redis://:hunter2%zz@localhost"}},
		"services[0].address": {Services: []Service{{Actors: true}}},
		"services[0] names":   {Services: []Service{{Address: "localhost:1"}}},
		"both name targets of type ORDER": {Services: []Service{
			{Address: "localhost:1", TargetTypes: []string{"order"}}, {Address: "localhost:2", TargetTypes: []string{"ORDER"}},
		}},
	} {
		if err := settings.Validate(); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}

// in returns copies of the events that belong to the store.
func in(store uuid.UUID, events []*event.Event) (copies []*event.Event) {
	for _, e := range events {
		copied := *e
		copied.StoreID = store
		copies = append(copies, &copied)
	}
	return copies
}
