"""The pages for signing in and out."""

import hmac

from s3guard.console.sessions import FLOW_COOKIE
from s3guard.console.visit import Visit, redirect
from s3guard.edge.reply import Reply
from s3guard.s3.errors import S3Error
from s3guard.secret import Secret


def _with_cookie(reply: Reply, cookie: str) -> Reply:
    reply.cookies += (cookie,)
    return reply


def has_csrf_token(visit: Visit) -> bool:
    token = visit.session.csrf
    return bool(token) and hmac.compare_digest(token.encode(), visit.form.get("csrf", "").encode())


def sign_in_page(visit: Visit, status: int = 200, error: str | None = None) -> Reply:
    cookie, rules = visit.session.for_a_stranger(), visit.snapshot.rules
    typed = visit.form.get("policy") if has_csrf_token(visit) else None
    ways = {"issuers": list(rules.sign_ins), "directories": len(rules.directories)}
    return _with_cookie(visit.page("sign_in", status, error=error, typed=typed, **ways), cookie)


def _refused(visit: Visit, error: S3Error) -> Reply:
    visit.failed(error)
    return sign_in_page(visit, error.status, error.message)


def _home(visit: Visit) -> Reply:
    return redirect("buckets" if visit.is_administrator else "me")


async def show(visit: Visit) -> Reply:
    return _home(visit) if visit.caller.account else sign_in_page(visit)


async def sign_in(visit: Visit) -> Reply:
    visit.is_for("SignIn")
    form, session = visit.form, visit.session
    try:
        if "name" in form:
            cookie = await session.begin_with_password(form["name"].strip(), Secret(form.get("password", "")))
        else:
            cookie = session.begin(form.get("access_key", "").strip(), Secret(form.get("secret_key", "").strip()))
    except S3Error as error:
        return _refused(visit, error)
    return _with_cookie(_home(visit), cookie)


async def leave(visit: Visit) -> Reply:
    try:
        page, cookie = await visit.session.leave_for(visit.query.get("issuer", ""), visit.console_url)
    except S3Error as error:
        return _refused(visit, error)
    return _with_cookie(Reply(303, {"location": page}), cookie)


async def come_back(visit: Visit) -> Reply:
    """A browser keeps a strict cookie from a redirect that began at another site, so a page takes it home."""
    visit.is_for("SignIn")
    try:
        cookie = await visit.session.come_back(visit.query)
    except S3Error as error:  # with no new cookie: another site must not be able to sign anyone out
        visit.failed(error)
        return visit.page("returned", error.status, error=error.message)
    reply = _with_cookie(visit.page("returned"), cookie)
    return _with_cookie(reply, f"{FLOW_COOKIE}=; Path=/sso; Max-Age=0")


async def sign_out(visit: Visit) -> Reply:
    visit.is_for("SignOut")
    return _with_cookie(redirect("sign-in"), await visit.session.end())


FOR_STRANGERS = (show, sign_in, leave, come_back)
