# Alert rules for auditpipe. docs/runbook.md has a section for each.
# AuditpipeDown expects the scrape job to be named auditpipe.
groups:
  - name: auditpipe.processes
    rules:
      - alert: AuditpipeDown
        expr: up{job="auditpipe"} == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: '{{ $labels.instance }} cannot be scraped.'
          runbook_url: https://github.com/auditpipe/auditpipe/blob/main/docs/runbook.md#auditpipedown
      - alert: AuditpipeRoleMissing
        expr: absent(auditpipe_role_ready{role="persist"}) or absent(auditpipe_role_ready{role="erasure"})
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: 'No process runs the {{ $labels.role }} role.'
          runbook_url: https://github.com/auditpipe/auditpipe/blob/main/docs/runbook.md#auditpiperolemissing
      - alert: AuditpipeRoleNotReady
        expr: auditpipe_role_ready == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: 'The {{ $labels.role }} role on {{ $labels.instance }} cannot do its work.'
          runbook_url: https://github.com/auditpipe/auditpipe/blob/main/docs/runbook.md#auditpiperolenotready

  - name: auditpipe.consumers
    rules:
      - alert: AuditpipeFallingBehind
        expr: sum by (job, group) (auditpipe_consumer_lag) > 100000
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: '{{ $labels.group }} is {{ $value | humanize }} records behind.'
          runbook_url: https://github.com/auditpipe/auditpipe/blob/main/docs/runbook.md#auditpipefallingbehind
      - alert: AuditpipeStalled
        expr: >-
          sum by (job, instance, group) (min_over_time(auditpipe_consumer_lag[5m])) > 0
          and sum by (job, instance, group) (rate(auditpipe_consumer_records_total[5m])) == 0
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: '{{ $labels.group }} on {{ $labels.instance }} has records to handle and finishes none.'
          runbook_url: https://github.com/auditpipe/auditpipe/blob/main/docs/runbook.md#auditpipestalled
      # A loss is mostly found as a process starts, before its first scrape, where increase() cannot see it.
      - alert: AuditpipeRecordsLost
        expr: >-
          sum by (job, group) (increase(auditpipe_consumer_lost_records_total[1h])) > 0
          or sum by (job, group) (auditpipe_consumer_lost_records_total > 0 and on (job, instance) time() - process_start_time_seconds < 3600)
        labels: {severity: critical}
        annotations:
          summary: 'Kafka removed records before {{ $labels.group }} had read them.'
          runbook_url: https://github.com/auditpipe/auditpipe/blob/main/docs/runbook.md#auditpiperecordslost
      - alert: AuditpipeLogReset
        expr: sum by (job, group, cause) (increase(auditpipe_consumer_resets_total{cause!="retention"}[1h])) > 0
        labels: {severity: critical}
        annotations:
          summary: 'The topic that {{ $labels.group }} reads was {{ $labels.cause }}.'
          runbook_url: https://github.com/auditpipe/auditpipe/blob/main/docs/runbook.md#auditpipelogreset

  - name: auditpipe.storage
    rules:
      - alert: AuditpipeDatabaseLostGround
        expr: sum by (job, group) (increase(auditpipe_consumer_rewinds_total[1h])) > 0
        labels: {severity: warning}
        annotations:
          summary: '{{ $labels.group }} is reading again what the database lost.'
          runbook_url: https://github.com/auditpipe/auditpipe/blob/main/docs/runbook.md#auditpipedatabaselostground
      - alert: AuditpipeRecordsQuarantined
        expr: sum by (job, reason) (increase(auditpipe_persist_quarantined_total[1h])) > 0
        labels: {severity: warning}
        annotations:
          summary: 'Records went to the quarantine as {{ $labels.reason }}.'
          runbook_url: https://github.com/auditpipe/auditpipe/blob/main/docs/runbook.md#auditpiperecordsquarantined
      - alert: AuditpipeErasureRefused
        expr: sum by (job) (increase(auditpipe_erasure_refused_total[1h])) > 0 or sum by (job) (increase(auditpipe_removal_requests_total{kind="refused"}[1h])) > 0
        labels: {severity: warning}
        annotations:
          summary: 'An erasure request erased nobody.'
          runbook_url: https://github.com/auditpipe/auditpipe/blob/main/docs/runbook.md#auditpipeerasurerefused
      - alert: AuditpipeLedgerNotSigning
        expr: time() - max by (job) (auditpipe_ledger_last_round_timestamp_seconds) > 300
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: 'No round of signing has succeeded for ten minutes.'
          runbook_url: https://github.com/auditpipe/auditpipe/blob/main/docs/runbook.md#auditpipeledgernotsigning
      - alert: AuditpipeLedgerTreeRefused
        expr: max by (job) (auditpipe_ledger_refused_trees) > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: '{{ $value }} trees do not extend what was signed before.'
          runbook_url: https://github.com/auditpipe/auditpipe/blob/main/docs/runbook.md#auditpipeledgertreerefused

  - name: auditpipe.forwarding
    rules:
      - alert: AuditpipeSIEMDeadLetters
        expr: sum by (job, destination) (increase(auditpipe_siem_events_total{result="dead_lettered"}[1h])) > 0
        labels: {severity: warning}
        annotations:
          summary: 'The SIEM destination {{ $labels.destination }} refused events.'
          runbook_url: https://github.com/auditpipe/auditpipe/blob/main/docs/runbook.md#auditpipesiemdeadletters
      - alert: AuditpipeAlertRulesInvalid
        expr: auditpipe_alerts_rules_valid == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: '{{ $labels.instance }} refused the rules file, and keeps the old rules.'
          runbook_url: https://github.com/auditpipe/auditpipe/blob/main/docs/runbook.md#auditpipealertrulesinvalid
      - alert: AuditpipeAlertRuleErrors
        expr: sum by (job, rule) (increase(auditpipe_alerts_rule_errors_total[1h])) > 0
        labels: {severity: warning}
        annotations:
          summary: 'The rule {{ $labels.rule }} failed on some events, and so missed them.'
          runbook_url: https://github.com/auditpipe/auditpipe/blob/main/docs/runbook.md#auditpipealertruleerrors
      - alert: AuditpipeAlertWindowsEvicted
        expr: sum by (job) (increase(auditpipe_alerts_evicted_total[1h])) > 0
        labels: {severity: warning}
        annotations:
          summary: 'Windows were dropped for lack of memory, which can hide a burst.'
          runbook_url: https://github.com/auditpipe/auditpipe/blob/main/docs/runbook.md#auditpipealertwindowsevicted

  - name: auditpipe.api
    rules:
      - alert: AuditpipeAPIErrors
        expr: >-
          sum by (job) (rate(auditpipe_api_requests_total{status=~"5.."}[5m]))
          / sum by (job) (rate(auditpipe_api_requests_total[5m])) > 0.05
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: '{{ $value | humanizePercentage }} of API requests fail.'
          runbook_url: https://github.com/auditpipe/auditpipe/blob/main/docs/runbook.md#auditpipeapierrors
      - alert: AuditpipeTrailNotKept
        expr: >-
          (min_over_time(auditpipe_trail_waiting_events[5m]) > 0 and increase(auditpipe_trail_published_total[5m]) == 0)
          or increase(auditpipe_trail_lost_total[15m]) > 0
        labels: {severity: warning}
        annotations:
          summary: '{{ $labels.instance }} cannot write to the trail of who read, exported or erased.'
          runbook_url: https://github.com/auditpipe/auditpipe/blob/main/docs/runbook.md#auditpipetrailnotkept

  - name: auditpipe.intake
    rules:
      - alert: AuditpipeOutboxBacklog
        expr: max by (job, table) (auditpipe_outbox_oldest_seconds) > 300
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: 'A row has waited in {{ $labels.table }} for {{ $value | humanizeDuration }}.'
          runbook_url: https://github.com/auditpipe/auditpipe/blob/main/docs/runbook.md#auditpipeoutboxbacklog
      - alert: AuditpipeOutboxRowsRefused
        expr: max by (job, table) (auditpipe_outbox_refused_rows) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: 'Kafka refuses {{ $value }} rows of {{ $labels.table }}.'
          runbook_url: https://github.com/auditpipe/auditpipe/blob/main/docs/runbook.md#auditpipeoutboxrowsrefused
      - alert: AuditpipeBridgeMessagesLost
        expr: sum by (job, source) (increase(auditpipe_bridge_lost_total[1h])) > 0
        labels: {severity: critical}
        annotations:
          summary: '{{ $labels.source }} discarded messages before they reached Kafka.'
          runbook_url: https://github.com/auditpipe/auditpipe/blob/main/docs/runbook.md#auditpipebridgemessageslost
