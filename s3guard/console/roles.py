"""Roles: whom each trusts, and what it may do."""

import json
from collections.abc import Iterator
from urllib.parse import unquote

from s3guard.admin.call import AdminCall
from s3guard.console.attaching import attach_or_detach, detaching, policies_of
from s3guard.console.editor import Editor
from s3guard.console.visit import Step, Visit, redirect
from s3guard.documents.json_reader import read_json
from s3guard.edge.reply import Reply
from s3guard.identity.entities import Role
from s3guard.policy.compiler import compile_policy


async def listing(visit: Visit) -> Reply:
    return visit.page(
        "listing", kind="Role", plural="Roles", found=await visit.iam_if_allowed("ListRoles", **visit.paging)
    )


async def create(visit: Visit) -> Reply:
    """It trusts its own account, whose users then need an Allow on sts:AssumeRole."""
    statement = {"Effect": "Allow", "Principal": {"AWS": visit.caller.account}, "Action": "sts:AssumeRole"}
    trust = json.dumps({"Version": "2012-10-17", "Statement": [statement]}, indent=2)
    made = await visit.iam("CreateRole", RoleName=visit.form.get("name", "").strip(), AssumeRolePolicyDocument=trust)
    return redirect("roles", made["Role"]["RoleName"])


async def show(visit: Visit, editor: Editor | None = None) -> Reply:
    name = visit.path["name"]
    role = (await visit.iam("GetRole", RoleName=name))["Role"]
    editor = editor or Editor.of(unquote(role["AssumeRolePolicyDocument"])).indented()
    policies = await policies_of(visit, "Role", name)
    return visit.page("role", editor.status, name=name, role=role, editor=editor, policies=policies)


async def act(visit: Visit) -> Reply:
    name = visit.path["name"]
    if await attach_or_detach(visit, "Role"):
        return redirect("roles", name)
    if visit.form.get("do") == "delete":
        if "confirmed" not in visit.form:
            return visit.page("confirm", what=f"the role {name}, which ends its sessions", fields=visit.form)
        await visit.all_or_none("DeleteRole", lambda call: _removal(call, name))
        return redirect("roles")
    editor = Editor.typed(visit)

    def saving(call: AdminCall) -> Iterator[Step]:
        editor.check_base(call.permitted(Role, "GetRoleInfo", name, iam="GetRole").trust)
        yield "UpdateAssumeRolePolicy", {"RoleName": name, "PolicyDocument": editor.text}

    async def save() -> None:
        await visit.all_or_none("UpdateAssumeRolePolicy", saving)

    if await editor.submit(visit, lambda: (compile_policy(read_json(editor.text), "trust", name), []), save):
        return redirect("roles", name)
    return await show(visit, editor)


def _removal(call: AdminCall, name: str) -> Iterator[Step]:
    role = call.permitted(Role, "RemoveRole", name)
    yield from detaching(call, "Role", name, role.policies, list(role.inline))
    yield "DeleteRole", {"RoleName": name}
