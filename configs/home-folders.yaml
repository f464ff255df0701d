# Each member of staff works in homes/<own name>/, and sees nothing of the others.
backend:
  endpoint: http://127.0.0.1:7480
  access_key: {env: BACKEND_ACCESS_KEY}
  secret_key: {env: BACKEND_SECRET_KEY}

accounts:
  acme:
    id: "111111111111"
    root:
      keys: [{access_key: ACMEROOT, secret_key: {env: ROOT_SECRET}}]
    policies:
      home: {file: policies/home.json}
    groups:
      staff: {policies: [home]}
    users:
      kim:
        groups: [staff]
        keys: [{access_key: KIM, secret_key: {env: KIM_SECRET}}]
      lee:
        groups: [staff]
        keys: [{access_key: LEE, secret_key: {env: LEE_SECRET}}]
    buckets:
      homes: {}
