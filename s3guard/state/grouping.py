"""Group commit: what is asked for while one transaction is on its way to the disk goes together in the next."""

import asyncio
from collections.abc import Sequence
from typing import Any

from s3guard.state.database import Database

MAX_ROWS = 256


class Grouped:
    """One statement about claims. A row starts with its bucket, key and token."""

    def __init__(self, database: Database, sql: str) -> None:
        self._database, self._sql = database, sql
        self._waiting: list[tuple[Sequence[Any], asyncio.Future[bool]]] = []
        self._writing: asyncio.Task[None] | None = None

    def write(self, row: Sequence[Any]) -> asyncio.Future[bool]:
        """Whether it changed its row, once that is durable. Raises DatabaseError."""
        self._waiting.append((row, done := asyncio.get_running_loop().create_future()))
        self._writing = self._writing or asyncio.create_task(self._keep_writing())
        return done

    async def _keep_writing(self) -> None:
        try:
            while self._waiting:
                group, self._waiting = self._waiting[:MAX_ROWS], self._waiting[MAX_ROWS:]
                rows = sorted((row for row, _ in group), key=lambda row: (row[0], row[1]))  # so hosts never deadlock
                changed, failure = set[str](), None
                try:
                    changed = await self._database.write_each(self._sql, {row[2]: row for row in rows}, "token")
                except Exception as error:
                    failure = error
                for row, done in group:
                    if not done.done():
                        done.set_exception(failure) if failure else done.set_result(row[2] in changed)
        finally:
            self._writing = None
