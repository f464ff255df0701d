"""Reading objects."""

import re

from s3guard.backend.client import Upstream
from s3guard.proxy.job import Job
from s3guard.proxy.operations.forwarding import relayed
from s3guard.proxy.reply import Reply, xml_reply
from s3guard.s3 import headers as h
from s3guard.s3.errors import S3Error
from s3guard.s3.permissions import Permission, versioned
from s3guard.s3.xml import Node, element

# Headers that tell what another operation is there to guard.
_GUARDED_HEADERS = {
    "x-amz-tagging-count": "s3:GetObjectTagging",
    "x-amz-object-lock-mode": "s3:GetObjectRetention",
    "x-amz-object-lock-retain-until-date": "s3:GetObjectRetention",
    "x-amz-object-lock-legal-hold": "s3:GetObjectLegalHold",
}


async def get_object(job: Job) -> Reply:
    await job.exchange.keep_step()
    call, request = job.call, job.upstream()
    overrides = {}
    if call.parameters:
        overrides = {k.removeprefix("response-"): v for k, v in call.parameters.items() if k.startswith("response-")}
        if overrides and job.caller.account is None:
            raise S3Error("InvalidRequest", "An anonymous request cannot set the reply's headers.")
        request.query = {k: v for k, v in call.parameters.items() if not k.startswith("response-")}
    response = await job.backend.client.open(request)
    try:
        if job.judged:
            job.check_unchanged(call.target, response.headers)
        reply = relayed(response)
        if request.query.get("partNumber", "1") != "1" and not _is_a_part(reply):
            raise S3Error("InvalidPartNumber", "The object has no such part, or the backend cannot read one part.")
        for name in _GUARDED_HEADERS.keys() & reply.headers.keys():
            action = _GUARDED_HEADERS[name]
            action = versioned(action, call.target) if "Tagging" in action else action
            if await job.denial(Permission(action, call.target)):
                del reply.headers[name]
    except BaseException:
        response.close()
        raise
    if reply.status == 304 and re.fullmatch(r'"[^",]+"', call.headers.get("if-none-match", "")):
        reply.headers.setdefault("etag", call.headers["if-none-match"])  # Ceph 16 leaves it out
    reply.headers |= overrides
    return reply


def _is_a_part(reply: Reply) -> bool:
    """Ceph 16 ignores partNumber, and sends the whole object."""
    return reply.status != 200 or "x-amz-mp-parts-count" in reply.headers


async def get_attributes(job: Job) -> Reply:
    """On a store without this operation, HEAD has the answer, except for the list of parts."""
    target, request = job.call.target, job.upstream()
    if not await job.backend.implements("attributes", target):
        request = Upstream("HEAD", target, target.query, {k: v for k, v in request.headers.items() if k in h.SSE_C})
    elif job.judged:
        job.check_unchanged(target, await job.backend.head(target) or {})
    response = await job.backend.client.call(request)
    if request.method == "GET":
        return relayed(response)
    found = response.headers
    job.check_unchanged(target, found)
    etag = found.get("etag", "").strip('"')
    attributes = [Node("ETag", etag), Node("ObjectSize", found.get("content-length", "0"))]
    attributes.append(Node("StorageClass", found.get("x-amz-storage-class", "STANDARD")))
    if "-" in etag:
        attributes.append(element("ObjectParts", PartsCount=etag.rpartition("-")[2]))
    asked = job.call.headers.get("x-amz-object-attributes", "").replace(" ", "").split(",")
    headers = {name: value for name, value in found.items() if name in ("last-modified", "x-amz-version-id")}
    return xml_reply(
        element("GetObjectAttributesResponse", *(node for node in attributes if node.name in asked)), headers
    )


async def select(job: Job) -> Reply:
    return relayed(await job.backend.client.open(job.upstream().with_document(await job.document())))
