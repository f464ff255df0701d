"""Results of a pure function, kept for arguments that come again."""

from collections.abc import Callable
from typing import TypeVar

K = TypeVar("K")
V = TypeVar("V")

MAX_ENTRIES = 2048
MAX_KEY_LENGTH = 1024


class Memo(dict[K, V]):
    """`memo[key]` is `function(key)`. Unlike lru_cache it bounds the keys' size too, so they may be a client's text."""

    __slots__ = ("_function",)

    def __init__(self, function: Callable[[K], V]) -> None:
        self._function = function

    def __missing__(self, key: K) -> V:
        value = self._function(key)
        if len(str(key)) <= MAX_KEY_LENGTH:
            if len(self) >= MAX_ENTRIES:
                self.clear()
            self[key] = value
        return value

    def __repr__(self) -> str:
        return f"Memo({len(self)} entries)"
