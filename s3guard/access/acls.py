"""ACL grants as Allow statements, so that the authorizer weighs them like a bucket policy's."""

from functools import lru_cache

from s3guard.access.context import RequestContext
from s3guard.documents.document import Document
from s3guard.identity.entities import Bucket
from s3guard.policy.compiler import compile_policy
from s3guard.policy.statements import Statement
from s3guard.s3.acl import ALL_USERS, AUTHENTICATED_USERS, GROUPS


def _actions(**by_permission: str) -> dict[str, str]:
    return {f"s3:{action}": permission for permission, actions in by_permission.items() for action in actions.split()}


_BY_BUCKET_ACL = _actions(
    READ="ListBucket ListBucketVersions ListBucketMultipartUploads",
    WRITE="PutObject DeleteObject AbortMultipartUpload ListMultipartUploadParts",
    READ_ACP="GetBucketAcl",
    WRITE_ACP="PutBucketAcl",
)
# Whoever may create an object through an ACL may also give that new object its tags and its ACL.
_WITH_A_NEW_OBJECT = _actions(WRITE="PutObjectAcl PutObjectTagging")
_BY_OBJECT_ACL = _actions(
    READ="GetObject GetObjectVersion GetObjectAttributes GetObjectVersionAttributes",
    READ_ACP="GetObjectAcl GetObjectVersionAcl",
    WRITE_ACP="PutObjectAcl PutObjectVersionAcl",
)


def acl_statements(bucket: Bucket, context: RequestContext) -> list[Statement]:
    """The grants that cover the context's permission. Raises FactNeeded for an object's ACL."""
    action, creating = context.permission.action, context.call.operation.actions == ("s3:PutObject",)
    if needed := _BY_BUCKET_ACL.get(action) or (creating and _WITH_A_NEW_OBJECT.get(action)):
        holder, grants = "bucket", bucket.acl or []
    elif needed := _BY_OBJECT_ACL.get(action):
        holder, grants = "object", context.fact("source-acl" if context.permission.on_source else "acl") or []
    else:
        return []
    groups = [] if "IgnorePublicAcls" in (bucket.public_access or ()) else [ALL_USERS]
    if groups and context.caller.account:
        groups.append(AUTHENTICATED_USERS)
    return [
        _statement(holder, grantee, permission)
        for grantee, permission in grants
        if permission in (needed, "FULL_CONTROL")
        # The owner's own grant says nothing about its users, who have their policies.
        if (grantee in groups if grantee in GROUPS else grantee != bucket.account)
    ]


@lru_cache(maxsize=1024)
def _statement(holder: str, grantee: str, permission: str) -> Statement:
    statement = {
        "Sid": f"{permission} to {grantee.rpartition('/')[2]}",
        "Effect": "Allow",
        "Principal": {"AWS": "*" if grantee in GROUPS else grantee},
        "Action": "*",
        "Resource": "*",
    }
    return compile_policy(Document({"Statement": statement}), "acl", f"{holder} ACL").statements[0]
