"""The path of a request. `serve_s3` is the whole of it."""

import re
from collections.abc import Awaitable

from s3guard.auth.payload import Payload
from s3guard.auth.sigv4 import EMPTY_HASH
from s3guard.backend.failures import BackendRefusal
from s3guard.edge.exchange import Exchange
from s3guard.edge.reply import Reply
from s3guard.identity.entities import Bucket
from s3guard.proxy.authentication import authenticate
from s3guard.proxy.commit.case import Case, refused
from s3guard.proxy.commit.point import CommitPoint
from s3guard.proxy.commit.write_gate import assumes_something, look_early
from s3guard.proxy.forms import open_form
from s3guard.proxy.job import Job
from s3guard.proxy.operations import cors
from s3guard.proxy.operations.table import HANDLERS
from s3guard.proxy.operations.writes import MAX_BUFFERED
from s3guard.proxy.query_api import is_query_call, serve_query
from s3guard.proxy.services import InForce
from s3guard.s3 import headers as h
from s3guard.s3.call import Call, identify
from s3guard.s3.errors import S3Error, no_such_bucket, not_implemented
from s3guard.s3.permissions import REPLACES_OBJECT
from s3guard.s3.request import Request, parse_request
from s3guard.s3.xml import Schema
from s3guard.state.database import DatabaseError

_MAY_TAKE_LONG = frozenset({"CopyObject", "UploadPartCopy", "CompleteMultipartUpload"})
_MINIO_API = re.compile(r"(admin|kms)/v[0-9]+/|health/(live|ready|cluster)").match


def serve(in_force: InForce, exchange: Exchange) -> Awaitable[Reply]:
    http, record, point = exchange.http, exchange.record, CommitPoint(in_force, exchange)
    request = parse_request(http.method, http.raw_path, http.headers.items(), point.services.domains)
    record.circumstances.headers, exchange.control = request.headers, request.control
    if is_query_call(request):
        return serve_query(point, request)
    record.bucket, record.key = request.bucket[:255], request.key[:1024]
    if request.bucket == "minio" and _asks_for_health(point, request):
        return _health(point, request)
    return (_preflight if request.method == "OPTIONS" else serve_s3)(point, request)


async def serve_s3(point: CommitPoint, request: Request) -> Reply:
    if not point.is_current:
        await point.catch_up()
    if "origin" in request.headers:
        point.exchange.wire.headers |= cors.headers_for(point.snapshot, request)
    if not request.key:
        _name_region(point, request)
    elif request.bucket == "minio":
        await _refuse_minio_api(point, request)
    operation, chain = authenticate(point, request)
    call, form = identify(request, operation), None
    if operation.body == "form":
        call, payload, form = await open_form(point, request)
    else:
        payload = Payload(request, chain, own_checksum=operation.name != "CompleteMultipartUpload")
    if crowded := point.exchange.crowded:
        await point.exchange.take_turns()
    case = await authorize(point, call, payload)
    try:
        await admit(case)
        if crowded:
            await point.exchange.take_turns()
        return await HANDLERS[operation.name](Job(case, request, form))  # whose every effect is decided again
    except S3Error as error:
        raise await _as_the_caller_may_see_it(case, error) from None


def _name_region(point: CommitPoint, request: Request) -> None:
    """SDKs find a bucket's region in the answer to any HEAD or listing, which is often unsigned and so refused."""
    if request.bucket and request.method in ("GET", "HEAD"):
        point.exchange.wire.headers[h.BUCKET_REGION] = point.snapshot.rules.region


def _asks_for_health(point: CommitPoint, request: Request) -> bool:
    """As load balancers ask MinIO. Unsigned, these paths could be objects only in a bucket that has a record."""
    plain = request.method in ("GET", "HEAD") and not request.query and "authorization" not in request.headers
    return plain and request.key in ("health/live", "health/ready") and not point.snapshot.get(Bucket, "", "minio")


async def _health(point: CommitPoint, request: Request) -> Reply:
    well = request.key == "health/live" or set((await point.services.health()).values()) == {"ok"}
    return Reply(200 if well else 503)


async def _refuse_minio_api(point: CommitPoint, request: Request) -> None:
    """Unless the path is that of an object, on a backend where a bucket may have this name."""
    if not _MINIO_API(request.key):
        return
    if "madmin" not in request.headers.get("user-agent", ""):
        backend = point.services.backend
        await backend.recognize()
        if backend.is_usable_name(request.bucket) and await backend.bucket_exists(request.bucket):
            return
    use = "use `s3guard admin` or an IAM client for users, keys and policies, and the ops listener for health"
    raise not_implemented("MinIO's own API (mc admin)", use)


async def _preflight(point: CommitPoint, request: Request) -> Reply:
    await point.catch_up()
    headers = point.exchange.wire.headers
    headers |= cors.headers_for(point.snapshot, request) if "origin" in request.headers else {}
    return cors.preflight(request, headers)


async def authorize(point: CommitPoint, call: Call, payload: Payload | None) -> Case:
    """The first decision. It spares the backend and the client a request that is refused anyway."""
    if point.services.state.database.shared:
        await _learn_of_new_buckets(point, call)
    await (case := Case(point, call, payload)).confirm()
    return case


async def _learn_of_new_buckets(point: CommitPoint, call: Call) -> None:
    """Another host may have just made the bucket. Until that is known, it would seem to be unowned."""
    snapshot, targets = point.snapshot, (call.target, call.source)
    if any(target and target.bucket and not snapshot.get(Bucket, "", target.bucket) for target in targets):
        try:
            await point.services.state.refresh()
        except DatabaseError:
            if len(snapshot.accounts) > 1:
                raise
        await point.catch_up()


async def admit(case: Case) -> None:
    """Refuse what could not be carried out as it was authorized, and read a body that no handler will."""
    call, operation, backend, point = case.call, case.call.operation, case.backend, case.point
    if operation.refusal:
        raise not_implemented(operation.name, operation.refusal)
    await backend.check(call)
    # A completion that is sent again would find its own object there.
    replaces = operation.name in REPLACES_OBJECT and "uploadId" not in call.parameters
    if replaces and assumes_something(case) and not (operation.name == "PutObject" and _is_at_hand(case)):
        await look_early(case)
    if _has_document(case):
        backend.check_document(await case.document(), point.record.circumstances.now)
        await case.confirm()
    if operation.local:
        if not await backend.bucket_exists(call.target.bucket):
            raise no_such_bucket(call.target.bucket)
        await case.confirm()  # its handler answers from the snapshot
    elif operation.name in _MAY_TAKE_LONG:
        point.exchange.wire.keep_waiting(point.services.config.keep_alive_after)


def _is_at_hand(case: Case) -> bool:
    """A small body that the client sends unasked. Refusing early would spare nobody anything."""
    length = case.payload.length if case.payload else None
    return length is not None and length <= MAX_BUFFERED and not case.point.exchange.body.uninvited


def _has_document(case: Case) -> bool:
    """A body that the operation has no use for is never forwarded, but is read and held to its signature."""
    if expected := case.call.operation.body:
        return isinstance(expected, Schema)
    payload = case.payload
    return payload is not None and (
        payload.length != 0 or payload.is_chunked or payload.sha256 not in (None, EMPTY_HASH)
    )


async def _as_the_caller_may_see_it(case: Case, error: S3Error) -> S3Error:
    call = case.call
    target = call.source or call.target
    if error.code in ("NoSuchKey", "NoSuchVersion") and target.key:
        either = call.source and "if-match" in call.headers and error.details.get("Key") == call.target.key
        for missing in (target, call.target) if either else (target,):
            if denied := await case.listing_denial(missing):
                return refused(denied)
        error.details.setdefault("Key", target.key)
        if error.code == "NoSuchVersion" and target.version:
            error.details.setdefault("VersionId", target.version)
    elif error.code in ("NoSuchUpload", "InvalidPart") and "uploadId" in call.parameters:
        error.details.setdefault("UploadId", call.parameters["uploadId"])
    elif (not target.key and (error.status == 404 or error.code == "BucketNotEmpty")) or (
        error.code == "NoSuchBucket" and not call.source
    ):
        error.details.setdefault("BucketName", target.bucket)
    elif isinstance(error, BackendRefusal):
        return await case.backend.blame(call, error)
    elif _key_needs_tls(case, error):
        return S3Error(
            "InvalidRequest",
            "The backend refused a customer's key (SSE-C), which s3guard sends it over plain HTTP."
            " Set backend.endpoint in s3guard's configuration to an https:// address.",
        )
    return error


def _key_needs_tls(case: Case, error: S3Error) -> bool:
    """The backend's own words, where it has any, would blame the client's connection."""
    if error.code != "InvalidRequest" or case.point.services.settings.backend_tls:
        return False
    keyed = any(name.endswith("-customer-key") for name in case.call.headers)
    return keyed and bool(re.search("secure connection|HTTPS|^The backend answered", error.message))
