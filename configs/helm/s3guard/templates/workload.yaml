{{- $name := include "s3guard.name" . }}
{{- $sqlite := eq .Values.state.kind "sqlite" }}
{{- $scheme := ternary "HTTP" "HTTPS" (empty (dig "ops" "tls" "" .Values.config)) }}
{{- if and $sqlite (gt (int .Values.replicas) 1) }}
{{- fail "more than one replica needs state.kind=postgresql: with SQLite each would have its own users, policies and write-once claims" }}
{{- end }}
apiVersion: apps/v1
kind: {{ ternary "StatefulSet" "Deployment" $sqlite }}
metadata:
  {{- include "s3guard.metadata" . | nindent 2 }}
spec:
  replicas: {{ int .Values.replicas }}
  selector:
    matchLabels:
      {{- include "s3guard.selector" . | nindent 6 }}
  {{- if $sqlite }}
  serviceName: {{ $name }}-ops
  podManagementPolicy: Parallel  # so that an upgrade does not wait for a pod that never became ready
  volumeClaimTemplates:
    - metadata:
        name: state
      spec:
        accessModes: [ReadWriteOnce]
        {{- with .Values.state.storageClass }}
        storageClassName: {{ quote . }}
        {{- end }}
        resources:
          requests:
            storage: {{ quote .Values.state.size }}
  {{- else }}
  strategy:
    type: RollingUpdate
    rollingUpdate: {maxSurge: 1, maxUnavailable: 0}
  {{- end }}
  template:
    metadata:
      labels:
        {{- include "s3guard.labels" . | nindent 8 }}
      annotations:
        {{- $digest := list (include "s3guard.config" .) .Values.files .Values.secrets.values | toJson | sha256sum }}
        {{- merge (dict "checksum/config" $digest) .Values.podAnnotations | toYaml | nindent 8 }}
    spec:
      # The delay, drain_time, the 5 s that the supervisor adds, and 10 s to spare.
      terminationGracePeriodSeconds: {{ add .Values.shutdownDelay (ceil .Values.config.drain_time) 15 }}
      automountServiceAccountToken: false
      enableServiceLinks: false
      {{- with .Values.serviceAccountName }}
      serviceAccountName: {{ quote . }}
      {{- end }}
      {{- with .Values.image.pullSecrets }}
      imagePullSecrets:
        {{- range . }}
        - name: {{ quote . }}
        {{- end }}
      {{- end }}
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: s3guard
          image: {{ printf "%s:%s" .Values.image.repository (.Values.image.tag | default .Chart.AppVersion) | quote }}
          imagePullPolicy: {{ .Values.image.pullPolicy }}
          args: [serve, -c, /etc/s3guard/s3guard.yaml]
          env:
            {{- prepend .Values.env (dict "name" "TMPDIR" "value" "/tmp") | toYaml | nindent 12 }}
          ports:
            - {name: s3, containerPort: 9000}
            - {name: ops, containerPort: 9001}
          # Five minutes, since the first pod of a release may migrate the schema.
          startupProbe:
            httpGet: {path: /healthz, port: ops, scheme: {{ $scheme }}}
            periodSeconds: 2
            timeoutSeconds: 2
            failureThreshold: 150
          # Not /readyz: a restart brings back neither the database nor the backend.
          livenessProbe:
            httpGet: {path: /healthz, port: ops, scheme: {{ $scheme }}}
            periodSeconds: 10
            timeoutSeconds: 5
            failureThreshold: 6
          # /readyz takes up to 3 s. Three failures are about the default max_staleness, for which a pod still serves.
          readinessProbe:
            httpGet: {path: /readyz, port: ops, scheme: {{ $scheme }}}
            periodSeconds: 10
            timeoutSeconds: 5
            failureThreshold: 3
          {{- with .Values.shutdownDelay }}
          lifecycle:
            preStop:
              exec:
                command: [sleep, {{ int . | quote }}]
          {{- end }}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          resources:
            {{- toYaml .Values.resources | nindent 12 }}
          volumeMounts:
            - {name: config, mountPath: /etc/s3guard, readOnly: true}
            - {name: tmp, mountPath: /tmp}
            {{- if $sqlite }}
            - {name: state, mountPath: /var/lib/s3guard}
            {{- end }}
      volumes:
        - name: config
          projected:
            defaultMode: 288  # 0440
            sources:
              - configMap: {name: {{ $name }}}
              {{- if or .Values.secrets.existingSecret .Values.secrets.values }}
              - secret: {name: {{ .Values.secrets.existingSecret | default $name | quote }}}
              {{- end }}
              {{- with .Values.tls.existingSecret }}
              - secret:
                  name: {{ quote . }}
                  items: [{key: tls.crt, path: tls.crt}, {key: tls.key, path: tls.key}]
              {{- end }}
        - name: tmp
          emptyDir: {sizeLimit: {{ quote .Values.tmp.sizeLimit }}}
      {{- range $key, $value := pick .Values "nodeSelector" "tolerations" "affinity" }}
      {{- if $value }}
      {{ $key }}:
        {{- toYaml $value | nindent 8 }}
      {{- end }}
      {{- end }}
