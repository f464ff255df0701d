unset AWS_CA_BUNDLE # which its SDK cannot combine with rclone's own transport; SSL_CERT_FILE serves
export RCLONE_CONFIG=/dev/null RCLONE_S3_PROVIDER=Other RCLONE_S3_ENV_AUTH=true RCLONE_S3_ENDPOINT=$S3_URL
rclone copy up ":s3:$BUCKET/put"
rclone copyto --s3-upload-cutoff 8M big ":s3:$BUCKET/big"
rclone copy ":s3:$BUCKET/put" down
rclone copy ":s3:$BUCKET/put" ":s3:$BUCKET/copy"
rclone delete ":s3:$BUCKET/gone"
rclone lsf ":s3:$BUCKET/put"
rclone link --expire 5m ":s3:$BUCKET/put/$FIRST" >url
