"""Rewrite a store's policy so that s3guard answers as the store did.

For each question that s3guard asks, the store's `Rules` say which of its own actions decides, what its patterns match
and what its conditions see. Questions with the same outcome are then gathered into statements again. Where the
outcome cannot be written, an Allow loses something or a Deny gains something, and the finding says what.
"""

import json
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

from s3guard.admin.policies import MAX_MANAGED_BYTES
from s3guard.moving.conditions import Rewritten, Test, against_the_caller
from s3guard.moving.uses import OPERATIONS_OF, USES, Use
from s3guard.policy.patterns import glob_matcher, to_glob
from s3guard.policy.presets import NO_STATEMENTS
from s3guard.s3.operations import Level

Json = dict[str, Any]
Lose = Callable[[str, str, Iterable[str] | None], None]
"""Takes a finding's kind, its reason and its operations."""

S3 = "arn:aws:s3:::"
OPERATION = "s3guard:Operation"
DENY_ALL: Json = {"Effect": "Deny", "Action": "*", "Resource": "*"}


@dataclass(frozen=True)
class Foreign:
    """A statement as the store has it."""

    sid: str
    deny: bool
    actions: tuple[str, ...]
    not_actions: tuple[str, ...]
    resources: tuple[str, ...]
    not_resources: tuple[str, ...]
    tests: tuple[Test, ...]
    written: Json


class Need(NamedTuple):
    """The store's actions behind one of s3guard's questions."""

    any_of: tuple[str, ...]
    also: tuple[str, ...] = ()
    denied_by: tuple[str, ...] = ()  # only a Deny on these counts
    on_bucket: bool = False  # it is decided on the bucket, although the request is about an object


class Rules(Protocol):
    name: str

    def need(self, use: Use) -> Need: ...
    def covers(self, statement: Foreign, action: str) -> bool: ...
    def test(self, test: Test, use: Use, deny: bool) -> Rewritten: ...
    def patterns(self, resource: str, level: Level, on_bucket: bool, wider: bool) -> tuple[list[str], str | None]:
        """What follows arn:aws:s3::: here. If that is not the same, it errs as `wider` says, with the reason."""


def texts(value: object) -> tuple[str, ...]:
    items = value if isinstance(value, list) else [] if value is None else [value]
    if not all(isinstance(item, str | int | float) for item in items):
        raise ValueError("expected text")
    return tuple(str(item).lower() if isinstance(item, bool) else str(item) for item in items)


def statements_in(document: Any) -> list[Foreign]:
    """Raises ValueError if it is no policy."""
    try:
        listed = document.get("Statement") or []
        return [_foreign(one) for one in (listed if isinstance(listed, list) else [listed])]
    except (AttributeError, TypeError):
        raise ValueError("expected a policy") from None


def _foreign(one: Json) -> Foreign:
    if one.get("Effect") not in ("Allow", "Deny"):
        raise ValueError("expected Allow or Deny")
    blocks = (one.get("Condition") or {}).items()
    tests = tuple(Test(operator, key, texts(values)) for operator, keys in blocks for key, values in keys.items())
    actions, not_actions, resources, not_resources = (
        tuple(sorted(texts(one.get(name)))) for name in ("Action", "NotAction", "Resource", "NotResource")
    )
    sid, deny = str(one.get("Sid") or ""), one["Effect"] == "Deny"
    return Foreign(sid, deny, actions, not_actions, resources, not_resources, tests, one)


def lists(patterns: Iterable[str], action: str) -> bool:
    return any(glob_matcher(to_glob(pattern))(action) for pattern in patterns)


def policy_text(statements: list[Json]) -> str:
    if not statements:
        return NO_STATEMENTS
    seen: dict[str, int] = defaultdict(int)
    numbered = []
    for statement in statements:
        if sid := statement.get("Sid"):
            seen[sid] += 1
            statement = statement | {"Sid": f"{sid}Part{seen[sid]}" if seen[sid] > 1 else sid}
        numbered.append(statement)
    document = {"Version": "2012-10-17", "Statement": numbered}
    text = json.dumps(document, indent=2, ensure_ascii=False)
    return text if len(text) <= MAX_MANAGED_BYTES else json.dumps(document, ensure_ascii=False, separators=(",", ":"))


def literal(text: str) -> str:
    """As a pattern that matches this text alone."""
    return "".join(f"${{{c}}}" if c in "*?$" else c for c in text)


class _Outcome(NamedTuple):
    negated: bool
    patterns: tuple[str, ...]
    tests: tuple[Test, ...]


def translate(statement: Foreign, rules: Rules, lose: Lose) -> list[Json]:
    """The statement's part on S3, with no Principal."""
    found: dict[Use, _Outcome] = {}
    for use in USES:
        need = rules.need(use)
        if _applies(statement, rules, use, need, lose) and (outcome := _outcome(statement, rules, use, need, lose)):
            found[use] = outcome
    gathered: dict[_Outcome, set[Use]] = defaultdict(set)
    for use, outcome in _with_shared_patterns(found).items():
        gathered[outcome].add(use)
    return [one for outcome, uses in gathered.items() for one in _written(statement, outcome, uses)]


def name_owner_only(statement: Foreign, rules: Rules, lose: Lose) -> None:
    """For a statement that grants to callers outside the owner's account."""
    operations = ("GetBucketPolicy", "PutBucketPolicy", "DeleteBucketPolicy")
    if not statement.deny and (granted := [name for name in operations if rules.covers(statement, f"s3:{name}")]):
        lose("owner-only", "only the owner's account can read or change the bucket's policy here", granted)


def _applies(statement: Foreign, rules: Rules, use: Use, need: Need, lose: Lose) -> bool:
    covered = [action for action in need.any_of if rules.covers(statement, action)]
    if statement.deny:
        if covered and len(covered) < len(need.any_of):
            reason = f"{rules.name} needs only one of {' and '.join(need.any_of)}; here a Deny on either one holds"
            lose("either-action", reason, [use.operation.name])
        return bool(covered) or any(rules.covers(statement, action) for action in need.also + need.denied_by)
    if covered and (lacking := [action for action in need.also if not rules.covers(statement, action)]):
        reason = f"{rules.name} also needs {lacking[0]} with {covered[0]}; here that counts only in the same statement"
        lose("two-actions", reason, [use.operation.name])
        return False
    return bool(covered)


def _outcome(statement: Foreign, rules: Rules, use: Use, need: Need, lose: Lose) -> _Outcome | None:
    negated, patterns, operation = bool(statement.not_resources), list[str](), [use.operation.name]
    for resource in statement.not_resources or statement.resources or ("*",):
        found, loss = rules.patterns(resource, use.level, need.on_bucket, statement.deny != negated)
        patterns += found
        if loss:
            lose("resource", loss, operation)
    if negated and (not patterns or "*" in patterns):
        negated, patterns = False, [] if patterns else ["*"]
    if not patterns or (tests := rewritten_tests(statement, rules, use, lose)) is None:
        return None
    return _Outcome(negated, ("*",) if "*" in patterns else tuple(dict.fromkeys(patterns)), tests)


def rewritten_tests(statement: Foreign, rules: Rules, use: Use, lose: Lose) -> tuple[Test, ...] | None:
    tests: dict[tuple[str, str], Test] = {}
    for test in statement.tests:
        result = rules.test(test, use, statement.deny)
        for new in result.tests or ():
            if (old := tests.setdefault(new[:2], new)) != new and new.negated and old.if_exists == new.if_exists:
                tests[new[:2]] = old._replace(values=old.values + new.values)
            elif old != new:
                result = against_the_caller(statement.deny, f"two tests of {new.key} cannot be joined")
        if result.loss:
            lose("condition", result.loss, [use.operation.name])
        if result.tests is None:
            return None
    return tuple(tests.values())


def _may_match(pattern: str, level: Level) -> bool:
    if level == "service":
        return lists([pattern], "*")
    return "/" not in pattern if level == "bucket" else any(mark in pattern for mark in ("/", "*", "?", "${"))


def _with_shared_patterns(found: dict[Use, _Outcome]) -> dict[Use, _Outcome]:
    """One Resource serves for buckets and objects together, where the patterns for one cannot match the other."""
    every = tuple(sorted({pattern for outcome in found.values() for pattern in outcome.patterns}))
    return {
        use: outcome._replace(patterns=every)
        if all(pattern in outcome.patterns or not _may_match(pattern, use.level) for pattern in every)
        else outcome
        for use, outcome in found.items()
    }


def _written(statement: Foreign, outcome: _Outcome, uses: set[Use]) -> Iterator[Json]:
    head = {"Sid": statement.sid} if statement.sid else {}
    head["Effect"] = "Deny" if statement.deny else "Allow"
    resource = {"NotResource" if outcome.negated else "Resource": [S3 + pattern for pattern in outcome.patterns]}
    reached = {use for use in USES if outcome.negated or any(_may_match(p, use.level) for p in outcome.patterns)}
    for test, actions in _by_operations(uses, reached).items():
        yield with_tests(
            ({"Sid": "OnlyWithinOtherOperations"} if _only_within(test, uses, actions) else {})
            | head
            | {"Action": actions}
            | resource,
            [*outcome.tests, *filter(None, [test])],
        )


def _only_within(test: Test | None, uses: set[Use], actions: str | list[str]) -> bool:
    return bool(test) and actions != "s3:*" and all(use.role != "own" for use in uses if use.action in actions)


def _by_operations(uses: set[Use], reached: set[Use]) -> dict[Test | None, str | list[str]]:
    """The actions, under the test that keeps them to the operations in which they count."""

    def naming(names: set[str], others: set[str]) -> Test | None:
        fewer = ("StringNotEquals", others) if len(others) < len(names) else ("StringEquals", names)
        return Test(fewer[0], OPERATION, tuple(sorted(fewer[1]))) if others else None

    inside, outside = ({use.operation.name for use in group} for group in (uses, reached - uses))
    if inside.isdisjoint(outside) and len(outside) < len(inside):
        return {naming(inside, outside): "s3:*"}
    found: dict[Test | None, list[str]] = defaultdict(list)
    for action in sorted({use.action for use in uses}):
        names = {use.operation.name for use in uses if use.action == action}
        found[naming(names, {*OPERATIONS_OF[action]} - names)].append(action)
    return {**found}


def with_tests(statement: Json, tests: Iterable[Test]) -> Json:
    block = {operator: dict(keys) for operator, keys in statement.get("Condition", {}).items()}
    for operator, key, values in tests:
        block.setdefault(operator, {})[key] = values[0] if len(values) == 1 else list(values)
    return statement | ({"Condition": block} if block else {})
