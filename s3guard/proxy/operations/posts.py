"""Store the file of a POST upload.

The backend wants a length first, and a form tells its file's only at the end. What is known is that the file
fills all but the last MAX_AFTER_FILE bytes. So a large file streams as one part of that length, and its end
follows as a second. A small one is read whole.
"""

import contextlib
import re
from collections.abc import AsyncIterator
from urllib.parse import quote

from s3guard.auth.checksums import PREFIX, checksum_of
from s3guard.backend.client import Response, Upstream
from s3guard.proxy.forms import Form
from s3guard.proxy.job import Job
from s3guard.proxy.operations import multipart
from s3guard.proxy.operations.acls import new_object_grants
from s3guard.proxy.operations.forwarding import quoted, visible_headers
from s3guard.proxy.reply import Reply
from s3guard.proxy.write_gate import WriteGate
from s3guard.s3 import headers as h
from s3guard.s3.errors import S3Error
from s3guard.s3.form import MAX_AFTER_FILE
from s3guard.s3.request import encode_query
from s3guard.s3.xml import element

MIN_PART = 5 * 2**20


async def post_object(job: Job) -> Reply:
    if (form := job.form) is None:
        raise S3Error("MalformedPOSTRequest", "The request has no form.")
    grants = new_object_grants(job)
    gate = await WriteGate.open(job, grants)
    request = job.upstream()
    if (certain := form.unread - MAX_AFTER_FILE) < MIN_PART:
        request.method, request.body = "PUT", await _rest(job, form)
        request.headers["content-md5"] = checksum_of("md5", request.body)
        if job.payload.algorithm in job.backend.profile.checksums:
            request.headers[f"{PREFIX}{job.payload.algorithm}"] = job.payload.checksum or ""
        headers = visible_headers(await gate.write(request))
    else:
        headers = await _in_parts(job, gate, request, form, min(certain, 5 * 2**30))
    return _reply(job, form, headers)


async def _rest(job: Job, form: Form) -> bytes:
    pieces, size = [], 0
    while piece := await form.read(MIN_PART):
        pieces.append(piece)
        job.body.hold(size := size + len(piece))
    return b"".join(pieces)


async def _exactly(form: Form, length: int) -> AsyncIterator[bytes]:
    while length:
        if not (piece := await form.read(length)):
            raise S3Error("MalformedPOSTRequest", f"More than {MAX_AFTER_FILE} bytes follow the file.")
        length -= len(piece)
        yield piece


async def _in_parts(job: Job, gate: WriteGate, request: Upstream, form: Form, first: int) -> dict[str, str]:
    client, target = job.backend.client, job.call.target
    key = {name: value for name, value in request.headers.items() if name in h.SSE_C}
    request.query = {"uploads": ""}
    upload = {"uploadId": (await multipart.begin(job, request, gate.grants))[0]}

    async def send(number: str, body: bytes | AsyncIterator[bytes], length: int | None = None) -> Response:
        return await client.call(Upstream("PUT", target, upload | {"partNumber": number}, key, body, length))

    try:
        parts = [await send("1", _exactly(form, first), first)]
        if rest := await _rest(job, form):
            parts.append(await send("2", rest))
        listed = [element("Part", PartNumber=str(n), ETag=part.headers.get("etag")) for n, part in enumerate(parts, 1)]
        completion = Upstream("POST", target, upload, key)
        result, headers = await multipart.finish(
            job, gate, completion, element("CompleteMultipartUpload", *listed), request.headers
        )
    except S3Error:
        with contextlib.suppress(S3Error):
            await client.call(Upstream("DELETE", target, upload))
        raise
    return headers | {"etag": result.get("ETag") or ""}


def _reply(job: Job, form: Form, headers: dict[str, str]) -> Reply:
    bucket, key, _ = job.call.target
    etag, location = quoted(headers.get("etag", "")), multipart.location(job)
    headers = {name: value for name, value in headers.items() if name not in h.CONTENT} | {"location": location}
    redirect = form.fields.get("success_action_redirect", form.fields.get("redirect", ""))
    if re.match(r"https?://", redirect, re.IGNORECASE):
        url, hash_mark, fragment = quote(redirect, safe="%/:?#[]@!$&'()*+,;=").partition("#")
        query = "&".join(
            encode_query({name: value}) for name, value in (("bucket", bucket), ("key", key), ("etag", etag))
        )
        return Reply(303, headers | {"location": f"{url}{'&' if '?' in url else '?'}{query}{hash_mark}{fragment}"})
    status = form.fields.get("success_action_status")
    if status != "201":
        return Reply(200 if status == "200" else 204, headers)
    document = element("PostResponse", Location=location, Bucket=bucket, Key=key, ETag=etag)
    return Reply(201, headers | {"content-type": "application/xml"}, document.to_bytes(None))
