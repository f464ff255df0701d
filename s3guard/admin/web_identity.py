"""AssumeRoleWithWebIdentity, once the token's signature, issuer and times have been verified."""

import re
from dataclasses import replace
from typing import Any

from s3guard.admin.call import AdminCall, Result
from s3guard.admin.session_tags import Marks
from s3guard.admin.sts import assume, role_account
from s3guard.identity.sessions import Session
from s3guard.identity.snapshot import Snapshot
from s3guard.identity.web import WebIdentity, federated_user, mark_of, provider_of, web_caller, web_obstacle
from s3guard.s3.errors import S3Error, access_denied

_NO_PROVIDER = "The account has no provider for the token's issuer and audience."


def refused_token(message: str) -> S3Error:
    return S3Error("InvalidIdentityToken", message)


def _texts(value: object) -> list[str]:
    """A claim as a condition key's values. Objects have none."""
    items = value if isinstance(value, list) else [value]
    texts = [
        str(item).lower() if isinstance(item, bool) else str(item) for item in items if isinstance(item, str | int)
    ]
    if any(re.search("[\ud800-\udfff]", text) for text in texts):
        raise refused_token("A claim is not valid text.")
    return texts


def _audiences(clients: list[str], claims: dict[str, Any]) -> list[str]:
    """The provider's client ids that the token is for. As on AWS, `azp` says which client it was issued to, if it is
    there: a token that another client got does not pass by naming this one in `aud`.
    """
    if "azp" in claims and claims["azp"] not in clients:
        raise refused_token("The token was issued to a client (azp) that is not among the provider's client ids.")
    named = _texts(claims.get("azp")) + _texts(claims["aud"])
    return [name for name in dict.fromkeys(named) if name in clients]


def _check_whole(claims: dict[str, Any]) -> None:
    """Entra ID leaves out a list of over 200 groups, and says where to ask. A Deny on one of them would be missed."""
    if claims.get("_claim_names") or claims.get("hasgroups"):
        raise refused_token(
            "The token leaves out claims (_claim_names or hasgroups), as when its holder is in too many groups. Have"
            " the issuer send only the groups that are assigned to this application."
        )


def identity_from(
    snapshot: Snapshot,
    account: str,
    provider_uuid: str,
    claims: dict[str, Any],
    clients: list[str],
    user_claim: str | None,
    groups_claim: str | None,
) -> WebIdentity:
    if not (audiences := _audiences(clients, claims)):
        raise refused_token(_NO_PROVIDER)
    _check_whole(claims)
    values = {name: texts for name, value in claims.items() if name.isascii() and (texts := _texts(value))}
    values |= {"aud": audiences, "oaud": _texts(claims["aud"])}
    users = values.get(user_claim or "", [])
    if user_claim and (len(users) != 1 or not re.fullmatch(r"[^\s/]{1,128}", users[0])):
        raise refused_token(f"The claim {user_claim} must be one name, with no space or slash.")
    web = WebIdentity(
        account=account,
        issuer=claims["iss"],
        provider_uuid=provider_uuid,
        claims=values,
        user=users[0] if users else None,
        groups=[name.removeprefix("/") for name in values.get(groups_claim or "", [])],
    )
    return replace(web, stored=mark_of(federated_user(snapshot, web)))


def assume_with_claims(call: AdminCall, claims: dict[str, Any], names: tuple[str | None, str | None]) -> Result:
    """`names` are the claims for the user and for the groups."""
    if (provider := provider_of(call.snapshot, role_account(call), claims["iss"])) is None:
        raise refused_token(_NO_PROVIDER)
    web = identity_from(call.snapshot, provider.account, provider.uuid, claims, provider.clients, *names)
    if (caller := web_caller(call.snapshot, web)) is None:
        raise access_denied(web_obstacle(call.snapshot, web) or "Access Denied")
    call.caller, call.session = caller, Session(web=web)
    about = {"SubjectFromWebIdentityToken": claims["sub"], "Audience": web.claims["aud"][0], "Provider": provider.arn}
    return assume(call, caller, call.session, Marks.of_claims(claims)) | about
