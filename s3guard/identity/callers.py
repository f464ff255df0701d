"""From an access key to the caller behind it, with all the policies and names that apply."""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

from s3guard.auth.sealing import Sealer
from s3guard.identity.entities import (
    AccessKey,
    Account,
    Group,
    Identity,
    ManagedPolicy,
    Role,
    Synchronized,
    User,
    compiled,
)
from s3guard.identity.snapshot import Snapshot
from s3guard.policy.context import Values, fold_keys
from s3guard.policy.presets import own_keys_policy
from s3guard.policy.principal_element import Principal, canonical_arn, named_in_account
from s3guard.policy.principals import Caller
from s3guard.policy.statements import Policy
from s3guard.secret import Secret

_OWN_KEYS = compiled(own_keys_policy(), "identity", "directory.own_keys")


class Credential(NamedTuple):
    secret: Secret
    caller: Caller
    expires: float = math.inf


def credential_of(snapshot: Snapshot, sealer: Sealer, access_key: str, now: float) -> Credential | None:
    """None unless the key, its user and its account all exist and are enabled, and the key has not expired."""
    found: Credential | None = snapshot.memo.get(access_key)
    if found is None:
        key = snapshot.get(AccessKey, "", access_key)
        caller = key and key.enabled and key_caller(snapshot, key)
        if key and caller and (secret := _secret_of(key, sealer)):
            expires = math.inf if key.expires is None else key.expires
            found = snapshot.memo[access_key] = Credential(Secret(secret), caller, expires)
    return found if found and now < found.expires else None


def _secret_of(key: AccessKey, sealer: Sealer) -> str | None:
    return key.secret if key.declared else sealer.open(key.secret, key.seal_purpose(key.name))


def key_caller(snapshot: Snapshot, key: AccessKey) -> Caller | None:
    caller = caller_of(snapshot, key)
    return replace(caller, key_policy=key.compiled) if caller and key.compiled else caller


def caller_of(snapshot: Snapshot, key: AccessKey) -> Caller | None:
    if snapshot.get(Account, key.account) is None:
        return None
    if key.user is None:
        return root_caller(key.account)
    user = snapshot.get(User, key.account, key.user)
    return user_caller(snapshot, user) if user and user.is_usable and key.belongs_to(user) else None


def principal_keys(arn: str, account: str, kind: str, userid: str) -> dict[str, Values]:
    return {
        "aws:principalarn": (arn,),
        "aws:principalaccount": (account,),
        "aws:principaltype": (kind,),
        "aws:principalisawsservice": ("false",),
        "aws:userid": (userid,),
    }


def tag_keys(*holders: Identity) -> dict[str, Values]:
    """Where tags disagree, the key has each value, which counts against the caller."""
    return fold_keys((f"aws:principaltag/{key}", [value]) for holder in holders for key, value in holder.tags.items())


def role_at(snapshot: Snapshot, arn: str) -> Role | None:
    """A role is found by its name in any case, but it has one ARN, with its path."""
    role = snapshot.get(Role, arn.split(":")[4], arn.rpartition("/")[2])
    return role if role and role.arn == arn else None


def root_caller(account: str) -> Caller:
    arn = f"arn:aws:iam::{account}:root"
    return Caller(arn, account, root=True, keys=principal_keys(arn, account, "Account", account))


def federated_groups(snapshot: Snapshot, account: str, names: Iterable[str]) -> list[Group]:
    """A local group, or one in another spelling, is another group."""
    found = ((name, snapshot.get(Group, account, name)) for name in names)
    return [group for name, group in found if group and group.federated and group.name == name]


def groups_of(snapshot: Snapshot, user: User) -> list[Group]:
    given = [group for name in user.groups if (group := snapshot.get(Group, user.account, name))]
    return list(
        {one.key: one for one in given + federated_groups(snapshot, user.account, user.member_of or ())}.values()
    )


def group_arns(account: str, names: Iterable[str]) -> set[str]:
    """A Deny finds a federated group by its name, whether or not the account has a record of it."""
    return {f"arn:aws:iam::{account}:federated-group/{name}" for name in names}


def vouched_until(snapshot: Snapshot, identities: Iterable[Identity]) -> float:
    for user in (one for one in identities if isinstance(one, User) and one.dn):
        directory, last = snapshot.rules.directories.get(user.account), snapshot.get(Synchronized, user.account)
        return last.read_at + directory.staleness if directory and last else 0
    return math.inf


def own_keys_of(snapshot: Snapshot, user: User | None) -> tuple[Policy, ...]:
    directory = snapshot.rules.directories.get(user.account) if user and user.dn else None
    return (_OWN_KEYS,) if directory and directory.own_keys else ()


def user_caller(snapshot: Snapshot, user: User) -> Caller:
    groups = groups_of(snapshot, user)
    names = {name for identity in (user, *groups) for name in names_of(snapshot, identity)}
    keys = principal_keys(user.arn, user.account, "FederatedUser" if user.federated else "User", user.uuid)
    return Caller(
        user.arn,
        user.account,
        names=frozenset(names | group_arns(user.account, user.member_of or ())),
        user=user.name,
        keys=keys | tag_keys(user) | {"aws:username": (user.alias or user.name,)},
        policies=policies_of(snapshot, [user, *groups]) + own_keys_of(snapshot, user),
        boundaries=boundaries_of(snapshot, [user]),
        vouched_until=vouched_until(snapshot, [user]),
    )


def names_of(snapshot: Snapshot, identity: Identity) -> list[str]:
    """What a Principal may call this identity."""
    names = [identity.arn, named_in_account(snapshot.account_name(identity.account), identity.kind, identity.name)]
    if isinstance(identity, User):
        names.append(canonical_arn(f"arn:aws:iam::{identity.account}:user-uuid/{identity.uuid}"))
    return names


def policies_of(snapshot: Snapshot, identities: Iterable[Identity]) -> tuple[Policy, ...]:
    policies: list[Policy] = []
    for identity in identities:
        policies += identity.compiled
        for name in identity.policies:
            managed = snapshot.get(ManagedPolicy, identity.account, name)
            # A policy that left the configuration file may have held a Deny, so its absence denies everything.
            policies.append(managed.compiled if managed else compiled("", "identity", name))
    return tuple(dict.fromkeys(policies))


def boundaries_of(snapshot: Snapshot, identities: Iterable[Identity]) -> tuple[Policy, ...]:
    """One that has left the configuration file allows nothing, and denies everything."""
    boundaries = []
    for identity in identities:
        if name := identity.permissions_boundary:
            managed = snapshot.get(ManagedPolicy, identity.account, name)
            boundaries.append(managed.as_boundary if managed else compiled("", "identity", name))
    return tuple(boundaries)


def is_known(snapshot: Snapshot, principal: Principal, owner: str) -> bool:
    """Whether a principal, in a policy of the account `owner`, names someone who exists now."""
    name = principal.name
    if principal.form in ("account", "root"):
        return snapshot.get(Account, name) is not None
    if principal.form == "bare":
        user = snapshot.get(User, owner, name)
        return user is not None and user.name == name
    if principal.form == "role":
        kind, *path = name.split(":", 5)[5].split("/")
        if kind == "role":
            return role_at(snapshot, name) is not None
        role = snapshot.get(Role, name.split(":")[4], path[0])
        return role is not None and role.name == path[0]
    if principal.form not in ("user", "group") or (
        (snapshot.rules.issuers or snapshot.rules.directories) and ":federated-" in name
    ):
        return True
    if name.startswith("arn:aws:iam::"):
        account = name.split(":")[4]
    else:
        account = next((each.account for each in snapshot.accounts if name.startswith(f"{each.name}:")), "")
    last = name.rpartition("/")[2]
    found = [snapshot.get(User, account, last), snapshot.get(Group, account, last)]
    found += snapshot.referring(User, ("uuid", account, last))
    return any(identity and name in names_of(snapshot, identity) for identity in found)
