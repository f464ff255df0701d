"""A body on its way to the backend, whose end waits until all checks have passed."""

from aiohttp import web

from s3guard.auth.payload import Payload
from s3guard.backend.connection import Connection
from s3guard.backend.splicing import MIN_BYTES, Broken, End, pipe_between
from s3guard.backend.upstream import Spliceable
from s3guard.edge.body import Body, ended_early
from s3guard.s3.errors import S3Error

_FILLER = bytes(128 * 1024)  # small enough to stay in the processor's cache


class Upload(Spliceable):
    def __init__(self, http: web.BaseRequest, body: Body, payload: Payload) -> None:
        self._http, self._body, self._payload = http, body, payload
        self._remaining = payload.length or 0
        self._ended = False

    async def __anext__(self) -> bytes:
        if self._ended:
            raise StopAsyncIteration
        last = b""
        while data := await self._body.read_some():
            if piece := self._payload.feed(data):
                self._remaining -= len(piece)
                if self._remaining:
                    return piece
                last = piece
        self._payload.finish()
        self._ended = True
        return last

    async def splice_to(self, sink: Connection) -> int | None:
        """The last byte is left, for the ordinary way and its gate."""
        http, before, transport = self._http, self._remaining, self._http.transport
        unread = (http.content_length or 0) - http.content.total_bytes
        if unread < MIN_BYTES or not self._payload.is_unchecked or not transport:
            return 0
        source = End(transport, self._body.idle_time)
        with pipe_between(source, sink.end) as pipe:
            try:
                # Each read lets aiohttp go on reading, so it is paused after each.
                while pipe and (http.content_length or 0) - http.content.total_bytes >= MIN_BYTES // 2:
                    data = self._arrived()
                    transport.pause_reading()
                    if not await (sink.write(data) if data else sink.flush()):
                        return None
                    if not data:
                        await sink.receive(pipe, self._remaining - 1, self._skip)
                        break
            except Broken as broken:
                if not broken.at_source:
                    if isinstance(broken.error, TimeoutError):
                        raise broken.error from None
                    return None
                raise self._body.too_idle() if isinstance(broken.error, TimeoutError) else ended_early() from None
            finally:
                if not transport.is_closing():
                    transport.resume_reading()
        return before - self._remaining

    def _arrived(self) -> bytes:
        if self._http.content.exception() or not self._http.transport:
            raise ended_early()
        data = self._payload.feed(self._http.content.read_nowait())
        self._remaining -= len(data)
        self._body.received += len(data)
        return data

    def _skip(self, count: int) -> None:
        """aiohttp's parser is given as much filler, so that it knows where the body ends, whatever happens next."""
        content, protocol = self._http.content, self._http.protocol
        for start in range(0, count, len(_FILLER)):
            protocol.data_received(filler := _FILLER[: count - start])
            if len(content.read_nowait()) != len(filler):
                raise S3Error("InternalError", "s3guard lost its place in the body.")
        if transport := self._http.transport:
            transport.pause_reading()
        self._payload.skip(count)
        self._remaining -= count
        self._body.received += count
