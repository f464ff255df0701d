"""s3guard inside the test's process, on aiohttp's test server: the same pipeline and sockets, with no supervisor."""

import asyncio
import contextlib
import logging
import threading

import uvloop
from aiohttp import web
from aiohttp.test_utils import BaseTestServer

from s3guard.config.loader import load
from s3guard.console.app import add_console
from s3guard.documents.document import Invalid
from s3guard.host.runtime import Host, Runtime
from s3guard.host.serving import Serving, prepare
from tests.support.guard import Guard

logging.getLogger("s3guard").setLevel(logging.INFO)


class Listener(BaseTestServer):
    def __init__(self, server):
        super().__init__()
        self._server = server

    async def _make_runner(self, **_):
        return web.ServerRunner(self._server, shutdown_timeout=0.01)


class InProcess(Guard):
    """`start`, `reload` and `stop` run it in a thread. A test that has a loop uses `serving` and `switch`."""

    @contextlib.asynccontextmanager
    async def serving(self):
        self._clients, self.loaded = {}, load(self.path)
        async with contextlib.AsyncExitStack() as stack:
            stack.enter_context(self._logging())
            self._runtime = runtime = Runtime(self.loaded, Host(self.loaded), 0)
            await runtime.database.open()
            stack.push_async_callback(runtime.close)
            self._serving = Serving(await prepare(self.loaded, runtime), runtime)
            self.listener = await stack.enter_async_context(Listener(self._serving.server))
            self.url, self.ops = f"http://127.0.0.1:{self.listener.port}", ""
            if self.loaded.config.ops:
                ops = await stack.enter_async_context(Listener(await self._serving.ops_server(add_console)))
                self.ops = f"http://127.0.0.1:{ops.port}"
            yield self
        self.check_log()

    @contextlib.contextmanager
    def _logging(self):
        handler, thread = logging.FileHandler(self.folder / "log", "w"), threading.get_ident()
        handler.addFilter(lambda record: record.thread == thread)
        logging.getLogger().addHandler(handler)
        try:
            yield
        finally:
            logging.getLogger().removeHandler(handler)
            handler.close()

    async def switch(self, **settings):
        """What SIGHUP does. Returns whether the new configuration was taken."""
        if settings:
            self.configure(**settings)
        try:
            before = self._serving.in_force.services
            self._serving.switch_to(await prepare(self.loaded.reloaded(), self._runtime, before))
        except Invalid:
            return False
        return True

    def start(self):
        self._loop, self._stack = uvloop.new_event_loop(), contextlib.AsyncExitStack()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._thread.start()
        return self._run(self._stack.enter_async_context(self.serving()))

    def reload(self, **settings):
        return self._run(self.switch(**settings))

    def stop(self):
        try:
            self._run(self._stack.aclose())
        finally:
            self._loop.call_soon_threadsafe(self._loop.stop)
            self._thread.join()

    def _run(self, work):
        return asyncio.run_coroutine_threadsafe(work, self._loop).result(120)
