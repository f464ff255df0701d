"""Signing in and out. A session is a sealed cookie, held against the snapshot at every request."""

import hmac
import json
import math
import secrets

from s3guard.console.visit import Visit, redirect
from s3guard.identity.callers import credential_of
from s3guard.identity.sessions import origin_of
from s3guard.proxy.authentication import admit
from s3guard.proxy.reply import Reply
from s3guard.secret import Secret

COOKIE = "s3guard_console"
LIFETIME = 8 * 3600
# Failed sign-ins: seconds until another is allowed, and how many may come at once.
_BY_ADDRESS, _BY_KEY = (30, 10), (10, 30)


def _set_cookie(visit: Visit, reply: Reply, content: dict[str, object]) -> Reply:
    value = visit.exchange.services.sealer.seal(json.dumps(content), "console")
    secure = "; Secure" if visit.exchange.circumstances.secure else ""
    reply.headers["set-cookie"] = f"{COOKIE}={value}; Path=/; HttpOnly; SameSite=Strict{secure}"
    return reply


async def recognize(visit: Visit, cookie: str) -> None:
    """Set the visit's CSRF token, and its caller if the cookie is that of a session that still stands."""
    exchange, services = visit.exchange, visit.exchange.services
    content = json.loads(services.sealer.open(cookie, "console") or "{}")
    visit.csrf = content.get("csrf", "")
    if "origin" not in content or content["expires"] < exchange.circumstances.now:
        return
    access_key = content["origin"][0]
    credential = credential_of(exchange.snapshot, services.sealer, access_key)
    stands = credential and origin_of(exchange.snapshot, access_key) == content["origin"]
    if credential and stands and not await services.notes.get("", "signed out", content["id"]):
        visit.session_id, exchange.access_key = content["id"], access_key
        admit(exchange, credential.caller)


def has_csrf_token(visit: Visit) -> bool:
    return bool(visit.csrf) and hmac.compare_digest(visit.csrf.encode(), visit.form.get("csrf", "").encode())


def sign_in_page(visit: Visit, status: int = 200, error: str | None = None) -> Reply:
    """The cookie of a visitor who is not signed in holds only the token for this form."""
    visit.csrf, visit.exchange.caller = visit.csrf or secrets.token_urlsafe(), None
    typed = visit.form.get("policy") if has_csrf_token(visit) else None
    return _set_cookie(visit, visit.page("sign_in", status, error=error, typed=typed), {"csrf": visit.csrf})


async def show(visit: Visit) -> Reply:
    return redirect("buckets") if visit.exchange.caller else sign_in_page(visit)


async def sign_in(visit: Visit) -> Reply:
    exchange, access_key = visit.exchange, visit.form.get("access_key", "").strip()
    exchange.operation, rates = "SignIn", exchange.services.runtime.host.rates
    limits = {f"sign-in from {exchange.circumstances.source_ip}": _BY_ADDRESS, f"sign-in as {access_key}": _BY_KEY}
    if wait := max(rates.wait(name, *limit, take=False) for name, limit in limits.items()):
        exchange.error = "SlowDown"
        return sign_in_page(visit, 429, f"Too many failed sign-ins. Try again in {math.ceil(wait)} seconds.")
    credential = credential_of(exchange.snapshot, exchange.services.sealer, access_key)
    exchange.access_key = access_key if credential else None
    if credential is None or credential.secret != Secret(visit.form.get("secret_key", "").strip()):
        for name, limit in limits.items():
            rates.wait(name, *limit)
        exchange.error = "AccessDenied"
        return sign_in_page(visit, 403, "This access key and secret do not match, or the key is disabled.")
    exchange.caller = credential.caller
    session = {"origin": origin_of(exchange.snapshot, access_key), "expires": exchange.circumstances.now + LIFETIME}
    return _set_cookie(
        visit, redirect("buckets"), {**session, "id": secrets.token_hex(), "csrf": secrets.token_urlsafe()}
    )


async def sign_out(visit: Visit) -> Reply:
    visit.exchange.operation, notes = "SignOut", visit.exchange.services.notes
    await notes.put("", "signed out", visit.session_id, True)  # so that a copy of the cookie ends too
    await notes.expire("", "signed out", LIFETIME)
    return _set_cookie(visit, redirect("sign-in"), {})
