"""SimulatePrincipalPolicy and SimulateCustomPolicy, answered by the authorizer that answers requests."""

import re
from dataclasses import replace
from itertools import product
from typing import Any

from s3guard.admin.call import AdminCall, Handler, Result, invalid, no_such
from s3guard.documents.document import Document, Invalid
from s3guard.documents.json_reader import read_json
from s3guard.identity.callers import names_of, policies_of, principal_keys, role_at, user_caller
from s3guard.identity.entities import Account, Group, Identity, Role, User
from s3guard.identity.sessions import Session, session_caller
from s3guard.policy.authorizer import TRUST_ACTIONS, Question, decide
from s3guard.policy.catalog import ACTION_ALIASES, ACTIONS
from s3guard.policy.compiler import compile_policy
from s3guard.policy.context import Values, fold_keys
from s3guard.policy.principals import ANONYMOUS, Caller
from s3guard.policy.statements import Policy, PolicyKind, Statement
from s3guard.s3.errors import S3Error
from s3guard.s3.values import iso_time

MAX_RESULTS = 10_000
MAX_POLICIES = 20

_ARN = r"arn:aws:iam::([0-9]+):(?:federated-)?(user|group|role)/\S+"
_KINDS: dict[str, type[Identity]] = {"user": User, "group": Group, "role": Role}
_VERDICTS = {"allow": "allowed", "explicit-deny": "explicitDeny", "implicit-deny": "implicitDeny"}
_SOURCES = {"bucket": "resource", "trust": "resource", "account": "resource", "guardrail": "none"}
_STAND_IN = "simulated"
_EVERYTHING = compile_policy(
    Document({"Statement": {"Effect": "Allow", "Action": "*", "Resource": "*"}}), "identity", ""
)


def _compiled(text: str, kind: PolicyKind, name: str) -> Policy:
    try:
        return compile_policy(read_json(text), kind, name)
    except Invalid as error:
        raise S3Error("InvalidInput", f"{name}: {error}") from None


def _given(call: AdminCall, name: str) -> tuple[Policy, ...]:
    if len(texts := call.members(name)) > MAX_POLICIES:
        raise invalid(f"{name} has at most {MAX_POLICIES} policies.")
    return tuple(_compiled(text, "identity", f"{name}.{number}") for number, text in enumerate(texts, 1))


def _stand_in(arn: str, account: str) -> Caller:
    name = arn.rpartition("/")[2]
    keys = principal_keys(arn, account, "User", _STAND_IN) | {"aws:username": (name,)}
    return Caller(arn, account, frozenset({arn}), name, keys=keys)


def _caller_for(call: AdminCall, identity: Identity) -> Caller:
    snapshot = call.snapshot
    if isinstance(identity, User):
        return user_caller(snapshot, identity)
    if isinstance(identity, Role):
        roles, now = [[identity.account, identity.name, identity.uuid]], int(call.circumstances.now)
        return session_caller(snapshot, Session(roles=roles, name=_STAND_IN, issued=now), ANONYMOUS) or ANONYMOUS
    member = _stand_in(f"arn:aws:iam::{call.account}:user/{_STAND_IN}", call.account)
    return replace(member, names=frozenset(names_of(snapshot, identity)), policies=policies_of(snapshot, [identity]))


def _stored_policy(call: AdminCall, action: str, resource: str) -> tuple[str | None, Policy | None]:
    """The resource's owner and policy. Nothing is told of another account's policy, so it allows nothing here."""
    snapshot, own = call.snapshot, call.account
    if action.startswith(("admin:", "iam:")):
        foreign = re.match(r"arn:aws:iam::[0-9]+:", resource) and resource.split(":")[4] != own
        return (None, None) if foreign or resource.endswith(":root") else (own, call.existing(Account, "").compiled)
    if action.startswith(TRUST_ACTIONS) and re.fullmatch(_ARN, resource):
        role = role_at(snapshot, resource)
        return (own, role.trust_policy) if role and role.account == own else (None, None)
    on_bucket = resource.startswith("arn:aws:s3:::") and action != "s3:createbucket"
    if on_bucket and (bucket := snapshot.bucket(resource.removeprefix("arn:aws:s3:::").partition("/")[0])):
        return (own, bucket.compiled) if bucket.account == own else (None, None)
    return own, None


def _trusting(account: str | None) -> Policy:
    """A trust policy that leaves it to the caller's own policies."""
    statement = {"Effect": "Allow", "Principal": {"AWS": account}, "Action": "sts:*"}
    return compile_policy(Document({"Statement": statement}), "trust", _STAND_IN)


def _context(call: AdminCall) -> dict[str, Values]:
    names = call.members("ContextEntries", ".ContextKeyName")
    if len(names) > 100:
        raise invalid("ContextEntries has at most 100 keys.")
    values = (call.members(f"ContextEntries.member.{n + 1}.ContextKeyValues") for n in range(len(names)))
    return fold_keys(zip(names, values, strict=True))


def _matched(statement: Statement) -> dict[str, Any]:
    line = statement.document.line
    return {
        "SourcePolicyId": statement.policy,
        "SourcePolicyType": _SOURCES.get(statement.kind, "IAM Policy"),
        "StartPosition": {"Line": line} if line else None,
    }


def _result(question: Question) -> dict[str, Any]:
    decision, caller = decide(question), question.caller
    about = (
        statement
        for policy in question.policies
        for statement, _ in policy.statements_about(question.action, caller, question.owner, question.dialect)
        if statement.kind != "guardrail" and statement.covers_resource(question.resource, question.context)
    )
    conditions = (condition for statement in about for condition in statement.conditions)
    result: dict[str, Any] = {
        "EvalActionName": question.action,
        "EvalResourceName": question.resource,
        "EvalDecision": _VERDICTS[decision.verdict],
        "MatchedStatements": [_matched(each) for each in decision.statements if each.deny or each.kind != "boundary"],
        "MissingContextValues": sorted({str(c.document.place[-1]) for c in conditions if not question.context(c.key)}),
    }
    if caller.boundaries:
        allowed_all = replace(caller, policies=(_EVERYTHING,))
        found = decide(replace(question, caller=allowed_all, owner=caller.account, resource_policy=None, guardrails=()))
        result["PermissionsBoundaryDecisionDetail"] = {"AllowedByPermissionsBoundary": found.allowed}
    return result


def _simulate(call: AdminCall, caller: Caller, *, stored: bool) -> Result:
    """With `stored`, the guardrails and the resources' own policies have their say, as they do on a request."""
    actions, resources = call.members("ActionNames"), call.members("ResourceArns") or ["*"]
    if not 0 < len(actions) * len(resources) <= MAX_RESULTS:
        raise invalid(f"Give at least one of ActionNames, and at most {MAX_RESULTS} pairs of an action and a resource.")
    for action in actions:
        known = ACTION_ALIASES.get(action.lower(), action).lower() in ACTIONS
        if not re.fullmatch(r"[\w-]+:[\w-]+", action) or (action.lower().startswith(("s3:", "admin:")) and not known):
            raise S3Error("InvalidInput", f"{action[:128]!r} is not an action.")
    caller = replace(caller, policies=caller.policies + _given(call, "PolicyInputList"))
    if boundaries := _given(call, "PermissionsBoundaryPolicyInputList"):
        caller = replace(caller, boundaries=tuple(policy.as_boundary() for policy in boundaries))
    text, rules, now = call.optional("ResourcePolicy"), call.snapshot.rules, call.circumstances.now
    of_a_role = all(action.lower().startswith(TRUST_ACTIONS) for action in actions)
    given = None if text is None else _compiled(text, "trust" if of_a_role else "bucket", "ResourcePolicy")
    named = call.optional("ResourceOwner", r"[0-9]+|arn:aws:iam::[0-9]+:root")
    always = {"currenttime": iso_time(now), "epochtime": str(int(now)), "requestedregion": rules.region}
    keys: dict[str, Values] = {f"aws:{name}": (value,) for name, value in always.items()}
    keys |= {"aws:viaawsservice": ("false",), **caller.keys, **_context(call)}

    def evaluate(pair: tuple[int, tuple[str, str]]) -> dict[str, Any]:
        action, resource = pair[1]
        action = ACTION_ALIASES.get(action.lower(), action)
        if resource == "*" and action.lower() == "s3:listallmybuckets":
            resource = "arn:aws:s3:::*"  # as a request has it
        owner, policy = caller.account, None if action.lower().startswith(("admin:", "iam:")) else given
        if named:
            owner = named.removeprefix("arn:aws:iam::").removesuffix(":root")
        elif stored and not policy:
            owner, policy = _stored_policy(call, action.lower(), resource)
        elif not policy and action.lower().startswith(TRUST_ACTIONS):
            policy = _trusting(caller.account)
        context = dict.fromkeys(("aws:resourceaccount", "s3:resourceaccount"), (owner or "",)) | keys
        dialect = "aws" if action.lower().startswith(TRUST_ACTIONS) else rules.dialect
        guardrails = rules.guardrails if stored else ()
        return _result(Question(caller, action, resource, owner, context.get, policy, guardrails, dialect))

    return call.page("EvaluationResults", enumerate(product(actions, resources)), evaluate, lambda n: f"{n[0]:05}")


def simulate_principal(call: AdminCall) -> Result:
    arn = call.text("PolicySourceArn", _ARN)
    kind = _KINDS[arn.split(":")[5].partition("/")[0].removeprefix("federated-")]
    identity = call.permitted(kind, "SimulatePolicy", arn.rpartition("/")[2])
    if identity.arn != arn:
        raise no_such(arn)
    if isinstance(identity, User) and not identity.is_usable:
        raise S3Error("InvalidInput", "This user is disabled, so all of its requests are refused.")
    if call.optional("CallerArn") not in (None, arn):
        raise S3Error("InvalidInput", "CallerArn must be the PolicySourceArn. Use SimulateCustomPolicy for another.")
    return _simulate(call, _caller_for(call, identity), stored=True)


def simulate_custom(call: AdminCall) -> Result:
    call.require("SimulatePolicy", "policy", "*")
    arn = call.optional("CallerArn", _ARN) or f"arn:aws:iam::{call.account}:user/{_STAND_IN}"
    return _simulate(call, _stand_in(arn, arn.split(":")[4]), stored=False)


HANDLERS: dict[str, Handler] = {"SimulatePrincipalPolicy": simulate_principal, "SimulateCustomPolicy": simulate_custom}
