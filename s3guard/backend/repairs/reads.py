"""Reading objects."""

import contextlib
from collections.abc import Mapping

from s3guard.backend.repairs.listings import current_marker, versions_of
from s3guard.backend.repairs.repair import Link, Send, repair
from s3guard.backend.response import Response
from s3guard.backend.upstream import Upstream, upstream
from s3guard.s3 import headers as h
from s3guard.s3.conditions import NOT_MODIFIED, failed_condition, range_applies, single_range
from s3guard.s3.errors import S3Error, precondition_failed
from s3guard.s3.xml import Node, element

_JUDGED_HERE = h.READ_CONDITIONS | {"if-range", "range"}
_IN_NOT_MODIFIED = ("etag", "last-modified", "cache-control", "expires", "x-amz-version-id", h.STAMP)


@repair("GetObject", "HeadObject", when=lambda request: not _JUDGED_HERE.isdisjoint(request.headers))
async def judge_conditions_and_ranges(backend: Link, request: Upstream, send: Send) -> Response:
    """Conditions are held against the headers of the very reply that is passed on, so no write can come between.

    A client that expects "not modified" gets that from a HEAD, which spares the backend the start of a download.
    """
    wanted = request.headers
    request.drop(_JUDGED_HERE)
    if "range" in wanted and "partNumber" in request.query:
        raise S3Error("InvalidRequest", "A request has a Range or a partNumber, not both.")
    byte_range = single_range(wanted.get("range", ""))

    async def whole() -> Mapping[str, str]:
        return (await backend.perform(upstream("HeadObject", request.target, {}, h.customer_key(wanted)))).headers

    expects_no_body = request.method == "GET" and ("if-none-match" in wanted or "if-modified-since" in wanted)
    if expects_no_body and (found := await backend.head(request.target, h.customer_key(wanted))):  # noqa: SIM102
        if unmodified := _judge(wanted, found):
            return unmodified
    try:
        if byte_range == "bytes=-0":  # the last no bytes, which some backends send
            raise _unsatisfiable(byte_range, "")
        response = await send(request.with_headers({"range": byte_range} if byte_range else {}))
    except S3Error as error:
        if not (byte_range and error.status == 416):
            raise
        found = await whole()
        if unmodified := _judge(wanted, found):
            return unmodified
        size = found.get("content-length", "0")
        ignored = not range_applies(wanted.get("if-range"), found)
        if not ignored and not (size == "0" and byte_range.startswith("bytes=-") and byte_range != "bytes=-0"):
            raise _unsatisfiable(wanted["range"], size) from None
    else:
        partial = byte_range and response.status == 206
        if not partial or (response.length and range_applies(wanted.get("if-range"), response.headers)):
            return _if_wanted(wanted, response)
        response.close()
        if response.length == 0 and not str(byte_range).startswith("bytes=-"):
            raise _unsatisfiable(wanted["range"], "0")
    return _if_wanted(wanted, await send(request))


def _if_wanted(wanted: dict[str, str], response: Response) -> Response:
    if failed_condition(wanted, response.headers):
        response.close()
    return _judge(wanted, response.headers) or response


def _judge(wanted: dict[str, str], found: Mapping[str, str]) -> Response | None:
    """The 304, if that is the answer. Raises the 412."""
    if (failed := failed_condition(wanted, found)) in NOT_MODIFIED:
        return Response(304, {name: found[name] for name in _IN_NOT_MODIFIED if name in found})
    if failed:
        raise precondition_failed(failed)
    return None


def _unsatisfiable(asked: str, size: str) -> S3Error:
    message = "The range begins beyond the end of the object."
    error = S3Error("InvalidRange", message, status=416, RangeRequested=asked, ActualObjectSize=size)
    error.headers["content-range"] = f"bytes */{size}"
    return error


@repair("GetObject", "HeadObject", when=lambda request: request.query.get("partNumber", "1") != "1")
async def refuse_whole_for_part(_backend: Link, request: Upstream, send: Send) -> Response:
    """For a backend that may ignore partNumber, and send the whole object."""
    response = await send(request)
    if response.status == 200 and "x-amz-mp-parts-count" not in response.headers:
        response.close()
        raise S3Error("InvalidPartNumber", "The object has no such part, or the backend cannot read one part.")
    return response


@repair("GetObject", "HeadObject", when=lambda request: "partNumber" in request.query)
async def describe_a_part_by_its_object(backend: Link, request: Upstream, send: Send) -> Response:
    """For a backend that gives a part's own ETag, by which a client cannot tell that its parts are of one object."""
    if "-" not in (etag := (await backend.head(request.target, h.customer_key(request.headers)) or {}).get("etag", "")):
        return await send(request)
    response = await send(request)
    try:
        asking = h.customer_key(request.headers) | {"x-amz-checksum-mode": "ENABLED"}
        whole = (await backend.perform(upstream("HeadObject", request.target, {}, asking))).headers
        if whole.get("etag") != etag:
            raise S3Error("ServiceUnavailable", "The object changed while its part was being read. Try again.")
    except BaseException:
        response.close()
        raise
    response.headers["etag"] = etag
    for name in [name.lower() for name in response.headers if name.lower().startswith("x-amz-checksum-")]:
        own = response.headers[name].partition("-")[0]  # a part's checksum has no count of parts
        response.headers[name] = whole.get(name, own) if name.endswith("-type") else own
    return response


@repair("GetObject", "HeadObject", when=lambda request: request.target.version)
async def tell_markers_from_missing_versions(backend: Link, request: Upstream, send: Send) -> Response:
    """For a backend that answers NoSuchKey for both."""
    try:
        return await send(request)
    except S3Error as error:
        if error.code != "NoSuchKey":
            raise
    async for version, entry in versions_of(backend, request.target):
        if version == request.target.version and entry.startswith(b"<DeleteMarker"):
            marker = S3Error("MethodNotAllowed", "This version is a delete marker.", ResourceType="DeleteMarker")
            marker.headers = {"x-amz-delete-marker": "true", "x-amz-version-id": version}
            raise marker
    raise S3Error("NoSuchVersion", "The key has no such version.")


@repair("GetObject", "HeadObject", when=lambda request: not request.target.version)
async def tell_of_a_current_marker(backend: Link, request: Upstream, send: Send) -> Response:
    """For a backend whose 404 does not say that the key's current version is a delete marker."""
    try:
        return await send(request)
    except S3Error as error:
        if error.code == "NoSuchKey" and "x-amz-delete-marker" not in error.headers:
            with contextlib.suppress(S3Error):
                if marker := await current_marker(backend, request.target):
                    error.headers |= {"x-amz-delete-marker": "true", "x-amz-version-id": marker}
        raise


@repair("GetObjectAttributes")
async def attributes_from_head(backend: Link, request: Upstream, send: Send) -> Response:
    """On a backend without this operation, HEAD has the answer, except for the list of several parts."""
    if await backend.implements("attributes", request.target):
        return await send(request)
    found = (await backend.perform(upstream("HeadObject", request.target, {}, h.customer_key(request.headers)))).headers
    etag = found.get("etag", "").strip('"')
    attributes = [Node("ETag", etag), Node("ObjectSize", found.get("content-length", "0"))]
    attributes.append(Node("StorageClass", found.get("x-amz-storage-class", "STANDARD")))
    if "-" in etag:
        count = etag.rpartition("-")[2]
        only = [element("Part", PartNumber="1", Size=found.get("content-length"))] if count == "1" else []
        attributes.append(element("ObjectParts", *only, PartsCount=count))
    asked = request.headers.get("x-amz-object-attributes", "").replace(" ", "").split(",")
    headers: dict[str, str] = {name: found[name] for name in ("last-modified", "x-amz-version-id") if name in found}
    result = element("GetObjectAttributesResponse", *(node for node in attributes if node.name in asked))
    return Response(200, headers).with_document(result)
