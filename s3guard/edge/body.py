"""The client's body: asked for only when it is wanted, and verified before anything can be committed."""

import asyncio
import time

from aiohttp import HttpVersion11, web
from aiohttp.http import HttpProcessingError

from s3guard.auth.payload import Payload
from s3guard.config.schema import LimitsConfig
from s3guard.s3.errors import S3Error

FREE_BYTES = 64 * 1024  # not counted, so that clients who use up the budget do not stop small requests


class Budget:
    """The bytes that a worker's requests hold in memory."""

    used = 0


class Body:
    __slots__ = ("_budget", "_chunked", "_http", "_limits", "_waiting", "held", "received", "uninvited", "waits")

    def __init__(self, http: web.BaseRequest, limits: LimitsConfig, budget: Budget) -> None:
        self._http, self._limits, self._budget = http, limits, budget
        self.uninvited = http.headers.get("expect", "").lower() == "100-continue" and http.version >= HttpVersion11
        self._chunked = "transfer-encoding" in http.headers
        self.held = self.received = 0
        self.waits = 0  # how often the client could have made the request wait
        self._waiting: tuple[asyncio.Task[object] | None, float] | None = None  # who waits for a piece, and since when

    def hold(self, size: int) -> None:
        """Account for `size` bytes in memory, in place of what was held before."""
        counted = max(size - FREE_BYTES, 0)
        if counted > self.held and self._budget.used + counted - self.held > self._limits.buffered_bytes:
            raise S3Error("SlowDown", "s3guard holds as many request bodies in memory as it may. Try again.")
        self._budget.used += counted - self.held
        self.held = counted

    async def invite(self) -> None:
        self.uninvited = False
        await self._http.writer.write(b"HTTP/1.1 100 Continue\r\n\r\n")

    async def read_some(self) -> bytes:
        """Raw bytes; empty at the end."""
        content = self._http.content
        self.waits += 1
        try:
            if self.uninvited:
                await self.invite()
            self._waiting = asyncio.current_task(), time.monotonic()
            # readany joins what has come, which is worth a copy only for HTTP chunks, as they may be tiny.
            data = await content.readany() if self._chunked else (await content.readchunk())[0]
        except asyncio.CancelledError:
            task = asyncio.current_task()
            if self._waiting or not task or task.uncancel():
                raise  # not by `end_if_idle`, or not by it alone
            raise self.too_idle() from None
        except (OSError, HttpProcessingError, web.RequestPayloadError):
            raise ended_early() from None
        finally:
            self._waiting = None
        self.received += len(data)
        return data

    @property
    def idle_time(self) -> float:
        return self._limits.idle_time

    def too_idle(self) -> S3Error:
        return S3Error("RequestTimeout", f"No part of the body came for {self.idle_time:g} seconds.")

    def end_if_idle(self, now: float) -> None:
        """In place of a timer for each read. The stream stays open, so a client that goes on can read its error."""
        task, since = self._waiting or (None, now)
        if task and now - since > self._limits.idle_time:
            self._waiting = None
            task.cancel()

    async def read(self, payload: Payload, limit: int, too_long: S3Error | None = None) -> bytes:
        """All of it, verified."""
        content = self._http.content
        if content.is_eof() and content.total_bytes <= min(limit, FREE_BYTES) and not content.exception():
            self.received += len(data := content.read_nowait())  # a small body comes with its head
            whole = payload.feed(data)
            payload.finish()
            return whole
        pieces, size = list[bytes](), 0
        while max(size, payload.length or 0) <= limit:
            if not (data := await self.read_some()):
                payload.finish()
                return b"".join(pieces)
            pieces.append(piece := payload.feed(data))
            self.hold(size := size + len(piece))
        raise too_long or S3Error("MaxMessageLengthExceeded", f"This request's body is at most {limit} bytes.")


def ended_early() -> S3Error:
    return S3Error("IncompleteBody", "The body ended early, or its HTTP framing is broken.")
