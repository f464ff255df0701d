host=${S3_URL#*://}
tls=$([ "${S3_URL%%:*}" = https ] && echo "--ca-certs=$CA" || echo --no-ssl)
s3() { s3cmd -c /dev/null --host "$host" --host-bucket "$host" "$tls" "$@"; }
s3 put --quiet --recursive up/ "s3://$BUCKET/put/"
s3 put --quiet big "s3://$BUCKET/big"
s3 get --quiet --recursive "s3://$BUCKET/put/" down/
s3 cp --quiet --recursive "s3://$BUCKET/put/" "s3://$BUCKET/copy/"
s3 del --quiet --recursive "s3://$BUCKET/gone/"
s3 ls "s3://$BUCKET/put/"
s3 signurl "s3://$BUCKET/put/$FIRST" +300 | sed "s|^http:|${S3_URL%%:*}:|" >url # it always prints http
