"""Who is signed in. A session is a sealed cookie, held against the snapshot at every request and at every change."""

import json
import math
import secrets
from functools import partial
from typing import Any

from s3guard.identity.callers import credential_of
from s3guard.identity.sessions import origin_of
from s3guard.identity.snapshot import Snapshot
from s3guard.policy.principals import Caller
from s3guard.proxy.authentication import accept
from s3guard.proxy.commit.point import CommitPoint
from s3guard.proxy.services import Services
from s3guard.s3.errors import S3Error, access_denied
from s3guard.secret import Secret
from s3guard.state.notes import Note

COOKIE = "s3guard_console"
LIFETIME = 8 * 3600
ENDED = "Your session has ended."
# Failed sign-ins: seconds until another is allowed, and how many may come at once.
_BY_ADDRESS, _BY_KEY = (30, 10), (10, 30)
_SIGNED_OUT = "", "signed out"


def _caller(origin: list[str], now: float, services: Services, snapshot: Snapshot) -> Caller:
    credential = credential_of(snapshot, services.sealer, origin[0], now)
    if credential is None or origin_of(snapshot, origin[0]) != origin:
        raise access_denied(ENDED)
    return credential.caller


class Session:
    """Its methods give the value for Set-Cookie."""

    csrf = ""
    _id = ""

    def __init__(self, point: CommitPoint) -> None:
        self._point = point

    async def recognize(self, cookie: str) -> None:
        """Take the CSRF token, and the caller if the cookie is that of a session that still stands."""
        point, services = self._point, self._point.services
        content = json.loads(services.sealer.open(cookie, "console") or "{}")
        self.csrf = content.get("csrf", "")
        if "origin" not in content or content["expires"] < point.record.circumstances.now:
            return
        proof = partial(_caller, content["origin"], point.record.circumstances.now)
        try:
            caller = proof(services, point.snapshot)
        except S3Error:
            return
        if not await services.notes.get(*_SIGNED_OUT, content["id"]):
            self._id, point.record.access_key = content["id"], content["origin"][0]
            accept(point, caller, proof)

    def _cookie(self, **content: Any) -> str:
        value = self._point.services.sealer.seal(json.dumps(content), "console")
        secure = "; Secure" if self._point.record.circumstances.secure else ""
        return f"{COOKIE}={value}; Path=/; HttpOnly; SameSite=Strict{secure}"

    def for_a_stranger(self) -> str:
        """It holds only the token for the sign-in form."""
        self.csrf, self._point.record.caller = self.csrf or secrets.token_urlsafe(), None
        return self._cookie(csrf=self.csrf)

    def begin(self, access_key: str, secret: Secret) -> str:
        point, record, rates = self._point, self._point.record, self._point.services.lasting.rates
        limits = {f"sign-in from {record.circumstances.source_ip}": _BY_ADDRESS, f"sign-in as {access_key}": _BY_KEY}
        if wait := max(rates.wait(name, *limit, take=False) for name, limit in limits.items()):
            raise S3Error("SlowDown", f"Too many failed sign-ins. Try again in {math.ceil(wait)} seconds.", status=429)
        credential = credential_of(point.snapshot, point.services.sealer, access_key, record.circumstances.now)
        record.access_key = access_key if credential else None
        if credential is None or credential.secret != secret:
            for name, limit in limits.items():
                rates.wait(name, *limit)
            raise access_denied("This access key and secret do not match, or the key is disabled or has expired.")
        record.caller = credential.caller
        return self._cookie(
            origin=origin_of(point.snapshot, access_key),
            expires=record.circumstances.now + LIFETIME,
            id=secrets.token_hex(),
            csrf=secrets.token_urlsafe(),
        )

    async def end(self) -> str:
        """A note ends the copies of the cookie too."""

        async def note() -> Note:
            await self._point.catch_up()
            return Note(*_SIGNED_OUT, self._id, True)

        await self._point.keep_note(note)
        await self._point.services.notes.expire(*_SIGNED_OUT, LIFETIME)
        return self._cookie()
