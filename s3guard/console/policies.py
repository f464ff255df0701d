"""Managed policies."""

import json
from collections.abc import Iterator
from dataclasses import replace
from urllib.parse import unquote

from s3guard.admin.call import AdminCall
from s3guard.admin.policies import MAX_VERSIONS, versions_of
from s3guard.console.editor import Editor
from s3guard.console.proofs import preview
from s3guard.console.visit import Step, Visit, redirect
from s3guard.documents.json_reader import read_json
from s3guard.edge.reply import Reply
from s3guard.identity.entities import ManagedPolicy
from s3guard.policy.compiler import compile_policy
from s3guard.s3.errors import S3Error

_FIRST = {
    "Version": "2012-10-17",
    "Statement": [{"Effect": "Allow", "Action": "s3:GetObject", "Resource": "arn:aws:s3:::my-bucket/*"}],
}


async def listing(visit: Visit) -> Reply:
    found = await visit.iam_if_allowed("ListPolicies", **visit.paging)
    return visit.page("listing", kind="Policy", plural="Policies", found=found)


async def begin(visit: Visit) -> Reply:
    """Nothing is stored before its first save."""
    return redirect("policies", visit.form.get("name", "").strip())


def _stored(visit: Visit) -> ManagedPolicy | None:
    return visit.snapshot.get(ManagedPolicy, visit.caller.account or "", visit.path["name"])


async def show(visit: Visit, editor: Editor | None = None) -> Reply:
    name, stored = visit.path["name"], _stored(visit)
    arn = stored.arn if stored else f"arn:aws:iam::{visit.caller.account}:policy/{name}"
    try:
        policy = (await visit.iam("GetPolicy", PolicyArn=arn))["Policy"]
    except S3Error as error:
        if error.status != 404:
            raise
        editor = editor or Editor(json.dumps(_FIRST, indent=2), Editor.of(None).base)
        return visit.page("policy", editor.status, name=name, policy=None, holders=None, editor=editor)
    version = await visit.iam("GetPolicyVersion", PolicyArn=arn, VersionId=policy["DefaultVersionId"])
    editor = editor or Editor.of(unquote(version["PolicyVersion"]["Document"])).indented()
    holders = await visit.iam_if_allowed("ListEntitiesForPolicy", PolicyArn=arn)
    return visit.page("policy", editor.status, name=name, policy=policy, holders=holders, editor=editor)


async def act(visit: Visit) -> Reply:
    name = visit.path["name"]
    if visit.form.get("do") == "delete":
        if "confirmed" not in visit.form:
            return visit.page("confirm", what=f"the policy {name}, with its versions", fields=visit.form)
        await visit.all_or_none("DeletePolicy", lambda call: _removal(call, name))
        return redirect("policies")
    editor = Editor.typed(visit)

    async def save() -> None:
        await visit.all_or_none(
            "CreatePolicyVersion" if _stored(visit) else "CreatePolicy", lambda call: _saving(call, name, editor)
        )

    if await editor.submit(visit, lambda: (compile_policy(read_json(editor.text), "identity", name), []), save):
        return redirect("policies", name)
    if editor.status == 200 and (stored := _stored(visit)):
        editor.preview = await preview(visit, replace(stored, text=editor.text))
    return await show(visit, editor)


def _earlier_versions(policy: ManagedPolicy) -> Iterator[Step]:
    """The steps that delete them, oldest first."""
    for version in sorted(versions_of(policy).keys() - {policy.default}, key=lambda name: int(name[1:])):
        yield "DeletePolicyVersion", {"PolicyArn": policy.arn, "VersionId": version}


def _saving(call: AdminCall, name: str, editor: Editor) -> Iterator[Step]:
    if (policy := call.snapshot.get(ManagedPolicy, call.account, name)) is None:
        editor.check_base(None)
        yield "CreatePolicy", {"PolicyName": name, "PolicyDocument": editor.text}
        return
    yield "GetPolicyVersion", {"PolicyArn": policy.arn, "VersionId": policy.default}  # a conflict shows the stored text
    editor.check_base(policy.text)
    if len(versions_of(policy)) >= MAX_VERSIONS:
        yield next(_earlier_versions(policy))
    yield "CreatePolicyVersion", {"PolicyArn": policy.arn, "PolicyDocument": editor.text, "SetAsDefault": "true"}


def _removal(call: AdminCall, name: str) -> Iterator[Step]:
    if policy := call.snapshot.get(ManagedPolicy, call.account, name):
        yield from _earlier_versions(policy)
    yield "DeletePolicy", {"PolicyArn": call.arn_of(ManagedPolicy, name)}
