# The settings that the next baseline keeps. They are only checked, never run.
kafka:
  brokers: [127.0.0.1:9092, 127.0.0.1:9093]
  prefix: shop.
  session_timeout: 20s
  partitions: 12
  replication: 3
  tls: {enabled: true}
  sasl: {mechanism: SCRAM-SHA-512, username: audit, password: "not-$${a}-secret"}
database:
  url: jdbc:postgresql://127.0.0.1:5432/audit?sslmode=require
  username: audit
  password: not-a-secret
  replica_url: postgres://127.0.0.1:5433/audit
  migrate: false
http: {listen: "127.0.0.1:8080", probe_listen: "127.0.0.1:8081"}
log: {level: warn, format: json}
persist: {writers: 2, max_batch: 1000}
ledger: {interval: 2s, topic: audit.checkpoint}
api:
  cors_origins: ["http://127.0.0.1:3000"]
  query_timeout: 10s
  export: {concurrent: 2}
  auth:
    tokens:
      - name: auditor
        hash: sha256:9f86d081884c7d659a2feaa0c55ad015a3bf4f1b2b0b822cd15d6c15b0f00a08
        roles: [compliance, viewer@7f3e2a10-9c4b-4d6e-8f21-5a0b1c2d3e4f]
        expires: 2100-01-01T00:00:00Z
    oidc: {issuer: "https://127.0.0.1:8443", audience: auditpipe}
  names:
    services: [{address: "127.0.0.1:9000", actors: true, target_types: [STAFF]}]
    redis: {url: "rediss://127.0.0.1:6380"}
siem:
  destinations:
    - file: {path: "-"}
    - name: soc
      format: ocsf
      filter: actorType == "STAFF" || outcome == "DENIED"
      customers: pseudonymise
      pseudonym_key: not-a-secret-not-a-secret-not-a-secret
      erasure_notices: true
      splunk: {url: "https://127.0.0.1:8088", token: not-a-secret, ack: true}
    - name: search
      opensearch: {url: "https://127.0.0.1:9200", index: audit}
    - name: syslog
      format: cef
      syslog: {address: "127.0.0.1:6514", facility: local4}
    - name: hook
      webhook: {url: "https://127.0.0.1:8444/events", secret: whsec_AAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAA, batch: true}
alerts:
  viewer_url: http://127.0.0.1:8080
  max_state_mib: 64
  receivers:
    - alertmanager: {url: "http://127.0.0.1:9094"}
    - slack: {url: "https://127.0.0.1:8445/slack"}
    - name: on-call
      pagerduty: {routing_key: 0123456789abcdef0123456789abcdef, url: "https://127.0.0.1:8446/v2/enqueue"}
