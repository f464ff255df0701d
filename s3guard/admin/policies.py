"""Managed policies and their versions, and the account policy.

Under its admin: name, a call on a managed policy is on `arn:aws:s3:::policy`: a caller has it for all or for none.
"""

import re
from dataclasses import replace
from typing import Any

from s3guard.admin.call import AdminCall, Handler, Result, check_count, conflict, no_such, without
from s3guard.admin.views import view
from s3guard.identity.entities import Account, DeclaredPolicy, Group, Identity, Key, ManagedPolicy, Role, User
from s3guard.s3.errors import S3Error
from s3guard.s3.request import encode_value
from s3guard.s3.values import iso_time

MAX_MANAGED_BYTES = 10_240
MAX_ACCOUNT_POLICY_BYTES = 20_480
MAX_VERSIONS = 5
HOLDERS: tuple[type[Identity], ...] = (User, Group, Role)


def find_policy(call: AdminCall, arn: str, account: str) -> ManagedPolicy | None:
    """A built-in policy has its ARN both under `aws` and under the account."""
    if not re.fullmatch(r"arn:aws:iam::\w+:policy/.+", arn):
        raise S3Error("InvalidInput", "A policy's ARN is arn:aws:iam::ACCOUNT:policy/NAME.")
    found = call.snapshot.get(ManagedPolicy, account, arn.rpartition("/")[2])
    return found if found and arn in (found.arn, found.arn.replace("::aws:", f"::{account}:")) else None


def permitted_policy(call: AdminCall, admin: str) -> ManagedPolicy:
    found = find_policy(call, arn := call.text("PolicyArn"), call.account)
    call.require(admin, "policy", found.arn if found else arn)
    if found is None:
        raise no_such(f"The policy {arn}")
    return found


def versions_of(policy: ManagedPolicy) -> dict[str, list[Any]]:
    return policy.versions or {"v1": [policy.text, policy.created]}


def policy_view(call: AdminCall, policy: ManagedPolicy) -> dict[str, Any]:
    return view(call, policy) | {
        "DefaultVersionId": policy.default,
        "AttachmentCount": call.snapshot.count_referring(policy.key),
        "PermissionsBoundaryUsageCount": call.snapshot.count_referring(policy.boundary_key),
        "IsAttachable": True,
        "UpdateDate": iso_time(max(created for _, created in versions_of(policy).values())),
    }


def version_view(policy: ManagedPolicy, version: str) -> dict[str, Any]:
    created = iso_time(versions_of(policy)[version][1])
    return {"VersionId": version, "IsDefaultVersion": version == policy.default, "CreateDate": created}


def _version(call: AdminCall, policy: ManagedPolicy) -> str:
    if (version := call.text("VersionId")) not in versions_of(policy):
        raise no_such("This version of the policy")
    return version


def create_policy(call: AdminCall) -> Result:
    policy = call.new(
        ManagedPolicy, "CreatePolicy", text="", description=call.optional("Description", "(?s:.{0,1000})")
    )
    policy = call.save(policy, text=call.policy("PolicyDocument", "identity", MAX_MANAGED_BYTES), tags=call.tags({}))
    # Identities may still name a policy that has left the configuration file. The new one is attached to none.
    for holder in (holder for kind in HOLDERS for holder in call.snapshot.referring(kind, policy.key)):
        call.changes.append(replace(holder, policies=without(holder.policies, policy.name)))
    return {"Policy": policy_view(call, policy)}


def get_policy(call: AdminCall) -> Result:
    return {"Policy": policy_view(call, permitted_policy(call, "GetPolicyInfo"))}


def _uses(call: AdminCall, policy: ManagedPolicy) -> list[Key]:
    keys = {"PermissionsPolicy": policy.key, "PermissionsBoundary": policy.boundary_key}
    usage = call.optional("PolicyUsageFilter", "|".join(keys))
    return [key for name, key in keys.items() if usage in (None, name)]


def list_policies(call: AdminCall) -> Result:
    call.require("ListPolicies", "policy", f"arn:aws:iam::{call.account}:policy/")
    scope = call.optional("Scope", "All|AWS|Local") or "All"
    policies = [
        policy
        for policy in call.snapshot.all(ManagedPolicy, call.account)
        if scope in ("All", "AWS" if policy.built_in else "Local")
        if call.optional("OnlyAttached") != "true" or any(map(call.snapshot.count_referring, _uses(call, policy)))
    ]
    return call.page_of("Policies", policies, lambda policy: policy_view(call, policy))


def delete_policy(call: AdminCall) -> Result:
    policy = permitted_policy(call, "RemovePolicy")
    call.delete(
        policy,
        attachments=call.snapshot.count_referring(policy.key),
        uses_as_a_boundary=call.snapshot.count_referring(policy.boundary_key),
        other_versions=len(policy.versions) > 1,
    )
    return None


def create_version(call: AdminCall) -> Result:
    policy = permitted_policy(call, "CreatePolicy")
    text, version = call.policy("PolicyDocument", "identity", MAX_MANAGED_BYTES), f"v{policy.latest + 1}"
    versions = versions_of(policy) | {version: [text, call.circumstances.now]}
    check_count(versions, MAX_VERSIONS, "versions of a policy")
    if call.optional("SetAsDefault", "true|false") == "true":
        policy = replace(policy, text=text, default=version)
    return {"PolicyVersion": version_view(call.save(policy, versions=versions, latest=policy.latest + 1), version)}


def get_version(call: AdminCall) -> Result:
    version = _version(call, policy := permitted_policy(call, "GetPolicyInfo"))
    return {
        "PolicyVersion": version_view(policy, version) | {"Document": encode_value(versions_of(policy)[version][0])}
    }


def list_versions(call: AdminCall) -> Result:
    policy = permitted_policy(call, "GetPolicyInfo")
    return call.page(
        "Versions", versions_of(policy), lambda v: version_view(policy, v), lambda v: str(2 * 10**9 - int(v[1:]))
    )


def set_default_version(call: AdminCall) -> Result:
    version = _version(call, policy := permitted_policy(call, "CreatePolicy"))
    call.save(policy, default=version, text=versions_of(policy)[version][0])
    return None


def delete_version(call: AdminCall) -> Result:
    version = _version(call, policy := permitted_policy(call, "RemovePolicy"))
    if version == policy.default:
        raise conflict("DeleteConflict", "The default version goes only with the policy itself.")
    call.save(policy, versions={key: value for key, value in policy.versions.items() if key != version})
    return None


def list_holders(call: AdminCall) -> Result:
    policy = permitted_policy(call, "GetPolicyInfo")
    kinds = [kind for kind in HOLDERS if call.optional("EntityFilter") in (None, kind.kind.title())]
    found = (holder for kind in kinds for use in _uses(call, policy) for holder in call.snapshot.referring(kind, use))
    holders = {holder.key: holder for holder in found}.values()
    page = call.page("all", holders, lambda holder: holder, lambda holder: f"{holder.kind}/{holder.name}")
    shown = page.pop("all")
    for kind in HOLDERS:
        name = kind.kind.title()
        page[f"Policy{name}s"] = [{f"{name}Name": e.name, f"{name}Id": e.uuid} for e in shown if isinstance(e, kind)]
    return page


def _account(call: AdminCall, admin: str) -> Account:
    account = call.existing(Account, "")
    call.require(admin, "account", account.root_arn)
    if admin != "GetAccountPolicy" and isinstance(account.policy, DeclaredPolicy):
        call.check_writable(account)
    return account


def get_account_policy(call: AdminCall) -> Result:
    if (policy := _account(call, "GetAccountPolicy").policy) is None:
        raise no_such("The account policy")
    return {"PolicyDocument": encode_value(policy)}


def put_account_policy(call: AdminCall) -> Result:
    account = _account(call, "PutAccountPolicy")
    call.changes.append(replace(account, policy=call.policy("PolicyDocument", "account", MAX_ACCOUNT_POLICY_BYTES)))
    return None


def delete_account_policy(call: AdminCall) -> Result:
    account = _account(call, "RemoveAccountPolicy")
    call.changes.append(replace(account, policy=None) if account.imported else account.key)
    return None


HANDLERS: dict[str, Handler] = {
    "CreatePolicy": create_policy,
    "GetPolicy": get_policy,
    "ListPolicies": list_policies,
    "DeletePolicy": delete_policy,
    "CreatePolicyVersion": create_version,
    "GetPolicyVersion": get_version,
    "ListPolicyVersions": list_versions,
    "SetDefaultPolicyVersion": set_default_version,
    "DeletePolicyVersion": delete_version,
    "ListEntitiesForPolicy": list_holders,
    "GetAccountPolicy": get_account_policy,
    "PutAccountPolicy": put_account_policy,
    "DeleteAccountPolicy": delete_account_policy,
}
