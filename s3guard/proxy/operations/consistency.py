"""StorageGRID's consistency setting. Another backend has none, and changes here apply at once, so it is only kept."""

from dataclasses import replace

from s3guard.edge.reply import Reply, xml_reply
from s3guard.proxy.job import Job
from s3guard.proxy.operations.forwarding import forward
from s3guard.s3.errors import invalid_argument
from s3guard.s3.xml import Node

_NAME = "x-ntap-sg-consistency"
_DEFAULT = "read-after-new-write"
_LEVELS = ("all", "strong-global", "strong-site", _DEFAULT, "available")


async def get_consistency(job: Job) -> Reply:
    if await job.backend_has(_NAME):
        return await forward(job)
    await job.check_bucket_exists()
    return xml_reply(Node("Consistency", job.bucket.consistency or _DEFAULT))


async def put_consistency(job: Job) -> Reply:
    if await job.backend_has(_NAME):
        return await forward(job)
    level = (job.call.parameters.get(_NAME) or job.call.headers.get("consistency-control", "")).lower()
    if level not in _LEVELS:
        raise invalid_argument(_NAME, f"must be one of {', '.join(_LEVELS)}.")
    await job.check_bucket_exists()
    await job.change_bucket(lambda bucket: replace(bucket, consistency=None if level == _DEFAULT else level))
    return Reply()
