# In front of a Ceph gateway. Give s3guard a user of its own there:
#   radosgw-admin user create --uid s3guard --display-name s3guard --max-buckets 0
# If other users have buckets there, add --admin, and see docs/moving.md.
listen: 127.0.0.1:9000

backend:
  endpoint: http://127.0.0.1:7480
  access_key: {env: BACKEND_ACCESS_KEY}
  secret_key: {env: BACKEND_SECRET_KEY}

accounts:
  acme:
    id: "111111111111"
    root:
      keys: [{access_key: ACMEROOT, secret_key: {env: ROOT_SECRET}}]
    groups:
      analysts: {policies: [read-only]}
    users:
      kim:
        groups: [analysts]
        keys: [{access_key: KIM, secret_key: {env: KIM_SECRET}}]
