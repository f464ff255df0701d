"""Users and their keys."""

from collections.abc import Iterator
from typing import Any

from s3guard.admin.call import AdminCall, invalid
from s3guard.admin.users import keys_of
from s3guard.console.attaching import attach_or_detach, detaching
from s3guard.console.sources import sources_of
from s3guard.console.visit import Step, Visit, redirect
from s3guard.edge.reply import Reply
from s3guard.identity.entities import Group, Synchronized, User

_ACTIONS: dict[str, Step] = {
    "enable": ("EnableUser", {}),
    "disable": ("DisableUser", {}),
    "join": ("AddUserToGroup", {}),
    "leave": ("RemoveUserFromGroup", {}),
    "enable-key": ("UpdateAccessKey", {"Status": "Active"}),
    "disable-key": ("UpdateAccessKey", {"Status": "Inactive"}),
    "delete-key": ("DeleteAccessKey", {}),
}


async def listing(visit: Visit) -> Reply:
    found = await visit.iam_if_allowed("ListUsers", **visit.paging)
    sync = found and visit.snapshot.get(Synchronized, visit.caller.account or "")
    return visit.page("listing", kind="User", plural="Users", found=found, sync=sync)


async def create(visit: Visit) -> Reply:
    made = await visit.iam("CreateUser", UserName=visit.form.get("name", "").strip(), **visit.federated)
    return redirect("users", made["User"]["UserName"])


async def show(visit: Visit, new_key: dict[str, Any] | None = None) -> Reply:
    name = visit.path["name"]
    user, groups, keys = [
        await visit.iam_if_allowed(action, UserName=name, MaxItems="1000")
        for action in ("GetUser", "ListGroupsForUser", "ListAccessKeys")
    ]
    sources = await sources_of(visit, name, groups["Groups"] if groups else [])
    return visit.page(
        "user", name=name, user=user and user["User"], groups=groups, keys=keys, sources=sources, new_key=new_key
    )


async def act(visit: Visit) -> Reply:
    name, verb = visit.path["name"], visit.form.get("do", "")
    if await attach_or_detach(visit, "User"):
        return redirect("users", name)
    if verb == "create-key":
        return await show(visit, (await visit.iam("CreateAccessKey", UserName=name))["AccessKey"])
    if verb not in (*_ACTIONS, "delete"):
        raise invalid("The form asks for nothing that this page does.")
    if verb.startswith("delete") and "confirmed" not in visit.form:
        what = f"the key {visit.form.get('key')}" if verb == "delete-key" else f"the user {name}, with its keys"
        return visit.page("confirm", what=what, fields=visit.form)
    if verb == "delete":
        await visit.all_or_none("DeleteUser", lambda call: _removal(call, name))
        return redirect("users")
    action, fixed = _ACTIONS[verb]
    await visit.iam(
        action,
        UserName=name,
        GroupName=visit.form.get("group", "").strip(),
        AccessKeyId=visit.form.get("key", ""),
        **fixed,
    )
    return redirect("users", name)


def _removal(call: AdminCall, name: str) -> Iterator[Step]:
    user, who = call.permitted(User, "RemoveUser", name), {"UserName": name}
    yield from (("DeleteAccessKey", who | {"AccessKeyId": key.name}) for key in keys_of(call, user))
    groups = [group for group in user.groups if call.snapshot.get(Group, call.account, group)]
    yield from (("RemoveUserFromGroup", who | {"GroupName": group}) for group in groups)
    yield from detaching(call, "User", name, user.policies, list(user.inline))
    yield "DeleteUser", who
