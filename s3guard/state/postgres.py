"""PostgreSQL, for several hosts."""

import asyncio
import contextlib
import itertools
import re
import time
from collections.abc import AsyncIterator, Callable, Mapping, Sequence
from functools import cached_property, lru_cache
from typing import Any

from s3guard.secret import Secret
from s3guard.state.database import MIGRATIONS, SCHEMA_VERSION, DatabaseError, Statement, check_version
from s3guard.state.postgres_url import FAILURES, Hosts, cause_of

CONNECTIONS = 4
RETRY_SECONDS = 0.25
_CHANNEL = "s3guard_changes"
_MIGRATION_LOCK = 0x7333_6775_6172_64


@lru_cache(maxsize=256)
def _translate(sql: str) -> str:
    numbers = itertools.count(1)
    return re.sub(r"\?", lambda _: f"${next(numbers)}", sql).replace("{now}", "date_part('epoch', clock_timestamp())")


class Postgres:
    """After a failure, one call at a time tries again and the others fail at once, so requests do not queue."""

    shared = True

    def __init__(self, url: Secret, timeout: float = 3) -> None:
        self._url, self._timeout = url, timeout
        self.server: object = None
        # A host that is cut off inside a transaction must not keep its locks. PgBouncer refuses this at start-up.
        self._begin = f"BEGIN; SET LOCAL idle_in_transaction_session_timeout = {timeout * 1000:.0f}"
        self._idle: list[Any] = []
        self._slots = asyncio.Semaphore(CONNECTIONS)
        self._failure: str | None = None
        self._retry_at = 0.0

    @cached_property
    def _hosts(self) -> Hosts:
        return Hosts(self._url)

    async def _connect(self) -> Any:
        connection = await self._hosts.connect()
        try:
            server = await connection.fetchval("SELECT pg_postmaster_start_time()")
        except BaseException:
            connection.terminate()
            raise
        if server != self.server:
            self.server = server
            await self.close()
        return connection

    @contextlib.asynccontextmanager
    async def _connection(self, patience: float = 1) -> AsyncIterator[Any]:
        if self._failure:
            if time.monotonic() < self._retry_at:
                raise DatabaseError(self._failure)
            self._retry_at = time.monotonic() + self._timeout
        connection = None
        try:
            async with asyncio.timeout(self._timeout * patience), self._slots:
                self._idle = [idle for idle in self._idle if not idle.is_closed()]
                connection = self._idle.pop() if self._idle else await self._connect()
                server = self.server
                yield connection
                self._idle.append(connection) if server == self.server else connection.terminate()
                connection = self._failure = None
        except FAILURES as error:
            self._failure, self._retry_at = f"PostgreSQL: {cause_of(error)}", time.monotonic() + RETRY_SECONDS
            await self.close()
            raise DatabaseError(self._failure) from None
        finally:
            if connection:
                connection.terminate()  # which also rolls back

    async def open(self) -> None:
        async with self._connection(patience=10) as connection:
            await connection.execute(f"{self._begin}; SELECT pg_advisory_xact_lock({_MIGRATION_LOCK})")
            await connection.execute("CREATE TABLE IF NOT EXISTS schema_version (version INTEGER NOT NULL)")
            found = await connection.fetchval("SELECT coalesce(max(version), 0) FROM schema_version")
            check_version(found)
            if found < SCHEMA_VERSION:
                for sql in itertools.chain(
                    *MIGRATIONS[found:], [f"INSERT INTO schema_version VALUES ({SCHEMA_VERSION})"]
                ):
                    await connection.execute(sql)
            await connection.execute("COMMIT")

    async def read(self, statement: Statement) -> list[tuple[Any, ...]]:
        async with self._connection() as connection:
            return [tuple(row) for row in await connection.fetch(_translate(statement[0]), *statement[1])]

    async def write(self, first: Statement, *rest: Statement) -> bool:
        async with self._connection() as connection:
            if rest:
                await connection.execute(self._begin)
            changed = not (await connection.execute(_translate(first[0]), *first[1])).endswith(" 0")
            for sql, group in itertools.groupby(rest if changed else (), lambda statement: statement[0]):
                await connection.executemany(_translate(sql), [values for _, values in group])
            if rest:
                await connection.execute(f"NOTIFY {_CHANNEL}; COMMIT" if changed else "ROLLBACK")
            return changed

    async def write_each(self, sql: str, rows: Mapping[str, Sequence[Any]], column: str) -> set[str]:
        async with self._connection() as connection:
            return {
                row[0] for row in await connection.fetchmany(_translate(f"{sql} RETURNING {column}"), rows.values())
            }

    async def watch(self, changed: Callable[[], None]) -> None:
        """Only a shortcut: whoever watches also polls, so a notification may be missed."""
        while True:
            connection = None
            try:
                with contextlib.suppress(*FAILURES):
                    connection = await asyncio.wait_for(self._connect(), self._timeout)
                    await connection.add_listener(_CHANNEL, lambda *_: changed())
                    while True:
                        await asyncio.sleep(2)
                        await asyncio.wait_for(connection.execute("SELECT 1"), self._timeout)
            finally:
                if connection:
                    connection.terminate()
            await asyncio.sleep(1)

    async def close(self) -> None:
        while self._idle:
            self._idle.pop().terminate()
