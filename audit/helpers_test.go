package audit_test

import (
	"bytes"
	"encoding/json"
	"log/slog"
	"reflect"
	"strings"
	"sync"
	"testing"

	"go.uber.org/goleak"
	"google.golang.org/protobuf/proto"

	"github.com/auditpipe/auditpipe/audit"
	"github.com/auditpipe/auditpipe/event"
	"github.com/auditpipe/auditpipe/gen/auditv1"
	"github.com/auditpipe/auditpipe/internal/testenv"
)

const (
	store      = "7f3e2a10-9c4b-4d6e-8f21-5a0b1c2d3e4f"
	otherStore = "0b9d7c1e-52f4-4c57-9a0e-3f6b1d2c8e41"
	secret     = "s3cr3t@example.com"
)

var anna = audit.Actor{ID: "anna", Type: audit.Staff}

func TestMain(m *testing.M) { testenv.Main(m, func() error { return goleak.Find() }) }

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// journal is a log that a test can read while it is written.
type journal struct {
	mu   sync.Mutex
	text bytes.Buffer
}

func (j *journal) Write(b []byte) (int, error) {
	j.mu.Lock()
	defer j.mu.Unlock()
	return j.text.Write(b)
}

func (j *journal) String() string {
	j.mu.Lock()
	defer j.mu.Unlock()
	return j.text.String()
}

func (j *journal) has(text string) bool { return strings.Contains(j.String(), text) }

// rig is a publisher and what it has sent and logged.
type rig struct {
	*audit.Publisher
	memory *audit.MemoryProducer
	log    *journal
}

// newRig publishes to memory, unless the options say where.
func newRig(t testing.TB, options audit.Options) *rig {
	t.Helper()
	r := &rig{memory: &audit.MemoryProducer{}, log: &journal{}}
	if options.Producer == nil && options.Brokers == nil && !options.OutboxOnly {
		options.Producer = r.memory
	}
	options.Logger = slog.New(slog.NewTextHandler(r.log, nil))
	var err error
	r.Publisher, err = audit.New(options)
	must(t, err)
	t.Cleanup(func() { _ = r.Close() })
	return r
}

func (r *rig) only(t testing.TB) *event.Event {
	t.Helper()
	events := r.memory.Events()
	if len(events) != 1 {
		t.Fatalf("got %d events, want 1; the log has:\n%s", len(events), r.log)
	}
	return events[0]
}

// snapshot returns a value's snapshot as it would be stored. It also checks
// that protobuf's own parser takes the record, and that it holds no secret.
func (r *rig) snapshot(t testing.TB, value any) string {
	t.Helper()
	record, err := r.Encode(t.Context(), audit.Event{Store: store, Action: "TESTED", After: value})
	must(t, err)
	must(t, proto.Unmarshal(record.Value, &auditv1.AuditEvent{}))
	e, err := event.Decode(event.Record{Value: record.Value})
	must(t, err)
	if bytes.Contains(record.Value, []byte(secret)) {
		t.Fatalf("the secret left the process in %.2000s", e.AfterState)
	}
	return string(e.AfterState)
}

func sameJSON(t testing.TB, got, want string) {
	t.Helper()
	var a, b any
	if got != want && (json.Unmarshal([]byte(got), &a) != nil || json.Unmarshal([]byte(want), &b) != nil || !reflect.DeepEqual(a, b)) {
		t.Errorf("got  %.2000s\nwant %.2000s", got, want)
	}
}
