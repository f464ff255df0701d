"""Whether the database and the backend can be used."""

import asyncio
import time
from collections.abc import Awaitable

from s3guard.backend.backend import Backend
from s3guard.s3.errors import S3Error
from s3guard.state.database import DatabaseError
from s3guard.state.snapshots import State

CHECK_SECONDS = 3
REUSE_SECONDS = 0.5  # so that asking often puts no load on the database or the backend


async def _outcome(check: Awaitable[object]) -> str:
    try:
        await asyncio.wait_for(check, CHECK_SECONDS)
    except TimeoutError:
        return "does not answer"
    except S3Error as error:
        return error.message
    except DatabaseError:
        return "cannot be read"
    return "ok"


class Readiness:
    def __init__(self, state: State, backend: Backend) -> None:
        self._state, self._backend = state, backend
        self._checking, self._checked, self._found = asyncio.Lock(), float("-inf"), dict[str, str]()

    async def report(self) -> dict[str, str]:
        async with self._checking:
            if time.monotonic() - self._checked > REUSE_SECONDS:
                database, backend = await asyncio.gather(
                    _outcome(self._state.refresh()), _outcome(self._backend.ping())
                )
                # The key of the database is "store", which monitors rely on.
                self._found, self._checked = {"store": database, "backend": backend}, time.monotonic()
        return self._found
