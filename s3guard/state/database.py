"""What s3guard asks of a database, and the schema that it keeps there."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Protocol

Statement = tuple[str, Sequence[Any]]
"""SQL with `?` for each value, and `{now}` for the database's clock in seconds."""

# MIGRATIONS[n] takes the schema from version n to n + 1. Released entries never change.
MIGRATIONS = [
    [
        "CREATE TABLE head (revision BIGINT NOT NULL, lineage TEXT NOT NULL)",
        """CREATE TABLE entities (
            kind TEXT NOT NULL, account TEXT NOT NULL, name TEXT NOT NULL,
            body TEXT,  -- NULL once deleted, so that other workers learn of it
            revision BIGINT NOT NULL,
            PRIMARY KEY (kind, account, name))""",
        "CREATE INDEX entities_by_revision ON entities (revision)",
        """CREATE TABLE claims (
            bucket TEXT NOT NULL, key TEXT NOT NULL, token TEXT NOT NULL,
            renewed DOUBLE PRECISION NOT NULL, abandoned INTEGER NOT NULL, expects_none INTEGER NOT NULL,
            PRIMARY KEY (bucket, key))""",
        """CREATE TABLE notes (
            bucket TEXT NOT NULL, key TEXT NOT NULL, name TEXT NOT NULL,
            body TEXT NOT NULL, written DOUBLE PRECISION NOT NULL,
            PRIMARY KEY (bucket, key, name))""",
        "INSERT INTO head VALUES (0, '')",
    ],
]
SCHEMA_VERSION = len(MIGRATIONS)


class DatabaseError(Exception):
    """The database cannot be used. The message holds no secret."""


def check_version(found: int) -> None:
    if found > SCHEMA_VERSION:
        raise DatabaseError(
            f"the state has schema version {found}, and this s3guard knows up to {SCHEMA_VERSION}: upgrade s3guard"
        )


class Database(Protocol):
    shared: bool  # with other hosts
    server: object  # changes when another server answers, which may lack commits that were seen but not acknowledged

    async def open(self) -> None:
        """Connect, and bring the schema up to date."""

    async def read(self, statement: Statement) -> list[tuple[Any, ...]]: ...

    async def write(self, first: Statement, *rest: Statement) -> bool:
        """One durable transaction. If `first` changes no row, nothing is done and the result is False."""

    async def write_each(self, sql: str, rows: Mapping[str, Sequence[Any]], column: str) -> set[str]:
        """One statement for each row, in one durable transaction. Returns those that changed something.

        A row's name is the value that it has in this column.
        """

    async def watch(self, changed: Callable[[], None]) -> None:
        """Call `changed` when another host has changed the entities, until cancelled."""

    async def close(self) -> None: ...
