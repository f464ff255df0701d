"""Permissions boundaries: a managed policy that limits what a user or role can be allowed."""

from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

from s3guard.admin.call import AdminCall, Handler, Result, no_such
from s3guard.admin.policies import find_policy
from s3guard.identity.entities import Identity, ManagedPolicy, Role, User
from s3guard.policy.context import Values

N = TypeVar("N", bound=Identity)


def _asked(call: AdminCall) -> ManagedPolicy:
    if (policy := find_policy(call, arn := call.text("PermissionsBoundary"), call.account)) is None:
        raise no_such(f"The policy {arn}")
    return policy


def _asked_key(call: AdminCall) -> dict[str, Values]:
    """The new boundary, as on AWS. Whether it exists is told only to a caller who is allowed."""
    policy = find_policy(call, arn := call.text("PermissionsBoundary"), call.account)
    return {"iam:permissionsboundary": (policy.arn if policy else arn,)}


def new_identity(call: AdminCall, kind: type[N], admin: str, **fields: Any) -> N:
    """As `AdminCall.new`, with the boundary that the call asks for."""
    if not call.parameters.get("PermissionsBoundary"):
        return call.new(kind, admin, **fields)
    return replace(call.new(kind, admin, keys=_asked_key(call), **fields), permissions_boundary=_asked(call).name)


def put_boundary(kind: type[Identity], call: AdminCall) -> Result:
    holder = call.permitted(kind, "PutPermissionsBoundary", keys=_asked_key(call))
    call.save(holder, permissions_boundary=_asked(call).name)
    return None


def delete_boundary(kind: type[Identity], call: AdminCall) -> Result:
    holder = call.permitted(kind, "RemovePermissionsBoundary")
    if holder.permissions_boundary is None:
        raise no_such(f"A permissions boundary of {holder.name}")
    call.save(holder, permissions_boundary=None)
    return None


HANDLERS: dict[str, Handler] = {
    f"{verb}{kind.kind.title()}PermissionsBoundary": partial(handler, kind)
    for verb, handler in (("Put", put_boundary), ("Delete", delete_boundary))
    for kind in (User, Role)
}
