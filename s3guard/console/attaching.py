"""What the pages of users, groups and roles share: their policies."""

from collections.abc import Iterator
from typing import Any

from s3guard.admin.call import AdminCall
from s3guard.console.visit import Step, Visit
from s3guard.identity.entities import ManagedPolicy


async def policies_of(visit: Visit, kind: str, name: str) -> dict[str, Any] | None:
    who = {f"{kind}Name": name, "MaxItems": "1000"}
    attached = await visit.iam_if_allowed(f"ListAttached{kind}Policies", **who)
    inline = await visit.iam_if_allowed(f"List{kind}Policies", **who)
    if attached is None or inline is None:
        return None
    return {
        "attached": [policy["PolicyName"] for policy in attached["AttachedPolicies"]],
        "inline": inline["PolicyNames"],
    }


async def attach_or_detach(visit: Visit, kind: str) -> bool:
    """False if the form asks for neither."""
    if (verb := visit.form.get("do", "")) not in ("attach", "detach"):
        return False
    action, policy = f"{verb.title()}{kind}Policy", visit.form.get("name", "").strip()

    def steps(call: AdminCall) -> Iterator[Step]:
        yield action, {f"{kind}Name": visit.path["name"], "PolicyArn": call.arn_of(ManagedPolicy, policy)}

    await visit.all_or_none(action, steps)
    return True


def detaching(call: AdminCall, kind: str, name: str, attached: list[str], inline: list[str]) -> Iterator[Step]:
    who = {f"{kind}Name": name}
    yield from ((f"Detach{kind}Policy", who | {"PolicyArn": call.arn_of(ManagedPolicy, policy)}) for policy in attached)
    yield from ((f"Delete{kind}Policy", who | {"PolicyName": policy}) for policy in inline)
