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
  AUDITPIPE_DATABASE_URL: postgres://auditpipe@postgres/auditpipe?sslmode=disable
  AUDITPIPE_DATABASE_PASSWORD: &password ${DATABASE_PASSWORD:?set it in .env}

x-ledger: &ledger
  AUDITPIPE_LEDGER_KEY: ${LEDGER_KEY:?set it in .env, from auditpipe keygen}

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
