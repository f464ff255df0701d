"""Ceph's users. Each becomes an account whose root has its keys, and its subusers become that account's users."""

import re
from collections.abc import Iterator
from typing import Any

from s3guard.documents.document import Invalid
from s3guard.documents.json_reader import read_json
from s3guard.identity.entities import AccessKey, Account, ManagedPolicy, User
from s3guard.identity.naming import derived_account_id
from s3guard.moving.ceph_acls import LISTING, READING, TAGGING, WRITING
from s3guard.moving.ceph_admin import CephUser
from s3guard.moving.ceph_rules import CephRules
from s3guard.moving.conditions import Test
from s3guard.moving.items import Holdings
from s3guard.moving.names import usable_name
from s3guard.moving.translation import (
    DENY_ALL,
    OPERATION,
    S3,
    Foreign,
    Json,
    Lose,
    policy_text,
    statements_in,
    texts,
    translate,
    with_tests,
)
from s3guard.s3.operations import OPERATIONS

MAX_PRINCIPALS = 200

_READ = [*READING, *LISTING, "s3:ListMultipartUploadParts"]
_WRITE = [*WRITING, *TAGGING, "s3:CreateBucket"]
_MASKS: dict[str, str | list[str]] = {
    "read": _READ,
    "write": _WRITE,
    "read-write": _READ + _WRITE,
    "full-control": "s3:*",
}
_PRINCIPAL = re.compile(r"arn:aws:iam::([^:]*):(?:root|user/([^:]+)(?::(.+))?)", re.DOTALL)


def _needs_mask(name: str, method: str) -> tuple[str, ...]:
    if method in ("GET", "HEAD") or name == "SelectObjectContent":
        return ("read",)
    if name in ("DeleteObject", "DeleteBucket", "AbortMultipartUpload", "DeleteObjectTagging"):
        return ("delete",)
    return ("write", "delete") if method == "DELETE" else ("write",)


def read_policy(text: bytes, lose: Lose) -> list[Foreign]:
    try:
        statements = statements_in(read_json(text.decode()).value)
    except (Invalid, ValueError):
        lose("unreadable", "a policy of its is not JSON that s3guard can read, so it denies everything", None)
        return statements_in({"Statement": DENY_ALL | {"Principal": "*"}})
    if not all(one.actions for one in statements):
        lose(
            "not-action", "Ceph ignores a statement with NotAction; here such an Allow is left out, a Deny holds", None
        )
    return [one for one in statements if one.actions or one.deny]


class CephUsers:
    def __init__(self, users: list[CephUser], own_key: str, release: int, holdings: Holdings) -> None:
        self.own = next((u.user_id for u in users if any(key.access_key == own_key for key in u.keys)), None)
        self._release, self._add, self._note = release, holdings.add, holdings.findings.add
        self.users = {user.user_id: user for user in users if user.user_id != self.own and not user.account_id}
        self.allows: dict[str, list[Foreign]] = {}  # of each user's own policies
        self._has_tenants = len({user.tenant for user in self.users.values()}) > 1
        for user in users:
            if user.user_id in self.users:
                self._user(user)
            elif user.account_id and user.user_id != self.own:
                self._note("left-out", "account", f"user {user.user_id}", "it is in one of Ceph's IAM accounts")

    def account_of(self, uid: str) -> str | None:
        return derived_account_id(f"ceph user {uid}") if uid in self.users else None

    def lose(self, subject: str) -> Lose:
        return lambda kind, reason, operations: self._note("narrowed", kind, subject, reason, operations)

    def _user(self, user: CephUser) -> None:
        account, subject = self.account_of(user.user_id) or "", f"user {user.user_id}"
        denies = list(self._denies(user, self.lose(subject)))
        self._add(Account, account, user.user_id, email=user.email or None, limits=user.suspended or denies)
        for subuser in user.subusers:
            self._subuser(account, subuser.id, subuser.permissions, denies)
        only_s3 = {"Effect": "Allow", "Action": "s3:*", "Resource": f"{S3}*"}  # with IAM it could get round the Denies
        policy = policy_text([only_s3, *denies]) if denies else None
        for key in user.keys:
            of_root = ":" not in key.user
            if not of_root and all(subuser.id != key.user for subuser in user.subusers):
                self._note("left-out", "parent", f"key {key.access_key}", f"its subuser {key.user} does not exist")
                continue
            fields = {"user": None, "policy": policy} if of_root else {"user": key.user}
            enabled = key.active and not user.suspended
            self._add(AccessKey, account, key.access_key, key.secret_key, enabled=enabled, **fields)
        if user.admin or user.system:
            self.lose(subject)("admin-flag", "its admin or system flag gives it nothing in other accounts here", None)
        if user.swift_keys:
            self._note("left-out", "swift", subject, "s3guard has no Swift API", ["Swift"])

    def _denies(self, user: CephUser, lose: Lose) -> Iterator[Json]:
        statements = [one for text in user.policies.values() for one in read_policy(text, lose)]
        if allows := [one for one in statements if not one.deny]:
            self.allows[user.user_id] = allows
        for statement in statements:
            if statement.deny:
                yield from translate(statement, CephRules(self._release, user.tenant), lose)
                if self._has_tenants:
                    lose("tenant", "the Denies of its own policies also hold in other tenants' buckets here", None)
        mask = {"read", "write", "delete"} if user.op_mask == "*" else set(re.findall("[a-z]+", user.op_mask))
        if barred := [
            op.name for op in OPERATIONS if op.actions and not mask.issuperset(_needs_mask(op.name, op.method))
        ]:
            lose("op-mask", "deleting a setting needs both write and delete in its op_mask here", _deletes(barred))
            statement_ = {"Sid": "OpMask", "Effect": "Deny", "Action": "s3:*", "Resource": f"{S3}*"}
            yield with_tests(statement_, [Test("StringEquals", OPERATION, tuple(barred))])
        if user.max_buckets < 0:
            yield {"Sid": "MaxBuckets", "Effect": "Deny", "Action": "s3:CreateBucket", "Resource": f"{S3}*"}

    def _subuser(self, account: str, id: str, permissions: str, denies: list[Json]) -> None:
        """Its permissions also limit what an ACL can give it, as a boundary does."""
        name, actions = f"subuser-{permissions.strip('<>')}", _MASKS.get(permissions)
        statements = [
            {"Effect": "Allow", "Action": one, "Resource": f"{S3}*"} for one in (actions, "s3:ListAllMyBuckets") if one
        ]
        if actions == _WRITE or actions == _READ + _WRITE:
            when = Test("StringNotEquals", OPERATION, ("PutObjectAcl", "PutBucketAcl"))
            with_new = {"Effect": "Allow", "Action": ["s3:PutObjectAcl", "s3:PutBucketAcl"], "Resource": f"{S3}*"}
            statements.append(with_tests(with_new, [when]))
        self._add(ManagedPolicy, account, name, text=policy_text(statements))
        whole, inline = permissions == "full-control", {"from-ceph": policy_text(denies)} if denies else {}
        self._add(User, account, id, policies=[name], inline=inline, permissions_boundary=None if whole else name)
        if not whole:
            reason = f"its permissions ({permissions}) also limit what policies and ownership give it"
            self.lose(f"user {id}")("subuser", reason, None)

    def principal(self, statement: Foreign, lose: Lose) -> Json | None:
        """The Principal or NotPrincipal element; None if the statement is for nobody."""
        named, excepted = (self._names(statement.written.get(name)) for name in ("Principal", "NotPrincipal"))
        if "Principal" not in statement.written:
            named = ["*"] if "NotPrincipal" in statement.written else []
        if "*" in excepted or not (named := [name for name in named if name not in excepted]):
            return None
        if max(len(named), len(excepted)) > MAX_PRINCIPALS or (excepted and "*" not in named):
            lose("principal", "a statement names too many users, or both Principal and NotPrincipal", None)
            return {"Principal": "*"} if statement.deny else None
        if excepted:
            return {"NotPrincipal": {"AWS": excepted}}
        return {"Principal": "*" if "*" in named else {"AWS": [n for n in named if not _in_any(n, named)]}}

    def _names(self, element: Any) -> list[str]:
        found: list[str] = []
        for text in texts(element.get("AWS") if isinstance(element, dict) else element):
            match = _PRINCIPAL.fullmatch(text)
            tenant, name, subuser = match.groups() if match else (text, None, None)
            for user in self._of(tenant, name):
                account = self.account_of(user.user_id) or ""
                wanted = [one.id for one in user.subusers if subuser in (None, "*", one.id.partition(":")[2])]
                found += [account] * (subuser in (None, "*"))
                found += [f"arn:aws:iam::{account}:user/{usable_name(User, id)}" for id in wanted]
            found += ["*"] * (text == "*")
        return list(dict.fromkeys(found))

    def _of(self, tenant: str, name: str | None) -> list[CephUser]:
        if name is None:
            return [user for user in self.users.values() if user.tenant == tenant]
        user = self.users.get(f"{tenant}${name}" if tenant else name)
        return [user] if user else []


def _deletes(operations: list[str]) -> list[str]:
    return [name for name in operations if name.startswith("Delete") and "delete" not in _needs_mask(name, "")] or [
        "DeleteBucketPolicy"
    ]


def _in_any(name: str, named: list[str]) -> bool:
    return name.startswith("arn:") and name.split(":")[4] in named
