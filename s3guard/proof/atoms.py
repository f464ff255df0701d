"""The unknowns of a request, and the tests of them from which formulas are made. No test holds of an absent value."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from datetime import datetime
from functools import cache
from typing import Literal, NamedTuple

from s3guard.policy.conditions import OPERATORS
from s3guard.proof.automata import as_arn, in_any_case, is_variable, matches, variable_token
from s3guard.proof.formulas import FALSE, Formula, literals_of

Value = str | tuple[str, ...] | None
Mode = Literal["plain", "arn", "any case"]


class Unknown(NamedTuple):
    """A part of a request, and the values that it can have."""

    name: str
    optional: bool = True
    kind: Literal["text", "whole", "time", "address"] = "text"
    choices: tuple[str, ...] = ()  # all of its values, if they are few
    shapes: tuple[str, ...] = ()  # a text matches one of these
    least: int = 0  # of a whole number, or of a time in seconds
    most: int = 0
    fewest: int | None = None  # it is a list, with at least so many values

    @property
    def element(self) -> Unknown:
        return self._replace(name=f"{self.name} []", optional=False, fewest=None)


Values = Mapping[Unknown, Value]
_variables: dict[str, Unknown] = {}


@cache
def variable(unknown: Unknown) -> str:
    """What stands for it in a pattern."""
    _variables[new := variable_token(len(_variables))] = unknown
    return new


def as_seconds(time: str) -> str:
    return str(int(datetime.fromisoformat(time).timestamp()))


class Atom:
    """`view` gives the text that is tested, where that is not the value itself: aws:EpochTime of aws:CurrentTime."""

    variables: tuple[Unknown, ...] = ()

    def __init__(self, unknown: Unknown, view: Callable[[str], str] | None = None) -> None:
        self.unknown, self.view = unknown, view
        self.formula = literals_of(self)

    def holds(self, value: Value, others: Values) -> bool:
        return isinstance(value, str) and self._passes(self.view(value) if self.view else value, others)

    def _passes(self, text: str, others: Values) -> bool:
        raise NotImplementedError


class Present(Atom):
    def holds(self, value: Value, others: Values) -> bool:
        return value is not None


class Match(Atom):
    def __init__(self, unknown: Unknown, glob: str, mode: Mode, view: Callable[[str], str] | None) -> None:
        super().__init__(unknown, view)
        self.glob, self.mode = glob, mode
        self.variables = (
            tuple(_variables[c] for c in dict.fromkeys(glob) if is_variable(c)) if not glob.isascii() else ()
        )
        self._pattern = None if self.variables else self.pattern_of(glob)

    def pattern_of(self, glob: str) -> str:
        return as_arn(glob) if self.mode == "arn" else in_any_case(glob) if self.mode == "any case" else glob

    def pattern(self, others: Values) -> str | None:
        """None if a variable has no value."""
        if not self.variables:
            return self._pattern
        glob = self.glob
        for unknown in self.variables:
            if not isinstance(value := others.get(unknown), str):
                return None
            glob = glob.replace(variable(unknown), value)
        return self.pattern_of(glob)

    def _passes(self, text: str, others: Values) -> bool:
        return (pattern := self.pattern(others)) is not None and matches(pattern, text)


class Compare(Atom):
    """By an operator for numbers, dates, addresses, truth values or bytes. With no `wanted`: whether it can be read."""

    def __init__(self, unknown: Unknown, operator: str, wanted: str | None, view: Callable[[str], str] | None) -> None:
        super().__init__(unknown, view)
        self.type, self.wanted = OPERATORS[operator].type, wanted
        self._test = OPERATORS[operator].build([] if wanted is None else [wanted], False)

    def _passes(self, text: str, others: Values) -> bool:
        try:
            return self._test(text, lambda _: None) or self.wanted is None
        except ValueError:
            return False


class Some(Atom):
    """One of a list's values passes a formula about `unknown.element`."""

    def __init__(self, unknown: Unknown, test: Formula) -> None:
        super().__init__(unknown)
        self.test = test
        self.variables = tuple({one: None for atom in test.atoms() for one in atom.variables})

    def holds(self, value: Value, others: Values) -> bool:
        element = self.unknown.element
        return any(Judge({**others, element: one}).holds(self.test) for one in value or ())


class Judge:
    """Formulas, on one set of values. What is not among them is absent."""

    def __init__(self, values: Values) -> None:
        self._values, self._known = values, dict[Formula, bool]()

    def holds(self, formula: Formula) -> bool:
        if (found := self._known.get(formula)) is None:
            if formula.kind == "atom":
                found = formula.atom.holds(self._values.get(formula.atom.unknown), self._values) == formula.positive
            else:
                found = (all if formula.kind == "and" else any)(map(self.holds, formula.parts))
            self._known[formula] = found
        return found


@cache
def present(unknown: Unknown) -> Formula:
    return Present(unknown).formula if unknown.optional else ~FALSE


def flag(name: str) -> Unknown:
    """Something that is so or is not: it is `present` if it is."""
    return Unknown(name, choices=("yes",))


@cache
def match(unknown: Unknown, glob: str, mode: Mode = "plain", view: Callable[[str], str] | None = None) -> Formula:
    return Match(unknown, glob, mode, view).formula


def equals(unknown: Unknown, text: str) -> Formula:
    return match(unknown, text, "plain", None)


@cache
def compare(unknown: Unknown, operator: str, wanted: str | None, view: Callable[[str], str] | None) -> Formula:
    return Compare(unknown, operator, wanted, view).formula


@cache
def some(unknown: Unknown, test: Formula) -> Formula:
    return FALSE if test is FALSE else Some(unknown, test).formula
