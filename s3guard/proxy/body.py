"""The client's body: asked for only when it is wanted, and verified before anything can be committed."""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable

from aiohttp import HttpVersion11, web
from aiohttp.http import HttpProcessingError

from s3guard.auth.payload import Payload
from s3guard.s3.errors import S3Error


class Body:
    __slots__ = ("_http", "_idle", "_invited", "received")

    def __init__(self, http: web.BaseRequest, idle_seconds: float) -> None:
        self._http = http
        self._idle = idle_seconds
        self._invited = False
        self.received = 0

    async def invite(self) -> None:
        if not self._invited:
            self._invited = True
            if self._http.headers.get("expect", "").lower() == "100-continue" and self._http.version >= HttpVersion11:
                await self._http.writer.write(b"HTTP/1.1 100 Continue\r\n\r\n")

    async def read_some(self) -> bytes:
        """Raw bytes; empty at the end."""
        content = self._http.content
        try:
            await self.invite()
            data = content.read_nowait()
            if not data and not content.at_eof():
                async with asyncio.timeout(self._idle):
                    data = await content.readany()
        except TimeoutError:
            raise S3Error("RequestTimeout", f"No part of the body came for {self._idle:g} seconds.") from None
        except (OSError, HttpProcessingError, web.RequestPayloadError):
            raise S3Error("IncompleteBody", "The body ended early, or its HTTP framing is broken.") from None
        self.received += len(data)
        return data

    async def read(self, payload: Payload, limit: int, too_long: S3Error | None = None) -> bytes:
        """All of it, verified."""
        pieces, size = list[bytes](), 0
        while max(size, payload.length or 0) <= limit:
            if not (data := await self.read_some()):
                payload.finish()
                return b"".join(pieces)
            pieces.append(piece := payload.feed(data))
            size += len(piece)
        raise too_long or S3Error("MaxMessageLengthExceeded", f"This request's body is at most {limit} bytes.")

    async def stream(self, payload: Payload, before_last: Callable[[], Awaitable[None]]) -> AsyncIterator[bytes]:
        """The piece that completes the declared length waits until all checks, and then `before_last`, have passed."""
        remaining, last = payload.length or 0, b""
        while data := await self.read_some():
            if piece := payload.feed(data):
                remaining -= len(piece)
                if remaining:
                    yield piece
                else:
                    last = piece
        payload.finish()
        await before_last()
        yield last
