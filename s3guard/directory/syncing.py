"""Keep an account's federated users and groups in step with its directory. Any host may; one each period does."""

import asyncio
import logging
import time
from collections.abc import Callable

from s3guard.config.directory import DirectoryConfig
from s3guard.directory.changes import Changes
from s3guard.directory.connection import DirectoryError
from s3guard.directory.roster import read_roster
from s3guard.identity.entities import Synchronized
from s3guard.state.database import DatabaseError
from s3guard.state.snapshots import State

log = logging.getLogger("s3guard")

RETRY_SECONDS = 30
MAX_REMARKS = 20
MANY = 1000  # changes that workers take up in the background, while they go on serving
ATTEMPTS = 50


class Syncing:
    def __init__(self, state: State, account: str, config: DirectoryConfig, report: Callable[[bool], None]) -> None:
        """`report` is told whether each sync has failed."""
        self._state, self._account, self._config, self._report = state, account, config, report
        self._name = state.snapshot.account_name(account)
        self._said: list[str] | None = None

    async def run(self) -> None:
        """It begins with a sync, so that a reload asks for one."""
        every, due = self._config.sync_every, 0.0
        while True:
            await asyncio.sleep(max(0, due - time.time()))
            try:
                last = (await self._state.refresh()).get(Synchronized, self._account)
                if due and last and due - every < last.read_at <= time.time() < last.read_at + every:
                    due = last.read_at + every  # another host has just done it
                else:
                    due = time.time() + every
                    await self._once(due - every)
            except (DirectoryError, DatabaseError) as error:
                log.error("cannot synchronize the directory of %s, and nothing was changed: %s", self._name, error)
                self._report(True)
                due, self._said = time.time() + min(every, RETRY_SECONDS), None
            else:
                self._report(False)

    async def _once(self, began: float) -> None:
        roster = await asyncio.to_thread(read_roster, self._config, began)
        for _ in range(ATTEMPTS):
            snapshot = await self._state.refresh()
            if (last := snapshot.get(Synchronized, self._account)) and began < last.read_at <= time.time():
                return  # another host has read it later
            changes = Changes(snapshot, self._account, roster, began)
            remarks, found = sorted(changes.remarks)[:MAX_REMARKS], changes.all
            done = Synchronized(account=self._account, name="", read_at=began, remarks=remarks)
            if await self._state.commit(snapshot, [*found, done], at_once=len(found) < MANY):
                break
        else:
            raise DatabaseError("the state kept changing")
        if found or self._said is None:
            counts = len(roster.people), len(roster.groups), len(found), time.time() - began
            log.info("synchronized the directory of %s: %d users, %d groups, %d changes, %.1f s", self._name, *counts)
        for remark in remarks if remarks != self._said else ():
            log.warning("in the directory of %s, %s", self._name, remark)
        self._said = remarks
