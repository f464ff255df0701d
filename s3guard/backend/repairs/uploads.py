"""Multipart uploads."""

from s3guard.auth.checksums import PREFIX
from s3guard.backend.failures import BackendFailure
from s3guard.backend.repairs.repair import Link, Send, repair
from s3guard.backend.repairs.upload_lists import list_uploads
from s3guard.backend.response import Response
from s3guard.backend.upstream import Upstream, ungated, upstream
from s3guard.s3 import headers as h
from s3guard.s3.documents import part_numbers
from s3guard.s3.errors import S3Error
from s3guard.s3.values import Target
from s3guard.s3.xml import Node, element

_SIZE, _PART_MARKER = "x-amz-mp-object-size", "part-number-marker"


@repair("UploadPart", "UploadPartCopy", "ListParts")
async def only_its_own_upload(backend: Link, request: Upstream, send: Send) -> Response:
    """Rights on one key must not reach another's upload, nor one upload be decided under another id."""
    await backend.check_upload(request)
    return await send(request)


@repair("CompleteMultipartUpload", when=lambda request: request.completed)
async def answer_again(backend: Link, request: Upstream, _send: Send) -> Response:
    """The backend does not hear of a completion that has taken effect before."""
    found = request.completed or {}
    if request.gate:
        await request.gate(False)
    headers = {name: found[name] for name in ("x-amz-version-id", *h.SSE) if name in found}
    result = element("CompleteMultipartUploadResult", ETag=found.get("etag"))
    if backend.checksums:
        asking = h.customer_key(request.headers) | {"x-amz-checksum-mode": "ENABLED"}
        kept = (await backend.perform(upstream("HeadObject", request.target, {}, asking))).headers
        names = {name: f"Checksum{name.upper()}" for name in backend.checksums} | {"type": "ChecksumType"}
        result.children += [Node(names[name], kept[PREFIX + name]) for name in names if PREFIX + name in kept]
    return Response(200, headers).with_document(result)


@repair("CompleteMultipartUpload", when=lambda request: _SIZE in request.headers and not request.completed)
async def check_object_size(backend: Link, request: Upstream, send: Send) -> Response:
    """For a backend that may ignore the size."""
    numbers, sizes = part_numbers(request.document) if request.document else [], await part_sizes(backend, request)
    if sizes.keys() >= set(numbers) and sum(sizes[number] for number in numbers) != int(request.headers[_SIZE]):
        raise S3Error("InvalidRequest", f"The parts do not add up to {_SIZE}.")
    return await send(request)


async def part_sizes(backend: Link, completion: Upstream, send: Send | None = None) -> dict[int, int]:
    sizes: dict[int, int] = {}
    while True:
        marker = str(max(sizes, default=0))
        query = {"uploadId": completion.query["uploadId"], _PART_MARKER: marker, "max-parts": "1000"}
        listing = upstream("ListParts", completion.target, query, h.customer_key(completion.headers))
        listing.bucket_uid = completion.bucket_uid
        page = await (await (send or backend.perform)(listing)).document()
        found = {int(part.get("PartNumber") or 0): int(part.get("Size") or 0) for part in page.all("Part")}
        if page.get("IsTruncated") != "true" or found.keys() <= sizes.keys():
            return sizes | found
        sizes |= found


@repair("ListParts", when=lambda request: request.query.get(_PART_MARKER, "0") != "0")
async def resume_after_a_real_part(backend: Link, request: Upstream, send: Send) -> Response:
    """For a backend that lists nothing after a number that no part has."""
    response, marker = await send(request), int(request.query[_PART_MARKER])
    if b"<Part>" in await response.read():
        return response
    numbers = await part_sizes(backend, request, send)
    request.query = request.query | {_PART_MARKER: str(max((n for n in numbers if n <= marker), default=0))}
    page = await (response := await send(request)).document()
    for echo in page.all("PartNumberMarker"):
        echo.text = str(marker)
    return response.with_document(page)


@repair("DeleteBucket")
async def abort_uploads_with_bucket(backend: Link, request: Upstream, send: Send) -> Response:
    """For a backend on which uploads may outlive their bucket. One that still has objects will stay, and so do they."""
    if (uploads := await _uploads(backend, request.target)) and await _is_empty(backend, request.target):
        for target, upload_id in uploads:
            await _abort(backend, upstream("AbortMultipartUpload", target, {"uploadId": upload_id}, gate=request.gate))
    return await send(request)


@repair("CreateBucket")
async def abort_inherited_uploads(backend: Link, request: Upstream, send: Send) -> Response:
    """The same, for uploads that were begun as the bucket went, or whose bucket was deleted directly."""
    response = await send(request)
    try:
        for target, upload_id in await _uploads(backend, request.target):
            await _abort(backend, upstream("AbortMultipartUpload", target, {"uploadId": upload_id}, gate=ungated))
    except S3Error as error:
        message = f"The bucket was made, but uploads from an earlier one of its name remain ({error.code})."
        raise BackendFailure("BadGateway", message) from None
    return response


async def _uploads(backend: Link, bucket: Target) -> list[tuple[Target, str]]:
    try:
        return [(bucket._replace(key=upload.key), upload.id) for upload in await list_uploads(backend, bucket)]
    except S3Error as error:
        if error.status in (404, 501):
            return []
        raise


async def _is_empty(backend: Link, bucket: Target) -> bool:
    operation = "ListObjectVersions" if await backend.implements("versioning", bucket) else "ListObjects"
    page = await (await backend.perform(upstream(operation, bucket, {"max-keys": "1"}))).document()
    return not any(map(page.all, ("Version", "DeleteMarker", "Contents")))


async def _abort(backend: Link, request: Upstream) -> None:
    try:
        await backend.unrepaired(request)
    except S3Error as error:
        if error.code != "NoSuchUpload":
            raise
