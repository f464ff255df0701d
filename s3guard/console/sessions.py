"""Who is signed in. A session is a sealed cookie, held against the snapshot at every request and at every change."""

import json
import secrets
from dataclasses import replace
from functools import partial
from typing import Any

from s3guard.admin import LDAP_IDENTITY, WEB_IDENTITY
from s3guard.admin.call import AdminCall
from s3guard.admin.signing_in import as_holder, as_person
from s3guard.auth.code_flow import Flow
from s3guard.config.schema import SignInConfig
from s3guard.identity import sessions
from s3guard.identity.callers import credential_of
from s3guard.identity.sessions import origin_of, session_caller
from s3guard.identity.snapshot import Snapshot
from s3guard.policy.principals import Caller
from s3guard.proxy.authentication import accept
from s3guard.proxy.commit.administration import introduce
from s3guard.proxy.commit.point import CommitPoint, Proof
from s3guard.proxy.issuers import Issuer
from s3guard.proxy.services import Services
from s3guard.proxy.signing_in import Attempt, current_claims, directory_user
from s3guard.s3.errors import S3Error, access_denied
from s3guard.secret import Secret
from s3guard.state.notes import Note

COOKIE, FLOW_COOKIE = "s3guard_console", "s3guard_sso"
LIFETIME, FLOW_SECONDS = 8 * 3600, 600
ENDED = "Your session has ended."
_SIGNED_OUT, _SIGNED_IN = ("", "signed out"), ("", "signed in")


def _holder_of_key(origin: list[str], now: float, services: Services, snapshot: Snapshot) -> Caller:
    credential = credential_of(snapshot, services.sealer, origin[0], now)
    if credential is None or origin_of(snapshot, origin[0]) != origin:
        raise access_denied(ENDED)
    return credential.caller


def _person(session: sessions.Session, _services: Services, snapshot: Snapshot) -> Caller:
    if (caller := session_caller(snapshot, session, None)) is None:
        raise access_denied(ENDED)
    return caller


class Session:
    """Its methods give the value for Set-Cookie."""

    csrf = ""
    _id = _flow = ""

    def __init__(self, point: CommitPoint) -> None:
        self._point = point

    @property
    def _now(self) -> float:
        return self._point.record.circumstances.now

    async def recognize(self, cookie: str, flow: str) -> None:
        """Take the CSRF token, and the caller if the cookie is that of a session that still stands."""
        point, services = self._point, self._point.services
        content = json.loads(services.sealer.open(cookie, "console") or "{}")
        self.csrf, self._flow = content.get("csrf", ""), flow
        if "id" not in content or content["expires"] < self._now:
            return
        proof: Proof
        if origin := content.get("origin"):
            session, proof = None, partial(_holder_of_key, origin, self._now)
        elif fields := await services.notes.get(*_SIGNED_IN, content["id"]):
            proof = partial(_person, session := sessions.Session.from_fields(fields))
        else:
            return
        try:
            caller = proof(services, point.snapshot)
        except S3Error:
            return
        if not await services.notes.get(*_SIGNED_OUT, content["id"]):
            self._id, point.record.access_key, point.record.session = content["id"], origin and origin[0], session
            accept(point, caller, proof)

    def _set(self, name: str, purpose: str, content: dict[str, Any], attributes: str) -> str:
        value = self._point.services.sealer.seal(json.dumps(content), purpose)
        return f"{name}={value}; {attributes}" + "; Secure" * self._point.record.circumstances.secure

    def _cookie(self, **content: Any) -> str:
        return self._set(COOKIE, "console", content, "Path=/; HttpOnly; SameSite=Strict")

    def for_a_stranger(self) -> str:
        """It holds only the token for the sign-in form."""
        self.csrf, self._point.record.caller = self.csrf or secrets.token_urlsafe(), None
        return self._cookie(csrf=self.csrf)

    def _begun(self, id: str, **more: Any) -> str:
        return self._cookie(expires=self._now + LIFETIME, id=id, csrf=secrets.token_urlsafe(), **more)

    def begin(self, access_key: str, secret: Secret) -> str:
        point, record = self._point, self._point.record
        attempt = Attempt(point, access_key)
        credential = credential_of(point.snapshot, point.services.sealer, access_key, self._now)
        record.access_key, record.session = access_key if credential else None, None
        if credential is None or credential.secret != secret:
            raise attempt.failed("This access key and secret do not match, or the key is disabled or has expired.")
        record.caller = credential.caller
        return self._begun(secrets.token_hex(), origin=origin_of(point.snapshot, access_key))

    async def begin_with_password(self, name: str, password: Secret) -> str:
        user = await directory_user(self._point, name, password)
        return await self._begin_as(await introduce(self._point, LDAP_IDENTITY, {}, lambda call: as_person(call, user)))

    async def _begin_as(self, session: sessions.Session) -> str:
        """It is kept in the database, since a token's claims may not fit in a cookie."""
        id, fields = secrets.token_hex(), replace(session, expires=int(self._now + LIFETIME)).public_fields()
        await self._keep(Note(*_SIGNED_IN, id, fields))
        return self._begun(id)

    async def _keep(self, note: Note) -> None:
        async def decide() -> Note:
            await self._point.catch_up()
            return note

        await self._point.keep_note(decide)
        await self._point.services.notes.expire(note.bucket, note.key, LIFETIME)

    async def end(self) -> str:
        """A note ends the copies of the cookie too."""
        await self._keep(Note(*_SIGNED_OUT, self._id, True))
        return self._cookie()

    # Single sign-on

    def _issuer(self, url: str) -> tuple[Issuer, SignInConfig]:
        issuer = self._point.services.issuers.get(url)
        if issuer is None or issuer.config.sign_in is None:
            raise access_denied("Nobody signs in here through this issuer.")
        return issuer, issuer.config.sign_in

    async def leave_for(self, url: str, console: str) -> tuple[str, str]:
        """The issuer's page, and the cookie that ties its answer to this browser."""
        issuer, settings = self._issuer(url)
        flow = Flow.begin(settings.client_id, f"{console}/sso/callback")
        content = {"issuer": url, "flow": flow, "expires": self._now + FLOW_SECONDS}
        cookie = self._set(FLOW_COOKIE, "sso", content, f"Path=/sso; HttpOnly; SameSite=Lax; Max-Age={FLOW_SECONDS}")
        return await issuer.sign_in_page(flow, settings.scope), cookie

    async def come_back(self, query: dict[str, str]) -> str:
        point = self._point
        content = json.loads(point.services.sealer.open(self._flow, "sso") or '{"expires": 0}')
        if content["expires"] < self._now or not (flow := Flow(*content["flow"])).is_answered_by(
            query, content["issuer"]
        ):
            raise access_denied("This is not the answer to a sign-in that this browser has just begun. Try again.")
        if "code" not in query:
            raise access_denied(f"The issuer signed nobody in: {query.get('error', 'it gave no code')[:100]}.")
        issuer, settings = self._issuer(content["issuer"])
        attempt = Attempt(point, flow.state)
        try:
            claims, config = await current_claims(
                point, await issuer.redeem(flow, query["code"], settings.client_secret)
            )
        except S3Error as error:
            raise attempt.failed(error.message) from None
        if config.url != content["issuer"] or not flow.has_made(claims):
            raise attempt.failed("The issuer's token is not the one that was asked for.")

        def handler(call: AdminCall) -> sessions.Session:
            return as_holder(call, claims, [flow.client_id], (config.user_claim, config.groups_claim))

        return await self._begin_as(await introduce(point, WEB_IDENTITY, {}, handler))
