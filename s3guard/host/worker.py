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
import os
import socket
import ssl
from collections.abc import Callable
from operator import attrgetter
from typing import NamedTuple

from s3guard.config.loader import Settings
from s3guard.documents.document import Invalid
from s3guard.edge.server import Server
from s3guard.host.listeners import BACKLOG
from s3guard.host.runtime import Host, Runtime
from s3guard.host.serving import ExtendOps, Serving, prepare
from s3guard.proxy.services import Services
from s3guard.state.database import DatabaseError


class Sockets(NamedTuple):
    s3: socket.socket
    ops: socket.socket | None
    channel: socket.socket


class Worker:
    _serving: Serving

    def __init__(self, settings: Settings, host: Host, slot: int, sockets: Sockets, extend_ops: ExtendOps) -> None:
        self._extend_ops = extend_ops
        self._settings, self._sockets = settings, sockets
        self._runtime = Runtime(settings, host, slot)

    async def run(self) -> None:
        runtime, sockets = self._runtime, self._sockets
        await runtime.database.open()
        serving = self._serving = Serving(await prepare(self._settings, runtime), runtime)
        accepting = await self._listen(serving.server, sockets.s3, attrgetter("tls"))
        if sockets.ops:
            await self._listen(await serving.ops_server(self._extend_ops), sockets.ops, attrgetter("ops_tls"))
        orders, answers = await asyncio.open_connection(sock=sockets.channel)
        await self._obey(orders, answers)
        runtime.spawn(exit_with_supervisor(orders))
        accepting.close()
        await serving.drain()
        await runtime.close()

    async def _listen(
        self, server: Server, sock: socket.socket, tls_of: Callable[[Settings], ssl.SSLContext | None]
    ) -> asyncio.Server:
        def use_current_certificate(connection: ssl.SSLObject | ssl.SSLSocket, *_: object) -> None:
            connection.context = tls_of(self._serving.in_force.services.settings) or connection.context

        if tls := tls_of(self._settings):
            tls.sni_callback = use_current_certificate
        handshake = self._settings.config.limits.header_time if tls else None
        loop = asyncio.get_running_loop()
        return await loop.create_server(server, sock=sock, backlog=BACKLOG, ssl=tls, ssl_handshake_timeout=handshake)

    async def _obey(self, orders: asyncio.StreamReader, answers: asyncio.StreamWriter) -> None:
        prepared = self._serving.in_force.services
        answers.write(b"ready\n")
        while (order := await _next_order(orders)) != "drain":
            if order == "commit":
                self._serving.switch_to(prepared)
                answer = "committed"
            else:
                try:
                    prepared, answer = await self._prepare(order.removeprefix("prepare ")), "prepared"
                except (Invalid, DatabaseError, ValueError) as error:
                    answer = f"failed {str(error)!r}"
            answers.write(answer.encode() + b"\n")

    async def _prepare(self, digest: str) -> Services:
        settings = await asyncio.to_thread(self._settings.reloaded)
        if settings.digest != digest:
            raise ValueError("the files changed while they were being loaded")
        return await prepare(settings, self._runtime, self._serving.in_force.services)


async def _next_order(orders: asyncio.StreamReader) -> str:
    with contextlib.suppress(OSError):
        if line := await orders.readline():
            return line.decode().strip()
    os._exit(1)


async def exit_with_supervisor(orders: asyncio.StreamReader) -> None:
    while True:
        await _next_order(orders)
