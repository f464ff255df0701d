"""The path of an S3 request: authenticate, identify, decide, and only then act."""

from s3guard.access.context import Circumstances
from s3guard.auth.chunked import SignatureChain
from s3guard.auth.payload import Payload
from s3guard.auth.signature import Signature, read_signature, verify
from s3guard.auth.sigv4 import EMPTY_HASH
from s3guard.backend.failures import BackendRefusal
from s3guard.identity.callers import credential_of
from s3guard.identity.snapshot import Snapshot
from s3guard.policy.authorizer import BUCKET_POLICY_ACTIONS
from s3guard.policy.principals import ANONYMOUS, Caller
from s3guard.proxy.body import Body
from s3guard.proxy.job import Job
from s3guard.proxy.operations import HANDLERS, forward
from s3guard.proxy.reply import Reply
from s3guard.proxy.services import Services
from s3guard.s3.call import Call, identify, not_implemented
from s3guard.s3.errors import S3Error, access_denied, no_such_bucket
from s3guard.s3.operations import BY_NAME
from s3guard.s3.permissions import Permission, permissions
from s3guard.s3.request import Request
from s3guard.s3.values import Target


async def serve_s3(services: Services, request: Request, circumstances: Circumstances, body: Body) -> Reply:
    snapshot = await services.state.current()
    circumstances.signature = read_signature(request, circumstances.now)
    caller, chain = authenticate(snapshot, request, circumstances.signature)
    call = identify(request)
    payload = Payload(request, chain, own_checksum=call.operation.name != "CompleteMultipartUpload")
    job = Job(services, snapshot, request, caller, circumstances, call, body, payload)
    await authorize(job)
    try:
        await check_backend(job)
        return await HANDLERS.get(call.operation.name, forward)(job)
    except S3Error as error:
        raise await _as_the_caller_may_see_it(job, error) from None


def authenticate(
    snapshot: Snapshot, request: Request, signature: Signature | None
) -> tuple[Caller, SignatureChain | None]:
    if signature is None:
        return ANONYMOUS, None
    credential = credential_of(snapshot, signature.access_key)
    if credential is None:
        raise S3Error("InvalidAccessKeyId", "The access key does not exist, or is disabled.")
    if "x-amz-security-token" in request.headers:
        raise S3Error("InvalidToken", "This access key takes no session token.")
    if signature.service != "s3":
        raise S3Error("AuthorizationHeaderMalformed", "The credential's service must be s3.")
    verify(signature, credential.secret, request)
    return credential.caller, SignatureChain(signature.key(credential.secret), signature.timestamp, signature.value)


async def authorize(job: Job) -> None:
    call = job.call
    if call.operation.name != "DeleteObjects":  # which is decided key by key
        for permission in permissions(call, job.snapshot.rules.dialect):
            decision = await job.decide(permission)
            if not decision.allowed:
                await job.check_exists(permission.target.bucket)
                raise job.refusal(permission, decision)
    if call.operation.actions[0].lower() in BUCKET_POLICY_ACTIONS and job.caller.account != job.bucket.account:
        raise S3Error("MethodNotAllowed", "Only the bucket owner's account can use this operation.")


async def check_backend(job: Job) -> None:
    """Refuse what the backend would not carry out exactly as it was authorized."""
    call, operation = job.call, job.call.operation
    if operation.refusal:
        raise not_implemented(operation.name, operation.refusal)
    await job.check_names(call.target)
    if call.source:
        await job.check_names(call.source)
    if operation.feature and not await job.backend.implements(operation.feature, call.target):
        raise not_implemented(operation.name, f"the backend ({job.backend.profile.name}) is not known to have it")
    if operation.local and not await job.backend.bucket_exists(call.target.bucket):
        raise no_such_bucket(call.target.bucket)
    if "uploadId" in call.parameters:
        await job.services.uploads.check_belongs(call.target, call.parameters["uploadId"])
    if operation.body is None and (job.payload.length != 0 or job.payload.sha256 not in (None, EMPTY_HASH)):
        await job.document()  # never forwarded, but held to its signature


async def _as_the_caller_may_see_it(job: Job, error: S3Error) -> S3Error:
    call = job.call
    target = call.source or call.target
    if error.code == "NoSuchKey" and call.operation.name in ("ListParts", "AbortMultipartUpload", "UploadPart"):
        return S3Error("NoSuchUpload", "This key has no such upload.")  # Ceph 16 has the wrong code
    if error.code in ("NoSuchKey", "NoSuchVersion") and target.key:
        listing = Call(BY_NAME["ListObjectsV2"], Target(target.bucket), {"prefix": target.key}, {})
        permission = Permission("s3:ListBucket", listing.target)
        decision = await job.decide(permission, listing)
        if not decision.allowed:
            return job.refusal(permission, decision)
        error.details.setdefault("Key", target.key)
    elif error.code == "NoSuchBucket" and not call.source:
        error.details.setdefault("BucketName", target.bucket)
    elif isinstance(error, BackendRefusal) and _object_may_refuse(call) and await job.backend.accepts_key(target):
        return access_denied("The object's lock or encryption key does not allow this.")
    return error


def _object_may_refuse(call: Call) -> bool:
    locked = call.operation.name == "PutObjectRetention" or (
        call.operation.name == "DeleteObject" and call.target.version
    )
    return bool(locked) or any(name.endswith("-customer-key") for name in call.headers)
