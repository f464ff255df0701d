"""Bucket policies are kept here. The backend never sees one: there, a grant would be a way round s3guard."""

from functools import partial

from s3guard.access.bucket_policies import MAX_BUCKET_POLICY_BYTES, checked_bucket_policy
from s3guard.documents.document import Invalid, decode
from s3guard.identity.entities import Bucket
from s3guard.policy.public import is_public
from s3guard.policy.statements import Policy
from s3guard.proxy.job import Job
from s3guard.proxy.reply import Reply
from s3guard.s3.errors import S3Error, access_denied


async def get_policy(job: Job) -> Reply:
    bucket = job.bucket
    if bucket.policy is None:
        raise S3Error("NoSuchBucketPolicy", "The bucket has no policy.", BucketName=bucket.name)
    return Reply(200, {"content-type": "application/json"}, bucket.policy.encode())


async def put_policy(job: Job) -> Reply:
    check_writable(job)
    too_long = S3Error("MalformedPolicy", f"A bucket policy is at most {MAX_BUCKET_POLICY_BYTES} bytes.")
    data = await job.body.read(job.payload, MAX_BUCKET_POLICY_BYTES, too_long)
    await job.confirm()
    try:
        policy = checked_bucket_policy(job.snapshot, job.bucket, text := decode(data))
    except Invalid as error:
        raise S3Error("MalformedPolicy", str(error)) from None
    await job.change_bucket(
        partial(check_not_blocked, policy=policy),
        policy=data.decode() if data.isascii() and b"\0" not in data else text,
    )
    return Reply(204)


def check_not_blocked(bucket: Bucket, policy: Policy) -> None:
    if "BlockPublicPolicy" in (bucket.public_access or ()) and is_public(policy):
        raise access_denied("The bucket's BlockPublicPolicy setting refuses public policies.")


async def delete_policy(job: Job) -> Reply:
    check_writable(job)
    await job.change_bucket(policy=None)
    return Reply(204)


def check_writable(job: Job) -> None:
    if job.bucket.policy_declared:
        raise access_denied("This bucket's policy is declared in the configuration file, and is read-only here.")
