-- Ledger format 2, in which each field of an event can be removed on its own
-- (see docs/ledger-format.md).

-- The format in which writers store new events. A database that already exists
-- stays on format 1, because older releases cannot check or erase format 2.
CREATE TABLE ledger_format (
    one_row boolean PRIMARY KEY DEFAULT true CHECK (one_row),
    format  smallint NOT NULL CHECK (format IN (1, 2))
);
INSERT INTO ledger_format (format) VALUES (1);

-- Readers lock the parent before its partitions. Doing the same here avoids a deadlock.
LOCK audit_events;

-- A row of format 2 has a salt and no commitment. A removal destroys the salt,
-- and stores the other fields' salts, the removed fields' commitments and the
-- seal in the column removal. The column removed lists the fields by their names
-- in JSON, with those that were left out when the event was stored.
ALTER TABLE audit_events ADD removed text[], ADD removal jsonb;

CREATE OR REPLACE FUNCTION allow_only_erasure() RETURNS trigger LANGUAGE plpgsql AS $$
DECLARE
    expected record := OLD;
    field text;
    allowed boolean;
BEGIN
    expected.salt := NULL;
    IF OLD.removal IS NULL AND (OLD.salt IS NULL OR OLD.commitment IS NOT NULL) THEN
        -- Format 1. An erased row may be sealed anew, when there was no key or the
        -- key was stolen.
        expected.actor_id := 'ANONYMISED';
        expected.ip_address := NULL;
        expected.user_agent := NULL;
        expected.erasure_seal := NEW.erasure_seal;
        allowed := OLD.actor_type = 'CUSTOMER' AND (OLD.actor_id <> 'ANONYMISED' OR OLD.commitment IS NOT NULL)
            AND (OLD.erasure_seal IS NULL OR NEW.erasure_seal IS NOT NULL);
    ELSIF NEW.removal IS NOT DISTINCT FROM OLD.removal THEN
        -- An older release would destroy the salt, and with it the proof of every field.
        RAISE insufficient_privilege USING
            MESSAGE = format('%s is append-only: an event in ledger format 2 can only lose fields', TG_TABLE_NAME),
            HINT = 'Use auditpipe erase or auditpipe redact, and upgrade every replica that runs the erasure role.';
    ELSIF NEW.removal - 'seal' = OLD.removal - 'seal' THEN
        expected.removal := NEW.removal;
        allowed := NEW.removal ? 'seal';
    ELSE
        expected.removed := NEW.removed;
        expected.removal := NEW.removal;
        allowed := NEW.removed @> coalesce(OLD.removed, '{}')
            AND NEW.removal -> 'commitments' @> coalesce(OLD.removal -> 'commitments', '{}')
            AND (OLD.removal IS NULL OR coalesce(OLD.removal -> 'salts', '{}') @> coalesce(NEW.removal -> 'salts', '{}'))
            AND NOT coalesce(NEW.removal -> 'salts', '{}') ?| NEW.removed;
        FOREACH field IN ARRAY coalesce(NEW.removed, '{}') LOOP
            allowed := allowed AND (field = ANY (coalesce(OLD.removed, '{}')) OR NEW.removal -> 'commitments' ? field);
            CASE field
                WHEN 'actorId' THEN
                    expected.actor_id := 'ANONYMISED';
                    allowed := allowed AND OLD.actor_type <> 'STAFF';
                WHEN 'targetId' THEN expected.target_id := '';
                WHEN 'traceId' THEN expected.trace_id := '';
                WHEN 'beforeState' THEN expected.before_state := NULL;
                WHEN 'afterState' THEN expected.after_state := NULL;
                WHEN 'reason' THEN expected.reason := NULL;
                WHEN 'description' THEN expected.description := NULL;
                WHEN 'correlationId' THEN expected.correlation_id := NULL;
                WHEN 'actorRoles' THEN expected.actor_roles := NULL;
                WHEN 'impersonatedBy' THEN expected.impersonated_by := NULL;
                WHEN 'ipAddress' THEN expected.ip_address := NULL;
                WHEN 'userAgent' THEN expected.user_agent := NULL;
                WHEN 'metadata' THEN expected.metadata := NULL;
                WHEN 'repairs' THEN expected.repairs := NULL;
                ELSE allowed := false;
            END CASE;
        END LOOP;
        -- A removal must take a value, and not only change the record of removals.
        OLD.salt := NULL;
        OLD.removed := NEW.removed;
        OLD.removal := NEW.removal;
        allowed := allowed AND NOT OLD *= expected;
    END IF;
    -- *= compares bytes, so it covers every column and tells 1.0 from 1.
    IF allowed AND NEW *= expected THEN
        RETURN NEW;
    END IF;
    RAISE insufficient_privilege USING
        MESSAGE = format('%s is append-only: the only UPDATE allowed is an erasure or a redaction', TG_TABLE_NAME),
        HINT = 'Use auditpipe erase or auditpipe redact.';
END $$;

-- This trigger guards against release 0.1.0, which never writes the column removal.
CREATE OR REPLACE TRIGGER guard_shared_event_id BEFORE UPDATE ON audit_events
    FOR EACH ROW WHEN (NEW.actor_id = 'ANONYMISED' AND NEW.removal IS NOT DISTINCT FROM OLD.removal)
    EXECUTE FUNCTION guard_shared_event_id();

-- The planner's statistics are samples of values, and a removal cannot reach them.
CREATE OR REPLACE FUNCTION prepare_events_table(events regclass) RETURNS void LANGUAGE plpgsql AS $$
BEGIN
    EXECUTE format('CREATE OR REPLACE TRIGGER append_only BEFORE DELETE OR TRUNCATE ON %s EXECUTE FUNCTION refuse_change()', events);
    EXECUTE format('ALTER TABLE %s ', events) || (SELECT string_agg(format('ALTER %I SET STATISTICS 0', name), ', ') FROM unnest('{
        actor_id, target_id, trace_id, before_state, after_state, reason, description, correlation_id, actor_roles,
        impersonated_by, ip_address, user_agent, metadata, repairs, salt, commitment, erasure_seal, removal}'::text[]) name);
END $$;
-- ALTER TABLE reaches the partitions too.
SELECT prepare_events_table('audit_events');

DO $$
DECLARE
    member regrole;
BEGIN
    -- Roles that may erase read whole rows and their leaves, to check a row before they seal it.
    FOR member IN
        SELECT grantee FROM pg_class, aclexplode(relacl)
        WHERE oid = 'erased_customers'::regclass AND privilege_type = 'INSERT' AND grantee NOT IN (0, relowner)
    LOOP
        EXECUTE format('GRANT SELECT ON audit_events, ledger_leaves TO %s', member);
        EXECUTE format('GRANT UPDATE (target_id, trace_id, before_state, after_state, reason, description, correlation_id,
            actor_roles, impersonated_by, metadata, repairs, removed, removal) ON audit_events TO %s', member);
    END LOOP;
    FOR member IN
        SELECT DISTINCT grantee FROM pg_class, aclexplode(relacl)
        WHERE oid = 'audit_events'::regclass AND privilege_type IN ('SELECT', 'INSERT') AND grantee NOT IN (0, relowner)
    LOOP
        EXECUTE format('GRANT SELECT ON ledger_format TO %s', member);
    END LOOP;
END $$;
