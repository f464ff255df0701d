{{- if .Values.networkPolicy.ops.enabled }}
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  {{- include "s3guard.metadata" . | nindent 2 }}
spec:
  podSelector:
    matchLabels:
      {{- include "s3guard.selector" . | nindent 6 }}
  policyTypes: [Ingress]
  ingress:
    - ports: [{protocol: TCP, port: 9000}]
    {{- /* A rule with an empty `from` would admit everyone. */}}
    {{- with .Values.networkPolicy.ops.from }}
    - ports: [{protocol: TCP, port: 9001}]
      from:
        {{- toYaml . | nindent 8 }}
    {{- end }}
{{- end }}
