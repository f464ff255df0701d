"""The IAM and STS Query APIs, on the S3 port."""

import hashlib

from s3guard.admin import IAM, IAM_ACTIONS, LAST_USED, LDAP_IDENTITY, STS, STS_ACTIONS, WEB_IDENTITY, keys, web_identity
from s3guard.admin.call import AdminCall, Result, invalid
from s3guard.admin.signing_in import as_holder, as_person, temporary_keys
from s3guard.admin.sts import names_a_role
from s3guard.admin.views import result_xml
from s3guard.auth.payload import Payload
from s3guard.auth.signature import read_signature, verify
from s3guard.auth.sigv4 import ALGORITHM
from s3guard.edge.reply import Reply
from s3guard.proxy.authentication import accept, claimed
from s3guard.proxy.commit.administration import introduce, perform
from s3guard.proxy.commit.point import CommitPoint
from s3guard.proxy.signing_in import current_claims, directory_user
from s3guard.s3.errors import S3Error
from s3guard.s3.request import Request, parse_query
from s3guard.s3.values import iso_time
from s3guard.secret import Secret

MAX_BODY = 128 * 1024

# Ignoring one of these would give more than was asked for, or other than that.
_UNSUPPORTED = ("SerialNumber", "TokenCode", "ProvidedContexts.member.1.ProviderArn")
_ONLY_IN_ASSUME_ROLE = ("SourceIdentity", "TransitiveTagKeys.member.1", "Tags.member.1.Key")
_CODES = {"InvalidAccessKeyId": "InvalidClientTokenId", "InvalidToken": "InvalidClientTokenId"}


def is_query_call(request: Request) -> bool:
    return request.path == "/" and not request.bucket and (request.method == "POST" or "Action" in request.query)


async def serve_query(point: CommitPoint, request: Request) -> Reply:
    try:
        return await _serve(point, request)
    except S3Error as error:
        error.code = _CODES.get(error.code, error.code)
        raise


async def _serve(point: CommitPoint, request: Request) -> Reply:
    exchange, record = point.exchange, point.record
    record.api, exchange.wire.headers["x-amzn-requestid"] = "iam", record.id
    body = await exchange.body.read(Payload(request, None), MAX_BODY)
    await point.arrive()
    parameters = parse_query(body.decode("utf-8", "surrogateescape"))
    if not parameters.keys().isdisjoint(request.query):
        raise invalid("A parameter is both in the URL and in the body.")
    parameters |= request.query
    action = parameters.get("Action", "")
    if action in STS_ACTIONS:
        record.api = "sts"
    elif action not in IAM_ACTIONS:
        raise S3Error("InvalidAction", f"s3guard has no IAM or STS action {action[:64]!r}.")
    record.operation = action
    refused = (*_UNSUPPORTED, *_ONLY_IN_ASSUME_ROLE) if record.api == "sts" and action != "AssumeRole" else _UNSUPPORTED
    if given := [name.partition(".")[0] for name in refused if name in parameters]:
        raise S3Error("NotImplemented", f"{action} with {', '.join(given)} is not supported.")
    if action == WEB_IDENTITY:
        result = await _with_web_identity(point, parameters)
    elif action == LDAP_IDENTITY:
        result = await _with_ldap_identity(point, parameters)
    else:
        _authenticate(point, request, body)
        if action == LAST_USED:
            result = await _last_used(point, parameters)
        else:
            result = await perform(point, action, parameters, IAM.get(action) or STS[action])
    return Reply(200, {"content-type": "text/xml"}, result_xml(record.api, action, result, record.id))


def _authenticate(point: CommitPoint, request: Request, body: bytes) -> None:
    record = point.record
    signature = record.circumstances.signature = read_signature(request, record.circumstances.now)
    if signature is None or signature.version != ALGORITHM:
        raise S3Error("MissingAuthenticationToken", f"The request must be signed with {ALGORITHM}.", status=403)
    try:
        credential, proof = claimed(point, signature, request.headers.get("x-amz-security-token"))
    except S3Error as error:
        raise S3Error(error.code, error.message, status=403) from None
    verify(signature, credential.secret, request, hashlib.sha256(body).hexdigest())
    accept(point, credential.caller, proof)
    if record.api == "iam" and record.session and not (record.session.roles or record.session.is_a_persons_own):
        raise S3Error(
            "InvalidClientTokenId",
            "Temporary credentials from a key, or narrowed ones, need a role to call IAM.",
            status=403,
        )


async def _last_used(point: CommitPoint, parameters: dict[str, str]) -> Result:
    key = await perform(point, LAST_USED, parameters, keys.key_in_use)
    use = await point.services.lasting.key_uses.last(key.name)
    region = point.snapshot.rules.region
    found = {"LastUsedDate": iso_time(use.time), "ServiceName": use.service, "Region": region} if use else None
    return {"UserName": key.user, "AccessKeyLastUsed": found or {"ServiceName": "N/A", "Region": "N/A"}}


async def _with_web_identity(point: CommitPoint, parameters: dict[str, str]) -> Result:
    claims, issuer = await current_claims(point, parameters.get("WebIdentityToken", "").strip())

    def assume(call: AdminCall) -> Result:
        names = issuer.user_claim, issuer.groups_claim
        if issuer.sign_in and not names_a_role(call.snapshot, parameters):
            return temporary_keys(call, as_holder(call, claims, issuer.sign_in.clients, names))
        return web_identity.assume_with_claims(call, claims, names)

    return await introduce(point, WEB_IDENTITY, parameters, assume)


async def _with_ldap_identity(point: CommitPoint, parameters: dict[str, str]) -> Result:
    if "RoleArn" in parameters:
        raise invalid(f"{LDAP_IDENTITY} takes no RoleArn. Call AssumeRole with the keys that it gives.")
    user = await directory_user(point, parameters.get("LDAPUsername", ""), Secret(parameters.pop("LDAPPassword", "")))
    return await introduce(point, LDAP_IDENTITY, parameters, lambda call: temporary_keys(call, as_person(call, user)))
