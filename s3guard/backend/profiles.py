"""What each kind of store is known to do. Where nothing is known, the cautious answer stands."""

import re
from dataclasses import dataclass

from s3guard.auth.checksums import ALGORITHMS
from s3guard.s3 import headers as h
from s3guard.s3.errors import S3Error, invalid_argument

_EVERYDAY = frozenset({"versioning", "tagging", "object-tagging", "lifecycle", "object-lock"})
_CLASSIC_CHECKSUMS = frozenset({"crc32", "crc32c", "sha1", "sha256"})


@dataclass(frozen=True)
class Profile:
    name: str
    features: frozenset[str] = frozenset()  # known to be implemented
    probes: bool = True  # whether a successful GET of any other feature shows that its PUT and DELETE exist too
    reserved_buckets: frozenset[str] = frozenset()  # paths at which some other API answers
    literal_keys: bool = False  # takes `/a`, `a//b` and `a/../b` as they are
    literal_part_sources: bool = False  # decodes UploadPartCopy's source once, and honours conditions on it
    binds_upload_ids: bool = False  # refuses an upload id that belongs to another key
    checksums: frozenset[str] = frozenset()  # keeps these, and takes them in trailers
    copy_ignores: frozenset[str] = frozenset()  # headers that CopyObject silently drops
    upload_ignores: frozenset[str] = frozenset()  # the same for CreateMultipartUpload
    locks_conditional_writes: bool = True  # holds a key's lock for as long as a conditional upload takes
    # Answers 412 wrongly: to an If-Match that holds, and to If-None-Match over a delete marker once versioning is off.
    misjudges_conditions: bool = False

    def check_bucket(self, name: str) -> None:
        if name in self.reserved_buckets:
            raise S3Error("InvalidBucketName", f"The backend has another API at /{name}.", BucketName=name)

    def check_key(self, key: str, name: str = "Key") -> None:
        """Refuse a key, or a listing's prefix, that the backend could take for another."""
        if not self.literal_keys and (found := _NOT_LITERAL.search(key)):
            cause = "__XLDIR__" if "XLDIR" in found.group() else "an empty, `.` or `..` segment"
            raise invalid_argument(name, f"holds {cause}, which this backend ({self.name}) may not take literally.")


_NOT_LITERAL = re.compile(r"^/|//|(?:^|[/\\])\s*+\.\.?\s*+(?:[/\\]|\Z)|__XLDIR__")

_CEPH_APIS = frozenset({"admin", "swift", "auth"})
PROFILES = {
    profile.name: profile
    for profile in (
        Profile(
            "ceph",
            features=_EVERYDAY | {"requestPayment"},
            reserved_buckets=_CEPH_APIS,
            literal_keys=True,
            binds_upload_ids=True,
            copy_ignores=h.LOCK | h.SSE | h.SSE_C | {"x-amz-tagging", "x-amz-copy-source-if-none-match"},
            upload_ignores=h.LOCK | {"x-amz-tagging"},
            locks_conditional_writes=False,
            misjudges_conditions=True,
        ),
        Profile(
            "minio",
            features=_EVERYDAY | {"encryption", "notification", "replication", "attributes", "select", "restore"},
            probes=False,  # it has stand-in GETs for settings whose PUT creates the bucket
            reserved_buckets=frozenset({"minio"}),
            literal_part_sources=True,
            binds_upload_ids=True,
            checksums=_CLASSIC_CHECKSUMS | {"crc64nvme"},
        ),
        Profile(
            "moto",
            features=_EVERYDAY | {"encryption", "website", "logging", "notification", "replication"}
            | {"accelerate", "attributes", "restore"},
            probes=False,
            reserved_buckets=frozenset({"moto-api"}),
            locks_conditional_writes=False,
        ),
        Profile(
            "storagegrid",
            features=_EVERYDAY | {"encryption", "notification", "replication", "restore"}
            | {f"x-ntap-sg-{name}" for name in ("consistency", "lastaccesstime", "compliance", "usage")}
            | {"x-ntap-sg-metadata-notification"},
        ),
        Profile(
            "aws",
            features=_EVERYDAY | {"encryption", "website", "logging", "notification", "replication"}
            | {"accelerate", "requestPayment", "analytics", "inventory", "metrics", "intelligent-tiering"}
            | {"attributes", "select", "restore"},
            probes=False,
            literal_keys=True,
            literal_part_sources=True,
            binds_upload_ids=True,
            checksums=frozenset(ALGORITHMS),
            locks_conditional_writes=False,
        ),
        Profile("generic", reserved_buckets=_CEPH_APIS | {"minio", "moto-api"}),
    )
}  # fmt: skip


def recognize(headers: dict[str, str]) -> Profile:
    """From the headers of a reply to ListBuckets."""
    server = headers.get("server", "").lower()
    if server.startswith("ceph") or re.fullmatch(
        r"tx[0-9a-f]{21}-[0-9a-f]{10}-.+", headers.get("x-amz-request-id", "")
    ):
        return PROFILES["ceph"]
    marks = {"minio": "minio", "werkzeug": "moto", "storagegrid": "storagegrid", "amazons3": "aws"}
    return PROFILES[next((name for mark, name in marks.items() if server.startswith(mark)), "generic")]
