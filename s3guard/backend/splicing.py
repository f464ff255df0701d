"""Move bytes from one socket to another inside the kernel, through a pipe. For bodies that nothing needs to read.

The source's transport must be paused, and the sink's must have nothing unsent. A step moves at most one pipeful, and
the source is not read while the pipe holds anything, so back-pressure and the other requests' turns are as ever.
"""

import asyncio
import contextlib
import fcntl
import os
import resource
import socket
import sys
import termios
import time
from collections.abc import Callable, Iterator
from functools import cache
from typing import NamedTuple

MIN_BYTES = 256 * 1024  # below that, setting it up costs more than it saves
PIPE_BYTES = 1024 * 1024
# Waking up costs more than moving does. So the source is read when it has this much, or else after so long.
GATHER_BYTES, GATHER_SECONDS = 512 * 1024, 0.05
MAX_AT_ONCE, FILES_EACH = 32, 4  # in a worker. Further bodies are copied.
MIN_FILE_LIMIT = 4096

_pipes: set["Pipe"] = set()


class End(NamedTuple):
    transport: asyncio.BaseTransport
    patience: float  # seconds for which it may keep the other waiting


class Broken(Exception):
    """Some bytes may have left the source and not reached the sink, so neither can be used again."""

    def __init__(self, error: OSError, *, at_source: bool) -> None:
        self.error, self.at_source = error, at_source


@cache
def _works_here() -> bool:
    """It is Linux's alone, and a sandbox may forbid it."""
    with contextlib.ExitStack() as stack, contextlib.suppress(OSError, AttributeError):
        one, other = map(stack.enter_context, socket.socketpair())
        for end in (ends := os.pipe()):
            stack.callback(os.close, end)
        one.send(b"x")
        moves = os.splice(other.fileno(), ends[1], 1) == 1
        return moves and resource.getrlimit(resource.RLIMIT_NOFILE)[0] >= MIN_FILE_LIMIT
    return False


def unacknowledged(descriptor: int) -> int | None:
    """The bytes that the kernel still holds for a socket's peer. They show a slow reader's progress early."""
    try:
        return int.from_bytes(fcntl.ioctl(descriptor, termios.TIOCOUTQ, bytes(4)), sys.byteorder)
    except (OSError, ValueError):
        return None


def is_plain(transport: asyncio.BaseTransport) -> bool:
    return not transport.is_closing() and transport.get_extra_info("sslcontext") is None


@contextlib.contextmanager
def pipe_between(source: End, sink: End) -> Iterator["Pipe | None"]:
    """None if these bytes have to be copied."""
    with contextlib.ExitStack() as stack:
        pipe = None
        if len(_pipes) < MAX_AT_ONCE and is_plain(source.transport) and is_plain(sink.transport) and _works_here():
            with contextlib.suppress(OSError):
                pipe = Pipe(source, sink, stack)
                _pipes.add(pipe)
                stack.callback(_pipes.remove, pipe)
        yield pipe


class Pipe:
    def __init__(self, source: End, sink: End, stack: contextlib.ExitStack) -> None:
        self._out, self._in = os.pipe2(os.O_NONBLOCK | os.O_CLOEXEC)
        stack.callback(os.close, self._out)
        stack.callback(os.close, self._in)
        fcntl.fcntl(self._in, fcntl.F_SETPIPE_SZ, PIPE_BYTES)
        # The loop lets nobody else watch a transport's own descriptor.
        self._link, other = (
            stack.enter_context(socket.socket(fileno=os.dup(end.transport.get_extra_info("socket").fileno())))
            for end in (source, sink)
        )
        self._source, self._sink = self._link.fileno(), other.fileno()
        self._patience = source.patience, sink.patience
        self._loop = asyncio.get_running_loop()
        self._done: asyncio.Future[None] = self._loop.create_future()
        self._held = 0
        self._queued: int | None = None
        self.moved_at = self.longest_pause = 0.0  # the source's

    async def move(self, count: int, taken: Callable[[int], None], given: Callable[[int], None]) -> None:
        """`taken` is told of bytes that leave the source, and `given` of those that reach the sink. Raises Broken."""
        self._left, self._taken, self._given, self.moved_at = count, taken, given, time.monotonic()
        self._loop.add_reader(self._source, self._fill)
        self._timer = self._loop.call_later(GATHER_SECONDS, self._tick)
        self._gather(min(count, GATHER_BYTES))
        try:
            await self._done
        finally:
            self._end()
            self._gather(1)

    def _gather(self, count: int) -> None:
        with contextlib.suppress(OSError):
            self._link.setsockopt(socket.SOL_SOCKET, socket.SO_RCVLOWAT, count)

    @property
    def is_held_up(self) -> bool:
        """By the sink."""
        return bool(self._held)

    def give_up_on_the_sink(self) -> None:
        self._end(Broken(ConnectionResetError("it wants no more"), at_source=False))

    def _end(self, error: Exception | None = None) -> None:
        self._loop.remove_reader(self._source)
        self._loop.remove_writer(self._sink)
        self._timer.cancel()
        if not self._done.done():
            self._done.set_exception(error) if error else self._done.set_result(None)

    def _tick(self) -> None:
        self._timer = self._loop.call_later(GATHER_SECONDS, self._tick)
        if not self._held:
            self._fill()
        elif (queued := unacknowledged(self._sink)) != self._queued:
            self._queued, self.moved_at = queued, time.monotonic()
        if time.monotonic() - self.moved_at > self._patience[bool(self._held)]:
            self._end(Broken(TimeoutError(), at_source=not self._held))

    def _fill(self) -> None:
        try:
            self._held = os.splice(self._source, self._in, min(self._left, PIPE_BYTES), flags=os.SPLICE_F_NONBLOCK)
            if not self._held:
                raise ConnectionResetError("the connection was closed")
            self._left -= self._held
            if self._left < GATHER_BYTES:
                self._gather(max(self._left, 1))
            self.longest_pause = max(self.longest_pause, (now := time.monotonic()) - self.moved_at)
            self.moved_at = now
            self._taken(self._held)
        except BlockingIOError:
            return
        except Exception as error:
            self._end(Broken(error, at_source=True) if isinstance(error, OSError) else error)
            return
        if self._empty() and self._held:
            self._loop.remove_reader(self._source)
            self._loop.add_writer(self._sink, self._go_on)

    def _go_on(self) -> None:
        if self._empty() and not self._held:
            self._loop.remove_writer(self._sink)
            self._loop.add_reader(self._source, self._fill)

    def _empty(self) -> bool:
        """Whether there is more to do."""
        try:
            count = os.splice(self._out, self._sink, self._held, flags=os.SPLICE_F_NONBLOCK)
        except BlockingIOError:
            return True
        except OSError as error:
            self._end(Broken(error, at_source=False))
            return False
        self._held -= count
        self.moved_at = time.monotonic()
        self._given(count)
        if not (self._held or self._left):
            self._end()
        return bool(self._held or self._left)
