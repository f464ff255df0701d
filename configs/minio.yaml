# In front of MinIO, as compose/compose.yaml runs it.
listen: 0.0.0.0:9000
state: /var/lib/s3guard

backend:
  endpoint: http://minio:9000
  access_key: {env: BACKEND_ACCESS_KEY}
  secret_key: {env: BACKEND_SECRET_KEY}

accounts:
  acme:
    id: "111111111111"
    root:
      keys: [{access_key: ACMEROOT, secret_key: {env: ROOT_SECRET}}]
