# One s3guard with SQLite, before a MinIO in the same namespace. Add image.repository.
# The Secret `s3guard-keys` holds backend-access-key, backend-secret-key and root-secret.
secrets:
  existingSecret: s3guard-keys

networkPolicy:
  store:
    podLabels: {app: minio}

config:
  backend:
    endpoint: http://minio:9000
  accounts:
    acme:
      id: "111111111111"
      root:
        keys: [{access_key: ACMEROOT, secret_key: {file: root-secret}}]
