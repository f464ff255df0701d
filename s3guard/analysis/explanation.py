"""A verdict with its reasons: the deciding statements, and the ones that missed by one element."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from s3guard.policy.authorizer import Decision, Question, decide
from s3guard.policy.context import FactNeeded
from s3guard.policy.principal_element import Naming
from s3guard.policy.statements import Statement


class Miss(NamedTuple):
    element: str
    line: int | None
    expected: object
    seen: object


def located(statement: Statement) -> dict[str, Any]:
    return statement.reference() | {"file": statement.document.source or None, "line": statement.document.line}


def _covers_action(statement: Statement, question: Question) -> bool:
    action, other = question.action.lower(), question.other_name
    if other and statement.leaves_out(*other, question.context):
        return False
    return statement.covers_action(action) and statement.counts_for(action, question.dialect)


def misses(statement: Statement, question: Question) -> Iterator[Miss]:
    """Each element that keeps the statement from matching."""

    def miss(element: str, negated: bool, seen: object, expected: object = None) -> Miss:
        where = statement.document.at(name := f"Not{element}" if negated else element)
        return Miss(name, where.line, expected or where.value, seen)

    context, principals = question.context, statement.principals
    if principals and principals.naming(question.caller, question.owner, question.dialect) is Naming.NONE:
        yield miss("Principal", principals.negated, question.caller.arn)
    if not _covers_action(statement, question):
        yield miss("Action", statement.not_action, question.action)
    span, resource = question.span, question.resource
    covered = statement.covers_span(resource, span, context) if span else statement.covers_resource(resource, context)
    if statement.resources and not covered:
        patterns = statement.resources.templates
        expanded = [pattern.shown(context) or "(a variable has no single value)" for pattern in patterns]
        yield miss("Resource", statement.not_resource, question.resource, expanded)
    for condition in statement.conditions:
        if not condition.holds(context, statement.deny):
            where, seen = condition.document, context(condition.key)
            name = " ".join(map(str, where.place[-3:]))
            yield Miss(name, where.line, condition.wanted(context), None if seen is None else list(seen))


def _near_misses(question: Question) -> Iterator[dict[str, Any]]:
    for statement in (statement for policy in question.policies for statement in policy.statements):
        try:
            found = [] if statement.deny else list(misses(statement, question))
        except FactNeeded:
            continue
        about_this = _covers_action(statement, question) and all(miss.element.startswith("Cond") for miss in found)
        if len(found) == 1 or (found and about_this):
            yield located(statement) | {"failed": [miss._asdict() for miss in found]}


def decide_if_known(question: Question) -> Decision | None:
    """None when the verdict depends on something that is not at hand."""
    try:
        return decide(question)
    except FactNeeded:
        return None


def explain_permission(question: Question, required: bool, briefly: bool = False) -> dict[str, Any]:
    decision = decide_if_known(question)
    implicit = decision is not None and decision.verdict == "implicit-deny"
    return {
        "action": question.action,
        "resource": question.resource + "*" * bool(question.span),
        "owner": question.owner,
        "required": required,
        "decision": decision.verdict if decision else "unknown",
        "reason": decision.reason or None if decision else "it depends on tags, an ACL or a body that was not recorded",
        "statements": [located(statement) for statement in decision.statements] if decision else [],
        "near_misses": list(_near_misses(question)) if implicit and not briefly else [],
    }
