"""Reading objects."""

from s3guard.proxy.job import Job
from s3guard.proxy.operations.forwarding import relayed
from s3guard.proxy.reply import Reply
from s3guard.s3.errors import S3Error
from s3guard.s3.permissions import Permission, versioned

# Headers that tell what another operation is there to guard.
_GUARDED_HEADERS = {
    "x-amz-tagging-count": "s3:GetObjectTagging",
    "x-amz-object-lock-mode": "s3:GetObjectRetention",
    "x-amz-object-lock-retain-until-date": "s3:GetObjectRetention",
    "x-amz-object-lock-legal-hold": "s3:GetObjectLegalHold",
}


async def get_object(job: Job) -> Reply:
    call, request = job.call, job.upstream()
    overrides = {}
    if call.parameters:
        overrides = {k.removeprefix("response-"): v for k, v in call.parameters.items() if k.startswith("response-")}
        if overrides and job.caller.account is None:
            raise S3Error("InvalidRequest", "An anonymous request cannot set the reply's headers.")
        request.query = {k: v for k, v in call.parameters.items() if not k.startswith("response-")}
    response = await job.backend.client.open(request)
    try:
        if job.judged:
            job.check_unchanged(call.target, response.headers)
        reply = relayed(response)
        if request.query.get("partNumber", "1") != "1" and not _is_a_part(reply):
            raise S3Error("InvalidPartNumber", "The object has no such part, or the backend cannot read one part.")
        for name in _GUARDED_HEADERS.keys() & reply.headers.keys():
            action = _GUARDED_HEADERS[name]
            action = versioned(action, call.target) if "Tagging" in action else action
            if not (await job.decide(Permission(action, call.target))).allowed:
                del reply.headers[name]
    except BaseException:
        response.close()
        raise
    reply.headers |= overrides
    return reply


def _is_a_part(reply: Reply) -> bool:
    """Ceph 16 ignores partNumber, and sends the whole object."""
    return reply.status != 200 or "x-amz-mp-parts-count" in reply.headers


async def select(job: Job) -> Reply:
    return relayed(await job.backend.client.open(job.upstream().with_document(await job.document())))
