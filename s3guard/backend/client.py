"""Sign and send requests to the backend. Each is built from values; none is relayed."""

import re
import ssl
import time
from collections.abc import AsyncIterator, Callable
from urllib.parse import urlsplit

from s3guard.auth.sigv4 import ALGORITHM, EMPTY_HASH, UNSIGNED, canonical_request, signing_key
from s3guard.backend.connection import Connection, Pool
from s3guard.backend.failures import BackendFailure, error_of, lost, reply_document, transport_failure
from s3guard.backend.response import Arriving, Response
from s3guard.backend.upstream import Gate, Upstream, upstream
from s3guard.memo import Memo
from s3guard.s3.errors import S3Error
from s3guard.s3.fields import http_head
from s3guard.s3.request import encode_path, encode_query
from s3guard.s3.values import Target
from s3guard.s3.xml import element
from s3guard.secret import Secret

_ERROR_DOCUMENT = re.compile(rb"\s*(<\?xml[^>]*>)?\s*<Error[ >]").match
_STATUS_INSIDE_200 = {"InternalError": 500, "SlowDown": 503, "PreconditionFailed": 412, "AccessDenied": 403}
_SIGNED = ("x-amz-", "host", "content-md5", "content-type")


@Memo
def _signed_names(names: tuple[str, ...]) -> list[str]:
    return sorted(name for name in names if name.startswith(_SIGNED))


class Client:
    def __init__(
        self, endpoint: str, access_key: Secret, secret: Secret, region: str, tls: ssl.SSLContext | None, timeout: float
    ) -> None:
        url = urlsplit(endpoint)
        self.region = region
        self.pool = Pool(url.hostname or "", url.port or (443 if tls else 80), tls, timeout)
        self.host = url.netloc
        self.has_tenants = False
        self.tenant_of: Callable[[str], str | None] = lambda _bucket: None
        self._access_key, self._secret = access_key, secret
        self._set_time(int(time.time()))

    def _set_time(self, second: int) -> None:
        self._second, self._timestamp = second, time.strftime("%Y%m%dT%H%M%SZ", time.gmtime(second))
        self._key = signing_key(self._secret, f"{self._timestamp[:8]}/{self.region}/s3/aws4_request")
        self._credential = f"{ALGORITHM} Credential={self._access_key.reveal()}/{self._key.scope}"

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
        connection = self.pool.take_idle()
        while True:
            connection = connection or await self._connect()
            sent = isinstance(request.body, bytes)
            try:
                if isinstance(request.body, bytes):
                    if request.gate:
                        await request.gate(False)
                    connection.start(request.method, self._head(request) + request.body)
                else:
                    connection.start(request.method, self._head(request))
                    sent = await _send_stream(connection, request, request.body)
                await connection.wait_for_head()
            except OSError as error:
                # A kept connection may have been closed as we wrote to it. Only a read is safe to send again.
                if not (connection.reused and connection.closed and request.method in ("GET", "HEAD")):
                    raise lost(connection, error, sent=sent, watch=request.watch) from None
                connection = None
            except BaseException:
                connection.close()
                raise
            else:
                if not sent and connection.status < 300:
                    connection.close()
                    raise BackendFailure("BadGateway", "The backend accepted a body before it had all of it.")
                return Arriving(connection, self.pool, request.watch)

    async def _connect(self) -> Connection:
        try:
            return await self.pool.connect()
        except OSError as error:
            raise transport_failure(error, sent=False) from None

    def _with_tenant(self, bucket: str) -> str:
        return encode_path(f"{tenant}:{bucket}") if (tenant := self.tenant_of(bucket)) else bucket

    def _head(self, request: Upstream) -> bytes:
        bucket, key, _ = request.target
        if self.has_tenants:
            bucket = self._with_tenant(bucket)
        path = f"/{bucket}/{encode_path(key)}" if key else f"/{bucket}"
        query = encode_query(request.query) if request.query else ""
        if (second := int(time.time())) != self._second:
            self._set_time(second)
        timestamp, payload = self._timestamp, request.payload_hash or (UNSIGNED if request.body else EMPTY_HASH)
        headers = request.headers | {"host": self.host, "x-amz-date": timestamp, "x-amz-content-sha256": payload}
        if self.has_tenants and (source := headers.get("x-amz-copy-source")):
            name, _, rest = source.lstrip("/").partition("/")
            headers["x-amz-copy-source"] = f"/{self._with_tenant(name)}/{rest}"
        names = _signed_names[tuple(headers)]
        canonical = canonical_request(request.method, path, query, headers, names, payload)
        signature = self._key.sign_request(timestamp, canonical)
        headers["authorization"] = f"{self._credential}, SignedHeaders={';'.join(names)}, Signature={signature}"
        if request.method in ("PUT", "POST"):
            headers["content-length"] = str(len(request.body) if isinstance(request.body, bytes) else request.length)
        target = f"{path}?{query}" if query else path
        return http_head(f"{request.method} {target} HTTP/1.1", headers)


async def _send_stream(connection: Connection, request: Upstream, pieces: AsyncIterator[bytes]) -> bool:
    """Whether all of the body was sent."""
    length = request.length or 0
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
    if length:
        raise BackendFailure("InternalError", "A body did not have the length that was announced for it.")
    return True
