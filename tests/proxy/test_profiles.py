"""What single kinds of backend get wrong. Each test asks the same of every backend that it runs on."""

import base64
import contextlib
import hashlib
import json
import os
import signal
import time

import pytest
from botocore.exceptions import ClientError

from s3guard.backend.recognition import GENERIC, PROFILES, recognize
from tests.support.clients import begin_upload, fails, fetch, keys, read, tagging, unique
from tests.support.guard import allow, deny
from tests.support.marks import on_ceph, on_moto, on_real_backends, own_process
from tests.support.processes import until


def test_each_backend_is_recognized(start_guard, backend):
    for profile in ("auto", "ceph") if backend.name.startswith("ceph") else ("auto",):
        guard = start_guard(backend={"profile": profile})
        guard.new_bucket()
        assert f"backend profile: {'ceph16' if backend.name == 'ceph' else backend.name}\n" in guard.log


def test_an_unknown_backend_gets_every_precaution():
    names = {repair.run.__name__ for repair in GENERIC.repairs}
    for profile in PROFILES.values():
        assert {repair.run.__name__ for repair in profile.repairs if repair.for_unknown} <= names
        assert {*profile.key_hazards, *profile.impossible_keys} <= set(GENERIC.key_hazards)


@pytest.mark.parametrize("profile", ["auto", "generic"])
@pytest.mark.parametrize(("denied", "twin"), [("secret", "secret/"), ("folder/", "folder")])
@on_real_backends
def test_a_key_with_a_slash_is_not_the_key_without(start_guard, backend, profile, denied, twin):
    guard = start_guard(backend={"profile": profile})
    acme, bucket = guard["acme"], guard.new_bucket(ObjectLockEnabledForBucket=True)
    version = backend.s3.put_object(Bucket=bucket, Key=denied, Tagging="a=b").get("VersionId", "null")
    part = {
        "Bucket": bucket,
        "Key": "copy",
        "UploadId": begin_upload(acme, bucket, "copy")["UploadId"],
        "PartNumber": 1,
    }
    guard.set_policy(bucket, deny("*", "s3:*", f"{bucket}/{denied}"))
    named = {"Bucket": bucket, "Key": twin}
    with backend.unchanged(bucket):
        for attempt in (
            lambda: acme.get_object_tagging(**named),
            lambda: acme.put_object_tagging(**named, Tagging=tagging(c="d")),
            lambda: acme.put_object_legal_hold(**named, LegalHold={"Status": "ON"}),
            lambda: acme.upload_part_copy(**part, CopySource=named),
        ):
            with fails("NoSuchKey"):
                attempt()
        with contextlib.suppress(ClientError):
            acme.delete_object(**named, VersionId=version)
        acme.delete_objects(Bucket=bucket, Delete={"Objects": [{"Key": twin, "VersionId": version}]})


@on_real_backends
def test_an_uploads_parts_are_not_keys(guard, backend, bucket):
    upload = begin_upload(guard["acme"], bucket, "theirs", b"private")
    path = f"/{bucket}/.sgwtmp/multipart/{hashlib.sha256(b'theirs').hexdigest()}/{upload['UploadId']}/1"
    assert b"private" not in guard.raw()("GET", path).body
    guard.raw()("PUT", path, b"changed")
    guard["acme"].complete_multipart_upload(**upload)
    assert read(backend.s3, bucket, "theirs") == b"private"


@own_process
@on_real_backends
@pytest.mark.parametrize("profile", ["auto", "generic"])
def test_an_unsigned_upload_that_fails_in_any_way_leaves_the_object(start_guard, backend, profile):
    guard = start_guard(backend={"profile": profile})
    bucket, data, unsigned = guard.new_bucket(["a"]), bytes(2**20), {"x-amz-content-sha256": "UNSIGNED-PAYLOAD"}
    with backend.unchanged(bucket):
        assert guard.raw()("PUT", f"/{bucket}/a", data, unsigned | {"x-amz-checksum-crc32": "AAAAAA=="}).status == 400
        for end in (lambda upload: upload.close(), lambda _: os.kill(guard.workers[0], signal.SIGKILL)):
            upload = guard.raw().begin("PUT", f"/{bucket}/a", data, unsigned)
            upload.send(data[:-1])
            time.sleep(0.5)  # for the bytes to reach the backend, and then for it to store what it would
            end(upload)
            time.sleep(0.5)


@on_real_backends
@pytest.mark.parametrize("method", ["PUT", "DELETE"])
def test_if_match_is_as_atomic_as_on_the_backend_alone(tapped, tap, backend, method):
    bucket = tapped.new_bucket(["a"])
    etag = {"If-Match": backend.s3.head_object(Bucket=bucket, Key="a")["ETag"]}
    backend.s3.put_object(Bucket=bucket, Key="b")
    alone = backend.raw(method, f"/{bucket}/b", b"", {"If-Match": '"0"'})
    tap.before = lambda seen: seen.method == method and backend.s3.put_object(Bucket=bucket, Key="a", Body=b"rival")
    status = tapped.raw()(method, f"/{bucket}/a", b"", etag).status
    assert status == alone.status
    assert (backend.raw("GET", f"/{bucket}/a").body == b"rival") == (status == 412)


@on_real_backends
def test_a_key_that_the_backend_cannot_take_gets_the_backends_reason(guard, backend, bucket):
    target = f"/{bucket}/{'s' * 300}"
    alone = backend.raw("PUT", target + "1", b"x", {"If-None-Match": "*"})
    assert guard.raw()("PUT", target + "2", b"x", {"If-None-Match": "*"}).outcome == alone.outcome


def test_reading_what_cannot_be_there_finds_nothing(guard, bucket):
    assert keys(guard["acme"], bucket, Prefix="/none/") == []
    assert guard.raw()("GET", f"/{bucket}//a").outcome == (404, "NoSuchKey")
    assert guard.raw("lee")("GET", f"/{bucket}//a").status == 403


@on_real_backends
@pytest.mark.parametrize("action", ["s3:PutOverwriteObject", "s3:DeleteObject", "s3:PutObject"])
def test_no_write_takes_a_protected_key_out_of_the_listing(guard, backend, action):
    bucket = guard.new_bucket(["2026/jan", "free/jan"])
    guard.set_policy(bucket, deny("*", action, f"{bucket}/2026/j*"))
    copy = {"x-amz-copy-source": f"{bucket}/free/jan"}
    for request in ((b"x",), (bytes(100_000),), (b"", copy)):
        guard.raw()("PUT", f"/{bucket}/2026", *request)
        assert keys(backend.s3, bucket, Prefix="2026/") == ["2026/jan"]
    assert guard.raw()("PUT", f"/{bucket}/free", b"x").status == backend.raw("PUT", f"/{bucket}/free", b"x").status


@on_real_backends
def test_a_write_once_key_is_listed_or_refused(guard, backend):
    bucket = guard.new_bucket(["2027"])
    guard.set_policy(bucket, deny("*", "s3:PutOverwriteObject", f"{bucket}/*"))
    written = guard.raw()("PUT", f"/{bucket}/2027/q1/jan", b"x").status == 200
    assert keys(backend.s3, bucket, Prefix="2027/") == ["2027/q1/jan"] * written


@on_moto
def test_where_keys_can_be_hidden_only_a_write_that_a_policy_bears_on_looks(start_guard, tap, backend):
    guard = start_guard(backend={"endpoint": tap.url, "profile": "minio"})
    bucket = guard.new_bucket(["kept/jan", "lee/jan"])
    guard.set_policy(bucket, deny("*", "s3:DeleteObject", f"{bucket}/kept/*"), allow("lee", "s3:*", f"{bucket}/lee"))
    for user, key in ("acme", "kept"), ("lee", "lee"):
        with backend.refuses(bucket):
            guard[user].put_object(Bucket=bucket, Key=key)
    tap.reset()
    guard["acme"].put_object(Bucket=bucket, Key="other")
    assert tap.lines == [f"PUT /{bucket}/other"]


@on_real_backends
def test_bad_input_is_the_clients_fault(guard, backend, bucket):
    rule = b"<Rule><Status>Enabled</Status><Filter/><Expiration><Days>x</Days></Expiration></Rule>"
    with backend.unchanged(bucket):
        answer = guard.raw()(
            "PUT", f"/{bucket}?lifecycle", b"<LifecycleConfiguration>%b</LifecycleConfiguration>" % rule
        )
    assert answer.outcome == ((501, "NotImplemented") if backend.name == "versitygw" else (400, "MalformedXML"))
    assert guard.raw()("PUT", f"/{bucket}/a/xl.meta", b"x").status < 500


@on_real_backends
def test_a_large_upload_to_a_missing_bucket(start_guard):
    guard = start_guard(unowned_buckets="acme")
    for _ in range(8):
        assert guard.raw()("PUT", f"/{unique()}/k", bytes(8_000_000)).outcome == (404, "NoSuchBucket")


@on_ceph
@pytest.mark.parametrize("action", ["s3:GetObject", "s3:*"])
def test_a_policy_that_is_still_on_the_backend_is_named(guard, backend, bucket, action):
    policy = {"Version": "2012-10-17", "Statement": [deny("*", action, [bucket, f"{bucket}/*"])]}
    backend.s3.put_bucket_policy(Bucket=bucket, Policy=json.dumps(policy))
    answer = guard.raw()("GET", f"/{bucket}/a")
    assert (answer.outcome, b"still on the backend" in answer.body) == ((403, "AccessDenied"), True)


@on_moto
def test_readiness_does_not_hang_on_a_name_that_anyone_can_take(start_guard, tap):
    guard = start_guard(backend={"endpoint": tap.url}, ops={"listen": "127.0.0.1:0"})
    assert fetch(f"{guard.ops}/readyz").status == 200
    taken = tap.seen[-1].target
    tap.before = lambda seen: seen.target == taken and seen.answer(403)
    until(lambda: fetch(f"{guard.ops}/readyz").status == 200 and tap.seen[-1].target != taken, "another check")


@on_moto
@pytest.mark.parametrize(
    ("status", "code", "outcome"),
    [
        (507, "XMinioStorageFull", (507, "InsufficientStorage")),
        (200, "ConditionalRequestConflict", (409, "ConditionalRequestConflict")),
    ],
)
def test_a_backends_error_keeps_its_cause(tapped, tap, status, code, outcome):
    bucket = tapped.new_bucket(["a"])
    tap.before = lambda seen: seen.answer(status, f"<Error><Code>{code}</Code></Error>".encode())
    assert tapped.raw()("PUT", f"/{bucket}/b", headers={"x-amz-copy-source": f"{bucket}/a"}).outcome == outcome


@on_moto
def test_the_replication_status_is_relayed(tapped, tap):
    bucket = tapped.new_bucket(["a"])
    tap.before = lambda seen: seen.answer(200, headers="X-Amz-Replication-Status: COMPLETED\r\n")
    assert tapped["acme"].head_object(Bucket=bucket, Key="a")["ReplicationStatus"] == "COMPLETED"


@on_moto
def test_an_unknown_backends_version_ids_may_hold_underscores(start_guard, tap):
    guard = start_guard(backend={"endpoint": tap.url, "profile": "generic"})
    bucket, version = guard.new_bucket(["a"]), "4_z27c88f1d_f10_d20300101"
    listing = (
        f"<ListVersionsResult><Version><Key>a</Key><VersionId>{version}</VersionId></Version></ListVersionsResult>"
    )

    def as_backblaze(seen):
        if "versions=" in seen.target or "versionId=" in seen.target:
            seen.answer(200, listing.encode() if "versions=" in seen.target else b"old")

    tap.before = as_backblaze
    assert read(guard["acme"], bucket, "a", VersionId=version) == b"old"
    with fails("NoSuchVersion"):
        read(guard["acme"], bucket, "a", VersionId=f"{version}_x")


@on_moto
def test_aws_is_asked_for_its_buckets_a_page_at_a_time(start_guard, tap):
    guard = start_guard(backend={"endpoint": tap.url, "profile": "aws"}, unowned_buckets="acme")

    def as_aws(seen):
        name, token = (
            ("two", "")
            if "continuation-token=t" in seen.target
            else ("one", "<ContinuationToken>t</ContinuationToken>")
        )
        page = f"<Result><Buckets><Bucket><Name>{name}</Name></Bucket></Buckets>{token}</Result>"
        seen.answer(200, page.encode()) if "max-buckets=" in seen.target else seen.answer(400)

    tap.before = as_aws
    assert [bucket["Name"] for bucket in guard["acme"].list_buckets()["Buckets"]] == ["one", "two"]


@on_moto
def test_ten_thousand_parts_with_checksums_are_held_to_their_size(tapped, tap):
    bucket = tapped.new_bucket()
    upload, crc = begin_upload(tapped["acme"], bucket, "k", b"x"), base64.b64encode(bytes(4)).decode()
    fields = f"<ETag>0</ETag><ChecksumCRC32>{crc}</ChecksumCRC32>"
    more = "<Size>1</Size><LastModified/><ChecksumCRC32C/><ChecksumSHA1/><ChecksumSHA256/>"

    def as_minio(seen):
        parts = "".join(f"<Part><PartNumber>{n}</PartNumber>{fields}{more}</Part>" for n in range(1, 10_001))
        root = "ListPartsResult" if seen.method == "GET" else "CompleteMultipartUploadResult"
        seen.answer(200, f"<{root}>{parts if seen.method == 'GET' else ''}</{root}>".encode())

    tap.holding = as_minio
    parts = "".join(f"<Part><PartNumber>{n}</PartNumber>{fields}</Part>" for n in range(1, 10_001))
    body, target = (
        f"<CompleteMultipartUpload>{parts}</CompleteMultipartUpload>".encode(),
        f"/{bucket}/k?uploadId={upload['UploadId']}",
    )
    assert [
        tapped.raw()("POST", target, body, {"x-amz-mp-object-size": size}).status for size in ("9999", "10000")
    ] == [400, 200]


@pytest.mark.parametrize(
    ("host", "profile"),
    [("s3.eu-west-1.amazonaws.com", "aws"), ("127.0.0.1:9000", "generic"), ("amazonaws.com.example.org", "generic")],
)
def test_an_imitation_that_calls_itself_amazon_s3_is_an_unknown_backend(host, profile):
    assert recognize({"server": "AmazonS3", "host": host}).name == profile


def walk(s3, operation, part, **query):
    pages = s3.get_paginator(operation).paginate(**query)
    return [entry["Key"] for page in pages for entry in page.get(part, [])]


@on_real_backends
@pytest.mark.parametrize("size", [1, 2])
def test_small_pages_lose_no_key(guard, size):
    keys = ["d-1", "d.x", "d/", "d/e f/3", "d/e/2", "n", "q"]
    acme, bucket = guard["acme"], guard.new_bucket()
    for key in keys:
        acme.put_object(Bucket=bucket, Key=key)
    assert sorted(walk(acme, "list_objects", "Contents", Bucket=bucket, MaxKeys=size)) == keys
    assert walk(acme, "list_objects_v2", "Contents", Bucket=bucket, MaxKeys=size, StartAfter="d/e/2") == ["n", "q"]


@on_real_backends
@pytest.mark.parametrize("size", [1, 2, 3])
def test_small_pages_lose_no_version_after_a_null_one(guard, size):
    acme, bucket = guard["acme"], guard.new_bucket("ab")
    acme.put_bucket_versioning(Bucket=bucket, VersioningConfiguration={"Status": "Enabled"})
    for key in "a", "b", "c/", "d":
        acme.put_object(Bucket=bucket, Key=key)
    assert walk(acme, "list_object_versions", "Versions", Bucket=bucket, MaxKeys=size) == [*"aabb", "c/", "d"]


@on_real_backends
def test_a_write_hides_no_protected_version_and_a_write_once_key_goes_under_no_marker(start_guard, backend):
    guard = start_guard(backend={"profile": "minio" if backend.name == "minio" else "generic"})
    acme, bucket = guard["acme"], guard.new_bucket()
    acme.put_bucket_versioning(Bucket=bucket, VersioningConfiguration={"Status": "Enabled"})
    for key in "old/k", "once":
        acme.put_object(Bucket=bucket, Key=key)
        acme.delete_object(Bucket=bucket, Key=key)
    guard.set_policy(
        bucket,
        deny("*", "s3:DeleteObjectVersion", f"{bucket}/old/*"),
        deny("*", "s3:PutOverwriteObject", f"{bucket}/once/*"),
    )
    for key in ["old", "once/k"] if backend.name == "minio" else ["old"]:
        with backend.refuses(bucket):
            acme.put_object(Bucket=bucket, Key=key)


def test_an_unknown_backend_copies_the_very_version_with_its_tags(start_guard, tap, backend):
    guard = start_guard(backend={"endpoint": tap.url, "profile": "generic"})
    acme, bucket = guard["acme"], guard.new_bucket()
    acme.put_bucket_versioning(Bucket=bucket, VersioningConfiguration={"Status": "Enabled"})
    first = acme.put_object(Bucket=bucket, Key="k", Body=b"1", Tagging="n=1")["VersionId"]
    acme.put_object(Bucket=bucket, Key="k", Body=b"2")
    acme.copy_object(Bucket=bucket, Key="copy", CopySource={"Bucket": bucket, "Key": "k", "VersionId": first})
    assert acme.get_object(Bucket=bucket, Key="copy")["Body"].read() == b"1"
    assert acme.get_object_tagging(Bucket=bucket, Key="copy")["TagSet"] == [{"Key": "n", "Value": "1"}]
    assert not any("x-amz-copy-source" in seen.headers for seen in tap.seen)


@on_real_backends
def test_a_part_has_its_objects_etag_and_a_batch_goes_on_after_one_key(guard, backend):
    acme, bucket = guard["acme"], guard.new_bucket()
    acme.put_bucket_versioning(Bucket=bucket, VersioningConfiguration={"Status": "Enabled"})
    where = {"Bucket": bucket, "Key": "p/q"}
    upload = where | {"UploadId": acme.create_multipart_upload(**where)["UploadId"]}
    part = {"PartNumber": 1, "ETag": acme.upload_part(**upload, PartNumber=1, Body=b"x")["ETag"]}
    etag = acme.complete_multipart_upload(**upload, MultipartUpload={"Parts": [part]})["ETag"]
    assert acme.get_object(**where, PartNumber=1, IfMatch=etag)["ETag"] == etag
    acme.delete_objects(Bucket=bucket, Delete={"Objects": [{"Key": "p"}, {"Key": "p/q"}]})
    assert backend.raw("HEAD", f"/{bucket}/p/q").status == 404


@on_real_backends
def test_a_deny_by_tag_holds_for_the_null_version(guard, backend):
    acme, bucket = guard["acme"], guard.new_bucket()
    acme.put_object(Bucket=bucket, Key="k", Body=b"x", Tagging="class=secret")
    acme.put_bucket_versioning(Bucket=bucket, VersioningConfiguration={"Status": "Enabled"})
    secret = {"StringEquals": {"s3:ExistingObjectTag/class": "secret"}}
    guard.set_policy(bucket, deny("ada", "s3:GetObjectVersion", f"{bucket}/*", secret))
    with backend.refuses(bucket):
        guard["ada"].get_object(Bucket=bucket, Key="k", VersionId="null")
    acme.copy_object(Bucket=bucket, Key="copy", CopySource={"Bucket": bucket, "Key": "k", "VersionId": "null"})
    assert acme.get_object(Bucket=bucket, Key="copy")["Body"].read() == b"x"


@on_real_backends
def test_a_refused_write_leaves_the_object_with_its_hold(guard, backend, bucket):
    acme, locked, data = guard["acme"], guard.new_bucket(ObjectLockEnabledForBucket=True), bytes(300_000)
    acme.put_object(Bucket=locked, Key="k", Body=b"x", ObjectLockLegalHoldStatus="ON")
    wrong = {"x-amz-content-sha256": "UNSIGNED-PAYLOAD", "x-amz-checksum-crc32": "AAAAAA=="}
    with backend.unchanged(locked):
        assert guard.raw()("PUT", f"/{locked}/k", data, wrong).code == "BadDigest"
    acme.put_object(Bucket=locked, Key="k", Body=data)
    assert acme.get_object(Bucket=locked, Key="k")["Body"].read() == data
    held = {"x-amz-copy-source": f"/{locked}/k", "x-amz-object-lock-legal-hold": "ON"}
    with backend.unchanged(bucket):
        assert guard.raw()("PUT", f"/{bucket}/a", headers=held).status == 400


@on_real_backends
def test_a_mangled_selector_or_an_unknown_condition_is_no_plain_delete(guard, backend, bucket):
    names = "tagging%3D", "uploadId%3Dabc=1", "amp%3BversionId=abc", "tagging%20", "%3Ftagging", "newApi2", "new_api"
    with backend.unchanged(bucket):
        for name in names:
            assert guard.raw()("DELETE", f"/{bucket}/a?{name}").outcome == (400, "InvalidArgument")
        since = {"x-amz-delete-if-unmodified-since": "2001-01-01T00:00:00Z"}
        assert guard.raw()("DELETE", f"/{bucket}/a", headers=since).status == 501
        assert guard.raw()("PUT", f"/{bucket}/a?tagging=", b"<Tagging><Foo>a</Foo></Tagging>").code == "MalformedXML"


@on_real_backends
def test_tags_that_a_backend_keeps_are_not_reported_as_deleted(start_guard, tap, backend):
    guard = start_guard(backend={"endpoint": tap.url, "profile": "generic"})
    bucket, statuses = guard.new_bucket(), {"PUT": 500, "DELETE": 204}
    guard["acme"].put_object(Bucket=bucket, Key="k", Tagging="a=b")
    tap.before = lambda seen: seen.method not in statuses or seen.answer(statuses[seen.method], b"")
    with backend.unchanged(bucket):
        assert guard.raw()("DELETE", f"/{bucket}/k?tagging=").status == 500


@pytest.mark.parametrize("key", ["x\\..\\a", "x/ .. /a"])
def test_a_backend_that_has_not_been_run_is_not_trusted_with_padded_dots(start_guard, backend, key):
    guard = start_guard(backend={"profile": "storagegrid"})
    bucket = guard.new_bucket(["a"])
    with backend.refuses(bucket, "InvalidArgument"):
        guard["acme"].put_object(Bucket=bucket, Key=key)
