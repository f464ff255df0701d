"""What is on the store already, held against what s3guard knows."""

from collections import defaultdict
from collections.abc import Iterator

from s3guard.backend.backend import Backend
from s3guard.backend.doctor.scratch import Finding, Level
from s3guard.backend.failures import BackendRefusal
from s3guard.backend.upstream import upstream
from s3guard.identity.entities import AccessKey, Bucket
from s3guard.identity.snapshot import Snapshot
from s3guard.moving.ceph_acls import versions_of
from s3guard.moving.ceph_admin import NEEDS_ADMIN, CephAdmin
from s3guard.moving.items import CannotImport
from s3guard.moving.minio_export import fetch_export
from s3guard.moving.reading import document, each, setting
from s3guard.s3.acl import ALL_USERS, AUTHENTICATED_USERS
from s3guard.s3.errors import S3Error
from s3guard.s3.values import Target

SAMPLE = 10  # objects of each of another user's buckets, whose ACLs are read
SHOWN = 10

_UNKNOWN = {
    "policy": "have a policy on the store that s3guard does not know, and so does not enforce",
    "cors": "have CORS rules on the store that s3guard does not know",
    "acl": "have a public ACL on the store, on the bucket or on one of its first objects, that s3guard does not know",
}


def _quiet(_message: str) -> None:
    pass


def _some(names: list[str]) -> str:
    return ", ".join(sorted(names)[:SHOWN]) + f" and {len(names) - SHOWN:,} more" * (len(names) > SHOWN)


class Survey:
    def __init__(self, backend: Backend, snapshot: Snapshot, own_key: str) -> None:
        self._backend, self._snapshot, self._own_key = backend, snapshot, own_key
        self._store = next((name for name in ("minio", "ceph") if backend.profile.name.startswith(name)), None)
        self._found: dict[str, list[str]] = defaultdict(list)
        self._own: set[str] = set()
        backend.client.tenant_of = snapshot.tenant_of

    async def findings(self) -> list[Finding]:
        try:
            self._own = {node.get("Name") or "" for node in await self._backend.buckets()}
            names = {node.get("Name") or "" for node in await self._backend.all_buckets()}
            names |= {
                one.name for account in self._snapshot.accounts for one in self._snapshot.all(Bucket, account.account)
            }
            await each(sorted(filter(self._backend.is_usable_name, names)), self._look, "", _quiet)
        except S3Error as error:
            return [Finding("existing buckets", "problem", f"{error.message} ({error.code})")]
        return [*self._about_buckets(len(names)), await self._about_keys()]

    async def _look(self, name: str) -> None:
        backend, target, known = self._backend, Target(name), self._snapshot.get(Bucket, "", name)
        try:
            await backend.unrepaired(upstream("ListObjects", target, {"max-keys": "1"}))
            if b"Statement" in (await setting(backend, "GetBucketPolicy", target) or b""):
                self._found["known" if known and known.policy else "policy"].append(name)
            if not (known and known.cors) and await document(backend, "GetBucketCors", target, "CORSConfiguration"):
                self._found["cors"].append(name)
            if not (known and known.honours_acls) and await self._is_public(name):
                self._found["acl"].append(name)
        except BackendRefusal:
            self._found["unusable" if self._snapshot.bucket(name) else "foreign"].append(name)
        except S3Error as error:
            if error.status != 404:
                raise

    async def _is_public(self, name: str) -> bool:
        targets = [Target(name)] + ([] if name in self._own else await anext(versions_of(self._backend, name, SAMPLE)))
        for target in targets:
            operation = "GetObjectAcl" if target.key else "GetBucketAcl"
            acl = await document(self._backend, operation, target, "AccessControlPolicy")
            groups = acl.all("AccessControlList", "Grant", "Grantee", "URI") if acl else []
            if any(node.text in (ALL_USERS, AUTHENTICATED_USERS) for node in groups):
                return True
        return False

    def _about_buckets(self, count: int) -> Iterator[Finding]:
        topic, found = "existing buckets", self._found
        remedy = f"; {NEEDS_ADMIN}" * (self._store == "ceph")
        for kind in ("unusable", "foreign"):
            if names := found[kind]:
                text = f"s3guard's key cannot use {_some(names)}{remedy}."
                yield Finding(topic, "problem" if kind == "unusable" else "warning", text)
        for kind, what in _UNKNOWN.items():
            if names := found[kind]:
                remedy = f" Run `s3guard import {self._store}`." * bool(self._store)
                yield Finding(topic, "warning", f"These {what}: {_some(names)}.{remedy}")
        if names := found["known"]:
            text = f"These still have a policy on the store too, which counts for whoever reaches it: {_some(names)}."
            yield Finding(topic, "note", text)
        if not any(found.values()):
            text = (
                f"s3guard's key can use the {count:,} that it sees. None has a policy, CORS or public ACL unknown here."
            )
            yield Finding(topic, "ok", text)

    async def _about_keys(self) -> Finding:
        topic = "other keys"
        try:
            keys = [key for key in await self._working_keys() if key != self._own_key]
        except CannotImport as error:
            unseen = "other users' buckets and keys" if self._store == "ceph" else "its other keys"
            level: Level = "warning" if self._store else "note"
            return Finding(topic, level, f"s3guard's key cannot see {unseen}: {error}.")
        if not keys:
            return Finding(topic, "ok", "The store lists no working key but s3guard's.")
        unknown = sum(self._snapshot.get(AccessKey, "", key) is None for key in keys)
        return Finding(
            topic,
            "warning",
            f"These still work on the store itself, past every policy here: {_some(keys)}. {unknown:,} of them are not"
            " known here. Let only s3guard reach the store.",
        )

    async def _working_keys(self) -> list[str]:
        if self._store == "ceph":
            users = await CephAdmin(self._backend, _quiet).users()
            return [key.access_key for user in users for key in user.keys if key.active and not user.suspended]
        if self._store is None:
            raise CannotImport("this kind of store has no known way to list them")
        export = await fetch_export(self._backend)
        names = [name for name, user in export.users.items() if user.status == "enabled"]
        return names + [name for name, key in export.service_accounts.items() if key.status == "on"]
