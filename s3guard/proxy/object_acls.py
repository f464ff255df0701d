"""Where objects' ACLs are kept, and how each stays with its object.

The backend and the store cannot be changed in one step. So an ACL is not filed under a key, but under one write
to that key: in a bucket that has had ACLs on, every write puts a random stamp in the object's metadata. The ACL
is stored first, under that stamp. It applies exactly while an object with the stamp is there, whatever crashes
or races. An object from before has no stamp and goes by its version and ETag; whatever replaces it has one.
"""

import contextlib
import os
from collections.abc import AsyncIterator

from s3guard.backend.backend import Backend
from s3guard.s3.acl import Grants
from s3guard.s3.errors import S3Error
from s3guard.s3.headers import STAMP
from s3guard.s3.values import Target
from s3guard.store.database import StoreError
from s3guard.store.notes import Notes


def _name(headers: dict[str, str]) -> str:
    if STAMP in headers:
        return f"acl {headers[STAMP][:64]}"
    return f"acl {headers.get('x-amz-version-id', 'null')} {headers.get('etag')}"


class ObjectAcls:
    """`headers` are the object's, as HEAD gives them."""

    def __init__(self, backend: Backend, notes: Notes) -> None:
        self._backend = backend
        self._notes = notes

    async def get(self, target: Target, headers: dict[str, str]) -> Grants | None:
        grants: Grants | None = await self._notes.get(target.bucket, target.key, _name(headers)) if headers else None
        return grants

    async def put(self, target: Target, headers: dict[str, str], grants: Grants) -> None:
        await self._notes.put(target.bucket, target.key, _name(headers), grants)

    async def stamp(self, target: Target, grants: Grants | None) -> dict[str, str]:
        """The header for a write that is about to be sent."""
        headers = {STAMP: os.urandom(16).hex()}
        if grants is not None:
            await self.put(target, headers, grants)
        return headers

    async def has_any(self, target: Target) -> bool:
        return await self._notes.has_any(target.bucket, target.key, "acl ")

    async def forget(self, target: Target, headers: dict[str, str]) -> None:
        with contextlib.suppress(StoreError):
            await self._notes.delete(target.bucket, target.key, _name(headers))

    @contextlib.asynccontextmanager
    async def tidying(self, target: Target) -> AsyncIterator[None]:
        """Around a write or delete: remove the ACL of an object that it has ended. This only saves space."""
        old = None
        with contextlib.suppress(S3Error, StoreError):
            old = await self.has_any(target) and await self._backend.head(target)
        yield
        if old:
            with contextlib.suppress(S3Error):
                now = await self._backend.head(target._replace(version=old.get("x-amz-version-id", "null")))
                if now is None or (now and _name(now) != _name(old)):
                    await self.forget(target, old)
