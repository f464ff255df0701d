# Each rule is quiet at first, and then fires for the instance `bad` and not for those beside it.
rule_files: [alerts.yaml]
evaluation_interval: 1m
tests:
  - interval: 1m
    input_series:
      - {series: 'up{job="s3guard", instance="bad"}', values: 1 0x10}
      - {series: 'up{job="s3guard", instance="restarted"}', values: 1 1 1 0 0 1x5}
      - {series: 'up{job="other", instance="other"}', values: 0x10}
    alert_rule_test:
      - {alertname: S3guardDown, eval_time: 3m, exp_alerts: []}
      - alertname: S3guardDown
        eval_time: 4m
        exp_alerts:
          - exp_labels: {severity: critical, job: s3guard, instance: bad}
            exp_annotations: {summary: "bad does not answer on its ops port."}

  - interval: 1m
    input_series:
      - {series: 'up{job="s3guard", instance="gone"}', values: 1 1 stale}
      - {series: 'up{job="other", instance="other"}', values: 1x10}
    alert_rule_test:
      - {alertname: S3guardAbsent, eval_time: 6m, exp_alerts: []}
      - alertname: S3guardAbsent
        eval_time: 7m
        exp_alerts:
          - exp_labels: {severity: critical, job: s3guard}
            exp_annotations: {summary: "Prometheus knows of no s3guard, so no other alert can fire."}

  - interval: 1m
    input_series:
      - {series: 's3guard_requests_total{instance="bad", operation="PutObject", outcome="server_error"}', values: 0+10x30}
      - {series: 's3guard_requests_total{instance="bad", operation="GetObject", outcome="ok"}', values: 0+90x30}
      - {series: 's3guard_requests_total{instance="busy", operation="PutObject", outcome="server_error"}', values: 0+10x30}
      - {series: 's3guard_requests_total{instance="busy", operation="GetObject", outcome="ok"}', values: 0+900x30}
      - {series: 's3guard_requests_total{instance="idle", operation="GetObject", outcome="server_error"}', values: 0+1x30}
    alert_rule_test:
      - {alertname: S3guardServerErrors, eval_time: 5m, exp_alerts: []}
      - alertname: S3guardServerErrors
        eval_time: 12m
        exp_alerts:
          - exp_labels: {severity: critical, instance: bad}
            exp_annotations: {summary: "bad answers more than 5% of requests with a 5xx status."}

  - interval: 1m
    input_series:
      - {series: 's3guard_requests_total{instance="bad", operation="PutObject", outcome="denied"}', values: 0+120x30}
      - {series: 's3guard_requests_total{instance="bad", operation="GetObject", outcome="ok"}', values: 0+60x30}
      - {series: 's3guard_requests_total{instance="busy", operation="PutObject", outcome="denied"}', values: 0+120x30}
      - {series: 's3guard_requests_total{instance="busy", operation="GetObject", outcome="ok"}', values: 0+600x30}
      - {series: 's3guard_requests_total{instance="idle", operation="GetObject", outcome="denied"}', values: 0+10x30}
    alert_rule_test:
      - {alertname: S3guardMostlyDenied, eval_time: 15m, exp_alerts: []}
      - alertname: S3guardMostlyDenied
        eval_time: 22m
        exp_alerts:
          - exp_labels: {severity: warning, instance: bad}
            exp_annotations: {summary: "bad denies most requests. The audit log says whose, and why."}

  - interval: 1m
    input_series:
      - {series: 's3guard_request_seconds_bucket{instance="bad", le="10"}', values: 0+40x30}
      - {series: 's3guard_request_seconds_bucket{instance="bad", le="60"}', values: 0+100x30}
      - {series: 's3guard_request_seconds_bucket{instance="bad", le="+Inf"}', values: 0+100x30}
      - {series: 's3guard_request_seconds_bucket{instance="some-large", le="10"}', values: 0+60x30}
      - {series: 's3guard_request_seconds_bucket{instance="some-large", le="60"}', values: 0+70x30}
      - {series: 's3guard_request_seconds_bucket{instance="some-large", le="+Inf"}', values: 0+100x30}
    alert_rule_test:
      - {alertname: S3guardSlow, eval_time: 15m, exp_alerts: []}
      - alertname: S3guardSlow
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: warning, instance: bad}
            exp_annotations: {summary: "Most requests to bad take more than 10 s."}

  - interval: 1m
    input_series:
      - {series: 's3guard_database_failing{instance="bad"}', values: 0 1x5}
      - {series: 's3guard_database_failing{instance="blip"}', values: 0 0 1 0}
      - {series: 's3guard_database_failing{instance="good"}', values: 0x5}
    alert_rule_test:
      - {alertname: S3guardDatabaseFailing, eval_time: 1m, exp_alerts: []}
      - alertname: S3guardDatabaseFailing
        eval_time: 2m
        exp_alerts:
          - exp_labels: {severity: critical, instance: bad}
            exp_annotations: {summary: "bad cannot read its state, and answers 503 after max_staleness."}

  - interval: 1m
    input_series:
      - {series: 's3guard_endpoints_down{instance="bad"}', values: 0 1x10}
      - {series: 's3guard_endpoints_down{instance="blip"}', values: 0 0 0 0 0 1 1 0}
      - {series: 's3guard_endpoints_down{instance="good"}', values: 0x10}
    alert_rule_test:
      - {alertname: S3guardEndpointDown, eval_time: 5m, exp_alerts: []}
      - alertname: S3guardEndpointDown
        eval_time: 6m
        exp_alerts:
          - exp_labels: {severity: warning, instance: bad}
            exp_annotations: {summary: "bad has taken an address of the backend out of use."}

  - interval: 1m
    input_series:
      - {series: 's3guard_endpoint_failures_total{instance="bad"}', values: 0+2x30}
      - {series: 's3guard_endpoint_failures_total{instance="rare"}', values: 0x10 3x20}
      - {series: 's3guard_endpoint_failures_total{instance="past"}', values: 500x30}
    alert_rule_test:
      - {alertname: S3guardEndpointFailures, eval_time: 9m, exp_alerts: []}
      - alertname: S3guardEndpointFailures
        eval_time: 16m
        exp_alerts:
          - exp_labels: {severity: warning, instance: bad}
            exp_annotations: {summary: "The backend's addresses keep failing for bad."}

  - interval: 1m
    input_series:
      - {series: 's3guard_backend_key_failures_total{instance="bad"}', values: 0+1x20}
      - {series: 's3guard_backend_key_failures_total{instance="once"}', values: 0 0 0 1x20}
      - {series: 's3guard_backend_key_failures_total{instance="past"}', values: 50x20}
    alert_rule_test:
      - {alertname: S3guardBackendKeyFailing, eval_time: 6m, exp_alerts: []}
      - alertname: S3guardBackendKeyFailing
        eval_time: 7m
        exp_alerts:
          - exp_labels: {severity: critical, instance: bad}
            exp_annotations: {summary: "bad cannot refresh the backend's key, which may expire."}

  - interval: 1m
    input_series:
      - {series: 's3guard_audit_failing{instance="bad"}', values: 0 1x5}
      - {series: 's3guard_audit_failing{instance="blip"}', values: 0 0 1 0}
      - {series: 's3guard_audit_failing{instance="good"}', values: 0x5}
    alert_rule_test:
      - {alertname: S3guardAuditFailing, eval_time: 1m, exp_alerts: []}
      - alertname: S3guardAuditFailing
        eval_time: 2m
        exp_alerts:
          - exp_labels: {severity: critical, instance: bad}
            exp_annotations: {summary: "bad cannot write its audit log."}

  - interval: 1m
    input_series:
      - {series: 's3guard_audit_lines_lost_total{instance="bad"}', values: 0 0 0 1 1}
      - {series: 's3guard_audit_lines_lost_total{instance="restarted"}', values: 7 7 0 0 0}
    alert_rule_test:
      - {alertname: S3guardAuditLinesLost, eval_time: 2m, exp_alerts: []}
      - alertname: S3guardAuditLinesLost
        eval_time: 3m
        exp_alerts:
          - exp_labels: {severity: warning, instance: bad}
            exp_annotations: {summary: "The audit log of bad has a gap."}

  - interval: 1m
    input_series:
      - {series: 's3guard_worker_restarts_total{instance="bad"}', values: 0x15 1 2 3}
      - {series: 's3guard_worker_restarts_total{instance="once"}', values: 0x15 1 1 1}
      - {series: 's3guard_worker_restarts_total{instance="past"}', values: 9x18}
    alert_rule_test:
      - {alertname: S3guardWorkersDying, eval_time: 17m, exp_alerts: []}
      - alertname: S3guardWorkersDying
        eval_time: 18m
        exp_alerts:
          - exp_labels: {severity: warning, instance: bad}
            exp_annotations: {summary: "Workers of bad keep dying, which cuts their connections."}

  - interval: 1m
    input_series:
      - {series: 's3guard_directories_failing{instance="bad"}', values: 0 1x20}
      - {series: 's3guard_directories_failing{instance="once"}', values: 0x12 1x4 0}
      - {series: 's3guard_directories_failing{instance="good"}', values: 0x20}
    alert_rule_test:
      - {alertname: S3guardDirectoryFailing, eval_time: 15m, exp_alerts: []}
      - alertname: S3guardDirectoryFailing
        eval_time: 16m
        exp_alerts:
          - exp_labels: {severity: warning, instance: bad}
            exp_annotations: {summary: "bad cannot sync a directory, whose users are refused after its max_staleness."}

  - interval: 1m
    input_series:
      - {series: 's3guard_issuer_failures_total{instance="bad"}', values: 0x15 1 2 3}
      - {series: 's3guard_issuer_failures_total{instance="once"}', values: 0x15 1 1 1}
      - {series: 's3guard_issuer_failures_total{instance="past"}', values: 9x18}
    alert_rule_test:
      - {alertname: S3guardIssuerFailing, eval_time: 17m, exp_alerts: []}
      - alertname: S3guardIssuerFailing
        eval_time: 18m
        exp_alerts:
          - exp_labels: {severity: warning, instance: bad}
            exp_annotations: {summary: "bad cannot fetch an OpenID Connect issuer's keys."}
