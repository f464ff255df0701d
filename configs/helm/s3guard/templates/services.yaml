apiVersion: v1
kind: Service
metadata:
  {{- include "s3guard.metadata" . | nindent 2 }}
  {{- with .Values.service.annotations }}
  annotations:
    {{- toYaml . | nindent 4 }}
  {{- end }}
spec:
  type: {{ .Values.service.type }}
  {{- with .Values.service.externalTrafficPolicy }}
  externalTrafficPolicy: {{ . }}
  {{- end }}
  selector:
    {{- include "s3guard.selector" . | nindent 4 }}
  ports:
    - {name: s3, port: {{ int .Values.service.port }}, targetPort: s3}
---
# The ops port has a Service of its own, so that a LoadBalancer for S3 never publishes it.
apiVersion: v1
kind: Service
metadata:
  name: {{ include "s3guard.name" . }}-ops
  namespace: {{ .Release.Namespace | quote }}
  labels:
    {{- include "s3guard.labels" . | nindent 4 }}
    app.kubernetes.io/component: ops
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector:
    {{- include "s3guard.selector" . | nindent 4 }}
  ports:
    - {name: ops, port: 9001, targetPort: ops}
