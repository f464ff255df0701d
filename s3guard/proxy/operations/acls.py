"""ACLs are off, as they are by default on AWS: the bucket's owner has full control, and no ACL can say more."""

from s3guard.proxy.job import Job
from s3guard.proxy.operations.listings import owner_element
from s3guard.proxy.reply import Reply, xml_reply
from s3guard.s3.errors import S3Error, no_such_key
from s3guard.s3.permissions import grants_something
from s3guard.s3.xml import element


def _not_supported() -> S3Error:
    return S3Error("AccessControlListNotSupported", "The bucket does not allow ACLs.")


def check_acl_headers(job: Job) -> None:
    if grants_something(job.call.headers):
        raise _not_supported()


async def _check_object(job: Job) -> None:
    if job.call.target.key and await job.backend.head(job.call.target) is None:
        raise no_such_key(job.call.target.key)


async def get_acl(job: Job) -> Reply:
    await _check_object(job)
    grantee = owner_element(job.snapshot, job.bucket.account, "Grantee")
    grantee.type = "CanonicalUser"
    grants = element("AccessControlList", element("Grant", grantee, Permission="FULL_CONTROL"))
    return xml_reply(element("AccessControlPolicy", owner_element(job.snapshot, job.bucket.account), grants))


async def put_acl(job: Job) -> Reply:
    check_acl_headers(job)
    grants = (await job.document()).all("AccessControlList", "Grant")
    if any(grant.get("Grantee", "ID") != job.bucket.account for grant in grants):
        raise _not_supported()
    await _check_object(job)
    return Reply()
