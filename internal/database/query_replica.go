package database

import (
	"context"
	"time"

	"github.com/auditpipe/auditpipe/internal/platform/backoff"
)

// WALPosition is how far a primary had written its log at some moment.
type WALPosition struct {
	lsn string
	// serverStart distinguishes this primary from any other writable server.
	serverStart time.Time
}

// CurrentWAL returns a position that covers every commit so far. It fails on a standby.
func CurrentWAL(ctx context.Context, primary Querier) (position WALPosition, err error) {
	// Only flushed records are sent to replicas, and a synchronous commit is flushed before it is visible.
	err = primary.QueryRow(ctx, `SELECT pg_postmaster_start_time(), CASE current_setting('synchronous_commit')
		WHEN 'off' THEN pg_current_wal_insert_lsn() ELSE pg_current_wal_flush_lsn() END::text`).Scan(&position.serverStart, &position.lsn)
	return position, err
}

// AwaitReplay reports whether a server has everything that the primary had committed at a position.
// A standby gets up to wait to catch up. The answer is false for a server that is neither a standby
// nor that primary, such as a promoted replica, and for a Citus standby that reads from the workers'
// standbys, whose lag is unknown.
func AwaitReplay(ctx context.Context, server Querier, position WALPosition, wait time.Duration) bool {
	deadline := time.Now().Add(wait)
	for pause := time.Millisecond; ; pause *= 2 {
		var standby, current bool
		err := server.QueryRow(ctx, `SELECT pg_is_in_recovery(), CASE WHEN pg_is_in_recovery()
			THEN pg_last_wal_replay_lsn() >= $1::text::pg_lsn AND current_setting('citus.use_secondary_nodes', true) IS DISTINCT FROM 'always'
			ELSE pg_postmaster_start_time() = $2 END`,
			position.lsn, position.serverStart).Scan(&standby, &current)
		if err != nil || current || !standby || time.Until(deadline) < pause || backoff.Sleep(ctx, pause) != nil {
			return err == nil && current
		}
	}
}

// IsStandby reports whether a server is replaying another's log.
func IsStandby(ctx context.Context, server Querier) (standby bool, err error) {
	err = server.QueryRow(ctx, "SELECT pg_is_in_recovery()").Scan(&standby)
	return standby, err
}
