"""aiohttp's low-level server, set up for a proxy."""

import asyncio
import logging

from aiohttp import web
from aiohttp.http_exceptions import LineTooLong

from s3guard.proxy.gateway import Gateway, new_request_id
from s3guard.proxy.reply import error_reply
from s3guard.s3.errors import S3Error

log = logging.getLogger("s3guard")

MAX_URL_BYTES = 32 * 1024  # a key, a prefix and a marker of 1,024 bytes each, all escaped, and a session token
MAX_HEADER_BYTES = 16 * 1024
MAX_HEADERS = 256


class _Connection(web.RequestHandler):
    __slots__ = ("gateway",)

    gateway: Gateway | None

    def handle_error(
        self, request: web.BaseRequest, status: int = 500, exc: BaseException | None = None, message: str | None = None
    ) -> web.StreamResponse:
        """aiohttp would log and echo the line that it could not parse, which may hold a signature or a key."""
        if isinstance(exc, LineTooLong):
            error = S3Error("RequestHeaderSectionTooLarge", "The URL or a header is too long.")
        elif status == 400:
            error = S3Error("BadRequest", "The request is not valid HTTP.")
        else:
            log.error("a request failed outside the pipeline", exc_info=exc)
            error = S3Error("InternalError", "s3guard failed.")
        request_id = new_request_id()
        if self.gateway:
            exchange = self.gateway.begin(request)
            request_id, exchange.error, exchange.wire.status = exchange.id, error.code, error.status
            self.gateway.record(exchange)
        reply = error_reply(error, request_id)
        headers = reply.headers | {"x-amz-request-id": request_id, "server": "s3guard"}
        response = web.Response(status=reply.status, headers=headers, body=reply.body)
        response.force_close()
        return response


class Server(web.Server):
    def __call__(self) -> web.RequestHandler:
        connection = _Connection(
            self,
            loop=asyncio.get_running_loop(),
            access_log=None,  # type: ignore[arg-type]
            auto_decompress=False,
            keepalive_timeout=75,
            max_line_size=MAX_URL_BYTES,
            max_field_size=MAX_HEADER_BYTES,
            max_headers=MAX_HEADERS,
            read_bufsize=64 * 1024,
        )
        connection.gateway = self.request_handler if isinstance(self.request_handler, Gateway) else None
        return connection


def server_of(application: web.Server) -> Server:
    """An application's handler behind these limits, and with these errors."""
    return Server(application.request_handler, request_factory=application.request_factory)
