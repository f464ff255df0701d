"""Callers and actions that no policy at hand can tell apart, so that one of each can be asked for all."""

from collections.abc import Iterable, Sequence
from functools import cache, lru_cache
from typing import TypeVar

from s3guard.access.acls import OF_THE_INITIATOR, acl_sort
from s3guard.policy.absent_keys import variables_of
from s3guard.policy.authorizer import BUCKET_POLICY_ACTIONS
from s3guard.policy.catalog import OVERWRITE
from s3guard.policy.statements import Policy, Statement
from s3guard.proof.requests import WITH_A_NEW_OBJECT, operations_of, request_key, stem_of
from s3guard.proof.searching import level_of
from s3guard.proof.subjects import USERNAME, Subject

T = TypeVar("T")


@cache
def keys_read_by(statement: Statement) -> frozenset[str]:
    return frozenset({one.key for one in statement.conditions} | {one.key for one, _ in variables_of(statement)})


@cache
def _reads(policy: Policy) -> tuple[frozenset[str], frozenset[str]]:
    """The condition keys that it reads, and the names in its Principals."""
    keys = frozenset(key for statement in policy.statements for key in keys_read_by(statement))
    return keys, frozenset(one.name for s in policy.statements if s.principals for one in s.principals.listed)


def policies_held(subject: Subject) -> tuple[Policy, ...]:
    caller = subject.caller
    claimed = (policy for membership in subject.memberships for policy in membership.policies)
    return (*caller.policies, *caller.boundaries, *filter(None, [caller.key_policy]), *claimed)


@lru_cache(maxsize=4096)
def _read_by_any(policies: tuple[Policy, ...]) -> tuple[list[str], frozenset[str]]:
    """Of the keys, only those that can differ from one caller to another."""
    keys = {key for policy in policies for key in _reads(policy)[0] if request_key(key, 0) is None}
    return sorted(keys), frozenset(name for policy in policies for name in _reads(policy)[1])


def likeness(subject: Subject, shared: Sequence[Policy], *, but_for_its_name: bool = False) -> object:
    """Equal for callers that get the same verdicts wherever `shared` are the only other policies."""
    caller, held = subject.caller, policies_held(subject)
    keys, named = _read_by_any((*held, *shared))
    names = named.intersection((*caller.names, caller.user or ""))
    seen = tuple(
        subject.open_key(key)
        or (key in caller.keys if but_for_its_name and key == USERNAME.name else caller.keys.get(key))
        for key in keys
    )
    return caller.account, caller.root, held, names, seen, tuple(subject.memberships), subject.given


def grouped(pairs: Iterable[tuple[object, T]]) -> list[list[T]]:
    groups: dict[object, list[T]] = {}
    for key, thing in pairs:
        groups.setdefault(key, []).append(thing)
    return list(groups.values())


@lru_cache(maxsize=4096)
def alike_actions(actions: tuple[str, ...], policies: tuple[Policy, ...], has_acls: bool) -> list[list[str]]:
    def sort(action: str) -> object:
        asked = (action, "s3:PutObject") if action in (OVERWRITE, *OF_THE_INITIATOR) else (action,)
        statements = tuple(one for policy in policies for each in asked for one in policy.statements_for(each))
        stems = {stem_of(key) for statement in statements for key in keys_read_by(statement)}
        of_its_own = any(stem.startswith(("s3:", "s3guard:", "aws:requesttag", "aws:tagkeys")) for stem in stems)
        special = action.lower() in BUCKET_POLICY_ACTIONS or action in (
            OVERWRITE,
            "s3:CreateBucket",
            *WITH_A_NEW_OBJECT,
        )
        keys = action if of_its_own and any(stems & found for found in operations_of(action).values()) else None
        return level_of(action), statements, special and action, keys, acl_sort(action, has_acls)

    return grouped((sort(action), action) for action in actions)
