"""One request to the backend for many who ask the same question at the same time."""

import asyncio
import copy
from collections.abc import Awaitable, Callable, Hashable
from typing import Any, TypeVar

T = TypeVar("T")


class Sharing:
    """No answer is older than its question: those who come while one is on its way share the next."""

    def __init__(self) -> None:
        self._waiting: dict[Hashable, list[asyncio.Future[Any]]] = {}
        self._tasks: set[asyncio.Task[None]] = set()

    def ask(self, question: Hashable, find: Callable[[], Awaitable[T]]) -> Awaitable[T]:
        if question not in self._waiting:
            self._waiting[question] = []
            self._tasks.add(task := asyncio.create_task(self._keep_answering(question, find)))
            task.add_done_callback(self._tasks.discard)
        self._waiting[question].append(answer := asyncio.get_running_loop().create_future())
        return answer

    async def _keep_answering(self, question: Hashable, find: Callable[[], Awaitable[Any]]) -> None:
        try:
            while group := self._waiting[question]:
                self._waiting[question], found, failure = [], None, None
                try:
                    found = await find()
                except Exception as error:
                    failure = error
                for answer in group:
                    if not answer.done():
                        answer.set_exception(_own_copy(failure)) if failure else answer.set_result(found)
        finally:
            del self._waiting[question]


def _own_copy(error: Exception) -> Exception:
    """Each request adds its own details to an error."""
    own = type(error).__new__(type(error), *error.args)
    own.__dict__.update({name: copy.copy(value) for name, value in vars(error).items()})
    return own
