"""What a condition can read about a request."""

from collections.abc import Callable, Iterable

Values = tuple[str, ...]

Context = Callable[[str], Values | None]
"""Gives the values of a condition key named in lower case, or None when the key is absent."""

# Each of these stands for one value. It has several when things that differ, such as the tags `team` and `TEAM`,
# fall under its one name.
_SINGLE_VALUED = ("s3:requestobjecttag/", "s3:existingobjecttag/", "aws:principaltag/", "aws:username")


class FactNeeded(Exception):
    """Raised by a context for a key whose value takes I/O. Whoever asked for the decision fetches it and asks again."""

    def __init__(self, fact: str) -> None:
        super().__init__(fact)
        self.fact = fact


class Ambiguous(Exception):
    """A key that stands for one value has several."""

    def __init__(self, key: str, values: Values) -> None:
        super().__init__(key)
        self._key = key
        self._values = values

    def against_caller(self, matches: Callable[[Context], bool], context: Context, deny: bool) -> bool:
        """A Deny matches if it does with any one of the values, and an Allow only if it does with each."""

        def reading(value: str) -> Context:
            return lambda key: (value,) if key == self._key else context(key)

        return (any if deny else all)(matches(reading(value)) for value in dict.fromkeys(self._values))


def stands_for_one_value(key: str) -> bool:
    return key.startswith(_SINGLE_VALUED)


def check_unambiguous(key: str, values: Values) -> None:
    if len(values) > 1 and stands_for_one_value(key):
        raise Ambiguous(key, values)


def fold_keys(pairs: Iterable[tuple[str, Iterable[str]]]) -> dict[str, Values]:
    """Keys in lower case. Where that makes two keys one, it has the values of both."""
    folded: dict[str, Values] = {}
    for key, values in pairs:
        folded[key.lower()] = (*folded.get(key.lower(), ()), *values)
    return folded
