"""The path of an S3 request: authenticate, identify, decide, and only then act."""

import contextlib

from s3guard.access.questions import Decided, is_for_owner_only
from s3guard.auth.payload import Payload
from s3guard.auth.sigv4 import EMPTY_HASH
from s3guard.backend.failures import BackendRefusal
from s3guard.identity.entities import Bucket
from s3guard.proxy.authentication import authenticate
from s3guard.proxy.exchange import Exchange
from s3guard.proxy.forms import open_form
from s3guard.proxy.job import Job
from s3guard.proxy.operations import HANDLERS, cors, forward
from s3guard.proxy.reply import Reply
from s3guard.s3.call import Call, identify, not_implemented, operation_of
from s3guard.s3.documents import retention_ends
from s3guard.s3.errors import S3Error, access_denied, no_such_bucket, no_such_key
from s3guard.s3.operations import BY_NAME
from s3guard.s3.permissions import Permission
from s3guard.s3.request import Request
from s3guard.s3.values import Target
from s3guard.s3.xml import Schema
from s3guard.store.database import StoreError

_MAY_TAKE_LONG = frozenset({"CopyObject", "UploadPartCopy", "CompleteMultipartUpload"})
_EXPECTED_OWNERS = "x-amz-expected-bucket-owner", "x-amz-source-expected-bucket-owner"


async def serve_s3(exchange: Exchange, request: Request) -> Reply:
    exchange.bucket, exchange.key = request.bucket[:255], request.key[:1024]
    exchange.snapshot = await exchange.services.ready()
    if "origin" in request.headers:
        exchange.wire.headers |= cors.headers_for(exchange.snapshot, request)
    if request.method == "OPTIONS":
        return cors.preflight(request, exchange.wire.headers)
    await exchange.keep_step()
    job = await _open_job(exchange, request)
    await exchange.keep_step()
    await authorize(job)
    try:
        await check_backend(job)
        if _has_document(job):
            await _read_document(job)
        if job.call.operation.name in _MAY_TAKE_LONG:
            exchange.wire.keep_waiting(job.services.config.keep_alive_after)
        return await HANDLERS.get(job.call.operation.name, forward)(job)
    except S3Error as error:
        raise await _as_the_caller_may_see_it(job, error) from None


async def _open_job(exchange: Exchange, request: Request) -> Job:
    try:
        caller, chain = authenticate(exchange, request)
    except S3Error:
        with contextlib.suppress(S3Error):
            exchange.operation = operation_of(request).name  # for the audit log
        raise
    exchange.operation = (operation := operation_of(request)).name
    call, form = identify(request, operation), None
    if call.operation.body == "form":
        call, payload, form = await open_form(exchange, request)
        caller, exchange.key = exchange.caller or caller, call.target.key
    else:
        payload = Payload(request, chain, own_checksum=call.operation.name != "CompleteMultipartUpload")
    if exchange.services.state.database.shared:
        await _learn_of_new_buckets(exchange, call)
    shared = exchange.services, exchange.snapshot, request, caller, exchange.circumstances
    return Job(exchange, *shared, call, exchange.body, payload, form)


async def _learn_of_new_buckets(exchange: Exchange, call: Call) -> None:
    """Another host may have just made the bucket. Until that is known, it would seem to be unowned."""
    snapshot = exchange.snapshot
    if any(
        target and target.bucket and not snapshot.get(Bucket, "", target.bucket)
        for target in (call.target, call.source)
    ):
        try:
            exchange.snapshot = await exchange.services.state.refresh()
        except StoreError:
            if len(exchange.services.config.accounts) > 1:
                raise


async def authorize(job: Job) -> None:
    call = job.call
    if not job.request.headers.keys().isdisjoint(_EXPECTED_OWNERS):
        await _check_expected_owners(job)
    if call.operation.name == "DeleteObjects":  # which is decided key by key
        return
    first = len(job.exchange.decided)
    if found := await job.first_denial(call):
        target, denied = found[0].target, found[1]
        await job.check_exists(target.bucket)
        missing = job.judged.get(target, {}) is None and denied.decision and denied.decision.verdict == "implicit-deny"
        raise no_such_key(target.key) if missing and not await _listing_denial(job, target) else job.refusal(denied)
    if is_for_owner_only(job.exchange.decided[first].question):
        raise S3Error("MethodNotAllowed", "Only the bucket owner's account can use this operation.")


async def _check_expected_owners(job: Job) -> None:
    call = job.call
    for header, target in zip(_EXPECTED_OWNERS, (call.target, call.source), strict=True):
        if header in job.request.headers and target and target.bucket and call.operation.name != "CreateBucket":
            bucket = job.snapshot.bucket(target.bucket)
            if bucket is None or bucket.account != job.request.headers[header]:
                await job.check_exists(target.bucket)
                raise access_denied(f"The bucket's owner is not the account in {header}.")


async def _listing_denial(job: Job, target: Target) -> Decided | None:
    """Only a caller who could list a key may learn that it is missing."""
    listing = Call(BY_NAME["ListObjectsV2"], Target(target.bucket), {"prefix": target.key}, {})
    return await job.denial(Permission("s3:ListBucket", listing.target), listing)


async def check_backend(job: Job) -> None:
    """Refuse what the backend would not carry out exactly as it was authorized."""
    call, operation = job.call, job.call.operation
    if operation.refusal:
        raise not_implemented(operation.name, operation.refusal)
    await job.check_names(call.target)
    if call.source:
        await job.check_names(call.source)
    if operation.feature and not await job.backend.implements(operation.feature, call.target):
        raise not_implemented(operation.name, f"the backend ({job.backend.profile.name}) is not known to have it")
    if operation.local and not await job.backend.bucket_exists(call.target.bucket):
        raise no_such_bucket(call.target.bucket)
    if "uploadId" in call.parameters:
        await job.services.uploads.check_belongs(call.target, call.parameters["uploadId"])
    if call.headers:
        job.backend.profile.check_headers(call.headers)


def _has_document(job: Job) -> bool:
    """A body that the operation has no use for is never forwarded, but is read and held to its signature."""
    expected, payload = job.call.operation.body, job.payload
    return isinstance(expected, Schema) if expected else payload.length != 0 or payload.sha256 not in (None, EMPTY_HASH)


async def _read_document(job: Job) -> None:
    document = await job.document()
    await job.confirm()
    for name, until in retention_ends(document, job.circumstances.now):
        job.backend.profile.check_retention(name, until)


async def _as_the_caller_may_see_it(job: Job, error: S3Error) -> S3Error:
    call = job.call
    target = call.source or call.target
    if error.code == "NoSuchKey" and "uploadId" in call.parameters and not (call.source or error.details):
        return S3Error("NoSuchUpload", "This key has no such upload.")  # Ceph 16 has the wrong code
    if error.code in ("NoSuchKey", "NoSuchVersion") and target.key:
        either = call.source and "if-match" in call.headers and error.details.get("Key") == call.target.key
        for missing in (target, call.target) if either else (target,):
            if denied := await _listing_denial(job, missing):
                return job.refusal(denied)
        error.details.setdefault("Key", target.key)
    elif error.code == "NoSuchBucket" and not call.source:
        error.details.setdefault("BucketName", target.bucket)
    elif isinstance(error, BackendRefusal) and _object_may_refuse(call) and await job.backend.accepts_key(target):
        return access_denied("The object's lock or encryption key does not allow this.")
    return error


def _object_may_refuse(call: Call) -> bool:
    locked = call.operation.name == "PutObjectRetention" or (
        call.operation.name == "DeleteObject" and call.target.version
    )
    return bool(locked) or any(name.endswith("-customer-key") for name in call.headers)
