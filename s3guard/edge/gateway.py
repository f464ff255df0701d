"""Turn whatever happens to a request into one reply and one record, and never into an exception for aiohttp."""

import asyncio
import logging
import os
import time
from collections.abc import Awaitable, Callable
from functools import lru_cache

from aiohttp import web

from s3guard.access.context import Circumstances
from s3guard.admin.views import error_xml
from s3guard.backend import splicing
from s3guard.config.schema import Config
from s3guard.edge.body import Body, Budget
from s3guard.edge.exchange import Exchange
from s3guard.edge.reply import CLOSE, KEEP, Reply, Wire, error_reply
from s3guard.records.record import Record
from s3guard.records.recorder import Recorder
from s3guard.s3 import control
from s3guard.s3.errors import S3Error
from s3guard.s3.headers import BUCKET_REGION
from s3guard.state.database import DatabaseError

log = logging.getLogger("s3guard")

CROWD = 8  # requests in flight

Answer = Callable[[Exchange], Awaitable[Reply]]


_request_ids: list[str] = []


def new_request_id() -> str:
    """Only workers draw them, so no two processes share a batch. Threads may, which a generator would not allow."""
    while True:
        try:
            return _request_ids.pop()
        except IndexError:
            _request_ids.extend(os.urandom(8 * 256).hex(" ", 8).upper().split())


@lru_cache(maxsize=8)
def _log_seldom(message: str, _second: int) -> None:
    log.error("%s", message)


def as_s3_error(error: Exception, request_id: str) -> S3Error:
    if isinstance(error, S3Error):
        return error
    if isinstance(error, DatabaseError):
        _log_seldom(str(error), int(time.monotonic()))
        return S3Error("ServiceUnavailable", "s3guard cannot use its database. Try again.")
    log.error("request %s failed", request_id, exc_info=error)
    return S3Error("InternalError", "s3guard failed. Its log has the cause under this request id.")


def _error_reply(exchange: Exchange, error: S3Error) -> Reply:
    record = exchange.record
    record.error = error.code
    if error.status not in (400, 403):
        exchange.wire.headers.pop(BUCKET_REGION, None)  # SDKs take it as proof that the bucket exists
    if exchange.control:
        return error_reply(error, record.id, control.error_document)
    if record.api == "s3":
        return error_reply(error, record.id)
    return Reply(error.status, {"content-type": "text/xml"}, error_xml(record.api, error, record.id))


class Gateway:
    def __init__(self, config: Config, max_files: int, recorder: Recorder) -> None:
        self.config = config  # a reload replaces it
        self.recorder = recorder
        self.busy: dict[web.RequestHandler, Exchange] = {}  # the connections that have a request in flight
        self.draining = False
        self._max_files = max_files
        self._budget = Budget()

    @property
    def max_connections(self) -> int:
        """Each client may need a connection to the backend too."""
        spare = 64 + splicing.MAX_AT_ONCE * splicing.FILES_EACH * (self._max_files >= splicing.MIN_FILE_LIMIT)
        return min(self.config.limits.connections, max(self._max_files - spare, 2) // 2)

    async def serve(self, answer: Answer, http: web.BaseRequest) -> web.StreamResponse:
        exchange = self._begin(http)
        crowded = exchange.crowded
        wire, unsent = exchange.wire, b""
        try:
            try:
                exchange.locate(self.config.trusted_proxies)
                if crowded:
                    await exchange.take_turns()
                reply = await answer(exchange)
            except Exception as error:
                reply = _error_reply(exchange, as_s3_error(error, exchange.record.id))
            wire.keep_alive &= not self.draining
            unsent = await _send(exchange, reply, crowded)
        finally:
            if unsent:
                # A crowd's replies go out together. This task has been suspended, so the callback runs before
                # aiohttp learns that it is done, and so before the connection's next request.
                asyncio.get_running_loop().call_soon(self._write_and_end, exchange, unsent)
            else:
                self._end(exchange)
        return KEEP if wire.keep_alive and not self.draining else CLOSE

    def _write_and_end(self, exchange: Exchange, data: bytes) -> None:
        if (transport := exchange.http.protocol.transport) and not transport.is_closing():
            transport.write(data)
        else:
            exchange.record.error = exchange.record.error or "ClientGone"
        self._end(exchange)

    def _begin(self, http: web.BaseRequest) -> Exchange:
        request_id, now = new_request_id(), time.time()
        limits = self.config.limits
        body, wire = Body(http, limits, self._budget), Wire(http, request_id, limits.idle_time)
        record, crowded = Record(request_id, Circumstances(now)), len(self.busy) >= CROWD
        exchange = self.busy[http.protocol] = Exchange(http, record, body, wire, now, crowded)
        return exchange

    def _end(self, exchange: Exchange) -> None:
        del self.busy[exchange.http.protocol]
        record, body, wire = exchange.record, exchange.body, exchange.wire
        if body.held:
            body.hold(0)
        record.status, record.received, record.sent = wire.status, body.received, wire.sent
        record.seconds = max(0, time.time() - exchange.began)
        self.recorder.add(record)


async def _send(exchange: Exchange, reply: Reply, crowded: bool) -> bytes:
    """Returns the reply's bytes if they are to go out with a crowd's."""
    wire, record = exchange.wire, exchange.record
    try:
        if exchange.body.uninvited and reply.status < 300:
            await exchange.body.invite()  # a client that asked for 100 Continue and has no body still waits for it
        if crowded and isinstance(reply.body, bytes) and wire.is_clear:
            return wire.whole(reply, reply.body)
        await wire.send(reply)
    except (S3Error, OSError) as error:
        record.error = record.error or (error.code if isinstance(error, S3Error) else "ClientGone")
        wire.status = wire.status or reply.status
        wire.cut()
    finally:
        if not isinstance(reply.body, bytes):
            reply.body.close()
    return b""
