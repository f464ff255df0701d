"""Wildcards and policy variables.

A policy's text is first turned into a *glob*: text in which a wildcard is one of two lone surrogates. No policy
or request can hold those, so whatever a variable expands to is literal without any escaping.

Matching takes the leftmost fit for each run between two stars, and never backtracks across a star.
"""

import contextlib
import re
from collections.abc import Callable
from functools import lru_cache
from operator import methodcaller
from typing import NamedTuple

from s3guard.memo import Memo
from s3guard.policy.context import Ambiguous, Context, check_unambiguous

STAR, ONE = "\ud800", "\ud801"

Matcher = Callable[[str], object]

_WILDCARDS = str.maketrans({"*": STAR, "?": ONE})
_VARIABLE = re.compile(r"\$\{(?:([*?$])|\s*([^\s{},'$][^{},'$]*+)(?:,\s*'((?:[^']|'')*+)'\s*)?)\}")


class Variable(NamedTuple):
    key: str
    default: str | None


class Template(NamedTuple):
    parts: tuple[str | Variable, ...]

    @property
    def variables(self) -> list[Variable]:
        return [part for part in self.parts if isinstance(part, Variable)]

    @property
    def constant(self) -> str | None:
        return self.parts[0] if len(self.parts) == 1 and isinstance(self.parts[0], str) else None

    def expand(self, context: Context) -> str | None:
        """The glob for this request, or None if a variable has no single value and no default. Raises Ambiguous."""
        glob = ""
        for part in self.parts:
            if isinstance(part, str):
                glob += part
            elif (values := context(part.key)) is not None and len(values) == 1:
                glob += values[0]
            else:
                check_unambiguous(part.key, values or ())
                if part.default is None:
                    return None
                glob += part.default
        return glob

    def shown(self, context: Context) -> str | None:
        """The pattern for this request as a person would write it, if there is just one."""
        try:
            glob = self.expand(context)
        except Ambiguous:
            return None
        return glob and from_glob(glob)


def to_glob(text: str) -> str:
    return text.replace("*", STAR).replace("?", ONE) if text.isascii() else text.translate(_WILDCARDS)


def from_glob(glob: str) -> str:
    return glob.replace(STAR, "*").replace(ONE, "?")


def parse_template(text: str, *, wildcards: bool, variables: bool) -> Template:
    convert = to_glob if wildcards else str
    parts: list[str | Variable] = []
    literal, position = "", 0
    while variables and (start := text.find("${", position)) >= 0:
        match = _VARIABLE.match(text, start)
        if not match:
            raise ValueError("a variable is written ${key} or ${key, 'default'}; write ${$} for a literal $")
        special, key, default = match.groups()
        literal += convert(text[position:start]) + (special or "")
        if key:
            parts += [literal, Variable(key.strip().lower(), default and default.replace("''", "'"))]
            literal = ""
        position = match.end()
    return Template((*parts, literal + convert(text[position:])))


def glob_matcher(glob: str) -> Matcher:
    runs = glob.split(STAR)
    if ONE in glob or len(runs) > 2:
        return _regex_matcher(glob)
    if len(runs) == 1:
        return glob.__eq__
    head, tail = runs
    if not tail:
        return methodcaller("startswith", head)
    return lambda text: len(text) >= len(head) + len(tail) and text.startswith(head) and text.endswith(tail)


def _regex_matcher(glob: str) -> Matcher:
    # Compiling is the slow part, so it waits for a text that starts and ends in the right way.
    fixed = re.split(f"[{STAR}{ONE}]", glob)
    head, tail = fixed[0], fixed[-1]
    return lambda text: text.startswith(head) and text.endswith(tail) and _regex(glob).fullmatch(text)


@lru_cache(maxsize=4096)
def _regex(glob: str) -> re.Pattern[str]:
    first, *rest = (".".join(map(re.escape, run.split(ONE))) for run in glob.split(STAR))
    middle = "".join(f"(?>.*?{run})" for run in rest[:-1])
    return re.compile(first + middle + (f".*{rest[-1]}" if rest else ""), re.DOTALL)


def arn_matcher(glob: str) -> Matcher:
    """Match an ARN field by field, so that a wildcard in the first five cannot reach into an object's key."""
    fields = glob.split(":", 5)
    head = ":".join(fields[:5])
    if glob == STAR or (STAR not in head and ONE not in head):
        return glob_matcher(glob)
    if glob.endswith(STAR):
        fields += [STAR] * (6 - len(fields))
    matchers = [glob_matcher(field) for field in fields]

    def matches(text: str) -> bool:
        parts = text.split(":", 5)
        return len(parts) == len(matchers) and all(match(part) for match, part in zip(matchers, parts, strict=True))

    return matches


@Memo
def _matcher(given: tuple[Callable[[str], Matcher], str]) -> Matcher:
    build, glob = given
    return build(glob)


class Patterns:
    """Alternatives, of which one must match. One with a missing variable matches nothing."""

    __slots__ = ("_build", "_constant", "_variable", "templates")

    def __init__(self, templates: list[Template], build: Callable[[str], Matcher]) -> None:
        self.templates = templates
        self._build = build
        self._constant = [build(glob) for template in templates if (glob := template.constant) is not None]
        self._variable = [template for template in templates if template.constant is None]

    def may_match_under(self, start: str, context: Context) -> bool:
        """False only if no text with this start can match."""
        for template in self.templates:
            try:
                glob = template.expand(context)
            except Ambiguous:
                glob = f"{template.parts[0]}{STAR}"
            if glob is not None:
                head, star, _ = glob.partition(STAR)
                agree = all(wanted in (ONE, seen) for wanted, seen in zip(head, start, strict=False))
                if agree and (star or len(head) >= len(start)):
                    return True
        return False

    def matches_all_under(self, start: str, context: Context) -> bool:
        """True only if every text with this start matches."""
        for template in self.templates:
            with contextlib.suppress(Ambiguous):
                glob = template.expand(context)
                if glob and glob.endswith(STAR) and _matcher[self._build, glob](start):
                    return True
        return False

    def __call__(self, text: str, context: Context) -> bool:
        for matches in self._constant:
            if matches(text):
                return True
        for template in self._variable:
            glob = template.expand(context)
            if glob is not None and _matcher[self._build, glob](text):
                return True
        return False
