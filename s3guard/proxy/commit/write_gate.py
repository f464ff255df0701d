"""Let a write make its object only while what it assumes about the key is true.

A write assumes something when s3:PutOverwriteObject is denied, when its decision read the tags at the key, and when it
has If-None-Match or If-Match. Backends ignore those headers on some operations, so:

1. Look at the key, and refuse before the client sends a body. A small one that is sent unasked skips this.
2. When the whole body has arrived and been verified, and not before, claim the key. A slow client holds nothing.
3. Under the claim, decide and look again, commit, and release the claim once the backend has answered.
4. If the answer never comes, leave the claim. Rivals get a retryable error until the outcome is known.

What it assumes is read from the decision that stands, so a Deny that arrives during the body counts. A write that
assumes nothing passes with no request and no use of the database.
"""

import time
from collections.abc import Mapping

from s3guard.backend.connection import Connection
from s3guard.backend.failures import BackendFailure
from s3guard.backend.response import Response
from s3guard.backend.upstream import Upstream
from s3guard.proxy.commit.acl_keeping import acl_holder, forget_if_ended
from s3guard.proxy.commit.case import Case, changed_meanwhile, refused
from s3guard.proxy.commit.hiding import Neighbours, check_hiding, neighbours
from s3guard.proxy.commit.pins import Pins
from s3guard.s3 import headers as h
from s3guard.s3.errors import S3Error, no_such_key, precondition_failed
from s3guard.s3.values import etag_matches
from s3guard.state.claims import Claim
from s3guard.state.notes import Note
from s3guard.state.object_acls import acl_note, new_stamp


def assumes_something(case: Case) -> bool:
    headers = case.call.headers
    return bool(case.hearing.overwrite) or "tags" in case.facts or "if-match" in headers or "if-none-match" in headers


async def look_early(case: Case) -> None:
    """An object at the key also settles the abandoned claim of the write that expected none there."""
    claims, target = case.point.services.claims, case.call.target
    rival = await claims.rival(target.bucket, target.key)
    found = await case.backend.head(target, h.customer_key(case.call.headers))
    if rival and rival.abandoned and rival.expects_none and found is not None:
        await claims.settle(target.bucket, target.key, rival)
    await case.confirm()
    _judge(case, found)


def _judge(case: Case, found: Mapping[str, str] | None) -> None:
    """Raise unless the key is as the write assumes."""
    headers = case.call.headers
    if found is None:
        if "if-match" in headers:
            raise no_such_key(case.call.target.key)
    elif "if-none-match" in headers and etag_matches(headers["if-none-match"], found.get("etag")):
        raise precondition_failed("If-None-Match")
    elif case.hearing.overwrite:
        raise refused(case.hearing.overwrite)
    elif not etag_matches(headers.get("if-match", "*"), found.get("etag")):
        raise precondition_failed("If-Match")


class WriteGate:
    _claim: Claim | None = None
    _pins: Pins | None = None
    _stamp: dict[str, str] | None = None
    _neighbours: Neighbours | None = None
    _filed = False  # the new object's ACL
    _old: tuple[Mapping[str, str] | None] | None = None  # the object whose ACL may have to go, once that was asked
    _passed = False  # the last bytes may have gone out

    def __init__(self, case: Case, request: Upstream) -> None:
        self._case, self._request = case, request

    async def write(self) -> Response:
        case, request = self._case, self._request
        unknown: BackendFailure | None = None
        try:
            await case.confirm()
            if case.bucket.stamped and "uploadId" not in request.query:
                self._stamp = new_stamp()
            if isinstance(request.body, bytes) and (self._stamp or assumes_something(case)):
                await self._check()
            if self._stamp or case.call.source or request.headers or case.hearing.overwrite:
                await self._complete_request()
            request.gate = self._gate
            response = await case.backend.perform(request)
            if self._claim and case.hearing.overwrite:  # if its release is lost, the object itself settles it
                case.point.services.lasting.spawn(self._claim.release())
                self._claim = None
        except S3Error as error:
            if self._passed and isinstance(error, BackendFailure) and error.outcome_unknown:
                unknown = error
            raise await self._failed(error) from None
        except BaseException:
            if self._claim and self._passed:
                self._claim.abandon()
                self._claim = None
            raise
        finally:
            request.gate = None  # which would keep the request, its body and its case until a garbage collection
            if unknown:
                await self._leave_unsettled(unknown.connection)
            elif self._claim:
                await self._claim.release()
        if self._old and self._old[0]:
            await forget_if_ended(case, self._old[0], unstamped_write=not self._stamp)
        return response

    async def _complete_request(self) -> None:
        case, request = self._case, self._request
        if self._stamp:
            if case.call.source and request.headers.get("x-amz-metadata-directive") != "REPLACE":
                await self._spell_out_metadata()
            request.headers |= self._stamp
        if case.call.source:
            self._pins = Pins(case, request)
        if request.headers.get("if-none-match", "*") != "*":
            del request.headers["if-none-match"]  # AWS, and so most backends, take no ETag there
        if not case.point.services.config.backend.conditional_writes:
            request.drop(h.WRITE_CONDITIONS)
        elif "if-match" in request.headers:
            request.headers.pop("if-none-match", None)
        elif case.hearing.overwrite:  # the backend checks too, which also guards against writers that take no claim
            request.headers["if-none-match"] = "*"

    async def _spell_out_metadata(self) -> None:
        """A copy that kept its source's metadata would keep the stamp in it, and with that an old ACL."""
        case, request = self._case, self._request
        source = case.call.source or case.call.target
        if (original := await case.look(source)) is None:
            raise no_such_key(source.key)
        request.headers = h.with_metadata_of(original, request.headers) | {"x-amz-metadata-directive": "REPLACE"}

    async def _gate(self, streamed: bool) -> None:
        case = self._case
        if streamed:
            case.has_waited()
        if not case.stands or case.backend.hides_keys or case.bucket.stamped or assumes_something(case):
            await self._check()
        if self._pins:
            self._pins.check()
        self._request.watch = self._claim is not None
        self._passed = True

    async def _check(self) -> None:
        """Each step may take time, so it ends only with a round that had nothing left to do."""
        case, target = self._case, self._case.call.target
        while True:
            await case.confirm()
            if assumes_something(case):
                if self._claim is None:
                    self._claim = await self._take_claim()
                    case.has_waited()
                    continue
                if target not in case.judged:
                    await case.look(target)
                    continue
                _judge(case, case.judged[target])
            if case.backend.hides_keys:
                if not self._neighbours and (found := await neighbours(case)):
                    self._neighbours = found
                    continue
                if self._neighbours:
                    check_hiding(case, self._neighbours)
            if case.bucket.stamped and self._old is None:
                self._old = (await acl_holder(case),)
            elif self._stamp and case.hearing.grants is not None and not self._filed:
                self._filed = True
                await case.point.keep_note(self._acl)
            elif self._claim is None or self._claim.is_fresh:
                return
            elif not await self._claim.renew():  # a worker that was stopped for a while may have lost it
                raise _busy()

    async def _acl(self) -> Note | None:
        await self._case.confirm()
        grants = self._case.hearing.grants
        return None if grants is None else acl_note(self._case.call.target, self._stamp or {}, grants)

    async def _take_claim(self) -> Claim:
        case, services = self._case, self._case.point.services
        bucket, key, _ = case.call.target
        deadline = time.monotonic() + services.config.backend.timeout
        expects_none = bool(case.hearing.overwrite) or case.call.headers.get("if-none-match") == "*"
        while not (claim := await services.claims.take(bucket, key, expects_none=expects_none)):
            rival = await services.claims.wait_for(bucket, key, deadline - time.monotonic())
            case.has_waited()
            await look_early(case)
            if rival:
                raise _busy()
        return claim

    async def _failed(self, error: S3Error) -> S3Error:
        case, target = self._case, self._case.call.target
        if self._filed and self._stamp and not (self._passed and isinstance(error, BackendFailure)):
            await case.point.services.object_acls.forget(target, self._stamp)
        if (
            error.status == 412
            and "if-none-match" in self._request.headers
            and case.call.headers.get("if-none-match") != "*"
        ):
            if (found := await case.backend.head(target)) is not None:  # it was our own condition that failed
                _judge(case, found)
                return changed_meanwhile()
            return error
        return self._pins.explain(error) if self._pins else error

    async def _leave_unsettled(self, connection: Connection | None) -> None:
        services = self._case.point.services
        if self._claim:
            await self._claim.mark_unknown()
            services.lasting.spawn(_watch(self._claim, connection, services.claims.settle_time))
        elif connection:
            connection.close()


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
