"""The key that requests to the backend are signed with: the file's, or one from botocore's credential chain."""

import asyncio
import logging
import math
import time
from collections.abc import Callable
from typing import Any, NamedTuple

from s3guard.backend.failures import BackendFailure
from s3guard.secret import Secret

log = logging.getLogger("s3guard")

ASK_SECONDS = 5.0  # botocore itself fetches a new key only in the last 15 minutes of the old one
STALE_SECONDS = 60.0
PATIENCE = 10.0


class Key(NamedTuple):
    access_key: Secret
    secret: Secret
    token: Secret | None = None


class Chain:
    """If asking fails, the last key stays in use, and the backend says when that has expired."""

    def __init__(self) -> None:
        self.on_failure: Callable[[], None] = lambda: None
        self._key: Key | None = None
        self._credentials: Any = None
        self._asked = -math.inf
        self._asking: asyncio.Task[None] | None = None
        self._cause: str | None = None

    def keep_fresh(self) -> None:
        if time.monotonic() - self._asked >= ASK_SECONDS and not self._asking:
            self._asking = asyncio.create_task(self._ask())

    async def key(self) -> Key:
        """Waits only if there is none yet, or it has not been kept fresh."""
        if self._key is None or (time.monotonic() - self._asked > STALE_SECONDS and not self._asking):
            self.keep_fresh()
            if self._asking:
                await asyncio.wait([self._asking], timeout=PATIENCE)
        if self._key is None:
            cause = self._cause or "it does not answer"
            raise BackendFailure("ServiceUnavailable", f"The credential chain gives s3guard no key: {cause}.")
        return self._key

    async def _ask(self) -> None:
        try:
            self._key, self._cause = await asyncio.to_thread(self._fetch), None
        except Exception as error:  # whose text can hold whatever a credential process printed
            self.on_failure()
            if (cause := type(error).__name__) != self._cause:
                log.error("the credential chain gives no key for the backend: %s", cause)
            self._cause = cause
        finally:
            self._asked, self._asking = time.monotonic(), None

    def _fetch(self) -> Key:
        from botocore.credentials import RefreshableCredentials
        from botocore.exceptions import NoCredentialsError
        from botocore.session import Session

        logging.getLogger("botocore.credentials").disabled = True  # it would log such a text
        if not isinstance(self._credentials, RefreshableCredentials):  # so that a changed file is read again
            self._credentials = Session().get_credentials()
        if self._credentials is None:
            raise NoCredentialsError
        found = self._credentials.get_frozen_credentials()
        if not all(text.isprintable() and text.isascii() for text in (found.access_key, found.token or "")):
            raise ValueError
        return Key(Secret(found.access_key), Secret(found.secret_key), Secret(found.token) if found.token else None)
