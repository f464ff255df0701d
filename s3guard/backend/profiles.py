"""What each kind of store is known to do. Where nothing is known, the cautious answer stands."""

import re
from dataclasses import dataclass

from s3guard.auth.checksums import ALGORITHMS
from s3guard.s3 import headers as h
from s3guard.s3.errors import S3Error, invalid_argument
from s3guard.s3.values import parse_timestamp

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
    joins_ids: bool = False  # names things <version id>_<key> and <key>.<upload id>, so an id can hold part of a key
    wraps_dates: bool = False  # keeps a retention date as 32 bits of seconds
    unsignable: re.Pattern[str] | None = None  # white space that it folds otherwise than SigV4 does
    joins_metadata: bool = False  # reads `_` in a metadata name as `-`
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
        if not self.literal_keys and ("//" in (path := f"/{key}") or "__XLDIR__" in key or _DOT_SEGMENT(path)):
            cause = "__XLDIR__" if "__XLDIR__" in key else "an empty, `.` or `..` segment"
            raise invalid_argument(name, f"holds {cause}, which this backend ({self.name}) may not take literally.")

    def check_version(self, version: str) -> None:
        if self.joins_ids and "_" in version:
            raise invalid_argument("versionId", f"holds `_`, which could name another key on {self.name}.")

    def check_retention(self, name: str, until: float) -> None:
        if self.wraps_dates and not 0 <= until < 2**32:
            raise invalid_argument(name, f"is not between 1970 and February 2106, and {self.name} would lose the lock.")

    def check_headers(self, headers: dict[str, str]) -> None:
        for name, value in headers.items():
            if self.unsignable and name.startswith(("x-amz-", "content-type")) and self.unsignable.search(value):
                raise invalid_argument(name[:64], f"holds a kind of white space that {self.name} cannot verify.")
            if name == h.RETAIN_UNTIL:
                self.check_retention(name, parse_timestamp(name, value))
        if self.joins_metadata and len({name.replace("_", "-") for name in headers}) < len(headers):
            raise S3Error("InvalidArgument", f"Two metadata names differ only in `_` and `-`, which {self.name} joins.")


_DOT_SEGMENT = re.compile(r"[/\\]\s*+\.\.?\s*+(?:[/\\]|\Z)").search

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
            joins_ids=True,
            wraps_dates=True,
            unsignable=re.compile(r"\t"),
            joins_metadata=True,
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
            unsignable=re.compile(r"[^\S \t]"),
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
        Profile("generic", reserved_buckets=_CEPH_APIS | {"minio", "moto-api"}, joins_ids=True, wraps_dates=True),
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
