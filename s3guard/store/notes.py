"""Small records about single keys, too many to keep in the snapshot. They are read only when they matter."""

import json
from typing import Any

from s3guard.store.database import Database

_ONE = "WHERE bucket = ? AND key = ? AND name = ?"


class Notes:
    def __init__(self, database: Database) -> None:
        self._database = database

    async def get(self, bucket: str, key: str, name: str) -> Any:
        rows = await self._database.read((f"SELECT body FROM notes {_ONE}", [bucket, key, name]))
        return json.loads(rows[0][0]) if rows else None

    async def has_any(self, bucket: str, key: str, prefix: str) -> bool:
        sql = "SELECT 1 FROM notes WHERE bucket = ? AND key = ? AND name LIKE ? LIMIT 1"
        return bool(await self._database.read((sql, [bucket, key, prefix + "%"])))

    async def put(self, bucket: str, key: str, name: str, value: object) -> None:
        sql = """INSERT INTO notes VALUES (?, ?, ?, ?, {now})
            ON CONFLICT (bucket, key, name) DO UPDATE SET body = excluded.body, written = excluded.written"""
        await self._database.write((sql, [bucket, key, name, json.dumps(value)]))

    async def delete(self, bucket: str, key: str, name: str) -> None:
        await self._database.write((f"DELETE FROM notes {_ONE}", [bucket, key, name]))

    async def clear(self, bucket: str) -> None:
        await self._database.write(("DELETE FROM notes WHERE bucket = ?", [bucket]))

    async def expire(self, bucket: str, key: str, age: float) -> None:
        await self._database.write(
            ("DELETE FROM notes WHERE bucket = ? AND key = ? AND written < {now} - ?", [bucket, key, age])
        )
