package database

import (
	"context"
	"slices"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgxpool"
)

const (
	// recheckAfter is how long a connection is used without being checked again.
	recheckAfter = 100 * time.Millisecond
	checkTimeout = 5 * time.Second
)

// PreferPrimary makes a pool whose URL lists several servers choose the one
// that takes writes, unless the URL has target_session_attrs of its own.
func PreferPrimary(config *pgxpool.Config) {
	conn := config.ConnConfig
	several := slices.ContainsFunc(conn.Fallbacks, func(other *pgconn.FallbackConfig) bool {
		return other.Host != conn.Host || other.Port != conn.Port
	})
	if several && conn.ValidateConnect == nil {
		conn.ValidateConnect = pgconn.ValidateConnectTargetSessionAttrsReadWrite
	}
}

// connectionCheck holds the result of writability when a connection was made, and the time of the
// connection's last check.
type connectionCheck struct {
	writability string
	distributed bool // as of the last check
	at          time.Time
}

const checkKey = "auditpipe check"

// lastCheck returns nil for a connection that PoolConfig did not set up.
func lastCheck(conn *pgx.Conn) *connectionCheck {
	last, _ := conn.PgConn().CustomData()[checkKey].(*connectionCheck)
	return last
}

// checkConnections makes a pool close a connection that has died, or whose server
// has become read-only or writable since the connection was made. The next
// connection chooses among the URL's hosts again. Without this, a role that only
// reads would get no error from a demoted primary, and would stay on it.
func checkConnections(config *pgxpool.Config) {
	config.ShouldPing = func(context.Context, pgxpool.ShouldPingParams) bool { return false } // PrepareConn replaces the ping
	config.AfterConnect = func(ctx context.Context, conn *pgx.Conn) error {
		state, distributed, err := writability(ctx, conn)
		conn.PgConn().CustomData()[checkKey] = &connectionCheck{state, distributed, time.Now()}
		return err
	}
	config.PrepareConn = func(ctx context.Context, conn *pgx.Conn) (bool, error) {
		last := lastCheck(conn)
		if last == nil || time.Since(last.at) < recheckAfter {
			return true, nil
		}
		state, distributed, err := writability(ctx, conn)
		last.distributed, last.at = distributed, time.Now()
		return err == nil && state == last.writability, ctx.Err()
	}
}

// writability returns a text that changes when the server starts or stops taking writes. The text
// includes the settings made by ALTER DATABASE and ALTER ROLE, because an open session does not
// otherwise see them. It also reports whether the database is distributed.
func writability(ctx context.Context, conn *pgx.Conn) (state string, distributed bool, err error) {
	var hasCitus bool
	ctx, cancel := context.WithTimeout(ctx, checkTimeout)
	defer cancel()
	err = conn.QueryRow(ctx, `SELECT concat(current_setting('transaction_read_only'), array(
		SELECT setting FROM pg_db_role_setting, unnest(setconfig) setting
		WHERE setting LIKE 'default_transaction_read_only=%'
			AND setdatabase IN (0, (SELECT oid FROM pg_database WHERE datname = current_database()))
		ORDER BY setdatabase, setrole)), `+citusIsInstalled, pgx.QueryExecModeExec).Scan(&state, &hasCitus)
	if hasCitus {
		distributed, err = IsDistributed(ctx, conn)
	}
	return state, distributed, err
}
