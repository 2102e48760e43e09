-- The search index finds events by action and by target type, so these two
-- B-trees only slow ingest down. A large database keeps them, because its events
-- are not indexed yet; docs/operate.md says when to drop them.
LOCK audit_events;
DO $$
BEGIN
    IF (SELECT coalesce(sum(size), 0) FROM ledger_trees) < 100000 THEN
        DROP INDEX IF EXISTS audit_events_by_action, audit_events_by_target_type;
    END IF;
END $$;
