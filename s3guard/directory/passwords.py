"""Checking a person's password. The name that was typed never reaches the directory: the DN is the last sync's."""

import asyncio
import time
from concurrent.futures import ThreadPoolExecutor

from s3guard.config.directory import DirectoryConfig
from s3guard.directory.connection import connected
from s3guard.directory.roster import OF_A_PERSON, id_of, is_active
from s3guard.identity.entities import User
from s3guard.secret import Secret

AT_ONCE = 4


def _check(config: DirectoryConfig, user: User | None, password: Secret) -> bool:
    """The DN may have gone to someone else since the sync. For an unknown name it takes about as long."""
    with connected(config) as connection:
        entry = connection.entry((user and user.dn) or config.users.base, config.users.filter, OF_A_PERSON)
        if user is None or entry is None or id_of(entry) != user.uuid or not is_active(entry[1], time.time()):
            return False
        return connection.accepts(entry[0], password)


class Passwords:
    """Those of one directory, so that a silent one holds up no other account."""

    def __init__(self, config: DirectoryConfig) -> None:
        self.config = config
        self.turns = asyncio.Semaphore(AT_ONCE)
        self._threads = ThreadPoolExecutor(AT_ONCE, "ldap")

    async def is_right(self, user: User | None, password: Secret) -> bool:
        """Raises DirectoryError."""
        return await asyncio.get_running_loop().run_in_executor(self._threads, _check, self.config, user, password)
