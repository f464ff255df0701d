"""The operation table: how each request is recognized, what it needs, and what it may carry upstream.

Tests hold it against botocore's S3 model, and docs/operations.md is generated from it.
"""

from dataclasses import dataclass, replace
from typing import Any, Literal

from s3guard.s3 import headers as h
from s3guard.s3 import schemas
from s3guard.s3.xml import Schema

Level = Literal["service", "bucket", "object"]
Body = Schema | Literal["data", "text", "form"] | None


@dataclass(frozen=True, slots=True, eq=False)
class Operation:
    name: str
    method: str
    level: Level
    markers: frozenset[str]  # the query names that select it; a request must have exactly these
    requires: frozenset[str]  # parameters or headers that tell it from another with the same markers
    actions: tuple[str, ...]
    version_actions: tuple[str, ...]  # take the place of `actions` when a versionId is given
    parameters: frozenset[str]
    headers: frozenset[str]
    body: Body
    feature: str | None  # what the backend must be known to have; None: every backend has it
    local: bool  # answered by s3guard alone
    refusal: str | None  # why it gets 501
    control: bool = False  # of S3 Control, which has the bucket's ARN in its path


def _op(
    name: str,
    route: str,
    actions: str = "",
    version_actions: str = "",
    *,
    requires: str = "",
    parameters: str = "",
    headers: frozenset[str] = frozenset(),
    body: Body = None,
    feature: str | None = None,
    local: bool = False,
    refusal: str | None = None,
) -> Operation:
    method, target = route.split()
    path, _, query = target.partition("?")
    levels: dict[str, Level] = {"/": "service", "/bucket": "bucket", "/bucket/key": "object"}
    allowed = {*parameters.split(), *(name for name in requires.split() if not name.startswith("x-amz-"))}
    return Operation(
        name=name,
        method=method,
        level=levels[path],
        markers=frozenset(filter(None, query.split("&"))),
        requires=frozenset(requires.split()),
        actions=tuple(f"s3:{action}" for action in actions.split()),
        version_actions=tuple(f"s3:{action}" for action in version_actions.split()),
        parameters=frozenset(allowed | {"versionId"} if version_actions else allowed),
        headers=headers | {"consistency-control"},
        body=body,
        feature=feature,
        local=local,
        refusal=refusal,
    )


def _setting(
    name: str, marker: str, action: str, body: Body, *, delete: str | None = "Put", **options: Any
) -> list[Operation]:
    """Get, Put and Delete of a bucket's setting. `delete` is the verb in the Delete's action, if there is one."""
    route = f"/bucket?{marker}"
    options["feature"] = None if options.get("local") else marker
    operations = [
        _op(f"Get{name}", f"GET {route}", f"Get{action}", **options),
        _op(f"Put{name}", f"PUT {route}", f"Put{action}", body=body, refusal=None if body else _TARGET, **options),
    ]
    if delete:
        operations.append(_op(f"Delete{name}", f"DELETE {route}", f"{delete}{action}", **options))
    return operations


def _numbered_setting(kind: str, marker: str, body: Body) -> list[Operation]:
    name, action = f"Bucket{kind}Configuration", f"{kind}Configuration"
    listing = _op(f"List{name}s", f"GET /bucket?{marker}", f"Get{action}", parameters=_TOKEN, feature=marker)
    return [*_setting(name, marker, action, body, requires="id"), listing]


def _object_setting(name: str, marker: str, body: Body, put_headers: frozenset[str] = frozenset()) -> list[Operation]:
    route, get, put = f"/bucket/key?{marker}", f"GetObject{name}", f"PutObject{name}"
    return [
        _op(get, f"GET {route}", get, get, feature="object-lock"),
        _op(put, f"PUT {route}", put, put, body=body, headers=put_headers, feature="object-lock"),
    ]


def _control(name: str, method: str, body: Body = None) -> Operation:
    return replace(_op(name, f"{method} /bucket", name, body=body, feature="tagging"), control=True)


def _refused(reason: str, **routes: str) -> list[Operation]:
    return [_op(name, route, refusal=reason) for name, route in routes.items()]


_TARGET = "its document makes the backend write to another bucket or address with the backend's own rights"
_TOKEN = "continuation-token"
_LISTING = "prefix delimiter encoding-type"
_READ = """partNumber response-cache-control response-content-disposition response-content-encoding
    response-content-language response-content-type response-expires"""
_SOURCE = "x-amz-copy-source"
_NTAP = "x-ntap-sg"

# fmt: off
OPERATIONS = [
    _op("ListBuckets", "GET /", "ListAllMyBuckets", parameters=f"max-buckets prefix bucket-region {_TOKEN}"),
    _op("CreateBucket", "PUT /bucket", "CreateBucket", headers=h.CREATE_BUCKET, body=schemas.CREATE_BUCKET),
    _op("DeleteBucket", "DELETE /bucket", "DeleteBucket"),
    _op("HeadBucket", "HEAD /bucket", "ListBucket", local=True),
    _op("GetBucketLocation", "GET /bucket?location", "GetBucketLocation", local=True),
    _op("ListObjects", "GET /bucket", "ListBucket", parameters=f"{_LISTING} max-keys marker"),
    _op("ListObjectsV2", "GET /bucket?list-type", "ListBucket",
        parameters=f"{_LISTING} max-keys start-after fetch-owner {_TOKEN}"),
    _op("ListObjectVersions", "GET /bucket?versions", "ListBucketVersions", feature="versioning",
        parameters=f"{_LISTING} max-keys key-marker version-id-marker"),
    _op("ListMultipartUploads", "GET /bucket?uploads", "ListBucketMultipartUploads",
        parameters=f"{_LISTING} max-uploads key-marker upload-id-marker"),

    _op("GetObject", "GET /bucket/key", "GetObject", "GetObjectVersion", parameters=_READ, headers=h.READ),
    _op("HeadObject", "HEAD /bucket/key", "GetObject", "GetObjectVersion", parameters=_READ, headers=h.READ),
    _op("GetObjectAttributes", "GET /bucket/key?attributes", "GetObject GetObjectAttributes",
        "GetObjectVersion GetObjectVersionAttributes", headers=h.ATTRIBUTES),
    _op("SelectObjectContent", "POST /bucket/key?select&select-type", "GetObject", headers=h.SSE_C,
        body=schemas.SELECT, feature="select"),
    _op("GetObjectTorrent", "GET /bucket/key?torrent", "GetObject", feature="torrent"),
    _op("PutObject", "PUT /bucket/key", "PutObject", headers=h.NEW_OBJECT | h.WRITE_CONDITIONS, body="data"),
    _op("PostObject", "POST /bucket", "PutObject", headers=h.NEW_OBJECT, body="form"),
    _op("CopyObject", "PUT /bucket/key", "PutObject", requires=_SOURCE, headers=h.COPY),
    _op("DeleteObject", "DELETE /bucket/key", "DeleteObject", "DeleteObjectVersion",
        headers=h.BYPASS | h.DELETE_CONDITIONS),
    _op("DeleteObjects", "POST /bucket?delete", "DeleteObject", headers=h.BYPASS, body=schemas.DELETE),
    _op("RestoreObject", "POST /bucket/key?restore", "RestoreObject", "RestoreObject", body=schemas.RESTORE,
        feature="restore"),

    _op("CreateMultipartUpload", "POST /bucket/key?uploads", "PutObject", headers=h.START_UPLOAD),
    _op("UploadPart", "PUT /bucket/key?uploadId", "PutObject", requires="partNumber", headers=h.SSE_C, body="data"),
    _op("UploadPartCopy", "PUT /bucket/key?uploadId", "PutObject", requires=f"partNumber {_SOURCE}",
        headers=h.COPY_PART),
    _op("CompleteMultipartUpload", "POST /bucket/key?uploadId", "PutObject", headers=h.COMPLETE,
        body=schemas.COMPLETE),
    _op("AbortMultipartUpload", "DELETE /bucket/key?uploadId", "AbortMultipartUpload"),
    _op("ListParts", "GET /bucket/key?uploadId", "ListMultipartUploadParts", headers=h.SSE_C,
        parameters="max-parts part-number-marker encoding-type"),

    _op("GetObjectTagging", "GET /bucket/key?tagging", "GetObjectTagging", "GetObjectVersionTagging",
        feature="object-tagging"),
    _op("PutObjectTagging", "PUT /bucket/key?tagging", "PutObjectTagging", "PutObjectVersionTagging",
        body=schemas.TAGGING, feature="object-tagging"),
    _op("DeleteObjectTagging", "DELETE /bucket/key?tagging", "DeleteObjectTagging", "DeleteObjectVersionTagging",
        feature="object-tagging"),
    *_object_setting("Retention", "retention", schemas.RETENTION, h.BYPASS),
    *_object_setting("LegalHold", "legal-hold", schemas.LEGAL_HOLD),
    _op("GetObjectAcl", "GET /bucket/key?acl", "GetObjectAcl", "GetObjectVersionAcl", local=True),
    _op("PutObjectAcl", "PUT /bucket/key?acl", "PutObjectAcl", "PutObjectVersionAcl", headers=h.ACL,
        body=schemas.ACL, local=True),

    *_setting("BucketPolicy", "policy", "BucketPolicy", "text", delete="Delete", local=True),
    _op("GetBucketAcl", "GET /bucket?acl", "GetBucketAcl", local=True),
    _op("PutBucketAcl", "PUT /bucket?acl", "PutBucketAcl", headers=h.ACL, body=schemas.ACL, local=True),
    _op("GetBucketPolicyStatus", "GET /bucket?policyStatus", "GetBucketPolicyStatus", local=True),
    *_setting("PublicAccessBlock", "publicAccessBlock", "BucketPublicAccessBlock", schemas.PUBLIC_ACCESS, local=True),
    *_setting("BucketOwnershipControls", "ownershipControls", "BucketOwnershipControls", schemas.OWNERSHIP, local=True),
    *_setting("BucketCors", "cors", "BucketCORS", schemas.CORS, local=True),
    *_setting("BucketVersioning", "versioning", "BucketVersioning", schemas.VERSIONING, delete=None),
    *_setting("BucketTagging", "tagging", "BucketTagging", schemas.TAGGING),
    *_setting("BucketEncryption", "encryption", "EncryptionConfiguration", schemas.ENCRYPTION),
    _op("GetBucketLifecycle", "GET /bucket?lifecycle", "GetLifecycleConfiguration", feature="lifecycle"),
    _op("PutBucketLifecycle", "PUT /bucket?lifecycle", "PutLifecycleConfiguration", feature="lifecycle",
        headers=frozenset({h.TRANSITION_MINIMUM}), body=schemas.LIFECYCLE),
    _op("DeleteBucketLifecycle", "DELETE /bucket?lifecycle", "PutLifecycleConfiguration", feature="lifecycle"),
    *_setting("ObjectLockConfiguration", "object-lock", "BucketObjectLockConfiguration", schemas.OBJECT_LOCK,
              delete=None),
    *_setting("BucketWebsite", "website", "BucketWebsite", schemas.WEBSITE, delete="Delete"),
    *_setting("BucketRequestPayment", "requestPayment", "BucketRequestPayment", schemas.REQUEST_PAYMENT, delete=None),
    *_setting("BucketAccelerateConfiguration", "accelerate", "AccelerateConfiguration", schemas.ACCELERATE,
              delete=None),
    *_setting("BucketLogging", "logging", "BucketLogging", schemas.LOGGING, delete=None),
    *_setting("BucketNotification", "notification", "BucketNotification", schemas.NOTIFICATION, delete=None),
    *_setting("BucketReplication", "replication", "ReplicationConfiguration", schemas.REPLICATION, delete="Delete"),
    *_numbered_setting("Analytics", "analytics", None),
    *_numbered_setting("Inventory", "inventory", None),
    *_numbered_setting("Metrics", "metrics", schemas.METRICS),
    *_numbered_setting("IntelligentTiering", "intelligent-tiering", schemas.TIERING),

    _control("ListTagsForResource", "GET"),
    _control("TagResource", "POST", schemas.TAG_RESOURCE),
    _control("UntagResource", "DELETE"),

    _op("GetStorageUsage", f"GET /?{_NTAP}-usage", "ListAllMyBuckets", feature=f"{_NTAP}-usage"),
    _op("GetBucketConsistency", f"GET /bucket?{_NTAP}-consistency", "GetBucketConsistency"),
    _op("PutBucketConsistency", f"PUT /bucket?{_NTAP}-consistency", "PutBucketConsistency",
        parameters=f"{_NTAP}-consistency"),
    _op("GetBucketLastAccessTime", f"GET /bucket?{_NTAP}-lastaccesstime", "GetBucketLastAccessTime",
        feature=f"{_NTAP}-lastaccesstime"),
    _op("PutBucketLastAccessTime", f"PUT /bucket?{_NTAP}-lastaccesstime", "PutBucketLastAccessTime",
        parameters=f"{_NTAP}-lastaccesstime", feature=f"{_NTAP}-lastaccesstime"),
    *_setting("BucketCompliance", f"{_NTAP}-compliance", "BucketCompliance", schemas.COMPLIANCE, delete=None),
    *_setting("BucketMetadataNotification", f"{_NTAP}-metadata-notification", "BucketMetadataNotification",
              schemas.METADATA_NOTIFICATION, delete="Delete"),

    *_refused(
        "it belongs to directory buckets or Object Lambda, which only AWS has",
        CreateSession="GET /bucket?session",
        RenameObject="PUT /bucket/key?renameObject",
        WriteGetObjectResponse="POST /bucket?WriteGetObjectResponse",
    ),
    _op("ListDirectoryBuckets", "GET /", requires="max-directory-buckets", refusal="only AWS has directory buckets"),
    *_refused(
        "it belongs to S3 Metadata tables, which only AWS has",
        CreateBucketMetadataConfiguration="POST /bucket?metadataConfiguration",
        GetBucketMetadataConfiguration="GET /bucket?metadataConfiguration",
        DeleteBucketMetadataConfiguration="DELETE /bucket?metadataConfiguration",
        CreateBucketMetadataTableConfiguration="POST /bucket?metadataTable",
        GetBucketMetadataTableConfiguration="GET /bucket?metadataTable",
        DeleteBucketMetadataTableConfiguration="DELETE /bucket?metadataTable",
        UpdateBucketMetadataAnnotationTableConfiguration="PUT /bucket?metadataAnnotationTable",
        UpdateBucketMetadataInventoryTableConfiguration="PUT /bucket?metadataInventoryTable",
        UpdateBucketMetadataJournalTableConfiguration="PUT /bucket?metadataJournalTable",
    ),
    *_refused(
        "backends that lack it take it for a plain read, write or delete",
        ListObjectAnnotations="GET /bucket/key?annotation",
        PutObjectAnnotation="PUT /bucket/key?annotation",
        DeleteObjectAnnotation="DELETE /bucket/key?annotation",
        UpdateObjectEncryption="PUT /bucket/key?encryption",
        GetPart="GET /bucket/key?part&uploadId",
        GetBucketDefaultStorageClass="GET /bucket?default-storage-class",
        PutBucketDefaultStorageClass="PUT /bucket?default-storage-class",
    ),
    _op("GetObjectAnnotation", "GET /bucket/key?annotation", requires="annotationName",
        refusal="backends that lack it take it for a plain read, write or delete"),
    *_refused("policies here cannot read a bucket's tags", GetBucketAbac="GET /bucket?abac",
              PutBucketAbac="PUT /bucket?abac"),
]
# fmt: on

BY_NAME = {operation.name: operation for operation in OPERATIONS}
CONTROL_OPERATIONS = [operation for operation in OPERATIONS if operation.control]
# botocore has two names for each of these requests.
ALIASES = {
    f"{verb}Bucket{setting}Configuration": f"{verb}Bucket{setting}"
    for verb in ("Get", "Put")
    for setting in ("Lifecycle", "Notification")
}
MARKERS = frozenset(marker for operation in OPERATIONS for marker in operation.markers)
PARAMETERS = frozenset(name for operation in OPERATIONS for name in operation.parameters)
