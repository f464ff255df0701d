"""ACLs are kept here. On the backend, which knows one user, a public one would be a way round s3guard."""

from functools import partial

from s3guard.identity.entities import Account, Bucket
from s3guard.identity.snapshot import Snapshot
from s3guard.proxy.job import Job
from s3guard.proxy.reply import Reply, xml_reply
from s3guard.s3 import headers as h
from s3guard.s3.acl import Grants, acl_document, grants_in_document, grants_in_headers, is_public, private
from s3guard.s3.errors import S3Error, access_denied, invalid_argument, no_such_key


def _account(snapshot: Snapshot, kind: str, value: str) -> str:
    if kind == "id":
        if snapshot.get(Account, value) is None:
            raise invalid_argument("Grantee", "is not the id of an account.")
        return value
    for account in snapshot.accounts:
        if account.email and account.email.lower() == value.lower():
            return account.account
    raise S3Error("UnresolvableGrantByEmailAddress", "No account has this email address.")


def _not_supported() -> S3Error:
    return S3Error("AccessControlListNotSupported", "The bucket does not allow ACLs.")


def check_allowed(bucket: Bucket, grants: Grants) -> None:
    if not bucket.honours_acls and any(grant not in private(bucket.account) for grant in grants):
        raise _not_supported()
    if is_public(grants) and "BlockPublicAcls" in (bucket.public_access or ()):
        raise access_denied("The bucket's BlockPublicAcls setting refuses public ACLs.")


def requested_grants(job: Job, bucket: Bucket) -> Grants | None:
    """The ACL in the request's headers, if it has one and the bucket takes it."""
    headers = job.call.headers
    if not bucket.honours_acls and headers.get("x-amz-acl", "private") not in ("private", "bucket-owner-full-control"):
        raise _not_supported()
    grants = grants_in_headers(headers, bucket.account, partial(_account, job.snapshot))
    if grants is not None:
        check_allowed(bucket, grants)
    return grants


def new_object_grants(job: Job) -> Grants | None:
    """None when the new object needs no ACL of its own."""
    if h.ACL.isdisjoint(job.call.headers):
        return None
    grants = requested_grants(job, job.bucket)
    return None if grants == private(job.bucket.account) else grants


async def _object(job: Job) -> dict[str, str]:
    headers = await job.look(job.call.target)
    if headers is None:
        raise no_such_key(job.call.target.key)
    if not headers and job.bucket.honours_acls:
        raise S3Error(
            "InvalidRequest", "An object under a customer's key gets its ACL when it is written, and only then."
        )
    return headers


async def get_acl(job: Job) -> Reply:
    bucket, target = job.bucket, job.call.target
    grants = bucket.acl
    if target.key:
        headers = await _object(job)
        grants = await job.services.object_acls.get(target, headers) if bucket.honours_acls else None
    if grants is None or not bucket.honours_acls:
        grants = private(bucket.account)
    return xml_reply(acl_document(bucket.account, grants, job.snapshot.account_name))


async def put_acl(job: Job) -> Reply:
    bucket, target = job.bucket, job.call.target
    grants, document = requested_grants(job, bucket), await job.document()
    if grants is not None and document.children:
        raise S3Error("UnexpectedContent", "An ACL comes in headers or in the body, not in both.")
    if grants is None:
        if not document.children:
            raise S3Error("MissingSecurityHeader", "The request has no ACL, in headers or in the body.")
        if document.get("Owner", "ID") not in (None, bucket.account):
            raise access_denied("An ACL cannot change the owner.")
        grants = grants_in_document(document, partial(_account, job.snapshot))
        check_allowed(bucket, grants)
    if target.key:
        headers = await _object(job)
        if bucket.honours_acls:
            await job.services.object_acls.put(target, headers, grants)
    elif bucket.honours_acls:
        await job.change_bucket(partial(check_allowed, grants=grants), acl=grants)
    return Reply()
