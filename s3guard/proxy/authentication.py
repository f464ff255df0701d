"""From a signature to the caller."""

from s3guard.auth import sigv2
from s3guard.auth.chunked import SignatureChain
from s3guard.auth.signature import Signature, read_signature, verify
from s3guard.auth.sigv4 import ALGORITHM
from s3guard.identity.callers import Credential, credential_of
from s3guard.policy.principals import ANONYMOUS, Caller
from s3guard.proxy.exchange import Exchange
from s3guard.s3.errors import S3Error
from s3guard.s3.request import Request


def authenticate(exchange: Exchange, request: Request) -> tuple[Caller, SignatureChain | None]:
    """The caller, and what checks the chunks of a signed body."""
    signature = exchange.circumstances.signature = read_signature(request, exchange.circumstances.now)
    if signature is None:
        exchange.caller = ANONYMOUS
        return ANONYMOUS, None
    secret, caller = credential_for(exchange, signature, request.headers.get("x-amz-security-token"))
    verify(signature, secret, request)
    exchange.caller = caller
    if signature.version == sigv2.VERSION:
        return caller, None
    return caller, SignatureChain(signature.key(secret), signature.timestamp, signature.value)


def credential_for(exchange: Exchange, signature: Signature, token: str | None) -> Credential:
    """The credential that a signature claims. The signature itself is still to be verified."""
    if signature.version == sigv2.VERSION and not exchange.services.config.signature_v2:
        message = (
            f"Signature Version 2 is turned off here. Please use {ALGORITHM}: set signature_version to s3v4 in"
            " boto3's Config or in ~/.aws/config, or signature_v2 = False for s3cmd."
        )
        raise S3Error("InvalidRequest", message)
    if signature.service != "s3":
        raise S3Error("AuthorizationHeaderMalformed", "The credential's service must be s3.")
    credential = credential_of(exchange.snapshot, signature.access_key)
    if credential is None:
        raise S3Error("InvalidAccessKeyId", "The access key does not exist, or is disabled.")
    if token:
        raise S3Error("InvalidToken", "This access key takes no session token.")
    return credential
