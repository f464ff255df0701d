"""Sign and send requests to the backend. Each is built from values; none is relayed."""

import asyncio
import os
import re
import time
from collections.abc import AsyncIterator, Callable

from s3guard.auth.sigv4 import ALGORITHM, EMPTY_HASH, UNSIGNED, canonical_request, signing_key
from s3guard.backend.connection import Connection
from s3guard.backend.endpoints import SILENT_SECONDS, Endpoint, Endpoints
from s3guard.backend.failures import BackendFailure, error_of, lost, reply_document, transport_failure
from s3guard.backend.keys import Chain, Key
from s3guard.backend.response import Arriving, Response
from s3guard.backend.upstream import Gate, Spliceable, Upstream, upstream
from s3guard.memo import Memo
from s3guard.s3.errors import S3Error
from s3guard.s3.fields import http_head
from s3guard.s3.request import encode_path, encode_query
from s3guard.s3.values import Target
from s3guard.s3.xml import element
from s3guard.secret import Secret

PROBE_SECONDS = 1.0
LONG_PAUSE_SECONDS = 10.0

_NO_KEY = Key(Secret(""), Secret(""))
_ERROR_DOCUMENT = re.compile(rb"\s*(<\?xml[^>]*>)?\s*<Error[ >]").match
_STATUS_INSIDE_200 = {"InternalError": 500, "SlowDown": 503, "PreconditionFailed": 412, "AccessDenied": 403}
_SIGNED = ("x-amz-", "host", "content-md5", "content-type")


@Memo
def _signed_names(names: tuple[str, ...]) -> list[str]:
    return sorted(name for name in names if name.startswith(_SIGNED))


class Client:
    def __init__(self, endpoints: Endpoints, key: Key | Chain, region: str) -> None:
        self.endpoints, self.region = endpoints, region
        self.chain = key if isinstance(key, Chain) else None
        self._key = _NO_KEY if isinstance(key, Chain) else key
        self.has_tenants = False
        self.tenant_of: Callable[[str], str | None] = lambda _bucket: None
        self._second = 0

    def _set_time(self, second: int) -> None:
        self._second, self._timestamp = second, time.strftime("%Y%m%dT%H%M%SZ", time.gmtime(second))
        self._signer = signing_key(self._key.secret, f"{self._timestamp[:8]}/{self.region}/s3/aws4_request")
        self._credential = f"{ALGORITHM} Credential={self._key.access_key.reveal()}/{self._signer.scope}"

    async def access_key(self) -> str:
        """Also takes up a new key from the chain."""
        if self.chain and (key := await self.chain.key()) is not self._key:
            self._key, self._second = key, 0
        return self._key.access_key.reveal()

    async def look_after(self) -> None:
        """Keeps the key fresh, and probes each address that is out or has not answered lately."""
        if self.chain:
            self.chain.keep_fresh()
        if not self.endpoints.only:
            now = time.monotonic()
            due = (e for e in self.endpoints.all if (e.out_until if e.is_out else e.answered + PROBE_SECONDS) <= now)
            await asyncio.gather(*map(self._probe, due))

    async def _probe(self, endpoint: Endpoint) -> None:
        """Any answer but "unavailable" will do. To come back it must answer about a bucket, which a starting one
        cannot. One in use is not asked that, since it could wait for a silent peer.
        """
        connection = None
        try:
            head = http_head("HEAD / HTTP/1.1", {"host": endpoint.host})
            if endpoint.is_out:
                await self.access_key()
                head = self._head(Upstream("HEAD", Target(f"s3guard-{os.urandom(16).hex()}")), endpoint)
            async with asyncio.timeout(SILENT_SECONDS):
                connection = endpoint.take_idle() or await endpoint.connect()
                connection.start("HEAD", head)
                await connection.wait_for_head()
        except OSError as error:
            self.endpoints.failed(endpoint, error)
            if isinstance(error, TimeoutError):
                self.endpoints.move_reads(endpoint)
        except BackendFailure:  # there is no key
            return
        else:
            if connection.status in (502, 503, 504):
                self.endpoints.failed(endpoint, connection.status)
            else:
                self.endpoints.works(endpoint)
        finally:
            if connection:
                endpoint.give_back(connection)

    def creation(self, bucket: str, headers: dict[str, str], gate: Gate) -> Upstream:
        request = upstream("CreateBucket", Target(bucket), headers=headers, gate=gate)
        if self.region == "us-east-1":
            return request
        return request.with_document(element("CreateBucketConfiguration", LocationConstraint=self.region))

    async def open(self, request: Upstream) -> Response:
        """Send, and raise S3Error unless the backend starts a successful reply."""
        response = await self.send(request)
        if response.status >= 300 and response.status != 304:
            raise error_of(response.status, response.headers, await response.read())
        return response

    async def call(self, request: Upstream) -> Response:
        """As `open`, for replies that are documents or empty. A copy or a completion can fail inside a 200."""
        response = await self.open(request)
        body = await response.read()
        if body and _ERROR_DOCUMENT(body):
            code = reply_document(body).get("Code") or "InternalError"
            raise error_of(_STATUS_INSIDE_200.get(code) or S3Error(code, "").status, response.headers, body)
        return response

    async def send(self, request: Upstream) -> Response:
        if request.gate is None and request.method not in ("GET", "HEAD"):
            raise BackendFailure("InternalError", "A request that could change something came without its gate.")
        if self.chain:
            await self.access_key()
        endpoints, tried, is_read = self.endpoints, list[Endpoint](), request.method in ("GET", "HEAD")
        endpoint = endpoints.only or endpoints.choose() or endpoints.all[0]
        idle = endpoint.take_idle()
        while True:
            endpoint, connection = (endpoint, idle) if idle else await self._connect(endpoint, tried)
            idle = None
            sent = isinstance(request.body, bytes)
            try:
                if isinstance(request.body, bytes):
                    if request.gate:
                        await request.gate(False)
                        if connection.closed and (connection.reused or self._has_another(endpoint, tried)):
                            continue  # it was lost while the gate waited, so nothing has been sent
                    connection.start(request.method, self._head(request, endpoint) + request.body)
                else:
                    connection.start_streaming(request.method, self._head(request, endpoint))
                    sent = await _send_stream(connection, request, request.body)
                if is_read and not endpoints.only:
                    endpoint.reads.add(connection)
                    try:
                        await connection.wait_for_head()
                    finally:
                        endpoint.reads.discard(connection)
                else:
                    await connection.wait_for_head()
            except OSError as error:
                if connection.closed and not sent and (paused := _paused(connection)):
                    raise paused from None
                # A kept connection may have been closed as we wrote to it. Only a read is safe to send again.
                is_stale = connection.reused and connection.closed
                if connection.closed and not endpoints.only:
                    endpoints.failed(endpoint, error)
                if not (is_read and connection.closed and (self._has_another(endpoint, tried) or is_stale)):
                    raise lost(connection, error, sent=sent, watch=request.watch) from None
            except BaseException:
                connection.close()
                raise
            else:
                if not isinstance(request.body, bytes):
                    _check_answer(connection, sent)
                if connection.status == 503 and not endpoints.only:  # such as a node that has lost sight of its peers
                    endpoints.failed(endpoint, 503)
                return Arriving(connection, endpoint, request.watch)

    def _has_another(self, endpoint: Endpoint, tried: list[Endpoint]) -> bool:
        """If so, this one is not tried again."""
        if found := any(one is not endpoint and one not in tried for one in self.endpoints.all):
            tried.append(endpoint)
        return found

    async def _connect(self, endpoint: Endpoint, tried: list[Endpoint]) -> tuple[Endpoint, Connection]:
        """To this one if it can be reached, and otherwise to another."""
        endpoints = self.endpoints
        while True:
            if endpoint in tried:
                endpoint = endpoints.choose(tried) or endpoint
            try:
                connection = await endpoint.connect()
            except OSError as error:
                endpoints.failed(endpoint, error)
                if not self._has_another(endpoint, tried):
                    raise transport_failure(error, sent=False) from None
            else:
                if endpoints.only:
                    endpoints.works(endpoint)
                return endpoint, connection

    def _with_tenant(self, bucket: str) -> str:
        return encode_path(f"{tenant}:{bucket}") if (tenant := self.tenant_of(bucket)) else bucket

    def _head(self, request: Upstream, endpoint: Endpoint) -> bytes:
        bucket, key, _ = request.target
        if self.has_tenants:
            bucket = self._with_tenant(bucket)
        path = f"/{bucket}/{encode_path(key)}" if key else f"/{bucket}"
        query = encode_query(request.query) if request.query else ""
        if (second := int(time.time())) != self._second:
            self._set_time(second)
        timestamp, payload = self._timestamp, request.payload_hash or (UNSIGNED if request.body else EMPTY_HASH)
        headers = request.headers | {"host": endpoint.host, "x-amz-date": timestamp, "x-amz-content-sha256": payload}
        if self._key.token:
            headers["x-amz-security-token"] = self._key.token.reveal()
        if self.has_tenants and (source := headers.get("x-amz-copy-source")):
            name, _, rest = source.lstrip("/").partition("/")
            headers["x-amz-copy-source"] = f"/{self._with_tenant(name)}/{rest}"
        names = _signed_names[tuple(headers)]
        canonical = canonical_request(request.method, path, query, headers, names, payload)
        signature = self._signer.sign_request(timestamp, canonical)
        headers["authorization"] = f"{self._credential}, SignedHeaders={';'.join(names)}, Signature={signature}"
        if request.method in ("PUT", "POST"):
            headers["content-length"] = str(len(request.body) if isinstance(request.body, bytes) else request.length)
        target = f"{path}?{query}" if query else path
        return http_head(f"{request.method} {target} HTTP/1.1", headers)


def _paused(connection: Connection) -> S3Error | None:
    """A backend may have less patience with a body than s3guard has. That is no fault of the backend's."""
    if (pause := connection.longest_pause) < LONG_PAUSE_SECONDS:
        return None
    return S3Error("RequestTimeout", f"The body paused for {pause:.0f} s, and the backend gave up.")


def _check_answer(connection: Connection, sent: bool) -> None:
    """To a streamed body."""
    status = connection.status
    error = _paused(connection) if status in (408, 503) or (status == 400 and not sent) else None
    if status < 300 and not sent:
        error = BackendFailure("BadGateway", "The backend accepted a body before it had all of it.")
    if error:
        connection.close()
        raise error


async def _send_stream(connection: Connection, request: Upstream, pieces: AsyncIterator[bytes]) -> bool:
    """Whether all of the body was sent."""
    length, unspliced = request.length or 0, pieces if isinstance(pieces, Spliceable) else None
    async for piece in pieces:
        length -= len(piece)
        if length < 0:
            break
        if piece and not length and request.gate:
            if not await connection.write(b""):  # so that nothing is left to wait for after the gate
                return False
            await request.gate(True)
        if not await connection.write(piece):
            return False
        if unspliced:
            if (count := await unspliced.splice_to(connection)) is None:
                return False
            length, unspliced = length - count, None
    if length:
        raise BackendFailure("InternalError", "A body did not have the length that was announced for it.")
    return True
