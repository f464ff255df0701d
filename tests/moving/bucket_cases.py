"""The requests about buckets and their settings.

The world's buckets have no settings but versioning, a lock, a policy and an ACL. Any other is removed after it was put.
What stays behind in s3guard's own state (CORS, a public access block that blocks nothing) changes no decision.
"""

from functools import partial

from tests.moving.object_cases import Case, acl_that_changes_nothing, tagging
from tests.moving.requests import Request
from tests.support.clients import Raw

_ABSENT = """NoSuchBucketPolicy NoSuchTagSet NoSuchTagSetError NoSuchCORSConfiguration NoSuchLifecycleConfiguration
    ServerSideEncryptionConfigurationNotFoundError NoSuchWebsiteConfiguration ObjectLockConfigurationNotFoundError
    ReplicationConfigurationNotFoundError NoSuchPublicAccessBlockConfiguration OwnershipControlsNotFoundError
    XMinioAdminRemoteTargetNotFoundError"""
_BLOCKS = ("BlockPublicAcls", "IgnorePublicAcls", "BlockPublicPolicy", "RestrictPublicBuckets")


def _xml(path, inside=""):
    for name in reversed(path.split("/")):
        inside = f"<{name}>{inside}</{name}>"
    return inside


_CORS = _xml("AllowedMethod", "GET") + _xml("AllowedOrigin", "https://app.example")
_RULE = _xml("ID", "r") + _xml("Status", "Enabled") + _xml("Filter/Prefix", "tmp/") + _xml("Expiration/Days", "90")
_CIPHER = "ServerSideEncryptionConfiguration/Rule/ApplyServerSideEncryptionByDefault/SSEAlgorithm"
# A name, its marker, and a document to put. These can be deleted.
_REMOVABLE = [
    ("BucketTagging", "tagging", tagging({"team": "data"}).decode()),
    ("BucketCors", "cors", _xml("CORSConfiguration/CORSRule", _CORS)),
    ("BucketLifecycle", "lifecycle", _xml("LifecycleConfiguration/Rule", _RULE)),
    ("BucketEncryption", "encryption", _xml(_CIPHER, "AES256")),
    ("BucketWebsite", "website", _xml("WebsiteConfiguration/IndexDocument/Suffix", "index.html")),
    (
        "PublicAccessBlock",
        "publicAccessBlock",
        _xml("PublicAccessBlockConfiguration", "".join(_xml(name, "false") for name in _BLOCKS)),
    ),
    ("BucketReplication", "replication", None),
]
# These are put as they already are, on a bucket of the kind named last.
_LASTING = [
    ("BucketVersioning", "versioning", _xml("VersioningConfiguration/Status", "Enabled"), "versioned"),
    ("ObjectLockConfiguration", "object-lock", _xml("ObjectLockConfiguration/ObjectLockEnabled", "Enabled"), "locked"),
    ("BucketRequestPayment", "requestPayment", _xml("RequestPaymentConfiguration/Payer", "BucketOwner"), ""),
    ("BucketNotification", "notification", _xml("NotificationConfiguration"), ""),
    ("BucketLogging", "logging", _xml("BucketLoggingStatus"), ""),
    ("BucketAccelerateConfiguration", "accelerate", None, ""),
    ("BucketOwnershipControls", "ownershipControls", None, ""),
    ("BucketPolicyStatus", "policyStatus", None, ""),
]
MARKERS = {name: marker for name, marker, *_ in [*_REMOVABLE, *_LASTING]}


def _setting(scene, method, marker, body="", removed=False, passes=_ABSENT):
    if (method, marker) == ("PUT", "notification"):
        passes = "MalformedXML"  # Ceph 16 takes no empty one, and says so after it has decided
    if removed:
        scene.undo(lambda _: scene.privileged("DELETE", None, f"{marker}="))
    return scene.request(method, None, {marker: ""}, body=body.encode(), passes=passes)


def _case(verb, name, marker, weight=0.4, needs="", **more):
    return Case(f"{verb}{name}", partial(_setting, method=verb.upper(), marker=marker, **more), weight, needs)


def _listing(scene, query):
    return scene.request("GET", None, query | scene.listing)


def _uploads(scene):
    drawn = {name: value for name, value in scene.listing.items() if name != "max-keys"}
    return scene.request("GET", None, {"uploads": ""} | drawn)


def _create(scene, headers=None):
    name, store = f"{scene.bucket.name}-{scene.number}", scene.store

    def remove(_):
        Raw(scene.url, scene.caller.key, scene.caller.secret)("DELETE", f"/{name}")  # lets s3guard forget it, if it may
        for prefix in {"", scene.caller.tenant and f"{scene.caller.tenant}%3A"}:
            store.raw("DELETE", f"/{prefix}{name}")

    scene.undo(remove)
    return Request("PUT", f"/{name}", headers=headers or {})


BUCKET_CASES = [
    Case("ListBuckets", lambda scene: Request("GET", "/"), 2),
    Case("CreateBucket", _create, 0.7),
    Case("CreateBucket", partial(_create, headers={"x-amz-bucket-object-lock-enabled": "true"}), 0.3),
    Case("DeleteBucket", lambda scene: scene.request("DELETE", passes="BucketNotEmpty")),
    Case("HeadBucket", lambda scene: scene.request("HEAD"), 2),
    Case("ListObjects", partial(_listing, query={}), 4),
    Case("ListObjectsV2", partial(_listing, query={"list-type": 2}), 5),
    Case("ListObjectVersions", partial(_listing, query={"versions": ""}), 3),
    Case("ListMultipartUploads", _uploads, 1.5),
    _case("Get", "BucketLocation", "location", 1.5),
    _case("Get", "BucketAcl", "acl", 1),
    Case("PutBucketAcl", lambda scene: scene.request("PUT", None, {"acl": ""}, **acl_that_changes_nothing(scene))),
    _case("Get", "BucketPolicy", "policy", 1),
    _case("Put", "BucketPolicy", "policy", 1, body="{", passes="MalformedPolicy InvalidArgument"),
    _case("Delete", "BucketPolicy", "policy", 1, "lacks_policy"),
    *(_case("Get", name, marker, 0.7) for name, marker in MARKERS.items()),
    *(_case("Put", name, marker, body=body, removed=True) for name, marker, body in _REMOVABLE if body),
    *(_case("Delete", name, marker) for name, marker, _ in _REMOVABLE),
    *(_case("Put", name, marker, needs=needs, body=body) for name, marker, body, needs in _LASTING if body),
]
