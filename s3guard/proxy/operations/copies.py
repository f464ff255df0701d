"""CopyObject and UploadPartCopy.

Where the backend's own copy would read another key, or silently drop a tag, a lock or an encryption key, s3guard
reads the source and writes the target itself.
"""

import time
from collections.abc import AsyncIterator

from s3guard.backend.client import Response, Upstream
from s3guard.backend.failures import BackendFailure
from s3guard.proxy.job import Job
from s3guard.proxy.operations.acls import new_object_grants
from s3guard.proxy.operations.forwarding import quoted, visible_headers
from s3guard.proxy.reply import Reply, xml_reply
from s3guard.proxy.write_gate import WriteGate, etag_matches
from s3guard.s3 import headers as h
from s3guard.s3.errors import S3Error, invalid_argument, no_such_key, precondition_failed
from s3guard.s3.permissions import Permission, versioned
from s3guard.s3.values import Target, iso_time, tag_header
from s3guard.s3.xml import element

_ONLY_IN_COPIES = h.COPY_PART - h.SSE_C | {
    "x-amz-metadata-directive",
    "x-amz-tagging-directive",
    "x-amz-checksum-algorithm",
}


async def copy_object(job: Job) -> Reply:
    source, headers = _source(job), job.call.headers
    grants = new_object_grants(job)
    keeps_tags = headers.get("x-amz-tagging-directive") != "REPLACE"
    keeps_metadata = headers.get("x-amz-metadata-directive") != "REPLACE"
    tags = await _authorize_tags(job, source) if keeps_tags else None
    request, ignored = job.upstream(), job.backend.profile.copy_ignores
    if keeps_metadata and job.bucket.stamped:
        await _spell_out_metadata(job, request)
        keeps_metadata = False
    if "x-amz-tagging" in ignored and keeps_tags and not keeps_metadata and tags is None:
        tags = await job.backend.tags(source)  # such a store replaces tags along with metadata
    gate = await WriteGate.open(job, grants)
    if (
        "x-amz-checksum-algorithm" in headers
        and headers["x-amz-checksum-algorithm"].lower() not in job.backend.profile.checksums
    ):
        del request.headers["x-amz-checksum-algorithm"]
    drops_tags = "x-amz-tagging" in ignored and (not keeps_tags or bool(tags and not keeps_metadata))
    if drops_tags or not ignored.isdisjoint(headers):
        if keeps_tags and (tags := await job.backend.tags(source) if tags is None else tags):
            request.headers["x-amz-tagging"] = tag_header(dict(tags))
        return await _read_and_write(job, gate, request, "CopyObjectResult", keeps_metadata)
    return await _let_backend_copy(job, gate, request)


async def copy_part(job: Job) -> Reply:
    source, request = _source(job), job.upstream()
    gate = await WriteGate.open(job)
    plain = request.headers.keys() <= {"x-amz-copy-source", "x-amz-copy-source-range"} and source not in job.judged
    if job.backend.profile.literal_part_sources or (
        plain and not {"%", "?", "+"} & {*source.key, *(source.version or "")}
    ):
        return await _let_backend_copy(job, gate, request)
    return await _read_and_write(job, gate, request, "CopyPartResult", keeps_metadata=False)


def _source(job: Job) -> Target:
    if job.call.source is None:
        raise invalid_argument("x-amz-copy-source", "is missing.")
    return job.call.source


async def _spell_out_metadata(job: Job, request: Upstream) -> None:
    """A copy that kept its source's metadata would keep the stamp in it, and with that an old ACL."""
    source = _source(job)
    if source == job.call.target and (h.SSE | h.SSE_C | {"x-amz-storage-class"}).isdisjoint(request.headers):
        raise S3Error("InvalidRequest", "This copy of an object to itself would change nothing.")
    if (original := await job.look(source)) is None:
        raise no_such_key(source.key)
    _take_metadata(request, original)
    request.headers["x-amz-metadata-directive"] = "REPLACE"


def _take_metadata(request: Upstream, original: dict[str, str]) -> None:
    request.headers = {name: value for name, value in request.headers.items() if not _is_metadata(name)}
    request.headers |= {name: value for name, value in original.items() if _is_metadata(name) and name != h.STAMP}


async def _authorize_tags(job: Job, source: Target) -> list[tuple[str, str]] | None:
    """As on AWS, tags are copied only for a caller who may read and write them. Returns them if they were read."""
    needed = [
        Permission(versioned("s3:GetObjectTagging", source), source, on_source=True),
        Permission("s3:PutObjectTagging", job.call.target),
    ]
    for permission in needed:
        if denied := await job.denial(permission):
            try:
                tagged = await job.backend.implements("object-tagging", source) and await job.backend.tags(source)
            except S3Error as error:
                raise no_such_key(source.key) if error.code == "NoSuchKey" else error from None
            if tagged:
                raise job.refusal(denied)
            return []
    return None


async def _let_backend_copy(job: Job, gate: WriteGate, request: Upstream) -> Reply:
    source = _source(job)
    if (found := job.judged.get(source, {})) is None:
        raise no_such_key(source.key)
    if judged := found.get("etag"):
        if not etag_matches(request.headers.get("x-amz-copy-source-if-match", "*"), judged):
            raise precondition_failed("x-amz-copy-source-if-match")
        request.headers["x-amz-copy-source-if-match"] = judged
    response = await gate.write(request)
    result = await response.document()
    for etag in result.all("ETag"):
        etag.text = quoted(etag.text)
    return xml_reply(result, visible_headers(response))


async def _read_and_write(job: Job, gate: WriteGate, request: Upstream, result: str, keeps_metadata: bool) -> Reply:
    source = _source(job)
    conditions = {h.SOURCE_TO_READ[name]: value for name, value in request.headers.items() if name in h.SOURCE_TO_READ}
    original = await job.backend.client.open(Upstream("GET", source, source.query, conditions))
    try:
        _check_original(job, original, conditions.get("range"))
        request.headers = {name: value for name, value in request.headers.items() if name not in _ONLY_IN_COPIES}
        if keeps_metadata:
            _take_metadata(request, original.headers)
        if original.body is None:
            request.body, request.length = _holding_last(original, gate), original.length
        else:
            request.body = original.body
        response = await gate.write(request)
    finally:
        original.close()
    headers = visible_headers(response)
    if "x-amz-version-id" in original.headers:
        headers["x-amz-copy-source-version-id"] = original.headers["x-amz-version-id"]
    modified = iso_time(time.time(), "milliseconds")
    return xml_reply(element(result, LastModified=modified, ETag=quoted(headers.pop("etag", ""))), headers)


def _is_metadata(name: str) -> bool:
    return name in h.CONTENT or name.startswith(h.METADATA_PREFIX)


def _check_original(job: Job, original: Response, byte_range: str | None) -> None:
    job.check_unchanged(_source(job), original.headers)
    if original.status == 304:
        raise precondition_failed("x-amz-copy-source-if-none-match or -if-modified-since")
    if original.length is None:
        raise S3Error("BadGateway", "The backend did not state the source's length.")
    if byte_range:
        first, last = map(int, byte_range.removeprefix("bytes=").split("-"))
        if original.length != last - first + 1:
            raise S3Error("InvalidRange", "The range does not lie within the source.", status=416)


async def _holding_last(original: Response, gate: WriteGate) -> AsyncIterator[bytes]:
    remaining = original.length or 0
    try:
        async for piece in original.pieces():
            remaining -= len(piece)
            if not remaining:
                await gate.before_commit()
            yield piece
    except BackendFailure as failure:
        failure.outcome_unknown = False  # it is the read that failed, and the write is not complete
        raise
