package databasetest

import (
	"testing"
	"time"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/auditpipe/auditpipe/event"
	"github.com/auditpipe/auditpipe/internal/database"
	"github.com/auditpipe/auditpipe/internal/ledger"
	"github.com/auditpipe/auditpipe/internal/privacy"
)

// Redact removes fields of one stored event on request. The signer and the keys may be nil.
func Redact(t testing.TB, pool *pgxpool.Pool, signer *ledger.Signer, keys *ledger.Keys, e *event.Event, fields ledger.Fields) {
	t.Helper()
	request := &privacy.Request{
		ID: uuid.NewString(), RequestedAt: time.Now(),
		Redaction: &privacy.Redaction{Store: e.StoreID, EventID: e.ID, Fields: fields.Names(), Reason: "a test"},
	}
	if _, err := database.Remove(t.Context(), pool, database.Removal{Request: request, Signer: signer, Keys: keys}); err != nil {
		t.Fatal(err)
	}
}
