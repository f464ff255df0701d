# Scrape each host's ops port as the job `s3guard`. `promtool test rules alerts.test.yaml` tests these rules.
groups:
  - name: s3guard
    rules:
      - alert: S3guardDown
        expr: up{job="s3guard"} == 0
        for: 3m
        labels: {severity: critical}
        annotations: {summary: "{{ $labels.instance }} does not answer on its ops port."}

      - alert: S3guardAbsent
        expr: absent(up{job="s3guard"})
        for: 5m
        labels: {severity: critical}
        annotations: {summary: "Prometheus knows of no s3guard, so no other alert can fire."}

      # The floor, about 15 errors in the window, keeps one failure on an idle host quiet.
      - alert: S3guardServerErrors
        expr: |
          sum without (operation, outcome) (rate(s3guard_requests_total{outcome="server_error"}[5m])) > 0.05
          and
          sum without (operation, outcome) (rate(s3guard_requests_total{outcome="server_error"}[5m]))
            / sum without (operation, outcome) (rate(s3guard_requests_total[5m])) > 0.05
        for: 5m
        labels: {severity: critical}
        annotations: {summary: "{{ $labels.instance }} answers more than 5% of requests with a 5xx status."}

      - alert: S3guardMostlyDenied
        expr: |
          sum without (operation, outcome) (rate(s3guard_requests_total{outcome="denied"}[5m])) > 1
          and
          sum without (operation, outcome) (rate(s3guard_requests_total{outcome="denied"}[5m]))
            / sum without (operation, outcome) (rate(s3guard_requests_total[5m])) > 0.5
        for: 15m
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.instance }} denies most requests. The audit log says whose, and why."}

      # The time runs to the end of the reply, so large transfers are slow by nature. Hence the median.
      - alert: S3guardSlow
        expr: histogram_quantile(0.5, rate(s3guard_request_seconds_bucket[5m])) > 10
        for: 15m
        labels: {severity: warning}
        annotations: {summary: "Most requests to {{ $labels.instance }} take more than 10 s."}

      - alert: S3guardDatabaseFailing
        expr: s3guard_database_failing > 0
        for: 1m
        labels: {severity: critical}
        annotations: {summary: "{{ $labels.instance }} cannot read its state, and answers 503 after max_staleness."}

      - alert: S3guardEndpointDown
        expr: s3guard_endpoints_down > 0
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.instance }} has taken an address of the backend out of use."}

      - alert: S3guardEndpointFailures
        expr: increase(s3guard_endpoint_failures_total[15m]) > 10
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "The backend's addresses keep failing for {{ $labels.instance }}."}

      # `for` is longer than the window, so that one failure does not fire.
      - alert: S3guardBackendKeyFailing
        expr: increase(s3guard_backend_key_failures_total[5m]) > 0
        for: 6m
        labels: {severity: critical}
        annotations: {summary: "{{ $labels.instance }} cannot refresh the backend's key, which may expire."}

      - alert: S3guardAuditFailing
        expr: s3guard_audit_failing > 0
        for: 1m
        labels: {severity: critical}
        annotations: {summary: "{{ $labels.instance }} cannot write its audit log."}

      - alert: S3guardAuditLinesLost
        expr: increase(s3guard_audit_lines_lost_total[15m]) > 0
        labels: {severity: warning}
        annotations: {summary: "The audit log of {{ $labels.instance }} has a gap."}

      - alert: S3guardWorkersDying
        expr: increase(s3guard_worker_restarts_total[15m]) > 2.5
        labels: {severity: warning}
        annotations: {summary: "Workers of {{ $labels.instance }} keep dying, which cuts their connections."}

      - alert: S3guardDirectoryFailing
        expr: s3guard_directories_failing > 0
        for: 15m
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.instance }} cannot sync a directory, whose users are refused after its max_staleness."}

      - alert: S3guardIssuerFailing
        expr: increase(s3guard_issuer_failures_total[15m]) > 2.5
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.instance }} cannot fetch an OpenID Connect issuer's keys."}
