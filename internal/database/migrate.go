package database

import (
	"context"
	"embed"
	"errors"
	"fmt"
	"io/fs"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/auditpipe/auditpipe/internal/ledger"
	"github.com/auditpipe/auditpipe/internal/platform/backoff"
)

// Migrations are numbered from 1 with no gaps, so the nth file is version n.
//
//go:embed migrations/*.sql
var migrations embed.FS

const (
	oldestServer = 150000
	// migrateTimeout ends the wait on a connection that silently drops packets.
	migrateTimeout = 10 * time.Minute
	// Every other statement queues behind a migration that waits for a lock. So a
	// migration waits only briefly, and pauses before each of its further tries.
	migrateLockTimeout = "2s"
	migratePause       = 3 * time.Second
	migrateTries       = 12
)

func migrationFiles() []string {
	files, _ := fs.Glob(migrations, "migrations/*.sql") // sorted; only a bad pattern fails
	return files
}

// Migrate applies the missing migrations in one transaction. Several replicas may call it at once,
// and it only reads if the schema is current. If the tables exist outside the connection's
// search_path, Migrate refuses to create a second set.
func Migrate(ctx context.Context, pool *pgxpool.Pool) error { return migrate(ctx, pool, false) }

// MigrateBeside is Migrate for a second deployment in the same database, with a
// schema of its own.
func MigrateBeside(ctx context.Context, pool *pgxpool.Pool) error { return migrate(ctx, pool, true) }

func migrate(ctx context.Context, pool *pgxpool.Pool, beside bool) error {
	if CheckSchema(ctx, pool) == nil {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, migrateTimeout)
	defer cancel()
	for try := 1; ; try++ {
		err := pgx.BeginTxFunc(ctx, pool, pgx.TxOptions{IsoLevel: pgx.ReadCommitted}, func(tx pgx.Tx) error {
			return applyMigrations(ctx, tx, beside)
		})
		switch code := sqlState(err); {
		case err == nil:
			return nil
		case code != codeLockTimeout && code != codeDeadlock:
			return fmt.Errorf("migrate the database: %w", err)
		case try == migrateTries:
			return fmt.Errorf("migrate the database: a long transaction, such as an export or pg_dump, is using the tables; try again when it has ended: %w", err)
		}
		if err := backoff.Sleep(ctx, migratePause); err != nil {
			return err
		}
	}
}

func applyMigrations(ctx context.Context, tx pgx.Tx, beside bool) error {
	if err := checkServer(ctx, tx); err != nil {
		return err
	}
	_, err := tx.Exec(ctx, `SET LOCAL idle_in_transaction_session_timeout = '30s'; SELECT pg_advisory_xact_lock(`+migrateLock+`)`)
	if err != nil {
		return err
	}
	if err := enterSchema(ctx, tx, beside); err != nil {
		return err
	}
	var version int
	files := migrationFiles()
	err = tx.QueryRow(ctx, `SELECT coalesce(max(version), 0) FROM schema_migrations`).Scan(&version)
	if err != nil || version >= len(files) {
		return err
	}
	// Holding transactLock exclusively waits for all writers to finish, so that none can deadlock
	// with the migration.
	_, err = tx.Exec(ctx, `SET LOCAL lock_timeout = '`+migrateLockTimeout+`'; SELECT pg_advisory_xact_lock(`+transactLock+`)`)
	if err == nil {
		err = configureWorkers(ctx, tx, `SET LOCAL lock_timeout = '`+migrateLockTimeout+`'`)
	}
	isNew := version == 0
	for ; err == nil && version < len(files); version++ {
		err = applyMigration(ctx, tx, files[version], version+1)
	}
	if err == nil && isNew {
		err = SetLedgerFormat(ctx, tx, ledger.Format2)
	}
	if err != nil {
		return err
	}
	distributed, err := onCitus(ctx, tx)
	if distributed {
		err = execScript(ctx, tx, distributeScript) // for the tables that the migrations have added
	}
	return err
}

// enterSchema narrows the transaction's search path to the schema that has the tables. In a new
// database it chooses the first schema of the path, and creates schema_migrations there.
func enterSchema(ctx context.Context, tx pgx.Tx, beside bool) error {
	schema, err := findSchema(ctx, tx)
	if beside && errors.Is(err, errOutsideSearchPath) {
		err = nil
	}
	if err == nil && schema == "" {
		_, err = tx.Exec(ctx, `CREATE TABLE schema_migrations (
			version    integer PRIMARY KEY,
			applied_at timestamptz NOT NULL DEFAULT now())`)
	}
	if sqlState(err) == codeDuplicateTable {
		return errors.New("the first schema of the search_path has another program's table schema_migrations: " +
			"create a schema for auditpipe, and put it first in the search_path")
	} else if err != nil {
		return err
	}
	// Functions that run as their owner keep this search path, where a caller's
	// temporary tables come last.
	_, err = tx.Exec(ctx, `SELECT set_config('search_path', coalesce(nullif($1, ''), quote_ident(current_schema())) || ', pg_temp', true)`, schema)
	return err
}

func applyMigration(ctx context.Context, tx pgx.Tx, file string, version int) error {
	sql, err := migrations.ReadFile(file)
	if err != nil {
		return err
	}
	if err := execScript(ctx, tx, string(sql)); err != nil {
		return fmt.Errorf("%s: %w", file, err)
	}
	_, err = tx.Exec(ctx, `INSERT INTO schema_migrations (version) VALUES ($1)`, version)
	return err
}

// execScript runs statements one at a time, because Citus sends workers the whole text of a query
// that changes the schema. A statement ends with a line that ends in a semicolon, outside $$ quotes.
func execScript(ctx context.Context, tx pgx.Tx, script string) error {
	var statement strings.Builder
	for line := range strings.Lines(script + "\n;") {
		if line = strings.TrimRight(line, "\n"); statement.Len() == 0 && strings.HasPrefix(line, "--") {
			continue
		}
		statement.WriteString(line + "\n")
		isComment := strings.HasPrefix(strings.TrimSpace(line), "--")
		if strings.HasSuffix(line, ";") && !isComment && strings.Count(statement.String(), "$$")%2 == 0 {
			if _, err := tx.Exec(ctx, statement.String()); err != nil {
				return err
			}
			statement.Reset()
		}
	}
	if statement.Len() > 0 {
		return errors.New("a $$ quote is not closed")
	}
	return nil
}

func checkServer(ctx context.Context, db Querier) error {
	var version int
	var encoding string
	err := db.QueryRow(ctx, `SELECT current_setting('server_version_num')::int, current_setting('server_encoding')`).Scan(&version, &encoding)
	switch {
	case err != nil:
		return err
	case version < oldestServer:
		return fmt.Errorf("the server is PostgreSQL %d, and %d or later is needed", version/10000, oldestServer/10000)
	case encoding != "UTF8":
		return fmt.Errorf("the database's encoding is %s, which cannot hold every event: create it with ENCODING 'UTF8'", encoding)
	}
	return nil
}
