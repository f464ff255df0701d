"""Read a request's XML body, and check the values that a policy or s3guard itself will act on."""

from typing import NamedTuple

from s3guard.s3 import schemas
from s3guard.s3.call import not_implemented
from s3guard.s3.errors import malformed_xml
from s3guard.s3.operations import Operation
from s3guard.s3.values import iso_time, parse_tag_document, parse_timestamp
from s3guard.s3.xml import BadXml, Node, Schema, parse

MAX_DOCUMENT_BYTES = 4 * 2**20
MAX_BATCH = 1000

_OPTIONAL = ("CreateBucket", "PutBucketAcl", "PutObjectAcl", "RestoreObject")
# SDKs disagree with the S3 manual about these root elements, and S3 takes both.
_ROOT_ALIASES = {
    "CompleteMultipartUpload": ("CompletedMultipartUpload", "MultipartUpload"),
    "LifecycleConfiguration": ("BucketLifecycleConfiguration",),
    "Retention": ("ObjectLockRetention",),
    "LegalHold": ("ObjectLockLegalHold",),
    "SelectObjectContentRequest": ("SelectRequest",),
}


class Deletion(NamedTuple):
    key: str
    version: str | None
    conditions: dict[str, str]  # as DeleteObject's headers


def read_document(operation: Operation, expected: Schema, data: bytes) -> Node:
    if not data:
        if operation.name in _OPTIONAL:
            return Node(expected.name)
        raise malformed_xml("the body is empty")
    try:
        document = parse(data, expected, _ROOT_ALIASES.get(expected.name, ()))
    except BadXml as error:
        if (name := str(error).rpartition(" ")[2]) in schemas.TARGET_ELEMENTS:
            reason = "the backend would write to that target with its own rights"
            raise not_implemented(f"{operation.name} with {name}", reason) from None
        raise malformed_xml(error) from None
    if operation.name == "PutObjectTagging":
        parse_tag_document(document)
    elif operation.name == "PutObjectRetention":
        _check_choice(document, "Mode", ("GOVERNANCE", "COMPLIANCE", None))
        for node in document.all("RetainUntilDate"):
            node.text = iso_time(parse_timestamp(node.name, node.text.strip()), "auto")
    elif operation.name == "PutObjectLegalHold":
        _check_choice(document, "Status", ("ON", "OFF"))
    return document


def _check_choice(document: Node, name: str, choices: tuple[str | None, ...]) -> None:
    if document.get(name) not in choices:
        raise malformed_xml(f"{name} must be {' or '.join(filter(None, choices))}")


def deletions(document: Node) -> list[Deletion]:
    headers = {
        "ETag": "if-match",
        "LastModifiedTime": "x-amz-if-match-last-modified-time",
        "Size": "x-amz-if-match-size",
    }
    items = document.all("Object")
    if not 1 <= len(items) <= MAX_BATCH:
        raise malformed_xml(f"a Delete holds 1 to {MAX_BATCH} objects")
    return [
        Deletion(
            item.get("Key") or "",
            item.get("VersionId"),
            {headers[child.name]: child.text for child in item.children if child.name in headers},
        )
        for item in items
    ]
