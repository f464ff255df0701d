"""From who, what and where, as a person writes them, to the questions that the server would ask."""

import re
from dataclasses import dataclass, field
from functools import cache
from typing import Any

from s3guard.access.acls import as_initiator
from s3guard.access.context import Circumstances
from s3guard.access.hearing import needs_a_signature
from s3guard.access.questions import admin_questions, boundary_keys, is_for_owner_only, question_for, trust_question
from s3guard.access.refusals import OUT_OF_DATE
from s3guard.analysis.explanation import explain_permission
from s3guard.analysis.people import STRANGER, Token, token_caller
from s3guard.documents.document import suggestion
from s3guard.identity.callers import key_caller, role_at, root_caller, user_caller
from s3guard.identity.entities import AccessKey, Account, Role, User
from s3guard.identity.sessions import Session, session_caller
from s3guard.identity.snapshot import Snapshot
from s3guard.policy.authorizer import Question
from s3guard.policy.catalog import ACTION_ALIASES, ACTIONS, CONDITION_KEYS, OVERWRITE, Action, condition_key
from s3guard.policy.context import fold_keys
from s3guard.policy.principals import ANONYMOUS, Caller
from s3guard.s3.acl import ALL_USERS
from s3guard.s3.call import Call, make_call
from s3guard.s3.errors import S3Error
from s3guard.s3.operations import ALIASES, BY_NAME, OPERATIONS, Operation
from s3guard.s3.permissions import REPLACES_OBJECT, REPLACES_TAGS, Permission, permissions, tag_permissions
from s3guard.s3.values import Target
from s3guard.s3.xml import Node

ON_A_ROLE = ("sts:AssumeRole", "sts:TagSession", "sts:SetSourceIdentity")

_OPERATIONS = {name.lower(): BY_NAME[ALIASES.get(name, name)] for name in (*BY_NAME, *ALIASES)}
_STAND_INS = {"object": "PutObject", "bucket": "ListObjects"}
_SESSION_NAME = "explain"
_NAMES_A_TAG = re.compile("aws:(TagKeys|RequestTag/)", re.IGNORECASE).match


@dataclass(frozen=True)
class Inquiry:
    who: str
    what: str
    where: str = ""
    context: dict[str, list[str]] = field(default_factory=dict)
    headers: dict[str, str] = field(default_factory=dict)
    source: str | None = None
    version: str | None = None
    exists: bool = False  # an object is already at the key
    initiator: bool = False  # the caller began the upload
    granted: bool = False  # the object's ACL grants to the caller's account and to everyone
    token: Token | None = None  # the caller has come with an issuer's token that names these


def find_caller(snapshot: Snapshot, who: str, now: float) -> tuple[Caller, bool]:
    """The caller, and whether it is enabled."""
    if who == "anonymous":
        return ANONYMOUS, True
    if who.startswith("key:"):
        if (key := snapshot.get(AccessKey, "", who[4:])) is None:
            raise ValueError(f"there is no access key {who[4:]!r}")
        holder = key_caller(snapshot, key)
        usable = key.enabled and (key.expires is None or now < key.expires)
        return holder or Caller(who), bool(holder and usable)
    if arn := re.fullmatch(r"arn:aws:(?:iam|sts)::([0-9]+):(.+)", who):
        return _by_arn(snapshot, arn[1], arn[2], now)
    accounts, name = snapshot.accounts, who
    if named := [account for account in accounts if who.startswith((f"{account.name}/", f"{account.account}/"))]:
        accounts, name = named, who.partition("/")[2]
    found = [caller for account in accounts if (caller := _in_account(snapshot, account.account, name, now))]
    if len(found) > 1:
        raise ValueError(f"several accounts have {who!r}; write ACCOUNT/{who}")
    if not found:
        users = (user.name for account in accounts for user in snapshot.all(User, account.account))
        raise ValueError(f"there is no user {who!r}{suggestion(name, users)}")
    return found[0]


def _by_arn(snapshot: Snapshot, account: str, resource: str, now: float) -> tuple[Caller, bool]:
    """An ARN says what kind of caller it is: `user/root` is not the root, and `group/kim` is nobody."""
    kind, _, path = resource.partition("/")
    found = None
    if resource == "root" and (snapshot.get(Account, account) or account == STRANGER):
        found = root_caller(account), True
    elif kind in ("user", "federated-user"):
        found = _user(snapshot, account, path.rpartition("/")[2])
    elif kind == "user-uuid" and (users := snapshot.referring(User, ("uuid", account, path.lower()))):
        found = _user(snapshot, account, users[0].name)
    elif kind == "role":
        found = _role(snapshot, account, path.rpartition("/")[2], _SESSION_NAME, now)
    elif kind == "assumed-role":
        name, _, session_name = path.partition("/")
        found = _role(snapshot, account, name, session_name or _SESSION_NAME, now)
    if found is None:
        raise ValueError(f"there is no caller {resource!r} in the account {account}")
    return found


def _in_account(snapshot: Snapshot, account: str, name: str, now: float) -> tuple[Caller, bool] | None:
    if name == "root":
        return root_caller(account), True
    if name.startswith("role/"):
        return _role(snapshot, account, name.rpartition("/")[2], _SESSION_NAME, now)
    return _user(snapshot, account, name)


def _user(snapshot: Snapshot, account: str, name: str) -> tuple[Caller, bool] | None:
    user = snapshot.get(User, account, name)
    return (user_caller(snapshot, user), user.is_usable) if user else None


def _role(snapshot: Snapshot, account: str, name: str, session_name: str, now: float) -> tuple[Caller, bool] | None:
    if (role := snapshot.get(Role, account, name)) is None:
        return None
    session = Session(roles=[[account, role.name, role.uuid]], name=session_name, issued=int(now))
    caller = session_caller(snapshot, session, ANONYMOUS)
    return (caller, True) if caller else None


def _split(where: str) -> tuple[str, str]:
    return where.removeprefix("s3://").removeprefix("arn:aws:s3:::").partition("/")[::2]


def _given(context: dict[str, list[str]]) -> dict[str, tuple[str, ...]]:
    for key in context:
        if ":" not in key or (key.lower().startswith(("aws:", "s3:", "s3guard:")) and not condition_key(key)):
            raise ValueError(
                f"unknown condition key {key!r}{suggestion(key, (k.name for k in CONDITION_KEYS.values()))}"
            )
    return fold_keys(context.items())


def _call(operation: Operation, inquiry: Inquiry) -> Call:
    bucket, key = _split(inquiry.where)
    query = {} if inquiry.version is None else {"versionId": inquiry.version}
    headers = {name.lower(): value for name, value in inquiry.headers.items()}
    if operation.name in ("DeleteObjects", "PostObject"):
        operation = BY_NAME["DeleteObject" if operation.name == "DeleteObjects" else "PutObject"]
    if operation.level == "object" and not key:
        raise ValueError(f"{inquiry.what} is on an object: give s3://BUCKET/KEY")
    if operation.level != "object" and key:
        if "prefix" not in operation.parameters:
            raise ValueError(f"{inquiry.what} is not on an object: leave the key out")
        query["prefix"], key = key, ""
    if "x-amz-copy-source" in operation.requires:
        if inquiry.source is None:
            raise ValueError(f"{operation.name} needs a source")
        headers["x-amz-copy-source"] = Target(*_split(inquiry.source)).as_copy_source()
    elif inquiry.source:
        raise ValueError(f"{inquiry.what} takes no source")
    try:
        return make_call(operation, "" if operation.level == "service" else bucket, key, query, headers)
    except S3Error as error:
        raise ValueError(error.message) from None


def _needs(snapshot: Snapshot, inquiry: Inquiry) -> tuple[Call, list[tuple[Permission, bool]]]:
    """The call, and each permission with whether the request stands or falls with it."""
    if operation := _OPERATIONS.get(inquiry.what.lower()):
        if not operation.actions:
            raise ValueError(f"{operation.name} is refused for everyone: {operation.refusal}")
        call = _call(operation, inquiry)
        needed = [(permission, True) for permission in permissions(call, snapshot.rules.dialect)]
        if operation.name in REPLACES_OBJECT | REPLACES_TAGS:
            needed.append((Permission(OVERWRITE, call.target), inquiry.exists or operation.name in REPLACES_TAGS))
        if operation.name == "ListBuckets" and snapshot.rules.lists_reachable:
            needed = [(needed[0][0], False)]
        if operation.name == "CreateBucket" and any(map(_NAMES_A_TAG, inquiry.context)):
            needed += [(one, True) for one in tag_permissions("s3:TagResource", call.target, snapshot.rules.dialect)]
        return call, needed
    action = action_named(inquiry.what).name
    call = _call(operation_for(action), inquiry)
    return call, [
        (Permission(action, call.target), not (action == "s3:ListAllMyBuckets" and snapshot.rules.lists_reachable))
    ]


def action_named(text: str) -> Action:
    if (action := ACTIONS.get(ACTION_ALIASES.get(text.lower(), text).lower())) is None:
        known = [*BY_NAME, *(action.name for action in ACTIONS.values())]
        raise ValueError(f"{text!r} is no operation or action{suggestion(text, known)}")
    return action


@cache
def operation_for(action: str) -> Operation:
    """The first that needs it, or one on the same kind of thing."""
    using = (op for op in OPERATIONS if action in op.actions + op.version_actions)
    return next(using, BY_NAME[_STAND_INS.get(ACTIONS[action.lower()].target, "ListBuckets")])


def _with_token(snapshot: Snapshot, inquiry: Inquiry, token: Token, now: float) -> Caller:
    who = next((one.account for one in snapshot.accounts if inquiry.who in (one.name, one.account)), None)
    who = who or find_caller(snapshot, inquiry.who, now)[0].arn
    caller = token_caller(snapshot, who, token, now) if who.isdigit() or ":assumed-role/" in who else None
    if caller is None:
        raise ValueError(f"no issuer's token makes such a caller of {inquiry.who}, which must be a role or an account")
    return caller


def _named_by(snapshot: Snapshot, account: str, resource: str) -> User | Role | None:
    """The user or role that an administrative call is about."""
    kind, name = resource.split(":", 5)[-1].partition("/")[0].removeprefix("federated-"), resource.rpartition("/")[2]
    if kind == "user":
        return snapshot.get(User, account, name)
    return snapshot.get(Role, account, name) if kind == "role" else None


def investigate(snapshot: Snapshot, inquiry: Inquiry, now: float, *, briefly: bool = False) -> dict[str, Any]:
    """Raises ValueError when the inquiry names something that does not exist."""
    token = inquiry.token
    caller, enabled = (
        (_with_token(snapshot, inquiry, token, now), True) if token else find_caller(snapshot, inquiry.who, now)
    )
    nothing: dict[str, Any] = {"document": Node(""), "upload": as_initiator(caller) if inquiry.initiator else {}} | {
        f"{on}{fact}": [] for on in ("", "source-") for fact in ("tags", "acl")
    }
    if inquiry.granted:
        nothing["acl"] = [[grantee, "FULL_CONTROL"] for grantee in (caller.account, ALL_USERS) if grantee]
    circumstances = Circumstances(now, facts=nothing, given=_given(inquiry.context))
    fault = (
        "the key is disabled or expired, or its user is" if inquiry.who.startswith("key:") else "the user is disabled"
    )
    obstacle = fault if not enabled else OUT_OF_DATE if caller.vouched_until <= now else None
    asked: list[tuple[Question, bool]]
    if inquiry.what.lower().startswith(("admin:", "iam:")):
        if inquiry.what.lower().startswith("admin:") and inquiry.what.lower() not in ACTIONS:
            raise ValueError(
                f"{inquiry.what!r} is no action{suggestion(inquiry.what, (a.name for a in ACTIONS.values()))}"
            )
        resource = inquiry.where if inquiry.where.startswith("arn:") else f"arn:aws:s3:::{inquiry.where}"
        keys = boundary_keys(snapshot, _named_by(snapshot, caller.account or "", resource))
        asked = [(q, True) for q in admin_questions(snapshot, caller, circumstances, [(inquiry.what, resource)], keys)]
    elif action := next((name for name in ON_A_ROLE if name.lower() == inquiry.what.lower()), None):
        role = role_at(snapshot, inquiry.where) if inquiry.where.count(":") >= 5 else None
        if role is None:
            raise ValueError(f"{action} is on a role: give the ARN of one")
        asked = [(trust_question(snapshot, caller, circumstances, action, role.arn, role, {}), True)]
        obstacle = obstacle or ("a key that has a policy cannot assume a role" if caller.key_policy else None)
    else:
        call, needed = _needs(snapshot, inquiry)
        asked = [(question_for(snapshot, caller, circumstances, call, needs), required) for needs, required in needed]
        if is_for_owner_only(asked[0][0]):
            obstacle = obstacle or "only the owner's account can use this operation (405)"
        elif not caller.account and needs_a_signature(call.operation.name, snapshot.rules.dialect):
            obstacle = "the operation needs a signed request"
        elif call.operation.refusal and ":" not in inquiry.what:
            obstacle = obstacle or f"the operation gets 501: {call.operation.refusal}"
    explained = [explain_permission(*pair, briefly) for pair in asked]
    for entry in explained:
        entry["required"] |= entry["action"] == "s3:ListAllMyBuckets" and entry["decision"] == "explicit-deny"
    allowed = not obstacle and all(entry["decision"] == "allow" for entry in explained if entry["required"])
    return {
        "principal": caller.arn,
        "operation": inquiry.what,
        "allowed": allowed,
        "obstacle": obstacle,
        "permissions": explained,
    }
