"""Who the holder of a web identity token is, in the account of the token's provider."""

from dataclasses import dataclass

from s3guard.identity.callers import federated_groups, group_arns, groups_of, names_of, tag_keys, vouched_until
from s3guard.identity.entities import Departed, Group, Identity, Provider, User
from s3guard.identity.snapshot import Snapshot
from s3guard.policy.context import Values
from s3guard.policy.principals import Caller


@dataclass(frozen=True, kw_only=True, repr=False)
class WebIdentity:
    account: str
    issuer: str
    provider_uuid: str
    claims: dict[str, list[str]]
    user: str | None
    groups: list[str]
    stored: list[str] | None = None  # the uuid and epoch of the stored user with that name, at the time


def provider_of(snapshot: Snapshot, account: str, issuer: str) -> Provider | None:
    """Issuers that differ only in case, such as two realms of one server, are two issuers."""
    provider = snapshot.get(Provider, account, name := Provider.name_of(issuer))
    return provider if provider and provider.name == name else None


def mark_of(user: User | None) -> list[str] | None:
    return [user.uuid, str(user.epoch)] if user and (user.dn or not user.declared) else None


def web_obstacle(snapshot: Snapshot, web: WebIdentity) -> str | None:
    """Why this identity can have no session."""
    user = federated_user(snapshot, web)
    if user and user.name != web.user:
        # Whether the issuer means the same person is not known, so neither that user's Allows nor its Denies would fit.
        return "The token's user differs from a federated user of the account only in case."
    if user and not user.is_usable:
        return "This user is disabled."
    if web.user and not user and snapshot.count_referring((Departed.kind, web.account, f"/{web.user.lower()}")):
        return "This user has left the account's directory."
    if (web.stored or (user and (user.dn or user.epoch))) and web.stored != mark_of(user):
        return "This user has been disabled or removed, and the name may be someone else's."
    seen: dict[str, list[str]] = {}
    if any(seen.setdefault(claim.lower(), values) != values for claim, values in web.claims.items()):
        return "Two of the token's claims differ only in case, and a condition key could not tell them apart."
    return None


def web_caller(snapshot: Snapshot, web: WebIdentity) -> Caller | None:
    """The holder of a web identity token, before it has a role. It has no policies until then."""
    provider = provider_of(snapshot, web.account, web.issuer)
    if provider is None or provider.uuid != web.provider_uuid or web.issuer not in snapshot.rules.issuers:
        return None
    return holder_of(snapshot, web, provider)


def holder_of(snapshot: Snapshot, web: WebIdentity, provider: Provider | None) -> Caller | None:
    """Someone who signs in with no role needs no provider to be registered."""
    provider = provider or Provider(account=web.account, name=Provider.name_of(web.issuer), uuid="")
    if web_obstacle(snapshot, web):
        return None
    user = federated_user(snapshot, web)
    # AWS keeps an issuer's last slash in its names. Policies are written both ways, and a Deny must hold in either.
    slashes = ("", "/") if web.issuer.endswith("/") or provider.slash else ("",)
    spellings, arns = ([name.rstrip("/") + slash for slash in slashes] for name in (provider.name, provider.arn))
    names = {f"Federated:{name}" for name in spellings + arns}
    names |= group_arns(web.account, [*_claimed(snapshot, web), *((user and user.member_of) or ())])
    names |= {name for identity in identities_of(snapshot, web) for name in names_of(snapshot, identity)}
    keys: dict[str, Values] = {
        f"{name}:{claim}".lower(): tuple(values) for claim, values in web.claims.items() for name in spellings
    }
    keys["aws:federatedprovider"] = tuple(arns)
    if web.user:
        names.add(f"arn:aws:iam::{web.account}:federated-user/{web.user}")
        # A local user's name is that user's. With a second value, it brings this caller the Denies and no Allow.
        taken = user is None and snapshot.get(User, web.account, web.user)
        keys["aws:username"] = (web.user, f"federated-user/{web.user}") if taken else (web.user,)
    if user:
        keys |= tag_keys(user)
    until = vouched_until(snapshot, filter(None, [user]))
    return Caller(provider.arn, None, frozenset(names), user.name if user else None, keys=keys, vouched_until=until)


def federated_user(snapshot: Snapshot, web: WebIdentity) -> User | None:
    user = snapshot.get(User, web.account, web.user or "")
    return user if user and user.federated else None


def _claimed(snapshot: Snapshot, web: WebIdentity) -> list[str]:
    """For its own users, only the directory says who is in its groups."""
    if not ((user := federated_user(snapshot, web)) and user.dn):
        return web.groups
    return [name for name in web.groups if not ((group := snapshot.get(Group, web.account, name)) and group.dn)]


def identities_of(snapshot: Snapshot, web: WebIdentity) -> list[Identity]:
    """The account's user and groups that the token's holder is, or is in."""
    user, claimed = federated_user(snapshot, web), federated_groups(snapshot, web.account, _claimed(snapshot, web))
    return [*claimed] if user is None else [user, *claimed, *groups_of(snapshot, user)]
