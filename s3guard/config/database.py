"""The database that a configuration names."""

import contextlib
from collections.abc import AsyncIterator

from s3guard.auth.sealing import Sealer
from s3guard.config.loader import Settings
from s3guard.state.database import Database, DatabaseError
from s3guard.state.sqlite import FILE_NAME, Sqlite
from s3guard.state.state_key import key_in_folder


def database_of(settings: Settings, timeout: float = 3) -> Database:
    if folder := settings.state_folder:
        return Sqlite(folder)
    from s3guard.state.postgres import Postgres  # its driver takes memory that SQLite's users need not spend

    return Postgres(settings.config.state, timeout)


def sealer_of(settings: Settings) -> Sealer:
    """If the file gives no key, the state's folder has one, or gets one. Raises DatabaseError."""
    if keys := settings.config.state_key:
        return Sealer(*keys)
    if (folder := settings.state_folder) is None:
        raise DatabaseError("PostgreSQL needs a state_key")
    return Sealer(key_in_folder(folder))


def has_state(settings: Settings) -> bool:
    return settings.state_folder is None or (settings.state_folder / FILE_NAME).exists()


@contextlib.asynccontextmanager
async def opened(settings: Settings) -> AsyncIterator[Database]:
    """For commands, which can wait longer than a request."""
    database = database_of(settings, timeout=120)
    try:
        await database.open()
        yield database
    finally:
        await database.close()
