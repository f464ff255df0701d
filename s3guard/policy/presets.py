"""The built-in identity policies, after the access levels of StorageGRID's Tenant Manager."""

import json

_READING = [
    *("s3:GetObject", "s3:GetObjectVersion", "s3:GetObjectTagging", "s3:GetObjectVersionTagging"),
    *("s3:ListBucket", "s3:ListBucketVersions", "s3:ListAllMyBuckets"),
]


def _allowing(sid: str, actions: str | list[str], resource: str = "arn:aws:s3:::*") -> str:
    statement = {"Sid": sid, "Effect": "Allow", "Action": actions, "Resource": resource}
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
    "IAMReadOnlyAccess": _allowing("ReadOnly", ["iam:Get*", "iam:List*", "iam:Simulate*"], "*"),
}

OWN_KEY_ACTIONS = [f"admin:{verb}AccessKey" for verb in ("Add", "Remove", "Enable", "Disable")] + [
    "admin:ListAccessKeys"
]


def own_keys_policy(user: str = "${aws:username}") -> str:
    return _allowing("OwnKeys", OWN_KEY_ACTIONS, f"arn:aws:s3:::user/{user}")


# These came after the first release, so a file may have its own policy with such a name, which then takes their place.
REPLACEABLE = frozenset({"iamreadonlyaccess"})
