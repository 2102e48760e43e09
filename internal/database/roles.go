package database

import (
	"context"
	"errors"
	"fmt"
	"regexp"
	"strings"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"
)

// grants gives each role only what its statements need. No role can change the schema, or reach a
// partition except through the parent table.
const grants = `
	GRANT USAGE ON SCHEMA {schema} TO {prefix}_writer, {prefix}_eraser, {prefix}_reader, {prefix}_operator;
	GRANT SELECT ON schema_migrations, erased_customers, ledger_format TO {prefix}_writer, {prefix}_eraser, {prefix}_reader, {prefix}_operator;

	GRANT SELECT, INSERT ON audit_events, ledger_leaves TO {prefix}_writer;
	GRANT SELECT, INSERT, UPDATE ON consumer_offsets, ledger_trees, ledger_checkpoints, ledger_months, ledger_nodes TO {prefix}_writer;
	GRANT SELECT (id, topic, topic_id, partition, record_offset, record_time_ms), INSERT ON quarantine TO {prefix}_writer;
	GRANT EXECUTE ON FUNCTION create_events_partition TO {prefix}_writer;

	GRANT SELECT ON audit_events, ledger_trees, ledger_leaves TO {prefix}_eraser;
	GRANT UPDATE (actor_id, target_id, trace_id, before_state, after_state, reason, description, correlation_id, actor_roles,
		impersonated_by, ip_address, user_agent, metadata, repairs, salt, erasure_seal, removed, removal) ON audit_events TO {prefix}_eraser;
	GRANT INSERT ON erased_customers TO {prefix}_eraser;
	GRANT SELECT, INSERT, UPDATE ON consumer_offsets, erasure_receipts, quarantine TO {prefix}_eraser;
	GRANT EXECUTE ON FUNCTION append_erasure_leaves TO {prefix}_eraser;

	GRANT SELECT ON audit_events, erasure_receipts, ledger_trees, ledger_leaves, ledger_checkpoints, ledger_months, ledger_nodes
		TO {prefix}_reader, {prefix}_operator;
	GRANT SELECT ON search_runs, search_changes TO {prefix}_writer, {prefix}_eraser, {prefix}_reader, {prefix}_operator;
	GRANT INSERT, UPDATE, DELETE ON search_runs TO {prefix}_writer, {prefix}_eraser;
	GRANT DELETE ON search_changes TO {prefix}_writer, {prefix}_eraser;
	GRANT SELECT ON consumer_offsets TO {prefix}_operator;
	GRANT SELECT, UPDATE (retried_at) ON quarantine TO {prefix}_operator`

// privateFunctions are the functions that the migrations take away from PUBLIC.
var privateFunctions = []string{
	"create_events_partition", "prepare_events_table", "add_event_identity", "guard_shared_event_id", "append_erasure_leaves",
	"note_search_change",
}

// RevokeFromPublic repeats what the migrations revoked, because a dump that is restored without its
// privileges lets every user call every function. It skips the functions that the connection's user
// does not own.
func RevokeFromPublic(ctx context.Context, pool *pgxpool.Pool) error {
	return transact(ctx, pool, func(ctx context.Context, tx pgx.Tx) error {
		var exposed []string
		err := tx.QueryRow(ctx, `SELECT array(SELECT oid::regprocedure::text FROM pg_proc WHERE proname = ANY($1)
				AND pg_function_is_visible(oid) AND pg_has_role(proowner, 'USAGE') AND has_function_privilege('public', oid, 'EXECUTE'))
			FROM pg_advisory_xact_lock(`+grantLock+`)`, privateFunctions).Scan(&exposed)
		if err == nil && len(exposed) > 0 {
			_, err = tx.Exec(ctx, `REVOKE ALL ON FUNCTION `+strings.Join(exposed, ", ")+` FROM PUBLIC`)
		}
		return err
	})
}

// A name of this shape needs no quoting, and has room for the longest suffix.
var rolePrefix = regexp.MustCompile(`^[a-z][a-z0-9_]{0,49}$`)

// GrantRoles creates the writer, eraser, reader and operator roles if they are missing, and grants
// each what it needs.
func GrantRoles(ctx context.Context, pool *pgxpool.Pool, prefix string) error {
	if !rolePrefix.MatchString(prefix) {
		return errors.New("the roles' prefix must be at most 50 lower-case letters, digits and underscores, starting with a letter")
	}
	return transact(ctx, pool, func(ctx context.Context, tx pgx.Tx) error {
		schema, err := findSchema(ctx, tx)
		if err != nil {
			return err
		}
		var missing []string
		err = tx.QueryRow(ctx, `SELECT array(
				SELECT $1 || suffix FROM unnest('{_writer,_eraser,_reader,_operator}'::text[]) suffix
				EXCEPT SELECT rolname FROM pg_roles)
			FROM pg_advisory_xact_lock(`+grantLock+`)`, prefix).Scan(&missing)
		if err != nil {
			return err
		}
		for _, role := range missing {
			if _, err := tx.Exec(ctx, `CREATE ROLE `+role); err != nil {
				return fmt.Errorf("create role %s (or have an administrator create the four roles first): %w", role, err)
			}
		}
		return execScript(ctx, tx, strings.NewReplacer("{prefix}", prefix, "{schema}", schema).Replace(grants))
	})
}
