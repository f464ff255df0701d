"""From a signature to the caller."""

import math

from s3guard.auth import sigv2
from s3guard.auth.chunked import SignatureChain
from s3guard.auth.payload import SIGNED_FORMS
from s3guard.auth.signature import Signature, read_signature, verify
from s3guard.auth.sigv4 import ALGORITHM
from s3guard.identity.callers import Credential, credential_of
from s3guard.identity.sessions import Session, session_credential
from s3guard.policy.principals import ANONYMOUS, Caller
from s3guard.proxy.exchange import Exchange
from s3guard.s3.errors import S3Error
from s3guard.s3.request import Request

MAX_OPEN_SESSIONS = 2048


def authenticate(exchange: Exchange, request: Request) -> tuple[Caller, SignatureChain | None]:
    """The caller, and what checks the chunks of a signed body."""
    signature = exchange.circumstances.signature = read_signature(request, exchange.circumstances.now)
    if signature is None:
        exchange.caller = ANONYMOUS
        return ANONYMOUS, None
    secret, caller = credential_for(exchange, signature, request.headers.get("x-amz-security-token"))
    verify(signature, secret, request)
    admit(exchange, caller)
    if signature.version == sigv2.VERSION or request.headers.get("x-amz-content-sha256") not in SIGNED_FORMS:
        return caller, None
    return caller, SignatureChain(signature.key(secret), signature.timestamp, signature.value)


def admit(exchange: Exchange, caller: Caller) -> None:
    """Take the caller as verified, and count the request against its rates."""
    exchange.caller, services = caller, exchange.services
    if services.has_rates and caller.account:
        limits, own = services.config.limits, services.settings.rates
        for name, usual in (
            (caller.keys["aws:principalarn"][0], limits.user_rate),
            (caller.account, limits.account_rate),
        ):
            if (rate := own.get(name, usual)) and (
                wait := services.runtime.host.rates.wait(name, 1 / rate, max(rate, 1))
            ):
                error = S3Error("SlowDown", f"The limit for {name} is {rate:g} requests a second.")
                error.headers["retry-after"] = str(math.ceil(wait))
                raise error


def credential_for(exchange: Exchange, signature: Signature, token: str | None) -> Credential:
    """The credential that a signature claims. The signature itself is still to be verified."""
    if signature.version == sigv2.VERSION and not exchange.services.config.signature_v2:
        message = (
            f"Signature Version 2 is turned off here. Please use {ALGORITHM}: set signature_version to s3v4 in"
            " boto3's Config or in ~/.aws/config, or signature_v2 = False for s3cmd."
        )
        raise S3Error("InvalidRequest", message)
    if signature.service != exchange.api:
        raise S3Error("AuthorizationHeaderMalformed", f"The credential's service must be {exchange.api}.")
    if token:
        return _session_credential(exchange, signature.access_key, token)
    credential = credential_of(exchange.snapshot, exchange.services.sealer, signature.access_key)
    if credential is None:
        raise S3Error("InvalidAccessKeyId", "The access key does not exist, or is disabled.")
    exchange.access_key = signature.access_key
    return credential


def _session_credential(exchange: Exchange, access_key: str, token: str) -> Credential:
    snapshot, sealer = exchange.snapshot, exchange.services.sealer
    opened: dict[tuple[str, str], tuple[Session, Credential | None]] = snapshot.memo.setdefault(Session, {})
    if (access_key, token) not in opened:
        if not access_key.isascii() or (session := Session.from_token(sealer, access_key, token)) is None:
            raise S3Error("InvalidToken", "The session token is malformed, or not this access key's.")
        if len(opened) >= MAX_OPEN_SESSIONS:
            opened.clear()
        opened[access_key, token] = session, session_credential(snapshot, sealer, session)
    exchange.access_key = access_key
    exchange.session, credential = opened[access_key, token]
    if exchange.session.expires <= exchange.circumstances.now:
        raise S3Error("ExpiredToken", "The session token has expired.")
    if credential is None:
        raise S3Error("InvalidAccessKeyId", "The session has ended: its key, user or role was disabled or deleted.")
    return credential
