"""Callers that have no record: someone of an account that nothing names, and whoever holds an issuer's token."""

from dataclasses import replace
from typing import NamedTuple

from s3guard.identity.entities import Role
from s3guard.identity.people import as_signed_in, signed_in_caller
from s3guard.identity.sessions import Session, joined, session_caller
from s3guard.identity.snapshot import Snapshot
from s3guard.identity.web import WebIdentity, federated_user, holder_of, mark_of
from s3guard.policy.principals import ANONYMOUS, Caller
from s3guard.s3.values import iso_time

STRANGER = "000000000000"


class Token(NamedTuple):
    user: str | None
    groups: tuple[str, ...]


def token_caller(snapshot: Snapshot, who: str, token: Token, now: float, *, unchecked: bool = False) -> Caller | None:
    """`who` is the ARN of a role's session, or the id of the account that they sign in to.

    With `unchecked`, the account need not know them. Their other claims are absent.
    """
    account = who.split(":")[4] if who.startswith("arn:") else who
    own = [url for url, to in snapshot.rules.sign_ins.items() if to == account]
    issuer = min(own or snapshot.rules.issuers, default="")
    web = WebIdentity(
        account=account, issuer=issuer, provider_uuid="", claims={"sub": [""]}, user=token.user, groups=[*token.groups]
    )
    web = replace(web, stored=mark_of(federated_user(snapshot, web)))
    if who == account:
        caller = (as_signed_in if unchecked else signed_in_caller)(snapshot, web) if token.user else None
    else:
        _, name, session_name = who.split("/", 2)
        role, holder = snapshot.get(Role, account, name), holder_of(snapshot, web, None)
        session = role and Session(roles=[[account, role.name, role.uuid]], name=session_name, issued=int(now))
        assumed = session_caller(snapshot, session, ANONYMOUS) if session else None
        caller = joined(snapshot, assumed, web, holder) if assumed and holder and issuer else None
    if caller is None:
        return None
    keys = {key: values for key, values in caller.keys.items() if not key.endswith(":sub")}
    return replace(
        caller, keys=keys | {"aws:tokenissuetime": (iso_time(now),), "aws:multifactorauthpresent": ("false",)}
    )
