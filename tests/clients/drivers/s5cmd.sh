s5() { s5cmd --endpoint-url "$S3_URL" "$@"; }
s5 cp up/ "s3://$BUCKET/put/" >/dev/null
s5 cp --part-size 8 big "s3://$BUCKET/big" >/dev/null
s5 cp "s3://$BUCKET/put/*" down/ >/dev/null
# In a copy's source it writes a space as +, which Ceph and MinIO too read as a plus.
s5 cp --exclude "* *" "s3://$BUCKET/put/*" "s3://$BUCKET/copy/" >/dev/null
s5 cp "up/* *" "s3://$BUCKET/copy/" >/dev/null
s5 rm "s3://$BUCKET/gone/*" >/dev/null
s5 ls "s3://$BUCKET/put/"
s5 presign "s3://$BUCKET/put/$FIRST" >url
