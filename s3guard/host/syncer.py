"""The process that reads directories. It is apart from the workers, so that no request waits for a large one."""

import asyncio
import os
import socket
from functools import partial

from s3guard.config.database import database_of
from s3guard.config.loader import Settings
from s3guard.directory.syncing import Syncing
from s3guard.host.runtime import Host
from s3guard.host.worker import exit_with_supervisor
from s3guard.state.snapshots import State


async def keep_syncing(settings: Settings, host: Host, channel: socket.socket) -> None:
    os.nice(5)
    database, failing = database_of(settings, timeout=120), dict[str, bool]()
    await database.open()
    state = State(database, settings.snapshot, host.beacon, 1)

    def report(account: str, failed: bool) -> None:
        failing[account] = failed
        host.metrics.of_the_host.set("directories_failing", sum(failing.values()))
        if failed:
            host.metrics.of_the_host.add("directory_sync_failures")

    orders, _answers = await asyncio.open_connection(sock=channel)
    each = (Syncing(state, id, config, partial(report, id)).run() for id, config in settings.directories.items())
    await asyncio.gather(exit_with_supervisor(orders), *each)
