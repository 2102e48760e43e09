package status

import (
	"context"
	"log/slog"
	"time"

	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/auditpipe/auditpipe/internal/backoff"
	"github.com/auditpipe/auditpipe/internal/config"
	"github.com/auditpipe/auditpipe/internal/ledger"
	"github.com/auditpipe/auditpipe/internal/store"
)

const (
	// freshCheckpoint is the age up to which a checkpoint shows a live signer.
	freshCheckpoint = time.Minute
	// signerPatience, with the signer's interval, is how long an event may stay unsigned.
	signerPatience = 3 * time.Second
)

// Database is the state of PostgreSQL. Ages are by its own clock.
type Database struct {
	// PartitionsAhead counts the months after this one that are ready.
	PartitionsAhead          int    `json:"partitionsAhead"`
	Quarantined              int64  `json:"quarantined"`
	OpenErasures             int64  `json:"openErasures"`
	OldestOpenErasureSeconds *int64 `json:"oldestOpenErasureSeconds,omitempty"`
	LastCheckpointSeconds    *int64 `json:"lastCheckpointSeconds,omitempty"`
	UnsignedEvents           int64  `json:"unsignedEvents"`
}

func lookAtDatabase(ctx context.Context, settings *config.Config, limits Limits, found *problems) *Database {
	pool, err := settings.Pool(ctx, "status", 1, slog.Default())
	if err == nil {
		defer pool.Close()
		err = pool.Ping(ctx)
	}
	if err != nil {
		found.add("PostgreSQL cannot be reached: %v", err)
		return nil
	}
	var state store.State
	if err = store.CheckSchema(ctx, pool); err == nil {
		state, err = store.ReadState(ctx, pool)
	}
	if err != nil {
		found.add("The database cannot be read: %v", err)
		return nil
	}
	stalled := signerStalled(ctx, pool, settings, &state)
	d := &Database{
		PartitionsAhead: max(state.Months-1, 0), Quarantined: state.Quarantined,
		OpenErasures: state.OpenErasures, UnsignedEvents: state.UnsignedEvents,
	}
	if state.ReadOnly {
		found.add("The database is read-only, so nothing can be stored. Check that database.url names the primary.")
	}
	// One month short is normal for a moment as each month begins.
	if d.PartitionsAhead < store.MonthsAhead-1 {
		found.add("This month or the next has no partition. The persist role creates them: see that it runs.")
	}
	if d.Quarantined > limits.Quarantined {
		found.add("The quarantine holds records that were not stored (%d). See `auditpipe quarantine`.", d.Quarantined)
	}
	if state.OldestOpenErasure != nil {
		age := state.Now.Sub(*state.OldestOpenErasure)
		d.OldestOpenErasureSeconds = seconds(age)
		if age > limits.ErasureAge {
			found.add("An erasure has been open for %s. See /ready of the erasure role.", age.Round(time.Second))
		}
	}
	if age, known := checkpointAge(state); known {
		d.LastCheckpointSeconds = seconds(age)
	} else if state.LastCheckpoint != "" {
		found.add("The last checkpoint cannot be read. Run `auditpipe verify`.")
	}
	if stalled {
		found.add("Events are not being signed (waiting: %d). See that the persist role runs with the ledger's key, and read its log.", d.UnsignedEvents)
	}
	return d
}

// signerStalled gives the signer time, and keeps the state current meanwhile:
// after a quiet hour, an old checkpoint and a new event are no fault. Nor is it
// one to have no key at all.
func signerStalled(ctx context.Context, pool *pgxpool.Pool, settings *config.Config, state *store.State) bool {
	signs := settings.Ledger.Key != "" || settings.Ledger.KeyFile != "" || len(settings.Ledger.PublicKeys) > 0
	ctx, cancel := context.WithTimeout(ctx, signerPatience+settings.Ledger.Interval)
	defer cancel()
	for {
		age, known := checkpointAge(*state)
		if state.UnsignedEvents == 0 || known && age < freshCheckpoint || !known && !signs {
			return false
		}
		if backoff.Sleep(ctx, time.Second) != nil {
			return true
		}
		if later, err := store.ReadState(ctx, pool); err == nil {
			*state = later
		}
	}
}

func checkpointAge(state store.State) (age time.Duration, known bool) {
	checkpoint, err := ledger.PeekCheckpoint(state.LastCheckpoint)
	return state.Now.Sub(checkpoint.SignedAt), err == nil
}

func seconds(age time.Duration) *int64 { return new(int64(max(age, 0) / time.Second)) }
