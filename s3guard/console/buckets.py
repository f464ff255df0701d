"""Buckets, and their policies."""

from typing import Any

from s3guard.access.bucket_policies import checked_bucket_policy, placement_problems
from s3guard.analysis.lint import write_once_status
from s3guard.console.editor import Editor
from s3guard.console.proofs import preview, who_can
from s3guard.console.starting_points import with_starting_point
from s3guard.console.visit import PAGE_SIZE, Visit, redirect
from s3guard.documents.document import Problem
from s3guard.edge.reply import Reply
from s3guard.identity.entities import Bucket
from s3guard.policy.statements import Policy
from s3guard.proxy.operations.bucket_policy import check_writable, with_policy
from s3guard.s3.acl import is_public
from s3guard.s3.errors import S3Error
from s3guard.state.database import DatabaseError


def _access(bucket: Bucket) -> str:
    by_acl = bucket.honours_acls and "IgnorePublicAcls" not in (bucket.public_access or ())
    if (bucket.has_public_policy and not bucket.is_restricted) or (by_acl and is_public(bucket.acl or [])):
        return "Public"
    return "Objects can be public" if by_acl else "Private"


def _row(visit: Visit, bucket: Bucket) -> dict[str, Any]:
    readable = visit.may("GetBucketPolicy", bucket.name)
    return {
        "name": bucket.name,
        "declared": bucket.policy_declared,
        "access": _access(bucket) if visit.may("GetBucketPolicyStatus", bucket.name) else None,
        "write_once": write_once_status(visit.snapshot, bucket) if readable else None,
    }


async def listing(visit: Visit) -> Reply:
    job = await visit.s3("ListBuckets")
    search, after = visit.query.get("q", "").lower(), visit.query.get("after", "")
    names = [name for node in await job.own_buckets() if search in (name := node.get("Name") or "") and name > after]
    rows = [_row(visit, bucket) for name in names[:PAGE_SIZE] if (bucket := job.snapshot.bucket(name))]
    return visit.page("buckets", rows=rows, marker=names[PAGE_SIZE - 1] if len(names) > PAGE_SIZE else None)


async def show(visit: Visit) -> Reply:
    job = await visit.s3("GetBucketPolicy", visit.path["name"])
    bucket, editor = job.bucket, Editor.of(job.bucket.policy).indented()
    able = await who_can(visit, bucket)
    return visit.page("bucket", name=bucket.name, row=_row(visit, bucket), editor=editor, able=able)


async def edit(visit: Visit) -> Reply:
    name, editor = visit.path["name"], Editor.typed(visit)
    text = editor.text if editor.text.strip() else None

    def read() -> tuple[Policy, list[Problem]] | None:
        if text is None:
            return None
        policy = checked_bucket_policy(job.snapshot, job.bucket, text)
        return policy, list(placement_problems(job.snapshot, policy, name, job.bucket.account))

    def change(bucket: Bucket) -> Bucket:
        editor.check_base(bucket.policy)
        return with_policy(job.snapshot, bucket, text)

    async def save() -> None:
        await job.change_bucket(change)

    try:
        job = await visit.s3("PutBucketPolicy" if text else "DeleteBucketPolicy", name)
        await visit.s3("GetBucketPolicy", name)  # a conflict shows the stored text
        check_writable(job.bucket)
        if "start" in visit.form:
            editor.text = await with_starting_point(visit, name, editor.text)
            editor.message = "The statement has been added below. Nothing has been saved yet."
        elif await editor.submit(visit, read, save):
            return redirect("buckets", name)
        elif editor.status == 200:
            editor.preview = await preview(visit, with_policy(job.snapshot, job.bucket, text), name)
    except (S3Error, DatabaseError) as error:
        editor.refused(visit, error)
    return visit.page("bucket", editor.status, name=name, row=None, editor=editor, able=None)
