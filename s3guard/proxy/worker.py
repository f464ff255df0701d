"""A worker process: serves requests, and obeys the supervisor.

The two talk in lines over a socket pair:

    worker: ready                    it accepts connections
    supervisor: prepare DIGEST       load the configuration again; the answer is `prepared` or `failed CAUSE`
    supervisor: commit               switch to it; the answer is `committed`
    supervisor: drain                finish what is in flight, and exit

A worker whose supervisor is gone exits at once, so that nothing holds the port.
"""

import asyncio
import contextlib
import logging
import os
import socket
import ssl
import time

from s3guard.auth.sealing import Sealer
from s3guard.config.loader import Settings
from s3guard.documents.document import Invalid
from s3guard.identity.entities import SealCheck
from s3guard.proxy.gateway import Gateway
from s3guard.proxy.listeners import BACKLOG
from s3guard.proxy.server import Server
from s3guard.proxy.services import Background, Services
from s3guard.store.database import StoreError
from s3guard.store.sqlite import Sqlite
from s3guard.store.state import POLL_SECONDS, Beacon

log = logging.getLogger("s3guard")


class Worker:
    _gateway: Gateway

    def __init__(
        self, settings: Settings, beacon: Beacon, sealer: Sealer, listener: socket.socket, channel: socket.socket
    ) -> None:
        self._settings, self._beacon, self._listener, self._channel = settings, beacon, listener, channel
        self._sealer = sealer
        self._database = Sqlite(settings.state_folder)
        self._background = Background()

    async def run(self) -> None:
        await self._database.open()
        self._gateway = Gateway(await self._services(self._settings))
        self._background.spawn(self._keep_current())
        server, tls = Server(self._gateway), self._settings.tls
        if tls:
            tls.sni_callback = self._use_current_certificate
        loop = asyncio.get_running_loop()
        accepting = await loop.create_server(server, sock=self._listener, backlog=BACKLOG, ssl=tls)
        orders, answers = await asyncio.open_connection(sock=self._channel)
        await self._obey(orders, answers)
        self._background.spawn(_exit_with_supervisor(orders))
        accepting.close()
        await self._drain(server)
        await self._background.stop()
        await self._database.close()

    async def _services(self, settings: Settings) -> Services:
        services = Services(settings, self._database, self._beacon, self._sealer, self._background)
        check = (await services.state.refresh()).get(SealCheck, "")
        if check and self._sealer.open(check.sealed, "check") is None:
            raise StoreError("state_key is not the key that sealed the secrets in this state")
        return services

    def _use_current_certificate(self, connection: ssl.SSLObject | ssl.SSLSocket, *_: object) -> None:
        connection.context = self._gateway.services.settings.tls or connection.context

    async def _obey(self, orders: asyncio.StreamReader, answers: asyncio.StreamWriter) -> None:
        prepared = self._gateway.services
        answers.write(b"ready\n")
        while (order := await _next_order(orders)) != "drain":
            if order == "commit":
                self._gateway.services, answer = prepared, "committed"
            else:
                try:
                    prepared, answer = await self._prepare(order.removeprefix("prepare ")), "prepared"
                except (Invalid, StoreError, ValueError) as error:
                    answer = f"failed {str(error)!r}"
            answers.write(answer.encode() + b"\n")

    async def _prepare(self, digest: str) -> Services:
        settings = await asyncio.to_thread(self._settings.reloaded)
        if settings.digest != digest:
            raise ValueError("the files changed while they were being loaded")
        return await self._services(settings)

    async def _keep_current(self) -> None:
        failing = False
        while True:
            await asyncio.sleep(POLL_SECONDS)
            try:
                await self._gateway.services.state.refresh()
            except StoreError as error:
                if not failing:
                    log.error("cannot read the state: %s", error)
                failing = True
            else:
                if failing:
                    log.info("the state can be read again")
                failing = False

    async def _drain(self, server: Server) -> None:
        """aiohttp's own shutdown stops reading from busy connections too, which would starve uploads."""
        gateway = self._gateway
        gateway.draining = True
        deadline = time.monotonic() + gateway.services.config.drain_time
        while server.connections and time.monotonic() < deadline:
            await asyncio.sleep(0.05)
            for connection in server.connections:
                if connection not in gateway.busy:
                    connection.force_close()  # which still sends what has been written
        if gateway.busy:
            log.warning("stopping with %d requests in flight", len(gateway.busy))


async def _next_order(orders: asyncio.StreamReader) -> str:
    with contextlib.suppress(OSError):
        if line := await orders.readline():
            return line.decode().strip()
    os._exit(1)


async def _exit_with_supervisor(orders: asyncio.StreamReader) -> None:
    while True:
        await _next_order(orders)
