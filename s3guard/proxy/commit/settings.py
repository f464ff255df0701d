"""A bucket's tags, lifecycle and sending rules, which take more than one step to change, and so take turns."""

from collections.abc import Callable
from dataclasses import replace

from s3guard.backend.response import Response
from s3guard.backend.upstream import Upstream, upstream
from s3guard.identity.entities import Bucket
from s3guard.identity.snapshot import Snapshot
from s3guard.proxy.commit import requests
from s3guard.proxy.commit.buckets import alone
from s3guard.proxy.commit.case import Case
from s3guard.s3 import headers as h
from s3guard.s3.errors import S3Error
from s3guard.s3.lifecycle import outline_of
from s3guard.s3.values import MAX_BUCKET_TAGS, Tags, tag_document, tag_pairs


def _check_is(case: Case, *names: str) -> None:
    if case.call.operation.name not in names:
        raise S3Error("InternalError", "A handler asked for something other than what was decided.")


async def read_tags(case: Case) -> Tags:
    _check_is(case, "ListTagsForResource")
    return await _tags(case)


async def _tags(case: Case) -> Tags:
    try:
        response = await requests.read(case, upstream("GetBucketTagging", case.call.target))
    except S3Error as error:
        if not error.code.startswith("NoSuchTagSet"):
            raise
        return {}
    return dict(tag_pairs(await response.document()))


async def edit_tags(case: Case, edit: Callable[[Tags], Tags]) -> None:
    """The backend can only replace them all."""
    _check_is(case, "TagResource", "UntagResource")
    async with alone(case):
        if len(tags := edit(await _tags(case))) > MAX_BUCKET_TAGS:
            raise S3Error("InvalidTag", f"The bucket would have more than {MAX_BUCKET_TAGS} tags.")
        request = upstream("PutBucketTagging" if tags else "DeleteBucketTagging", case.call.target)
        await requests.change(case, request.with_document(tag_document(tags)) if tags else request)


async def replace_tags(case: Case, request: Upstream) -> Response:
    async with alone(case):
        return await requests.change(case, request)


async def replace_rules(case: Case, request: Upstream) -> Response:
    """A rule may have passed only because the bucket had it, so that is read again once no other change can come."""
    async with alone(case):
        case.has_waited()
        return await requests.change(case, request)


async def replace_lifecycle(case: Case, request: Upstream) -> Response:
    """What the backend has done is recorded whatever has become of the caller."""
    outline = outline_of(request.document) if request.document else []
    minimum = request.headers.get(h.TRANSITION_MINIMUM)

    def plan(snapshot: Snapshot) -> list[Bucket]:
        bucket = snapshot.bucket(case.call.target.bucket)
        same = bucket and bucket.uid == request.bucket_uid
        if not bucket or not same or (bucket.lifecycle_outline or [], bucket.transition_minimum) == (outline, minimum):
            return []
        return [replace(bucket, lifecycle_outline=outline or None, transition_minimum=minimum)]

    async with alone(case):
        response = await requests.change(case, request)
        await case.point.services.state.change(plan)
    return response
