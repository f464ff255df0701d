"""The console's routes, and what every one of its requests goes through."""

from collections.abc import Awaitable, Callable
from functools import partial
from importlib.resources import files

from aiohttp import web

from s3guard.auth.payload import Payload
from s3guard.console import buckets, groups, own, policies, roles, sign_in, users, why
from s3guard.console.sessions import COOKIE, ENDED, FLOW_COOKIE
from s3guard.console.visit import Visit, redirect
from s3guard.edge.exchange import Exchange
from s3guard.edge.gateway import Gateway, as_s3_error
from s3guard.edge.reply import Reply
from s3guard.proxy.commit.point import CommitPoint
from s3guard.proxy.services import InForce
from s3guard.s3.errors import access_denied
from s3guard.s3.request import parse_query, parse_request

View = Callable[[Visit], Awaitable[Reply]]

MAX_FORM_BYTES = 256 * 1024
_HEADERS = {
    "content-security-policy": (
        "default-src 'none'; style-src 'self'; form-action 'self'; frame-ancestors 'none'; base-uri 'none'"
    ),
    "cache-control": "no-store",
    "referrer-policy": "same-origin",
    "x-content-type-options": "nosniff",
}
# Each path, with its views for GET and for POST.
_ROUTES: dict[str, tuple[View | None, View | None]] = {
    "/": (sign_in.show, None),
    "/sign-in": (sign_in.show, sign_in.sign_in),
    "/sign-out": (None, sign_in.sign_out),
    "/sso/start": (sign_in.leave, None),
    "/sso/callback": (sign_in.come_back, None),
    "/me": (own.show, own.act),
    "/policies": (policies.listing, policies.begin),
    "/policies/{name}": (policies.show, policies.act),
    "/roles": (roles.listing, roles.create),
    "/roles/{name}": (roles.show, roles.act),
    "/users": (users.listing, users.create),
    "/users/{name}": (users.show, users.act),
    "/groups": (groups.listing, groups.create),
    "/groups/{name}": (groups.show, groups.act),
    "/buckets": (buckets.listing, None),
    "/buckets/{name}": (buckets.show, buckets.edit),
    "/why": (why.show, None),
    "/refusals": (why.refusals, None),
}


def add_console(application: web.Application, gateway: Gateway, in_force: InForce) -> None:
    style = files(__package__).joinpath("static/console.css").read_bytes()

    async def stylesheet(_http: web.Request) -> web.Response:
        return web.Response(body=style, content_type="text/css", headers={"cache-control": "max-age=300"})

    async def serve(view: View, http: web.Request) -> web.StreamResponse:
        return await gateway.serve(partial(_answer, in_force, view, dict(http.match_info)), http)

    application.router.add_get("/console.css", stylesheet)
    for path, views in _ROUTES.items():
        for method, view in zip(("GET", "POST"), views, strict=True):
            if view:
                application.router.add_route(method, path, partial(serve, view))


async def _answer(in_force: InForce, view: View, path: dict[str, str], exchange: Exchange) -> Reply:
    http, record = exchange.http, exchange.record
    record.api, visit = "console", Visit(point := CommitPoint(in_force, exchange), path)
    exchange.wire.headers |= _HEADERS
    try:
        request = parse_request(http.method, http.raw_path, http.headers.items(), ())
        visit.query, record.circumstances.headers = request.query, request.headers
        if http.method == "POST":
            body = await exchange.body.read(Payload(request, None), MAX_FORM_BYTES)
            visit.form = parse_query(body.decode("utf-8", "surrogateescape"))
        await point.arrive()
        await visit.session.recognize(http.cookies.get(COOKIE, ""), http.cookies.get(FLOW_COOKIE, ""))
        return await _guarded(view, visit, http)
    except Exception as error:
        visit.failed(failure := as_s3_error(error, record.id))
        typed = visit.form.get("policy") if sign_in.has_csrf_token(visit) else None
        return visit.page("error", failure.status, error=failure.message, typed=typed)


async def _guarded(view: View, visit: Visit, http: web.BaseRequest) -> Reply:
    foreign = http.headers.get("sec-fetch-site", "same-origin") not in ("same-origin", "none")
    if http.method == "POST" and (foreign or not sign_in.has_csrf_token(visit)):
        raise access_denied(
            "This form is out of date, or did not come from this console. Go back, and reload the page."
        )
    if visit.caller.account or view in sign_in.FOR_STRANGERS:
        return await view(visit)
    return sign_in.sign_in_page(visit, 403, ENDED) if http.method == "POST" else redirect("sign-in")
