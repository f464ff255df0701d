"""Claims: the right to commit a write to one key, held by one request among all workers and hosts.

A claim is *live* while its holder keeps renewing it. The holder releases it once it knows the write's outcome.
A claim that is no longer renewed is *abandoned*: its write may still land. It then stays, whoever dies or
restarts, until somebody sees the outcome or the settle time has passed.
"""

import asyncio
import contextlib
import os
import time
from dataclasses import dataclass

from s3guard.state.database import Database, DatabaseError, Statement
from s3guard.state.grouping import Grouped

RENEW_SECONDS = 0.5
LIVE_SECONDS = 4.0
RELEASE_TRIES, MAX_RELEASING = 600, 1000

_RELEASING: set[asyncio.Task[None]] = set()

_TAKE = """INSERT INTO claims VALUES (?, ?, ?, {now}, 0, ?) ON CONFLICT (bucket, key)
    DO UPDATE SET token = excluded.token, renewed = excluded.renewed, abandoned = 0,
        expects_none = excluded.expects_none
    WHERE claims.renewed < {now} - ?"""
_OURS = "WHERE bucket = ? AND key = ? AND token = ?"


def clearing_claims(bucket: str) -> Statement:
    """Those on its keys. The one on its name belongs to whoever is creating or deleting it."""
    return "DELETE FROM claims WHERE bucket = ? AND key <> ''", [bucket]


@dataclass(frozen=True)
class Rival:
    token: str
    abandoned: bool
    expects_none: bool  # its write would be the first at the key


class Claims:
    def __init__(self, database: Database, settle_time: float) -> None:
        self._database = database
        self.settle_time = max(settle_time, LIVE_SECONDS)
        self._taking, self._releasing = Grouped(database, _TAKE), Grouped(database, f"DELETE FROM claims {_OURS}")

    async def take(self, bucket: str, key: str, *, expects_none: bool = False) -> "Claim | None":
        token, started = os.urandom(12).hex(), time.monotonic()
        claim = Claim(self._database, self._releasing, [bucket, key, token], started)
        try:
            taken = await self._taking.write([bucket, key, token, int(expects_none), self.settle_time])
        except DatabaseError:
            claim.release_later()  # it may have been taken, and only the answer lost
            raise
        return claim.keep() if taken else None

    async def rival(self, bucket: str, key: str) -> Rival | None:
        sql = "SELECT token, abandoned, expects_none, {now} - renewed FROM claims WHERE bucket = ? AND key = ?"
        for token, abandoned, expects_none, age in await self._database.read((sql, [bucket, key])):
            if age <= self.settle_time:
                return Rival(token, bool(abandoned) or age > LIVE_SECONDS, bool(expects_none))
        return None

    async def wait_for(self, bucket: str, key: str, patience: float) -> Rival | None:
        """Wait while a live claim is on the key. Returns the claim that is still there, if any."""
        deadline, pause = time.monotonic() + patience, 0.002
        while (rival := await self.rival(bucket, key)) and not rival.abandoned and time.monotonic() < deadline:
            await asyncio.sleep(pause := min(pause * 1.5, 0.25))
        return rival

    async def settle(self, bucket: str, key: str, rival: Rival) -> None:
        """Remove an abandoned claim whose outcome has been seen, unless its holder has come back."""
        sql = f"DELETE FROM claims {_OURS} AND (abandoned = 1 OR renewed < {{now}} - ?)"
        await self._database.write((sql, [bucket, key, rival.token, LIVE_SECONDS]))


class Claim:
    def __init__(self, database: Database, releasing: Grouped, identity: list[str], taken: float) -> None:
        self._database, self._releasing = database, releasing
        self._identity = identity
        self._renewed = taken
        self._abandoned = 0
        self._renewing: asyncio.TimerHandle | asyncio.Task[None] | None = None

    def keep(self) -> "Claim":
        self._renewing = asyncio.get_running_loop().call_later(RENEW_SECONDS, self._begin_renewing)
        return self

    def _begin_renewing(self) -> None:
        self._renewing = asyncio.create_task(self._keep_renewing())

    async def renew(self) -> bool:
        started = time.monotonic()
        sql = f"UPDATE claims SET renewed = {{now}}, abandoned = ? {_OURS}"
        held = await self._database.write((sql, [self._abandoned, *self._identity]))
        if held:
            self._renewed = started
        return held

    async def _keep_renewing(self) -> None:
        while True:
            with contextlib.suppress(DatabaseError):
                await self.renew()
            await asyncio.sleep(RENEW_SECONDS)

    @property
    def is_fresh(self) -> bool:
        """Whether it was renewed so lately that no rival can have taken it for abandoned."""
        return time.monotonic() - self._renewed < LIVE_SECONDS / 2

    async def mark_unknown(self) -> None:
        """Tell rivals not to wait. The claim is still renewed, for as long as the holder watches for the outcome."""
        self._abandoned = 1
        with contextlib.suppress(DatabaseError):
            await self.renew()

    def abandon(self) -> None:
        if self._renewing:
            self._renewing.cancel()

    async def release(self) -> None:
        self.abandon()
        if not await self._delete():
            self.release_later()

    async def _delete(self) -> bool:
        try:
            await self._releasing.write(self._identity)
        except DatabaseError:
            return False
        return True

    def release_later(self) -> None:
        """Once the database is back. Failing that, the claim stays as an abandoned one, which is safe."""

        async def retry() -> None:
            for _ in range(RELEASE_TRIES):
                await asyncio.sleep(1)
                if await self._delete():
                    return

        if len(_RELEASING) < MAX_RELEASING:
            _RELEASING.add(task := asyncio.create_task(retry()))
            task.add_done_callback(_RELEASING.discard)
