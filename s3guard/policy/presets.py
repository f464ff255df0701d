"""The built-in identity policies, after the access levels of StorageGRID's Tenant Manager."""

import json

_READING = [
    *("s3:GetObject", "s3:GetObjectVersion", "s3:GetObjectTagging", "s3:GetObjectVersionTagging"),
    *("s3:ListBucket", "s3:ListBucketVersions", "s3:ListAllMyBuckets"),
]


def _allowing(sid: str, actions: str | list[str]) -> str:
    statement = {"Sid": sid, "Effect": "Allow", "Action": actions, "Resource": "arn:aws:s3:::*"}
    return json.dumps({"Version": "2012-10-17", "Statement": [statement]}, indent=2)


# no-access denies nothing: a bucket policy or another group can still grant.
NO_STATEMENTS = json.dumps({"Version": "2012-10-17", "Statement": []}, indent=2)
PRESETS = {
    "no-access": NO_STATEMENTS,
    "read-only": _allowing("ReadOnly", _READING),
    "full-access": _allowing("FullAccess", "s3:*"),
    # For scripts that were written for AWS.
    "AmazonS3ReadOnlyAccess": _allowing("ReadOnly", ["s3:Get*", "s3:List*"]),
    "AmazonS3FullAccess": _allowing("FullAccess", "s3:*"),
}
