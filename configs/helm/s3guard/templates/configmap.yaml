apiVersion: v1
kind: ConfigMap
metadata:
  {{- include "s3guard.metadata" . | nindent 2 }}
data:
  {{- merge (dict "s3guard.yaml" (include "s3guard.config" . | printf "%s\n")) .Values.files | toYaml | nindent 2 }}
