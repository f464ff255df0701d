"""Starting, completing and aborting multipart uploads."""

import contextlib
import hashlib
import re

from s3guard.access.context import UPLOAD_HEADERS
from s3guard.auth.checksums import PREFIX
from s3guard.backend.client import Upstream
from s3guard.backend.failures import BackendFailure
from s3guard.proxy.job import Job
from s3guard.proxy.operations.acls import new_object_grants
from s3guard.proxy.operations.forwarding import forward, quoted, visible_headers
from s3guard.proxy.reply import Reply, xml_reply
from s3guard.proxy.write_gate import WriteGate
from s3guard.s3 import headers as h
from s3guard.s3.acl import Grants
from s3guard.s3.documents import part_numbers
from s3guard.s3.errors import S3Error
from s3guard.s3.request import encode_path
from s3guard.s3.values import Target, parse_tag_header, parse_timestamp, tag_document
from s3guard.s3.xml import Node, element
from s3guard.store.database import StoreError


async def start(job: Job) -> Reply:
    call, profile = job.call, job.backend.profile
    grants = new_object_grants(job)
    request = job.upstream()
    checksum = {name: call.headers[name] for name in call.headers if name.startswith(PREFIX)}
    if checksum.get(f"{PREFIX}algorithm", "").lower() not in profile.checksums:
        request.headers = {name: value for name, value in request.headers.items() if name not in checksum}
    upload_id, headers = await begin(job, request, grants)
    kept = {name: value for name, value in call.headers.items() if name in UPLOAD_HEADERS}
    await job.services.uploads.started(call.target, upload_id, kept)
    result = element(
        "InitiateMultipartUploadResult", Bucket=call.target.bucket, Key=call.target.key, UploadId=upload_id
    )
    return xml_reply(result, checksum | headers)


async def begin(job: Job, request: Upstream, grants: Grants | None) -> tuple[str, dict[str, str]]:
    """The new upload's id, and the reply's headers."""
    if job.backend.profile.upload_ignores & h.LOCK & request.headers.keys():
        await _check_lock(job)
    if job.bucket.stamped:
        request.headers |= await job.services.object_acls.stamp(job.call.target, grants)
    response = await job.backend.client.call(request)
    return (await response.document()).get("UploadId") or "", visible_headers(response)


async def _check_lock(job: Job) -> None:
    """The lock is applied after completion, which is too late to find out that it cannot be."""
    until = job.call.headers.get(h.RETAIN_UNTIL)
    if until and parse_timestamp(h.RETAIN_UNTIL, until) <= job.circumstances.now:
        raise S3Error("InvalidArgument", f"{h.RETAIN_UNTIL} must be in the future.")
    try:
        await job.backend.client.call(Upstream("GET", Target(job.call.target.bucket), {"object-lock": ""}))
    except S3Error as error:
        if error.code.startswith("ObjectLockConfigurationNotFound"):
            raise S3Error("InvalidRequest", "The bucket does not have object lock.") from None
        raise


async def complete(job: Job) -> Reply:
    call, profile, uploads = job.call, job.backend.profile, job.services.uploads
    upload_id = call.parameters["uploadId"]
    gate = await WriteGate.open(job)
    parts = await job.document()
    numbers = part_numbers(parts)
    if (size := call.headers.get("x-amz-mp-object-size")) is not None:  # which Ceph 16 and MinIO ignore
        sizes = await uploads.part_sizes(
            call.target, upload_id, {k: v for k, v in call.headers.items() if k in h.SSE_C}
        )
        if sizes.keys() >= set(numbers) and sum(sizes[number] for number in numbers) != int(size):
            raise S3Error("InvalidRequest", "The parts do not add up to x-amz-mp-object-size.")
    noted = await uploads.headers(call.target, upload_id) if profile.upload_ignores else {}
    request = job.upstream()
    _drop_unknown_checksums(request, parts, profile.checksums)
    try:
        result = await finish(job, gate, request, parts, noted)
    except BackendFailure as failure:
        if failure.code == "InternalError":  # which is also what Ceph 16 says when there is no such upload
            await uploads.check_listed(call.target, upload_id)
        raise
    with contextlib.suppress(StoreError):  # the object is there, and a stale note does no harm
        await uploads.ended(call.target, upload_id, noted=bool(noted or await uploads.headers(call.target, upload_id)))
    return xml_reply(*result)


async def finish(
    job: Job, gate: WriteGate, request: Upstream, parts: Node, first_headers: dict[str, str]
) -> tuple[Node, dict[str, str]]:
    """The reply's document and headers. `first_headers` are those that the upload began with."""
    call, ignored = job.call, job.backend.profile.upload_ignores
    response = await gate.write(request.with_document(parts))
    headers = visible_headers(response)
    written = call.target._replace(version=headers.get("x-amz-version-id"))
    await _apply(job, written, {name: value for name, value in first_headers.items() if name in ignored})
    theirs = await response.document()
    result = element(
        "CompleteMultipartUploadResult",
        *(node for node in theirs.children if node.name.startswith("Checksum")),
        Location=location(job),
        Bucket=call.target.bucket,
        Key=call.target.key,
        ETag=quoted((theirs.get("ETag") or "").strip('"') or _etag_of(parts)),
    )
    return result, headers


def location(job: Job) -> str:
    """The object's URL as this client would write it."""
    bucket, key, _ = job.call.target
    origin = f"{'https' if job.circumstances.secure else 'http'}://{job.request.headers.get('host', '')}"
    return f"{origin}{'' if job.request.hosted else '/' + bucket}/{encode_path(key)}"


def _drop_unknown_checksums(request: Upstream, parts: Node, known: frozenset[str]) -> None:
    """Each part was held to its checksum on its way in."""
    dropped = not known
    for part in parts.children:
        kept = [node for node in part.children if node.name in ("PartNumber", "ETag") or node.name[8:].lower() in known]
        dropped |= len(kept) < len(part.children)
        part.children = kept
    for name in [name for name in request.headers if name.startswith(PREFIX)]:
        if name.removeprefix(PREFIX) not in known and (dropped or name != f"{PREFIX}type"):
            del request.headers[name]


def _etag_of(parts: Node) -> str:
    """Ceph 16.2.15 answers with an empty ETag."""
    digests = "".join((part.get("ETag") or "").strip('"') for part in parts.children)
    if not re.fullmatch(r"(?:[0-9a-f]{32})+", digests):
        return ""
    return f"{hashlib.md5(bytes.fromhex(digests), usedforsecurity=False).hexdigest()}-{len(parts.children)}"


async def _apply(job: Job, target: Target, headers: dict[str, str]) -> None:
    """Set what the backend dropped when the upload began. The completion is acknowledged only after this."""
    documents = {}
    if h.RETAIN_UNTIL in headers:
        documents["retention"] = element(
            "Retention", Mode=headers["x-amz-object-lock-mode"], RetainUntilDate=headers[h.RETAIN_UNTIL]
        )
    if "x-amz-object-lock-legal-hold" in headers:
        documents["legal-hold"] = element("LegalHold", Status=headers["x-amz-object-lock-legal-hold"])
    if "x-amz-tagging" in headers:
        documents["tagging"] = tag_document(parse_tag_header(headers["x-amz-tagging"]))
    for marker, document in documents.items():
        # The upload's own retention takes the place of the bucket's default, which the backend has just applied.
        bypass = {"x-amz-bypass-governance-retention": "true"} if marker == "retention" else {}
        try:
            await job.backend.client.call(
                Upstream("PUT", target, target.query | {marker: ""}, bypass).with_document(document)
            )
        except S3Error as error:
            message = f"The object was stored, but the backend did not take its {marker} ({error.code})."
            raise S3Error("InternalError", message) from None


async def abort(job: Job) -> Reply:
    reply = await forward(job)
    await job.services.uploads.ended(job.call.target, job.call.parameters["uploadId"], noted=True)
    return reply
