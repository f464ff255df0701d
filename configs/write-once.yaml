# Entries can be added to the ledger. Nobody, the root included, can change or remove one.
backend:
  endpoint: http://127.0.0.1:7480
  access_key: {env: BACKEND_ACCESS_KEY}
  secret_key: {env: BACKEND_SECRET_KEY}

guardrails:
  - Statement:
      - Sid: EntriesStay
        Effect: Deny
        Action: [s3:PutOverwriteObject, s3:DeleteObject, s3:DeleteObjectVersion]
        Resource: arn:aws:s3:::ledger/*
      - Sid: NothingExpires
        Effect: Deny
        Action: [s3:PutLifecycleConfiguration, s3:DeleteBucket]
        Resource: arn:aws:s3:::ledger

accounts:
  acme:
    id: "111111111111"
    root:
      keys: [{access_key: ACMEROOT, secret_key: {env: ROOT_SECRET}}]
    policies:
      bookkeeper:
        Statement:
          - {Effect: Allow, Action: [s3:PutObject, s3:GetObject], Resource: "arn:aws:s3:::ledger/*"}
          - {Effect: Allow, Action: s3:ListBucket, Resource: "arn:aws:s3:::ledger"}
    users:
      kim:
        policies: [bookkeeper]
        keys: [{access_key: KIM, secret_key: {env: KIM_SECRET}}]
    buckets:
      ledger: {}
