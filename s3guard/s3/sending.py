"""Settings that make the backend send data or events somewhere: notification, replication and logging."""

from collections.abc import Collection
from typing import NamedTuple

from s3guard.s3.errors import malformed_xml
from s3guard.s3.permissions import Permission
from s3guard.s3.values import Target, check_bucket
from s3guard.s3.xml import Node

SENDING = frozenset(
    {"PutBucketNotification", "PutBucketReplication", "PutBucketLogging", "PutBucketMetadataNotification"}
)

_S3_ARN = "arn:aws:s3:::"
_ADDRESS_IN = {
    "TopicConfiguration": ("Topic",),
    "QueueConfiguration": ("Queue",),
    "CloudFunctionConfiguration": ("CloudFunction",),
    "Rule": ("Destination", "Urn"),
}
_WRITING = ("s3:PutObject", "s3:PutOverwriteObject")
_DELETING = {"DeleteMarkerReplication": "s3:DeleteObject", "DeleteReplication": "s3:DeleteObjectVersion"}


class Rule(NamedTuple):
    outline: object  # equal for rules that say the same
    unlisted: list[str]  # addresses that the account may not name
    permissions: list[Permission]  # on the bucket that it writes to


def sending_rules(document: Node, listed: Collection[str]) -> list[Rule]:
    if document.name == "ReplicationConfiguration":
        return [_replication(rule, document.get("Role") or "", listed) for rule in document.all("Rule")]
    if document.name == "BucketLoggingStatus":
        return [_logging(rule, listed) for rule in document.all("LoggingEnabled")]
    rules = [(rule, _text(rule, *_ADDRESS_IN[rule.name])) for rule in document.children if rule.name in _ADDRESS_IN]
    return [Rule(_outline(rule), [] if address in listed else [address], []) for rule, address in rules]


def _text(rule: Node, *path: str) -> str:
    if not (text := rule.get(*path)):
        raise malformed_xml(f"{rule.name} has no {path[-1]}")
    return text


def _outline(node: Node) -> object:
    """Clients reorder elements, and drop empty ones."""
    parts = frozenset(part for child in node.children if (part := _outline(child)))
    return (node.name, node.text, parts) if node.text or parts else None


def _under(bucket: str, prefix: str, *actions: str) -> list[Permission]:
    return [Permission(action, Target(check_bucket(bucket), prefix), span="every") for action in actions]


def _logging(rule: Node, listed: Collection[str]) -> Rule:
    bucket = _text(rule, "TargetBucket")
    needed = [] if _S3_ARN + bucket in listed else _under(bucket, rule.get("TargetPrefix") or "", *_WRITING)
    return Rule(_outline(rule), [], needed)


def _replication(rule: Node, role: str, listed: Collection[str]) -> Rule:
    """MinIO can take the remote bucket from Role. An IAM role there only says as whom the backend writes.

    Backends differ in which of a rule's prefixes they obey, so the whole destination is asked for.
    """
    address, outline = _text(rule, "Destination", "Bucket"), (role, _outline(rule))
    unlisted = [role] if role and role not in listed and not role.startswith("arn:aws:iam:") else []
    if address in listed or (role in listed and role.startswith("arn:minio:replication:")):
        return Rule(outline, unlisted, [])
    if not address.startswith(_S3_ARN):
        return Rule(outline, [address, *unlisted], [])
    deleting = [action for name, action in _DELETING.items() if rule.get(name, "Status") not in (None, "Disabled")]
    if rule.get("DeleteMarkerReplication", "Status") is None and not rule.all("Filter"):  # the old form sends markers
        deleting.append("s3:DeleteObject")
    return Rule(outline, unlisted, _under(address.removeprefix(_S3_ARN), "", *_WRITING, *deleting))
