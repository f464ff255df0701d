{{- $store := .Values.networkPolicy.store }}
{{- if $store.enabled }}
{{- if not $store.podLabels }}
{{- fail "set networkPolicy.store.podLabels to the labels of the store's pods, or networkPolicy.store.enabled=false if something else keeps the store private" }}
{{- end }}
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: {{ include "s3guard.name" . }}-{{ .Release.Namespace }}-store
  namespace: {{ $store.namespace | default .Release.Namespace | quote }}
  labels:
    {{- include "s3guard.labels" . | nindent 4 }}
spec:
  podSelector:
    matchLabels:
      {{- toYaml $store.podLabels | nindent 6 }}
  policyTypes: [Ingress]
  ingress:
    - from:
        # One peer with both selectors. As two, either would be enough.
        - namespaceSelector:
            matchLabels:
              kubernetes.io/metadata.name: {{ .Release.Namespace | quote }}
          podSelector:
            matchLabels:
              {{- include "s3guard.selector" . | nindent 14 }}
        {{- with $store.alsoFrom }}
        {{- toYaml . | nindent 8 }}
        {{- end }}
{{- end }}
