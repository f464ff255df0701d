"""The requests that a given store can be asked."""

import re
from dataclasses import replace

from tests.moving.bucket_cases import BUCKET_CASES, MARKERS
from tests.moving.object_cases import ATTRIBUTES, OBJECT_CASES

# MinIO takes these for CreateBucket or DeleteBucket, but for the last, which it answers with 200 whoever asks.
_NOT_IN_MINIO = """PutBucketLogging PutBucketRequestPayment PutBucketWebsite PutPublicAccessBlock
    DeletePublicAccessBlock DeleteBucketWebsite"""


def catalogue(world):
    """Without what the store would take for another request: to it, `DELETE /b?unknown` is DeleteBucket."""
    bucket, raw = world.buckets[0], world.store.raw
    unknown = {name for name, mark in MARKERS.items() if b"<ListBucketR" in raw("GET", f"{bucket.path()}?{mark}=").body}
    attributes = raw("GET", f"{bucket.path(next(iter(bucket.objects)))}?attributes=", headers=ATTRIBUTES)
    if b"ObjectAttributes" not in attributes.body:
        unknown |= {"ObjectAttributes", "RestoreObject"}  # Ceph learned both in 20
    lacking = _NOT_IN_MINIO.split() if world.store.name == "minio" else []
    # Debian's Ceph 16 gives Select and its JSON parser one static variable with two layouts. After any Select, a form's
    # policy is read from stray memory, which can crash the gateway. s3guard sends a form on as a PUT.
    anonymous = ["PostObject"] if world.store.name == "ceph" and "ObjectAttributes" in unknown else []
    return [
        replace(case, signed=case.operation not in anonymous)
        for case in [*OBJECT_CASES, *BUCKET_CASES]
        if re.sub("^(Get|Put|Delete)", "", case.operation) not in unknown
        and case.operation not in lacking
        and case.buckets(world)
    ]
