package store

import (
	"context"
	"embed"
	"fmt"
	"io/fs"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"
)

// Migrations are numbered from 1 with no gaps, so the nth file is version n.
//
//go:embed migrations/*.sql
var migrations embed.FS

const (
	oldestServer = 150000
	// migrateTimeout frees a role from a connection whose packets vanish.
	migrateTimeout = 10 * time.Minute
)

func migrationFiles() []string {
	files, _ := fs.Glob(migrations, "migrations/*.sql") // sorted; only a bad pattern fails
	return files
}

// SchemaVersion returns how many migrations the database has had.
func SchemaVersion(ctx context.Context, db Querier) (int, error) {
	var version int
	err := db.QueryRow(ctx, `SELECT coalesce(max(version), 0) FROM schema_migrations`).Scan(&version)
	if sqlState(err) == codeUndefinedTable {
		return 0, nil
	}
	return version, err
}

// CheckSchema says so if the database lacks a migration. A newer schema passes,
// so that old replicas keep working during an upgrade.
func CheckSchema(ctx context.Context, pool *pgxpool.Pool) error {
	ctx, cancel := context.WithTimeout(ctx, workTimeout)
	defer cancel()
	version, err := SchemaVersion(ctx, pool)
	if err != nil {
		return fmt.Errorf("read the schema's version: %w", err)
	}
	if needed := len(migrationFiles()); version < needed {
		return fmt.Errorf("the database's schema is at version %d and this program needs %d: run `auditpipe migrate` as the database's owner", version, needed)
	}
	return nil
}

// Migrate applies the missing migrations in one transaction. Replicas may call
// it together. On a current schema it only reads.
func Migrate(ctx context.Context, pool *pgxpool.Pool) error {
	if CheckSchema(ctx, pool) == nil {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, migrateTimeout)
	defer cancel()
	err := pgx.BeginTxFunc(ctx, pool, pgx.TxOptions{IsoLevel: pgx.ReadCommitted}, func(tx pgx.Tx) error {
		if err := checkServer(ctx, tx); err != nil {
			return err
		}
		// Functions that run as their owner keep this search path, where a
		// caller's temporary tables come last.
		_, err := tx.Exec(ctx, `SET LOCAL idle_in_transaction_session_timeout = '30s';
			SELECT pg_advisory_xact_lock(`+migrateLock+`);
			CREATE TABLE IF NOT EXISTS schema_migrations (
				version    integer PRIMARY KEY,
				applied_at timestamptz NOT NULL DEFAULT now());
			SELECT set_config('search_path', quote_ident(current_schema()) || ', pg_temp', true)`)
		if err != nil {
			return err
		}
		version, err := SchemaVersion(ctx, tx)
		for files := migrationFiles(); err == nil && version < len(files); version++ {
			err = applyMigration(ctx, tx, files[version], version+1)
		}
		return err
	})
	if err != nil {
		return fmt.Errorf("migrate the database: %w", err)
	}
	return nil
}

func applyMigration(ctx context.Context, tx pgx.Tx, file string, version int) error {
	sql, err := migrations.ReadFile(file)
	if err != nil {
		return err
	}
	if _, err := tx.Exec(ctx, string(sql)); err != nil {
		return fmt.Errorf("%s: %w", file, err)
	}
	_, err = tx.Exec(ctx, `INSERT INTO schema_migrations (version) VALUES ($1)`, version)
	return err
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
