"""The permissions that a call needs."""

from dataclasses import dataclass
from typing import Literal

from s3guard.s3 import headers as h
from s3guard.s3.call import Call
from s3guard.s3.values import Target

REPLACES_OBJECT = frozenset({"PutObject", "PostObject", "CopyObject", "CompleteMultipartUpload"})
REPLACES_TAGS = frozenset({"PutObjectTagging", "DeleteObjectTagging"})

# Each header that adds a permission, with that permission.
HEADER_ACTIONS = {
    "x-amz-tagging": "s3:PutObjectTagging",
    "x-amz-object-lock-mode": "s3:PutObjectRetention",
    "x-amz-object-lock-legal-hold": "s3:PutObjectLegalHold",
    "x-amz-bypass-governance-retention": "s3:BypassGovernanceRetention",
    "x-amz-bucket-object-lock-enabled": "s3:PutBucketObjectLockConfiguration",
    "x-amz-object-ownership": "s3:PutBucketOwnershipControls",
}
# StorageGRID has no S3 Control, so a policy in its dialect guards a bucket's tags with these older actions.
_OLDER_ACTIONS = {
    "s3:ListTagsForResource": "s3:GetBucketTagging",
    "s3:TagResource": "s3:PutBucketTagging",
    "s3:UntagResource": "s3:PutBucketTagging",
}
_GRANTS_NOTHING = ("private", "bucket-owner-full-control", "bucket-owner-read")


@dataclass(slots=True)
class Permission:
    action: str
    target: Target
    on_source: bool = False  # on a copy's source, where the request's headers do not apply
    span: Literal["every", "some"] | None = None  # on the keys that start with the target's, which may be empty


def permissions(call: Call, dialect: str) -> list[Permission]:
    """All that must be allowed, the operation's own first. s3:PutOverwriteObject is decided apart from these."""
    operation, target = call.operation, call.target
    actions = operation.version_actions if target.version else operation.actions
    if operation.name == "DeleteBucketReplication" and dialect == "aws":
        actions = ("s3:PutReplicationConfiguration",)
    elif operation.control:
        return tag_permissions(actions[0], target, dialect)
    if call.headers:
        actions += tuple(action for action in added_by_headers(call, call.headers) if action not in actions)
    needed = [Permission(action, target) for action in actions]
    if call.source:
        needed.append(Permission(versioned("s3:GetObject", call.source), call.source, on_source=True))
    return needed


def tag_permissions(action: str, bucket: Target, dialect: str) -> list[Permission]:
    """For one of S3 Control's actions, which a CreateBucket with tags needs too."""
    return [Permission(one, bucket) for one in ((action,) if dialect == "aws" else (action, _OLDER_ACTIONS[action]))]


def versioned(action: str, target: Target) -> str:
    return action.replace("Object", "ObjectVersion", 1) if target.version else action


def grants_something(headers: dict[str, str]) -> bool:
    return headers.get("x-amz-acl", "private") not in _GRANTS_NOTHING or not h.GRANTS.isdisjoint(headers)


def added_by_headers(call: Call, headers: dict[str, str]) -> list[str]:
    operation = call.operation
    actions = [HEADER_ACTIONS[name] for name in headers if name in HEADER_ACTIONS and headers[name] != "false"]
    if grants_something(headers) and not operation.name.endswith("Acl"):
        actions.append("s3:PutObjectAcl" if call.target.key else "s3:PutBucketAcl")
    if operation.method not in ("GET", "HEAD") and any(headers.get(name, "*") != "*" for name in h.WRITE_CONDITIONS):
        actions.append(versioned("s3:GetObject", call.target))  # the outcome tells whether the ETag was guessed
    return actions
