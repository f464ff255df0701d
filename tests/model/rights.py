"""Who may do what, from docs/policies.md and docs/acls.md, in the default dialect."""

from fnmatch import fnmatchcase
from typing import NamedTuple

from tests.model.world import ACCOUNTS, ACLS_OFF, FILE_USERS

OVERWRITE = "s3:PutOverwriteObject"
EXISTING, REQUESTED = "s3:ExistingObjectTag/class", "s3:RequestObjectTag/class"
PUBLIC = "AllUsers", "AuthenticatedUsers"
POLICY_ACTIONS = "s3:GetBucketPolicy", "s3:PutBucketPolicy", "s3:DeleteBucketPolicy"
READ_ONLY = [
    *(f"s3:GetObject{what}" for what in ("", "Version", "Tagging", "VersionTagging")),
    *("s3:ListBucket", "s3:ListBucketVersions", "s3:ListAllMyBuckets"),
]
SCOPE = ["s3:GetObject", "s3:PutObject", "s3:ListBucket", "admin:AddAccessKey"]
BY_BUCKET_ACL = {
    "READ": ("s3:ListBucket", "s3:ListBucketVersions", "s3:ListBucketMultipartUploads"),
    "WRITE": ("s3:PutObject", "s3:DeleteObject"),
    "READ_ACP": ("s3:GetBucketAcl",),
    "WRITE_ACP": ("s3:PutBucketAcl",),
}
BY_OBJECT_ACL = {
    "READ": ("s3:GetObject", "s3:GetObjectVersion", "s3:GetObjectAttributes", "s3:GetObjectVersionAttributes"),
    "READ_ACP": ("s3:GetObjectAcl", "s3:GetObjectVersionAcl"),
    "WRITE_ACP": ("s3:PutObjectAcl", "s3:PutObjectVersionAcl"),
}


class Question(NamedTuple):
    action: str
    bucket: str | None = None
    key: str | None = None
    version: str | None = None
    tag: str | None = None  # the one in the request
    creating: bool = False
    own_upload: bool = False  # the caller began the upload, or is the root of the account that did


class Statement(NamedTuple):
    effect: str
    action: str
    who: str | None = None  # "*", an account's id or a person's name; None in an identity policy or a guardrail
    bucket: str | None = None  # None: everything
    key: str | None = None  # None: the bucket and all its keys
    condition: tuple | None = None  # key, whether it must be equal, value

    def covers(self, caller, question, existing):
        if self.effect == "Deny" and caller.name.startswith("keeper"):
            return False
        if self.condition:
            key, equal, value = self.condition
            if ((existing if key == EXISTING else question.tag) == value) != equal:
                return False
        return (
            self.who in (None, "*", caller.name, ACCOUNTS.get(caller.account))
            and fnmatchcase(question.action, self.action)
            and self.bucket in (None, question.bucket)
            and self.key in (None, question.key)
        )

    def as_json(self):
        paths = [f"{self.bucket}/{self.key}"] if self.key else [self.bucket, f"{self.bucket}/*"]
        resource = [f"arn:aws:s3:::{path}" for path in paths] if self.bucket else "*"
        conditions = {"StringNotLike": {"aws:username": "keeper*"}} if self.effect == "Deny" else {}
        if self.condition:
            key, equal, value = self.condition
            conditions["StringEquals" if equal else "StringNotEquals"] = {key: value}
        parts = {"Effect": self.effect, "Action": self.action, "Resource": resource, "Condition": conditions}
        parts["Principal"] = self.who and {"AWS": _principal(self.who)}
        return {name: value for name, value in parts.items() if value}

    def __repr__(self):
        where = self.bucket and f"on {self.bucket}/{self.key or '*'}"
        test = self.condition and f"if {self.condition[0][3:]}{'=' if self.condition[1] else '!='}{self.condition[2]}"
        return " ".join(filter(None, (self.effect, self.who, self.action, where, test)))


FULL_ACCESS = Statement("Allow", "s3:*"), Statement("Allow", "admin:*")


def _principal(who):
    if who == "*" or who.isdigit():
        return who
    if who in ACCOUNTS:
        return f"arn:aws:iam::{ACCOUNTS[who]}:root"
    account = FILE_USERS.get(who) or next(name for name in ACCOUNTS if name in who)
    return f"arn:aws:iam::{ACCOUNTS[account]}:user/{who}"


def policy_json(statements):
    return {"Version": "2012-10-17", "Statement": [statement.as_json() for statement in statements]}


def is_public_policy(statements):
    return any(statement.effect == "Allow" and statement.who == "*" for statement in statements)


def is_public_acl(grants):
    return any(grantee in PUBLIC for grantee, _ in grants)


def granted(bucket, grants, caller, permission):
    if bucket.ownership == ACLS_OFF:
        return False
    names = [caller.account]
    if not bucket.blocks("IgnorePublicAcls"):
        names += PUBLIC if caller.account else PUBLIC[:1]
    return any(grantee in names and given in (permission, "FULL_CONTROL") for grantee, given in grants)


def _by_acl(bucket, found, caller, question):
    with_new_object = question.creating and question.action in ("s3:PutObjectAcl", "s3:PutObjectTagging")
    if with_new_object:
        return granted(bucket, bucket.grants, caller, "WRITE")
    return any(
        question.action in actions and granted(bucket, grants, caller, permission)
        for table, grants in ((BY_BUCKET_ACL, bucket.grants), (BY_OBJECT_ACL, found.grants if found else ()))
        for permission, actions in table.items()
    )


def allows(world, caller, question):
    action = question.action
    bucket = None if question.creating and not question.key else world.buckets.get(question.bucket)
    found = bucket.find(question.key, question.version) if bucket and question.key else None
    at_home = caller.account is not None and (not bucket or bucket.owner == caller.account)
    is_root = at_home and caller.name in ACCOUNTS

    def effects(statements):
        return {one.effect for one in statements if one.covers(caller, question, found and found.tag)}

    own = effects(world.people[caller.name].statements if caller.name in world.people else ())
    shared = effects(bucket.policy if bucket and not (is_root and action in POLICY_ACTIONS) else ())
    if "Deny" in own | shared | effects(world.guardrails):
        return False
    if world.prevent_modification and action in (OVERWRITE, "s3:DeleteBucket"):
        return False
    if caller.scoped and action not in (*SCOPE, OVERWRITE):
        return False
    if caller.name in world.people and world.people[caller.name].bounded and action not in (*READ_ONLY, OVERWRITE):
        by_name = [one for one in bucket.policy if one.who in ("*", caller.name)] if bucket else []
        return at_home and "Allow" in effects(by_name)
    if action == OVERWRITE or is_root or (at_home and "Allow" in own | shared):
        return True
    if not bucket:
        return False
    if question.own_upload:
        return True
    restricted = bucket.blocks("RestrictPublicBuckets") and is_public_policy(bucket.policy)
    return ("Allow" in shared and not restricted) or _by_acl(bucket, found, caller, question)
