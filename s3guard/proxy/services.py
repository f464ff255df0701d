"""The long-lived parts of a worker."""

import asyncio
import contextlib
import logging
from collections.abc import AsyncIterator, Coroutine
from typing import Any

from s3guard.backend.backend import Backend
from s3guard.backend.client import Client
from s3guard.config.loader import Settings
from s3guard.proxy.uploads import Uploads
from s3guard.store.claims import Claims
from s3guard.store.database import Database, StoreError
from s3guard.store.notes import Notes
from s3guard.store.sqlite import Sqlite
from s3guard.store.state import POLL_SECONDS, Beacon, State

log = logging.getLogger("s3guard")


def open_backend(settings: Settings) -> Backend:
    config = settings.config.backend
    keys = config.access_key, config.secret_key
    return Backend(Client(config.endpoint, *keys, config.region, settings.backend_tls, config.timeout), config.profile)


class Services:
    def __init__(self, settings: Settings, database: Database, beacon: Beacon) -> None:
        self.config = settings.config
        self.backend = open_backend(settings)
        self.state = State(database, settings.snapshot, beacon, 30)
        self.claims = Claims(database, self.config.backend.settle_time)
        self.notes = Notes(database)
        self.uploads = Uploads(self.backend, self.notes)
        self._tasks: set[asyncio.Task[None]] = set()

    def spawn(self, work: Coroutine[Any, Any, None]) -> None:
        """Run work that outlives the request that began it."""
        task = asyncio.create_task(work)
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)

    async def _keep_house(self) -> None:
        failing = False
        while True:
            await asyncio.sleep(POLL_SECONDS)
            self.backend.client.pool.prune()
            try:
                await self.state.refresh()
            except StoreError as error:
                if not failing:
                    log.error("cannot read the state: %s", error)
                failing = True
            else:
                if failing:
                    log.info("the state can be read again")
                failing = False

    @classmethod
    @contextlib.asynccontextmanager
    async def running(cls, settings: Settings) -> AsyncIterator["Services"]:
        database = Sqlite(settings.state)
        try:
            await database.open()
            services = cls(settings, database, Beacon(settings.state))
            await services.state.refresh()
            services.spawn(services._keep_house())
            try:
                yield services
            finally:
                for task in services._tasks:
                    task.cancel()
                services.backend.client.pool.prune(0)
        finally:
            await database.close()
