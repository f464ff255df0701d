"""Starting and completing multipart uploads."""

from s3guard.auth.checksums import PREFIX
from s3guard.backend.upstream import Upstream
from s3guard.edge.reply import Reply, xml_reply
from s3guard.proxy.job import Job
from s3guard.proxy.operations.forwarding import visible_headers
from s3guard.s3.documents import multipart_etag, part_numbers
from s3guard.s3.request import encode_path
from s3guard.s3.values import quoted
from s3guard.s3.xml import Node, element


async def start(job: Job) -> Reply:
    (bucket, key, _), response = job.call.target, await job.send(job.upstream())
    upload_id = (await response.document()).get("UploadId") or ""
    checksum = {name: value for name, value in job.call.headers.items() if name.startswith(PREFIX)}
    result = element("InitiateMultipartUploadResult", Bucket=bucket, Key=key, UploadId=upload_id)
    return xml_reply(result, checksum | visible_headers(response))


async def complete(job: Job) -> Reply:
    part_numbers(job.document)
    return xml_reply(*await finish(job, job.upstream(), job.document))


async def finish(job: Job, request: Upstream, parts: Node) -> tuple[Node, dict[str, str]]:
    """The reply's document and headers."""
    response = await job.send(request.with_document(parts))
    theirs = await response.document()
    result = element(
        "CompleteMultipartUploadResult",
        *(node for node in theirs.children if node.name.startswith("Checksum")),
        Location=location(job),
        Bucket=job.call.target.bucket,
        Key=job.call.target.key,
        ETag=quoted((theirs.get("ETag") or "").strip('"') or multipart_etag(parts)),
    )
    return result, visible_headers(response)


def location(job: Job) -> str:
    """The object's URL as this client would write it."""
    bucket, key, _ = job.call.target
    origin = f"{'https' if job.circumstances.secure else 'http'}://{job.request.headers.get('host', '')}"
    return f"{origin}{'' if job.request.hosted else '/' + bucket}/{encode_path(key)}"
