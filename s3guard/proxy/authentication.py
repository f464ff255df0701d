"""From a signature to the caller, when the request comes and again at its commit point."""

import contextlib
import math
from functools import partial

from s3guard.access.refusals import check_vouched
from s3guard.auth import sigv2
from s3guard.auth.chunked import SignatureChain
from s3guard.auth.payload import SIGNED_FORMS
from s3guard.auth.signature import Signature, read_signature, verify
from s3guard.auth.sigv4 import ALGORITHM
from s3guard.identity.callers import Credential, credential_of
from s3guard.identity.sessions import Session, session_credential
from s3guard.identity.snapshot import Snapshot
from s3guard.policy.principals import ANONYMOUS, Caller
from s3guard.proxy.commit.point import CommitPoint, Proof
from s3guard.proxy.services import Services
from s3guard.records.record import Record
from s3guard.s3.call import operation_of
from s3guard.s3.errors import S3Error, access_denied
from s3guard.s3.operations import Operation
from s3guard.s3.request import Request

MAX_OPEN_SESSIONS = 2048


def authenticate(point: CommitPoint, request: Request) -> tuple[Operation, SignatureChain | None]:
    """What an S3 request asks for, and what checks the chunks of a signed body. The caller is put in the record."""
    record, chain = point.record, None
    try:
        signature = record.circumstances.signature = read_signature(request, record.circumstances.now)
        if signature is None:
            record.caller = ANONYMOUS
        else:
            credential, proof = claimed(point, signature, request.headers.get("x-amz-security-token"))
            verify(signature, credential.secret, request)
            accept(point, credential.caller, proof)
            if request.headers.get("x-amz-content-sha256") in SIGNED_FORMS and signature.version != sigv2.VERSION:
                chain = SignatureChain(signature.key(credential.secret), signature.timestamp, signature.value)
    except S3Error:
        with contextlib.suppress(S3Error):
            record.operation = operation_of(request).name  # for the audit log
        raise
    record.operation = (operation := operation_of(request)).name
    return operation, chain


def claimed(point: CommitPoint, signature: Signature, token: str | None) -> tuple[Credential, Proof]:
    """The credential that a signature claims, and how to find it again. The signature is still to be verified."""
    credential = _credential(point.record, signature, token, point.services, point.snapshot)
    return credential, partial(_still, credential, point.record, signature, token)


def accept(point: CommitPoint, caller: Caller, proof: Proof | None) -> None:
    """Take the caller as verified, and count the request against its rates."""
    record, services = point.record, point.services
    record.caller, point.proof = caller, proof
    check_vouched(caller, record.circumstances.now)
    if record.access_key and not record.session:
        services.lasting.key_uses.add(record.access_key, record.api, record.circumstances.now)
    if services.has_rates and caller.account:
        limits, own = services.config.limits, services.settings.rates
        for name, usual in (
            (caller.keys["aws:principalarn"][0], limits.user_rate),
            (caller.account, limits.account_rate),
        ):
            if (rate := own.get(name, usual)) and (wait := services.lasting.rates.wait(name, 1 / rate, max(rate, 1))):
                error = S3Error("SlowDown", f"The limit for {name} is {rate:g} requests a second.")
                error.headers["retry-after"] = str(math.ceil(wait))
                raise error


def _still(
    then: Credential, record: Record, signature: Signature, token: str | None, services: Services, snapshot: Snapshot
) -> Caller:
    now = _credential(record, signature, token, services, snapshot)
    if now.secret != then.secret or now.caller.keys["aws:userid"] != then.caller.keys["aws:userid"]:
        raise access_denied("The access key got another secret or user during the request.")
    return now.caller


def _credential(
    record: Record, signature: Signature, token: str | None, services: Services, snapshot: Snapshot
) -> Credential:
    if signature.version == sigv2.VERSION and not services.config.signature_v2:
        message = (
            f"Signature Version 2 is turned off here. Please use {ALGORITHM}: set signature_version to s3v4 in"
            " boto3's Config or in ~/.aws/config, or signature_v2 = False for s3cmd."
        )
        raise S3Error("InvalidRequest", message)
    if signature.service != record.api:
        raise S3Error("AuthorizationHeaderMalformed", f"The credential's service must be {record.api}.")
    if token:
        return _session_credential(record, signature.access_key, token, services, snapshot)
    credential = credential_of(snapshot, services.sealer, signature.access_key, record.circumstances.now)
    if credential is None:
        raise S3Error("InvalidAccessKeyId", "The access key does not exist, is disabled or has expired.")
    record.access_key = signature.access_key
    return credential


def _session_credential(
    record: Record, access_key: str, token: str, services: Services, snapshot: Snapshot
) -> Credential:
    sealer = services.sealer
    opened: dict[tuple[str, str], tuple[Session, Credential | None]] = snapshot.memo.setdefault(Session, {})
    if (access_key, token) not in opened:
        if not access_key.isascii() or (session := Session.from_token(sealer, access_key, token)) is None:
            raise S3Error("InvalidToken", "The session token is malformed, or not this access key's.")
        if len(opened) >= MAX_OPEN_SESSIONS:
            opened.clear()
        opened[access_key, token] = session, session_credential(snapshot, sealer, session)
    record.access_key = access_key
    record.session, credential = opened[access_key, token]
    if (credential or record.session).expires <= record.circumstances.now:
        raise S3Error("ExpiredToken", "The session token has expired.")
    if credential is None:
        raise S3Error("InvalidAccessKeyId", "The session has ended: its key, user or role was disabled or deleted.")
    return credential
