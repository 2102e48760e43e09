# promtool test rules alerts_test.yml
rule_files: [alerts.yml]

tests:
  - name: a role is missed only once its last replica has gone
    interval: 1m
    input_series:
      - {series: 'auditpipe_role_ready{role="persist", instance="a"}', values: 1 stale}
      - {series: 'auditpipe_role_ready{role="persist", instance="b"}', values: 1x30}
      - {series: 'auditpipe_role_ready{role="erasure", instance="b"}', values: 1x10 stale}
    promql_expr_test:
      - {eval_time: 10m, expr: 'ALERTS', exp_samples: []}
      - eval_time: 20m
        expr: count by (alertname, role) (ALERTS{alertstate="firing"})
        exp_samples: [{labels: '{alertname="AuditpipeRoleMissing", role="erasure"}', value: 1}]

  - name: a group is stalled when it has lag and no progress, not when it is idle or slow
    interval: 1m
    input_series:
      - {series: 'auditpipe_consumer_lag{group="stuck", partition="0"}', values: 3x30}
      - {series: 'auditpipe_consumer_records_total{group="stuck"}', values: 9x30}
      - {series: 'auditpipe_consumer_lag{group="idle", partition="0"}', values: 0x30}
      - {series: 'auditpipe_consumer_records_total{group="idle"}', values: 9x30}
      - {series: 'auditpipe_consumer_lag{group="slow", partition="0"}', values: 500x30}
      - {series: 'auditpipe_consumer_records_total{group="slow"}', values: 0+1x30}
    promql_expr_test:
      - eval_time: 20m
        expr: count by (group) (ALERTS{alertname="AuditpipeStalled", alertstate="firing"})
        exp_samples: [{labels: '{group="stuck"}', value: 1}]

  - name: a loss is seen whether it comes before the first scrape or after, and clears in time
    interval: 1m
    input_series:
      - {series: 'process_start_time_seconds{instance="a"}', values: 0x90}
      - {series: 'auditpipe_consumer_lost_records_total{instance="a", group="at-start"}', values: 7x90}
      - {series: 'auditpipe_consumer_lost_records_total{instance="a", group="later"}', values: 0x70 1x19}
      - {series: 'auditpipe_consumer_lost_records_total{instance="a", group="never"}', values: 0x90}
    promql_expr_test:
      - eval_time: 2m
        expr: count by (group) (ALERTS{alertname="AuditpipeRecordsLost", alertstate="firing"})
        exp_samples: [{labels: '{group="at-start"}', value: 1}]
      - eval_time: 80m
        expr: count by (group) (ALERTS{alertname="AuditpipeRecordsLost", alertstate="firing"})
        exp_samples: [{labels: '{group="later"}', value: 1}]

  - name: one quarantined record is enough
    interval: 1m
    input_series:
      - {series: 'auditpipe_persist_quarantined_total{reason="no_action"}', values: 0x5 1x5}
      - {series: 'auditpipe_persist_quarantined_total{reason="undecodable"}', values: 0x10}
    alert_rule_test:
      - {eval_time: 5m, alertname: AuditpipeRecordsQuarantined, exp_alerts: []}
      - eval_time: 7m
        alertname: AuditpipeRecordsQuarantined
        exp_alerts:
          - exp_labels: {severity: warning, reason: no_action}
            exp_annotations:
              summary: Records went to the quarantine as no_action.
              runbook_url: https://github.com/auditpipe/auditpipe/blob/main/docs/runbook.md#auditpiperecordsquarantined

  - name: one working signer is enough
    interval: 1m
    input_series:
      - {series: 'auditpipe_ledger_last_round_timestamp_seconds{instance="a"}', values: 0x40}
      - {series: 'auditpipe_ledger_last_round_timestamp_seconds{instance="b"}', values: 0+60x20 1200x19}
    promql_expr_test:
      - {eval_time: 20m, expr: 'ALERTS{alertname="AuditpipeLedgerNotSigning"}', exp_samples: []}
      - eval_time: 35m
        expr: count(ALERTS{alertname="AuditpipeLedgerNotSigning", alertstate="firing"})
        exp_samples: [{labels: '{}', value: 1}]
