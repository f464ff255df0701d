"""The long-lived parts of a worker."""

import asyncio
from collections.abc import Coroutine
from typing import Any

from s3guard.auth.sealing import Sealer
from s3guard.backend.backend import Backend
from s3guard.backend.client import Client
from s3guard.config.loader import Settings
from s3guard.proxy.issuers import Issuer
from s3guard.proxy.object_acls import ObjectAcls
from s3guard.proxy.uploads import Uploads
from s3guard.store.claims import Claims
from s3guard.store.database import Database
from s3guard.store.notes import Notes
from s3guard.store.state import Beacon, State


class Background:
    """Work that outlives the request that began it."""

    def __init__(self) -> None:
        self._tasks: set[asyncio.Task[None]] = set()

    def spawn(self, work: Coroutine[Any, Any, None]) -> None:
        task = asyncio.create_task(work)
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)

    async def stop(self) -> None:
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)


def open_backend(settings: Settings) -> Backend:
    config = settings.config.backend
    keys = config.access_key, config.secret_key
    return Backend(Client(config.endpoint, *keys, config.region, settings.backend_tls, config.timeout), config.profile)


class Services:
    """What one configuration's requests use. A reload makes a new one; requests in flight keep the old."""

    def __init__(
        self, settings: Settings, database: Database, beacon: Beacon, sealer: Sealer, background: Background
    ) -> None:
        self.settings = settings
        self.config = settings.config
        self.domains = tuple(sorted((name.lower() for name in self.config.domains), key=len, reverse=True))
        self.sealer = sealer
        self.issuers = {i.url: Issuer(i, settings.issuer_tls[i.url]) for i in self.config.oidc_issuers}
        self.background = background
        self.backend = open_backend(settings)
        self.state = State(database, settings.snapshot, beacon, 30)
        self.claims = Claims(database, self.config.backend.settle_time)
        self.notes = Notes(database)
        self.object_acls = ObjectAcls(self.backend, self.notes)
        self.uploads = Uploads(self.backend, self.notes)
