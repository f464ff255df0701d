"""The IAM and STS Query APIs, on the S3 port."""

import hashlib
from collections.abc import Callable
from typing import TypeVar

from s3guard.admin import IAM, STS, STS_ACTIONS, WEB_IDENTITY, sts
from s3guard.admin.call import AdminCall, Result, invalid
from s3guard.admin.views import result_xml
from s3guard.auth.payload import Payload
from s3guard.auth.signature import read_signature, verify
from s3guard.auth.sigv4 import ALGORITHM
from s3guard.identity.entities import Entity, Key
from s3guard.identity.snapshot import Snapshot
from s3guard.policy.principals import ANONYMOUS
from s3guard.proxy.authentication import admit, credential_for
from s3guard.proxy.exchange import Exchange
from s3guard.proxy.issuers import verified_claims
from s3guard.proxy.reply import Reply
from s3guard.s3.errors import S3Error
from s3guard.s3.request import Request, parse_query

T = TypeVar("T")

MAX_BODY = 128 * 1024

# Ignoring one of these would give more than was asked for, or other than that.
_UNSUPPORTED = ("PermissionsBoundary", "SerialNumber", "TokenCode", "SourceIdentity", "TransitiveTagKeys.member.1")
_CODES = {"InvalidAccessKeyId": "InvalidClientTokenId", "InvalidToken": "InvalidClientTokenId"}


def is_query_call(request: Request) -> bool:
    return request.path == "/" and not request.bucket and (request.method == "POST" or "Action" in request.query)


async def serve_query(exchange: Exchange, request: Request) -> Reply:
    exchange.api, exchange.wire.headers["x-amzn-requestid"] = "iam", exchange.id
    body = await exchange.body.read(Payload(request, None), MAX_BODY)
    exchange.snapshot = await exchange.services.ready()  # after the body, which may have taken long
    parameters = parse_query(body.decode("utf-8", "surrogateescape"))
    if not parameters.keys().isdisjoint(request.query):
        raise invalid("A parameter is both in the URL and in the body.")
    parameters |= request.query
    action = parameters.get("Action", "")
    if action in STS_ACTIONS:
        exchange.api = "sts"
    elif action not in IAM:
        raise S3Error("InvalidAction", f"s3guard has no IAM or STS action {action[:64]!r}.")
    exchange.operation = action
    refused = (*_UNSUPPORTED, "Tags.member.1.Key") if exchange.api == "sts" else _UNSUPPORTED
    if given := [name.partition(".")[0] for name in refused if name in parameters]:
        raise S3Error("NotImplemented", f"{action} with {', '.join(given)} is not supported.")
    if action == WEB_IDENTITY:
        result = await _with_web_identity(exchange, parameters)
    else:
        _authenticate(exchange, request, body)
        result = await perform(exchange, action, parameters, IAM.get(action) or STS[action])
    return Reply(200, {"content-type": "text/xml"}, result_xml(exchange.api, action, result, exchange.id))


def _authenticate(exchange: Exchange, request: Request, body: bytes) -> None:
    signature = exchange.circumstances.signature = read_signature(request, exchange.circumstances.now)
    if signature is None or signature.version != ALGORITHM:
        raise S3Error("MissingAuthenticationToken", f"The request must be signed with {ALGORITHM}.", status=403)
    try:
        secret, caller = credential_for(exchange, signature, request.headers.get("x-amz-security-token"))
    except S3Error as error:
        raise S3Error(_CODES.get(error.code, error.code), error.message, status=403) from None
    verify(signature, secret, request, hashlib.sha256(body).hexdigest())
    admit(exchange, caller)
    if exchange.api == "iam" and exchange.session and not exchange.session.roles:
        raise S3Error("InvalidClientTokenId", "Credentials from GetSessionToken cannot call IAM.", status=403)


async def _with_web_identity(exchange: Exchange, parameters: dict[str, str]) -> Result:
    token = parameters.get("WebIdentityToken", "").strip()
    claims, issuer = await verified_claims(exchange.services.issuers, token)

    def assume(call: AdminCall) -> Result:
        try:
            return sts.assume_with_claims(call, claims, issuer.user_claim, issuer.groups_claim)
        finally:
            exchange.caller, exchange.session = (call.caller, call.session) if call.session else (None, None)

    return await perform(exchange, WEB_IDENTITY, parameters, assume)


async def perform(exchange: Exchange, action: str, parameters: dict[str, str], handler: Callable[[AdminCall], T]) -> T:
    """Run a handler, and commit what it changes. Refusals and reads never touch the store."""
    services, results = exchange.services, []
    earlier = len(exchange.decided)

    def plan(snapshot: Snapshot) -> list[Entity | Key]:
        caller = exchange.caller or ANONYMOUS
        call = AdminCall(
            action, parameters, snapshot, caller, exchange.circumstances, services.sealer, exchange.session
        )
        try:
            results.append(handler(call))
        finally:
            exchange.decided[earlier:] = call.decided
        return call.changes

    if plan(exchange.snapshot):
        exchange.snapshot = await services.state.change(plan)
    return results[-1]
