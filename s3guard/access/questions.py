"""Put a permission to the authorizer, with the policies and the context that apply."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from s3guard.access.acls import OF_THE_INITIATOR, acl_statements, initiator_statements
from s3guard.access.context import AdminContext, Circumstances, RequestContext
from s3guard.identity.entities import Account, Entity, Identity, ManagedPolicy, Role
from s3guard.identity.snapshot import Snapshot
from s3guard.policy.authorizer import BUCKET_POLICY_ACTIONS, Decision, Question, decide
from s3guard.policy.context import FactNeeded, Values
from s3guard.policy.principals import Caller
from s3guard.s3.call import Call
from s3guard.s3.permissions import Permission


@dataclass(slots=True, repr=False)
class Decided:
    question: Question
    decision: Decision | None  # None: the request had been refused before it came to this
    required: bool = True  # False: it only shaped the reply, or would have mattered had things been otherwise
    facts: dict[str, Any] = field(default_factory=dict)  # as they were at the time

    def settle(self) -> str | None:
        """Decide, or name the fact that is needed first."""
        try:
            self.decision = decide(self.question)
        except FactNeeded as needed:
            return needed.fact
        return None

    @property
    def allowed(self) -> bool:
        return self.decision is not None and self.decision.allowed


def is_for_owner_only(question: Question) -> bool:
    """Whatever a policy says, other accounts get 405 for a bucket's policy."""
    return question.action.lower() in BUCKET_POLICY_ACTIONS and question.caller.account != question.owner


def question_for(
    snapshot: Snapshot, caller: Caller, circumstances: Circumstances, call: Call, permission: Permission
) -> Question:
    rules, target = snapshot.rules, permission.target
    if target.bucket and call.operation.name != "CreateBucket":
        bucket = snapshot.bucket(target.bucket)
        owner = bucket.account if bucket else None
    else:
        bucket, owner = None, caller.account  # the caller's list of buckets, or a bucket that would be the caller's
    context = RequestContext(caller, circumstances, owner, rules.region, call, permission)
    policy, acl, restricted = None, None, False
    if bucket:
        policy, restricted = bucket.compiled, bucket.is_restricted
        if permission.action in OF_THE_INITIATOR:
            acl = partial(initiator_statements, context)
        elif bucket.honours_acls:
            acl = partial(acl_statements, bucket, context)
    action, resource = permission.action, target.arn
    if span := permission.span:
        resource += "" if target.key else "/"
        shared = context, policy, rules.guardrails, rules.dialect, acl if bucket and bucket.honours_acls else None
        return Question(caller, action, resource, owner, *shared, restricted, span=span)
    return Question(caller, action, resource, owner, context, policy, rules.guardrails, rules.dialect, acl, restricted)


def boundary_keys(snapshot: Snapshot, entity: Entity | None) -> dict[str, Values]:
    """With this key, a policy lets someone manage only those who stay within a boundary."""
    if not isinstance(entity, Identity) or not (name := entity.permissions_boundary):
        return {}
    policy = snapshot.get(ManagedPolicy, entity.account, name)
    return {"iam:permissionsboundary": (policy.arn if policy else f"arn:aws:iam::{entity.account}:policy/{name}",)}


def admin_questions(
    snapshot: Snapshot,
    caller: Caller,
    circumstances: Circumstances,
    names: Iterable[tuple[str, str]],
    keys: dict[str, Values],
) -> list[Question]:
    """For each action and resource, in the caller's own account. No bucket policy has a say."""
    rules, account = snapshot.rules, snapshot.get(Account, caller.account or "")
    context = AdminContext(caller, circumstances, caller.account, rules.region, keys)
    policy = account.compiled if account else None
    return [Question(caller, *name, caller.account, context, policy, rules.guardrails, rules.dialect) for name in names]


def trust_question(
    snapshot: Snapshot,
    caller: Caller,
    circumstances: Circumstances,
    action: str,
    arn: str,
    role: Role | None,
    keys: dict[str, Values],
) -> Question:
    """Roles are AWS's, so a trust policy is read in its dialect."""
    owner, policy = (role.account, role.trust_policy) if role else (None, None)
    context = AdminContext(caller, circumstances, owner, snapshot.rules.region, keys)
    return Question(caller, action, arn, owner, context, policy, snapshot.rules.guardrails, "aws")
