"""aiohttp's low-level server, set up for a proxy, and the limits on connections."""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable
from typing import Any

from aiohttp import web
from aiohttp.http_exceptions import LineTooLong

from s3guard.backend.splicing import unacknowledged
from s3guard.edge.gateway import Gateway, new_request_id
from s3guard.edge.reply import error_reply
from s3guard.s3.errors import S3Error
from s3guard.s3.fields import reply_head, spelt

log = logging.getLogger("s3guard")

MAX_URL_BYTES = 32 * 1024  # a key, a prefix and a marker of 1,024 bytes each, all escaped, and a session token
MAX_HEADER_BYTES = 16 * 1024
MAX_HEADERS = 256
MAX_HEAD_BYTES = 96 * 1024
KEEP_ALIVE_SECONDS = 75  # above the 60 s of common load balancers, so that they close first

_TOO_LARGE = S3Error("RequestHeaderSectionTooLarge", "The URL or the headers are too long.")


class Connection(web.RequestHandler):
    __slots__ = ("gateway", "head_bytes", "head_since", "progress", "server")

    server: "Server"
    gateway: Gateway
    head_since: float | None  # when the request head that is still incomplete began
    head_bytes: int
    progress: tuple[object, float]  # how far a reply had come when last seen, and since when

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        super().connection_made(transport)
        self.head_since, self.head_bytes, self.progress = time.monotonic(), 0, (None, 0)
        self.server.admit(self)

    def connection_lost(self, exc: BaseException | None) -> None:
        self.server.open.pop(self, None)
        super().connection_lost(exc)

    def data_received(self, data: bytes) -> None:
        before = self._request_count
        super().data_received(data)
        if self._request_count != before:
            self.head_since, self.head_bytes = None, 0
        elif data and (not before or (self._waiter and not self._messages)):  # part of a head that aiohttp waits for
            self.head_since, self.head_bytes = self.head_since or time.monotonic(), self.head_bytes + len(data)
            if self.head_bytes > MAX_HEAD_BYTES:
                self.refuse(_TOO_LARGE)

    def _recorded(self, error: S3Error) -> tuple[dict[str, str], bytes]:
        request_id = new_request_id()
        self.gateway.recorder.add_unread(request_id, self.peername[0] if self.peername else None, error)
        reply = error_reply(error, request_id)
        headers = dict(reply.headers) | {"x-amz-request-id": request_id, "server": "s3guard"}
        return headers, reply.body if isinstance(reply.body, bytes) else b""

    def refuse(self, error: S3Error) -> None:
        """Answer and close, with no request having been read."""
        if self.transport:
            headers, body = self._recorded(error)
            headers |= {"content-length": str(len(body)), "connection": "close"}
            self.transport.write(reply_head(f"HTTP/1.1 {error.status} {error.code}", headers) + body)
        self.force_close()

    def handle_error(
        self, request: web.BaseRequest, status: int = 500, exc: BaseException | None = None, message: str | None = None
    ) -> web.StreamResponse:
        """aiohttp would log and echo the line that it could not parse, which may hold a signature or a key."""
        if isinstance(exc, LineTooLong) or "Too many headers" in (message or ""):
            error = _TOO_LARGE
        elif status == 400:
            error = S3Error("BadRequest", "The request is not valid HTTP.")
        else:
            log.error("a request failed outside the pipeline", exc_info=exc)
            error = S3Error("InternalError", "s3guard failed.")
        headers, body = self._recorded(error)
        response = web.Response(
            status=error.status, headers={spelt(name): headers[name] for name in headers}, body=body
        )
        response.force_close()
        return response


class Server(web.Server):
    def __init__(
        self, gateway: Gateway, handler: Callable[[web.BaseRequest], Awaitable[web.StreamResponse]], **options: Any
    ) -> None:
        super().__init__(handler, **options)
        self._gateway = gateway
        self.open: dict[Connection, None] = {}  # oldest first

    def __call__(self) -> web.RequestHandler:
        connection = Connection(
            self,
            loop=asyncio.get_running_loop(),
            access_log=None,  # type: ignore[arg-type]
            auto_decompress=False,
            keepalive_timeout=KEEP_ALIVE_SECONDS,
            max_line_size=MAX_URL_BYTES,
            max_field_size=MAX_HEADER_BYTES,
            max_headers=MAX_HEADERS,
            read_bufsize=256 * 1024,
        )
        connection.server, connection.gateway = self, self._gateway
        return connection

    def admit(self, connection: Connection) -> None:
        """At the limit, the oldest connection with no request in flight makes room."""
        gateway = self._gateway
        if len(self.open) >= gateway.max_connections:
            idle = next((other for other in self.open if other not in gateway.busy), None)
            if idle is None:
                connection.refuse(S3Error("SlowDown", "s3guard has as many connections as it takes."))
                return
            del self.open[idle]
            idle.force_close()
        self.open[connection] = None

    async def keep_sweeping(self) -> None:
        """One pass a second ends slow heads, bodies and readers, so that no request needs a timer for them."""
        while True:
            limits = self._gateway.config.limits
            await asyncio.sleep(min(1, limits.header_time / 2, limits.idle_time / 2))
            now = time.monotonic()
            for connection in list(self.open):
                transport, exchange = connection.transport, self._gateway.busy.get(connection)
                if exchange:
                    exchange.body.end_if_idle(now)
                if connection.head_since and now - connection.head_since > limits.header_time:
                    late = S3Error(
                        "RequestTimeout", f"The request's head took more than {limits.header_time:g} seconds."
                    )
                    connection.refuse(late) if connection.head_bytes else connection.force_close()
                elif transport and (unsent := transport.get_write_buffer_size()):
                    queued = unacknowledged(link.fileno()) if (link := transport.get_extra_info("socket")) else None
                    mark = unsent, queued, exchange and (exchange.record.id, exchange.wire.sent)
                    if mark != connection.progress[0]:
                        connection.progress = mark, now
                    elif now - connection.progress[1] > limits.idle_time:
                        transport.abort()
