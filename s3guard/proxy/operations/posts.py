"""Store the file of a POST upload.

The backend wants a length first, and a form tells its file's only at the end. What is known is that the file
fills all but the last MAX_AFTER_FILE bytes. So a large file streams as one part of that length, and its end
follows as a second. A small one is read whole.
"""

import re
from collections.abc import AsyncIterator
from urllib.parse import quote

from s3guard.auth.checksums import checksum_of
from s3guard.backend.upstream import upstream
from s3guard.edge.reply import Reply
from s3guard.proxy.forms import Form
from s3guard.proxy.job import Job
from s3guard.proxy.operations import multipart
from s3guard.proxy.operations.forwarding import visible_headers
from s3guard.s3 import headers as h
from s3guard.s3.errors import S3Error
from s3guard.s3.form import MAX_AFTER_FILE
from s3guard.s3.request import encode_query
from s3guard.s3.values import quoted
from s3guard.s3.xml import Node, element

MIN_PART = 5 * 2**20


async def post_object(job: Job) -> Reply:
    if (form := job.form) is None:
        raise S3Error("MalformedPOSTRequest", "The request has no form.")
    request = job.upstream()
    if (certain := form.unread - MAX_AFTER_FILE) < MIN_PART:
        request.method, request.operation, request.payload = "PUT", "PutObject", job.payload
        request.body = await form.read_rest()
        request.headers["content-md5"] = checksum_of("md5", request.body)
        headers = visible_headers(await job.send(request))
    else:
        headers = await _in_parts(job, request.headers, form, min(certain, 5 * 2**30))
    return _reply(job, form, headers)


async def _exactly(form: Form, length: int) -> AsyncIterator[bytes]:
    while length:
        if not (piece := await form.read(length)):
            raise S3Error("MalformedPOSTRequest", f"More than {MAX_AFTER_FILE} bytes follow the file.")
        length -= len(piece)
        yield piece


async def _in_parts(job: Job, headers: dict[str, str], form: Form, first: int) -> dict[str, str]:
    target, key = job.call.target, h.customer_key(headers)
    async with job.staging(upstream("CreateMultipartUpload", target, {}, headers)) as upload_id:

        async def send(number: str, body: bytes | AsyncIterator[bytes], length: int | None = None) -> Node:
            part = upstream("UploadPart", target, {"uploadId": upload_id, "partNumber": number}, dict(key))
            part.body, part.length = body, length
            return element("Part", PartNumber=number, ETag=(await job.send(part)).headers.get("etag"))

        parts = [await send("1", _exactly(form, first), first)]
        if rest := await form.read_rest():
            parts.append(await send("2", rest))
        completion = upstream("CompleteMultipartUpload", target, {"uploadId": upload_id}, key)
        result, shown = await multipart.finish(job, completion, element("CompleteMultipartUpload", *parts))
    return dict(shown) | {"etag": result.get("ETag") or ""}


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
