"""Users, groups and membership."""

from dataclasses import replace
from functools import partial

from s3guard.admin.call import AdminCall, Handler, Result, check_count, invalid, no_such, without, without_tags
from s3guard.admin.views import tag_view, view
from s3guard.identity.entities import AccessKey, Group, Identity, Role, User
from s3guard.s3.values import iso_time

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


def with_first_tags(call: AdminCall, entity: Identity) -> dict[str, str]:
    """Tags can grant, through aws:PrincipalTag. So giving them needs the same permission at creation as later."""
    if tags := call.tags({}):
        action = f"Tag{entity.kind.title()}"
        call.require(action, f"{entity.kind}/{entity.name}", entity.arn, iam=action)
    return tags


def create_user(call: AdminCall) -> Result:
    user = call.new(User, "CreateUser")
    return {"User": view(call.save(user, tags=with_first_tags(call, user)))}


def get_user(call: AdminCall) -> Result:
    if user := named_or_own(call, "GetUserInfo"):
        return {"User": view(user)}
    return {"User": {"UserId": call.account, "Arn": call.caller.arn, "CreateDate": iso_time(0)}}


def list_all(kind: type[Identity], call: AdminCall) -> Result:
    plural = f"{kind.kind.title()}s"
    call.require(f"List{plural}", kind.kind, f"arn:aws:iam::{call.account}:{kind.kind}/")
    return call.page_of(plural, call.snapshot.all(kind, call.account), view)


def keys_of(call: AdminCall, user: User | None) -> list[AccessKey]:
    keys = call.snapshot.referring(AccessKey, User.key_of(call.account, user.name if user else ""))
    return [key for key in keys if key.user_uuid == (user.uuid if user else None)]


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


def add_tags(kind: type[Identity], call: AdminCall) -> Result:
    entity = call.permitted(kind, call.action)
    call.save(entity, tags=call.tags(entity.tags))
    return None


def remove_tags(kind: type[Identity], call: AdminCall) -> Result:
    entity = call.permitted(kind, call.action)
    call.save(entity, tags=without_tags(entity.tags, call.members("TagKeys")))
    return None


def list_tags(kind: type[Identity], call: AdminCall) -> Result:
    entity = call.permitted(kind, f"Get{kind.kind.title()}Info")
    return call.page("Tags", entity.tags.items(), tag_view, lambda tag: tag[0])


def create_group(call: AdminCall) -> Result:
    group = call.save(call.new(Group, "CreateGroup"))
    # Users may still name a group that has left the configuration file. The new one does not inherit them.
    for user in call.snapshot.referring(User, group.key):
        call.changes.append(replace(user, groups=without(user.groups, group.name)))
    return {"Group": view(group)}


def get_group(call: AdminCall) -> Result:
    group = call.permitted(Group, "GetGroupInfo")
    return {"Group": view(group)} | call.page_of("Users", call.snapshot.referring(User, group.key), view)


def delete_group(call: AdminCall) -> Result:
    group = call.permitted(Group, "RemoveGroup")
    call.delete(group, members=call.snapshot.count_referring(group.key), policies=group.policies or group.inline)
    return None


def _member(call: AdminCall, admin: str) -> tuple[User, Group]:
    """The manual guards the user here, and IAM the group."""
    name, group = call.name(User), call.name(Group)
    found = call.snapshot.get(User, call.account, name)
    call.require(admin, f"user/{found.name if found else name}", call.arn_of(Group, group))
    return call.existing(User, name), call.existing(Group, group)


def add_to_group(call: AdminCall) -> Result:
    user, group = _member(call, "AddUserToGroups")
    groups = [*without(user.groups, group.name), group.name]
    check_count(groups, MAX_GROUPS_OF_A_USER, "groups for a user")
    call.save(user, groups=groups)
    return None


def remove_from_group(call: AdminCall) -> Result:
    user, group = _member(call, "RemoveUserFromGroups")
    if (groups := without(user.groups, group.name)) == user.groups:
        raise no_such(f"The membership of {user.name} in {group.name}")
    call.save(user, groups=groups)
    return None


def list_groups_of(call: AdminCall) -> Result:
    return call.page_of("Groups", _groups_of(call, call.permitted(User, "GetUserInfo")), view)


HANDLERS: dict[str, Handler] = {
    "CreateUser": create_user,
    "GetUser": get_user,
    "DeleteUser": delete_user,
    "EnableUser": partial(set_enabled, True),
    "DisableUser": partial(set_enabled, False),
    "CreateGroup": create_group,
    "GetGroup": get_group,
    "DeleteGroup": delete_group,
    "AddUserToGroup": add_to_group,
    "RemoveUserFromGroup": remove_from_group,
    "ListGroupsForUser": list_groups_of,
    **{f"List{kind.kind.title()}s": partial(list_all, kind) for kind in (User, Group, Role)},
    **{
        name.format(kind.kind.title()): partial(handler, kind)
        for name, handler in (("Tag{}", add_tags), ("Untag{}", remove_tags), ("List{}Tags", list_tags))
        for kind in (User, Role)
    },
}
