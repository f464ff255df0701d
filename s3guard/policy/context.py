"""What a condition can read about a request."""

from collections.abc import Callable

Values = tuple[str, ...]

Context = Callable[[str], Values | None]
"""Gives the values of a condition key named in lower case, or None when the key is absent."""


class FactNeeded(Exception):
    """Raised by a context for a key whose value takes I/O. Whoever asked for the decision fetches it and asks again."""

    def __init__(self, fact: str) -> None:
        super().__init__(fact)
        self.fact = fact
