"""The way to the backend for each operation. A handler can ask only for the one that was decided, on its target."""

from collections.abc import Awaitable, Callable

from s3guard.backend.response import Response
from s3guard.backend.upstream import Upstream
from s3guard.proxy.commit import requests, settings, uploads
from s3guard.proxy.commit.case import Case
from s3guard.proxy.commit.write_gate import WriteGate
from s3guard.s3.errors import S3Error
from s3guard.s3.operations import OPERATIONS
from s3guard.s3.sending import SENDING

# A form's file goes to the backend in one of these ways. Every other call is sent as itself.
_FOR_A_FORM = ("PutObject", "CreateMultipartUpload", "UploadPart", "CompleteMultipartUpload")


def send(case: Case, request: Upstream) -> Awaitable[Response]:
    call = case.call
    as_decided = request.operation == call.operation.name or (
        call.operation.body == "form" and request.operation in _FOR_A_FORM
    )
    if request.target is not call.target or not as_decided or request.operation not in _EFFECTS:
        raise S3Error("InternalError", "A handler asked for something other than what was decided.")
    return _EFFECTS[request.operation](case, request)


def _write(case: Case, request: Upstream) -> Awaitable[Response]:
    return WriteGate(case, request).write()


Effect = Callable[[Case, Upstream], Awaitable[Response]]

_EFFECTS: dict[str, Effect] = {
    **{
        op.name: requests.read if op.method in ("GET", "HEAD") else requests.change
        for op in OPERATIONS
        if not (op.local or op.control)
    },
    "SelectObjectContent": requests.read,
    "PutObject": _write,
    "CopyObject": _write,
    "DeleteObject": requests.delete,
    "CreateMultipartUpload": uploads.begin,
    "CompleteMultipartUpload": uploads.complete,
    "AbortMultipartUpload": uploads.abort,
    "PutBucketTagging": settings.replace_tags,
    "DeleteBucketTagging": settings.replace_tags,
    **dict.fromkeys((*SENDING, "DeleteBucketReplication", "DeleteBucketMetadataNotification"), settings.replace_rules),
    "PutBucketLifecycle": settings.replace_lifecycle,
    "DeleteBucketLifecycle": settings.replace_lifecycle,
}
for _name in ("CreateBucket", "DeleteBucket", "DeleteObjects", "PostObject"):  # each has a way of its own
    del _EFFECTS[_name]
