"""The backend's addresses: the connections to each, and which of them are in use."""

import asyncio
import ipaddress
import logging
import math
import socket
import ssl
import time
from collections import deque
from collections.abc import Callable, Container, Sequence
from urllib.parse import urlsplit

from s3guard.backend.connection import Connection

log = logging.getLogger("s3guard")

MAX_IDLE_SECONDS = 4.0  # below the keep-alive time of common servers, so that they rarely close first
CONNECT_SECONDS = 10.0
SILENT_SECONDS = 2.0  # for connecting and for a probe, where there is another address to turn to
MAX_REST_SECONDS = 15.0
NAME_SECONDS = 30.0  # a connection that was made by a name is not used again after that, so the name is resolved anew


def _is_address(host: str) -> bool:
    try:
        return bool(ipaddress.ip_address(host))
    except ValueError:
        return False


class Endpoint:
    def __init__(self, url: str, tls: ssl.SSLContext | None, timeout: float, patience: float) -> None:
        parts = urlsplit(url)
        self.url, self.host = url, parts.netloc
        self.is_out = False
        self.out_until, self.rest = -math.inf, 0.0  # one that keeps failing soon after it is back stays out longer
        self.answered = -math.inf  # when it last ended a reply
        self.reads: set[Connection] = set()  # that wait for a reply's head, and can be sent elsewhere
        self._name, self._port = parts.hostname or "", parts.port or (443 if tls else 80)
        self._tls, self._timeout, self._patience = tls, timeout, min(patience, timeout)
        self._is_named, self._reached = not _is_address(self._name), ""
        self._idle: deque[Connection] = deque()
        self._loop = asyncio.get_running_loop()
        self._pruning: asyncio.TimerHandle | None = None

    def take_idle(self) -> Connection | None:
        while self._idle:
            connection = self._idle.pop()
            if not connection.closed:
                return connection
        return None

    async def connect(self) -> Connection:
        """Raises OSError."""
        *first, last = await self._addresses() if self._is_named else [self._name]
        for address in first:
            try:
                return await self._connect_to(address, min(SILENT_SECONDS, self._patience))
            except ssl.SSLError:
                raise
            except OSError:
                continue
        return await self._connect_to(last, self._patience)

    async def _addresses(self) -> list[str]:
        async with asyncio.timeout(CONNECT_SECONDS):
            found = await self._loop.getaddrinfo(self._name, self._port, type=socket.SOCK_STREAM)
        return sorted(dict.fromkeys(str(one[4][0]) for one in found), key=self._reached.__ne__)

    async def _connect_to(self, address: str, seconds: float) -> Connection:
        async with asyncio.timeout(seconds):
            _, connection = await self._loop.create_connection(
                lambda: Connection(self._timeout),
                address,
                self._port,
                ssl=self._tls,
                server_hostname=self._name if self._tls else None,
            )
        self._reached = address
        if self._is_named:
            connection.usable_until = time.monotonic() + NAME_SECONDS
        return connection

    def give_back(self, connection: Connection) -> None:
        if connection.reusable and (now := time.monotonic()) < connection.usable_until:
            connection.reused, connection.idle_since = True, now
            if connection.status < 500:
                self.answered = now
            connection.resume()
            self._idle.append(connection)
            self._pruning = self._pruning or self._loop.call_later(1, self._prune)
        else:
            connection.close()

    def close_idle(self) -> None:
        while self._idle:
            self._idle.pop().close()

    def _prune(self) -> None:
        while self._idle and time.monotonic() - self._idle[0].idle_since >= MAX_IDLE_SECONDS - 1:
            self._idle.popleft().close()
        self._pruning = self._loop.call_later(1, self._prune) if self._idle else None


class Endpoints:
    """Requests go to each in turn. One that fails is out until it answers a probe. If all are out, all are tried."""

    def __init__(self, urls: Sequence[str], tls: ssl.SSLContext | None, timeout: float) -> None:
        patience = SILENT_SECONDS if len(urls) > 1 else CONNECT_SECONDS
        self.all = [Endpoint(url, tls, timeout, patience) for url in urls]
        self.only = self.all[0] if len(urls) == 1 else None
        self.on_failure: Callable[[], None] = lambda: None
        self._turn = 0

    def choose(self, tried: Container[Endpoint] = ()) -> Endpoint | None:
        left = [one for one in self.all if one not in tried]
        left = [one for one in left if not one.is_out] or left
        self._turn += 1
        return left[self._turn % len(left)] if left else None

    def failed(self, endpoint: Endpoint, cause: object) -> None:
        self.on_failure()
        if not (endpoint.is_out or self.only):
            log.warning("the backend at %s is taken out of use (%r)", endpoint.url, cause)
            endpoint.close_idle()
            again = (now := time.monotonic()) - endpoint.out_until < 2 * MAX_REST_SECONDS
            endpoint.rest = min(2 * endpoint.rest + 1, MAX_REST_SECONDS) if again else 0
            endpoint.out_until = now + endpoint.rest
        endpoint.is_out = True

    def works(self, endpoint: Endpoint) -> None:
        if endpoint.is_out and not self.only:
            log.info("the backend at %s is in use again", endpoint.url)
        endpoint.is_out = False

    def move_reads(self, endpoint: Endpoint) -> None:
        """A write stays: a node that is only slow may yet carry it out, and answer."""
        if not all(one.is_out for one in self.all):
            for connection in list(endpoint.reads):
                connection.close()
