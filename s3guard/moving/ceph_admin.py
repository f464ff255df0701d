"""Ceph's admin API. Its answers hold secrets, so no message quotes from them."""

import base64
import json
import struct
from collections.abc import Iterator
from typing import Any

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from s3guard.backend.backend import Backend
from s3guard.backend.upstream import Upstream
from s3guard.moving.items import CannotImport, Progress
from s3guard.moving.reading import each
from s3guard.s3.errors import S3Error
from s3guard.s3.values import Target

NEEDS_ADMIN = "give s3guard's user on Ceph the admin flag: radosgw-admin user modify --uid UID --admin"


class _Entry(BaseModel):
    model_config = ConfigDict(hide_input_in_errors=True)


class CephKey(_Entry):
    user: str
    access_key: str
    secret_key: str = Field(repr=False)
    active: bool = True


class Subuser(_Entry):
    id: str
    permissions: str


class CephUser(_Entry):
    user_id: str  # with its tenant: `tenant$name`
    email: str = ""
    suspended: bool
    max_buckets: int = 1000
    op_mask: str
    keys: list[CephKey]
    subusers: list[Subuser]
    swift_keys: list[Any] = Field([], repr=False)
    admin: bool = False
    system: bool = False
    account_id: str = ""
    mfa_ids: list[str] = []
    attrs: list[dict[str, str]] = []

    @property
    def tenant(self) -> str:
        return self.user_id.partition("$")[0] if "$" in self.user_id else ""

    @property
    def policies(self) -> dict[str, bytes]:
        """Ceph keeps them as a count, and then each name and text after its length."""
        data = next((base64.b64decode(a["val"]) for a in self.attrs if a["key"] == "user.rgw.user-policy"), b"")

        def pieces(at: int = 4) -> Iterator[bytes]:
            while at < len(data):
                (size,) = struct.unpack_from("<I", data, at)
                yield data[at + 4 : (at := at + 4 + size)]

        found = list(pieces())
        return {name.decode(errors="replace"): text for name, text in zip(found[::2], found[1::2], strict=True)}


class CephBucket(_Entry):
    name: str
    tenant: str
    bucket_id: str
    owner: str
    creation_time: str


class CephAdmin:
    def __init__(self, backend: Backend, progress: Progress) -> None:
        self._backend, self._progress = backend, progress

    async def _get(self, path: str, **query: str) -> Any:
        """None if there is no such thing."""
        try:
            response = await self._backend.client.call(
                Upstream("GET", Target("admin", path), query | {"format": "json"})
            )
            return json.loads(response.body or b"")
        except S3Error as error:
            if error.status == 404:
                return None
            raise CannotImport(f"Ceph's admin API failed ({error.message}): {NEEDS_ADMIN}") from None
        except ValueError:
            raise CannotImport("Ceph's admin API does not answer at /admin") from None

    async def names(self, section: str) -> list[str]:
        names: list[str] = []
        query = {"max-entries": "1000"}
        while page := await self._get(f"metadata/{section}", **query):
            names += page["keys"]
            if str(page["truncated"]).lower() != "true":
                return sorted(set(names))
            query["marker"] = page["marker"]
        if section != "roles":  # an empty answer must not pass for a store with nothing in it
            raise CannotImport("Ceph's admin API does not answer at /admin")
        return []

    async def _entries(self, section: str) -> list[Any]:
        names = await self.names(section)
        found = await each(names, lambda key: self._get(f"metadata/{section}", key=key), f"{section}s", self._progress)
        return [entry["data"] for entry in found if entry]

    async def users(self) -> list[CephUser]:
        try:
            return [CephUser(**entry) for entry in await self._entries("user")]
        except ValidationError as error:
            raise CannotImport(f"Ceph describes a user in an unknown way, at {error.errors()[0]['loc']}") from None

    async def is_suspended(self, bucket: CephBucket) -> bool:
        key = f"{bucket.tenant}/" * bool(bucket.tenant) + f"{bucket.name}:{bucket.bucket_id}"
        found = await self._get("metadata/bucket.instance", key=key)
        return not found or bool(found["data"]["bucket_info"]["flags"] & 1)

    async def buckets(self) -> list[CephBucket]:
        return [CephBucket(**entry["bucket"], **entry) for entry in await self._entries("bucket")]
