"""Warnings about single statements that load, and probably do not do what was meant."""

from collections.abc import Iterator
from functools import lru_cache

from s3guard.documents.document import Problem
from s3guard.policy.catalog import ACTIONS, Action, condition_key
from s3guard.policy.conditions import Condition
from s3guard.policy.patterns import ONE, STAR, Template, arn_matcher, from_glob, glob_matcher
from s3guard.policy.public import grants_publicly
from s3guard.policy.statements import Statement

# Keys that depend on the action. Every other s3: key is on all requests.
_SPECIFIC = frozenset().union(*(action.keys for action in ACTIONS.values()))
# Permissions that a header adds to a write are decided with that write's keys.
_WITH_A_WRITE = ("s3:PutObjectTagging", "s3:PutObjectAcl", "s3:PutObjectRetention", "s3:PutObjectLegalHold")
_ALSO = dict.fromkeys(_WITH_A_WRITE, ACTIONS["s3:putobject"].keys) | {
    "s3:ListBucketMultipartUploads": frozenset({"s3:prefix", "s3:delimiter"}),
    "s3:GetObject": frozenset(
        {"s3:if-match", "s3:if-none-match", "s3:x-amz-server-side-encryption-customer-algorithm"}
    ),
}
_FITTING = {"arn": ("arn", "string"), "string": ("string", "arn", "binary")}
_OPERATOR_FOR = {
    "string": "String",
    "number": "Numeric",
    "date": "Date",
    "bool": "Bool",
    "ip": "IpAddress",
    "arn": "Arn",
}


@lru_cache(maxsize=1024)
def actions_matching(glob: str) -> list[Action]:
    matches = glob_matcher(glob)
    return [action for name, action in ACTIONS.items() if matches(name)]


def as_glob(template: Template, variable: str = "x") -> str:
    return "".join(part if isinstance(part, str) else variable.format(part.key) for part in template.parts)


def lint_statement(statement: Statement, dialect_chosen: bool, owner: str | None) -> Iterator[Problem]:
    for code, message in (
        *_actions(statement),
        *_reach(statement),
        *(() if dialect_chosen else _dialect(statement, owner)),
    ):
        yield statement.document.problem(message, "warning", code)
    for condition in statement.conditions:
        for code, message in _condition(statement, condition):
            yield condition.document.problem(message, "warning", code)


def _name(glob: str) -> str:
    return ACTIONS[glob].name if glob in ACTIONS else from_glob(glob)


def _targets(glob: str) -> set[str]:
    """What kinds of thing a resource pattern can name."""
    if not arn_matcher(":".join([*glob.split(":", 5)[:5], STAR]) if glob.count(":") > 4 else glob)("arn:aws:s3:::x"):
        return set()
    path = glob.split(":", 5)[-1]
    found = {"object"} if {"/", STAR, ONE} & set(path) else set()
    return found | ({"bucket"} if "/" not in path else set()) | ({"service"} if path == STAR else set())


def _actions(statement: Statement) -> Iterator[tuple[str, str]]:
    if statement.not_action or statement.not_resource or statement.resources is None:
        return
    targets = {target for template in statement.resources.templates for target in _targets(as_glob(template))}
    examples = {"object": "arn:aws:s3:::BUCKET/*", "bucket": "arn:aws:s3:::BUCKET", "service": "arn:aws:s3:::*"}
    for glob in statement.actions:
        needed = {action.target for action in actions_matching(glob)} & examples.keys()
        if glob.startswith("s3:") and needed and not needed & targets:
            yield (
                "action-resource",
                f"{_name(glob)} never applies to these resources; it needs one such as {examples[min(needed)]}",
            )


def _reach(statement: Statement) -> Iterator[tuple[str, str]]:
    if statement.principals and statement.principals.negated and not statement.deny:
        yield (
            "allow-not-principal",
            "Allow with NotPrincipal grants to everyone else, anonymous callers too; use Principal",
        )
    if statement.kind == "bucket" and grants_publicly(statement):
        names = [
            action.name
            for name, action in ACTIONS.items()
            if action.target != "other" and statement.covers_action(name)
        ]
        writes = any(not name.startswith(("s3:Get", "s3:List")) for name in names)
        advice = "name the principals, or add a condition on aws:SourceIp or aws:PrincipalAccount"
        yield (
            ("public-write", f"anyone can write; {advice}") if writes else ("public-read", f"anyone can read; {advice}")
        )


def _dialect(statement: Statement, owner: str | None) -> Iterator[tuple[str, str]]:
    causes = set()
    for principal in statement.principals.listed if statement.principals and statement.kind != "trust" else ():
        account = principal.name.split(":")[4] if principal.name.startswith("arn:") else owner
        if principal.form == "group":
            causes.add("a group is a principal only in storagegrid")
        elif principal.form == "root" and not (statement.principals and statement.principals.negated):
            causes.add("a root ARN names the whole account only in aws")
        elif principal.form == "account" and (
            not statement.deny or (statement.principals and statement.principals.negated)
        ):
            causes.add("an account id stands for each of its users only in storagegrid")
        elif principal.form in ("user", "role") and owner and account != owner and not statement.deny:
            causes.add("in aws, another account's user also needs an identity Allow")
    if {"s3:deletereplicationconfiguration", "s3:putreplicationconfiguration"}.intersection(statement.actions):
        put, delete = (statement.covers_action(f"s3:{verb}replicationconfiguration") for verb in ("put", "delete"))
        causes |= {"DeleteBucketReplication needs another action in each"} if put != delete else set()
    if causes:
        yield "dialect", f"this means different things in the two dialects ({'; '.join(sorted(causes))}); set `dialect`"


def _condition(statement: Statement, condition: Condition) -> Iterator[tuple[str, str]]:
    key, kind = condition_key(condition.key), condition.operator.type
    if condition.qualifier == "ForAllValues" and not statement.deny:
        present = (
            other for other in statement.conditions if other.key == condition.key and other.operator.type == "null"
        )
        if not any(other.values == ("false",) for other in present):
            yield "for-all-values", 'ForAllValues also holds when the key is absent; add "Null": {KEY: "false"}'
    if key is None:
        return
    fitting = ("number", "date") if key.name == "aws:EpochTime" else _FITTING.get(key.type, (key.type,))
    if kind != "null" and kind not in fitting:
        yield (
            "operator-type",
            f"{condition.operator.name} does not fit {key.name}; use {_OPERATOR_FOR[key.type]} operators",
        )
    if key.occurs and key.name.lower() in _SPECIFIC and not statement.not_action:
        lacking = [
            _name(glob)
            for glob in statement.actions
            if not any(key.name.lower() in a.keys | _ALSO.get(a.name, frozenset()) for a in actions_matching(glob))
        ]
        if lacking and (len(lacking) == len(statement.actions) or not condition.if_exists):
            yield (
                "key-action",
                f"{', '.join(lacking)} never has {key.name}; move the condition to a statement of its own",
            )
