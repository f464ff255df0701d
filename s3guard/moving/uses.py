"""Every question that s3guard asks about a request: an operation, and one action that it needs."""

from collections.abc import Iterator
from typing import Literal, NamedTuple

from s3guard.s3 import headers as h
from s3guard.s3.operations import OPERATIONS, Level, Operation
from s3guard.s3.permissions import HEADER_ACTIONS

Role = Literal[
    "own", "added", "source"
]  # the operation's own action, one that a header adds, or one on a copy's source


class Use(NamedTuple):
    operation: Operation
    action: str
    role: Role

    @property
    def level(self) -> Level:
        return "object" if self.operation.name == "PostObject" else self.operation.level


def _added(operation: Operation) -> Iterator[str]:
    headers = h.START_UPLOAD if operation.name == "CompleteMultipartUpload" else operation.headers
    yield from (action for name, action in HEADER_ACTIONS.items() if name in headers)
    if "x-amz-acl" in headers and not operation.name.endswith("Acl"):
        yield "s3:PutBucketAcl" if operation.name == "CreateBucket" else "s3:PutObjectAcl"
    if "if-match" in operation.headers and operation.method not in ("GET", "HEAD") and operation.name != "CopyObject":
        yield from ("s3:GetObject", "s3:GetObjectVersion")[: 1 + bool(operation.version_actions)]
    if operation.name == "CreateBucket":
        yield from ("s3:TagResource", "s3:PutBucketTagging")
    elif operation.name == "DeleteBucketReplication":
        yield "s3:PutReplicationConfiguration"
    elif operation.control:
        yield "s3:GetBucketTagging" if operation.method == "GET" else "s3:PutBucketTagging"


def _uses(operation: Operation) -> Iterator[Use]:
    yield from (
        Use(operation, action, "own") for action in dict.fromkeys(operation.actions + operation.version_actions)
    )
    yield from (Use(operation, action, "added") for action in _added(operation))
    if "x-amz-copy-source" in operation.requires:
        for what in ("", "Tagging") if operation.name == "CopyObject" else ("",):
            yield from (Use(operation, f"s3:GetObject{version}{what}", "source") for version in ("", "Version"))


# Each key of a DeleteObjects is decided as a DeleteObject.
USES = [use for op in OPERATIONS if op.actions and op.name != "DeleteObjects" for use in _uses(op)]
OPERATIONS_OF: dict[str, frozenset[str]] = {
    action: frozenset(use.operation.name for use in USES if use.action == action) for _, action, _ in USES
}
