-- Lets two functions work on Citus too. On a single server they do what they did.

-- Citus cannot plan the statements of a function in SQL that has parameters.
CREATE OR REPLACE FUNCTION append_erasure_leaves(entries bytea) RETURNS void
LANGUAGE plpgsql SECURITY DEFINER SET search_path FROM CURRENT AS $$
BEGIN
    WITH grown AS (
        INSERT INTO ledger_trees AS tree (store_id, month, size)
        VALUES ('00000000-0000-8000-8000-000000000001', '1970-01-01', length(entries) / 56)
        ON CONFLICT (store_id, month) DO UPDATE SET size = tree.size + excluded.size
        RETURNING store_id, month, size)
    INSERT INTO ledger_leaves (store_id, month, first_index, version, leaves)
    SELECT store_id, month, size - length(entries) / 56, 1, entries FROM grown;
END $$;

-- The planner's statistics are samples of values, and a removal cannot reach them.
CREATE OR REPLACE FUNCTION prepare_events_table(events regclass) RETURNS void LANGUAGE plpgsql AS $$
BEGIN
    EXECUTE format('CREATE OR REPLACE TRIGGER append_only BEFORE DELETE OR TRUNCATE ON %s EXECUTE FUNCTION refuse_change()', events);
    EXECUTE format('ALTER TABLE %s ', events) || (SELECT string_agg(format('ALTER %I SET STATISTICS 0', name), ', ') FROM unnest('{
        actor_id, target_id, trace_id, before_state, after_state, reason, description, correlation_id, actor_roles,
        impersonated_by, ip_address, user_agent, metadata, repairs, salt, commitment, erasure_seal, removal}'::text[]) name);
    -- Citus drops SET STATISTICS whenever it creates or moves a partition's shard, but keeps the
    -- table's options. So on Citus a partition is never analysed automatically.
    IF to_regclass('pg_catalog.pg_dist_partition') IS NOT NULL THEN
        IF 'audit_events'::regclass IN (SELECT logicalrelid FROM pg_dist_partition) THEN
            EXECUTE format('ALTER TABLE %s SET (autovacuum_analyze_threshold = 2147483647)', events);
        END IF;
    END IF;
END $$;
