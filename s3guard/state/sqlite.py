"""SQLite, for the workers of one host."""

import asyncio
import fcntl
import os
import sqlite3
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, TypeVar

from s3guard.state.database import MIGRATIONS, SCHEMA_VERSION, DatabaseError, Statement, check_version

T = TypeVar("T")

FILE_NAME = "s3guard.db"
_NOW = "((julianday('now') - 2440587.5) * 86400.0)"


def make_folder(folder: Path) -> None:
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    except OSError as error:
        raise DatabaseError(f"cannot create the state folder {folder}: {error.strerror}") from None


class _Session:
    """A connection and the thread that uses it."""

    connection: sqlite3.Connection | None = None

    def __init__(self, path: Path) -> None:
        self._path = path
        self._thread = ThreadPoolExecutor(1, "sqlite")

    async def run(self, work: Callable[[sqlite3.Connection], T]) -> T:
        try:
            return await asyncio.get_running_loop().run_in_executor(self._thread, lambda: work(self._connect()))
        except (sqlite3.Error, OSError) as error:
            raise DatabaseError(f"{self._path}: {error}") from None

    def _connect(self) -> sqlite3.Connection:
        if self.connection is None:
            self.connection = sqlite3.connect(self._path, timeout=5, isolation_level=None)
            self.connection.execute("PRAGMA synchronous = FULL")
            self.connection.execute("PRAGMA fullfsync = ON")  # on macOS, fsync alone leaves it in the disk's cache
        return self.connection

    async def close(self) -> None:
        if self.connection:
            await self.run(sqlite3.Connection.close)
        self._thread.shutdown()


class Sqlite:
    shared = False
    server: object = None

    def __init__(self, folder: Path) -> None:
        self._path = folder / FILE_NAME
        # Reads have their own session, so that they never queue behind a write that waits for the disk or a lock.
        self._reader, self._writer = _Session(self._path), _Session(self._path)

    async def open(self) -> None:
        make_folder(self._path.parent)
        await self._writer.run(self._migrate)

    def _migrate(self, connection: sqlite3.Connection) -> None:
        folder = os.open(self._path.parent, os.O_RDONLY)
        try:
            fcntl.flock(folder, fcntl.LOCK_EX)  # SQLite's own waiting does not cover the switch to WAL
            [(found,)] = connection.execute("PRAGMA user_version")
            check_version(found)
            if found < SCHEMA_VERSION:
                self._path.chmod(0o600)
                connection.execute("PRAGMA journal_mode = WAL")
                steps = [sql for migration in MIGRATIONS[found:] for sql in migration]
                with connection:
                    for sql in ("BEGIN IMMEDIATE", *steps, f"PRAGMA user_version = {SCHEMA_VERSION}"):
                        connection.execute(sql)
        finally:
            os.close(folder)

    async def read(self, statement: Statement) -> list[tuple[Any, ...]]:
        return await self._reader.run(lambda connection: _execute(connection, statement).fetchall())

    async def write(self, first: Statement, *rest: Statement) -> bool:
        def transaction(connection: sqlite3.Connection) -> bool:
            with connection:
                connection.execute("BEGIN IMMEDIATE")
                if not _execute(connection, first).rowcount:
                    return False
                for statement in rest:
                    _execute(connection, statement)
                return True

        return await self._writer.run(transaction)

    async def write_each(self, sql: str, rows: Mapping[str, Sequence[Any]], column: str) -> set[str]:
        def transaction(connection: sqlite3.Connection) -> set[str]:
            with connection:
                connection.execute("BEGIN IMMEDIATE")
                return {name for name, row in rows.items() if _execute(connection, (sql, row)).rowcount}

        return await self._writer.run(transaction)

    async def watch(self, changed: Callable[[], None]) -> None:
        """There is no other host."""

    async def close(self) -> None:
        await self._reader.close()
        await self._writer.close()


def _execute(connection: sqlite3.Connection, statement: Statement) -> sqlite3.Cursor:
    return connection.execute(statement[0].replace("{now}", _NOW), statement[1])
