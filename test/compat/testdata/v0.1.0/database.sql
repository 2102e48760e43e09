--
-- PostgreSQL database dump
--


-- Dumped from database version 15.18 (Debian 15.18-0+deb12u1)
-- Dumped by pg_dump version 15.18 (Debian 15.18-0+deb12u1)

SET statement_timeout = 0;
SET lock_timeout = 0;
SET idle_in_transaction_session_timeout = 0;
SET client_encoding = 'UTF8';
SET standard_conforming_strings = on;
SELECT pg_catalog.set_config('search_path', '', false);
SET check_function_bodies = false;
SET xmloption = content;
SET client_min_messages = warning;
SET row_security = off;

--
-- Name: allow_only_erasure(); Type: FUNCTION; Schema: public; Owner: -
--

CREATE FUNCTION public.allow_only_erasure() RETURNS trigger
    LANGUAGE plpgsql
    AS $$
DECLARE
    erased record := OLD;
BEGIN
    erased.actor_id := 'ANONYMISED';
    erased.ip_address := NULL;
    erased.user_agent := NULL;
    erased.salt := NULL;
    erased.erasure_seal := NEW.erasure_seal;
    -- *= compares bytes, so it covers every column and tells 1.0 from 1. An erased
    -- row may be sealed anew, when there was no key or the key was stolen.
    IF OLD.actor_type = 'CUSTOMER' AND (OLD.actor_id <> 'ANONYMISED' OR OLD.commitment IS NOT NULL)
        AND NEW *= erased AND (OLD.erasure_seal IS NULL OR NEW.erasure_seal IS NOT NULL) THEN
        RETURN NEW;
    END IF;
    RAISE insufficient_privilege USING
        MESSAGE = format('%s is append-only: the only UPDATE allowed is the erasure of a customer', TG_TABLE_NAME),
        HINT = 'Use auditpipe erase.';
END $$;


--
-- Name: create_events_partition(date); Type: FUNCTION; Schema: public; Owner: -
--

CREATE FUNCTION public.create_events_partition(month date) RETURNS void
    LANGUAGE plpgsql SECURITY DEFINER
    SET search_path TO 'public', 'pg_temp'
    SET "TimeZone" TO 'UTC'
    SET "DateStyle" TO 'ISO'
    AS $$
DECLARE
    first_moment timestamptz := date_trunc('month', month::timestamptz);
    name text := 'audit_events_' || to_char(first_moment, 'YYYY_MM');
BEGIN
    -- IF NOT EXISTS does not stop two replicas from racing; a lock does.
    PERFORM pg_advisory_xact_lock(1635083369, 2);
    IF EXISTS (SELECT FROM pg_tables WHERE schemaname = current_schema() AND tablename = name) THEN
        RETURN;
    END IF;
    -- PARTITION OF would wait for every reader of the parent, and every writer
    -- would wait for it. ATTACH waits for neither.
    EXECUTE format('CREATE TABLE %I (LIKE audit_events, UNIQUE (event_id))', name);
    PERFORM prepare_events_table(name::regclass);
    EXECUTE format('ALTER TABLE audit_events ATTACH PARTITION %I FOR VALUES FROM (%L) TO (%L)',
        name, first_moment, first_moment + interval '1 month');
END $$;


--
-- Name: prepare_events_table(regclass); Type: FUNCTION; Schema: public; Owner: -
--

CREATE FUNCTION public.prepare_events_table(events regclass) RETURNS void
    LANGUAGE plpgsql
    AS $$
BEGIN
    EXECUTE format('CREATE TRIGGER append_only BEFORE DELETE OR TRUNCATE ON %s EXECUTE FUNCTION refuse_change()', events);
    -- No samples of what erasure removes, nor of columns that no query plan depends on.
    EXECUTE format('ALTER TABLE %s
        ALTER actor_id SET STATISTICS 0, ALTER ip_address SET STATISTICS 0, ALTER user_agent SET STATISTICS 0,
        ALTER salt SET STATISTICS 0, ALTER commitment SET STATISTICS 0, ALTER erasure_seal SET STATISTICS 0,
        ALTER before_state SET STATISTICS 0, ALTER after_state SET STATISTICS 0,
        ALTER metadata SET STATISTICS 0, ALTER repairs SET STATISTICS 0', events);
END $$;


--
-- Name: refuse_change(); Type: FUNCTION; Schema: public; Owner: -
--

CREATE FUNCTION public.refuse_change() RETURNS trigger
    LANGUAGE plpgsql
    AS $$
BEGIN
    RAISE insufficient_privilege USING MESSAGE = format('%s is append-only: %s is refused', TG_TABLE_NAME, TG_OP);
END $$;


SET default_tablespace = '';

--
-- Name: audit_events; Type: TABLE; Schema: public; Owner: -
--

CREATE TABLE public.audit_events (
    event_id uuid NOT NULL,
    store_id uuid NOT NULL,
    occurred_at timestamp with time zone NOT NULL,
    leaf_index bigint NOT NULL,
    actor_id text NOT NULL COLLATE pg_catalog."C",
    actor_type text NOT NULL COLLATE pg_catalog."C",
    action text NOT NULL COLLATE pg_catalog."C",
    target_type text NOT NULL COLLATE pg_catalog."C",
    target_id text NOT NULL COLLATE pg_catalog."C",
    service_name text NOT NULL COLLATE pg_catalog."C",
    trace_id text NOT NULL COLLATE pg_catalog."C",
    before_state jsonb,
    after_state jsonb,
    outcome text COLLATE pg_catalog."C",
    severity text COLLATE pg_catalog."C",
    reason text,
    description text,
    category text NOT NULL COLLATE pg_catalog."C",
    data_class text COLLATE pg_catalog."C",
    correlation_id text COLLATE pg_catalog."C",
    actor_roles text[],
    impersonated_by text COLLATE pg_catalog."C",
    ip_address text COLLATE pg_catalog."C",
    user_agent text,
    metadata jsonb,
    repairs jsonb,
    salt bytea,
    commitment bytea,
    erasure_seal bytea
)
PARTITION BY RANGE (occurred_at);
ALTER TABLE ONLY public.audit_events ALTER COLUMN actor_id SET STATISTICS 0;
ALTER TABLE ONLY public.audit_events ALTER COLUMN before_state SET STATISTICS 0;
ALTER TABLE ONLY public.audit_events ALTER COLUMN after_state SET STATISTICS 0;
ALTER TABLE ONLY public.audit_events ALTER COLUMN ip_address SET STATISTICS 0;
ALTER TABLE ONLY public.audit_events ALTER COLUMN user_agent SET STATISTICS 0;
ALTER TABLE ONLY public.audit_events ALTER COLUMN metadata SET STATISTICS 0;
ALTER TABLE ONLY public.audit_events ALTER COLUMN repairs SET STATISTICS 0;
ALTER TABLE ONLY public.audit_events ALTER COLUMN salt SET STATISTICS 0;
ALTER TABLE ONLY public.audit_events ALTER COLUMN commitment SET STATISTICS 0;
ALTER TABLE ONLY public.audit_events ALTER COLUMN erasure_seal SET STATISTICS 0;


SET default_table_access_method = heap;

--
-- Name: audit_events_2026_01; Type: TABLE; Schema: public; Owner: -
--

CREATE TABLE public.audit_events_2026_01 (
    event_id uuid NOT NULL,
    store_id uuid NOT NULL,
    occurred_at timestamp with time zone NOT NULL,
    leaf_index bigint NOT NULL,
    actor_id text NOT NULL COLLATE pg_catalog."C",
    actor_type text NOT NULL COLLATE pg_catalog."C",
    action text NOT NULL COLLATE pg_catalog."C",
    target_type text NOT NULL COLLATE pg_catalog."C",
    target_id text NOT NULL COLLATE pg_catalog."C",
    service_name text NOT NULL COLLATE pg_catalog."C",
    trace_id text NOT NULL COLLATE pg_catalog."C",
    before_state jsonb,
    after_state jsonb,
    outcome text COLLATE pg_catalog."C",
    severity text COLLATE pg_catalog."C",
    reason text,
    description text,
    category text NOT NULL COLLATE pg_catalog."C",
    data_class text COLLATE pg_catalog."C",
    correlation_id text COLLATE pg_catalog."C",
    actor_roles text[],
    impersonated_by text COLLATE pg_catalog."C",
    ip_address text COLLATE pg_catalog."C",
    user_agent text,
    metadata jsonb,
    repairs jsonb,
    salt bytea,
    commitment bytea,
    erasure_seal bytea
);
ALTER TABLE ONLY public.audit_events_2026_01 ALTER COLUMN actor_id SET STATISTICS 0;
ALTER TABLE ONLY public.audit_events_2026_01 ALTER COLUMN before_state SET STATISTICS 0;
ALTER TABLE ONLY public.audit_events_2026_01 ALTER COLUMN after_state SET STATISTICS 0;
ALTER TABLE ONLY public.audit_events_2026_01 ALTER COLUMN ip_address SET STATISTICS 0;
ALTER TABLE ONLY public.audit_events_2026_01 ALTER COLUMN user_agent SET STATISTICS 0;
ALTER TABLE ONLY public.audit_events_2026_01 ALTER COLUMN metadata SET STATISTICS 0;
ALTER TABLE ONLY public.audit_events_2026_01 ALTER COLUMN repairs SET STATISTICS 0;
ALTER TABLE ONLY public.audit_events_2026_01 ALTER COLUMN salt SET STATISTICS 0;
ALTER TABLE ONLY public.audit_events_2026_01 ALTER COLUMN commitment SET STATISTICS 0;
ALTER TABLE ONLY public.audit_events_2026_01 ALTER COLUMN erasure_seal SET STATISTICS 0;


--
-- Name: audit_events_2026_02; Type: TABLE; Schema: public; Owner: -
--

CREATE TABLE public.audit_events_2026_02 (
    event_id uuid NOT NULL,
    store_id uuid NOT NULL,
    occurred_at timestamp with time zone NOT NULL,
    leaf_index bigint NOT NULL,
    actor_id text NOT NULL COLLATE pg_catalog."C",
    actor_type text NOT NULL COLLATE pg_catalog."C",
    action text NOT NULL COLLATE pg_catalog."C",
    target_type text NOT NULL COLLATE pg_catalog."C",
    target_id text NOT NULL COLLATE pg_catalog."C",
    service_name text NOT NULL COLLATE pg_catalog."C",
    trace_id text NOT NULL COLLATE pg_catalog."C",
    before_state jsonb,
    after_state jsonb,
    outcome text COLLATE pg_catalog."C",
    severity text COLLATE pg_catalog."C",
    reason text,
    description text,
    category text NOT NULL COLLATE pg_catalog."C",
    data_class text COLLATE pg_catalog."C",
    correlation_id text COLLATE pg_catalog."C",
    actor_roles text[],
    impersonated_by text COLLATE pg_catalog."C",
    ip_address text COLLATE pg_catalog."C",
    user_agent text,
    metadata jsonb,
    repairs jsonb,
    salt bytea,
    commitment bytea,
    erasure_seal bytea
);
ALTER TABLE ONLY public.audit_events_2026_02 ALTER COLUMN actor_id SET STATISTICS 0;
ALTER TABLE ONLY public.audit_events_2026_02 ALTER COLUMN before_state SET STATISTICS 0;
ALTER TABLE ONLY public.audit_events_2026_02 ALTER COLUMN after_state SET STATISTICS 0;
ALTER TABLE ONLY public.audit_events_2026_02 ALTER COLUMN ip_address SET STATISTICS 0;
ALTER TABLE ONLY public.audit_events_2026_02 ALTER COLUMN user_agent SET STATISTICS 0;
ALTER TABLE ONLY public.audit_events_2026_02 ALTER COLUMN metadata SET STATISTICS 0;
ALTER TABLE ONLY public.audit_events_2026_02 ALTER COLUMN repairs SET STATISTICS 0;
ALTER TABLE ONLY public.audit_events_2026_02 ALTER COLUMN salt SET STATISTICS 0;
ALTER TABLE ONLY public.audit_events_2026_02 ALTER COLUMN commitment SET STATISTICS 0;
ALTER TABLE ONLY public.audit_events_2026_02 ALTER COLUMN erasure_seal SET STATISTICS 0;


--
-- Name: audit_events_2026_12; Type: TABLE; Schema: public; Owner: -
--

CREATE TABLE public.audit_events_2026_12 (
    event_id uuid NOT NULL,
    store_id uuid NOT NULL,
    occurred_at timestamp with time zone NOT NULL,
    leaf_index bigint NOT NULL,
    actor_id text NOT NULL COLLATE pg_catalog."C",
    actor_type text NOT NULL COLLATE pg_catalog."C",
    action text NOT NULL COLLATE pg_catalog."C",
    target_type text NOT NULL COLLATE pg_catalog."C",
    target_id text NOT NULL COLLATE pg_catalog."C",
    service_name text NOT NULL COLLATE pg_catalog."C",
    trace_id text NOT NULL COLLATE pg_catalog."C",
    before_state jsonb,
    after_state jsonb,
    outcome text COLLATE pg_catalog."C",
    severity text COLLATE pg_catalog."C",
    reason text,
    description text,
    category text NOT NULL COLLATE pg_catalog."C",
    data_class text COLLATE pg_catalog."C",
    correlation_id text COLLATE pg_catalog."C",
    actor_roles text[],
    impersonated_by text COLLATE pg_catalog."C",
    ip_address text COLLATE pg_catalog."C",
    user_agent text,
    metadata jsonb,
    repairs jsonb,
    salt bytea,
    commitment bytea,
    erasure_seal bytea
);
ALTER TABLE ONLY public.audit_events_2026_12 ALTER COLUMN actor_id SET STATISTICS 0;
ALTER TABLE ONLY public.audit_events_2026_12 ALTER COLUMN before_state SET STATISTICS 0;
ALTER TABLE ONLY public.audit_events_2026_12 ALTER COLUMN after_state SET STATISTICS 0;
ALTER TABLE ONLY public.audit_events_2026_12 ALTER COLUMN ip_address SET STATISTICS 0;
ALTER TABLE ONLY public.audit_events_2026_12 ALTER COLUMN user_agent SET STATISTICS 0;
ALTER TABLE ONLY public.audit_events_2026_12 ALTER COLUMN metadata SET STATISTICS 0;
ALTER TABLE ONLY public.audit_events_2026_12 ALTER COLUMN repairs SET STATISTICS 0;
ALTER TABLE ONLY public.audit_events_2026_12 ALTER COLUMN salt SET STATISTICS 0;
ALTER TABLE ONLY public.audit_events_2026_12 ALTER COLUMN commitment SET STATISTICS 0;
ALTER TABLE ONLY public.audit_events_2026_12 ALTER COLUMN erasure_seal SET STATISTICS 0;


--
-- Name: audit_events_2027_01; Type: TABLE; Schema: public; Owner: -
--

CREATE TABLE public.audit_events_2027_01 (
    event_id uuid NOT NULL,
    store_id uuid NOT NULL,
    occurred_at timestamp with time zone NOT NULL,
    leaf_index bigint NOT NULL,
    actor_id text NOT NULL COLLATE pg_catalog."C",
    actor_type text NOT NULL COLLATE pg_catalog."C",
    action text NOT NULL COLLATE pg_catalog."C",
    target_type text NOT NULL COLLATE pg_catalog."C",
    target_id text NOT NULL COLLATE pg_catalog."C",
    service_name text NOT NULL COLLATE pg_catalog."C",
    trace_id text NOT NULL COLLATE pg_catalog."C",
    before_state jsonb,
    after_state jsonb,
    outcome text COLLATE pg_catalog."C",
    severity text COLLATE pg_catalog."C",
    reason text,
    description text,
    category text NOT NULL COLLATE pg_catalog."C",
    data_class text COLLATE pg_catalog."C",
    correlation_id text COLLATE pg_catalog."C",
    actor_roles text[],
    impersonated_by text COLLATE pg_catalog."C",
    ip_address text COLLATE pg_catalog."C",
    user_agent text,
    metadata jsonb,
    repairs jsonb,
    salt bytea,
    commitment bytea,
    erasure_seal bytea
);
ALTER TABLE ONLY public.audit_events_2027_01 ALTER COLUMN actor_id SET STATISTICS 0;
ALTER TABLE ONLY public.audit_events_2027_01 ALTER COLUMN before_state SET STATISTICS 0;
ALTER TABLE ONLY public.audit_events_2027_01 ALTER COLUMN after_state SET STATISTICS 0;
ALTER TABLE ONLY public.audit_events_2027_01 ALTER COLUMN ip_address SET STATISTICS 0;
ALTER TABLE ONLY public.audit_events_2027_01 ALTER COLUMN user_agent SET STATISTICS 0;
ALTER TABLE ONLY public.audit_events_2027_01 ALTER COLUMN metadata SET STATISTICS 0;
ALTER TABLE ONLY public.audit_events_2027_01 ALTER COLUMN repairs SET STATISTICS 0;
ALTER TABLE ONLY public.audit_events_2027_01 ALTER COLUMN salt SET STATISTICS 0;
ALTER TABLE ONLY public.audit_events_2027_01 ALTER COLUMN commitment SET STATISTICS 0;
ALTER TABLE ONLY public.audit_events_2027_01 ALTER COLUMN erasure_seal SET STATISTICS 0;


--
-- Name: audit_events_2027_02; Type: TABLE; Schema: public; Owner: -
--

CREATE TABLE public.audit_events_2027_02 (
    event_id uuid NOT NULL,
    store_id uuid NOT NULL,
    occurred_at timestamp with time zone NOT NULL,
    leaf_index bigint NOT NULL,
    actor_id text NOT NULL COLLATE pg_catalog."C",
    actor_type text NOT NULL COLLATE pg_catalog."C",
    action text NOT NULL COLLATE pg_catalog."C",
    target_type text NOT NULL COLLATE pg_catalog."C",
    target_id text NOT NULL COLLATE pg_catalog."C",
    service_name text NOT NULL COLLATE pg_catalog."C",
    trace_id text NOT NULL COLLATE pg_catalog."C",
    before_state jsonb,
    after_state jsonb,
    outcome text COLLATE pg_catalog."C",
    severity text COLLATE pg_catalog."C",
    reason text,
    description text,
    category text NOT NULL COLLATE pg_catalog."C",
    data_class text COLLATE pg_catalog."C",
    correlation_id text COLLATE pg_catalog."C",
    actor_roles text[],
    impersonated_by text COLLATE pg_catalog."C",
    ip_address text COLLATE pg_catalog."C",
    user_agent text,
    metadata jsonb,
    repairs jsonb,
    salt bytea,
    commitment bytea,
    erasure_seal bytea
);
ALTER TABLE ONLY public.audit_events_2027_02 ALTER COLUMN actor_id SET STATISTICS 0;
ALTER TABLE ONLY public.audit_events_2027_02 ALTER COLUMN before_state SET STATISTICS 0;
ALTER TABLE ONLY public.audit_events_2027_02 ALTER COLUMN after_state SET STATISTICS 0;
ALTER TABLE ONLY public.audit_events_2027_02 ALTER COLUMN ip_address SET STATISTICS 0;
ALTER TABLE ONLY public.audit_events_2027_02 ALTER COLUMN user_agent SET STATISTICS 0;
ALTER TABLE ONLY public.audit_events_2027_02 ALTER COLUMN metadata SET STATISTICS 0;
ALTER TABLE ONLY public.audit_events_2027_02 ALTER COLUMN repairs SET STATISTICS 0;
ALTER TABLE ONLY public.audit_events_2027_02 ALTER COLUMN salt SET STATISTICS 0;
ALTER TABLE ONLY public.audit_events_2027_02 ALTER COLUMN commitment SET STATISTICS 0;
ALTER TABLE ONLY public.audit_events_2027_02 ALTER COLUMN erasure_seal SET STATISTICS 0;


--
-- Name: consumer_offsets; Type: TABLE; Schema: public; Owner: -
--

CREATE TABLE public.consumer_offsets (
    group_name text NOT NULL COLLATE pg_catalog."C",
    topic text NOT NULL COLLATE pg_catalog."C",
    topic_id uuid NOT NULL,
    partition integer NOT NULL,
    next_offset bigint NOT NULL,
    furthest bigint DEFAULT 0 NOT NULL
)
WITH (fillfactor='20');


--
-- Name: erased_customers; Type: TABLE; Schema: public; Owner: -
--

CREATE TABLE public.erased_customers (
    digest bytea NOT NULL
);


--
-- Name: erasure_receipts; Type: TABLE; Schema: public; Owner: -
--

CREATE TABLE public.erasure_receipts (
    request_id text NOT NULL COLLATE pg_catalog."C",
    requested_at timestamp with time zone NOT NULL,
    started_at timestamp with time zone DEFAULT now() NOT NULL,
    completed_at timestamp with time zone,
    event_rows bigint DEFAULT 0 NOT NULL,
    quarantined_records bigint DEFAULT 0 NOT NULL,
    signed_note text
);


--
-- Name: ledger_checkpoints; Type: TABLE; Schema: public; Owner: -
--

CREATE TABLE public.ledger_checkpoints (
    store_id uuid NOT NULL,
    month date NOT NULL,
    size bigint NOT NULL,
    signed_note text NOT NULL,
    frontier bytea NOT NULL
)
WITH (fillfactor='70');


--
-- Name: ledger_leaves; Type: TABLE; Schema: public; Owner: -
--

CREATE TABLE public.ledger_leaves (
    store_id uuid NOT NULL,
    first_index bigint NOT NULL,
    month date NOT NULL,
    version smallint NOT NULL,
    leaves bytea NOT NULL,
    written_by xid8 DEFAULT pg_current_xact_id() NOT NULL
);
ALTER TABLE ONLY public.ledger_leaves ALTER COLUMN leaves SET STORAGE PLAIN;


--
-- Name: ledger_months; Type: TABLE; Schema: public; Owner: -
--

CREATE TABLE public.ledger_months (
    store_id uuid NOT NULL,
    signed_note text NOT NULL
);


--
-- Name: ledger_nodes; Type: TABLE; Schema: public; Owner: -
--

CREATE TABLE public.ledger_nodes (
    store_id uuid NOT NULL,
    index bigint NOT NULL,
    month date NOT NULL,
    level smallint NOT NULL,
    hash bytea NOT NULL
);


--
-- Name: ledger_trees; Type: TABLE; Schema: public; Owner: -
--

CREATE TABLE public.ledger_trees (
    store_id uuid NOT NULL,
    month date NOT NULL,
    size bigint NOT NULL
)
WITH (fillfactor='50');


--
-- Name: quarantine; Type: TABLE; Schema: public; Owner: -
--

CREATE TABLE public.quarantine (
    id bigint NOT NULL,
    topic_id uuid NOT NULL,
    record_offset bigint NOT NULL,
    record_time_ms bigint NOT NULL,
    quarantined_at timestamp with time zone DEFAULT now() NOT NULL,
    retried_at timestamp with time zone,
    partition integer NOT NULL,
    topic text NOT NULL COLLATE pg_catalog."C",
    reason text NOT NULL COLLATE pg_catalog."C",
    detail text NOT NULL,
    key bytea,
    value bytea NOT NULL,
    header_keys bytea[] NOT NULL,
    header_values bytea[] NOT NULL,
    customer_digests bytea[] NOT NULL,
    readable boolean NOT NULL
);
ALTER TABLE ONLY public.quarantine ALTER COLUMN key SET STATISTICS 0;
ALTER TABLE ONLY public.quarantine ALTER COLUMN value SET STATISTICS 0;
ALTER TABLE ONLY public.quarantine ALTER COLUMN header_keys SET STATISTICS 0;
ALTER TABLE ONLY public.quarantine ALTER COLUMN header_values SET STATISTICS 0;
ALTER TABLE ONLY public.quarantine ALTER COLUMN customer_digests SET STATISTICS 0;


--
-- Name: quarantine_id_seq; Type: SEQUENCE; Schema: public; Owner: -
--

ALTER TABLE public.quarantine ALTER COLUMN id ADD GENERATED ALWAYS AS IDENTITY (
    SEQUENCE NAME public.quarantine_id_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);


--
-- Name: schema_migrations; Type: TABLE; Schema: public; Owner: -
--

CREATE TABLE public.schema_migrations (
    version integer NOT NULL,
    applied_at timestamp with time zone DEFAULT now() NOT NULL
);


--
-- Name: audit_events_2026_01; Type: TABLE ATTACH; Schema: public; Owner: -
--

ALTER TABLE ONLY public.audit_events ATTACH PARTITION public.audit_events_2026_01 FOR VALUES FROM ('2026-01-01 00:00:00+00') TO ('2026-02-01 00:00:00+00');


--
-- Name: audit_events_2026_02; Type: TABLE ATTACH; Schema: public; Owner: -
--

ALTER TABLE ONLY public.audit_events ATTACH PARTITION public.audit_events_2026_02 FOR VALUES FROM ('2026-02-01 00:00:00+00') TO ('2026-03-01 00:00:00+00');


--
-- Name: audit_events_2026_12; Type: TABLE ATTACH; Schema: public; Owner: -
--

ALTER TABLE ONLY public.audit_events ATTACH PARTITION public.audit_events_2026_12 FOR VALUES FROM ('2026-12-01 00:00:00+00') TO ('2027-01-01 00:00:00+00');


--
-- Name: audit_events_2027_01; Type: TABLE ATTACH; Schema: public; Owner: -
--

ALTER TABLE ONLY public.audit_events ATTACH PARTITION public.audit_events_2027_01 FOR VALUES FROM ('2027-01-01 00:00:00+00') TO ('2027-02-01 00:00:00+00');


--
-- Name: audit_events_2027_02; Type: TABLE ATTACH; Schema: public; Owner: -
--

ALTER TABLE ONLY public.audit_events ATTACH PARTITION public.audit_events_2027_02 FOR VALUES FROM ('2027-02-01 00:00:00+00') TO ('2027-03-01 00:00:00+00');


--
-- Data for Name: audit_events_2026_01; Type: TABLE DATA; Schema: public; Owner: -
--

INSERT INTO public.audit_events_2026_01 VALUES ('00000000-0000-4000-8000-000000000001', '7f3e2a10-9c4b-4d6e-8f21-5a0b1c2d3e4f', '2026-01-05 09:00:00.123456+00', 0, 'anna', 'STAFF', 'PRODUCT_UPDATED', 'PRODUCT', 'sku-17', 'catalog', '4bf92f3577b34da6a3ce929d0e0e4736', '{"name": "Café \"crème\" \\ 🍮", "tags": [], "price": 9.5}', '{"name": "l''été\n2", "size": {"cm": 0.1}, "tags": ["new", null, true], "price": 1000000000000000000000}', 'SUCCESS', 'NOTICE', 'Season', 'Raised the price', 'MUTATION', 'internal', 'c-1', '{manager,buyer}', 'support-3', '2001:db8::1', 'Firefox', '{"route": "/products"}', NULL, NULL, NULL, NULL);
INSERT INTO public.audit_events_2026_01 VALUES ('00000000-0000-4000-8000-000000000003', '7f3e2a10-9c4b-4d6e-8f21-5a0b1c2d3e4f', '2026-01-06 10:00:00+00', 2, 'customer-2', 'CUSTOMER', 'ORDER_PLACED', 'ORDER', 'order-2', '', '', NULL, NULL, NULL, NULL, NULL, NULL, 'MUTATION', NULL, NULL, NULL, NULL, '198.51.100.7', 'curl/8', NULL, NULL, '\xbaa4dcf5220697efc3b8890ea1343430', '\xaf05e23b7937b752bc2fa13f24ffd09fe97b1a22164083a79bbf30626a89cc97', NULL);
INSERT INTO public.audit_events_2026_01 VALUES ('00000000-0000-4000-8000-000000000004', '7f3e2a10-9c4b-4d6e-8f21-5a0b1c2d3e4f', '2026-01-31 23:59:59.999999+00', 3, 'a�b', 'UNSPECIFIED', 'NEEDS_REPAIR', '', '', '', '', NULL, NULL, NULL, NULL, NULL, NULL, 'MUTATION', NULL, NULL, NULL, NULL, NULL, NULL, NULL, '[{"field": "actor_id", "problem": "invalid_text"}, {"field": "actor_type", "problem": "missing"}, {"sent": "needs repair", "field": "action", "problem": "not_snake_case"}]', NULL, NULL, NULL);
INSERT INTO public.audit_events_2026_01 VALUES ('00000000-0000-4000-8000-000000000002', '7f3e2a10-9c4b-4d6e-8f21-5a0b1c2d3e4f', '2026-01-06 10:00:00+00', 1, 'ANONYMISED', 'CUSTOMER', 'ORDER_PLACED', 'ORDER', 'order-1', '', '', NULL, NULL, NULL, NULL, NULL, NULL, 'MUTATION', NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, '\xc592d798a97e12b8761618ec3b231812f1d0bd78d6122ebc8c97879113c50f45', '\x1eca54afdd41000e0939ea69ebfe5f6c199c7d26d8da3ccd9fa8617770bc8c1ed3fe2328c7dfa3969b6c4145d79d547254ea9f587d122bcc00796c12b536e4e0e706c404');


--
-- Data for Name: audit_events_2026_02; Type: TABLE DATA; Schema: public; Owner: -
--

INSERT INTO public.audit_events_2026_02 VALUES ('00000000-0000-4000-8000-000000000005', '7f3e2a10-9c4b-4d6e-8f21-5a0b1c2d3e4f', '2026-02-01 00:00:00+00', 0, 'billing', 'SYSTEM', 'REFUND_ISSUED', 'ORDER', 'order-1', '', '', NULL, NULL, 'DENIED', NULL, 'Over the limit', NULL, 'MUTATION', NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL);
INSERT INTO public.audit_events_2026_02 VALUES ('00000000-0000-4000-8000-000000000006', 'c1a7d3e5-2b4f-4a68-9c0d-1e2f3a4b5c6d', '2026-02-02 08:00:00+00', 0, 'ANONYMISED', 'CUSTOMER', 'ORDER_PLACED', 'ORDER', 'order-3', '', '', NULL, NULL, NULL, NULL, NULL, NULL, 'MUTATION', NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, '\xc5edfb402acca6ff15d501d9d4fa2d47f1c34c03445a2d2bfdaeac40a81ee7ae', '\x1eca54af85d8c335d112db115bf358fa61c3f6441ed1c5972f1d8dd80132d1b446a046f85d4f4fcb04f8a1157cfad00552a61ccc1399ad1ed2049b8831161a1048a6c80d');


--
-- Data for Name: audit_events_2026_12; Type: TABLE DATA; Schema: public; Owner: -
--



--
-- Data for Name: audit_events_2027_01; Type: TABLE DATA; Schema: public; Owner: -
--



--
-- Data for Name: audit_events_2027_02; Type: TABLE DATA; Schema: public; Owner: -
--



--
-- Data for Name: consumer_offsets; Type: TABLE DATA; Schema: public; Owner: -
--

INSERT INTO public.consumer_offsets VALUES ('t7dk6uwufvp.audit-service-consumer', 't7dk6uwufvp.audit.event', '6f9a9a46-6b12-2a2c-7349-b5cf6994c08c', 0, 8, 8);
INSERT INTO public.consumer_offsets VALUES ('t7dk6uwufvp.audit-erasure-consumer', 't7dk6uwufvp.customer.erasure_requested', 'fdfb21fd-2389-8b1a-3466-a46f46572f4e', 0, 1, 1);


--
-- Data for Name: erased_customers; Type: TABLE DATA; Schema: public; Owner: -
--

INSERT INTO public.erased_customers VALUES ('\x1dde5e28f7cae74b3419d398e89e25e2d4b57125ba8cb0825cda5fe98ef3eb6b');


--
-- Data for Name: erasure_receipts; Type: TABLE DATA; Schema: public; Owner: -
--

INSERT INTO public.erasure_receipts VALUES ('DSR-1', '2026-12-21 17:04:22.097872+00', '2026-12-21 17:04:22.133178+00', '2026-12-21 17:04:22.148682+00', 2, 1, 'auditpipe/v1/erasure-receipt
request RFNSLTE=
requested 2026-12-21T17:04:22.097872Z
completed 2026-12-21T17:04:22.148682Z
events 2
quarantined 1

— baseline HspUr5cyuN72FKxRc3BNMUKqbALJ77pRhIASFmJKSFN6sk1A2nDsQpwm0t9dJhwgt53J89dnX8bxozcoYPZn/iZFAgw=
');


--
-- Data for Name: ledger_checkpoints; Type: TABLE DATA; Schema: public; Owner: -
--

INSERT INTO public.ledger_checkpoints VALUES ('7f3e2a10-9c4b-4d6e-8f21-5a0b1c2d3e4f', '2026-01-01', 4, 'auditpipe/v1/7f3e2a10-9c4b-4d6e-8f21-5a0b1c2d3e4f/2026-01
4
9PWp0hB3YGlqJslsrkHjdB3+0TCQC/D6hvT5Bz+i100=
time 2026-12-21T17:04:22Z

— baseline HspUrxtayO3cQk3X6ZH8Uoz7FVPLwbGa4XLHbaEDd0FQeeI5ZDdymNRqWhK3lRYKSIGpTkCEkvnc6kKmwuWub4CR+wc=
', '\xf4f5a9d2107760696a26c96cae41e3741dfed130900bf0fa86f4f9073fa2d74d');
INSERT INTO public.ledger_checkpoints VALUES ('7f3e2a10-9c4b-4d6e-8f21-5a0b1c2d3e4f', '2026-02-01', 1, 'auditpipe/v1/7f3e2a10-9c4b-4d6e-8f21-5a0b1c2d3e4f/2026-02
1
Go+FcEpaFsJWQbWbsMHnsVAa6ofDg9OdabxcXiepqhM=
time 2026-12-21T17:04:22Z

— baseline HspUrzaq6x94zkRiVy7P2Kj2WL4t/kbFFDt+zIz6BIXJSxnSM0DtI0y3IjXnJ8OTZU6WvuVUcu6Kwxapq9qNbicc3gQ=
', '\x1a8f85704a5a16c25641b59bb0c1e7b1501aea87c383d39d69bc5c5e27a9aa13');
INSERT INTO public.ledger_checkpoints VALUES ('c1a7d3e5-2b4f-4a68-9c0d-1e2f3a4b5c6d', '2026-02-01', 1, 'auditpipe/v1/c1a7d3e5-2b4f-4a68-9c0d-1e2f3a4b5c6d/2026-02
1
KqPEYMMyQ2HpRRUn59u+2FMaOY5lbCYT7LbNAAA/wZQ=
time 2026-12-21T17:04:22Z

— baseline HspUrww9LK/ePcm9p7t9t6JHqzwqKLL+dYBstut1Wx4iIJ2zn5N7j7g4TZTN0SA4KkwCog6EQgwglM8b8Mfa+SMVjwE=
', '\x2aa3c460c3324361e9451527e7dbbed8531a398e656c2613ecb6cd00003fc194');


--
-- Data for Name: ledger_leaves; Type: TABLE DATA; Schema: public; Owner: -
--

INSERT INTO public.ledger_leaves VALUES ('7f3e2a10-9c4b-4d6e-8f21-5a0b1c2d3e4f', 0, '2026-01-01', 1, '\x000647a048b06640000000000000400080000000000000014ddbe306cab67be7f8b10d15647e82cec5b126b56a507fac5cde53674a11100c000647b53d19880000000000000040008000000000000002288c9ca90cd5b52dc222e27cc3c034562e03d2f546f7cc2b6d6147f1495095c3000647b53d1988000000000000004000800000000000000368a14140286523a47bc3b94567909f61593640f574a15187152903048988623c000649b7e334dfff000000000000400080000000000000047764c88085590549e969ea54f7be09ab8248abc4524448d7c637b6f7cc06ad8d', '733');
INSERT INTO public.ledger_leaves VALUES ('7f3e2a10-9c4b-4d6e-8f21-5a0b1c2d3e4f', 0, '2026-02-01', 1, '\x000649b7e334e00000000000000040008000000000000005b806b9f316d7a3d950ce674b163d71836ea3829525333e88087b43c4e3a1b5d4', '733');
INSERT INTO public.ledger_leaves VALUES ('c1a7d3e5-2b4f-4a68-9c0d-1e2f3a4b5c6d', 0, '2026-02-01', 1, '\x000649d2b5a9600000000000000040008000000000000006c91ac6e93ace61110274a6b822bfc17866a3fb514acea860a89b9804bc53c5c1', '733');


--
-- Data for Name: ledger_months; Type: TABLE DATA; Schema: public; Owner: -
--

INSERT INTO public.ledger_months VALUES ('7f3e2a10-9c4b-4d6e-8f21-5a0b1c2d3e4f', 'auditpipe/v1/7f3e2a10-9c4b-4d6e-8f21-5a0b1c2d3e4f/months
2026-01
2026-02

— baseline HspUr3ZdqHdL1xippB1j2neWQnVeXxX04S7gZJ3ToU0w5N2By5l7v5pfjSSWL1lfS8Z5us9uXEZg5bWsJSrndn30GA4=
');
INSERT INTO public.ledger_months VALUES ('c1a7d3e5-2b4f-4a68-9c0d-1e2f3a4b5c6d', 'auditpipe/v1/c1a7d3e5-2b4f-4a68-9c0d-1e2f3a4b5c6d/months
2026-02

— baseline HspUr/J5iEgFquzpXhXSMK6NyKNXietfPb/F5LGxk9cOa+jTN8+Y3pk+jtpJ/2vuWjx2Mp3zqOXSxU9LHlKTdxPLWg8=
');


--
-- Data for Name: ledger_nodes; Type: TABLE DATA; Schema: public; Owner: -
--



--
-- Data for Name: ledger_trees; Type: TABLE DATA; Schema: public; Owner: -
--

INSERT INTO public.ledger_trees VALUES ('7f3e2a10-9c4b-4d6e-8f21-5a0b1c2d3e4f', '2026-01-01', 4);
INSERT INTO public.ledger_trees VALUES ('7f3e2a10-9c4b-4d6e-8f21-5a0b1c2d3e4f', '2026-02-01', 1);
INSERT INTO public.ledger_trees VALUES ('c1a7d3e5-2b4f-4a68-9c0d-1e2f3a4b5c6d', '2026-02-01', 1);


--
-- Data for Name: quarantine; Type: TABLE DATA; Schema: public; Owner: -
--

INSERT INTO public.quarantine OVERRIDING SYSTEM VALUE VALUES (1, '6f9a9a46-6b12-2a2c-7349-b5cf6994c08c', 6, 1797872662029, '2026-12-21 17:04:22.053627+00', NULL, 0, 't7dk6uwufvp.audit.event', 'undecodable', 'neither a JSON object nor protobuf: the field at byte 1 of 2 is cut short or malformed', NULL, '\x00ff20746f726e', '{}', '{}', '{}', false);
INSERT INTO public.quarantine OVERRIDING SYSTEM VALUE VALUES (2, '6f9a9a46-6b12-2a2c-7349-b5cf6994c08c', 7, 1797872662046, '2026-12-21 17:04:22.053627+00', NULL, 0, 't7dk6uwufvp.audit.event', 'no_store_id', 'store_id is missing', NULL, '\x7b22616374696f6e223a224e4f5f53544f5245222c226163746f7254797065223a22435553544f4d4552222c226163746f724964223a22414e4f4e594d49534544227d', '{}', '{}', '{}', true);


--
-- Data for Name: schema_migrations; Type: TABLE DATA; Schema: public; Owner: -
--

INSERT INTO public.schema_migrations VALUES (1, '2026-12-21 17:04:21.841848+00');
INSERT INTO public.schema_migrations VALUES (2, '2026-12-21 17:04:21.841848+00');


--
-- Name: quarantine_id_seq; Type: SEQUENCE SET; Schema: public; Owner: -
--

SELECT pg_catalog.setval('public.quarantine_id_seq', 2, true);


--
-- Name: audit_events_2026_01 audit_events_2026_01_event_id_key; Type: CONSTRAINT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.audit_events_2026_01
    ADD CONSTRAINT audit_events_2026_01_event_id_key UNIQUE (event_id);


--
-- Name: audit_events_2026_02 audit_events_2026_02_event_id_key; Type: CONSTRAINT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.audit_events_2026_02
    ADD CONSTRAINT audit_events_2026_02_event_id_key UNIQUE (event_id);


--
-- Name: audit_events_2026_12 audit_events_2026_12_event_id_key; Type: CONSTRAINT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.audit_events_2026_12
    ADD CONSTRAINT audit_events_2026_12_event_id_key UNIQUE (event_id);


--
-- Name: audit_events_2027_01 audit_events_2027_01_event_id_key; Type: CONSTRAINT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.audit_events_2027_01
    ADD CONSTRAINT audit_events_2027_01_event_id_key UNIQUE (event_id);


--
-- Name: audit_events_2027_02 audit_events_2027_02_event_id_key; Type: CONSTRAINT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.audit_events_2027_02
    ADD CONSTRAINT audit_events_2027_02_event_id_key UNIQUE (event_id);


--
-- Name: consumer_offsets consumer_offsets_pkey; Type: CONSTRAINT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.consumer_offsets
    ADD CONSTRAINT consumer_offsets_pkey PRIMARY KEY (group_name, topic, topic_id, partition);


--
-- Name: erased_customers erased_customers_pkey; Type: CONSTRAINT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.erased_customers
    ADD CONSTRAINT erased_customers_pkey PRIMARY KEY (digest);


--
-- Name: erasure_receipts erasure_receipts_pkey; Type: CONSTRAINT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.erasure_receipts
    ADD CONSTRAINT erasure_receipts_pkey PRIMARY KEY (request_id);


--
-- Name: ledger_checkpoints ledger_checkpoints_pkey; Type: CONSTRAINT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.ledger_checkpoints
    ADD CONSTRAINT ledger_checkpoints_pkey PRIMARY KEY (store_id, month);


--
-- Name: ledger_leaves ledger_leaves_pkey; Type: CONSTRAINT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.ledger_leaves
    ADD CONSTRAINT ledger_leaves_pkey PRIMARY KEY (store_id, month, first_index);


--
-- Name: ledger_months ledger_months_pkey; Type: CONSTRAINT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.ledger_months
    ADD CONSTRAINT ledger_months_pkey PRIMARY KEY (store_id);


--
-- Name: ledger_nodes ledger_nodes_pkey; Type: CONSTRAINT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.ledger_nodes
    ADD CONSTRAINT ledger_nodes_pkey PRIMARY KEY (store_id, month, level, index);


--
-- Name: ledger_trees ledger_trees_pkey; Type: CONSTRAINT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.ledger_trees
    ADD CONSTRAINT ledger_trees_pkey PRIMARY KEY (store_id, month);


--
-- Name: quarantine quarantine_pkey; Type: CONSTRAINT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.quarantine
    ADD CONSTRAINT quarantine_pkey PRIMARY KEY (id);


--
-- Name: quarantine quarantine_topic_topic_id_partition_record_offset_key; Type: CONSTRAINT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.quarantine
    ADD CONSTRAINT quarantine_topic_topic_id_partition_record_offset_key UNIQUE (topic, topic_id, partition, record_offset);


--
-- Name: schema_migrations schema_migrations_pkey; Type: CONSTRAINT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.schema_migrations
    ADD CONSTRAINT schema_migrations_pkey PRIMARY KEY (version);


--
-- Name: audit_events_by_actor; Type: INDEX; Schema: public; Owner: -
--

CREATE INDEX audit_events_by_actor ON ONLY public.audit_events USING btree (actor_id, store_id, occurred_at);


--
-- Name: audit_events_2026_01_actor_id_store_id_occurred_at_idx; Type: INDEX; Schema: public; Owner: -
--

CREATE INDEX audit_events_2026_01_actor_id_store_id_occurred_at_idx ON public.audit_events_2026_01 USING btree (actor_id, store_id, occurred_at);


--
-- Name: audit_events_by_action; Type: INDEX; Schema: public; Owner: -
--

CREATE INDEX audit_events_by_action ON ONLY public.audit_events USING btree (store_id, action, occurred_at);


--
-- Name: audit_events_2026_01_store_id_action_occurred_at_idx; Type: INDEX; Schema: public; Owner: -
--

CREATE INDEX audit_events_2026_01_store_id_action_occurred_at_idx ON public.audit_events_2026_01 USING btree (store_id, action, occurred_at);


--
-- Name: audit_events_by_time; Type: INDEX; Schema: public; Owner: -
--

CREATE INDEX audit_events_by_time ON ONLY public.audit_events USING btree (store_id, occurred_at, leaf_index);


--
-- Name: audit_events_2026_01_store_id_occurred_at_leaf_index_idx; Type: INDEX; Schema: public; Owner: -
--

CREATE INDEX audit_events_2026_01_store_id_occurred_at_leaf_index_idx ON public.audit_events_2026_01 USING btree (store_id, occurred_at, leaf_index);


--
-- Name: audit_events_by_target; Type: INDEX; Schema: public; Owner: -
--

CREATE INDEX audit_events_by_target ON ONLY public.audit_events USING btree (store_id, target_id, occurred_at);


--
-- Name: audit_events_2026_01_store_id_target_id_occurred_at_idx; Type: INDEX; Schema: public; Owner: -
--

CREATE INDEX audit_events_2026_01_store_id_target_id_occurred_at_idx ON public.audit_events_2026_01 USING btree (store_id, target_id, occurred_at);


--
-- Name: audit_events_by_target_type; Type: INDEX; Schema: public; Owner: -
--

CREATE INDEX audit_events_by_target_type ON ONLY public.audit_events USING btree (store_id, target_type, occurred_at);


--
-- Name: audit_events_2026_01_store_id_target_type_occurred_at_idx; Type: INDEX; Schema: public; Owner: -
--

CREATE INDEX audit_events_2026_01_store_id_target_type_occurred_at_idx ON public.audit_events_2026_01 USING btree (store_id, target_type, occurred_at);


--
-- Name: audit_events_2026_02_actor_id_store_id_occurred_at_idx; Type: INDEX; Schema: public; Owner: -
--

CREATE INDEX audit_events_2026_02_actor_id_store_id_occurred_at_idx ON public.audit_events_2026_02 USING btree (actor_id, store_id, occurred_at);


--
-- Name: audit_events_2026_02_store_id_action_occurred_at_idx; Type: INDEX; Schema: public; Owner: -
--

CREATE INDEX audit_events_2026_02_store_id_action_occurred_at_idx ON public.audit_events_2026_02 USING btree (store_id, action, occurred_at);


--
-- Name: audit_events_2026_02_store_id_occurred_at_leaf_index_idx; Type: INDEX; Schema: public; Owner: -
--

CREATE INDEX audit_events_2026_02_store_id_occurred_at_leaf_index_idx ON public.audit_events_2026_02 USING btree (store_id, occurred_at, leaf_index);


--
-- Name: audit_events_2026_02_store_id_target_id_occurred_at_idx; Type: INDEX; Schema: public; Owner: -
--

CREATE INDEX audit_events_2026_02_store_id_target_id_occurred_at_idx ON public.audit_events_2026_02 USING btree (store_id, target_id, occurred_at);


--
-- Name: audit_events_2026_02_store_id_target_type_occurred_at_idx; Type: INDEX; Schema: public; Owner: -
--

CREATE INDEX audit_events_2026_02_store_id_target_type_occurred_at_idx ON public.audit_events_2026_02 USING btree (store_id, target_type, occurred_at);


--
-- Name: audit_events_2026_12_actor_id_store_id_occurred_at_idx; Type: INDEX; Schema: public; Owner: -
--

CREATE INDEX audit_events_2026_12_actor_id_store_id_occurred_at_idx ON public.audit_events_2026_12 USING btree (actor_id, store_id, occurred_at);


--
-- Name: audit_events_2026_12_store_id_action_occurred_at_idx; Type: INDEX; Schema: public; Owner: -
--

CREATE INDEX audit_events_2026_12_store_id_action_occurred_at_idx ON public.audit_events_2026_12 USING btree (store_id, action, occurred_at);


--
-- Name: audit_events_2026_12_store_id_occurred_at_leaf_index_idx; Type: INDEX; Schema: public; Owner: -
--

CREATE INDEX audit_events_2026_12_store_id_occurred_at_leaf_index_idx ON public.audit_events_2026_12 USING btree (store_id, occurred_at, leaf_index);


--
-- Name: audit_events_2026_12_store_id_target_id_occurred_at_idx; Type: INDEX; Schema: public; Owner: -
--

CREATE INDEX audit_events_2026_12_store_id_target_id_occurred_at_idx ON public.audit_events_2026_12 USING btree (store_id, target_id, occurred_at);


--
-- Name: audit_events_2026_12_store_id_target_type_occurred_at_idx; Type: INDEX; Schema: public; Owner: -
--

CREATE INDEX audit_events_2026_12_store_id_target_type_occurred_at_idx ON public.audit_events_2026_12 USING btree (store_id, target_type, occurred_at);


--
-- Name: audit_events_2027_01_actor_id_store_id_occurred_at_idx; Type: INDEX; Schema: public; Owner: -
--

CREATE INDEX audit_events_2027_01_actor_id_store_id_occurred_at_idx ON public.audit_events_2027_01 USING btree (actor_id, store_id, occurred_at);


--
-- Name: audit_events_2027_01_store_id_action_occurred_at_idx; Type: INDEX; Schema: public; Owner: -
--

CREATE INDEX audit_events_2027_01_store_id_action_occurred_at_idx ON public.audit_events_2027_01 USING btree (store_id, action, occurred_at);


--
-- Name: audit_events_2027_01_store_id_occurred_at_leaf_index_idx; Type: INDEX; Schema: public; Owner: -
--

CREATE INDEX audit_events_2027_01_store_id_occurred_at_leaf_index_idx ON public.audit_events_2027_01 USING btree (store_id, occurred_at, leaf_index);


--
-- Name: audit_events_2027_01_store_id_target_id_occurred_at_idx; Type: INDEX; Schema: public; Owner: -
--

CREATE INDEX audit_events_2027_01_store_id_target_id_occurred_at_idx ON public.audit_events_2027_01 USING btree (store_id, target_id, occurred_at);


--
-- Name: audit_events_2027_01_store_id_target_type_occurred_at_idx; Type: INDEX; Schema: public; Owner: -
--

CREATE INDEX audit_events_2027_01_store_id_target_type_occurred_at_idx ON public.audit_events_2027_01 USING btree (store_id, target_type, occurred_at);


--
-- Name: audit_events_2027_02_actor_id_store_id_occurred_at_idx; Type: INDEX; Schema: public; Owner: -
--

CREATE INDEX audit_events_2027_02_actor_id_store_id_occurred_at_idx ON public.audit_events_2027_02 USING btree (actor_id, store_id, occurred_at);


--
-- Name: audit_events_2027_02_store_id_action_occurred_at_idx; Type: INDEX; Schema: public; Owner: -
--

CREATE INDEX audit_events_2027_02_store_id_action_occurred_at_idx ON public.audit_events_2027_02 USING btree (store_id, action, occurred_at);


--
-- Name: audit_events_2027_02_store_id_occurred_at_leaf_index_idx; Type: INDEX; Schema: public; Owner: -
--

CREATE INDEX audit_events_2027_02_store_id_occurred_at_leaf_index_idx ON public.audit_events_2027_02 USING btree (store_id, occurred_at, leaf_index);


--
-- Name: audit_events_2027_02_store_id_target_id_occurred_at_idx; Type: INDEX; Schema: public; Owner: -
--

CREATE INDEX audit_events_2027_02_store_id_target_id_occurred_at_idx ON public.audit_events_2027_02 USING btree (store_id, target_id, occurred_at);


--
-- Name: audit_events_2027_02_store_id_target_type_occurred_at_idx; Type: INDEX; Schema: public; Owner: -
--

CREATE INDEX audit_events_2027_02_store_id_target_type_occurred_at_idx ON public.audit_events_2027_02 USING btree (store_id, target_type, occurred_at);


--
-- Name: ledger_leaves_by_transaction; Type: INDEX; Schema: public; Owner: -
--

CREATE INDEX ledger_leaves_by_transaction ON public.ledger_leaves USING btree (written_by);


--
-- Name: quarantine_by_customer; Type: INDEX; Schema: public; Owner: -
--

CREATE INDEX quarantine_by_customer ON public.quarantine USING gin (customer_digests) WITH (fastupdate=off);


--
-- Name: quarantine_unreadable; Type: INDEX; Schema: public; Owner: -
--

CREATE INDEX quarantine_unreadable ON public.quarantine USING btree (id) WHERE (NOT readable);


--
-- Name: audit_events_2026_01_actor_id_store_id_occurred_at_idx; Type: INDEX ATTACH; Schema: public; Owner: -
--

ALTER INDEX public.audit_events_by_actor ATTACH PARTITION public.audit_events_2026_01_actor_id_store_id_occurred_at_idx;


--
-- Name: audit_events_2026_01_store_id_action_occurred_at_idx; Type: INDEX ATTACH; Schema: public; Owner: -
--

ALTER INDEX public.audit_events_by_action ATTACH PARTITION public.audit_events_2026_01_store_id_action_occurred_at_idx;


--
-- Name: audit_events_2026_01_store_id_occurred_at_leaf_index_idx; Type: INDEX ATTACH; Schema: public; Owner: -
--

ALTER INDEX public.audit_events_by_time ATTACH PARTITION public.audit_events_2026_01_store_id_occurred_at_leaf_index_idx;


--
-- Name: audit_events_2026_01_store_id_target_id_occurred_at_idx; Type: INDEX ATTACH; Schema: public; Owner: -
--

ALTER INDEX public.audit_events_by_target ATTACH PARTITION public.audit_events_2026_01_store_id_target_id_occurred_at_idx;


--
-- Name: audit_events_2026_01_store_id_target_type_occurred_at_idx; Type: INDEX ATTACH; Schema: public; Owner: -
--

ALTER INDEX public.audit_events_by_target_type ATTACH PARTITION public.audit_events_2026_01_store_id_target_type_occurred_at_idx;


--
-- Name: audit_events_2026_02_actor_id_store_id_occurred_at_idx; Type: INDEX ATTACH; Schema: public; Owner: -
--

ALTER INDEX public.audit_events_by_actor ATTACH PARTITION public.audit_events_2026_02_actor_id_store_id_occurred_at_idx;


--
-- Name: audit_events_2026_02_store_id_action_occurred_at_idx; Type: INDEX ATTACH; Schema: public; Owner: -
--

ALTER INDEX public.audit_events_by_action ATTACH PARTITION public.audit_events_2026_02_store_id_action_occurred_at_idx;


--
-- Name: audit_events_2026_02_store_id_occurred_at_leaf_index_idx; Type: INDEX ATTACH; Schema: public; Owner: -
--

ALTER INDEX public.audit_events_by_time ATTACH PARTITION public.audit_events_2026_02_store_id_occurred_at_leaf_index_idx;


--
-- Name: audit_events_2026_02_store_id_target_id_occurred_at_idx; Type: INDEX ATTACH; Schema: public; Owner: -
--

ALTER INDEX public.audit_events_by_target ATTACH PARTITION public.audit_events_2026_02_store_id_target_id_occurred_at_idx;


--
-- Name: audit_events_2026_02_store_id_target_type_occurred_at_idx; Type: INDEX ATTACH; Schema: public; Owner: -
--

ALTER INDEX public.audit_events_by_target_type ATTACH PARTITION public.audit_events_2026_02_store_id_target_type_occurred_at_idx;


--
-- Name: audit_events_2026_12_actor_id_store_id_occurred_at_idx; Type: INDEX ATTACH; Schema: public; Owner: -
--

ALTER INDEX public.audit_events_by_actor ATTACH PARTITION public.audit_events_2026_12_actor_id_store_id_occurred_at_idx;


--
-- Name: audit_events_2026_12_store_id_action_occurred_at_idx; Type: INDEX ATTACH; Schema: public; Owner: -
--

ALTER INDEX public.audit_events_by_action ATTACH PARTITION public.audit_events_2026_12_store_id_action_occurred_at_idx;


--
-- Name: audit_events_2026_12_store_id_occurred_at_leaf_index_idx; Type: INDEX ATTACH; Schema: public; Owner: -
--

ALTER INDEX public.audit_events_by_time ATTACH PARTITION public.audit_events_2026_12_store_id_occurred_at_leaf_index_idx;


--
-- Name: audit_events_2026_12_store_id_target_id_occurred_at_idx; Type: INDEX ATTACH; Schema: public; Owner: -
--

ALTER INDEX public.audit_events_by_target ATTACH PARTITION public.audit_events_2026_12_store_id_target_id_occurred_at_idx;


--
-- Name: audit_events_2026_12_store_id_target_type_occurred_at_idx; Type: INDEX ATTACH; Schema: public; Owner: -
--

ALTER INDEX public.audit_events_by_target_type ATTACH PARTITION public.audit_events_2026_12_store_id_target_type_occurred_at_idx;


--
-- Name: audit_events_2027_01_actor_id_store_id_occurred_at_idx; Type: INDEX ATTACH; Schema: public; Owner: -
--

ALTER INDEX public.audit_events_by_actor ATTACH PARTITION public.audit_events_2027_01_actor_id_store_id_occurred_at_idx;


--
-- Name: audit_events_2027_01_store_id_action_occurred_at_idx; Type: INDEX ATTACH; Schema: public; Owner: -
--

ALTER INDEX public.audit_events_by_action ATTACH PARTITION public.audit_events_2027_01_store_id_action_occurred_at_idx;


--
-- Name: audit_events_2027_01_store_id_occurred_at_leaf_index_idx; Type: INDEX ATTACH; Schema: public; Owner: -
--

ALTER INDEX public.audit_events_by_time ATTACH PARTITION public.audit_events_2027_01_store_id_occurred_at_leaf_index_idx;


--
-- Name: audit_events_2027_01_store_id_target_id_occurred_at_idx; Type: INDEX ATTACH; Schema: public; Owner: -
--

ALTER INDEX public.audit_events_by_target ATTACH PARTITION public.audit_events_2027_01_store_id_target_id_occurred_at_idx;


--
-- Name: audit_events_2027_01_store_id_target_type_occurred_at_idx; Type: INDEX ATTACH; Schema: public; Owner: -
--

ALTER INDEX public.audit_events_by_target_type ATTACH PARTITION public.audit_events_2027_01_store_id_target_type_occurred_at_idx;


--
-- Name: audit_events_2027_02_actor_id_store_id_occurred_at_idx; Type: INDEX ATTACH; Schema: public; Owner: -
--

ALTER INDEX public.audit_events_by_actor ATTACH PARTITION public.audit_events_2027_02_actor_id_store_id_occurred_at_idx;


--
-- Name: audit_events_2027_02_store_id_action_occurred_at_idx; Type: INDEX ATTACH; Schema: public; Owner: -
--

ALTER INDEX public.audit_events_by_action ATTACH PARTITION public.audit_events_2027_02_store_id_action_occurred_at_idx;


--
-- Name: audit_events_2027_02_store_id_occurred_at_leaf_index_idx; Type: INDEX ATTACH; Schema: public; Owner: -
--

ALTER INDEX public.audit_events_by_time ATTACH PARTITION public.audit_events_2027_02_store_id_occurred_at_leaf_index_idx;


--
-- Name: audit_events_2027_02_store_id_target_id_occurred_at_idx; Type: INDEX ATTACH; Schema: public; Owner: -
--

ALTER INDEX public.audit_events_by_target ATTACH PARTITION public.audit_events_2027_02_store_id_target_id_occurred_at_idx;


--
-- Name: audit_events_2027_02_store_id_target_type_occurred_at_idx; Type: INDEX ATTACH; Schema: public; Owner: -
--

ALTER INDEX public.audit_events_by_target_type ATTACH PARTITION public.audit_events_2027_02_store_id_target_type_occurred_at_idx;


--
-- Name: audit_events append_only; Type: TRIGGER; Schema: public; Owner: -
--

CREATE TRIGGER append_only BEFORE DELETE OR TRUNCATE ON public.audit_events FOR EACH STATEMENT EXECUTE FUNCTION public.refuse_change();


--
-- Name: audit_events_2026_01 append_only; Type: TRIGGER; Schema: public; Owner: -
--

CREATE TRIGGER append_only BEFORE DELETE OR TRUNCATE ON public.audit_events_2026_01 FOR EACH STATEMENT EXECUTE FUNCTION public.refuse_change();


--
-- Name: audit_events_2026_02 append_only; Type: TRIGGER; Schema: public; Owner: -
--

CREATE TRIGGER append_only BEFORE DELETE OR TRUNCATE ON public.audit_events_2026_02 FOR EACH STATEMENT EXECUTE FUNCTION public.refuse_change();


--
-- Name: audit_events_2026_12 append_only; Type: TRIGGER; Schema: public; Owner: -
--

CREATE TRIGGER append_only BEFORE DELETE OR TRUNCATE ON public.audit_events_2026_12 FOR EACH STATEMENT EXECUTE FUNCTION public.refuse_change();


--
-- Name: audit_events_2027_01 append_only; Type: TRIGGER; Schema: public; Owner: -
--

CREATE TRIGGER append_only BEFORE DELETE OR TRUNCATE ON public.audit_events_2027_01 FOR EACH STATEMENT EXECUTE FUNCTION public.refuse_change();


--
-- Name: audit_events_2027_02 append_only; Type: TRIGGER; Schema: public; Owner: -
--

CREATE TRIGGER append_only BEFORE DELETE OR TRUNCATE ON public.audit_events_2027_02 FOR EACH STATEMENT EXECUTE FUNCTION public.refuse_change();


--
-- Name: erased_customers append_only; Type: TRIGGER; Schema: public; Owner: -
--

CREATE TRIGGER append_only BEFORE DELETE OR UPDATE OR TRUNCATE ON public.erased_customers FOR EACH STATEMENT EXECUTE FUNCTION public.refuse_change();


--
-- Name: erasure_receipts append_only; Type: TRIGGER; Schema: public; Owner: -
--

CREATE TRIGGER append_only BEFORE DELETE OR TRUNCATE ON public.erasure_receipts FOR EACH STATEMENT EXECUTE FUNCTION public.refuse_change();


--
-- Name: ledger_leaves append_only; Type: TRIGGER; Schema: public; Owner: -
--

CREATE TRIGGER append_only BEFORE DELETE OR UPDATE OR TRUNCATE ON public.ledger_leaves FOR EACH STATEMENT EXECUTE FUNCTION public.refuse_change();


--
-- Name: ledger_trees append_only; Type: TRIGGER; Schema: public; Owner: -
--

CREATE TRIGGER append_only BEFORE DELETE OR TRUNCATE ON public.ledger_trees FOR EACH STATEMENT EXECUTE FUNCTION public.refuse_change();


--
-- Name: audit_events only_erasure; Type: TRIGGER; Schema: public; Owner: -
--

CREATE TRIGGER only_erasure BEFORE UPDATE ON public.audit_events FOR EACH ROW EXECUTE FUNCTION public.allow_only_erasure();


--
-- PostgreSQL database dump complete
--


