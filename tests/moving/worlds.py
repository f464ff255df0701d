"""What the harness knows of a filled store. minio_world.py and ceph_world.py make one from a seed."""

import json
import re
from collections import Counter
from dataclasses import dataclass, field
from urllib.parse import quote, urlencode

from tests.support.backends import Direct

CONTENT = b"a,b\n1,2\n"
KEYS = ["top.csv", "pub/a.csv", "pub/old/b.csv", "private/c.csv", "logs-1/d.csv"]
TAGS = [{}, {}, {"class": "open"}, {"class": "secret"}]
# A name, whether it is versioned, and whether it is locked. One name begins with another, for patterns such as `data*`.
BUCKETS = [("data", False, False), ("data-old", True, False), ("site", False, False), ("vault", True, True)]


@dataclass
class Caller:
    name: str
    key: str | None = None
    secret: str | None = None
    user: str | None = None
    tenant: str = ""
    subjects: set = field(default_factory=set)  # of the findings that would bear on it
    facts: dict = field(default_factory=dict)  # its policies and the like, for whoever reads a difference


@dataclass
class Stored:
    tags: dict
    version: str | None
    facts: dict = field(default_factory=dict)


@dataclass
class Bucket:
    name: str
    versioned: bool
    locked: bool
    owner: Caller | None = None
    objects: dict = field(default_factory=dict)
    facts: dict = field(default_factory=dict)

    @property
    def lacks_policy(self):
        return not self.facts.keys() & {"policy", "imported policy"}

    def name_in(self, tenant):
        """What a caller of that tenant calls it at the store."""
        own = self.owner.tenant if self.owner else ""
        return self.name if own == tenant else f"{own}:{self.name}"

    def path(self, key=None, tenant=""):
        return quote(f"/{self.name_in(tenant)}" + (f"/{key}" if key else ""))


@dataclass
class World:
    store: Direct
    callers: list
    buckets: list
    settings: dict  # what s3guard needs before this store

    def fingerprint(self):
        """The objects, uploads and settings, as the privileged key sees them."""
        markers = ("versions", "uploads", "versioning", "tagging", "lifecycle", "object-lock", "policy", "acl", "cors")
        targets = [f"{bucket.path()}?{marker}=" for bucket in self.buckets for marker in markers]
        for bucket in self.buckets:
            targets += [f"{bucket.path(key)}?{marker}=" for key in bucket.objects for marker in ("tagging", "acl")]
        answers = {target: self.store.raw("GET", target) for target in targets}
        return {target: _pieces((answer.code or "").encode() or answer.body) for target, answer in answers.items()}


def _pieces(body):
    """MinIO gives a policy's lists in any order, and Ceph's times and ETags change with an object's tags."""
    steady = re.sub(rb' xmlns="[^"]*"|<(ETag|LastModified)>[^<]*', b"", body)
    return Counter(re.findall(rb"[^][{}<>,]+", steady))


def must(answer):
    assert answer.status < 300, (answer.status, answer.body)
    return answer


def create(raw, bucket):
    must(raw("PUT", f"/{bucket.name}", headers={"x-amz-bucket-object-lock-enabled": "true"} if bucket.locked else {}))
    if bucket.versioned:
        body = b"<VersioningConfiguration><Status>Enabled</Status></VersioningConfiguration>"
        must(raw("PUT", f"/{bucket.name}?versioning=", body))


def write(raw, bucket, key, tags, tenant="", headers=None):
    headers = (headers or {}) | ({"x-amz-tagging": urlencode(tags)} if tags else {})
    answer = must(raw("PUT", bucket.path(key, tenant), CONTENT, headers))
    return Stored(tags, answer.headers["x-amz-version-id"])


def offer_policy(raw, bucket, document):
    """Returns whether the store took it. `raw` is of the bucket's own tenant."""
    answer = raw("PUT", f"/{bucket.name}?policy=", json.dumps(document).encode())
    if answer.status in (400, 500):  # 500 is MinIO's answer to NotAction
        return False
    must(answer)
    bucket.facts["policy"] = document
    return True


def first_taken(make, offer):
    """The first of the documents from `make` that the store does not refuse."""
    for _ in range(50):
        if offer(document := make()):
            return document
    raise AssertionError(f"the store refused 50 documents, the last being {document}")
