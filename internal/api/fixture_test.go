package api

import (
	"bytes"
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/auditpipe/auditpipe/event"
	"github.com/auditpipe/auditpipe/internal/api/auth"
	"github.com/auditpipe/auditpipe/internal/database"
	"github.com/auditpipe/auditpipe/internal/database/databasetest"
	"github.com/auditpipe/auditpipe/internal/integrity/signer"
	"github.com/auditpipe/auditpipe/internal/ledger"
	"github.com/auditpipe/auditpipe/internal/secret"
	"github.com/auditpipe/auditpipe/internal/testenv"
)

func TestMain(m *testing.M) { testenv.Main(m) }

var (
	ourStore   = uuid.MustParse("aaaaaaaa-0000-4000-8000-00000000000a")
	otherStore = uuid.MustParse("bbbbbbbb-0000-4000-8000-00000000000b")
	thirdStore = uuid.MustParse("cccccccc-0000-4000-8000-00000000000c")
	march      = time.Date(2026, 3, 1, 0, 0, 0, 0, time.UTC)
	ours       = "?storeId=" + ourStore.String()
)

// fixture is an API on a real database. It has a token for each of these roles.
type fixture struct {
	t      *testing.T
	pool   *pgxpool.Pool
	server *Server
	url    string
	tokens map[string]string
	log    *lockedBuffer
	bodies map[string]string // the JSON that open sends, by route

	privateKey string // made by the first call of sign
}

var (
	admin      = "compliance,privacy"
	ourAuditor = "compliance@" + ourStore.String()
	ourViewer  = "viewer@" + ourStore.String()
	// These read our store and the third, and not the other store.
	chainAuditor = ourAuditor + ",compliance@" + thirdStore.String()
	chainViewer  = ourAuditor + ",viewer@" + thirdStore.String()
	trailViewer  = "viewer@auditpipe"
)

func newFixture(t *testing.T, settings Settings) *fixture {
	pool := databasetest.Pool(t)
	return serve(t, settings, pool, poolsOn(t, pool.Config().ConnString(), settings))
}

func poolsOn(t *testing.T, url string, settings Settings) Pools {
	open := func(name string, size int) *pgxpool.Pool {
		pool := must(pgxpool.NewWithConfig(t.Context(), must(database.PoolConfig(url, name, size))))
		t.Cleanup(pool.Close)
		return pool
	}
	settings = settings.WithDefaults()
	return Pools{
		Queries: open("api", settings.Connections), Exports: open("export", settings.Export.Concurrent),
		Readiness: open("ready", 1), Primary: open("primary", 2),
	}
}

func serve(t *testing.T, settings Settings, pool *pgxpool.Pool, pools Pools) *fixture {
	f := &fixture{t: t, pool: pool, tokens: map[string]string{}, log: &lockedBuffer{}}
	for i, role := range []string{admin, ourAuditor, ourViewer, chainAuditor, chainViewer, trailViewer} {
		token, hash := auth.NewToken()
		f.tokens[role] = token
		settings.Auth.Tokens = append(settings.Auth.Tokens, auth.Token{Name: fmt.Sprint("token-", i), Hash: hash, Roles: strings.Split(role, ",")})
	}
	settings.Auth.LinkKey = cmp.Or(settings.Auth.LinkKey, "the key that these tests sign links with")
	if settings.QueryTimeout == 0 {
		settings.QueryTimeout = testenv.Patience
	}
	// The access log must be written even at the quietest level.
	logger := slog.New(slog.NewTextHandler(f.log, &slog.HandlerOptions{Level: slog.LevelError}))
	f.server = must(New(t.Context(), settings, pools, logger, nil))
	mux := http.NewServeMux()
	f.server.Mount(mux)
	listener := httptest.NewServer(mux)
	t.Cleanup(func() {
		listener.CloseClientConnections()
		listener.Close()
		_ = f.server.Close()
	})
	f.url = listener.URL
	return f
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

type lockedBuffer struct {
	mutex sync.Mutex
	text  bytes.Buffer
}

func (b *lockedBuffer) Write(p []byte) (int, error) {
	b.mutex.Lock()
	defer b.mutex.Unlock()
	return b.text.Write(p)
}

func (b *lockedBuffer) String() string {
	b.mutex.Lock()
	defer b.mutex.Unlock()
	return b.text.String()
}

// newEvent returns an event of our store, changed as the edits say.
func newEvent(at time.Time, edits ...func(*event.Event)) *event.Event {
	e := &event.Event{
		ID: uuid.New(), StoreID: ourStore, OccurredAt: at, ActorID: "staff-1", ActorType: event.ActorStaff,
		Action: "PRODUCT_UPDATED", TargetType: "PRODUCT", TargetID: "p1", Category: event.CategoryMutation,
	}
	for _, edit := range edits {
		edit(e)
	}
	return e
}

func snapshots(before, after string) func(*event.Event) {
	canonical := func(text string) []byte {
		if text == "" {
			return nil
		}
		return must(event.AppendCanonical(nil, []byte(text)))
	}
	return func(e *event.Event) { e.BeforeState, e.AfterState = canonical(before), canonical(after) }
}

func (f *fixture) insert(events ...*event.Event) []*event.Event {
	databasetest.Insert(f.t, f.pool, events...)
	return events
}

// sign signs every tree with the fixture's key, which it returns.
func (f *fixture) sign() *ledger.Signer {
	if f.privateKey == "" {
		private, _, err := ledger.GenerateKey("test")
		f.privateKey = must(private, err)
	}
	treeSigner := must(signer.New(signer.Settings{Key: secret.Secret(f.privateKey)}, f.pool, nil, slog.New(slog.DiscardHandler), nil))
	if err := treeSigner.Round(f.t.Context()); err != nil {
		f.t.Fatal(err)
	}
	return must(ledger.NewSigner(f.privateKey))
}

// open sends a request as a role, with headers in pairs, and leaves the body unread.
func (f *fixture) open(method, role, path string, headers ...string) *http.Response {
	path = strings.TrimPrefix(path, "/api/v1/")
	body := f.bodies[strings.Split(path, "?")[0]]
	request := must(http.NewRequestWithContext(f.t.Context(), method, f.url+"/api/v1/"+path, strings.NewReader(body)))
	if body != "" {
		request.Header.Set("Content-Type", "application/json")
	}
	request.Header.Set("Accept-Encoding", "identity")
	if role != "" {
		request.Header.Set("Authorization", "Bearer "+f.tokens[role])
	}
	for pair := range slices.Chunk(headers, 2) {
		request.Header.Set(pair[0], pair[1])
	}
	response := must(http.DefaultClient.Do(request))
	f.t.Cleanup(func() { response.Body.Close() })
	return response
}

type answer struct {
	status int
	header http.Header
	body   string
}

func read(response *http.Response) answer {
	return answer{response.StatusCode, response.Header, string(must(io.ReadAll(response.Body)))}
}

// get calls a route with the method that it takes.
func (f *fixture) get(role, path string, headers ...string) answer {
	method := http.MethodGet
	if bare, _, _ := strings.Cut(path, "?"); slices.ContainsFunc(routes, func(r route) bool { return r.post && r.path == bare }) {
		method = http.MethodPost
	}
	return read(f.open(method, role, path, headers...))
}

// post sends a body as a role.
func (f *fixture) post(role, path, body string) answer {
	request := must(http.NewRequestWithContext(f.t.Context(), http.MethodPost, f.url+"/api/v1/"+path, strings.NewReader(body)))
	request.Header.Set("Authorization", "Bearer "+f.tokens[role])
	response := must(http.DefaultClient.Do(request))
	defer response.Body.Close()
	return read(response)
}

// getJSON asks as the admin and expects a 200.
func getJSON[T any](f *fixture, path string) (value T) {
	f.t.Helper()
	return getJSONAs[T](f, admin, path)
}

func getJSONAs[T any](f *fixture, role, path string) (value T) {
	f.t.Helper()
	answer := f.get(role, path)
	if err := json.Unmarshal([]byte(answer.body), &value); err != nil || answer.status != http.StatusOK {
		f.t.Fatalf("%s: %d %s (%v)\n%s", path, answer.status, answer.body, err, f.log)
	}
	return value
}

type listedEvent struct {
	EventID                             uuid.UUID
	ActorID, TargetID                   string
	ActorDisplayName, TargetDisplayName string
	Changes                             json.RawMessage
}

type listing struct {
	Items      []listedEvent
	Page, Size int
	NextCursor string
	More       bool
}

func (l listing) ids() (ids []uuid.UUID) {
	for _, item := range l.Items {
		ids = append(ids, item.EventID)
	}
	return ids
}

func idsOf(events ...*event.Event) (ids []uuid.UUID) {
	for _, e := range events {
		ids = append(ids, e.ID)
	}
	return ids
}

// expect checks that a listing has exactly these events, in this order.
func (f *fixture) expect(path string, want ...*event.Event) listing {
	f.t.Helper()
	got := getJSON[listing](f, path)
	if !slices.Equal(got.ids(), idsOf(want...)) {
		f.t.Errorf("%s:\n got %v\nwant %v", path, got.ids(), idsOf(want...))
	}
	return got
}

func (f *fixture) expectProblem(got answer, status int, parameter string) {
	f.t.Helper()
	var p problem
	_ = json.Unmarshal([]byte(got.body), &p)
	if got.status != status || p.Status != status || p.Parameter != parameter || !strings.Contains(p.Detail, parameter) ||
		got.header.Get("Content-Type") != "application/problem+json" {
		f.t.Errorf("got %d %.300s, want a %d problem about %q", got.status, got.body, status, parameter)
	}
}
