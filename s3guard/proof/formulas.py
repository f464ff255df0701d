"""Boolean formulas, with negation only on atoms. Equal ones are one object, so they compare and hash at no cost."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, Literal

Atom = Any  # a test from `atoms`
Kind = Literal["and", "or", "atom"]


class Formula:
    __slots__ = ("_opposite", "atom", "kind", "parts", "positive")

    atom: Atom

    def __init__(self, kind: Kind, parts: tuple[Formula, ...] = (), positive: bool = True) -> None:
        self.kind, self.parts, self.positive = kind, parts, positive
        self._opposite: Formula | None = None

    def __invert__(self) -> Formula:
        if self._opposite is None:
            self._opposite = (any_of if self.kind == "and" else all_of)(~part for part in self.parts)
            self._opposite._opposite = self
        return self._opposite

    def __and__(self, other: Formula) -> Formula:
        return all_of((self, other))

    def __or__(self, other: Formula) -> Formula:
        return any_of((self, other))

    def __bool__(self) -> bool:
        raise TypeError("a formula has no truth of its own")

    def atoms(self) -> dict[Atom, None]:
        found: dict[Atom, None] = {}
        waiting, seen = [self], {self}
        while waiting:
            if (formula := waiting.pop()).kind == "atom":
                found[formula.atom] = None
            waiting += (part for part in formula.parts if part not in seen)
            seen.update(formula.parts)
        return found


TRUE, FALSE = Formula("and"), Formula("or")
_made: dict[tuple[Kind, frozenset[Formula]], Formula] = {}


def literals_of(atom: Atom) -> Formula:
    """Called once for each atom."""
    yes, no = Formula("atom"), Formula("atom", positive=False)
    yes.atom = no.atom = atom
    yes._opposite, no._opposite = no, yes
    return yes


def constant(holds: object) -> Formula:
    return TRUE if holds else FALSE


def all_of(parts: Iterable[Formula]) -> Formula:
    return _joined("and", parts, TRUE, FALSE)


def any_of(parts: Iterable[Formula]) -> Formula:
    return _joined("or", parts, FALSE, TRUE)


def _joined(kind: Kind, parts: Iterable[Formula], neutral: Formula, deciding: Formula) -> Formula:
    flat: dict[Formula, None] = {}
    for part in parts:
        if part is deciding:
            return deciding
        if part.kind == kind:
            flat |= dict.fromkeys(part.parts)
        else:
            flat[part] = None
    if len(flat) < 2:
        return next(iter(flat), neutral)
    if any(part._opposite in flat for part in flat):
        return deciding
    if (found := _made.get(key := (kind, frozenset(flat)))) is None:
        found = _made[key] = Formula(kind, tuple(flat))
    return found
