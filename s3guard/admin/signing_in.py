"""Temporary keys for people who have proved who they are, and ask for no role."""

from dataclasses import replace
from typing import Any

from s3guard.admin.call import AdminCall, Result
from s3guard.admin.session_tags import Marks
from s3guard.admin.sts import MAX_SECONDS, check_not_denied, issue, narrowing
from s3guard.admin.web_identity import identity_from, refused_token
from s3guard.identity.entities import User
from s3guard.identity.people import person_of
from s3guard.identity.sessions import Session, session_caller
from s3guard.identity.web import web_obstacle
from s3guard.s3.errors import access_denied

MAX_SECONDS_FROM_AN_ISSUER = 43_200  # nothing tells s3guard that someone has left there


def _become(call: AdminCall, session: Session, otherwise: str) -> Session:
    session = replace(session, issued=int(call.circumstances.now))
    if (caller := session_caller(call.snapshot, session, None)) is None:
        raise access_denied(otherwise)
    call.caller, call.session = caller, session
    check_not_denied(call, "AssumeRoleWithLDAPIdentity" if session.person else "AssumeRoleWithWebIdentity")
    return session


def as_person(call: AdminCall, user: User) -> Session:
    """`user` is the one whose password was right, which took time to learn."""
    return _become(call, Session(person=person_of(user)), "This user has been disabled or removed.")


def as_holder(
    call: AdminCall, claims: dict[str, Any], clients: list[str], names: tuple[str | None, str | None]
) -> Session:
    """For a verified token. `names` are the claims for the user and for the groups."""
    if (account := call.snapshot.rules.sign_ins.get(claims["iss"])) is None:
        raise refused_token("RoleArn is missing, and the token's issuer has no sign_in in the configuration file.")
    if Marks.of_claims(claims).actions:
        raise refused_token("A token with session tags or a source identity needs a role.")
    web = identity_from(call.snapshot, account, "", claims, clients, *names)
    unknown = f"Neither {web.user} nor any of their groups is a federated user or group of the account."
    return _become(call, Session(signed_in=web), web_obstacle(call.snapshot, web) or unknown)


def temporary_keys(call: AdminCall, session: Session) -> Result:
    seconds = call.number("DurationSeconds", 900, MAX_SECONDS if session.person else MAX_SECONDS_FROM_AN_ISSUER, 3600)
    if session.expires:  # it is the console's
        seconds = min(seconds, session.expires - int(call.circumstances.now))
    user = {"Arn": call.caller.arn, "AssumedRoleId": call.caller.keys["aws:userid"][0]}
    return issue(call, replace(session, **narrowing(call, call.account)), seconds) | {"AssumedRoleUser": user}
