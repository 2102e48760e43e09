//go:build servers

package chaos

import (
	"encoding/json"
	"fmt"
	"net"
	"net/http"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/auditpipe/auditpipe/internal/decoding/ownstore"
	"github.com/auditpipe/auditpipe/internal/testenv"
)

// seenEvent is an event as the SIEM receiver or the database has it.
type seenEvent struct {
	id string
	eventSummary
}

// receiver is a SIEM's webhook, which logs each event before it answers.
type receiver struct {
	t       *testing.T
	address string
	server  *http.Server

	mu  sync.Mutex
	log []seenEvent
}

func newReceiver(t *testing.T) *receiver {
	r := &receiver{t: t, address: fmt.Sprintf("127.0.0.1:%d", testenv.FreePort(t))}
	r.start()
	t.Cleanup(r.stop)
	return r
}

func (r *receiver) url() string { return "http://" + r.address }

func (r *receiver) start() {
	listener, err := net.Listen("tcp", r.address)
	must(r.t, err)
	server := &http.Server{Handler: r}
	r.server = server
	go func() { _ = server.Serve(listener) }()
}

// stop cuts off the requests that are under way.
func (r *receiver) stop() { _ = r.server.Close() }

func (r *receiver) ServeHTTP(w http.ResponseWriter, request *http.Request) {
	var events []struct {
		EventID, ActorID, StoreID, Action, TargetID, TraceID string
		OccurredAt                                           time.Time
		BeforeState, AfterState                              struct{ Price float64 }
	}
	if err := json.NewDecoder(request.Body).Decode(&events); err != nil {
		w.WriteHeader(http.StatusServiceUnavailable) // its sender was killed half-way
		return
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, e := range events {
		if e.StoreID == ownstore.ID.String() {
			continue // no producer sent it
		}
		r.log = append(r.log, seenEvent{e.EventID,
			essenceOf(e.ActorID, e.StoreID, e.Action, e.TargetID, e.TraceID, e.OccurredAt, e.BeforeState.Price, e.AfterState.Price)})
	}
}

func (r *receiver) received() []seenEvent {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.Clone(r.log)
}
