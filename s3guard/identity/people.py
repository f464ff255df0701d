"""People who sign in as themselves, with no key and no role: at the account's directory, or at an issuer."""

from dataclasses import replace

from s3guard.identity.callers import boundaries_of, own_keys_of, policies_of, principal_keys, user_caller
from s3guard.identity.entities import User
from s3guard.identity.naming import derived_uuid
from s3guard.identity.snapshot import Snapshot
from s3guard.identity.web import WebIdentity, federated_user, holder_of, identities_of
from s3guard.policy.principals import Caller


def person_of(user: User) -> list[str]:
    """What a session keeps. It no longer fits once the user has been disabled."""
    return [user.account, user.uuid, str(user.epoch)]


def person_caller(snapshot: Snapshot, person: list[str]) -> Caller | None:
    for user in snapshot.referring(User, ("uuid", person[0], person[1])):
        if user.is_usable and person_of(user) == person:
            return user_caller(snapshot, user)
    return None


def signed_in_caller(snapshot: Snapshot, web: WebIdentity) -> Caller | None:
    """Only for someone whom the account knows, by name or by a group. An issuer may let in the whole world."""
    return as_signed_in(snapshot, web) if identities_of(snapshot, web) else None


def as_signed_in(snapshot: Snapshot, web: WebIdentity) -> Caller | None:
    identities = identities_of(snapshot, web)
    if snapshot.rules.sign_ins.get(web.issuer) != web.account or (holder := holder_of(snapshot, web, None)) is None:
        return None
    user, arn = federated_user(snapshot, web), f"arn:aws:iam::{web.account}:federated-user/{web.user}"
    userid = user.uuid if user else derived_uuid(web.account, web.issuer, web.claims["sub"][0])
    return replace(
        holder,
        arn=arn,
        account=web.account,
        names=frozenset(name for name in holder.names if not name.startswith("Federated:")),
        keys={**holder.keys, **principal_keys(arn, web.account, "FederatedUser", userid)},
        policies=policies_of(snapshot, identities) + own_keys_of(snapshot, user),
        boundaries=boundaries_of(snapshot, identities),
    )
