"""MinIO's policies as s3guard's: those of users and keys, with their administrative part, and those of buckets."""

import re
from dataclasses import replace
from typing import Any

from s3guard.moving.conditions import Test
from s3guard.moving.minio_rules import MinioRules
from s3guard.moving.translation import (
    DENY_ALL,
    Foreign,
    Json,
    Lose,
    lists,
    name_owner_only,
    policy_text,
    rewritten_tests,
    statements_in,
    texts,
    translate,
    with_tests,
)
from s3guard.moving.uses import USES

# Each of its administrative actions that has a like here, with what it takes here to do the same.
_ADMIN = {
    "CreateUser": "CreateUser",
    "DeleteUser": "RemoveUser",
    "ListUsers": "ListUsers",
    "GetUser": "GetUserInfo",
    "EnableUser": "EnableUser DisableUser",
    "DisableUser": "DisableUser",
    "AddUserToGroup": "AddUserToGroups CreateGroup",
    "RemoveUserFromGroup": "RemoveUserFromGroups RemoveGroup",
    "GetGroup": "GetGroupInfo",
    "ListGroups": "ListGroups",
    "CreatePolicy": "CreatePolicy",
    "DeletePolicy": "RemovePolicy",
    "GetPolicy": "GetPolicyInfo",
    "ListUserPolicies": "ListPolicies",
    "AttachUserOrGroupPolicy": "AttachPolicy DetachPolicy",
    "UpdatePolicyAssociation": "AttachPolicy DetachPolicy",
    "CreateServiceAccount": "AddAccessKey",
    "ListServiceAccounts": "ListAccessKeys",
    "RemoveServiceAccount": "RemoveAccessKey",
    "UpdateServiceAccount": "EnableAccessKey DisableAccessKey",
}
# MinIO has none of these, and with each an administrator could get round a Deny on one of the above.
_WAYS_ROUND = "PutAccountPolicy CreateRole UpdateRole UpdateUser UpdateGroup CreateOIDCProvider UpdateOIDCProvider"
_ONLY_THERE = "s3:Listen", "s3:ForceDelete", "s3:Replicate", "s3:ResetBucket", "s3:PutObjectFanOut", "kms:"
_ON_NOTHING = next(use for use in USES if use.operation.name == "ListBuckets")


def _admin_names(names: str) -> list[str]:
    return [f"admin:{name}" for name in names.split()]


def _unreadable(lose: Lose) -> list[Json]:
    lose("unreadable", "it is not a policy that s3guard can read, so it denies everything", None)
    return [DENY_ALL]


def identity_policy(document: Any, rules: MinioRules, lose: Lose) -> str:
    try:
        statements = statements_in(document)
    except ValueError:
        return policy_text(_unreadable(lose))
    written = []
    for statement in statements:
        if any(action.startswith(("admin:", "sts:")) for action in statement.actions):  # it then ignores Resource
            statement = replace(statement, resources=("*",), not_resources=())
        written += translate(statement, rules, lose) + _administration(statement, rules, lose)
        _name_the_rest(statement, rules, lose)
    return policy_text(written)


def _administration(statement: Foreign, rules: MinioRules, lose: Lose) -> list[Json]:
    named = statement.not_resources or statement.resources or ("*",)
    on_service = any(rules.patterns(resource, "service", False, statement.deny)[0] for resource in named)
    covered = [name for name in _ADMIN if rules.covers(statement, f"admin:{name}")]
    if not covered or on_service == bool(statement.not_resources):
        return []
    if statement.not_actions and not statement.deny:
        lose("admin-action", "with NotAction, MinIO also allows administration; here that must be named", ["IAM"])
        return []
    if (tests := rewritten_tests(statement, rules, _ON_NOTHING, lose)) is None:
        return []
    names = [_ADMIN[name] for name in covered if statement.deny or name != "DisableUser"]
    changes = any(not name.startswith(("Get", "List")) and "ServiceAccount" not in name for name in covered)
    actions = sorted(set(_admin_names(" ".join(names + [_WAYS_ROUND] * (statement.deny and changes)))))
    whole = len(covered) == len(_ADMIN) and lists(statement.actions or "*", "admin:Any")
    written = {"Effect": "Deny" if statement.deny else "Allow", "Action": "admin:*" if whole else actions}
    return [with_tests(written | {"Resource": "*"}, tests)] if actions else []


def _name_the_rest(statement: Foreign, rules: MinioRules, lose: Lose) -> None:
    if re.search(r"\b(jwt|ldap):", str(statement.written)):
        lose("federation", "jwt: and ldap: keys are read as absent, as MinIO does for its own users", ["STS"])
    if statement.deny:
        return
    for action in statement.actions:
        unknown = action.startswith("admin:") and action[6:] not in _ADMIN
        if (unknown or action.startswith(_ONLY_THERE)) and not action.endswith(":*"):
            lose("action", f"{action} has no like in s3guard", [action])
    if rules.covers(statement, "s3:BypassGovernanceRetention") and not rules.covers(statement, "s3:PutObjectRetention"):
        reason = "with s3:BypassGovernanceRetention alone, MinIO also lets a retention be set"
        lose("bypass", reason, ["PutObjectRetention"])


def bucket_policy(document: Any, lose: Lose) -> str | None:
    """MinIO consults it for anonymous callers only."""
    rules, anonymous = MinioRules(username=""), Test("StringEquals", "aws:PrincipalType", ("Anonymous",))
    try:
        statements = [one for one in statements_in(document) if _names_everyone(one.written.get("Principal"))]
        written = [new for one in statements for new in translate(one, rules, lose)]
        for statement in statements:
            name_owner_only(statement, rules, lose)
    except ValueError:
        written = _unreadable(lose)
    return policy_text([with_tests(one | {"Principal": "*"}, [anonymous]) for one in written]) if written else None


def _names_everyone(principal: Any) -> bool:
    names = texts(principal.get("AWS") if isinstance(principal, dict) else principal)
    return any(re.fullmatch(r"\**(\?.*)?", name, re.DOTALL) for name in names)
