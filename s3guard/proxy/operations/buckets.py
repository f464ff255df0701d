"""Creating and deleting buckets, and who owns them.

A bucket on the backend must never be without its owner's record, or `unowned_buckets` would inherit it. So the
record is written before the backend creates, and removed after the backend deletes. In between it is marked
unsettled. A crash leaves that mark: the owner may go on at once, and other accounts may take the name only when
the backend has no such bucket and no late request can still create or delete one.
"""

import contextlib
import os
import time
from collections.abc import AsyncIterator
from dataclasses import replace

from s3guard.backend.client import Upstream
from s3guard.backend.failures import BackendFailure, BackendRefusal
from s3guard.identity.entities import ACLS_OFF, Bucket
from s3guard.identity.snapshot import Snapshot
from s3guard.proxy.job import Job
from s3guard.proxy.operations.acls import requested_grants
from s3guard.proxy.operations.public_access import acl_conflict
from s3guard.proxy.reply import Reply, xml_reply
from s3guard.s3.errors import S3Error
from s3guard.s3.permissions import grants_something
from s3guard.s3.values import Target
from s3guard.s3.xml import Node

_PATIENCE = 10


@contextlib.asynccontextmanager
async def _alone(job: Job) -> AsyncIterator[Snapshot]:
    """Keep other creations and deletions of this name out. What a dead one leaves behind is in its record."""
    claims, name = job.services.claims, job.call.target.bucket
    deadline = time.monotonic() + _PATIENCE
    while not (claim := await claims.take(name, "")):
        rival = await claims.wait_for(name, "", deadline - time.monotonic())
        if rival and not rival.abandoned:
            raise _in_progress()
        if rival:
            await claims.settle(name, "", rival)
    try:
        yield await job.services.state.refresh()
    finally:
        await claim.release()


def _in_progress() -> S3Error:
    return S3Error("OperationAborted", "A bucket of this name is being created or deleted. Try again.")


def _taken(name: str) -> S3Error:
    return S3Error("BucketAlreadyExists", "The name is taken. All accounts share one set of names.", BucketName=name)


async def _mark(job: Job, since: float | None) -> None:
    def plan(snapshot: Snapshot) -> list[Bucket]:
        bucket = snapshot.bucket(job.call.target.bucket)
        return [replace(bucket, unsettled_since=since)] if bucket and bucket.unsettled_since != since else []

    await job.services.state.change(plan)


async def _forget(job: Job) -> None:
    name = job.call.target.bucket
    await job.services.notes.clear(name)
    await job.services.state.change(lambda _: [Bucket.key_of("", name)])


def _still_unsettled(job: Job, bucket: Bucket | None) -> float | None:
    since = bucket.unsettled_since if bucket else None
    return since if since and time.time() - since < job.services.claims.settle_time else None


async def create_bucket(job: Job) -> Reply:
    name, account, state = job.call.target.bucket, job.caller.account or "", job.services.state
    new = _new_bucket(job, name, account)
    await job.document()
    async with _alone(job) as snapshot:
        record = snapshot.get(Bucket, "", name)
        if await _exists(job):
            return _already_there(job, snapshot.bucket(name))
        earlier = _still_unsettled(job, record)
        if record and record.account != account and (record.declared or earlier):
            raise _taken(name) if record.declared else _in_progress()
        now = time.time()
        await job.services.notes.clear(name)
        bucket = replace(new, created=now, unsettled_since=now)
        await state.change(lambda _: [bucket])
        try:
            await job.backend.client.call(job.backend.client.creation(name, job.upstream().headers))
        except S3Error as error:
            if not (earlier or isinstance(error, BackendFailure)):
                await _forget(job)
                error = _taken(name) if error.code == "BucketAlreadyOwnedByYou" else error
            raise error from None
        await _mark(job, earlier)
    return Reply(200, {"location": f"/{name}"})


def _new_bucket(job: Job, name: str, account: str) -> Bucket:
    asked = job.call.headers.get("x-amz-object-ownership")
    if asked == ACLS_OFF and grants_something(job.call.headers):
        raise acl_conflict()
    ownership = asked or (None if job.services.config.acls else ACLS_OFF)
    bucket = Bucket(account=account, name=name, uid=os.urandom(8).hex(), ownership=ownership)
    return replace(bucket, stamped=bucket.honours_acls, acl=requested_grants(job, bucket))


async def _exists(job: Job) -> bool:
    try:
        return await job.backend.bucket_exists(job.call.target.bucket)
    except BackendRefusal:
        await job.backend.client.call(Upstream("GET", Target("")))  # raises if it is our key that is at fault
        raise _taken(job.call.target.bucket) from None


def _already_there(job: Job, bucket: Bucket | None) -> Reply:
    name = job.call.target.bucket
    if bucket is None or bucket.account != job.caller.account:
        raise _taken(name)
    if job.snapshot.rules.region == "us-east-1" and not job.call.headers:  # as on AWS, in that region only
        return Reply(200, {"location": f"/{name}"})
    raise S3Error("BucketAlreadyOwnedByYou", "Your account already has this bucket.", BucketName=name)


async def delete_bucket(job: Job) -> Reply:
    async with _alone(job) as snapshot:
        earlier = _still_unsettled(job, job.same_bucket_in(snapshot))
        await _mark(job, time.time())
        try:
            await job.backend.client.call(job.upstream())
        except S3Error as error:
            if error.code == "NoSuchBucket":
                await _deleted(job, earlier)
            elif not isinstance(error, BackendFailure):
                await _mark(job, earlier)
            raise
        await _deleted(job, earlier)
    return Reply(204)


async def _deleted(job: Job, earlier: float | None) -> None:
    if earlier is None:
        await _forget(job)
        return
    # An earlier request may yet create the bucket, so its owner stays on record, with nothing else.
    bare = Bucket(account=job.bucket.account, name=job.bucket.name, uid=os.urandom(8).hex(), unsettled_since=earlier)
    await job.services.state.change(lambda _: [bare])


async def head_bucket(job: Job) -> Reply:
    return Reply(200, {"x-amz-bucket-region": job.snapshot.rules.region})


async def get_location(job: Job) -> Reply:
    region = job.snapshot.rules.region
    return xml_reply(Node("LocationConstraint", "" if region == "us-east-1" else region))
