"""Keep a worker's snapshot current, and change the stored entities.

Changes are serialized by one revision number. A change is worked out from the snapshot of revision N and commits
only if the database is still at N; otherwise it is worked out again. So nothing is lost, and every check that a
change makes holds at the moment it commits.
"""

import asyncio
import contextlib
import mmap
import os
import time
from collections.abc import Callable, Iterable
from dataclasses import fields
from pathlib import Path

import orjson

from s3guard.identity.entities import KINDS, DeclaredPolicy, Entity, Key
from s3guard.identity.snapshot import Snapshot
from s3guard.state.database import Database, DatabaseError, Statement

POLL_SECONDS = 0.4
_AT_A_TIME = 50

Plan = Callable[[Snapshot], Iterable[Entity | Key]]
"""Gives the entities to write and the keys to delete, or raises. It may be called more than once."""

_CHANGES = """SELECT head.revision, lineage, kind, account, name, body
    FROM head LEFT JOIN entities ON entities.revision > ?"""
_ADVANCE = "UPDATE head SET revision = revision + 1 WHERE revision = ? AND lineage = ?"
_WRITE = """INSERT INTO entities VALUES (?, ?, ?, ?, ?)
    ON CONFLICT (kind, account, name) DO UPDATE SET body = excluded.body, revision = excluded.revision"""


class Beacon:
    """Eight bytes that a host's workers share. A worker sets them to a new random value after it commits a change
    and before it acknowledges it, so the others see at their next request, with no system call, that they must read.
    """

    def __init__(self, folder: Path | None = None) -> None:
        if folder is None:
            self.memory = mmap.mmap(-1, 8)  # shared with the processes forked from this one
            return
        try:
            with open(folder / "beacon", "a+b") as file:
                if file.tell() < 8:
                    file.write(bytes(8))
                    file.flush()
                self.memory = mmap.mmap(file.fileno(), 8)
        except OSError as error:
            raise DatabaseError(f"cannot write in the state folder {folder}: {error.strerror}") from None

    def flash(self) -> None:
        self.memory[:] = os.urandom(8)


def encode(entity: Entity) -> str:
    """A field that is None by default is left out while it is, so that hosts of an older release can read the rest."""
    values = {
        field.name: value
        for field in fields(entity)
        if field.name != "declared" and not ((value := getattr(entity, field.name)) is None is field.default)
    }
    return orjson.dumps({k: None if isinstance(v, DeclaredPolicy) else v for k, v in values.items()}).decode()


def decode(kind: str, body: str) -> Entity:
    try:
        return KINDS[kind](**orjson.loads(body))
    except (KeyError, TypeError, ValueError):
        raise DatabaseError(f"the state holds a {kind} that this s3guard cannot read") from None


class State:
    def __init__(self, database: Database, declared: Snapshot, beacon: Beacon, max_staleness: float) -> None:
        self.database = database
        self.snapshot = self._declared = declared
        self._beacon = beacon
        self._max_staleness = max_staleness
        self._lineage = ""  # changes when the state is replaced whole, and revisions start over
        self._server: object = None
        self._seen: bytes | None = None
        self._confirmed = self._failed_at = 0.0
        self._failure: str | None = None
        self._reading, self._changing = asyncio.Lock(), asyncio.Lock()

    @property
    def is_current(self) -> bool:
        return self._beacon.memory[:] == self._seen and time.monotonic() - self._confirmed < self._max_staleness

    async def current(self) -> Snapshot:
        """Raises DatabaseError when the snapshot may be out of date and cannot be confirmed."""
        return self.snapshot if self.is_current else await self.refresh()

    async def newest(self) -> Snapshot:
        """With what other hosts have acknowledged too, unless the database is away."""
        if self.database.shared:
            with contextlib.suppress(DatabaseError):
                return await self.refresh()
        return await self.current()

    async def refresh(self) -> Snapshot:
        """As of now. Callers that arrive during one read share the next, and its failure."""
        asked = time.monotonic()
        if self._failure and self._reading.locked():
            raise DatabaseError(self._failure)
        async with self._reading:
            if self._failure and self._failed_at > asked:
                raise DatabaseError(self._failure)
            if self._confirmed <= asked:
                try:
                    await self._read()
                except DatabaseError as error:
                    self._failure, self._failed_at = str(error), time.monotonic()
                    raise
                self._failure = None
        return self.snapshot

    async def _read(self) -> None:
        seen, started = self._beacon.memory[:], time.monotonic()
        base = self.snapshot
        rows = await self.database.read((_CHANGES, [base.revision]))
        server = self.database.server
        if base.revision and (rows[0][1] != self._lineage or rows[0][0] < base.revision or server != self._server):
            base = self._declared
            rows = await self.database.read((_CHANGES, [0]))
        revision, lineage = rows[0][:2]
        if revision != base.revision:
            for start in range(0, len(rows), _AT_A_TIME):
                if start:
                    await asyncio.sleep(0)  # requests go on with the old snapshot, unless the beacon makes them wait
                some = (row for row in rows[start : start + _AT_A_TIME] if row[2])
                base = base.changed(revision, [(row[2:5], row[5] and decode(row[2], row[5])) for row in some])
        self.snapshot, self._lineage, self._seen, self._confirmed = base, lineage, seen, started
        self._server = server

    async def change(self, plan: Plan, *also: Statement) -> Snapshot:
        """Durable when it returns, and in force for the next request in every worker of this host.

        `also` are run in the same transaction.
        """
        async with self._changing:
            while True:
                snapshot = await self.refresh()
                if not (changes := list(plan(snapshot))):
                    return snapshot
                if await self.commit(snapshot, changes, *also):
                    with contextlib.suppress(DatabaseError):  # it is committed, whatever has happened since
                        await self.refresh()
                    return self.snapshot

    async def commit(
        self, snapshot: Snapshot, changes: Iterable[Entity | Key], *also: Statement, at_once: bool = True
    ) -> bool:
        """False, with nothing done, if the state is no longer that of the snapshot.

        Without `at_once`, which is for changes that nobody is told of, this host's workers learn of them as others do.
        """
        writes = [_write(item, snapshot.revision + 1) for item in changes]
        done = await self.database.write((_ADVANCE, [snapshot.revision, self._lineage]), *writes, *also)
        if done and at_once:
            self._beacon.flash()
        return done


def _write(item: Entity | Key, revision: int) -> Statement:
    key, body = (item.key, encode(item)) if isinstance(item, Entity) else (item, None)
    return _WRITE, [*key, body, revision]
