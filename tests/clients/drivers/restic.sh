export RESTIC_REPOSITORY=s3:$S3_URL/$BUCKET/repo RESTIC_PASSWORD=test
restic --no-cache init
restic --no-cache backup up big
restic --no-cache check --read-data
restic --no-cache restore latest --target down
