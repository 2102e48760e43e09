// Package database holds the schema, its migrations and every SQL statement of
// the service. Nothing here keeps state in a session, so all of it works
// through PgBouncer in transaction mode.
package database

import (
	"context"
	"errors"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/auditpipe/auditpipe/consumer"
)

// Querier is a pool, a connection or a transaction.
type Querier interface {
	Query(ctx context.Context, sql string, args ...any) (pgx.Rows, error)
	QueryRow(ctx context.Context, sql string, args ...any) pgx.Row
}

const (
	connectTimeout = 10 * time.Second
	// A connection that silently drops packets looks like a slow server. So a transaction first
	// gets usualTimeout, and is then tried again on a new connection with workTimeout.
	usualTimeout = 10 * time.Second
	workTimeout  = time.Minute
)

// PoolConfig returns the settings of a pool of at most size connections, which
// show in pg_stat_activity under the given name.
func PoolConfig(url, name string, size int) (*pgxpool.Config, error) {
	config, err := pgxpool.ParseConfig(url)
	if err != nil {
		// pgx repeats the URL, and cannot always find the password in a malformed one.
		return nil, errors.New("the database URL is not valid: write it as postgres://USER:PASSWORD@HOST:5432/DATABASE, " +
			"percent-encode special characters in the password, and check its options and the files they name")
	}
	config.MaxConns = int32(min(size, 1000))
	checkConnections(config)
	config.MaxConnLifetimeJitter = config.MaxConnLifetime / 10
	conn := config.ConnConfig
	// Unnamed statements survive PgBouncer, and never get a generic plan, which
	// would stop pruning partitions.
	conn.DefaultQueryExecMode = pgx.QueryExecModeCacheDescribe
	if conn.ConnectTimeout == 0 {
		conn.ConnectTimeout = connectTimeout
	}
	if conn.RuntimeParams["application_name"] == "" {
		conn.RuntimeParams["application_name"] = "auditpipe " + name
	}
	conn.RuntimeParams["client_encoding"] = "UTF8"
	return config, nil
}

// The SQLSTATE codes that are handled by name.
const (
	codeUniqueViolation = "23505"
	codeNoPartition     = "23514"
	codeDuplicateTable  = "42P07"
	codeDeadlock        = "40P01"
	codeLockTimeout     = "55P03"
)

// sqlState returns the code of an error that the server sent, or "".
func sqlState(err error) string {
	server, ok := errors.AsType[*pgconn.PgError](err)
	switch {
	case !ok:
		return ""
	case server.Routine != "ReportCopyError":
	// Citus passes on the message of a worker's error in COPY, but not its code.
	case strings.HasPrefix(server.Message, "duplicate key value"):
		return codeUniqueViolation
	case strings.HasPrefix(server.Message, "no partition of relation"):
		return codeNoPartition
	}
	return server.Code
}

// The advisory locks. The first number spells "audi"; migration 0001 takes
// lock 2 to create a partition.
const (
	lockSpace    = "1635083369"
	migrateLock  = lockSpace + ", 1"
	ingestLock   = lockSpace + ", 3" // shared by transactions that store records
	transactLock = lockSpace + ", 4" // shared by every transaction of transact, so that pg_locks identifies them
	grantLock    = lockSpace + ", 17"
	// replacedTimeLock is held while storing events whose time was replaced.
	replacedTimeLock = lockSpace + ", 16"
)

// beginWork fixes the isolation level, because ingest and erasure rely on each
// statement seeing what was committed before it, whatever the server's default.
const beginWork = `BEGIN ISOLATION LEVEL READ COMMITTED;
	SET LOCAL lock_timeout = '5s';
	SET LOCAL idle_in_transaction_session_timeout = '30s';
	SET LOCAL jit = off;
	SELECT pg_advisory_xact_lock_shared(` + transactLock + `)`

// transact runs work in a transaction with a time limit. After a failure it resets the pool or ends
// stalled writers, so that the next try can succeed. It may call work twice, so work must keep no
// state from an earlier call.
func transact(ctx context.Context, pool *pgxpool.Pool, work func(context.Context, pgx.Tx) error) error {
	timedOut, err := transactWithin(ctx, usualTimeout, pool, work)
	if !timedOut {
		return err
	}
	// The server may not know that the first try has ended, and may still hold that try's locks.
	_ = endStalledWriters(ctx, pool) // if the server is down, the second try reports that
	_, err = transactWithin(ctx, workTimeout, pool, work)
	return err
}

// transactWithin runs one try, and also reports whether the try ran out of time.
func transactWithin(ctx context.Context, limit time.Duration, pool *pgxpool.Pool, work func(context.Context, pgx.Tx) error) (timedOut bool, err error) {
	bounded, cancel := context.WithTimeout(ctx, limit)
	defer cancel()
	err = pgx.BeginTxFunc(bounded, pool, pgx.TxOptions{BeginQuery: beginWork}, func(tx pgx.Tx) error {
		if err := configureWorkers(bounded, tx, beginWork); err != nil {
			return err
		}
		return work(bounded, tx)
	})
	switch code := sqlState(err); {
	case err == nil, ctx.Err() != nil, errors.Is(err, consumer.ErrBehind), errors.Is(err, errOutOfTurn), code == codeUniqueViolation, code == codeNoPartition:
	case code == codeLockTimeout:
		err = errors.Join(err, endStalledWriters(ctx, pool))
	default:
		// After a failover, the pool's other connections also lead to the old server.
		pool.Reset()
		timedOut = bounded.Err() != nil
	}
	return timedOut, err
}

// holdersOf returns the SQL, to follow FROM, that selects the holders of an advisory lock.
func holdersOf(lock string) string {
	return ` pg_locks WHERE locktype = 'advisory' AND granted
		AND database = (SELECT oid FROM pg_database WHERE datname = current_database())
		AND (classid, objid, objsubid) = (` + lock + `, 2)`
}

// endStalledWriters ends the transactions of writers, erasers and signers that froze or were cut
// off while they held locks. No server time-out applies to a client that stopped inside a COPY or a
// pipeline. No work is lost, because the stalled transaction's offsets are rolled back with it.
func endStalledWriters(ctx context.Context, pool *pgxpool.Pool) error {
	ctx, cancel := context.WithTimeout(ctx, usualTimeout)
	defer cancel()
	_, err := pool.Exec(ctx, `SELECT pg_terminate_backend(pid) FROM pg_stat_activity
		WHERE usename = session_user AND wait_event_type = 'Client' AND state_change < now() - interval '8s'
		AND pid IN (SELECT pid FROM`+holdersOf(transactLock)+`)`)
	return err
}
