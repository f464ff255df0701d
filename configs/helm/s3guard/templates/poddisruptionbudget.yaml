{{- if .Values.podDisruptionBudget.enabled }}
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  {{- include "s3guard.metadata" . | nindent 2 }}
spec:
  maxUnavailable: {{ .Values.podDisruptionBudget.maxUnavailable }}
  unhealthyPodEvictionPolicy: AlwaysAllow  # while the backend is away no pod is ready, and nodes must still drain
  selector:
    matchLabels:
      {{- include "s3guard.selector" . | nindent 6 }}
{{- end }}
