"""All that serves requests in one worker, put together. Sockets and orders are the worker's own."""

import asyncio
import contextlib
import logging
import time
from collections.abc import Callable
from functools import partial
from typing import cast

from aiohttp import web

from s3guard.backend.client import PROBE_SECONDS
from s3guard.backend.splicing import unacknowledged
from s3guard.config.loader import Settings
from s3guard.edge.gateway import Gateway
from s3guard.edge.server import Server
from s3guard.host.ops import ops_application
from s3guard.host.runtime import Runtime, check_audit_path
from s3guard.identity.resealing import opens_all
from s3guard.proxy.pipeline import serve
from s3guard.proxy.services import InForce, Services
from s3guard.state.database import DatabaseError
from s3guard.state.snapshots import POLL_SECONDS

log = logging.getLogger("s3guard")

ExtendOps = Callable[[web.Application, Gateway, InForce], None]


async def prepare(settings: Settings, runtime: Runtime, before: Services | None = None) -> Services:
    """Raises DatabaseError if these settings cannot be served."""
    check_audit_path(settings)
    services = Services(settings, runtime.lasting, before)
    if not await asyncio.to_thread(opens_all, await services.state.refresh(), services.sealer):
        raise DatabaseError("state_key is not the key that sealed the secrets in this state")
    return services


class Serving:
    def __init__(self, services: Services, runtime: Runtime) -> None:
        self._runtime = runtime
        self.in_force = InForce(services)
        self._gateway = gateway = Gateway(services.config, runtime.host.max_files, runtime.recorder)
        self.server = Server(gateway, partial(gateway.serve, partial(serve, self.in_force)))
        self.switch_to(services)
        for work in self._keep_current(), self._keep_backend(), self._keep_reporting(), self.server.keep_sweeping():
            runtime.spawn(work)

    def switch_to(self, services: Services) -> None:
        self.in_force.services, self._gateway.config = services, services.config
        self._runtime.audit.path = services.settings.audit_path

    async def ops_server(self, extend: ExtendOps) -> Server:
        application = ops_application(self._gateway, self.in_force, self._runtime.host.metrics)
        extend(application, self._gateway, self.in_force)
        runner = web.AppRunner(application)
        await runner.setup()
        inner = cast("web.Server", runner.server)
        server = Server(self._gateway, inner.request_handler, request_factory=inner.request_factory)
        self._runtime.spawn(server.keep_sweeping())
        return server

    async def _keep_current(self) -> None:
        failing, changed = False, asyncio.Event()
        self._runtime.spawn(self._runtime.database.watch(changed.set))
        while True:
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(changed.wait(), POLL_SECONDS)
            changed.clear()
            try:
                await self.in_force.services.state.refresh()
            except DatabaseError as error:
                if not failing:
                    log.error("cannot read the state: %s", error)
                failing = True
            else:
                if failing:
                    log.info("the state can be read again")
                failing = False
            self._runtime.counters.set("database_failing", failing)

    async def _keep_backend(self) -> None:
        while True:
            client = self.in_force.services.backend.client
            await client.look_after()
            self._runtime.counters.set("endpoints_down", sum(one.is_out for one in client.endpoints.all))
            await asyncio.sleep(PROBE_SECONDS)

    async def _keep_reporting(self) -> None:
        runtime = self._runtime
        while True:
            runtime.audit.report()
            runtime.counters.set("audit_failing", bool(runtime.audit.trouble))
            runtime.counters.set("requests_in_flight", len(self._gateway.busy))
            await asyncio.sleep(0.25)

    async def drain(self) -> None:
        """aiohttp's own shutdown stops reading from busy connections too, which would starve uploads."""
        gateway, server = self._gateway, self.server
        gateway.draining = True
        deadline = time.monotonic() + gateway.config.drain_time
        closing: dict[web.RequestHandler, asyncio.Transport] = {}
        while (server.open or gateway.busy) and time.monotonic() < deadline:
            await asyncio.sleep(0.05)
            for connection in list(server.open):
                if connection in closing:
                    _end_if_all_is_sent(closing[connection])
                elif connection not in gateway.busy and connection.transport:
                    closing[connection] = connection.transport
                    connection.force_close()  # which still sends what has been written
        if gateway.busy:
            log.warning("stopping with %d requests in flight", len(gateway.busy))


def _end_if_all_is_sent(transport: asyncio.Transport) -> None:
    """TLS would wait 30 s for the client's goodbye, which an idle one never sends."""
    link = transport.get_extra_info("socket")
    if link and not transport.get_write_buffer_size() and unacknowledged(link.fileno()) == 0:
        transport.abort()
