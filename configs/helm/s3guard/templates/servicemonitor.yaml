{{- if .Values.serviceMonitor.enabled }}
{{- if and .Values.networkPolicy.ops.enabled (not .Values.networkPolicy.ops.from) }}
{{- fail "Prometheus could not reach the ops port: list its pods in networkPolicy.ops.from" }}
{{- end }}
apiVersion: monitoring.coreos.com/v1
kind: ServiceMonitor
metadata:
  {{- include "s3guard.metadata" . | nindent 2 }}
    {{- with .Values.serviceMonitor.labels }}
    {{- toYaml . | nindent 4 }}
    {{- end }}
spec:
  jobLabel: app.kubernetes.io/name  # job="s3guard", which the alert rules expect
  selector:
    matchLabels:
      {{- include "s3guard.selector" . | nindent 6 }}
      app.kubernetes.io/component: ops
  endpoints:
    - port: ops
      path: /metrics
      interval: {{ .Values.serviceMonitor.interval }}
      scheme: {{ ternary "http" "https" (empty (dig "ops" "tls" "" .Values.config)) }}
      {{- with .Values.serviceMonitor.tlsConfig }}
      tlsConfig:
        {{- toYaml . | nindent 8 }}
      {{- end }}
{{- end }}
