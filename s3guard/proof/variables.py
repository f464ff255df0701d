"""Values that policy variables tie together, as `home/${aws:username}/*` ties a key to a name.

Likely values of the variables are tried, and whatever is found is real. That there are none is shown by arguments that
hold for every value. Between the two lies a gap, in which the answer is that it cannot be told.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import islice, product

from s3guard.policy.patterns import STAR
from s3guard.proof.atoms import Match, Unknown, Value, Values, variable
from s3guard.proof.automata import find_text, head_of, is_literal
from s3guard.proof.formulas import Formula
from s3guard.proof.limits import Deadline, OutOfTime, Unsettled
from s3guard.proof.values import Impossible

Tests = Mapping[Unknown, Sequence[Formula]]
Find = Callable[[Unknown, Sequence[Formula], Values], Value]

MAX_TRIES = 3000


class Tied:
    def __init__(self, tests: Tests, variables: Sequence[Unknown], find: Find, deadline: Deadline) -> None:
        self._tests, self._variables, self._find, self._deadline = tests, variables, find, deadline
        self._alone = {one: find(one, self._plain(one), {}) for one in variables}

    def _plain(self, unknown: Unknown) -> list[Formula]:
        return [test for test in self._tests.get(unknown, ()) if not test.atom.variables]

    def _matches(self, unknown: Unknown, positive: bool) -> list[Match]:
        tests = self._tests.get(unknown, ())
        return [t.atom for t in tests if t.positive == positive and isinstance(t.atom, Match) and not t.atom.view]

    def values(self) -> dict[Unknown, Value]:
        """Raises Impossible, or Unsettled."""
        complete = True
        candidates = []
        for number, one in enumerate(self._variables):
            found, whole = self._candidates(one, number)
            passing = [
                v for v in dict.fromkeys(found) if all(t.atom.holds(v, {}) == t.positive for t in self._plain(one))
            ]
            candidates.append(passing)
            complete &= whole
        for number, chosen in enumerate(islice(product(*candidates), MAX_TRIES)):
            self._deadline.check()
            try:
                return self._with(dict(zip(self._variables, chosen, strict=True)))
            except Impossible:
                if not number and any(map(self._is_hopeless, self._tests)):
                    raise
            except OutOfTime:
                raise
            except Unsettled:
                complete = False
            complete &= number < MAX_TRIES - 1
        if complete:
            raise Impossible
        raise Unsettled(f"it depends on how {', '.join(f'${{{one.name}}}' for one in self._variables)} can be spelt")

    def _with(self, values: dict[Unknown, Value]) -> dict[Unknown, Value]:
        for unknown, tests in self._tests.items():
            if unknown not in self._variables:
                values[unknown] = self._find(unknown, tests, values)
            elif not all(test.atom.holds(values[unknown], values) == test.positive for test in tests):
                raise Impossible
        return values

    def _candidates(self, one: Unknown, number: int) -> tuple[list[Value], bool]:
        """And whether these are all that could do."""
        absent: list[Value] = [None] * one.optional
        if one.choices:
            return [*one.choices, *absent], True
        if any(is_literal(p) for atom in self._matches(one, True) if (p := atom.pattern({})) is not None):
            return [self._alone[one]], True
        if one.kind != "text":
            return [self._alone[one]], False
        within = [
            (unknown, atom) for unknown in self._tests for atom in self._matches(unknown, True) if one in atom.variables
        ]
        for unknown, atom in within:
            known = [
                p for other in self._matches(unknown, True) if (p := other.pattern({})) is not None and is_literal(p)
            ]
            if known and atom.mode != "any case":  # so it is a part of that text
                return [*self._fitting(one, _parts(known[0]))], True
        texts = [f"name{number + 1}", "x", "xx", "", "x/x", "x:x", *self._hints(one, within)]
        others = [value for value in self._alone.values() if isinstance(value, str)]
        return [*self._fitting(one, texts[:1]), self._alone[one], *self._fitting(one, texts + others), *absent], False

    def _fitting(self, one: Unknown, texts: Sequence[str]) -> Iterator[str]:
        return (
            text for text in texts if not one.shapes or find_text([[text], one.shapes], [], self._deadline) is not None
        )

    def _hints(self, one: Unknown, within: list[tuple[Unknown, Match]]) -> Iterator[str]:
        """What it would be in a text that the wanted patterns allow, and what it is itself compared with."""
        for unknown, atom in within:
            if (text := self._widely(unknown)) and text.startswith(head := head_of(atom.glob)):
                rest = text[len(head) :]
                yield from (rest[:end] for end in range(len(rest) + 1))
                yield from _parts(rest[:40])
        if any(test.atom.variables for test in self._tests.get(one, ())):
            for other in ("name1", "name2", "x", ""):
                known = dict.fromkeys(self._variables, other) | {k: v for k, v in self._alone.items() if v and v != "x"}
                try:
                    yield str(self._find(one, self._tests[one], known))
                except Impossible:
                    continue

    def _widely(self, unknown: Unknown) -> str | None:
        """A text, if a wanted pattern's variables may be anything, and unwanted patterns with variables are dropped."""
        wanted = [[self._widened(atom)] for atom in self._matches(unknown, True)] + [unknown.shapes] * bool(
            unknown.shapes
        )
        return find_text(wanted, self._unwanted(unknown), self._deadline)

    def _unwanted(self, unknown: Unknown) -> list[str]:
        return [p for atom in self._matches(unknown, False) if (p := atom.pattern({})) is not None]

    def _widened(self, atom: Match) -> str:
        if not atom.variables:
            return atom.pattern_of(atom.glob)
        if not _keeps_its_meaning(atom):
            return STAR if atom.mode == "any case" else head_of(atom.glob) + STAR
        pattern = atom.pattern_of(atom.glob)
        for one in atom.variables:
            own = [p for other in self._matches(one, True) if (p := other.pattern({})) is not None]
            pattern = pattern.replace(variable(one), own[0] if own else one.shapes[0] if len(one.shapes) == 1 else STAR)
        return pattern

    def _is_hopeless(self, unknown: Unknown) -> bool:
        """Whatever the variables are."""
        if unknown.fewest is not None or not self._matches(unknown, True):
            return False
        if self._widely(unknown) is None:
            return True
        # Left as one token that only itself or a star matches, a variable stands for all of its values at once.
        for atom in filter(_keeps_its_meaning, self._matches(unknown, True)):
            others = filter(_keeps_its_meaning, self._matches(unknown, False))
            unwanted = [other.pattern_of(other.glob) for other in others if self._are_present(other, atom)]
            if atom.variables and find_text([[atom.pattern_of(atom.glob)]], unwanted, self._deadline) is None:
                return True
        return False

    def _are_present(self, unwanted: Match, wanted: Match) -> bool:
        return set(unwanted.variables) <= set(wanted.variables)


def _keeps_its_meaning(atom: Match) -> bool:
    """False where a variable's value could change how the rest of the pattern is read."""
    if not atom.variables or atom.mode == "plain":
        return True
    fields = atom.glob.split(":", 5)
    head = ":".join(fields[:5])
    return atom.mode == "arn" and len(fields) == 6 and not any(variable(one) in head for one in atom.variables)


def _parts(text: str) -> list[str]:
    found = {text[start:end] for start in range(len(text) + 1) for end in range(start, len(text) + 1)}
    return sorted(found, key=lambda part: (not part, "/" in part or ":" in part, -len(part), part))
