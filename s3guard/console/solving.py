"""Work that may take long, done in a forked process: it has the snapshot at no cost, and no request waits for it."""

import asyncio
import contextlib
import gc
import json
import os
import resource
import signal
import socket
import time
import warnings
from collections.abc import Callable
from typing import Any, NoReturn

from s3guard.proof.limits import Deadline

SECONDS = 5.0
MAX_AT_ONCE = 2  # in a worker, and one for each account, so that a tenant cannot keep it from the others
MAX_MORE_MEMORY = 512 << 20

Work = Callable[[Deadline], dict[str, Any]]

_busy: set[str] = set()


async def solve_apart(account: str, work: Work) -> dict[str, Any]:
    """Gives {"unknown": True} if there is no room for it, or it does not end in time."""
    try:
        async with asyncio.timeout(SECONDS):
            while account in _busy or len(_busy) >= MAX_AT_ONCE:
                await asyncio.sleep(0.05)
        _busy.add(account)
        try:
            return dict(json.loads(await _in_a_child(work)))
        finally:
            _busy.remove(account)
    except (OSError, ValueError):
        return {"unknown": True}


async def _in_a_child(work: Work) -> bytes:
    ours, theirs = socket.socketpair()
    with ours:
        with theirs, warnings.catch_warnings(action="ignore"):  # of threads: the child takes none of their locks
            if not (child := os.fork()):
                _answer(work, theirs)
        try:
            ours.setblocking(False)
            answer, loop = bytearray(), asyncio.get_running_loop()
            async with asyncio.timeout(SECONDS + 2):
                while piece := await loop.sock_recv(ours, 1 << 16):
                    answer += piece
            return bytes(answer)
        finally:
            os.kill(child, signal.SIGKILL)
            await asyncio.to_thread(os.waitpid, child, 0)


def _answer(work: Work, channel: socket.socket) -> NoReturn:
    try:
        gc.freeze()
        signal.set_wakeup_fd(-1)
        os.closerange(3, channel.fileno())  # so that it keeps no client's connection open
        os.closerange(channel.fileno() + 1, resource.getrlimit(resource.RLIMIT_NOFILE)[0])
        os.nice(10)
        resource.setrlimit(resource.RLIMIT_CPU, (int(SECONDS) + 3,) * 2)
        with contextlib.suppress(OSError, ValueError), open("/proc/self/statm") as sizes:
            most = int(sizes.read().split()[0]) * resource.getpagesize() + MAX_MORE_MEMORY
            resource.setrlimit(resource.RLIMIT_AS, (most, most))
        channel.sendall(json.dumps(work(Deadline(time.monotonic, SECONDS))).encode())
    finally:
        os._exit(0)
