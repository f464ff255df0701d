"""STS: temporary credentials."""

import re
from dataclasses import replace
from typing import Any

from s3guard.access.questions import Decided, trust_question
from s3guard.access.refusals import check_vouched
from s3guard.admin.call import NAME, AdminCall, Handler, Result, invalid
from s3guard.admin.policies import find_policy
from s3guard.admin.session_tags import Marks
from s3guard.identity.callers import role_at
from s3guard.identity.entities import Account
from s3guard.identity.naming import new_access_key, new_secret_key
from s3guard.identity.sessions import MAX_TOKEN, Session, origin_of
from s3guard.identity.snapshot import Snapshot
from s3guard.policy.authorizer import decide
from s3guard.policy.principals import Caller
from s3guard.s3.errors import S3Error, access_denied
from s3guard.s3.values import iso_time

MAX_SESSION_POLICY_BYTES = 2048
MAX_ROLES_IN_A_CHAIN = 8
MAX_SECONDS = 129_600


def role_account(call: AdminCall) -> str:
    return call.text("RoleArn", r"arn:aws:iam::[0-9]{1,32}:role/\S{1,700}").split(":")[4]


def issue(call: AdminCall, session: Session, seconds: int) -> dict[str, Any]:
    check_vouched(call.caller, call.circumstances.now)
    now, access_key = int(call.circumstances.now), new_access_key("SGTK")
    expires = now + seconds if call.caller_ends is None else min(now + seconds, int(call.caller_ends))
    session = replace(session, secret=new_secret_key(), issued=now, expires=expires)
    token = session.token(call.sealer, access_key)
    if len(token) > MAX_TOKEN:
        raise S3Error("PackedPolicyTooLarge", "The session's policy, tags and claims do not fit in a token.")
    keys = {"AccessKeyId": access_key, "SecretAccessKey": session.secret, "SessionToken": token}
    return {"Credentials": keys | {"Expiration": iso_time(session.expires)}}


def _own_session(call: AdminCall) -> Session:
    return call.session or Session(origin=origin_of(call.snapshot, call.access_key or ""))


def caller_identity(call: AdminCall) -> Result:
    return {"Arn": call.caller.arn, "UserId": call.caller.keys["aws:userid"][0], "Account": call.account}


def session_token(call: AdminCall) -> Result:
    if call.session:
        raise access_denied("GetSessionToken takes long-term credentials.")
    seconds = call.number("DurationSeconds", 900, MAX_SECONDS, 43_200)
    return issue(call, _own_session(call), min(seconds, 3600) if call.caller.root else seconds)


def assume(call: AdminCall, caller: Caller, session: Session, asked: Marks) -> dict[str, Any]:
    account, arn, name = role_account(call), call.text("RoleArn"), call.text("RoleSessionName", NAME + "{2,64}")
    role = role_at(call.snapshot, arn)
    marks = asked.after(session)
    keys = marks.keys | {"sts:rolesessionname": (name,)}
    if external := call.optional("ExternalId", r"[\w+=,.@:/-]{2,1224}"):
        keys["sts:externalid"] = (external,)
    for action in (f"sts:{call.action}", *marks.actions):
        question = trust_question(call.snapshot, caller, call.circumstances, action, arn, role, keys)
        call.decided.append(Decided(question, decide(question)))
    refused = [decided.question.action for decided in call.decided if not decided.allowed]
    if role is None or refused:  # which of the two is not told
        action = refused[0] if refused else f"sts:{call.action}"
        raise access_denied(f"User: {caller.arn} is not authorized to perform: {action} on resource: {arn}")
    if len(session.roles) >= MAX_ROLES_IN_A_CHAIN:
        raise invalid(f"A session passes through at most {MAX_ROLES_IN_A_CHAIN} roles.")
    seconds = call.number("DurationSeconds", 900, 3600 if session.roles else role.max_duration, 3600)
    roles = [*session.roles, [account, role.name, role.uuid]]
    session = replace(session, roles=roles, name=name, **narrowing(call, account), **marks._asdict())
    user = {"Arn": role.session_arn(name), "AssumedRoleId": f"{role.uuid}:{name}"}
    return issue(call, session, seconds) | {"AssumedRoleUser": user, "SourceIdentity": marks.source_identity}


def narrowing(call: AdminCall, account: str) -> dict[str, Any]:
    if len(call.parameters.get("Policy", "").encode()) > MAX_SESSION_POLICY_BYTES:
        raise S3Error("PackedPolicyTooLarge", f"Policy is at most {MAX_SESSION_POLICY_BYTES} bytes.")
    managed = [find_policy(call, arn, account) for arn in call.members("PolicyArns", ".arn")]
    if None in managed or len(managed) > 10:
        raise S3Error("MalformedPolicyDocument", "PolicyArns are at most 10 policies of the role's account.")
    return {
        "policy": call.policy("Policy", "session", MAX_SESSION_POLICY_BYTES) if "Policy" in call.parameters else None,
        "policy_names": [[policy.name, policy.uuid] for policy in managed if policy],
    }


def names_a_role(snapshot: Snapshot, parameters: dict[str, str]) -> bool:
    """MinIO's clients send no ARN, or a made-up one. Whatever holds the id of an account here was meant for a role."""
    return any(snapshot.get(Account, id) for id in re.findall("[0-9]+", parameters.get("RoleArn", "")[:2048]))


def check_not_denied(call: AdminCall, action: str) -> None:
    """For keys with the caller's own rights. They grant nothing, so they need no Allow; but a Deny holds."""
    caller = call.caller
    check_vouched(caller, call.circumstances.now)
    question = trust_question(call.snapshot, caller, call.circumstances, f"sts:{action}", caller.arn, None, {})
    denied = (decision := decide(question)).verdict == "explicit-deny"
    call.decided.append(Decided(question, decision, required=denied))
    if denied:
        raise access_denied(f"User: {caller.arn} is not authorized to perform: sts:{action}, with an explicit deny")


def _narrow_oneself(call: AdminCall) -> Result:
    caller = call.caller
    if call.session:
        raise access_denied("AssumeRole without a role of an account here takes long-term credentials.")
    if Marks.of_call(call).actions:
        raise invalid("Tags and SourceIdentity need a role of an account here.")
    check_not_denied(call, "AssumeRole")
    session = replace(_own_session(call), **narrowing(call, call.account))
    user = {"Arn": caller.arn, "AssumedRoleId": caller.keys["aws:userid"][0]}
    return issue(call, session, call.number("DurationSeconds", 900, MAX_SECONDS, 3600)) | {"AssumedRoleUser": user}


def assume_role(call: AdminCall) -> Result:
    if not names_a_role(call.snapshot, call.parameters):
        return _narrow_oneself(call)
    if call.caller.key_policy:
        raise access_denied("A key that has a policy cannot assume a role.")
    return assume(call, call.caller, _own_session(call), Marks.of_call(call))


HANDLERS: dict[str, Handler] = {
    "GetCallerIdentity": caller_identity,
    "GetSessionToken": session_token,
    "AssumeRole": assume_role,
}
