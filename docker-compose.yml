# Kafka, PostgreSQL and a container for each role, to try on one machine.
# docs/start.md shows how to make the .env file that this needs.
name: auditpipe

x-role: &role
  build: .
  restart: unless-stopped
  read_only: true
  cap_drop: [ALL]
  stop_grace_period: 30s
  depends_on:
    kafka: {condition: service_healthy}
    postgres: {condition: service_healthy}

x-kafka: &kafka
  AUDITPIPE_KAFKA_BROKERS: kafka:19092

x-database: &database
  AUDITPIPE_DATABASE_URL: postgres://auditpipe@${DATABASE_HOST:-postgres}/auditpipe?sslmode=disable
  AUDITPIPE_DATABASE_PASSWORD: &password ${DATABASE_PASSWORD:?set it in .env}

x-ledger: &ledger
  AUDITPIPE_LEDGER_KEY: ${LEDGER_KEY:?set it in .env, from auditpipe keygen}

# With DATABASE_HOST=coordinator in .env, docker compose --profile citus up
# puts the log on a Citus cluster.
x-citus: &citus
  profiles: [citus]
  image: citusdata/citus:13.2.0
  restart: unless-stopped
  shm_size: 256mb
  command: [postgres, -c, wal_level=logical, -c, citus.enable_statistics_collection=off, -c, citus.node_conninfo=sslmode=prefer]
  environment:
    POSTGRES_USER: auditpipe
    POSTGRES_PASSWORD: *password
    PGPASSWORD: *password # for connections between the nodes
  healthcheck:
    test: [CMD, pg_isready, --host, 127.0.0.1, --username, auditpipe]
    interval: 5s
    start_period: 1m

services:
  kafka:
    image: apache/kafka:4.4.0
    restart: unless-stopped
    ports: ["127.0.0.1:9092:9092"]
    volumes: [kafka:/var/lib/kafka/data]
    environment:
      KAFKA_NODE_ID: 1
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_LISTENERS: HOST://:9092,INTERNAL://:19092,CONTROLLER://:19093
      KAFKA_ADVERTISED_LISTENERS: HOST://127.0.0.1:9092,INTERNAL://kafka:19092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: HOST:PLAINTEXT,INTERNAL:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_INTER_BROKER_LISTENER_NAME: INTERNAL
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@kafka:19093
      KAFKA_LOG_DIRS: /var/lib/kafka/data
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: 1
      KAFKA_GROUP_INITIAL_REBALANCE_DELAY_MS: 0
    healthcheck:
      test: [CMD, /opt/kafka/bin/kafka-topics.sh, --bootstrap-server, "kafka:19092", --list]
      interval: 15s
      timeout: 30s
      start_period: 1m

  postgres:
    image: postgres:18
    restart: unless-stopped
    shm_size: 256mb
    volumes: [postgres:/var/lib/postgresql]
    environment:
      POSTGRES_USER: auditpipe
      POSTGRES_PASSWORD: *password
    healthcheck:
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, auditpipe]
      interval: 5s
      start_period: 1m

  coordinator:
    <<: *citus
    volumes: [coordinator:/var/lib/postgresql/data]

  worker1:
    <<: *citus
    volumes: [worker1:/var/lib/postgresql/data]

  worker2:
    <<: *citus
    volumes: [worker2:/var/lib/postgresql/data]

  add-workers:
    <<: *citus
    restart: "no"
    healthcheck: {disable: true}
    depends_on:
      coordinator: {condition: service_healthy}
      worker1: {condition: service_healthy}
      worker2: {condition: service_healthy}
    command:
      - psql
      - postgres://auditpipe@coordinator/auditpipe
      - --set=ON_ERROR_STOP=1
      - --command=SELECT citus_set_coordinator_host('coordinator')
      - --command=SELECT citus_add_node('worker1', 5432)
      - --command=SELECT citus_add_node('worker2', 5432)

  distribute:
    <<: *role
    profiles: [citus]
    restart: "no"
    command: [migrate, --distribute]
    depends_on:
      add-workers: {condition: service_completed_successfully}
    environment: *database

  persist:
    <<: *role
    command: [run, persist]
    environment:
      <<: [*kafka, *database, *ledger]

  erasure:
    <<: *role
    command: [run, erasure]
    environment:
      <<: [*kafka, *database, *ledger]

  api:
    <<: *role
    command: [run, api, ingest]
    ports: ["127.0.0.1:8080:8080"]
    environment:
      <<: [*kafka, *database]
      AUDITPIPE_API_AUTH_TOKENS: '[{name: compose, roles: [compliance, publisher], hash: "${TOKEN_HASH:?set it in .env, from auditpipe token}"}]'
      AUDITPIPE_API_AUTH_LINK_KEY: ${LINK_KEY:-} # only for tenants' links

  # These two write to standard output: docker compose logs siem alerts
  siem:
    <<: *role
    command: [run, siem]
    depends_on: &kafka-only
      kafka: {condition: service_healthy}
    environment:
      <<: *kafka
      AUDITPIPE_SIEM_DESTINATIONS: '[{file: {path: "-"}}]'

  alerts:
    <<: *role
    command: [run, alerts]
    depends_on: *kafka-only
    environment:
      <<: *kafka
      AUDITPIPE_ALERTS_RECEIVERS: '[{file: {path: "-"}}]'
      AUDITPIPE_ALERTS_VIEWER_URL: http://127.0.0.1:8080

volumes:
  kafka:
  postgres:
  coordinator:
  worker1:
  worker2:
