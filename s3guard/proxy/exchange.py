"""One request and its reply, whichever API it is for."""

import types
from collections.abc import Generator
from dataclasses import dataclass, field

from s3guard.access.context import Circumstances
from s3guard.access.questions import Decided
from s3guard.identity.sessions import Session
from s3guard.identity.snapshot import Snapshot
from s3guard.policy.principals import Caller
from s3guard.proxy.body import Body
from s3guard.proxy.reply import Wire
from s3guard.proxy.services import Services


@dataclass(slots=True, repr=False)
class Exchange:
    id: str
    services: Services
    snapshot: Snapshot
    circumstances: Circumstances
    body: Body
    wire: Wire
    caller: Caller | None = None  # set once the request is authenticated
    session: Session | None = None  # if its credentials are temporary
    api: str = "s3"
    operation: str | None = None
    access_key: str | None = None  # only one that exists: what a client sends in its place may be a secret
    bucket: str = ""
    key: str = ""
    error: str | None = None
    decided: list[Decided] = field(default_factory=list)
    crowded: bool = False  # many other requests were in flight when it came
    stepped: bool = False

    @types.coroutine
    def keep_step(self) -> Generator[None, None, None]:
        """Let the others catch up. A stage is much faster when it runs for many requests in a row, on warm caches."""
        if self.crowded:
            self.stepped = True
            yield
