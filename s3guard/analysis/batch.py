"""Decide a request that brings its own policies, for `s3guard explain --batch`."""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from s3guard.access.bucket_policies import group_principals
from s3guard.documents.document import Document, Invalid, suggestion
from s3guard.documents.json_reader import read_json
from s3guard.identity.callers import principal_keys, root_caller
from s3guard.policy.authorizer import Question, decide
from s3guard.policy.catalog import ACTION_ALIASES, ACTIONS
from s3guard.policy.compiler import compile_policy
from s3guard.policy.context import Values, fold_keys
from s3guard.policy.principal_element import Dialect, canonical_arn
from s3guard.policy.principals import ANONYMOUS, Caller
from s3guard.policy.statements import Policy, PolicyKind

_FIELDS = (
    *("dialect", "principal", "groups", "action", "resource", "resource_account"),
    *("context", "identity_policies", "bucket_policy"),
)
_PRINCIPAL = re.compile(r"arn:aws:(?:iam|sts)::([0-9]+):(?:root|(user|federated-user|role|assumed-role)/(.+))")
_TYPES = {"user": "User", "federated-user": "FederatedUser", "role": "AssumedRole", "assumed-role": "AssumedRole"}
_STRICTEST_FIRST = ("explicit-deny", "implicit-deny", "allow")


def answer(line: str) -> dict[str, Any]:
    try:
        decisions = [decide(question) for question in _questions(read_json(line))]
    except Invalid as error:
        return {"error": "; ".join(problem.message for problem in error.problems if problem.severity == "error")}
    decision = min(decisions, key=lambda each: _STRICTEST_FIRST.index(each.verdict))
    result = {"decision": decision.verdict, "statements": [statement.reference() for statement in decision.statements]}
    return result | {"reason": decision.reason} if decision.reason else result


def _text(where: Document, pattern: str, expected: str) -> str:
    if not isinstance(where.value, str) or not re.fullmatch(pattern, where.value, re.DOTALL):
        raise Invalid(where.problem(f"expected {expected}"))
    return where.value


def _items(where: Document) -> list[Document]:
    return [] if where.value is None else where.each()


def _questions(case: Document) -> list[Question]:
    """One for each caller that the principal can be."""
    if not isinstance(case.value, dict):
        raise Invalid(case.problem("expected a JSON object"))
    for name in case.value:
        if name not in _FIELDS:
            raise Invalid(case.problem(f"unknown field {name!r}{suggestion(name, _FIELDS)}"))
    aws = "dialect" in case.value and _text(case.at("dialect"), "aws|storagegrid", "aws or storagegrid") == "aws"
    action = _text(case.at("action"), r"[\w-]+:[\w-]+", "one action, such as s3:GetObject")
    action = ACTION_ALIASES.get(action.lower(), action)
    if action.lower().startswith(("s3:", "admin:")) and action.lower() not in ACTIONS:
        raise Invalid(
            case.problem(f"unknown action {action!r}{suggestion(action, (a.name for a in ACTIONS.values()))}")
        )
    resource = _text(case.at("resource"), r"arn:.+|\*", "an ARN")
    owner = _text(case.at("resource_account"), "[0-9]+", "an account id")
    bucket_policy = None
    if case.at("bucket_policy").value is not None:
        bucket_policy = _policy(case.at("bucket_policy"), "bucket", "bucket_policy")
        if aws and (problems := list(group_principals(bucket_policy))):
            raise Invalid(*problems)
    if action.lower().startswith(("admin:", "iam:")):
        bucket_policy = None  # a bucket policy never grants administration
    given = {"aws:resourceaccount": (owner,), "s3:resourceaccount": (owner,), **_context(case.at("context"))}
    dialect: Dialect = "aws" if aws else "storagegrid"
    return [
        Question(caller, action, resource, owner, {**caller.keys, **given}.get, bucket_policy, (), dialect)
        for caller in _with_roles(_caller(case), bucket_policy, given)
    ]


def _policy(where: Document, kind: PolicyKind, name: str) -> Policy:
    return compile_policy(read_json(where.value) if isinstance(where.value, str) else where, kind, name)


def _caller(case: Document) -> Caller:
    items = enumerate(_items(case.at("identity_policies")))
    policies = tuple(_policy(item, "identity", f"identity_policies[{index}]") for index, item in items)
    arn = _text(case.at("principal"), f"anonymous|{_PRINCIPAL.pattern}", "anonymous or the ARN of a root, user or role")
    if (caller := caller_named(arn)) is ANONYMOUS:
        return caller
    listed = [] if caller.root else _items(case.at("groups"))
    groups = {_text(item, r"arn:aws:iam::[0-9]+:(federated-)?group/.+", "a group's ARN") for item in listed}
    return replace(caller, names=caller.names | groups, policies=policies)


def caller_named(arn: str) -> Caller:
    """With no groups and no policies."""
    if (match := _PRINCIPAL.fullmatch(arn)) is None:
        return ANONYMOUS
    account, kind, path = match.groups()
    if kind is None:
        return root_caller(account)
    user = path.rpartition("/")[2] if kind.endswith("user") else None
    keys = principal_keys(arn, account, _TYPES[kind], "")
    del keys["aws:userid"]  # an ARN does not tell it
    names = frozenset([canonical_arn(arn)])
    return Caller(arn, account, names, user, keys=keys | ({"aws:username": (user,)} if user else {}))


def _with_roles(caller: Caller, bucket_policy: Policy | None, given: dict[str, Values]) -> list[Caller]:
    """A session's ARN lacks its role's path. An account has one role of a name, so any ARN with that name tells it."""
    session = re.fullmatch(r"arn:aws:\w+::[0-9]+:assumed-role/([^/]+).*", caller.arn)
    if session is None:
        return [caller]
    head, name = f"arn:aws:iam::{caller.account}:role/", session[1]
    is_its_role = re.compile(rf"{head}([^*?]+/)?{re.escape(name)}").fullmatch
    named = _arns_in([*caller.policies, *filter(None, [bucket_policy])])
    roles = {*filter(is_its_role, given.get("aws:principalarn", ()))} or {*filter(is_its_role, named)} or {head + name}
    return [
        replace(caller, names=caller.names | {role}, keys={**caller.keys, "aws:principalarn": (role,)})
        for role in sorted(roles)
    ]


def _arns_in(policies: list[Policy]) -> Iterator[str]:
    for statement in (statement for policy in policies for statement in policy.statements):
        if statement.principals:
            yield from (principal.name for principal in statement.principals.listed)
        for condition in statement.conditions:
            if condition.key == "aws:principalarn":
                yield from condition.values


def _context(where: Document) -> dict[str, Values]:
    if not isinstance(where.value, dict | None):
        raise Invalid(where.problem("expected an object"))
    keys = [key for key, value in (where.value or {}).items() if value is not None]
    return fold_keys((key, map(_value, where.at(key).each())) for key in keys)


def _value(item: Document) -> str:
    return str(item.value).lower() if isinstance(item.value, bool) else _text(item, ".*", "text, or a list of texts")
