"""Ceph's RADOS gateway: releases 16, 18 and 20. One in between gets the profile of the release before it."""

import json
import os
import re
import time
from collections.abc import Awaitable, Mapping
from dataclasses import replace
from typing import Any

from s3guard.backend.failures import BackendRefusal
from s3guard.backend.profile import EVERYDAY, TABS, Hazard, Profile, server_is
from s3guard.backend.repairs import checksums, conditions, copies, finishing, reads, uploads
from s3guard.backend.repairs.repair import Link, Repair, Send, repair
from s3guard.backend.response import Response
from s3guard.backend.upstream import Upstream, ungated, upstream
from s3guard.s3 import headers as h
from s3guard.s3.errors import S3Error, no_such_upload, not_implemented
from s3guard.s3.values import Target, iso_time, tag_document, tag_header
from s3guard.s3.xml import Node


def _is_ceph(headers: Mapping[str, str]) -> object:
    return server_is("ceph")(headers) or re.fullmatch(
        r"tx[0-9a-f]{21}-[0-9a-f]{10}-.+", headers.get("x-amz-request-id", "")
    )


async def _release(backend: Link, headers: Mapping[str, str]) -> str:
    """From 19 on, Server names it. Before that only the Swift API does; if that is off, the oldest is assumed."""
    if named := re.search(r"\(([a-z])[a-z]+\)", headers.get("server", "")):
        number = 16 + ord(named[1]) - ord("p")  # releases are named in the order of the alphabet
    else:
        try:
            body = await (await backend.unrepaired(Upstream("GET", Target("swift", "info")))).read()
        except S3Error as error:
            if error.status in (503, 504):
                raise
            body = b""
        told = re.search(rb'"version": ?"([0-9]+)\.([0-9]+)\.([0-9]+)', body)
        # 64-bit retention dates came within release 18.
        number = 18 if told and tuple(map(int, told.groups())) >= (18, 2, 7) else 16
    return "ceph20" if number >= 20 else "ceph18" if number >= 18 else "ceph16"


async def _would_share_identity(backend: Link, request: Upstream) -> bool:
    """A null version in a bucket that has had versioning carries the pointer to its key's current version. A copy of
    its metadata takes that along, and then reads and tags whatever is at the source's key.
    """
    source = copies.source_of(request)
    if source.version not in (None, "null") or not await backend.versioning(source.bucket):
        return False
    version = (await backend.head(source, h.source_key(request.headers)) or {}).get("x-amz-version-id", "null")
    if version != "null":
        request.headers["x-amz-copy-source"] = source._replace(version=version).as_copy_source()
    return version == "null"


def _copy_here(ignored: frozenset[str]) -> Repair:
    @repair("CopyObject")
    async def copy_here_what_it_drops(backend: Link, request: Upstream, send: Send) -> Response:
        """Its copy keeps the source's tags just when it keeps the metadata, and takes none of the `ignored` headers."""
        keeps_tags = request.headers.get("x-amz-tagging-directive") != "REPLACE"
        keeps_metadata = request.headers.get("x-amz-metadata-directive") != "REPLACE"
        here = not ignored.isdisjoint(request.headers) or (
            keeps_metadata and await _would_share_identity(backend, request)
        )
        if here:
            return await copies.read_and_write_with_tags(backend, request)
        if keeps_tags == keeps_metadata or not (tags := await copies.tags_of_source(backend, request)):
            return await send(request)
        if keeps_tags:
            request.headers["x-amz-tagging"] = tag_header(tags)
        return await copies.read_and_write(backend, request)

    return copy_here_what_it_drops


@repair(*conditions.WRITES, when=conditions.is_conditional)
async def conditions_of_18(backend: Link, request: Upstream, send: Send) -> Response:
    """It judges them against the key's pointer once there is one, and knows an ETag only without its quotes."""
    if (versioning := await backend.versioning(request.target.bucket)) == "Suspended":
        request.drop(h.WRITE_CONDITIONS)
    elif (etag := request.headers.pop("if-match", None)) and not versioning:
        request.headers["if-match"] = etag.strip('"')
    return await send(request)


@repair(*conditions.WRITES, when=conditions.is_conditional)
async def conditions_of_20(backend: Link, request: Upstream, send: Send) -> Response:
    """It answers 412 to conditions that hold while versioning is suspended."""
    if await backend.versioning(request.target.bucket) == "Suspended":
        request.drop(h.WRITE_CONDITIONS)
    return await send(request)


@repair("DeleteObjectTagging")
async def put_no_tags(backend: Link, request: Upstream, send: Send) -> Response:
    """Its delete leaves the tags of a current version where they are, and can blank the ETag in listings."""
    put = replace(request, method="PUT", operation="PutObjectTagging").with_document(tag_document({}))
    try:
        return Response(204, (await backend.perform(put)).headers)
    except S3Error as error:
        if error.status not in (400, 500):
            raise
        response = await send(request)  # an unknown backend may take no empty set
        if await backend.tags(request.target):
            raise
        return response


@repair("UploadPart", "CompleteMultipartUpload", "AbortMultipartUpload", "ListParts")
async def name_a_missing_upload(backend: Link, request: Upstream, send: Send) -> Response:
    try:
        return await send(request)
    except S3Error as error:
        failed = error.code == "InternalError" and request.document
        if error.code == "NoSuchKey" or (failed and not await backend.has_upload(request)):
            raise no_such_upload(request.query["uploadId"]) from None
        raise


@repair("PutObject", "CopyObject", "CreateMultipartUpload", for_unknown=False)
def leave_readable_by_the_owner(_backend: Link, request: Upstream, send: Send) -> Awaitable[Response]:
    """An object is its writer's alone, also in another user's bucket. That user must be able to go back to it."""
    request.headers["x-amz-acl"] = "bucket-owner-full-control"
    return send(request)


@repair("PutBucketNotification", for_unknown=False)
async def replace_notifications(backend: Link, request: Upstream, send: Send) -> Response:
    """It adds rules to those that it has, needs an Id in each, and before 18 takes no empty document."""
    document, target = request.document or Node(""), request.target
    if any(rule.name != "TopicConfiguration" for rule in document.children):
        raise not_implemented("A notification to a queue or function", "the backend (Ceph) has only topics")
    for rule in document.children:
        if not rule.get("Id"):
            rule.children = [Node("Id", os.urandom(8).hex()), *(node for node in rule.children if node.name != "Id")]
    old = await (await backend.perform(upstream("GetBucketNotification", target))).document()
    topics = {rule.get("Id"): rule.get("Topic") for rule in document.children}
    if any(topics.get(rule.get("Id"), topic := rule.get("Topic")) != topic for rule in old.children):
        raise S3Error(
            "InvalidArgument", "The backend (Ceph) would keep a rule's old topic too. Give the rule a new Id."
        )
    if not document.children:
        await backend.unrepaired(Upstream("DELETE", target, {"notification": ""}, gate=request.gate))
        return Response.of(b"")
    await send(request.with_document(document))
    for rule in old.children:
        if (name := rule.get("Id")) and name not in topics:
            await backend.unrepaired(Upstream("DELETE", target, {"notification": name}, gate=ungated))
    return Response.of(b"")


async def _admin(backend: Link, path: str, **query: str) -> Any:
    response = await backend.unrepaired(Upstream("GET", Target("admin", path), {"format": "json", **query}))
    try:
        return json.loads(await response.read())
    except ValueError:
        raise BackendRefusal("BadGateway", "The backend's admin API does not answer in JSON.") from None


async def _other_buckets(backend: Link) -> list[tuple[str | None, str]]:
    """ListBuckets has only a user's own. One with the admin flag may use all, and finds them in the admin API."""
    try:
        names = await _admin(backend, "bucket")
    except S3Error as error:
        if error.status >= 500 and not isinstance(error, BackendRefusal):
            raise
        return []
    return [(tenant or None, name) for tenant, _, name in (full.rpartition("/") for full in names)]


async def _date_of_other(backend: Link, tenant: str | None, bucket: str) -> str:
    try:
        return str(
            (await _admin(backend, "bucket", bucket=f"{tenant}/{bucket}" if tenant else bucket))["creation_time"]
        )
    except S3Error as error:
        if error.status != 404:
            raise
        return iso_time(time.time())  # it has been deleted since it was listed


_IN_ALL = (
    leave_readable_by_the_owner,
    replace_notifications,
    copies.copy_odd_parts_here,
    reads.refuse_whole_for_part,
    reads.tell_markers_from_missing_versions,
    uploads.check_object_size,
    name_a_missing_upload,
    put_no_tags,
)
_BEFORE_20 = (
    conditions_of_18,
    reads.attributes_from_head,
    reads.tell_of_a_current_marker,
    finishing.refuse_what_cannot_be_finished,
    finishing.finish_after_completion,
    *_IN_ALL,
)
_KEYS = h.SSE | h.SSE_C | {"x-amz-tagging"}

_CEPH_20 = Profile(
    name="ceph20",
    features=EVERYDAY | {"requestPayment", "encryption", "select", "restore", "attributes", "torrent", "notification"},
    other_buckets=_other_buckets,
    date_of_other=_date_of_other,
    probes=True,
    checksums=frozenset({"crc32", "crc32c", "crc64nvme", "sha1", "sha256"}),
    reserved_buckets=frozenset({"admin", "swift", "auth"}),
    # It names things <version id>_<key> and <key>.<upload id>, so an id can hold part of a key.
    version_hazards=(Hazard(re.compile("_").search, "holds `_`, which could name another key"),),
    doubts_upload_id=lambda upload_id: "." in upload_id,
    value_hazards=(TABS,),
    repairs=(
        _copy_here(h.LOCK | {"x-amz-tagging"}),
        conditions_of_20,
        checksums.judge_composite_crcs,
        reads.describe_a_part_by_its_object,
        checksums.name_whole_crcs,
        *_IN_ALL,
    ),
)
_CEPH_18 = replace(
    _CEPH_20,
    name="ceph18",
    features=_CEPH_20.features - {"restore", "attributes", "torrent"},
    checksums=frozenset(),
    finishes_later=finishing.DROPPED,
    lost_filters=frozenset({"ObjectSizeGreaterThan", "ObjectSizeLessThan", "NewerNoncurrentVersions"}),
    repairs=(_copy_here(_KEYS | h.LOCK), *_BEFORE_20),
)
_CEPH_16 = replace(
    _CEPH_18,
    name="ceph16",
    features=_CEPH_18.features - {"encryption", "select"},
    wraps_dates=True,
    joins_metadata=True,
)
PROFILES = [_CEPH_16, _CEPH_18, _CEPH_20, replace(_CEPH_16, name="ceph", recognizes=_is_ceph, release=_release)]
