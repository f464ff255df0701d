# docs/deploying.md is the manual, and ../example-values.yaml is the least that installs.

image:
  repository: ""  # Required: where you pushed the image that the Dockerfile builds.
  tag: ""  # The chart's appVersion when empty.
  pullPolicy: IfNotPresent
  pullSecrets: []  # Names of Secrets.

replicas: 1  # More need PostgreSQL.

state:
  # sqlite: a StatefulSet with a volume. postgresql: a Deployment, and the secrets `database-url` and `state-key`.
  kind: sqlite
  size: 1Gi
  storageClass: ""  # The cluster's default when empty. SQLite needs a block device, not a network file system.

# s3guard's own file, as in docs/configuration.md. The chart sets `listen`, `ops.listen`, `state` and `tls`.
# Write each secret as {file: NAME}, where NAME is a key of the Secret. `backend.endpoint` and `accounts` are required.
# The backend's key is read from `backend-access-key` and `backend-secret-key`, unless `backend` says otherwise.
config:
  drain_time: 120
  audit: stdout

# Files beside the configuration that are not secret, by name: policies, and authorities' certificates.
files: {}

# Give one of the two. Each key becomes a file beside the configuration.
secrets:
  existingSecret: ""
  values: {}

tls:
  existingSecret: ""  # A Secret with tls.crt and tls.key. The S3 port then serves HTTPS.

listenHost: 0.0.0.0  # "[::]" where pods have IPv6.

service:
  type: ClusterIP
  port: 9000
  annotations: {}
  externalTrafficPolicy: ""  # With a LoadBalancer or NodePort, Local keeps the client's address for aws:SourceIp.

networkPolicy:
  # Only s3guard's pods may reach the store's pods. Turn it off for a store outside the cluster.
  store:
    enabled: true
    podLabels: {}  # Required while enabled.
    namespace: ""  # The release's when empty.
    alsoFrom: []  # Further NetworkPolicy peers, such as the store's own pods if it has several.
  # Everyone may reach s3guard's S3 port, and only these peers its ops port.
  ops:
    enabled: true
    from: []

serviceMonitor:
  enabled: false
  interval: 30s
  labels: {}
  tlsConfig: {}  # With config.ops.tls.

podDisruptionBudget:
  enabled: true
  maxUnavailable: 1

# Seconds for which an ending pod still accepts connections, while the Service learns that it is ending.
shutdownDelay: 5

tmp:
  sizeLimit: 20Gi  # TMPDIR. Some backends need an upload spooled first, and one can be 5 GiB.

resources:
  requests: {cpu: 250m, memory: 256Mi}

env: []
serviceAccountName: ""
podAnnotations: {}
nodeSelector: {}
tolerations: []
affinity: {}
