"""Giving up."""

from collections.abc import Callable


class Unsettled(Exception):
    """The question has no answer that can be vouched for. The message says why."""


class OutOfTime(Unsettled):
    pass


class Deadline:
    def __init__(self, clock: Callable[[], float], seconds: float) -> None:
        self._clock, self._seconds, self._end = clock, seconds, clock() + seconds

    def check(self) -> None:
        if self._clock() > self._end:
            raise OutOfTime(f"it takes more than the limit of {self._seconds:g} s")
