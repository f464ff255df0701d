{{- if .Values.secrets.values }}
{{- if .Values.secrets.existingSecret }}
{{- fail "give secrets.values or secrets.existingSecret, not both" }}
{{- end }}
apiVersion: v1
kind: Secret
metadata:
  {{- include "s3guard.metadata" . | nindent 2 }}
type: Opaque
data:
  {{- range $name, $text := .Values.secrets.values }}
  {{ quote $name }}: {{ b64enc $text | quote }}
  {{- end }}
{{- end }}
