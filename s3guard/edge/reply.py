"""A reply to the client, and how it is written."""

import asyncio
import contextlib
import time
from collections.abc import Callable, Iterable, Mapping
from email.utils import formatdate
from functools import lru_cache
from http import HTTPStatus
from typing import Protocol

from aiohttp import HttpVersion11, web

from s3guard.backend.response import Sink
from s3guard.backend.splicing import End
from s3guard.s3.errors import S3Error
from s3guard.s3.fields import reply_head
from s3guard.s3.xml import DECLARATION, Node

_STATUS_LINES = {status.value: f"HTTP/1.1 {status.value} {status.phrase}" for status in HTTPStatus}


Fields = Mapping[str, str] | Iterable[tuple[str, str]]


class Stream(Protocol):
    async def read_some(self) -> bytes:
        """Empty at the end."""

    async def splice_to(self, sink: Sink) -> None: ...

    def close(self) -> None: ...


class Reply:
    __slots__ = ("body", "cookies", "headers", "length", "status")

    def __init__(
        self,
        status: int = 200,
        headers: Fields = (),
        body: bytes | Stream = b"",
        length: int | None = None,
    ) -> None:
        """Names are in lower case. `length` is that of a body that is streamed, or that HEAD leaves out."""
        self.cookies: tuple[str, ...] = ()
        self.status, self.headers, self.body, self.length = status, dict(headers), body, length


def xml_reply(document: Node, headers: Fields = ()) -> Reply:
    reply = Reply(200, headers, document.to_bytes())
    reply.headers["content-type"] = "application/xml"
    return reply


def error_reply(error: S3Error, request_id: str, render: Callable[[S3Error, str], Node] = S3Error.to_xml) -> Reply:
    headers = error.headers | {"content-type": "application/xml"}
    return Reply(error.status, headers, render(error, request_id).to_bytes(None))


@lru_cache(maxsize=1)
def _date(second: int) -> str:
    return formatdate(second, usegmt=True)


class Wire:
    """Writes one reply. aiohttp's own responses add headers, and cannot carry header bytes that are not UTF-8."""

    __slots__ = ("_chunked", "_http", "_idle_time", "_waiting", "headers", "keep_alive", "sent", "status")

    def __init__(self, http: web.BaseRequest, request_id: str, idle_time: float) -> None:
        self._http, self._idle_time = http, idle_time
        self._chunked = False
        self._waiting: asyncio.Task[None] | None = None
        self.headers = {"x-amz-request-id": request_id, "server": "s3guard"}  # for whatever reply is sent
        self.keep_alive = http.keep_alive
        self.status = 0  # set once the head is on its way
        self.sent = 0

    def keep_waiting(self, seconds: float) -> None:
        """If the reply is not there after `seconds`, answer 200 and send white space until it is, as AWS does."""

        async def fill() -> None:
            await asyncio.sleep(seconds)
            while not self._http.content.is_eof():
                await asyncio.sleep(seconds)
            with contextlib.suppress(OSError):
                await self.begin(Reply(200, {"content-type": "application/xml"}))
                await self.write(DECLARATION)
                while True:
                    await asyncio.sleep(min(seconds, 2))
                    await self.write(b" ")

        self._waiting = asyncio.create_task(fill())

    async def send(self, reply: Reply) -> None:
        body = reply.body
        if self._waiting:
            self._waiting.cancel()
            if self.status and isinstance(body, bytes):
                self.status = reply.status
                await self.write(body.removeprefix(DECLARATION))
                await self.finish()
                return
        if isinstance(body, bytes):
            await self._http.writer.write(self.whole(reply, body))
            return
        await self.begin(reply)
        if transport := self._http.transport:
            # A slow reader holds one piece, and not the end of another too. With 0, TLS would never resume.
            transport.set_write_buffer_limits(1)
        await body.splice_to(self)
        while piece := await body.read_some():
            await self.write(piece)
        await self.finish()

    def whole(self, reply: Reply, body: bytes) -> bytes:
        head = self._head(reply, len(body) if reply.length is None else reply.length)
        body = b"" if self._http.method == "HEAD" else body
        self.sent = len(body)
        return head + body

    @property
    def is_clear(self) -> bool:
        """Whether a reply can be written with nothing to wait for, before it or after it."""
        http = self._http
        return self.keep_alive and not (self._waiting or http.protocol.writing_paused) and http.content.is_eof()

    async def begin(self, reply: Reply) -> None:
        await self._http.writer.write(self._head(reply, reply.length))

    async def write(self, piece: bytes) -> None:
        self.sent += len(piece)
        await self._http.writer.write(b"%x\r\n%b\r\n" % (len(piece), piece) if self._chunked else piece)

    @property
    def end(self) -> End | None:
        transport = self._http.transport
        return End(transport, self._idle_time) if transport and not self._chunked else None

    def count(self, size: int) -> None:
        self.sent += size

    async def write_all(self, data: bytes) -> bool:
        await self.write(data)
        await self._http.writer.drain()
        return (transport := self._http.transport) is not None and not transport.get_write_buffer_size()

    async def finish(self) -> None:
        if self._chunked:
            await self._http.writer.write(b"0\r\n\r\n")

    def cut(self) -> None:
        """End the connection so that the client sees that the reply is not whole."""
        self.keep_alive = False
        if transport := self._http.transport:
            transport.abort()

    def _head(self, reply: Reply, length: int | None) -> bytes:
        headers = reply.headers
        headers.update(self.headers)
        headers["date"] = _date(int(time.time()))
        modern = self._http.version >= HttpVersion11
        if reply.status not in (204, 304):
            if length is not None:
                headers["content-length"] = str(length)
            elif modern:
                headers["transfer-encoding"], self._chunked = "chunked", True
        if not modern or not self._http.content.is_eof():
            self.keep_alive = False  # what follows an unread body cannot be told from it
        if not self.keep_alive:
            headers["connection"] = "close"
        head = reply_head(_STATUS_LINES.get(reply.status) or f"HTTP/1.1 {reply.status} ", headers, reply.cookies)
        self.status = reply.status
        return head


class Written(web.StreamResponse):
    """What aiohttp is given back after a Wire has written the reply."""

    def __init__(self, keep_alive: bool) -> None:
        super().__init__()
        self._keep = keep_alive

    @property
    def keep_alive(self) -> bool:
        return self._keep

    async def prepare(self, request: web.BaseRequest) -> None:
        return None

    async def write_eof(self, data: bytes = b"") -> None:
        return None


KEEP, CLOSE = Written(True), Written(False)
