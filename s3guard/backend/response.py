"""A reply from the backend."""

from collections.abc import AsyncIterator
from typing import Protocol

from s3guard.backend.connection import Connection
from s3guard.backend.endpoints import Endpoint
from s3guard.backend.failures import BackendFailure, lost, reply_document
from s3guard.backend.splicing import MIN_BYTES, Broken, End, pipe_between
from s3guard.s3.xml import Node

MAX_REPLY_BYTES = 32 * 2**20


class Sink(Protocol):
    @property
    def end(self) -> End | None: ...

    def count(self, size: int) -> None: ...

    async def write_all(self, data: bytes) -> bool:
        """Whether the kernel has all that was written."""


class Response:
    """A reply that is here whole. Its header names are in lower case."""

    __slots__ = ("body", "headers", "length", "status")

    def __init__(self, status: int, headers: dict[str, str], body: bytes = b"") -> None:
        self.status, self.headers = status, headers
        self.body: bytes | None = body
        self.length: int | None = len(body)

    @staticmethod
    def of(body: bytes, status: int = 200) -> "Response":
        return Response(status, {}, body)

    def with_body(self, body: bytes) -> "Response":
        return Response(self.status, self.headers, body)

    def with_document(self, document: Node) -> "Response":
        self.headers["content-type"] = "application/xml"
        return self.with_body(document.to_bytes())

    async def read_some(self) -> bytes:
        """The next piece of a body that is not here whole; empty at its end."""
        return b""

    async def splice_to(self, sink: Sink) -> None:
        """Send what can be sent past Python. `read_some` gives what is left."""

    async def pieces(self) -> AsyncIterator[bytes]:
        if self.body:
            yield self.body
        while piece := await self.read_some():
            yield piece

    async def read(self) -> bytes:
        if self.body is None:
            data = bytearray()
            try:
                while piece := await self.read_some():
                    data += piece
                    if len(data) > MAX_REPLY_BYTES:
                        raise BackendFailure("BadGateway", "The backend's reply is too large.")
            finally:
                self.close()
            self.body = bytes(data)
        return self.body

    async def document(self) -> Node:
        return reply_document(await self.read())

    def close(self) -> None:
        pass


class Arriving(Response):
    """A reply whose head has arrived. Read its body to the end, or close it."""

    __slots__ = ("_connection", "_endpoint", "_watch")

    def __init__(self, connection: Connection, endpoint: Endpoint, watch: bool) -> None:
        self.status, self.headers, self.length = connection.status, connection.headers, connection.length
        self._connection: Connection | None = connection
        self._endpoint, self._watch = endpoint, watch
        self.body = None
        if connection.complete:
            self.body = connection.take_all()
            self.close()

    async def read_some(self) -> bytes:
        connection = self._connection
        if connection is None:
            return b""
        try:
            piece = await connection.read_some()
        except OSError as error:
            self._connection = None
            raise lost(connection, error, sent=True, watch=self._watch) from None
        if not piece:
            self.close()
        return piece

    async def splice_to(self, sink: Sink) -> None:
        connection, end = self._connection, sink.end
        if not (connection and end and connection.unread >= MIN_BYTES):
            return
        with pipe_between(connection.end, end) as pipe:
            try:
                if pipe and await sink.write_all(connection.hold()) and connection.unread:
                    await connection.send_on(pipe, sink.count)
            except Broken as broken:
                raise (
                    lost(connection, broken.error, sent=True, watch=False) if broken.at_source else broken.error
                ) from None

    def close(self) -> None:
        if self._connection:
            self._endpoint.give_back(self._connection)
            self._connection = None
