"""Find values that satisfy a formula.

The search takes some tests as given, finds values that pass just those, and looks at the formula: if it holds, that is
the answer. If not, it branches on a part that fails. Values with nothing special in them fail most patterns by
themselves, so only statements that overlap are ever looked at together.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from typing import TypeVar, cast

from s3guard.proof.atoms import Judge, Some, Unknown, Value, Values, equals, present
from s3guard.proof.formulas import FALSE, TRUE, Formula, all_of, any_of
from s3guard.proof.limits import Deadline, OutOfTime, Unsettled
from s3guard.proof.values import Impossible, find_value
from s3guard.proof.variables import Tied

T = TypeVar("T")
Solution = dict[Unknown, Value]


class Solver:
    def __init__(self, deadline: Deadline) -> None:
        self.deadline = deadline
        self._solved: dict[Formula, Solution | Unsettled | None] = {}
        self._found: dict[object, object] = {}

    def solve(self, formula: Formula) -> Solution | None:
        """A value for each of its unknowns, or None if there are none. Raises Unsettled."""
        if formula is FALSE:
            return None
        if formula not in self._solved:
            self._solved[formula] = _Search(self, formula).run()
        if isinstance(found := self._solved[formula], Unsettled):
            raise found
        return found

    def values(self, tests: dict[Unknown, list[Formula]]) -> Solution:
        """Raises Impossible, or Unsettled."""
        found, doubt = {}, None
        for unknown, own in tests.items():  # one that is impossible by itself settles it, whatever the others
            try:
                found[unknown] = self._alone(unknown, [test for test in own if not test.atom.variables])
            except OutOfTime:
                raise
            except Unsettled as error:
                doubt = error
        if doubt:
            raise doubt
        tied = {unknown: own for unknown, own in tests.items() if any(test.atom.variables for test in own)}
        variables = list({one: None for own in tied.values() for test in own for one in test.atom.variables})
        if not variables:
            return found
        for unknown, own in tied.items():
            if unknown.fewest is not None:
                self._check_list(own)
        tied |= {one: tests.get(one, []) for one in variables}
        every = frozenset(test for own in tied.values() for test in own)
        return found | self._once(every, lambda: Tied(tied, variables, self._find, self.deadline).values())

    def _alone(self, unknown: Unknown, tests: list[Formula]) -> Value:
        return self._once((unknown, frozenset(tests)), lambda: self._find(unknown, tests, {}))

    def _once(self, key: object, find: Callable[[], T]) -> T:
        if key not in self._found:
            try:
                self._found[key] = find()
            except OutOfTime:
                raise
            except (Impossible, Unsettled) as error:
                self._found[key] = error
        if isinstance(found := self._found[key], Exception):
            raise found.with_traceback(None)
        return cast(T, found)

    def _find(self, unknown: Unknown, tests: Sequence[Formula], others: Values) -> Value:
        if unknown.fewest is None:
            return find_value(unknown, tests, others, self.deadline)
        if unknown.optional and not any(test.positive for test in tests):
            return None
        fixed = {one: others.get(one) for test in tests for one in test.atom.variables}
        given = all_of(equals(one, v) if isinstance(v, str) else ~present(one) for one, v in fixed.items())
        wanted, allowed = _of_a_list(tests)
        found = []
        for test in wanted or [TRUE]:  # each may be passed by a value of its own
            if (solution := self.solve(test & allowed & given)) is not None:
                value = (
                    solution.get(unknown.element) if unknown.element in solution else self._alone(unknown.element, [])
                )
                found.append(str(value))
            elif wanted or unknown.fewest:
                raise Impossible
        return tuple(dict.fromkeys(found))

    def _check_list(self, tests: Sequence[Formula]) -> None:
        """Raises Impossible if no values of the variables would do."""
        wanted, allowed = _of_a_list(tests)
        if any(self.solve(test & allowed) is None for test in wanted):
            raise Impossible


def _of_a_list(tests: Sequence[Formula]) -> tuple[list[Formula], Formula]:
    """What some of its values must pass, and what all must."""
    about = [(test.atom.test, test.positive) for test in tests if isinstance(test.atom, Some)]
    if any(not test.positive and not isinstance(test.atom, Some) for test in tests):  # that it is absent
        raise Impossible
    return [test for test, positive in about if positive], all_of(~test for test, positive in about if not positive)


class _Search:
    def __init__(self, solver: Solver, formula: Formula) -> None:
        self._solver, self._formula = solver, formula
        self._unknowns = list({one: None for atom in formula.atoms() for one in (atom.unknown, *atom.variables)})
        self._doubt: Unsettled | None = None

    def run(self) -> Solution | Unsettled | None:
        waiting: list[tuple[list[Formula], tuple[Formula, ...]]] = [([self._formula], ())]
        while waiting:
            self._solver.deadline.check()
            parts, given = waiting.pop()
            if (narrowed := _narrowed(parts, given)) is None:
                continue
            choices, given = narrowed
            try:
                judge = Judge(solution := self._solution(given))
                failing = [choice for choice in choices if not judge.holds(choice)]
                if not failing:
                    return solution
            except Impossible:
                continue
            except OutOfTime:
                raise
            except Unsettled as doubt:
                if not (failing := choices):
                    self._doubt = doubt
                    continue
            chosen = min(failing, key=lambda choice: len(choice.parts))
            rest = [choice for choice in choices if choice is not chosen]
            for number, part in reversed(list(enumerate(chosen.parts))):
                tried = [~earlier for earlier in chosen.parts[: min(number, 8)] if earlier.kind == "atom"]
                waiting.append(([part, *tried, *rest], given))
        return self._doubt

    def _solution(self, given: Iterable[Formula]) -> Solution:
        tests: dict[Unknown, list[Formula]] = defaultdict(list, {one: [] for one in self._unknowns})
        for test in given:
            tests[test.atom.unknown].append(test)
        return self._solver.values(tests)


def _narrowed(parts: list[Formula], given: tuple[Formula, ...]) -> tuple[list[Formula], tuple[Formula, ...]] | None:
    """What follows with no choice: the choices that are left, and the given tests. None on a contradiction."""
    tests = dict.fromkeys(given)
    while True:
        if (whole := all_of(parts)) is FALSE:
            return None
        conjuncts = whole.parts if whole.kind == "and" else (whole,)
        tests |= {one: None for one in conjuncts if one.kind == "atom"}
        choices = [one for one in conjuncts if one.kind != "atom"]
        if any(~test in tests for test in tests):
            return None
        known = dict.fromkeys((*tests, *choices), TRUE) | {~one: FALSE for one in (*tests, *choices)}
        parts = [any_of(_simplified(part, known) for part in choice.parts) for choice in choices]
        if all(new is old for new, old in zip(parts, choices, strict=True)):
            return choices, tuple(tests)


def _simplified(formula: Formula, known: dict[Formula, Formula]) -> Formula:
    if (found := known.get(formula)) is None:
        found = formula
        if formula.parts:
            parts = [_simplified(part, known) for part in formula.parts]
            if any(new is not old for new, old in zip(parts, formula.parts, strict=True)):
                found = (all_of if formula.kind == "and" else any_of)(parts)
        known[formula] = found
    return found
