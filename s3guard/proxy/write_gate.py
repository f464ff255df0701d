"""Let a write commit only while what it assumes about the key is true.

A write assumes that the key is free when s3:PutOverwriteObject is denied or it has If-None-Match, and that a
certain object is there when it has If-Match. Backends ignore those headers on some operations, so:

1. Look at the key, and refuse early, before the client sends a body.
2. When the whole body has arrived and been verified, and not before, claim the key. A slow client holds nothing.
3. Look again, commit, and release the claim once the backend has answered.
4. If the answer never comes, leave the claim. Rivals get a retryable error until the outcome is known.

A write that assumes nothing passes with no request and no store access.
"""

import time
from typing import Self

from s3guard.access.questions import Decided
from s3guard.backend.client import Response, Upstream
from s3guard.backend.connection import Connection
from s3guard.backend.failures import BackendFailure
from s3guard.policy.catalog import OVERWRITE
from s3guard.proxy.job import Job
from s3guard.s3 import headers as h
from s3guard.s3.acl import Grants
from s3guard.s3.errors import S3Error, no_such_key, precondition_failed
from s3guard.s3.permissions import REPLACES_OBJECT, Permission
from s3guard.s3.values import Target
from s3guard.store.claims import Claim


def etag_matches(wanted: str, etag: str | None) -> bool:
    """`wanted` is a list as in If-Match."""
    return any(one.strip() == "*" or one.strip().strip('"') == (etag or "?").strip('"') for one in wanted.split(","))


class WriteGate:
    def __init__(self, job: Job, denial: Decided | None, grants: Grants | None) -> None:
        self.grants = grants  # the new object's ACL
        self._job = job
        self._target = job.call.target
        self._denial = denial
        self._if_match = job.call.headers.get("if-match")
        self._if_none_match = "if-none-match" in job.call.headers
        self._claim: Claim | None = None
        self._guarded = bool(denial or self._if_match is not None or self._if_none_match)

    @classmethod
    async def open(cls, job: Job, grants: Grants | None = None) -> Self:
        denial = None
        if job.call.operation.name in REPLACES_OBJECT:
            denial = await job.denial(Permission(OVERWRITE, job.call.target))
        gate = cls(job, denial, grants)
        if gate._guarded:
            await gate._look_early()
        return gate

    async def write(self, request: Upstream) -> Response:
        """Send the write. A streamed body must await `before_commit` before it gives its last piece."""
        job = self._job
        if not job.bucket.stamped or job.call.operation.name not in REPLACES_OBJECT:
            return await self._write(request)
        acls = job.services.object_acls
        async with acls.tidying(self._target):
            stamp = {} if "uploadId" in request.query else await acls.stamp(self._target, self.grants)
            request.headers |= stamp
            try:
                return await self._write(request)
            except S3Error as error:
                if stamp and self.grants is not None and not isinstance(error, BackendFailure):
                    await acls.forget(self._target, stamp)
                raise

    async def _write(self, request: Upstream) -> Response:
        client = self._job.backend.client
        if not self._guarded:
            if isinstance(request.body, bytes) and self._job.body.received:
                await self.before_commit()
            return await client.call(request)
        request.watch = True
        await self._add_second_line(request)
        settled = False
        try:
            if isinstance(request.body, bytes):
                await self.before_commit()
            response = await client.call(request)
            settled = True
        except S3Error as error:
            settled = not (isinstance(error, BackendFailure) and error.outcome_unknown)
            if isinstance(error, BackendFailure) and not settled:
                await self._leave_unsettled(error.connection)
            if error.status == 412 and self._denial and "if-none-match" in request.headers:
                await self._look()  # says which of the conditions it was
            raise
        finally:
            if self._claim:
                await self._claim.release() if settled else self._claim.abandon()
        return response

    async def before_commit(self) -> None:
        await self._job.confirm()
        if not self._guarded:
            return
        claim = self._claim = await self._take_claim()
        try:
            await self._look()
            if not await claim.is_held():
                raise _busy()
        except Exception:
            self._claim = None
            await claim.release()  # nothing was sent
            raise

    async def _look_early(self) -> None:
        """An object at the key also settles the abandoned claim of the write that expected none there."""
        claims, (bucket, key, _) = self._job.services.claims, self._target
        rival = await claims.rival(bucket, key)
        found = await self._job.backend.head(self._target)
        if rival and rival.abandoned and rival.expects_none and found is not None:
            await claims.settle(bucket, key, rival)
        await self._judge(found)

    async def _look(self) -> None:
        await self._judge(await self._job.backend.head(self._target))

    async def _judge(self, found: dict[str, str] | None) -> None:
        """Raise unless the key is as the write assumes."""
        job = self._job
        if found is None:
            if self._if_match is not None:
                raise no_such_key(self._target.key)
        elif self._if_none_match:
            raise precondition_failed("If-None-Match")
        elif self._denial:
            raise job.refusal(self._denial)
        elif not await self._matches(found):
            raise precondition_failed("If-Match")

    async def _matches(self, found: dict[str, str]) -> bool:
        if not found:  # under a customer's key, its ETag is shown only with that key
            key = {name: value for name, value in self._job.call.headers.items() if name in h.SSE_C}
            found = await self._job.backend.head(self._target, key) or {}
        return etag_matches(self._if_match or "", found.get("etag"))

    async def _take_claim(self) -> Claim:
        services = self._job.services
        bucket, key, _ = self._target
        deadline = time.monotonic() + services.config.backend.timeout
        while not (claim := await services.claims.take(bucket, key, expects_none=self._if_match is None)):
            rival = await services.claims.wait_for(bucket, key, deadline - time.monotonic())
            await self._look_early()
            if rival:
                raise _busy()
        return claim

    async def _add_second_line(self, request: Upstream) -> None:
        """Have the backend check too, which also guards against writers that take no claim."""
        job, profile = self._job, self._job.backend.profile
        request.headers = {name: value for name, value in request.headers.items() if name not in h.WRITE_CONDITIONS}
        streamed = not isinstance(request.body, bytes)
        if not job.services.config.backend.conditional_writes or (streamed and profile.locks_conditional_writes):
            return
        if self._if_match is not None:
            if not profile.misjudges_conditions:
                request.headers["if-match"] = self._if_match
        elif not profile.misjudges_conditions or not await self._versioning_is_suspended():
            request.headers["if-none-match"] = "*"

    async def _versioning_is_suspended(self) -> bool:
        request = Upstream("GET", Target(self._target.bucket), {"versioning": ""})
        return (await (await self._job.backend.client.call(request)).document()).get("Status") == "Suspended"

    async def _leave_unsettled(self, connection: Connection | None) -> None:
        claim, self._claim = self._claim, None
        if claim is None:
            if connection:
                connection.close()
            return
        services = self._job.services
        await claim.mark_unknown()
        services.runtime.spawn(_watch(claim, connection, services.claims.settle_time))


async def _watch(claim: Claim, connection: Connection | None, patience: float) -> None:
    """The client has been answered, but the backend's late reply can still settle the claim."""
    try:
        if connection:
            connection.timeout = patience
            await connection.wait_for_head()
            while await connection.read_some():
                pass
            if connection.status not in (502, 504):
                await claim.release()
    except OSError:
        pass
    finally:
        claim.abandon()
        if connection:
            connection.close()


def _busy() -> S3Error:
    error = S3Error("ServiceUnavailable", "The outcome of another write to this key is not known yet. Try again.")
    error.headers["retry-after"] = "1"
    return error
