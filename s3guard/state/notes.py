"""Small records about single keys, too many to keep in the snapshot. They are read only when they matter."""

import json
from typing import Any, NamedTuple

from s3guard.state.database import Database, Statement

_ONE = "WHERE bucket = ? AND key = ? AND name = ?"
_WRITE = """INSERT INTO notes VALUES (?, ?, ?, ?, {now})
    ON CONFLICT (bucket, key, name) DO UPDATE SET body = excluded.body, written = excluded.written"""


class Note(NamedTuple):
    bucket: str
    key: str
    name: str
    value: object


def clearing_notes(bucket: str) -> Statement:
    return "DELETE FROM notes WHERE bucket = ?", [bucket]


def writing(note: Note) -> Statement:
    return _WRITE, [*note[:3], json.dumps(note.value)]


def removing(note: Note) -> Statement:
    return f"DELETE FROM notes {_ONE}", [*note[:3]]


def replacing(note: Note, old: object) -> Statement:
    """Only if it is absent, or still holds `old`. A value of None removes it."""
    if note.value is None:
        return f"DELETE FROM notes {_ONE} AND body = ?", [*note[:3], json.dumps(old)]
    return f"{_WRITE} WHERE notes.body = ?", [*note[:3], json.dumps(note.value), json.dumps(old)]


class Notes:
    def __init__(self, database: Database) -> None:
        self._database = database

    async def get(self, bucket: str, key: str, name: str) -> Any:
        rows = await self._database.read((f"SELECT body FROM notes {_ONE}", [bucket, key, name]))
        return json.loads(rows[0][0]) if rows else None

    async def all(self, bucket: str, key: str, prefix: str) -> list[Any]:
        sql = "SELECT body FROM notes WHERE bucket = ? AND key = ? AND name LIKE ?"
        return [json.loads(body) for (body,) in await self._database.read((sql, [bucket, key, prefix + "%"]))]

    async def named(self, bucket: str, key: str) -> dict[str, Any]:
        rows = await self._database.read(("SELECT name, body FROM notes WHERE bucket = ? AND key = ?", [bucket, key]))
        return {name: json.loads(body) for name, body in rows}

    async def has_any(self, bucket: str, key: str, prefix: str) -> bool:
        sql = "SELECT 1 FROM notes WHERE bucket = ? AND key = ? AND name LIKE ? LIMIT 1"
        return bool(await self._database.read((sql, [bucket, key, prefix + "%"])))

    async def put(self, note: Note, revision: int) -> bool:
        """Only if the entities are still at the revision on which it was decided."""
        sql = """INSERT INTO notes SELECT ?, ?, ?, ?, {now} FROM head WHERE revision = ?
            ON CONFLICT (bucket, key, name) DO UPDATE SET body = excluded.body, written = excluded.written"""
        return await self._database.write((sql, [note.bucket, note.key, note.name, json.dumps(note.value), revision]))

    async def delete(self, bucket: str, key: str, name: str) -> None:
        await self._database.write(removing(Note(bucket, key, name, None)))

    async def expire(self, bucket: str, key: str, age: float) -> None:
        await self._database.write(
            ("DELETE FROM notes WHERE bucket = ? AND key = ? AND written < {now} - ?", [bucket, key, age])
        )
