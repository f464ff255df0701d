"""Deleting one object, or many."""

import contextlib

from s3guard.backend.client import Response, Upstream
from s3guard.backend.failures import BackendFailure
from s3guard.proxy.job import Job
from s3guard.proxy.operations.forwarding import relayed
from s3guard.proxy.reply import Reply, xml_reply
from s3guard.proxy.write_gate import etag_matches
from s3guard.s3 import headers as h
from s3guard.s3.call import Call, make_call
from s3guard.s3.documents import Deletion, deletions
from s3guard.s3.errors import S3Error, precondition_failed
from s3guard.s3.operations import BY_NAME
from s3guard.s3.request import check_header
from s3guard.s3.values import parse_http_date
from s3guard.s3.xml import Node, element


async def delete_object(job: Job) -> Reply:
    return relayed(await _delete(job, job.call))


async def _delete(job: Job, call: Call) -> Response:
    headers = call.headers
    if not h.DELETE_CONDITIONS.isdisjoint(headers):
        # Ceph 16 and MinIO ignore these, and delete.
        if (found := await job.backend.head(call.target)) is not None:
            _check_conditions(headers, found)
        headers = {name: value for name, value in headers.items() if name not in h.DELETE_CONDITIONS}
    async with job.services.object_acls.tidying(call.target) if job.bucket.stamped else contextlib.nullcontext():
        return await job.backend.client.call(Upstream("DELETE", call.target, call.target.query, headers))


def _check_conditions(wanted: dict[str, str], found: dict[str, str]) -> None:
    size, modified = "x-amz-if-match-size", "x-amz-if-match-last-modified-time"
    if not etag_matches(wanted.get("if-match", "*"), found.get("etag")):
        raise precondition_failed("If-Match")
    if size in wanted and str(int(wanted[size])) != found.get("content-length"):
        raise precondition_failed(size)
    if modified in wanted and parse_http_date(wanted[modified]) != (
        parse_http_date(found.get("last-modified", "")) or 0
    ):
        raise precondition_failed(modified)


async def delete_objects(job: Job) -> Reply:
    """Each key is decided as the DeleteObject that it stands for."""
    document = await job.document()
    results: list[Node] = []
    batch: list[Node] = []
    attempted = False
    for deletion in deletions(document):
        named = {"Key": deletion.key, "VersionId": deletion.version}
        try:
            call = await _authorized(job, deletion)
            attempted = True
            has_acl = job.bucket.stamped and await job.services.object_acls.has_any(call.target)
            if has_acl or deletion.conditions or not _survives_xml(deletion.key):
                results.append(_deleted(named, (await _delete(job, call)).headers, deletion.version))
            else:
                batch.append(element("Object", **named))
        except BackendFailure:
            raise
        except S3Error as error:
            results.append(element("Error", **named, Code=error.code, Message=error.message))
    if batch:
        response = await job.backend.client.call(job.upstream().with_document(element("Delete", *batch)))
        results += [node for node in (await response.document()).children if node.name in ("Deleted", "Error")]
    elif not attempted:
        await job.check_exists(job.call.target.bucket)
    quiet = (document.get("Quiet") or "").strip().lower() == "true"
    return xml_reply(element("DeleteResult", *(node for node in results if node.name == "Error" or not quiet)))


async def _authorized(job: Job, deletion: Deletion) -> Call:
    query = {} if deletion.version is None else {"versionId": deletion.version}
    conditions = {name: check_header(name, value) for name, value in deletion.conditions.items()}
    call = make_call(
        BY_NAME["DeleteObject"], job.call.target.bucket, deletion.key, query, job.call.headers | conditions
    )
    job.circumstances.facts = {}  # those of the key before are not this one's
    if found := await job.first_denial(call):
        raise job.refusal(found[1])
    await job.check_names(call.target)
    return call


def _survives_xml(key: str) -> bool:
    """XML readers trim text and change line ends, and would then delete a key other than the one that was decided."""
    return key.isprintable() and key == key.strip()


def _deleted(named: dict[str, str | None], headers: dict[str, str], version: str | None) -> Node:
    if headers.get("x-amz-delete-marker") != "true":
        return element("Deleted", **named)
    return element(
        "Deleted", **named, DeleteMarker="true", DeleteMarkerVersionId=headers.get("x-amz-version-id", version)
    )
