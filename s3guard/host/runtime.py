"""What outlives a reload: the things that a host's workers share, and those that each worker has once."""

import asyncio
import contextlib
import errno
import os
import resource
import tempfile
from collections.abc import Coroutine
from functools import partial
from typing import Any

from s3guard.config.database import database_of, sealer_of
from s3guard.config.loader import Settings
from s3guard.proxy.rates import Rates
from s3guard.proxy.services import Lasting
from s3guard.records.audit import AuditLog, open_log
from s3guard.records.metrics import Metrics
from s3guard.records.recent import RecentRefusals
from s3guard.records.recorder import Recorder
from s3guard.state.database import DatabaseError
from s3guard.state.key_uses import KeyUses
from s3guard.state.snapshots import Beacon
from s3guard.state.sqlite import make_folder


def check_audit_path(settings: Settings) -> None:
    if path := settings.audit_path:
        try:
            os.close(open_log(path, os.O_NONBLOCK))
        except OSError as error:
            if error.errno != errno.ENXIO:  # a pipe whose reader has not started yet
                raise DatabaseError(f"cannot open the audit log {path}: {error.strerror}") from None


def _raise_file_limit() -> int:
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    with contextlib.suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, 2**16 if hard < 0 else min(hard, 2**16)), hard))
    return resource.getrlimit(resource.RLIMIT_NOFILE)[0]


class Host:
    """Made by the supervisor, before it forks. Raises DatabaseError."""

    def __init__(self, settings: Settings) -> None:
        config, folder = settings.config, settings.state_folder
        if folder:
            make_folder(folder)
        sealer_of(settings)  # whose slow part the workers then inherit
        check_audit_path(settings)
        self.beacon = Beacon(folder)
        self.rates = Rates()
        self.refusals = RecentRefusals()
        self.max_files = _raise_file_limit()
        self.metrics = Metrics(config.workers)
        self.audit_lock = tempfile.TemporaryFile(dir=folder)  # noqa: SIM115


class Runtime:
    def __init__(self, settings: Settings, host: Host, slot: int) -> None:
        self.host = host
        self.database = database_of(settings)
        self.counters = host.metrics.rows[slot]
        self.audit = AuditLog(host.audit_lock, partial(self.counters.add, "audit_lines_lost"))
        self.recorder = Recorder(self.counters, self.audit, host.refusals if settings.config.ops else None)
        key_uses = KeyUses(self.database, self.spawn)
        self.lasting = Lasting(
            self.database,
            host.beacon,
            host.rates,
            host.refusals,
            self.audit,
            key_uses,
            self.counters,
            self.spawn,
        )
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
        self.audit.close()
        await self.lasting.key_uses.write()
        await self.database.close()
