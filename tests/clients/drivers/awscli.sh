aws() { "$AWS" --endpoint-url "$S3_URL" "$@"; }
aws s3 cp --recursive --only-show-errors up "s3://$BUCKET/put/"
aws s3 cp --only-show-errors big "s3://$BUCKET/big"
aws s3 sync --only-show-errors "s3://$BUCKET/put/" down
aws s3 cp --recursive --only-show-errors "s3://$BUCKET/put/" "s3://$BUCKET/copy/"
aws s3 rm --recursive --only-show-errors "s3://$BUCKET/gone/"
aws s3 ls "s3://$BUCKET/put/"
aws s3 presign "s3://$BUCKET/put/$FIRST" >url
