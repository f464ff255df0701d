# Staff read everything, and a Deny is meant to keep them out of the payroll. It has a mistake, for `prove` to find.
backend:
  endpoint: http://127.0.0.1:7480
  access_key: {env: BACKEND_ACCESS_KEY}
  secret_key: {env: BACKEND_SECRET_KEY}

dialect: storagegrid

accounts:
  acme:
    id: "111111111111"
    groups:
      finance: {policies: [read-only]}
      staff: {policies: [read-only]}
    users:
      fay: {groups: [finance]}
      kim: {groups: [staff]}
    buckets:
      payroll:
        policy:
          Statement:
            Sid: NotForStaff
            Effect: Deny
            Principal: {AWS: "arn:aws:iam::111111111111:group/staff"}
            Action: s3:GetObject
            Resource: arn:aws:s3:::payroll/*
