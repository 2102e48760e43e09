package signer

import (
	"context"
	"log/slog"
	"sync"
	"testing"
	"time"

	"github.com/google/uuid"

	"github.com/auditpipe/auditpipe/event"
	"github.com/auditpipe/auditpipe/internal/database/databasetest"
	"github.com/auditpipe/auditpipe/internal/ledger"
	"github.com/auditpipe/auditpipe/internal/secret"
	"github.com/auditpipe/auditpipe/internal/testenv"
)

func TestUnsignedEventsOfADumpAreSignedByTheRunningSigner(t *testing.T) {
	testenv.SkipOnCitus(t, "every round is a scan there")
	t.Parallel()
	check := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	pool := databasetest.Pool(t)
	key, _, err := ledger.GenerateKey("test")
	check(err)
	s, err := New(Settings{Key: secret.Secret(key), Interval: 10 * time.Millisecond}, pool, nil, slog.New(slog.DiscardHandler), nil)
	check(err)
	check(s.Round(t.Context()))
	// A sweep would find the event too, but a large ledger's next sweep is an hour away.
	s.nextSweep = time.Now().Add(maxSweepPause)

	databasetest.Insert(t, pool, &event.Event{ID: uuid.New(), StoreID: uuid.New(), ActorType: event.ActorSystem, OccurredAt: time.Now()})
	// A dump's leaves carry the numbers of transactions that ended long ago.
	databasetest.Tamper(t, pool, `UPDATE ledger_leaves SET written_by = '3'`)
	isSigned := func() bool {
		return databasetest.Value[bool](t, pool, `SELECT count(*) > 0 FROM ledger_checkpoints`)
	}
	if check(s.Round(t.Context())); isSigned() {
		t.Fatal("a round without a scan found the event, so this test does not depend on the scan")
	}

	ctx, stop := context.WithCancel(t.Context())
	var running sync.WaitGroup
	defer running.Wait()
	defer stop()
	running.Go(func() { _ = s.Run(ctx) })
	testenv.Eventually(t, "the dump's event is signed", isSigned)
}
