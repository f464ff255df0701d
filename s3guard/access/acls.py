"""ACL grants, and an initiator's rights over its upload, as Allow statements that weigh like a bucket policy's."""

from functools import lru_cache

from s3guard.access.context import INITIATOR, RequestContext
from s3guard.documents.document import Document
from s3guard.identity.entities import Bucket
from s3guard.policy.compiler import compile_policy
from s3guard.policy.principals import Caller
from s3guard.policy.statements import Statement
from s3guard.s3.acl import ALL_USERS, AUTHENTICATED_USERS, GROUPS


def _actions(**by_permission: str) -> dict[str, str]:
    return {f"s3:{action}": permission for permission, actions in by_permission.items() for action in actions.split()}


_BY_BUCKET_ACL = _actions(
    READ="ListBucket ListBucketVersions ListBucketMultipartUploads",
    WRITE="PutObject DeleteObject",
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
OF_THE_INITIATOR = frozenset({"s3:AbortMultipartUpload", "s3:ListMultipartUploadParts"})


def acl_sort(action: str, has_acls: bool) -> object:
    """Equal for actions on which no ACL, and no initiator's right, can differ."""
    by_acl = [table.get(action) for table in (_BY_BUCKET_ACL, _WITH_A_NEW_OBJECT, _BY_OBJECT_ACL) if has_acls]
    return action in OF_THE_INITIATOR, *by_acl


def as_initiator(caller: Caller) -> dict[str, str]:
    """What an upload keeps of whoever begins it. A new user with an old name is someone else, and so is a person
    who gives a web session of one role the same name.
    """
    if caller.account is None:
        return {}
    subjects = [value for key, values in caller.keys.items() if key.endswith(":sub") for value in values]
    return {INITIATOR: " ".join([caller.account, *caller.keys["aws:userid"], *subjects])}


def initiator_statements(context: RequestContext) -> list[Statement]:
    """For the initiator, and the root of its account. Raises FactNeeded for the upload."""
    caller = context.caller
    if caller.account is None:
        return []
    initiator = context.fact("upload").get(INITIATOR, "")
    own = initiator == as_initiator(caller)[INITIATOR] or (caller.root and initiator.startswith(f"{caller.account} "))
    return [_allow("upload", "Initiator", "*")] if own else []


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


def _statement(holder: str, grantee: str, permission: str) -> Statement:
    sid = f"{permission} to {grantee.rpartition('/')[2]}"
    return _allow(f"{holder} ACL", sid, "*" if grantee in GROUPS else grantee)


@lru_cache(maxsize=1024)
def _allow(source: str, sid: str, principal: str) -> Statement:
    statement = {"Sid": sid, "Effect": "Allow", "Principal": {"AWS": principal}, "Action": "*", "Resource": "*"}
    return compile_policy(Document({"Statement": statement}), "acl", source).statements[0]
