"""Buckets, and their policies."""

import json
from typing import Any

from s3guard.access.bucket_policies import checked_bucket_policy, placement_problems
from s3guard.analysis.lint import write_once_status
from s3guard.console.editor import Editor
from s3guard.console.visit import PAGE_SIZE, Visit, redirect
from s3guard.documents.document import Problem
from s3guard.identity.entities import Bucket
from s3guard.policy.statements import Policy
from s3guard.proxy.job import Job
from s3guard.proxy.operations.bucket_policy import check_not_blocked, check_writable
from s3guard.proxy.operations.listings import own_buckets
from s3guard.proxy.reply import Reply
from s3guard.s3.acl import is_public
from s3guard.s3.call import make_call
from s3guard.s3.errors import S3Error
from s3guard.s3.operations import BY_NAME
from s3guard.s3.permissions import Permission
from s3guard.store.database import StoreError


async def may(job: Job, operation: str, bucket: str) -> bool:
    call = make_call(BY_NAME[operation], bucket, "", {}, {})
    return not await job.denial(Permission(call.operation.actions[0], call.target), call)


def _access(bucket: Bucket) -> str:
    by_acl = bucket.honours_acls and "IgnorePublicAcls" not in (bucket.public_access or ())
    if (bucket.has_public_policy and not bucket.is_restricted) or (by_acl and is_public(bucket.acl or [])):
        return "Public"
    return "Objects can be public" if by_acl else "Private"


async def _row(job: Job, bucket: Bucket) -> dict[str, Any]:
    readable = await may(job, "GetBucketPolicy", bucket.name)
    return {
        "name": bucket.name,
        "declared": bucket.policy_declared,
        "access": _access(bucket) if await may(job, "GetBucketPolicyStatus", bucket.name) else None,
        "write_once": write_once_status(job.snapshot, bucket) if readable else None,
    }


async def listing(visit: Visit) -> Reply:
    job = await visit.s3("ListBuckets")
    search, after = visit.query.get("q", "").lower(), visit.query.get("after", "")
    names = [name for node in await own_buckets(job) if search in (name := node.get("Name") or "") and name > after]
    rows = [await _row(job, bucket) for name in names[:PAGE_SIZE] if (bucket := job.snapshot.bucket(name))]
    return visit.page("buckets", rows=rows, marker=names[PAGE_SIZE - 1] if len(names) > PAGE_SIZE else None)


async def show(visit: Visit) -> Reply:
    job = await visit.s3("GetBucketPolicy", visit.path["name"])
    bucket, editor = job.bucket, Editor.of(job.bucket.policy)
    if editor.text and "\n" not in editor.text.strip():
        editor.text = json.dumps(json.loads(editor.text), indent=2, ensure_ascii=False)
    return visit.page("bucket", name=bucket.name, row=await _row(job, bucket), editor=editor)


async def edit(visit: Visit) -> Reply:
    name, editor = visit.path["name"], Editor.typed(visit)
    text, policies = editor.text if editor.text.strip() else None, list[Policy]()

    def read() -> tuple[Policy, list[Problem]] | None:
        if text is None:
            return None
        policies.append(policy := checked_bucket_policy(job.snapshot, job.bucket, text))
        return policy, list(placement_problems(job.snapshot, policy, name, job.bucket.account))

    def check(bucket: Bucket) -> None:
        editor.check_base(bucket.policy)
        for policy in policies:
            check_not_blocked(bucket, policy)

    async def save() -> None:
        await job.change_bucket(check, policy=text)

    try:
        job = await visit.s3("PutBucketPolicy" if text else "DeleteBucketPolicy", name)
        await visit.s3("GetBucketPolicy", name)  # a conflict shows the stored text
        check_writable(job)
        if await editor.submit(visit, read, save):
            return redirect("buckets", name)
    except (S3Error, StoreError) as error:
        editor.refused(visit, error)
    return visit.page("bucket", editor.status, name=name, row=None, editor=editor)
