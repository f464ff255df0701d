"""What outlives a reload: the things that a host's workers share, and those that each worker has once."""

import asyncio
import errno
import os
import tempfile
from collections.abc import Coroutine
from functools import partial
from typing import Any

from s3guard.auth.sealing import Sealer
from s3guard.config.loader import Settings
from s3guard.proxy.audit import AuditLog, open_log
from s3guard.proxy.metrics import Metrics
from s3guard.store.database import StoreError
from s3guard.store.sqlite import Sqlite, make_folder
from s3guard.store.state import Beacon
from s3guard.store.state_key import key_in_folder


def check_audit_path(settings: Settings) -> None:
    if path := settings.audit_path:
        try:
            os.close(open_log(path, os.O_NONBLOCK))
        except OSError as error:
            if error.errno != errno.ENXIO:  # a pipe whose reader has not started yet
                raise StoreError(f"cannot open the audit log {path}: {error.strerror}") from None


class Host:
    """Made by the supervisor, before it forks. Raises StoreError."""

    def __init__(self, settings: Settings) -> None:
        config, folder = settings.config, settings.state_folder
        make_folder(folder)
        check_audit_path(settings)
        self.beacon = Beacon(folder)
        self.sealer = Sealer(config.state_key or key_in_folder(folder))
        self.metrics = Metrics(config.workers)
        self.audit_lock = tempfile.TemporaryFile(dir=folder)  # noqa: SIM115


class Runtime:
    def __init__(self, settings: Settings, host: Host, slot: int) -> None:
        self.host = host
        self.database = Sqlite(settings.state_folder)
        self.counters = host.metrics.rows[slot]
        self.audit = AuditLog(host.audit_lock, partial(self.counters.add, "audit_lines_lost"))
        self._tasks: set[asyncio.Task[None]] = set()

    def spawn(self, work: Coroutine[Any, Any, None]) -> None:
        """Run work that outlives the request that began it."""
        task = asyncio.create_task(work)
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)

    async def close(self) -> None:
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)
        while not self.audit.is_flushed and not self.audit.trouble:
            await asyncio.sleep(0.02)
        self.audit.report()
        await self.database.close()
