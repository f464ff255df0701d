"""Two verdicts on the same requests: where they differ, and which statement is the cause."""

from collections.abc import Callable, Iterator
from typing import Any, Literal

from s3guard.policy.statements import Statement
from s3guard.proof.encoding import Verdict
from s3guard.proof.formulas import FALSE, Formula, any_of
from s3guard.proof.grouping import grouped
from s3guard.proof.solver import Solution
from s3guard.proof.who_can import described

Direction = Literal["newly_allowed", "newly_refused"]


def differences(
    old: Verdict, new: Verdict, solve: Callable[[Formula], Solution | None]
) -> Iterator[tuple[Direction, Statement | None, Solution]]:
    """Raises Unsettled. With no statement, the cause is something else, such as an owner or a new caller."""
    if old.granted is new.granted and old.denied is new.denied:
        return
    sides: list[tuple[Direction, Verdict, Verdict]] = [("newly_allowed", new, old), ("newly_refused", old, new)]
    for direction, wider, narrower in sides:
        gained = wider.allowed & ~narrower.allowed
        same = [{(one.deny, one.kind, formula) for one, formula in side.statements} for side in (narrower, wider)]
        causes = [
            (one, formula)
            for one, formula in wider.statements
            if not one.deny and (False, one.kind, formula) not in same[0]
        ]
        causes += [
            (one, formula)
            for one, formula in narrower.statements
            if one.deny and (True, one.kind, formula) not in same[1]
        ]
        for statement, formula in (*causes, (None, ~any_of(formula for _, formula in causes))):
            if (asked := gained & formula) is not FALSE and (solution := solve(asked)) is not None:
                yield direction, statement, solution


Cause = tuple[Direction, Statement | None, str]
"""It ends with the place."""


class Report:
    def __init__(self) -> None:
        self._actions: dict[Cause, dict[str, dict[str, None]]] = {}  # of each caller
        self._examples: dict[tuple[Cause, str], dict[str, Any]] = {}
        self.unknown: list[dict[str, Any]] = []

    def add(self, cause: Cause, who: str, actions: list[str], example: Callable[[], dict[str, Any]]) -> None:
        """Raises Unsettled if the example does not hold."""
        if (cause, who) not in self._examples:
            self._examples[cause, who] = example()
        self._actions.setdefault(cause, {}).setdefault(who, {}).update(dict.fromkeys(actions))

    def doubt(self, about: str, reason: object, request: dict[str, Any] | None = None) -> None:
        entry = {"about": about, "reason": str(reason), "request": request}
        self.unknown += [entry] * (entry not in self.unknown)

    def result(self) -> dict[str, Any]:
        found: dict[str, list[dict[str, Any]]] = {"newly_allowed": [], "newly_refused": [], "unknown": self.unknown}
        for cause, of_each in self._actions.items():
            direction, statement, place = cause
            for alike in grouped((tuple(actions), who) for who, actions in of_each.items()):
                about = {"who": alike, "actions": list(of_each[alike[0]]), "where": place or None}
                cited = {"statement": described(statement) if statement else None}
                found[direction].append(about | cited | self._examples[cause, alike[0]])
        return found
