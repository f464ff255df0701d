"""Requests that a backend, asked directly, would take for something else."""

import contextlib

import pytest
from botocore.exceptions import ClientError

from s3guard.auth.sigv4 import fold
from tests.support.clients import Signer, begin_upload, fails, keys, read, unique
from tests.support.guard import allow, arn, deny
from tests.support.marks import not_on, on, on_ceph, on_real_backends

SETTINGS = [
    *("encryption", "ownershipControls", "publicAccessBlock", "analytics&id=1", "inventory&id=1", "metrics&id=1"),
    *("intelligent-tiering&id=1", "metadataTable", "metadataConfiguration", "accelerate", "website", "logging"),
    *("replication", "notification", "cors", "abac", "requestPayment", "x-ntap-sg-metadata-notification"),
    *("x-ntap-sg-consistency", "x-ntap-sg-compliance", "madeUp", "tagging=%0A", "lifecycle=%0A", "events=x"),
]
ROOTS = {"website": "WebsiteConfiguration", "logging": "BucketLoggingStatus", "accelerate": "AccelerateConfiguration"}


def test_deleting_a_setting_never_deletes_the_bucket(guard, backend):
    bucket = guard.new_bucket()
    for setting in SETTINGS:
        guard.raw()("DELETE", f"/{bucket}?{setting}")
        assert backend.raw("HEAD", f"/{bucket}").status == 200, setting
    if backend.name == "ceph":
        assert guard.raw()("DELETE", f"/{bucket}?encryption").outcome == (501, "NotImplemented")


def test_reading_a_setting_never_lists_the_objects(guard):
    bucket = guard.new_bucket(["hidden-key"])
    guard.set_policy(bucket, deny("*", "s3:ListBucket", bucket))
    for setting in SETTINGS:
        assert b"hidden-key" not in guard.raw()("GET", f"/{bucket}?{setting}").body, setting


def test_writing_a_setting_never_creates_the_bucket(start_guard, backend):
    guard, bucket = start_guard(unowned_buckets="acme"), unique()
    with backend.unchanged(bucket):
        for setting in SETTINGS:
            body = f"<{ROOTS.get(setting, 'ServerSideEncryptionConfiguration')}/>".encode()
            assert guard.raw()("PUT", f"/{bucket}?{setting}", body).status >= 400, setting


def test_attributes_never_return_the_data(guard, bucket):
    guard["acme"].put_object(Bucket=bucket, Key="k", Body=b"<GetObjectAttributesResponse>private text")
    answer = guard.raw()("GET", f"/{bucket}/k?attributes", headers={"x-amz-object-attributes": "ObjectSize"})
    assert b"private text" not in answer.body
    assert b"<ObjectSize>41<" in answer.body


@pytest.mark.parametrize(
    ("request_line", "status"),
    [
        *((f"PUT ?{marker}", 501) for marker in ("renameObject", "encryption", "annotation")),
        *((f"PUT ?{query}", 400) for query in ("partNumber=1", "append&position=1", "uploadId=&partNumber=1")),
        *((f"PUT ?{query}", 400) for query in ("versionId=null", "madeUp=", "tagging&acl", "uploadId=x")),
        ("DELETE ?annotation", 501),
        *((f"DELETE ?{query}", 400) for query in ("uploadId=", "versionId=", "versionId=%20", "madeUp")),
        ("DELETE ?acl", 405),
    ],
)
def test_an_odd_query_never_replaces_or_deletes_the_object(guard, backend, bucket, request_line, status):
    method, query = request_line.split()
    with backend.unchanged(bucket):
        assert guard.raw()(method, f"/{bucket}/a{query}", b"new" if method == "PUT" else b"").status == status


@not_on("versitygw", "has no ACLs of objects")
def test_headers_with_underscores_are_not_their_dashed_twins(guard, backend, bucket):
    secret = guard.new_bucket(["secret"], "globex")
    twins = {"x_amz_copy_source": f"{secret}/secret", "x_amz_acl": "public-read", "x-amz_tagging": "a=b"}
    assert guard.raw()("PUT", f"/{bucket}/k", b"mine", unsigned=twins).status == 200
    assert read(backend.s3, bucket, "k") == b"mine"
    assert len(backend.s3.get_object_acl(Bucket=bucket, Key="k")["Grants"]) == 1
    assert not backend.s3.get_object_tagging(Bucket=bucket, Key="k").get("TagSet")


def test_a_part_is_copied_from_the_key_that_was_authorized(guard, backend):
    bucket = guard.new_bucket(["secret", "%73ecret"])
    guard.set_policy(bucket, deny("*", "s3:GetObject", f"{bucket}/secret"))
    s3, upload = guard["acme"], begin_upload(guard["acme"], bucket, "copy")
    part = {"Bucket": bucket, "Key": "copy", "UploadId": upload["UploadId"], "PartNumber": 1}
    with backend.refuses(bucket, "NoSuchKey"):
        s3.upload_part_copy(**part, CopySource={"Bucket": bucket, "Key": "s%65cret%"})
    with backend.refuses(bucket, "PreconditionFailed"):
        s3.upload_part_copy(**part, CopySource={"Bucket": bucket, "Key": "%73ecret"}, CopySourceIfMatch='"0"')
    result = s3.upload_part_copy(**part, CopySource={"Bucket": bucket, "Key": "%73ecret"}, CopySourceRange="bytes=0-4")
    upload["MultipartUpload"]["Parts"] = [{"PartNumber": 1, "ETag": result["CopyPartResult"]["ETag"]}]
    s3.complete_multipart_upload(**upload)
    assert read(backend.s3, bucket, "copy") == b"%73ec"


def test_a_bucket_has_one_name(guard, backend, bucket):
    with backend.unchanged(bucket):
        for name in (f"%3A{bucket}", f"tenant%3A{bucket}", bucket.upper(), f"{bucket}%20", ".minio.sys", "..", ""):
            assert guard.raw()("DELETE", f"/{name}/a").outcome == (400, "InvalidBucketName")
            copy = guard.raw()("PUT", f"/{bucket}/k", headers={"x-amz-copy-source": f"/{name}/a"})
            assert copy.outcome == (400, "InvalidBucketName")


def test_other_apis_of_the_backend_are_out_of_reach(start_guard, tap, backend):
    guard = start_guard(unowned_buckets="acme", backend={"endpoint": tap.url})
    names = {"ceph": ["admin", "swift", "auth"], "moto": ["moto-api"], "minio": ["minio"]}
    if not (names := names.get(backend.name.rstrip("0123456789"))):
        pytest.skip("it has no other API")
    for name in names:
        for method, target in (("GET", f"/{name}/usage"), ("PUT", f"/{name}"), ("POST", f"/{name}/reset?uploads")):
            assert guard.raw()(method, target).outcome == (400, "InvalidBucketName")
    assert tap.lines in (["GET /"], ["GET /", "GET /swift/info"])  # which tell the kind of backend, and its release


@on_ceph
def test_ceph_takes_odd_keys_literally(guard, backend):
    odd = ["d/../e", "/f", "g//h", "./i", "j__XLDIR__", "tab\tkey", "line\r\nkey"]
    bucket = guard.new_bucket([*odd, "e", "f"])
    for key in odd:
        guard["acme"].copy_object(Bucket=bucket, Key="copy", CopySource={"Bucket": bucket, "Key": key})
        assert read(backend.s3, bucket, "copy") == key.encode()
    guard["acme"].delete_objects(Bucket=bucket, Delete={"Objects": [{"Key": key} for key in odd]})
    assert keys(backend.s3, bucket) == ["copy", "e", "f"]


@pytest.mark.parametrize("key", ["/a", "x/../a", "x\\..\\a", "x/ .. /a", "./a", "x//a", "a__XLDIR__"])
@on_real_backends
def test_a_key_that_may_be_cleaned_is_refused_wherever_it_appears(start_guard, backend, key):
    guard = start_guard(backend={"profile": "auto" if backend.name == "minio" else "generic"})
    s3, bucket = guard["acme"], guard.new_bucket(["a"])
    with backend.unchanged(bucket):
        for attempt in (
            lambda: s3.put_object(Bucket=bucket, Key=key),
            lambda: s3.copy_object(Bucket=bucket, Key="k", CopySource={"Bucket": bucket, "Key": key}),
        ):
            with fails("InvalidArgument") as caught:
                attempt()
            assert "literally" in str(caught.value)
        with contextlib.nullcontext() if backend.name == "minio" else fails("InvalidArgument"):
            assert s3.list_objects_v2(Bucket=bucket, Prefix=key)["KeyCount"] == 0  # a known backend cannot hold one
        [error] = s3.delete_objects(Bucket=bucket, Delete={"Objects": [{"Key": key}]})["Errors"]
        assert error["Code"] == "InvalidArgument"


def test_a_batch_deletes_the_key_that_was_decided_and_not_its_trimmed_twin(guard, backend, bucket):
    guard.set_policy(bucket, deny("*", "s3:DeleteObject", f"{bucket}/a"))
    with backend.unchanged(bucket):
        guard["acme"].delete_objects(Bucket=bucket, Delete={"Objects": [{"Key": " a"}, {"Key": "a\n"}]})
        body = b"<Delete><Object><Key>a</Key><VersionId></VersionId></Object></Delete>"
        assert guard.raw()("POST", f"/{bucket}?delete", body).code == "InvalidArgument"


def test_an_upload_id_reaches_only_its_own_key(guard, backend, bucket):
    upload = begin_upload(guard["acme"], bucket, "theirs", b"private")
    guard.set_policy(bucket, allow(arn("user/kim"), "s3:*", f"{bucket}/mine"))
    stolen = {"Bucket": bucket, "Key": "mine", "UploadId": upload["UploadId"]}
    with backend.refuses(bucket, "NoSuchUpload"):
        guard["kim"].list_parts(**stolen)
    with backend.refuses(bucket, "NoSuchUpload"):
        guard["kim"].upload_part(**stolen, PartNumber=1, Body=b"x")
    with backend.unchanged(bucket):
        assert guard.raw("kim")("DELETE", f"/{bucket}/mine?uploadId={upload['UploadId']}").status in (204, 404)


@not_on("versitygw", "gets more requests from its repairs")
def test_switches_that_change_what_minio_does_never_reach_the_backend(tapped, tap, backend):
    raw, bucket = tapped.raw(), tapped.new_bucket(["a"])
    with backend.unchanged(bucket):
        for method, header, value, status in [
            ("PUT", "x-amz-meta-snowball-auto-extract", "true", 501),
            ("DELETE", "x-minio-force-delete", "true", 501),
            ("GET", "x-minio-extract", "true", 501),
            ("PUT", "x-amz-replication-status", "REPLICA", 501),
            ("PUT", "x-amz-write-offset-bytes", "1", 501),
        ]:
            assert raw(method, f"/{bucket}/a", headers={header: value}).status == status
        copy = {"x-amz-copy-source": f"{bucket}/a"}
        assert raw("PUT", f"/{bucket}/k", headers=copy | {"x-amz-tagging-directive": "ACCESS"}).status == 400
        tap.reset()
        raw("PUT", f"/{bucket}/a?legal-hold", b"<LegalHold><Status>OFF</Status></LegalHold>", copy)
        raw("GET", f"/{bucket}?list-type=2&metadata=TRUE&prefix2=a")
        raw("GET", f"/{bucket}/a?transform=arn")
    raw("PUT", f"/{bucket}/k", headers={"x-minio-source-mtime": "2001-01-01T00:00:00Z"})
    assert tap.lines == [
        f"PUT /{bucket}/a?legal-hold=",
        f"GET /{bucket}?list-type=2&max-keys=1000",
        f"GET /{bucket}/a",
        f"PUT /{bucket}/k",
    ]
    assert not [name for seen in tap.seen for name in seen.headers if "source" in name]


def test_documents_that_name_a_target_are_refused(guard, backend, bucket):
    other = guard.new_bucket(owner="globex")
    s3, target = guard["acme"], {"Bucket": f"arn:aws:s3:::{other}"}
    topic = {"TopicArn": "arn:aws:sns:us-east-1:1:t", "Events": ["s3:ObjectCreated:*"]}
    for attempt in (
        lambda: s3.put_bucket_logging(
            Bucket=bucket, BucketLoggingStatus={"LoggingEnabled": {"TargetBucket": other, "TargetPrefix": ""}}
        ),
        lambda: s3.put_bucket_replication(
            Bucket=bucket,
            ReplicationConfiguration={"Role": "r", "Rules": [{"Status": "Enabled", "Destination": target}]},
        ),
        lambda: s3.put_bucket_notification_configuration(
            Bucket=bucket, NotificationConfiguration={"TopicConfigurations": [topic]}
        ),
        lambda: s3.restore_object(
            Bucket=bucket, Key="a", RestoreRequest={"OutputLocation": {"S3": {"BucketName": other, "Prefix": ""}}}
        ),
    ):
        with backend.unchanged(bucket, other), pytest.raises(ClientError, match=r"\((AccessDenied|NotImplemented)\)"):
            attempt()


@on("moto", "ceph")
def test_an_unknown_backend_is_probed_with_reads_only(start_guard, tap, backend):
    guard = start_guard(backend={"endpoint": tap.url, "profile": "generic"})
    s3, bucket = guard["acme"], guard.new_bucket(["a"])
    tap.reset()
    s3.delete_object_tagging(Bucket=bucket, Key="a")
    s3.delete_bucket_tagging(Bucket=bucket)
    s3.delete_bucket_tagging(Bucket=bucket)
    with fails("NotImplemented"):
        s3.delete_bucket_metrics_configuration(Bucket=bucket, Id="1")
    lines = [line.replace(bucket, "b") for line in tap.lines]
    assert lines[0] == "GET /b/a?tagging="
    assert lines[-3:] == ["GET /b?tagging=", "DELETE /b?tagging=", "DELETE /b?tagging="]


@on_ceph
def test_a_version_id_cannot_carry_part_of_another_key(guard, backend):
    bucket, lee = guard.new_bucket(), guard["lee"]
    guard["acme"].put_bucket_versioning(Bucket=bucket, VersioningConfiguration={"Status": "Enabled"})
    version = guard["acme"].put_object(Bucket=bucket, Key="hr/pay_2026", Body=b"private")["VersionId"]
    guard.set_policy(bucket, allow(arn("user/lee"), "s3:*", f"{bucket}/2026"))
    named = {"Bucket": bucket, "Key": "2026", "VersionId": f"{version}_hr/pay"}
    assert backend.s3.get_object(**named)["Body"].read() == b"private"
    for attempt in (
        lambda: lee.get_object(**named),
        lambda: lee.delete_object(**named),
        lambda: lee.put_object_tagging(**named, Tagging={"TagSet": []}),
        lambda: lee.copy_object(Bucket=bucket, Key="2026", CopySource=named),
    ):
        with backend.refuses(bucket, "InvalidArgument"):
            attempt()
    batch = {"Objects": [{"Key": "2026", "VersionId": named["VersionId"]}]}
    with backend.unchanged(bucket):
        assert lee.delete_objects(Bucket=bucket, Delete=batch)["Errors"][0]["Code"] == "InvalidArgument"


@on_ceph
def test_an_upload_id_cannot_carry_part_of_another_key(guard, backend, bucket):
    upload, acme = begin_upload(guard["acme"], bucket, "server.key", b"private"), guard["acme"]
    named = {"Bucket": bucket, "Key": "server", "UploadId": f"key.{upload['UploadId']}"}
    assert len(backend.s3.list_parts(**named)["Parts"]) == 1
    for attempt in (
        lambda: acme.list_parts(**named),
        lambda: acme.upload_part(**named, PartNumber=1, Body=b"other"),
        lambda: acme.complete_multipart_upload(**upload | named),
        lambda: acme.abort_multipart_upload(**named),
    ):
        with backend.refuses(bucket, "NoSuchUpload"):
            attempt()


@on_ceph
def test_a_lock_that_would_wrap_into_the_past_is_refused(guard, backend):
    bucket, acme = guard.new_bucket(["k"], ObjectLockEnabledForBucket=True), guard["acme"]
    named, lock = {"Bucket": bucket, "Key": "k"}, {"ObjectLockMode": "GOVERNANCE"}
    century = {"ObjectLockEnabled": "Enabled", "Rule": {"DefaultRetention": {"Mode": "GOVERNANCE", "Years": 100}}}
    for attempt in (
        lambda: acme.put_object(**named, **lock, ObjectLockRetainUntilDate="2126-01-01"),
        lambda: acme.put_object(**named, **lock, ObjectLockRetainUntilDate="9999-12-31T23:59:59.999999Z"),
        lambda: acme.create_multipart_upload(**named, **lock, ObjectLockRetainUntilDate="2126-01-01"),
        lambda: acme.put_object_retention(**named, Retention={"Mode": "GOVERNANCE", "RetainUntilDate": "2126-01-01"}),
        lambda: acme.put_object_lock_configuration(Bucket=bucket, ObjectLockConfiguration=century),
    ):
        with backend.refuses(bucket, "InvalidArgument"):
            attempt()
    acme.put_object(**named, **lock, ObjectLockRetainUntilDate="2106-01-01")
    assert backend.s3.head_object(**named)["ObjectLockRetainUntilDate"].year == 2106


@on_real_backends
@pytest.mark.parametrize("metadata", [{"a": "x\u3000y"}, {"a": "x\u00a0y"}, {"a": "x\ty"}, {"a_b": "1", "a-b": "2"}])
def test_odd_metadata_is_stored_or_refused_and_never_blamed_on_the_backend(
    guard, backend, bucket, metadata, monkeypatch
):
    monkeypatch.setattr(Signer, "_header_value", lambda _, value: fold(value))  # botocore folds Unicode spaces too
    answer = guard.raw()("PUT", f"/{bucket}/k", b"x", {f"x-amz-meta-{k}": v for k, v in metadata.items()})
    stored = backend.raw("HEAD", f"/{bucket}/k").status
    assert (answer.status, stored) in ((200, 200), (400, 404))


@on_real_backends
def test_a_completion_is_held_to_its_order_and_its_size(guard, backend, bucket):
    acme = guard["acme"]
    upload = begin_upload(acme, bucket, "k", bytes(5 * 2**20), b"end")
    backwards = {"MultipartUpload": {"Parts": upload["MultipartUpload"]["Parts"][::-1]}}
    with backend.refuses(bucket, "InvalidPartOrder"):
        acme.complete_multipart_upload(**upload | backwards)
    with backend.refuses(bucket, "InvalidRequest"):
        acme.complete_multipart_upload(**upload, MpuObjectSize=99)
    acme.complete_multipart_upload(**upload, MpuObjectSize=5 * 2**20 + 3)
    assert read(acme, bucket, "k").endswith(b"end")


@on_ceph
def test_a_key_with_a_control_character_can_be_uploaded_in_parts(guard, bucket):
    guard["acme"].complete_multipart_upload(**begin_upload(guard["acme"], bucket, "a\x01b", b"data"))
    assert read(guard["acme"], bucket, "a\x01b") == b"data"


@on_real_backends
def test_deleted_tags_are_gone_and_a_locked_version_is_one_error_in_a_batch(guard, backend):
    acme, bucket = guard["acme"], guard.new_bucket(ObjectLockEnabledForBucket=True, ObjectOwnership="ObjectWriter")
    made = acme.put_object(Bucket=bucket, Key="k", Tagging="a=b", ObjectLockLegalHoldStatus="ON", ACL="public-read")
    acme.delete_object_tagging(Bucket=bucket, Key="k")
    assert not backend.s3.get_object_tagging(Bucket=bucket, Key="k")["TagSet"]
    with backend.unchanged(bucket):
        result = acme.delete_objects(Bucket=bucket, Delete={"Objects": [{"Key": "k", "VersionId": made["VersionId"]}]})
    assert [error["Key"] for error in result["Errors"]] == ["k"]
