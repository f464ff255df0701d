"""The parent process: owns the listening sockets, and starts, replaces, reloads and stops the workers.

It has no threads and no event loop, so that it can fork safely at any time.
"""

import asyncio
import contextlib
import gc
import logging
import os
import select
import signal
import socket
import time
from collections.abc import Callable, Coroutine
from dataclasses import dataclass
from functools import partial
from typing import Any

import uvloop

from s3guard.config.loader import Settings
from s3guard.documents.document import Invalid
from s3guard.host.listeners import address_of, bind, bind_for_workers
from s3guard.host.runtime import Host
from s3guard.host.serving import ExtendOps
from s3guard.host.syncer import keep_syncing
from s3guard.host.worker import Sockets, Worker
from s3guard.state.database import DatabaseError

log = logging.getLogger("s3guard")

ANSWER_SECONDS = 300
_SIGNALS = (signal.SIGTERM, signal.SIGINT, signal.SIGHUP)

_Run = Callable[[socket.socket], Coroutine[Any, Any, None]]


@dataclass
class _Child:
    pid: int
    channel: socket.socket
    ready: bool = False

    @property
    def has_ended(self) -> bool:
        """For a child that says nothing."""
        return bool(select.select([self.channel], [], [], 0)[0])

    def tell(self, order: str) -> None:
        with contextlib.suppress(OSError):
            self.channel.sendall(order.encode() + b"\n")

    def answer(self) -> str:
        """Empty if the worker is dead or does not answer."""
        line = b""
        with contextlib.suppress(OSError):
            while (byte := self.channel.recv(1)) not in (b"", b"\n"):
                line += byte
        return line.decode()


class Supervisor:
    _host: Host
    _ops: socket.socket | None
    _listeners: list[socket.socket]

    def __init__(self, settings: Settings, extend_ops: ExtendOps) -> None:
        self._settings, self._extend_ops = settings, extend_ops
        self._children: dict[int, _Child] = {}  # by slot
        self._syncer: _Child | None = None
        self._not_before: dict[int, float] = {}  # by slot, and -1 for the syncer
        self._signals, self._wakeup = socket.socketpair()

    def run(self) -> int:
        """Returns the exit status."""
        config = self._settings.config
        self._log_warnings()
        self._wakeup.setblocking(False)
        signal.set_wakeup_fd(self._wakeup.fileno())
        for number in _SIGNALS:
            signal.signal(number, lambda *_: None)
        try:
            self._host = Host(self._settings)
            self._ops = bind(address := config.ops.listen) if config.ops else None
            self._listeners = bind_for_workers(address := config.listen, config.workers)
        except DatabaseError as error:
            log.error("%s", error)
            return 1
        except OSError as error:
            log.error("cannot listen on %s: %s", address, error.strerror)
            return 1
        try:
            self._fill_slots()
            if not all(self._hear_from(slot) for slot in range(config.workers)):
                return 1
            if self._ops:
                log.info("ops at %s://%s", "https" if self._settings.ops_tls else "http", address_of(self._ops))
            log.info("listening on %s://%s", "https" if config.tls else "http", address_of(self._listeners[0]))
            self._supervise()
        finally:
            self._stop()
        return 0

    def _log_warnings(self) -> None:
        for warning in self._settings.warnings:
            log.warning("%s", warning)

    def _supervise(self) -> None:
        while True:
            self._fill_slots()
            slots = {child.channel: slot for slot, child in self._children.items()}
            for readable in select.select([self._signals, *slots], [], [], 0.5)[0]:
                if readable is not self._signals:
                    self._hear_from(slots[readable])
            if select.select([self._signals], [], [], 0)[0]:
                if set(self._signals.recv(256)) - {signal.SIGHUP}:
                    return
                self._reload()

    def _hear_from(self, slot: int) -> bool:
        """Unasked, a worker says only that it is ready. Anything else means that it has died."""
        child = self._children[slot]
        if child.answer() == "ready":
            child.ready = True
            log.info("worker %d is ready, as process %d", slot, child.pid)
            return True
        self._bury(slot)
        return False

    def _bury(self, slot: int) -> None:
        child = self._children.pop(slot)
        os.kill(child.pid, signal.SIGKILL)  # it has not been waited for, so the id is still its own
        status = os.waitstatus_to_exitcode(os.waitpid(child.pid, 0)[1])
        child.channel.close()
        log.error("worker %d ended with status %d", slot, status)
        self._host.metrics.rows[slot].add("worker_restarts")
        self._not_before[slot] = 0 if child.ready else time.monotonic() + 1

    def _fill_slots(self) -> None:
        for slot, listener in enumerate(self._listeners):
            if slot not in self._children and time.monotonic() >= self._not_before.get(slot, 0):
                self._children[slot] = self._fork(partial(self._work, slot), listener)
        if self._syncer and self._syncer.has_ended:
            log.error("the process that reads directories has ended")
            self._stop_syncer()
            self._not_before[-1] = time.monotonic() + 1
        if self._settings.directories and not self._syncer and time.monotonic() >= self._not_before.get(-1, 0):
            self._syncer = self._fork(partial(keep_syncing, self._settings, self._host), None)

    def _work(self, slot: int, channel: socket.socket) -> Coroutine[Any, Any, None]:
        sockets = Sockets(self._listeners[slot], self._ops, channel)
        return Worker(self._settings, self._host, slot, sockets, self._extend_ops).run()

    def _stop_syncer(self) -> None:
        """A sync is one transaction, so it can be cut anywhere."""
        if syncer := self._syncer:
            os.kill(syncer.pid, signal.SIGKILL)
            os.waitpid(syncer.pid, 0)
            syncer.channel.close()
            self._syncer = None

    def _fork(self, run: _Run, listener: socket.socket | None) -> _Child:
        ours, theirs = socket.socketpair()
        ours.settimeout(ANSWER_SECONDS)
        gc.freeze()  # the collector would otherwise touch, and so copy, every page that workers share
        if not (pid := os.fork()):
            ours.close()
            os._exit(self._be_child(partial(run, theirs), listener))
        gc.unfreeze()
        theirs.close()
        return _Child(pid, ours)

    def _be_child(self, run: Callable[[], Coroutine[Any, Any, None]], listener: socket.socket | None) -> int:
        signal.set_wakeup_fd(-1)
        for number in _SIGNALS:
            signal.signal(number, signal.SIG_IGN)  # a terminal or service manager signals the whole group
        channels = (child.channel for child in (*self._children.values(), self._syncer) if child)
        for other in (self._signals, self._wakeup, *self._listeners, *channels, None if listener else self._ops):
            if other and other is not listener:
                other.close()
        try:
            _tune_memory()
            loop = uvloop.new_event_loop()
            asyncio.set_event_loop(loop)
            loop.run_until_complete(run())
        except DatabaseError as error:
            log.error("%s", error)
        except BaseException:
            log.exception("a worker failed")
        else:
            return 0
        return 1

    def _reload(self) -> None:
        """Every worker loads the new configuration before any uses it."""
        try:
            settings = self._settings.reloaded()
        except Invalid as error:
            for problem in error.problems:
                log.error("%s", problem)
            log.error("keeping the old configuration")
            return
        for slot in [slot for slot, child in self._children.items() if not child.ready]:
            self._hear_from(slot)
        if failures := self._ask(f"prepare {settings.digest}") - {"prepared"}:
            log.error("%s: keeping the old configuration", "; ".join(failures))
            return
        self._ask("commit")
        self._settings = settings
        self._stop_syncer()
        self._host.metrics.of_the_host.set("directories_failing", 0)
        self._log_warnings()
        log.info("reloaded the configuration")

    def _ask(self, order: str) -> set[str]:
        for child in self._children.values():
            child.tell(order)
        answers = {slot: child.answer() for slot, child in self._children.items()}
        for slot in [slot for slot, answer in answers.items() if not answer]:
            self._bury(slot)
        return set(answers.values()) - {""}

    def _stop(self) -> None:
        self._stop_syncer()
        for listener in self._listeners:
            listener.close()
        for child in self._children.values():
            child.tell("drain")
        deadline = time.monotonic() + self._settings.config.drain_time + 5
        running = {child.channel for child in self._children.values()}
        while running and time.monotonic() < deadline:
            readable = select.select([self._signals, *running], [], [], 0.5)[0]
            if self._signals in readable and signal.SIGINT in self._signals.recv(256):
                break  # a second Ctrl-C does not wait
            running -= {
                child.channel for child in self._children.values() if child.channel in readable and not child.answer()
            }
        for child in self._children.values():
            os.kill(child.pid, signal.SIGKILL)
            os.waitpid(child.pid, 0)


def _tune_memory() -> None:
    gc.set_threshold(20_000)  # above what requests in flight hold, which counting references will free
    # glibc keeps up to twice the largest block that it has freed. With less, it returns each piece of a transfer
    # to the kernel, and faults the next one in.
    bytes(4 * 2**20)
