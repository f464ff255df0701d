"""Spread an audit log over the processor's cores, with a bounded part of it in memory."""

import multiprocessing
import os
from collections import deque
from collections.abc import Iterator
from concurrent.futures import Future, ProcessPoolExecutor
from typing import IO, NamedTuple

import orjson

from s3guard.analysis.replay import Changes, Replay
from s3guard.identity.snapshot import Snapshot

BATCH_BYTES = 2**20
MAX_PROCESSES = 8

_inherited: list[Snapshot] = []  # compiled policies cannot be pickled, so the processes get them by fork


class Batch(NamedTuple):
    lines: int
    size: int
    unreadable: list[int]  # line numbers within the batch
    changes: Changes


def _replay(lines: list[str]) -> Batch:
    run, unreadable = Replay(_inherited[0]), []
    for number, line in enumerate(lines, 1):
        try:
            if not line.isspace():
                run.add(orjson.loads(line))
        except (LookupError, TypeError, ValueError, AttributeError):
            unreadable.append(number)
    return Batch(len(lines), sum(map(len, lines)), unreadable, run.changes)


def replayed(snapshot: Snapshot, log: IO[str]) -> Iterator[Batch]:
    """In the log's order."""
    _inherited[:] = [snapshot]
    count = min(os.cpu_count() or 1, MAX_PROCESSES)
    pending: deque[Future[Batch]] = deque()
    with ProcessPoolExecutor(count, multiprocessing.get_context("fork")) as pool:
        while lines := log.readlines(BATCH_BYTES):
            pending.append(pool.submit(_replay, lines))
            if len(pending) > 2 * count:
                yield pending.popleft().result()
        yield from (future.result() for future in pending)
