"""One HTTP/1.1 connection to the backend.

A general client rewrites URLs, adds headers, decompresses, cannot send header bytes that are not UTF-8, and does
not tell whether a failed request was sent whole. This one sends exactly the bytes that it is given.
"""

import asyncio
import contextlib
import math
import socket
import struct
import time
from collections import deque
from collections.abc import Callable
from typing import cast

from httptools import HttpParserError, HttpParserUpgrade, HttpResponseParser

from s3guard.backend.heads import read_fields
from s3guard.backend.splicing import Broken, End, Pipe

MAX_HEAD_BYTES = 256 * 1024
PAUSE_AT_BYTES = 64 * 1024


class Connection(asyncio.Protocol):
    """Waiting methods raise ConnectionError, or TimeoutError after `timeout` seconds of silence."""

    _transport: asyncio.Transport
    _parser: HttpResponseParser
    headers: dict[str, str]  # names in lower case
    length: int | None  # of the reply's body

    def __init__(self, timeout: float) -> None:
        self.timeout = timeout
        self.closed = False
        self.reused = False
        self.idle_since, self.usable_until = 0.0, math.inf
        self.longest_pause = 0.0  # in the last body that was streamed
        self._written_at = 0.0
        self._pipe: Pipe | None = None  # through which a body is being sent
        self.status = 0
        self.complete = True  # the whole reply has arrived
        self._loop = asyncio.get_running_loop()
        self._waiter: asyncio.Future[None] | None = None
        self._timer: asyncio.TimerHandle | None = None
        self._deadline = 0.0
        self._pieces: deque[bytes] = deque()
        self._buffered = 0
        self._reading = self._writable = self._keep_alive = True
        self._unsent = self._head = b""
        self._bodiless = self._chunked = False
        self._remaining: int | None = None

    # Sending

    def start(self, method: str, data: bytes) -> None:
        """Requests that are ready in one turn of the loop go out together in the next, which costs less."""
        self.status, self.complete, self._bodiless = 0, False, method == "HEAD"
        self._unsent = data
        self._loop.call_soon(self._flush)

    def start_streaming(self, method: str, head: bytes) -> None:
        self.start(method, head)
        self.longest_pause, self._written_at = 0.0, time.monotonic()

    def _flush(self) -> None:
        data, self._unsent = self._unsent, b""
        if data and not self.closed:
            self._transport.write(data)

    async def write(self, data: bytes) -> bool:
        """False if the backend has already answered or hung up, and wants no more."""
        self.longest_pause = max(self.longest_pause, time.monotonic() - self._written_at)
        self._flush()
        while not (self._writable or self.status or self.closed):
            await self._wait()
        if self.status or self.closed:
            self._keep_alive = False
            return False
        self._transport.write(data)
        self._written_at = time.monotonic()
        return True

    @property
    def end(self) -> End:
        return End(self._transport, self.timeout)

    async def flush(self) -> bool:
        """As `write`, until the kernel has all that was written."""
        if not self.closed:
            self._transport.set_write_buffer_limits(0)
        try:
            return await self.write(b"") and not self._transport.get_write_buffer_size()
        finally:
            if not self.closed:
                self._transport.set_write_buffer_limits()

    async def receive(self, pipe: Pipe, count: int, taken: Callable[[int], None]) -> None:
        """Send so much of the body from the pipe's source. Raises Broken, also if the backend answers before."""
        self._pipe = pipe
        try:
            await pipe.move(count, taken, lambda _: None)
        except Broken as broken:
            self._keep_alive = False
            if not (broken.at_source or pipe.is_held_up):
                self.longest_pause = max(self.longest_pause, time.monotonic() - pipe.moved_at)
            raise
        finally:
            self.longest_pause = max(self.longest_pause, pipe.longest_pause)
            self._pipe, self._written_at = None, time.monotonic()

    # Receiving

    @property
    def unread(self) -> int:
        """Of a body with a stated length, the bytes that have not arrived."""
        return 0 if self._chunked or self.closed else self._remaining or 0

    def hold(self) -> bytes:
        """Read no more for now. Returns what has arrived."""
        if self._reading:
            self._reading = False
            self._transport.pause_reading()
        return self.take_all()

    async def send_on(self, pipe: Pipe, given: Callable[[int], None]) -> None:
        """The rest of the body, after `hold`. Raises Broken."""
        try:
            await pipe.move(self.unread, lambda _: None, given)
        except BaseException:
            self.close()
            raise
        self._remaining, self.complete = 0, True

    async def wait_for_head(self) -> None:
        while not self.status:
            await self._wait()

    async def read_some(self) -> bytes:
        """The next piece of the body; empty at its end."""
        while not self._pieces:
            if self.complete:
                return b""
            await self._wait()
        piece = self._pieces.popleft()
        self._buffered -= len(piece)
        return piece

    def take_all(self) -> bytes:
        """What has arrived of the body."""
        data = b"".join(self._pieces)
        self._pieces.clear()
        self._buffered = 0
        return data

    @property
    def reusable(self) -> bool:
        return self.complete and self._keep_alive and self._writable and not self.closed and not self._pieces

    def close(self) -> None:
        if self.reusable:
            self._end_with_reset(False)
        self.closed = True
        self._transport.abort()

    def _end_with_reset(self, reset: bool) -> None:
        """Some backends take an orderly close for the end of an upload, and store what they have. So a connection ends
        with a reset unless it is idle. That is set from the start, so that it holds when the worker is killed too.
        """
        with contextlib.suppress(OSError):
            link = self._transport.get_extra_info("socket")
            link.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", reset, 0))

    def _wait(self) -> asyncio.Future[None]:
        if self.closed:
            raise ConnectionResetError("the connection was closed")
        self.resume()
        waiter = self._waiter = self._loop.create_future()
        self._deadline = time.monotonic() + self.timeout
        self._timer = self._timer or self._loop.call_later(self.timeout, self._check_deadline)
        return waiter

    def _check_deadline(self) -> None:
        """One timer serves many waits, and is set again for what remains of the latest."""
        left = self._deadline - time.monotonic()
        self._timer = self._loop.call_later(left, self._check_deadline) if left > 0 else None
        if left <= 0 and self._waiter and not self._waiter.done():
            self._waiter.set_exception(TimeoutError())

    def resume(self) -> None:
        if not self._reading:
            self._reading = True
            self._transport.resume_reading()

    def _wake(self) -> None:
        if self._pipe and (self.status or self.closed):
            self._pipe.give_up_on_the_sink()
        if self._waiter and not self._waiter.done():
            self._waiter.set_result(None)

    # Called by the event loop

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast("asyncio.Transport", transport)
        self._end_with_reset(True)

    def connection_lost(self, exc: Exception | None) -> None:
        if self.status and self._remaining is None and not (self._chunked or self.closed or exc):
            self.complete = True  # a reply with no stated length ends with its connection
        self.closed = True
        if self._timer:
            self._timer.cancel()
        self._wake()

    def pause_writing(self) -> None:
        self._writable = False

    def resume_writing(self) -> None:
        self._writable = True
        self._wake()

    def data_received(self, data: bytes) -> None:
        try:
            while data and not self.status and not self.complete:
                data = self._receive_head(data)
            if data:
                self._receive_body(data)
        except (HttpParserError, HttpParserUpgrade, ValueError):
            self.close()
        if self._buffered >= PAUSE_AT_BYTES and self._reading and not (self.complete or self.closed):
            self._reading = False
            self._transport.pause_reading()
        self._wake()

    def _receive_head(self, data: bytes) -> bytes:
        head, found, rest = (self._head + data).partition(b"\r\n\r\n")
        self._head = b"" if found else head
        if len(head) > MAX_HEAD_BYTES:
            raise ValueError("the reply's head is too long")
        if found:
            self._parser = HttpResponseParser(self)
            self._parser.feed_data(head + found)  # which refuses a head that is not well formed
            self.headers = read_fields(head)
            if (status := self._parser.get_status_code()) >= 200:
                self._begin_body(status)
        return rest

    def _begin_body(self, status: int) -> None:
        self._chunked = "transfer-encoding" in self.headers
        length = self.headers.get("content-length")
        self.length = None if length is None else int(length)
        self._remaining = 0 if self._bodiless or status in (204, 304) else self.length
        self.status, self.complete = status, self._remaining == 0
        if status >= 499 or status == 408:  # after a body has timed out, MinIO answers 499 to all that follows
            self._keep_alive = False

    def _receive_body(self, data: bytes) -> None:
        if self.complete or (self._remaining is not None and len(data) > self._remaining):
            if self.complete or self.status < 400:
                raise ValueError("bytes beyond the reply")
            data, self._keep_alive = data[: self._remaining], False  # Ceph 20 writes on after one of its errors
        if self._chunked:
            self._parser.feed_data(data)
            return
        self.on_body(data)  # past the parser, which would copy it
        if self._remaining is not None:
            self._remaining -= len(data)
            self.complete = not self._remaining

    # Called by the parser

    def on_headers_complete(self) -> None:
        self._keep_alive = self._keep_alive and self._parser.should_keep_alive()

    def on_body(self, data: bytes) -> None:
        self._pieces.append(data)
        self._buffered += len(data)

    def on_message_complete(self) -> None:
        self.complete = bool(self.status)
