"""Reading from the store: many things at once, and a bucket's settings."""

import asyncio
from collections.abc import Awaitable, Callable, Sequence
from typing import TypeVar

from s3guard.backend.backend import Backend
from s3guard.backend.failures import reply_document
from s3guard.backend.upstream import upstream
from s3guard.moving.items import Progress
from s3guard.s3.errors import S3Error
from s3guard.s3.values import Target
from s3guard.s3.xml import Node

T = TypeVar("T")
R = TypeVar("R")

AT_ONCE = 16


async def each(things: Sequence[T], read: Callable[[T], Awaitable[R]], what: str, progress: Progress) -> list[R]:
    results: dict[int, R] = {}
    waiting = iter(enumerate(things))

    async def work() -> None:
        for index, thing in waiting:
            results[index] = await read(thing)
            if len(results) % 1000 == 0 or len(results) == len(things):
                progress(f"read {len(results):,} of {len(things):,} {what}")

    try:
        async with asyncio.TaskGroup() as group:
            for _ in range(min(AT_ONCE, len(things))):
                group.create_task(work())
    except ExceptionGroup as errors:
        raise errors.exceptions[0] from None
    return [results[index] for index in range(len(things))]


async def setting(backend: Backend, operation: str, target: Target) -> bytes | None:
    """None if there is none, or the thing itself has gone meanwhile."""
    try:
        return await (await backend.unrepaired(upstream(operation, target))).read() or None
    except S3Error as error:
        if error.status not in (404, 405, 501):
            raise
        return None


async def document(backend: Backend, operation: str, target: Target, root: str) -> Node | None:
    """A store that lacks the operation may answer with a listing."""
    body = await setting(backend, operation, target)
    return found if body and (found := reply_document(body)).name.endswith(root) else None
