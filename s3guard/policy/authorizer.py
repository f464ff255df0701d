"""The one place that allows or denies.

1. A matching Deny wins, wherever it stands. Only the owner's root, on the bucket policy or the account policy
   itself, is out of reach of that policy's Deny. Guardrails bind it there too.
2. s3:PutOverwriteObject needs no Allow.
3. A root is allowed in its own account. Anyone else needs the Allows that the dialect asks for.
   An ACL's grant counts as a bucket policy's Allow.
4. A session's policy, a key's policy and a permissions boundary only narrow. As on AWS, a boundary does not narrow what
   a bucket or trust policy of the own account gives to everyone, or to the very user or session.
   A role is assumed only with an Allow in its trust policy.
5. An administrative call has two names. What a statement excepts under one, it excepts under the other.

A fact that takes I/O is asked for, with FactNeeded, only when the verdict depends on it.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal

from s3guard.policy.catalog import OVERWRITE
from s3guard.policy.context import Context, FactNeeded
from s3guard.policy.principal_element import Dialect, Naming, canonical_arn
from s3guard.policy.principals import Caller
from s3guard.policy.statements import Policy, Span, Statement

Verdict = Literal["allow", "explicit-deny", "implicit-deny"]

BUCKET_POLICY_ACTIONS = frozenset({"s3:getbucketpolicy", "s3:putbucketpolicy", "s3:deletebucketpolicy"})
TRUST_ACTIONS = ("sts:assumerole", "sts:tagsession", "sts:setsourceidentity")  # or how their names begin
_KEPT_BY_THE_ROOT = BUCKET_POLICY_ACTIONS | {
    *("admin:getaccountpolicy", "admin:putaccountpolicy", "admin:removeaccountpolicy"),
    *("iam:getaccountpolicy", "iam:putaccountpolicy", "iam:deleteaccountpolicy"),
}

_OVERWRITE, _NONE, _DIRECT = OVERWRITE.lower(), Naming.NONE, Naming.DIRECT


@dataclass(slots=True, repr=False)
class Question:
    caller: Caller
    action: str
    resource: str
    owner: str | None  # the account that owns the resource; None if nobody does
    context: Context
    resource_policy: Policy | None = None
    guardrails: tuple[Policy, ...] = ()
    dialect: Dialect = "storagegrid"
    acl: Callable[[], list[Statement]] | None = None  # the ACL grants that cover this action; None: ACLs are off
    restricted: bool = False  # the resource's policy grants nothing outside the owner's account
    other_name: tuple[str, str] | None = None  # of an administrative call: the action, in lower case, and resource
    span: Span | None = None  # the question is about all the resources that start with `resource`

    @property
    def policies(self) -> tuple[Policy, ...]:
        attached = (self.resource_policy,) if self.resource_policy else ()
        caller = self.caller
        found = self.guardrails + attached + caller.policies + (caller.session_policies or ()) + caller.boundaries
        return (*found, caller.key_policy) if caller.key_policy else found


@dataclass(slots=True)
class Decision:
    verdict: Verdict
    statements: tuple[Statement, ...] = ()
    reason: str = ""  # the rule that decided, where no statement did

    @property
    def allowed(self) -> bool:
        return self.verdict == "allow"


_Match = tuple[Statement, Naming]


def as_one_call(first: Question, second: Question) -> list[Question]:
    """The questions about an administrative call's two names, each knowing the other."""
    return [
        replace(one, other_name=(other.action.lower(), other.resource))
        for one, other in ((first, second), (second, first))
    ]


def is_rescued(question: Question) -> bool:
    """Only guardrails count, so that a root can always mend a policy that locks it out."""
    caller = question.caller
    at_home = caller.root and caller.account == question.owner
    return at_home and question.action.lower() in _KEPT_BY_THE_ROOT and not caller.is_narrowed


def decide(question: Question) -> Decision:
    caller, action, owner, context = question.caller, question.action, question.owner, question.context
    rescue = caller.root and is_rescued(question)
    denies: list[Statement] = []
    allows: list[_Match] = []
    undecided: list[tuple[_Match, FactNeeded]] = []
    for policy in question.guardrails if rescue else question.policies:
        for statement, naming in policy.statements_about(action, caller, owner, question.dialect):
            try:
                if question.span:
                    if not statement.covers_span(question.resource, question.span, context):
                        continue
                elif not statement.covers_resource(question.resource, context):
                    continue
                if statement.conditions and not statement.conditions_hold(context):
                    continue
            except FactNeeded as needed:
                undecided.append(((statement, naming), needed))
                continue
            if question.other_name and statement.leaves_out(*question.other_name, context):
                continue
            if statement.deny:
                denies.append(statement)
            else:
                allows.append((statement, naming))
    if denies:
        return Decision("explicit-deny", tuple(denies))
    decision = weigh(question, allows)
    if question.acl and not decision.allowed and weigh(question, allows, by_acl=True).allowed:
        for grant in question.acl():
            if grant.principals and (naming := grant.principals.naming(caller, owner, question.dialect)):
                allows.append((grant, naming))
        decision = weigh(question, allows)
    if undecided:
        _ask_if_it_matters(question, decision, allows, undecided)
    return decision


def _ask_if_it_matters(
    question: Question, decision: Decision, allows: list[_Match], undecided: list[tuple[_Match, FactNeeded]]
) -> None:
    if decision.allowed:
        for (statement, _), needed in undecided:
            if statement.deny:
                raise needed
        return
    possible = [(match, needed) for match, needed in undecided if not match[0].deny]
    if possible and weigh(question, allows + [match for match, _ in possible]).allowed:
        raise possible[0][1]


def weigh(question: Question, allows: list[_Match], by_acl: bool = False) -> Decision:
    """The decision, given that no Deny matches. With `by_acl`, suppose that an ACL grants to everyone."""
    caller, action = question.caller, question.action.lower()
    if action == _OVERWRITE:
        return Decision("allow", (), "no Deny covers overwriting")
    if question.owner is None:
        return Decision("implicit-deny", (), "no account owns the resource")
    at_home, needs_trust = caller.account == question.owner, action.startswith(TRUST_ACTIONS)
    if needs_trust and not any(statement.kind == "trust" for statement, _ in allows):
        return Decision("implicit-deny", (), f"no trust policy allows the {question.action} action")
    if caller.root and at_home and not caller.is_narrowed and not needs_trust:
        return Decision("allow", (), "the root is allowed in its own account")
    statements, kinds, by_resource = [], set(), _DIRECT if by_acl else _NONE
    for statement, naming in allows:
        if at_home or not (question.restricted and statement.kind == "bucket"):
            statements.append(statement)
            kinds.add(statement.kind)
            if statement.principals and naming > by_resource:
                by_resource = naming
    missing = _missing_allow(question, caller.root or "identity" in kinds, by_resource)
    if not missing and caller.session_policies is not None and "session" not in kinds:
        missing = "session"
    if not missing and caller.key_policy and "key" not in kinds:
        missing = "access key"
    if missing:
        return Decision("implicit-deny", (), f"no {missing} policy allows the {question.action} action")
    if caller.boundaries and not _is_within_boundaries(caller, statements, at_home):
        return Decision("implicit-deny", (), f"no permissions boundary allows the {question.action} action")
    return Decision("allow", tuple(statements))


def lifts_boundaries(caller: Caller, allow: Statement) -> bool:
    named = allow.principals if caller.boundaries and allow.kind in ("bucket", "trust") else None
    if named is None or named.negated:
        return False
    return any(principal.name in ("*", canonical_arn(caller.arn)) for principal in named.listed)


def _is_within_boundaries(caller: Caller, allows: list[Statement], at_home: bool) -> bool:
    if at_home and any(lifts_boundaries(caller, statement) for statement in allows):
        return True
    return all(any(statement in allows for statement in boundary.statements) for boundary in caller.boundaries)


def _missing_allow(question: Question, by_identity: bool, by_resource: Naming) -> str | None:
    """The kind of policy whose Allow is lacking, in AWS's words."""
    account = question.caller.account
    if account == question.owner:
        return None if by_identity or by_resource is _DIRECT else "identity-based"
    if not by_resource:
        return "resource-based"
    return None if by_identity or account is None or question.dialect == "storagegrid" else "identity-based"
