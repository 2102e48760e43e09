-- The audit log, the ledger's leaves, and what ingest and erasure keep beside them.

-- Text that is indexed or compared is COLLATE "C": it is faster, and an index
-- cannot be corrupted by a change of the operating system's collations.
-- Optional fields are NULL when absent, never empty.
CREATE TABLE audit_events (
    event_id        uuid NOT NULL,
    store_id        uuid NOT NULL,
    occurred_at     timestamptz NOT NULL,
    -- The row's place in the tree of its store and month. It also orders events
    -- with equal times.
    leaf_index      bigint NOT NULL,
    actor_id        text COLLATE "C" NOT NULL,
    actor_type      text COLLATE "C" NOT NULL,
    action          text COLLATE "C" NOT NULL,
    target_type     text COLLATE "C" NOT NULL,
    target_id       text COLLATE "C" NOT NULL,
    service_name    text COLLATE "C" NOT NULL,
    trace_id        text COLLATE "C" NOT NULL,
    before_state    jsonb,
    after_state     jsonb,
    outcome         text COLLATE "C",
    severity        text COLLATE "C",
    reason          text,
    description     text,
    category        text COLLATE "C" NOT NULL,
    data_class      text COLLATE "C",
    correlation_id  text COLLATE "C",
    actor_roles     text[],
    impersonated_by text COLLATE "C",
    ip_address      text COLLATE "C",
    user_agent      text,
    metadata        jsonb,
    repairs         jsonb,
    -- A customer's id, address and user agent enter the leaf only through the
    -- commitment. Erasure destroys the salt and adds the seal, a signature over
    -- this one row, so that nothing ties two erased rows together.
    salt            bytea,
    commitment      bytea,
    erasure_seal    bytea
) PARTITION BY RANGE (occurred_at);

-- Each partition also has a unique index on event_id, which PostgreSQL does not
-- allow on the parent.
CREATE INDEX audit_events_by_time ON audit_events (store_id, occurred_at, leaf_index);
CREATE INDEX audit_events_by_actor ON audit_events (actor_id, store_id, occurred_at);
CREATE INDEX audit_events_by_target ON audit_events (store_id, target_id, occurred_at);
CREATE INDEX audit_events_by_action ON audit_events (store_id, action, occurred_at);
CREATE INDEX audit_events_by_target_type ON audit_events (store_id, target_type, occurred_at);

-- One tree for each store and UTC month. A writer holds the tree's row from
-- taking its leaf indexes until it commits, so leaves become visible in order.
CREATE TABLE ledger_trees (
    store_id uuid NOT NULL,
    month    date NOT NULL,
    size     bigint NOT NULL,
    PRIMARY KEY (store_id, month)
) WITH (fillfactor = 50);

-- Runs of consecutive leaves, packed so that a leaf costs no row of its own.
CREATE TABLE ledger_leaves (
    store_id    uuid NOT NULL,
    first_index bigint NOT NULL,
    month       date NOT NULL,
    version     smallint NOT NULL,
    leaves      bytea NOT NULL,
    PRIMARY KEY (store_id, month, first_index)
);
-- Hashes do not compress.
ALTER TABLE ledger_leaves ALTER leaves SET STORAGE PLAIN;

-- How far each group has got, written in the transaction that does the work.
CREATE TABLE consumer_offsets (
    group_name  text COLLATE "C" NOT NULL,
    topic       text COLLATE "C" NOT NULL,
    topic_id    uuid NOT NULL,
    partition   integer NOT NULL,
    next_offset bigint NOT NULL,
    PRIMARY KEY (group_name, topic, topic_id, partition)
) WITH (fillfactor = 20);

CREATE TABLE erased_customers (
    digest bytea PRIMARY KEY
);

CREATE TABLE erasure_receipts (
    request_id          text COLLATE "C" PRIMARY KEY,
    requested_at        timestamptz NOT NULL,
    started_at          timestamptz NOT NULL DEFAULT now(),
    completed_at        timestamptz,
    event_rows          bigint NOT NULL DEFAULT 0,
    quarantined_records bigint NOT NULL DEFAULT 0,
    signed_note         text
);
