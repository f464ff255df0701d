"""One request and its reply, whichever API it is for."""

import asyncio
from collections.abc import Awaitable, Sequence
from dataclasses import dataclass

from aiohttp import web

from s3guard.config.fields import Network
from s3guard.edge.body import Body
from s3guard.edge.peers import describe_peer
from s3guard.edge.reply import Wire
from s3guard.records.record import Record


@dataclass(slots=True, repr=False)
class Exchange:
    http: web.BaseRequest
    record: Record
    body: Body
    wire: Wire
    began: float
    crowded: bool = False  # many others were in flight when it came
    control: bool = False  # the request is for S3 Control, whose errors have a form of their own

    def take_turns(self) -> Awaitable[None]:
        """In a crowd. A stage is faster when many requests run it in a row, on warm caches."""
        return asyncio.sleep(0)

    def locate(self, trusted_proxies: Sequence[Network]) -> None:
        describe_peer(self.http, trusted_proxies, self.record.circumstances)
