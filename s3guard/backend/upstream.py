"""A request to the backend, as AWS would take it."""

import hashlib
from abc import abstractmethod
from collections.abc import AsyncIterator, Awaitable, Callable, Mapping
from dataclasses import dataclass, field, replace

from s3guard.auth.checksums import checksum_of
from s3guard.auth.payload import Payload
from s3guard.backend.connection import Connection
from s3guard.s3.operations import BY_NAME
from s3guard.s3.values import Target
from s3guard.s3.xml import Node

Gate = Callable[[bool], Awaitable[None]]
"""Awaited just before a request's last bytes, with whether others were streamed first. If it raises, they stay."""


async def ungated(_streamed: bool) -> None:
    """For a request that finishes or undoes one that has passed its gate, or that no client asked for."""


class Spliceable(AsyncIterator[bytes]):
    """A body that can send some of itself past Python. One that a repair has wrapped no longer is."""

    @abstractmethod
    async def splice_to(self, sink: Connection) -> int | None:
        """How many bytes it sent, which never include the last. None if the backend wants no more."""


@dataclass(slots=True, repr=False)
class Upstream:
    method: str
    target: Target
    query: dict[str, str] = field(default_factory=dict)
    headers: dict[str, str] = field(default_factory=dict)
    body: bytes | AsyncIterator[bytes] = b""
    length: int | None = None  # of a streamed body. If the stream raises before its end, the request is aborted.
    operation: str = ""  # chooses the repairs
    gate: Gate | None = None  # without one, only GET and HEAD are sent
    payload_hash: str | None = None
    payload: Payload | None = None  # the client's, whose checksum is to be kept with the data
    document: Node | None = None  # what the body was written from
    watch: bool = False  # on a timeout, leave the connection open and put it in the failure
    bucket_uid: str = ""  # tells the bucket from earlier ones of its name; empty if s3guard did not make it
    begun_with: dict[str, str] | None = None  # for a completion: the headers of the upload's first request
    completed: Mapping[str, str] | None = None  # for a completion that is sent again: the object that it made
    source_pinned: bool = False  # a copy's one condition on its source is the ETag that was just seen there
    may_bypass: bool = False  # the caller has s3:BypassGovernanceRetention

    def with_document(self, document: Node) -> "Upstream":
        self.document = document
        self.body = body = document.to_bytes()
        self.headers = self.headers | {"content-md5": checksum_of("md5", body), "content-type": "application/xml"}
        self.payload_hash = hashlib.sha256(body).hexdigest()
        return self

    def with_headers(self, more: dict[str, str]) -> "Upstream":
        return replace(self, headers=self.headers | more)

    def drop(self, names: frozenset[str]) -> None:
        self.headers = {name: value for name, value in self.headers.items() if name not in names}


def upstream(
    operation: str,
    target: Target,
    query: dict[str, str] | None = None,
    headers: dict[str, str] | None = None,
    gate: Gate | None = None,
) -> Upstream:
    """The method, the markers and the version come from the operation table and the target."""
    known = BY_NAME[operation]
    query = dict.fromkeys(known.markers, "") | target.query | (query or {})
    return Upstream(known.method, target, query, headers or {}, operation=operation, gate=gate)
