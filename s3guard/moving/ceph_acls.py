"""Ceph's ACLs. There an owner has only what an ACL grants it, and an object belongs to whoever wrote it."""

from collections import defaultdict
from collections.abc import AsyncIterator, Callable, Iterable
from typing import NamedTuple

from s3guard.backend.backend import Backend
from s3guard.backend.upstream import upstream
from s3guard.moving.items import Progress
from s3guard.moving.reading import document, each
from s3guard.moving.translation import S3, Json, literal
from s3guard.s3 import headers as h
from s3guard.s3.acl import ALL_USERS, AUTHENTICATED_USERS, GROUPS, Grants, private
from s3guard.s3.request import percent_decode
from s3guard.s3.values import Target
from s3guard.s3.xml import Node
from s3guard.state.notes import Note
from s3guard.state.object_acls import acl_note

MAX_PATTERN_BYTES = 4000  # of one Deny, so that the bucket's policy can still be edited

_VERSIONS = ("", "Version")
READING = [f"s3:GetObject{v}{what}" for v in _VERSIONS for what in ("", "Tagging", "Attributes")]
READING += ["s3:GetObjectRetention", "s3:GetObjectLegalHold"]
TAGGING = [f"s3:{verb}Object{v}Tagging" for verb in ("Put", "Delete") for v in _VERSIONS]
LISTING = ["s3:ListBucket", "s3:ListBucketVersions", "s3:ListBucketMultipartUploads"]
WRITING = [
    *("s3:PutObject", "s3:DeleteObject", "s3:DeleteObjectVersion", "s3:AbortMultipartUpload", "s3:DeleteBucket"),
    *("s3:PutObjectRetention", "s3:PutObjectLegalHold", "s3:BypassGovernanceRetention", "s3:RestoreObject"),
]
_ON_AN_OBJECT = {
    "READ": READING,
    "WRITE": TAGGING,
    "READ_ACP": [f"s3:GetObject{v}Acl" for v in _VERSIONS],
    "WRITE_ACP": [f"s3:PutObject{v}Acl" for v in _VERSIONS],
}
_ON_A_BUCKET = {"READ": LISTING, "WRITE": WRITING}

AccountOf = Callable[[str], str | None]


class Acl(NamedTuple):
    grants: Grants  # by account id
    lacking: frozenset[str]  # the permissions that it does not give to the bucket's owner


def read_acl(found: Node, owner: str, account_of: AccountOf) -> Acl:
    grants = []
    for grant in found.all("AccessControlList", "Grant"):
        grantee = grant.get("Grantee", "URI") or account_of(grant.get("Grantee", "ID") or "")
        if grantee and (grantee in GROUPS or grantee.isdigit()):
            grants += [[grantee, node.text] for node in grant.all("Permission")]
    own = {permission for grantee, permission in grants if grantee in (owner, ALL_USERS, AUTHENTICATED_USERS)}
    own |= {"READ_ACP", "WRITE_ACP"} if account_of(found.get("Owner", "ID") or "") == owner else set()
    return Acl(sorted(grants), frozenset(() if "FULL_CONTROL" in own else _ON_AN_OBJECT.keys() - own))


def denies_on_bucket(bucket: str, owner: str, acl: Acl) -> list[Json]:
    actions = [action for permission in sorted(acl.lacking) for action in _ON_A_BUCKET.get(permission, ())]
    return [_deny(owner, actions, [bucket, f"{bucket}/*"])] if actions else []


def _deny(owner: str, actions: list[str], patterns: Iterable[str]) -> Json:
    resources = [S3 + pattern for pattern in patterns]
    who = {"AWS": owner}
    return {"Sid": "NotTheOwnersOnCeph", "Effect": "Deny", "Principal": who, "Action": actions, "Resource": resources}


def _few_patterns(bucket: str, keys: set[str]) -> list[str]:
    """The keys themselves, or as much of their starts as fits."""
    length = max(map(len, keys))
    while True:
        starts = {(key[:length], len(key) > length) for key in keys}
        if not length or sum(len(bucket) + len(start) + 30 for start, _ in starts) <= MAX_PATTERN_BYTES:
            return [f"{bucket}/{literal(start)}{'*' * cut}" for start, cut in sorted(starts)]
        length = length * 3 // 4


class ObjectAcls:
    """Those of one bucket. Only what is not private is kept in memory."""

    def __init__(self, backend: Backend, bucket: str, owner: str, account_of: AccountOf) -> None:
        self._backend, self._bucket, self._owner, self._account_of = backend, bucket, owner, account_of
        self._withheld: dict[frozenset[str], set[str]] = defaultdict(set)
        self.notes: list[Note] = []
        self.grants: Grants = []  # each that any of them has

    @property
    def denies(self) -> list[Json]:
        statements = []
        for lacking, keys in sorted(self._withheld.items(), key=lambda item: sorted(item[0])):
            actions = [action for permission in sorted(lacking) for action in _ON_AN_OBJECT[permission]]
            statements.append(_deny(self._owner, actions, _few_patterns(self._bucket, keys)))
        return statements

    async def read(self, progress: Progress) -> None:
        count = 0
        async for page in versions_of(self._backend, self._bucket):
            await each(page, self._read_one, "", lambda _: None)
            if (count := count + len(page)) >= 1000:
                progress(f"read the ACLs of {count:,} objects in {self._bucket}")

    async def _read_one(self, target: Target) -> None:
        if (found := await document(self._backend, "GetObjectAcl", target, "AccessControlPolicy")) is None:
            return
        acl = read_acl(found, self._owner, self._account_of)
        if acl.grants == private(self._owner):
            return
        headers = await self._backend.head(target)
        if headers is None or h.STAMP in headers:  # gone, or written through s3guard, which has its ACL
            return
        if headers:
            self.notes.append(acl_note(target, headers, acl.grants))
        self.grants += [grant for grant in acl.grants if grant not in self.grants]
        if acl.lacking:
            self._withheld[acl.lacking].add(target.key)


async def versions_of(backend: Backend, bucket: str, most: int = 1000) -> AsyncIterator[list[Target]]:
    query = {"encoding-type": "url", "max-keys": str(most)}
    versioned = await backend.versioning(bucket)
    while True:
        page = await (await backend.perform(upstream("ListObjectVersions", Target(bucket), query))).document()
        named = ((percent_decode(one.get("Key") or ""), one.get("VersionId")) for one in page.all("Version"))
        yield [Target(bucket, key, version if versioned else None) for key, version in named]
        if page.get("IsTruncated") != "true":
            return
        query["key-marker"] = percent_decode(page.get("NextKeyMarker") or "")
        query["version-id-marker"] = page.get("NextVersionIdMarker") or "null"
