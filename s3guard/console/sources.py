"""All the policies that bear on a user, as far as the visitor may see them."""

from typing import Any, NamedTuple
from urllib.parse import quote

from s3guard.console.attaching import policies_of
from s3guard.console.visit import Visit
from s3guard.identity.callers import own_keys_of, user_caller
from s3guard.identity.entities import Account, Bucket, User
from s3guard.policy.principals import Caller
from s3guard.policy.statements import Policy

MAX_GROUPS = MAX_BUCKETS = 100


class Source(NamedTuple):
    policy: str
    through: str
    link: str | None = None
    detachable: bool = False


def _link(section: str, name: str) -> str:
    return f"/{section}/{quote(name, safe='')}"


async def sources_of(visit: Visit, name: str, groups: list[dict[str, Any]]) -> list[Source] | None:
    user = visit.snapshot.get(User, visit.caller.account or "", name)
    if (own := await policies_of(visit, "User", name)) is None or user is None:
        return None
    found = [Source(policy, "Attached", _link("policies", policy), not user.declared) for policy in own["attached"]]
    found += [Source(policy, "Inline") for policy in own["inline"]]
    for group in (group["GroupName"] for group in groups[:MAX_GROUPS]):
        held, through = await policies_of(visit, "Group", group), f"The group {group}"
        found += [Source(policy, through, _link("policies", policy)) for policy in held["attached"]] if held else []
        found += [
            Source(one, through, _link("groups", group)) for one in (held["inline"] if held else ["Not visible to you"])
        ]
    found += [Source(f"{len(groups) - MAX_GROUPS} more groups", "Not shown")] * (len(groups) > MAX_GROUPS)
    found += [Source("Managing their own keys", "The directory") for _ in own_keys_of(visit.snapshot, user)]
    if boundary := user.permissions_boundary:
        found.append(Source(boundary, "Permissions boundary, which only limits", _link("policies", boundary)))
    return found + await _naming(visit, user_caller(visit.snapshot, user))


async def _naming(visit: Visit, caller: Caller) -> list[Source]:
    """Those that are attached to something else, and name the user, its groups, its account or everyone."""
    snapshot, account = visit.snapshot, caller.account or ""

    def names(policy: Policy | None) -> bool:
        elements = (statement.principals for statement in (policy.statements if policy else ()))
        return any(not one or one.naming(caller, account, snapshot.rules.dialect) for one in elements)

    buckets = [bucket.name for bucket in snapshot.all(Bucket, account) if bucket.policy]
    found = [
        Source(name, "A bucket's policy", _link("buckets", name))
        for name in buckets[:MAX_BUCKETS]
        if (bucket := snapshot.bucket(name)) and names(bucket.compiled) and visit.may("GetBucketPolicy", name)
    ]
    if len(buckets) > MAX_BUCKETS:
        found.append(Source("The policies of further buckets", f"Only the first {MAX_BUCKETS} were looked at"))
    own = snapshot.get(Account, account)
    if own and names(own.compiled) and await visit.iam_if_allowed("GetAccountPolicy"):
        found.append(Source(own.name, "The account policy"))
    return found + [
        Source(policy.name, "The operator's guardrail") for policy in snapshot.rules.guardrails if names(policy)
    ]
