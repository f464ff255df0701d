"""Whether a caller may do anything at all in a bucket, for `list_buckets: reachable`.

It shows names and grants nothing. So a condition that some other request could meet is taken to fall the caller's way.
"""

from collections.abc import Iterable
from dataclasses import replace
from functools import lru_cache

from s3guard.access.context import Circumstances
from s3guard.access.questions import Decided, question_for
from s3guard.identity.snapshot import Snapshot
from s3guard.policy.authorizer import Question
from s3guard.policy.context import FactNeeded
from s3guard.policy.principals import Caller
from s3guard.policy.statements import Policy, Span, Statement
from s3guard.s3.call import Call
from s3guard.s3.operations import BY_NAME, OPERATIONS, Operation
from s3guard.s3.permissions import Permission
from s3guard.s3.values import Target

_OF_ONE_REQUEST = ("s3:", "s3guard:", "aws:requesttag/", "aws:tagkeys")
_EVERYDAY = {"List": "s3:ListBucket", "Read": "s3:GetObject", "Write": "s3:PutObject", "Delete": "s3:DeleteObject"}
_LIKELY = (BY_NAME["ListObjectsV2"], BY_NAME["GetObject"], BY_NAME["PutObject"])


def _ways() -> dict[str, Operation]:
    """An operation for each action on a bucket or its objects."""
    ways: dict[str, Operation] = {}
    for operation in (*_LIKELY, *sorted(OPERATIONS, key=lambda one: one.level != "object")):
        if operation.level != "service" and operation.name != "CreateBucket":
            for action in operation.actions + operation.version_actions:
                ways.setdefault(action, operation)
    return ways


_WAYS = _ways()


def _hopeful_statement(statement: Statement) -> Statement | None:
    lasting = tuple(one for one in statement.conditions if not one.key.startswith(_OF_ONE_REQUEST))
    if len(lasting) == len(statement.conditions):
        return statement
    return None if statement.deny else replace(statement, conditions=lasting)


@lru_cache(maxsize=1024)
def _hopeful(policy: Policy) -> Policy:
    return Policy(policy.name, policy.kind, tuple(filter(None, map(_hopeful_statement, policy.statements))))


def _all_hopeful(policies: Iterable[Policy]) -> tuple[Policy, ...]:
    return tuple(map(_hopeful, policies))


class Reach:
    def __init__(self, snapshot: Snapshot, caller: Caller, circumstances: Circumstances) -> None:
        self._snapshot, self._circumstances = snapshot, replace(circumstances, facts={"upload": {}, "acl": []})
        self._as_it_is = caller
        self._guardrails = _all_hopeful(snapshot.rules.guardrails)
        self._caller = replace(
            caller,
            policies=_all_hopeful(caller.policies),
            boundaries=_all_hopeful(caller.boundaries),
            session_policies=caller.session_policies and _all_hopeful(caller.session_policies),
            key_policy=caller.key_policy and _hopeful(caller.key_policy),
        )

    def includes(self, bucket: str) -> bool:
        for action, operation in _WAYS.items():
            if _is_allowed(question := self._for_some(action, bucket)):
                return True
            if operation is _LIKELY[-1] and not self._may_be_named(question):  # spares most buckets most questions
                break
        return False

    def extents(self, bucket: str) -> dict[str, str | None]:
        """For each everyday right, whether it is for `all` keys, for `some`, or for none."""
        found: dict[str, str | None] = {}
        for word, action in _EVERYDAY.items():
            everywhere = _is_allowed(self._ask(self._as_it_is, action, bucket, "every"))
            found[word] = "all" if everywhere else "some" if _is_allowed(self._for_some(action, bucket)) else None
        return found

    def _ask(self, caller: Caller, action: str, bucket: str, span: Span) -> Question:
        operation, target = _WAYS[action], Target(bucket)
        permission = Permission(action, target, span=span if operation.level == "object" else None)
        return question_for(self._snapshot, caller, self._circumstances, Call(operation, target, {}, {}), permission)

    def _for_some(self, action: str, bucket: str) -> Question:
        question = self._ask(self._caller, action, bucket, "some")
        question.guardrails = self._guardrails
        question.resource_policy = question.resource_policy and _hopeful(question.resource_policy)
        return question

    @staticmethod
    def _may_be_named(question: Question) -> bool:
        if question.resource_policy or question.acl or question.caller.root:
            return True
        allows = (one for policy in question.caller.policies for one in policy.statements if not one.deny)
        return any(_could_reach(statement, question) for statement in allows)


def _is_allowed(question: Question) -> bool:
    return not (decided := Decided(question, None)).settle() and decided.allowed


def _could_reach(statement: Statement, question: Question) -> bool:
    try:
        return statement.covers_span(question.resource.removesuffix("/"), "some", question.context)
    except FactNeeded:
        return True
