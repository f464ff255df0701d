"""Users, groups and membership."""

from dataclasses import replace
from functools import partial
from typing import TypeVar

from s3guard.admin.boundaries import new_identity
from s3guard.admin.call import (
    NAME,
    PATH,
    AdminCall,
    Handler,
    Result,
    check_count,
    directorys_own,
    invalid,
    no_such,
    without,
)
from s3guard.admin.tags import with_first_tags
from s3guard.admin.views import view
from s3guard.identity.callers import groups_of
from s3guard.identity.entities import AccessKey, Group, Identity, Role, User
from s3guard.s3.values import iso_time

Renamed = TypeVar("Renamed", User, Group)

MAX_GROUPS_OF_A_USER = 100


def named_or_own(call: AdminCall, admin: str) -> User | None:
    """The user that the call names, or else the caller. None is the root, which only it can name."""
    if "UserName" in call.parameters:
        return call.permitted(User, admin)
    if call.caller.root:
        call.require(admin, "root", call.caller.arn)
        return None
    if call.caller.user is None:
        raise invalid("UserName is required when the caller is not a user.")
    return call.permitted(User, admin, call.caller.user)


def create_user(call: AdminCall) -> Result:
    user = new_identity(call, User, "CreateUser", federated=call.asks_for_federated)
    return {"User": view(call, call.save(user, tags=with_first_tags(call, user)))}


def get_user(call: AdminCall) -> Result:
    if user := named_or_own(call, "GetUserInfo"):
        return {"User": view(call, user)}
    return {"User": {"UserId": call.account, "Arn": call.caller.arn, "CreateDate": iso_time(0)}}


def list_all(kind: type[Identity], call: AdminCall) -> Result:
    plural = f"{kind.kind.title()}s"
    call.require(f"List{plural}", kind.kind, f"arn:aws:iam::{call.account}:{kind.kind}/")
    return call.page_of(plural, call.snapshot.all(kind, call.account), partial(view, call))


def keys_of(call: AdminCall, user: User | None) -> list[AccessKey]:
    keys = call.snapshot.referring(AccessKey, User.key_of(call.account, user.name if user else ""))
    return [key for key in keys if (key.belongs_to(user) if user else key.user is None)]


def _groups_of(call: AdminCall, user: User) -> list[Group]:
    return [group for name in user.groups if (group := call.snapshot.get(Group, call.account, name))]


def delete_user(call: AdminCall) -> Result:
    user = call.permitted(User, "RemoveUser")
    call.delete(
        user, access_keys=keys_of(call, user), groups=_groups_of(call, user), policies=user.policies or user.inline
    )
    return None


def set_enabled(enabled: bool, call: AdminCall) -> Result:
    user = call.permitted(User, call.action)
    call.save(user, enabled=enabled, epoch=user.epoch + (not enabled))
    return None


def _renamed(call: AdminCall, old: Renamed) -> Renamed:
    """Policies go by names. So taking one needs the right to create it, and under IAM's name the right on both ARNs."""
    if old.federated:
        raise directorys_own(old)
    kind = old.kind.title()
    name, path = call.optional(f"New{kind}Name", NAME + "{1,128}"), call.optional("NewPath", PATH)
    new = replace(old, name=name or old.name, path=path or old.path)
    if new.arn != old.arn:
        call.require(f"Create{kind}", old.kind, new.arn, keys=call.boundary_key(new))
    if new.key != old.key:
        call.check_free(new)
        call.delete(old)
    return call.save(new)


def update_user(call: AdminCall) -> Result:
    old = call.permitted(User, "UpdateUser")
    new = _renamed(call, old)
    if new.alias and new.name != old.name:
        call.save(new, alias=None)
    for key in keys_of(call, old):
        call.save(key, user=new.name)
    return None


def update_group(call: AdminCall) -> Result:
    old = call.permitted(Group, "UpdateGroup")
    new = _renamed(call, old)
    members = {user.key for user in call.snapshot.referring(User, old.key)}
    for user in {user.key: user for group in (old, new) for user in call.snapshot.referring(User, group.key)}.values():
        others = without(without(user.groups, old.name), new.name)  # as for a new group, the name brings no members
        call.save(user, groups=others + [new.name] * (user.key in members))
    return None


def create_group(call: AdminCall) -> Result:
    group = call.save(call.new(Group, "CreateGroup", federated=call.asks_for_federated))
    # Users may still name a group that has left the configuration file. The new one does not inherit them.
    for user in call.snapshot.referring(User, group.key):
        call.changes.append(replace(user, groups=without(user.groups, group.name)))
    return {"Group": view(call, group)}


def get_group(call: AdminCall) -> Result:
    group = call.permitted(Group, "GetGroupInfo")
    members = call.snapshot.referring(User, group.key)
    if group.federated:
        members += call.snapshot.referring(User, ("member", call.account, group.name))
    return {"Group": view(call, group)} | call.page_of(
        "Users", {u.key: u for u in members}.values(), partial(view, call)
    )


def delete_group(call: AdminCall) -> Result:
    group = call.permitted(Group, "RemoveGroup")
    call.delete(group, members=call.snapshot.count_referring(group.key), policies=group.policies or group.inline)
    return None


def _member(call: AdminCall, admin: str) -> tuple[User, Group]:
    """The manual guards the user here, and IAM the group."""
    name, group = call.name(User), call.name(Group)
    found = call.snapshot.get(User, call.account, name)
    call.require(
        admin, f"user/{found.name if found else name}", call.arn_of(Group, group), keys=call.boundary_key(found)
    )
    return call.existing(User, name), call.existing(Group, group)


def add_to_group(call: AdminCall) -> Result:
    user, group = _member(call, "AddUserToGroups")
    if group.federated and (group.dn or not group.declared):
        raise directorys_own(group)
    groups = [*without(user.groups, group.name), group.name]
    check_count(groups, MAX_GROUPS_OF_A_USER, "groups for a user")
    call.save(user, groups=groups)
    return None


def remove_from_group(call: AdminCall) -> Result:
    user, group = _member(call, "RemoveUserFromGroups")
    if (groups := without(user.groups, group.name)) == user.groups:
        if group.name in (user.member_of or ()):
            raise directorys_own(group)
        raise no_such(f"The membership of {user.name} in {group.name}")
    call.save(user, groups=groups)
    return None


def list_groups_of(call: AdminCall) -> Result:
    return call.page_of("Groups", groups_of(call.snapshot, call.permitted(User, "GetUserInfo")), partial(view, call))


HANDLERS: dict[str, Handler] = {
    "CreateUser": create_user,
    "GetUser": get_user,
    "UpdateUser": update_user,
    "DeleteUser": delete_user,
    "EnableUser": partial(set_enabled, True),
    "DisableUser": partial(set_enabled, False),
    "CreateGroup": create_group,
    "GetGroup": get_group,
    "UpdateGroup": update_group,
    "DeleteGroup": delete_group,
    "AddUserToGroup": add_to_group,
    "RemoveUserFromGroup": remove_from_group,
    "ListGroupsForUser": list_groups_of,
    **{f"List{kind.kind.title()}s": partial(list_all, kind) for kind in (User, Group, Role)},
}
