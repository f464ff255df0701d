"""On some backends an object `a` takes every key under `a/` out of all listings. To whoever relies on those keys that
is a deletion, so the write needs the right to delete or overwrite them.
"""

from typing import NamedTuple

from s3guard.access.questions import Decided, question_for
from s3guard.policy.catalog import OVERWRITE
from s3guard.policy.context import Context, FactNeeded
from s3guard.policy.statements import Statement
from s3guard.proxy.commit.case import Case
from s3guard.s3.errors import access_denied
from s3guard.s3.permissions import Permission
from s3guard.s3.values import Target

_DESTROYING = ("s3:PutObject", OVERWRITE, "s3:DeleteObject", "s3:DeleteObjectVersion")
_SOME_KEY = "\U0010fffd"


def _decided(case: Case, action: str, target: Target) -> Decided:
    hearing = case.hearing
    question = question_for(
        hearing.snapshot, hearing.caller, hearing.circumstances, case.call, Permission(action, target)
    )
    return Decided(question, None)


def _is_protected(case: Case, target: Target) -> bool:
    """A Deny on any of these protects a key, and so does having no right to write it. In doubt, it is protected."""
    for action in _DESTROYING:
        of_version = action.endswith("Version")
        if of_version and target.version in (None, "null"):  # which an overwrite would end too
            continue
        named = target if of_version else target._replace(version=None)
        if (decided := _decided(case, action, named)).settle() or not decided.decision:
            return True
        if decided.decision.verdict == "explicit-deny" or (action == "s3:PutObject" and not decided.allowed):
            return True
    return False


def _may_reach(statement: Statement, folder: str, context: Context) -> bool:
    """Whether this Deny could cover some key in the folder."""
    try:
        if not statement.conditions_hold(context) and all(one.key != "s3:versionid" for one in statement.conditions):
            return False
    except FactNeeded:
        pass
    try:
        return statement.covers_span(folder, "every", context)
    except FactNeeded:
        return True


def _could_hide(case: Case) -> bool:
    """With no I/O, so that a write which no policy bears on pays next to nothing."""
    bucket, key, _ = case.call.target
    decided = _decided(case, "s3:PutObject", Target(bucket, f"{key}/{_SOME_KEY}"))
    if decided.settle() or not decided.allowed:
        return True
    question = decided.question
    for policy in question.policies:
        for statement in policy.denies_of(_DESTROYING):
            named = not statement.principals or statement.principals.naming(
                question.caller, question.owner, question.dialect
            )
            if named and _may_reach(statement, question.resource[:-1], question.context):
                return True
    return False


class Neighbours(NamedTuple):
    under: list[Target]
    more: bool
    above: bool


async def neighbours(case: Case) -> Neighbours | None:
    """None if the write can hide nothing that matters."""
    backend, target = case.backend, case.call.target
    hides = not target.key.endswith("/") and _could_hide(case)
    if not (hides or case.hearing.overwrite):
        return None
    under, more = await backend.keys_under(target) if hides else ([], False)
    return Neighbours(under, more, bool(case.hearing.overwrite) and await backend.has_object_above(target))


def check_hiding(case: Case, found: Neighbours) -> None:
    """Also refuses to put a protected object where it would be hidden from the start."""
    if found.more or any(_is_protected(case, target) for target in found.under):
        raise access_denied(
            "On this backend, an object with this key could take the keys under it out of every listing,"
            " and you may not overwrite or delete them."
        )
    if found.above and case.hearing.overwrite:
        raise access_denied(
            "On this backend, the object at one of this key's folders could keep this one out of every listing."
        )
