"""The edge: turn whatever happens to a request into one reply, and never into an exception for aiohttp."""

import asyncio
import logging
import os
import time
from collections.abc import Awaitable, Callable, Iterator
from functools import lru_cache

from aiohttp import web

from s3guard.access.context import Circumstances
from s3guard.admin.views import error_xml
from s3guard.proxy.audit import unread_record
from s3guard.proxy.body import Body
from s3guard.proxy.exchange import Exchange
from s3guard.proxy.peers import describe_peer
from s3guard.proxy.pipeline import serve_s3
from s3guard.proxy.query_api import is_query_call, serve_query
from s3guard.proxy.reply import CLOSE, KEEP, Reply, Wire, error_reply
from s3guard.proxy.services import Services
from s3guard.s3.errors import S3Error
from s3guard.s3.request import parse_request
from s3guard.store.database import StoreError

log = logging.getLogger("s3guard")

CROWD = 8  # requests in flight

Answer = Callable[[web.BaseRequest, Exchange], Awaitable[Reply]]


def _request_ids() -> Iterator[str]:
    """Only workers draw them, so no two processes share a batch."""
    while True:
        yield from os.urandom(8 * 256).hex(" ", 8).upper().split()


new_request_id = _request_ids().__next__


@lru_cache(maxsize=8)
def _log_seldom(message: str, _second: int) -> None:
    log.error("%s", message)


def as_s3_error(error: Exception, request_id: str) -> S3Error:
    if isinstance(error, S3Error):
        return error
    if isinstance(error, StoreError):
        _log_seldom(str(error), int(time.monotonic()))
        return S3Error("ServiceUnavailable", "s3guard cannot use its state store. Try again.")
    log.error("request %s failed", request_id, exc_info=error)
    return S3Error("InternalError", "s3guard failed. Its log has the cause under this request id.")


def _error_reply(exchange: Exchange, error: S3Error) -> Reply:
    exchange.error = error.code
    if exchange.api == "s3":
        return error_reply(error, exchange.id)
    return Reply(error.status, {"content-type": "text/xml"}, error_xml(exchange.api, error, exchange.id))


class Gateway:
    def __init__(self, services: Services) -> None:
        self.services = services
        self.busy: dict[web.RequestHandler, Exchange] = {}  # the connections that have a request in flight
        self.draining = False

    def __call__(self, http: web.BaseRequest) -> Awaitable[web.StreamResponse]:
        return self.serve(http, _answer)

    async def serve(self, http: web.BaseRequest, answer: Answer) -> web.StreamResponse:
        exchange = self._begin(http)
        wire, unsent = exchange.wire, b""
        try:
            try:
                describe_peer(http, exchange.services.config.trusted_proxies, exchange.circumstances)
                reply = await answer(http, exchange)
            except Exception as error:
                reply = _error_reply(exchange, as_s3_error(error, exchange.id))
            wire.keep_alive &= not self.draining
            unsent = await _send(exchange, reply)
        finally:
            if unsent:
                # A crowd's replies go out together. This task has been suspended, so the callback runs before
                # aiohttp learns that it is done, and so before the connection's next request.
                asyncio.get_running_loop().call_soon(self._write_and_end, http, exchange, unsent)
            else:
                self._end(http, exchange)
        return KEEP if wire.keep_alive and not self.draining else CLOSE

    def _write_and_end(self, http: web.BaseRequest, exchange: Exchange, data: bytes) -> None:
        if (transport := http.protocol.transport) and not transport.is_closing():
            transport.write(data)
        else:
            exchange.error = exchange.error or "ClientGone"
        self._end(http, exchange)

    def _begin(self, http: web.BaseRequest) -> Exchange:
        services, request_id = self.services, new_request_id()
        body, wire = Body(http, services.config.limits, services.runtime.budget), Wire(http, request_id)
        exchange = Exchange(request_id, services, services.state.snapshot, Circumstances(time.time()), body, wire)
        exchange.crowded = len(self.busy) >= CROWD
        self.busy[http.protocol] = exchange
        return exchange

    def _end(self, http: web.BaseRequest, exchange: Exchange) -> None:
        del self.busy[http.protocol]
        exchange.body.hold(0)
        runtime, wire = self.services.runtime, exchange.wire
        seconds = max(0, time.time() - exchange.circumstances.now)
        runtime.counters.count_request(exchange.operation, wire.status, seconds, exchange.body.received, wire.sent)
        if wire.status == 403 and exchange.services.config.ops:
            runtime.host.refusals.add(exchange)
        if runtime.audit.path:
            runtime.audit.add_later(exchange, seconds)

    def record_unread(self, request_id: str, source: str | None, error: S3Error) -> None:
        """A request that was refused before it could be parsed."""
        runtime = self.services.runtime
        runtime.counters.count_request(None, error.status, 0, 0, 0)
        if runtime.audit.path:
            runtime.audit.add(unread_record(request_id, source, error))


async def _send(exchange: Exchange, reply: Reply) -> bytes:
    """Returns the reply's bytes if they are to go out with a crowd's."""
    wire = exchange.wire
    try:
        if exchange.body.uninvited and reply.status < 300:
            await exchange.body.invite()  # a client that asked for 100 Continue and has no body still waits for it
        if exchange.stepped and isinstance(reply.body, bytes) and wire.is_clear:
            return wire.whole(reply, reply.body)
        await wire.send(reply)
    except (S3Error, OSError) as error:
        exchange.error = exchange.error or (error.code if isinstance(error, S3Error) else "ClientGone")
        wire.status = wire.status or reply.status
        wire.cut()
    finally:
        if not isinstance(reply.body, bytes):
            reply.body.close()
    return b""


def _answer(http: web.BaseRequest, exchange: Exchange) -> Awaitable[Reply]:
    request = parse_request(http.method, http.raw_path, http.headers.items(), exchange.services.domains)
    exchange.circumstances.headers = request.headers
    return (serve_query if is_query_call(request) else serve_s3)(exchange, request)
