"""Statements, and the authorizer's verdict, as formulas.

Which Allows are enough is not written down a second time: the authorizer is asked about one statement of each sort.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

from s3guard.policy.authorizer import Question, is_rescued, lifts_boundaries, weigh
from s3guard.policy.conditions import Condition
from s3guard.policy.context import Ambiguous, Values, stands_for_one_value
from s3guard.policy.patterns import STAR, Patterns, Template
from s3guard.policy.principal_element import Naming
from s3guard.policy.statements import Policy, Statement
from s3guard.proof.atoms import Mode, Unknown, compare, match, present, some, variable
from s3guard.proof.automata import head_of, is_literal
from s3guard.proof.formulas import FALSE, TRUE, Formula, all_of, any_of, constant
from s3guard.proof.limits import Unsettled

_READING = {
    "number": "NumericEquals",
    "date": "DateEquals",
    "ip": "IpAddress",
    "bool": "Bool",
    "binary": "BinaryEquals",
}


class Open(NamedTuple):
    """A condition key whose value is not known."""

    unknown: Unknown
    view: Callable[[str], str] | None = None


Keys = Callable[[str], Open | Values | None]


class Membership(NamedTuple):
    """A group that the caller may or may not be in."""

    holds: Formula
    names: frozenset[str]
    policies: tuple[Policy, ...]


class Resource(NamedTuple):
    unknown: Unknown
    start: str = ""  # of every resource that is asked about. It only spares work.
    is_whole: bool = False  # `start` is the resource


class Verdict(NamedTuple):
    granted: Formula  # the Allows are enough
    denied: Formula
    statements: list[tuple[Statement, Formula]]  # each that can match, and when it does

    @property
    def allowed(self) -> Formula:
        return self.granted & ~self.denied


REFUSED = Verdict(FALSE, FALSE, [])


class _NotKnown(Exception):
    pass


class Encoder:
    """For one set of requests."""

    def __init__(self, keys: Keys, resource: Resource) -> None:
        self._keys, self._resource = keys, resource

    def _known(self, key: str) -> Values | None:
        if isinstance(found := self._keys(key), Open):
            raise _NotKnown
        return found

    def statement(self, statement: Statement) -> Formula:
        """Whether its resources and conditions match."""
        if (on := self.resource(statement)) is FALSE:
            return FALSE
        return all_of([on, *(self.condition(condition, statement.deny) for condition in statement.conditions)])

    def resource(self, statement: Statement) -> Formula:
        if statement.resources is None:
            return TRUE
        resource = self._resource
        if resource.is_whole:
            try:
                return constant(statement.covers_resource(resource.start, self._known))
            except _NotKnown:
                pass
        globs = (one for template in statement.resources.templates for one in self._globs(template))
        listed = any_of(when & self._on_resource(glob) for when, glob in globs)
        return ~listed if statement.not_resource else listed

    def _on_resource(self, glob: str) -> Formula:
        head, start = head_of(glob), self._resource.start
        if glob == STAR or (glob == head + STAR and start.startswith(head) and head.count(":") >= 5):
            return TRUE
        if not (head.startswith(start) or (start.startswith(head) and not is_literal(glob))):
            return FALSE
        return match(self._resource.unknown, glob, "arn", None)

    def _globs(self, template: Template) -> list[tuple[Formula, str]]:
        """What it expands to, and when."""
        found = [(TRUE, "")]
        for part in template.parts:
            if isinstance(part, str):
                ways = [(TRUE, part)]
            elif isinstance(value := self._keys(part.key), Open):
                if value.view or value.unknown.fewest is not None:
                    raise Unsettled(f"the variable ${{{part.key}}} may be a list, or is a time")
                there = present(value.unknown)
                ways = [(there, variable(value.unknown))] + [(~there, part.default or "")] * (part.default is not None)
            else:
                try:
                    ways = [(TRUE, glob)] if (glob := Template((part,)).expand(self._known)) is not None else []
                except Ambiguous:
                    raise Unsettled(f"the variable ${{{part.key}}} has several values") from None
            found = [
                (both, glob + more) for when, glob in found for also, more in ways if (both := when & also) is not FALSE
            ]
        return found

    def condition(self, condition: Condition, deny: bool) -> Formula:
        try:
            return constant(condition.holds(self._known, deny))
        except _NotKnown:
            key = self._keys(condition.key)
        if not isinstance(key, Open):  # only a variable is unknown
            if key is None or len(key) != 1:
                raise Unsettled(f"{condition.key} has several values, and is compared with a variable")
            key = Open(Unknown(f"{condition.key} =", optional=False, choices=key))
        there = present(key.unknown)
        if condition.operator.type == "null":
            when_present = constant(condition.test("false", lambda _: None))
        else:
            when_present = self._of_a_value(condition, key, deny)
        without = constant(condition.holds_if_absent)
        return ~there | when_present if without is TRUE else there & when_present

    def _of_a_value(self, condition: Condition, key: Open, deny: bool) -> Formula:
        """As `Condition.holds`, for a key that is present."""
        unknown, negated = key.unknown, condition.operator.negated
        one = unknown if unknown.fewest is None else unknown.element
        readable, listed = self._tests(condition, one, key.view)
        passes = ~listed if negated else listed
        single = passes | ~readable if deny else passes & readable
        if unknown.fewest is None:
            return single
        if stands_for_one_value(condition.key):
            return some(unknown, single) if deny else ~some(unknown, ~single)
        qualifier = "" if condition.key == "s3:x-amz-copy-source" else condition.qualifier
        if qualifier == "ForAllValues":
            result = ~some(unknown, ~passes)
        elif qualifier == "ForAnyValue":
            result = some(unknown, passes)
        else:
            result = ~some(unknown, listed) if negated else some(unknown, listed)
        unreadable = some(unknown, ~readable)
        return result | unreadable if deny else result & ~unreadable

    def _tests(
        self, condition: Condition, unknown: Unknown, view: Callable[[str], str] | None
    ) -> tuple[Formula, Formula]:
        """Whether a value can be read, and whether it is among the condition's."""
        operator = condition.operator
        if isinstance(condition.test, Patterns):
            mode: Mode = "arn" if operator.type == "arn" else "any case" if "IgnoreCase" in operator.name else "plain"
            globs = (one for template in condition.test.templates for one in self._globs(template))
            return TRUE, any_of(when & match(unknown, glob, mode, view) for when, glob in globs)
        name = _READING[operator.type] if operator.negated else operator.name
        listed = any_of(compare(unknown, name, value, view) for value in condition.values)
        return compare(unknown, _READING[operator.type], None, view), listed

    def verdict(
        self,
        question: Question,
        memberships: Sequence[Membership] = (),
        grants: Iterable[tuple[Statement, Formula]] = (),
    ) -> Verdict:
        """`grants` are those of ACLs, each with when it is there."""
        rescued = is_rescued(question)
        held = [(policy, TRUE) for policy in (question.guardrails if rescued else question.policies)]
        held += [(policy, one.holds) for one in memberships for policy in one.policies]
        action, other = question.action.lower(), question.other_name
        candidates = [
            (statement, when)
            for policy, when in held
            for statement in policy.statements_for(question.action)
            if statement.counts_for(action, question.dialect)
        ]
        matching: list[tuple[Statement, Naming, Formula]] = []
        for statement, when in (*candidates, *grants):
            for naming, named in _namings(statement, question, memberships):
                formula = all_of([when, named, self.statement(statement)])
                if formula is not FALSE and not (other and self._leaves_out(statement, *other)):
                    matching.append((statement, naming, formula))
        denied = any_of(formula for statement, _, formula in matching if statement.deny)
        granted, counting = _enough(question, [one for one in matching if not one[0].deny])
        return Verdict(granted, denied, [(one, formula) for one, _, formula in matching if one.deny or one in counting])

    def _leaves_out(self, statement: Statement, action: str, resource: str) -> bool:
        try:
            return statement.leaves_out(action, resource, self._known)
        except _NotKnown:
            raise Unsettled("a NotResource on an administrative call has a variable that is not known") from None


def _namings(
    statement: Statement, question: Question, memberships: Sequence[Membership]
) -> list[tuple[Naming, Formula]]:
    if (principals := statement.principals) is None:
        return [(Naming.DIRECT, TRUE)]
    caller, rest = question.caller, (question.owner, question.dialect)
    alone = principals.naming(caller, *rest)
    if not memberships:
        return [(alone, TRUE)] * bool(alone)
    changing = any_of(
        one.holds
        for one in memberships
        if principals.naming(replace(caller, names=one.names | caller.names), *rest) != alone
    )
    if principals.negated:
        return [(alone, ~changing)] * bool(alone)
    return [(alone, TRUE)] * bool(alone) + [(Naming.DIRECT, changing)]


def _enough(question: Question, allows: list[tuple[Statement, Naming, Formula]]) -> tuple[Formula, set[Statement]]:
    """And those that can have a part in it."""
    sorts: dict[object, list[tuple[Statement, Naming, Formula]]] = {}
    for statement, naming, formula in allows:
        boundary = statement.policy if statement.kind == "boundary" else None
        sort = statement.kind, naming, boundary, lifts_boundaries(question.caller, statement)
        sorts.setdefault(sort, []).append((statement, naming, formula))
    least: list[set[object]] = []
    for size in range(len(sorts) + 1):
        for chosen in map(set, combinations(sorts, size)):
            samples = [sorts[sort][0][:2] for sort in chosen]
            if not any(found <= chosen for found in least) and weigh(question, samples).allowed:
                least.append(chosen)
    matches = {sort: any_of(formula for *_, formula in same) for sort, same in sorts.items()}
    granted = any_of(all_of(matches[sort] for sort in sorts if sort in chosen) for chosen in least)
    return granted, {statement for chosen in least for sort in chosen for statement, *_ in sorts[sort]}
