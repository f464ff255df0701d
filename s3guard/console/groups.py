"""Groups, and their access: one of three presets, or a policy of their own."""

from collections.abc import Iterator
from dataclasses import replace
from urllib.parse import unquote

from s3guard.admin.call import AdminCall, invalid
from s3guard.console.attaching import attach_or_detach, detaching, policies_of
from s3guard.console.editor import Editor
from s3guard.console.proofs import preview
from s3guard.console.visit import Step, Visit, redirect
from s3guard.documents.json_reader import read_json
from s3guard.edge.reply import Reply
from s3guard.identity.entities import Group, ManagedPolicy
from s3guard.policy.compiler import compile_policy
from s3guard.s3.errors import S3Error

CUSTOM = "custom"  # the name of the inline policy that the console edits
LEVELS = {"no-access": "No access", "read-only": "Read only", "full-access": "Full access", CUSTOM: "Custom"}


async def listing(visit: Visit) -> Reply:
    return visit.page(
        "listing", kind="Group", plural="Groups", found=await visit.iam_if_allowed("ListGroups", **visit.paging)
    )


async def create(visit: Visit) -> Reply:
    made = await visit.iam("CreateGroup", GroupName=visit.form.get("name", "").strip(), **visit.federated)
    return redirect("groups", made["Group"]["GroupName"])


async def show(visit: Visit, editor: Editor | None = None) -> Reply:
    name = visit.path["name"]
    group = await visit.iam_if_allowed("GetGroup", GroupName=name, **visit.paging)
    visible = await policies_of(visit, "Group", name)
    policies = visible or {"attached": [], "inline": []}
    stored = CUSTOM in policies["inline"] and await visit.iam_if_allowed(
        "GetGroupPolicy", GroupName=name, PolicyName=CUSTOM
    )
    others = [p for p in policies["attached"] if p not in list(LEVELS)[:3]] + [
        p for p in policies["inline"] if p != CUSTOM
    ]
    presets = [level for level in ("full-access", "read-only") if level in policies["attached"]]
    level = CUSTOM if editor or stored or (others and not presets) else [*presets, "no-access"][0]
    editor = editor or Editor.of(unquote(stored["PolicyDocument"]) if stored else None)
    return visit.page(
        "group",
        editor.status,
        name=name,
        found=group,
        levels=LEVELS,
        level=level,
        others=others,
        editor=editor,
        policies=visible,
    )


async def act(visit: Visit) -> Reply:
    name, level = visit.path["name"], visit.form.get("level", "")
    if await attach_or_detach(visit, "Group"):
        return redirect("groups", name)
    if visit.form.get("do") == "delete":
        if "confirmed" not in visit.form:
            return visit.page("confirm", what=f"the group {name}", fields=visit.form)
        await visit.all_or_none("DeleteGroup", lambda call: _removal(call, name))
        return redirect("groups")
    if level not in LEVELS:
        raise invalid("Choose the group's access.")
    editor = Editor.typed(visit)

    async def save() -> None:
        action = "PutGroupPolicy" if level == CUSTOM else "AttachGroupPolicy"
        await visit.all_or_none(action, lambda call: _setting(call, name, level, editor))

    custom = level == CUSTOM or "save" not in visit.form
    if await editor.submit(
        visit, lambda: (compile_policy(read_json(editor.text), "identity", CUSTOM), []) if custom else None, save
    ):
        return redirect("groups", name)
    if custom and editor.status == 200 and (group := visit.snapshot.get(Group, visit.caller.account or "", name)):
        attached = [policy for policy in group.policies if policy not in list(LEVELS)[:3]]
        changed = replace(group, policies=attached, inline=group.inline | {CUSTOM: editor.text})
        editor.preview = await preview(visit, changed)
    try:
        return await show(visit, editor)
    except S3Error as error:  # the group is gone
        return visit.page("error", error.status, error=error.message, typed=editor.text)


def _setting(call: AdminCall, name: str, level: str, editor: Editor) -> Iterator[Step]:
    """Policies that the console did not attach stay as they are."""
    group = call.check_writable(call.permitted(Group, "AttachPolicy", name))
    if editor.base != Editor.of(None).base or CUSTOM in group.inline:
        call.permitted(Group, "GetGroupInfo", name, iam="GetGroupPolicy")  # a conflict shows the stored text
        editor.check_base(group.inline.get(CUSTOM))
    presets = [policy for policy in group.policies if policy in list(LEVELS)[:3] and policy != level]
    yield from detaching(call, "Group", name, presets, [CUSTOM] if CUSTOM in group.inline and level != CUSTOM else [])
    if level == CUSTOM:
        yield "PutGroupPolicy", {"GroupName": name, "PolicyName": CUSTOM, "PolicyDocument": editor.text}
    else:
        yield "AttachGroupPolicy", {"GroupName": name, "PolicyArn": call.arn_of(ManagedPolicy, level)}


def _removal(call: AdminCall, name: str) -> Iterator[Step]:
    group = call.permitted(Group, "RemoveGroup", name)
    yield from detaching(call, "Group", name, group.policies, list(group.inline))
    yield "DeleteGroup", {"GroupName": name}
