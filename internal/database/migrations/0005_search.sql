-- The search index. It is derived from audit_events, and any part of it may be
-- deleted: searches read the leaves that no run covers, until they are indexed again.

-- One row indexes a run of consecutive leaves of one tree. Runs never overlap.
CREATE TABLE search_runs (
    store_id      uuid NOT NULL,
    month         date NOT NULL,
    size          integer NOT NULL,
    first_index   bigint NOT NULL,
    first_at      timestamptz NOT NULL,
    last_at       timestamptz NOT NULL,
    -- A run that is not full is later replaced by a longer one.
    is_full       boolean NOT NULL,
    -- How many events have each action, for counts that cover the whole run.
    actions       text[] NOT NULL,
    action_counts integer[] NOT NULL,
    -- Where each bucket of postings starts, so that a search reads only its own words' buckets.
    offsets       integer[] NOT NULL,
    postings      bytea NOT NULL,
    -- Each event's time and action.
    events        bytea NOT NULL,
    PRIMARY KEY (store_id, month, first_index)
);
CREATE INDEX search_runs_by_month ON search_runs (month);
-- Only an uncompressed value can be read in part. Statistics are samples of
-- values, which erasure cannot reach.
ALTER TABLE search_runs
    ALTER postings SET STORAGE EXTERNAL, ALTER events SET STORAGE EXTERNAL, ALTER offsets SET STORAGE MAIN,
    ALTER postings SET STATISTICS 0, ALTER events SET STATISTICS 0, ALTER offsets SET STATISTICS 0,
    ALTER actions SET STATISTICS 0, ALTER action_counts SET STATISTICS 0;

-- Rows that have changed since they may have been indexed. Searches do not
-- trust a run until its entries here have been applied to it and deleted.
CREATE TABLE search_changes (
    store_id   uuid NOT NULL,
    month      date NOT NULL,
    leaf_index bigint NOT NULL,
    -- A row that changes twice has two entries, because the first may be being applied.
    id         uuid NOT NULL DEFAULT gen_random_uuid(),
    PRIMARY KEY (store_id, month, leaf_index, id)
);
ALTER TABLE search_changes ALTER leaf_index SET STATISTICS 0;

-- A trigger also notices the erasures of a release that knows nothing of the index.
CREATE FUNCTION note_search_change() RETURNS trigger
LANGUAGE plpgsql SECURITY DEFINER SET search_path FROM CURRENT AS $$
BEGIN
    INSERT INTO search_changes (store_id, month, leaf_index)
    VALUES (OLD.store_id, date_trunc('month', OLD.occurred_at AT TIME ZONE 'UTC'), OLD.leaf_index);
    RETURN NULL;
END $$;
REVOKE ALL ON FUNCTION note_search_change FROM PUBLIC;
CREATE TRIGGER note_search_change AFTER UPDATE ON audit_events FOR EACH ROW EXECUTE FUNCTION note_search_change();

DO $$
DECLARE
    grantee_role regrole;
BEGIN
    -- Whoever may read all events may search them.
    FOR grantee_role IN
        SELECT grantee FROM pg_class, aclexplode(relacl)
        WHERE oid = 'audit_events'::regclass AND privilege_type = 'SELECT' AND grantee NOT IN (0, relowner)
    LOOP
        EXECUTE format('GRANT SELECT ON search_runs, search_changes TO %s', grantee_role);
    END LOOP;
    -- Writers build the index. Erasers index again the rows that they change.
    FOR grantee_role IN
        SELECT grantee FROM pg_class, aclexplode(relacl)
        WHERE oid IN ('audit_events'::regclass, 'erased_customers'::regclass) AND privilege_type = 'INSERT' AND grantee NOT IN (0, relowner)
    LOOP
        EXECUTE format('GRANT SELECT ON audit_events, ledger_trees, ledger_leaves TO %s', grantee_role);
        EXECUTE format('GRANT SELECT, INSERT, UPDATE, DELETE ON search_runs TO %s', grantee_role);
        EXECUTE format('GRANT SELECT, DELETE ON search_changes TO %s', grantee_role);
    END LOOP;
END $$;
