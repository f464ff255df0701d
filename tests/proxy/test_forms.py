"""Browser POST uploads."""

import hashlib
import os

import pytest
import requests

from tests.proxy.test_bodies import checksum
from tests.support.clients import Answer, read, tags_of
from tests.support.guard import allow, deny
from tests.support.marks import on_ceph, on_moto, on_real_backends

VERSIONS = pytest.mark.parametrize("version", ["s3", "s3v4"])
LARGE = 6 * 2**20
TAGS = "<Tagging><TagSet><Tag><Key>k</Key><Value>v</Value></Tag></TagSet></Tagging>"


def form(guard, bucket, key="k", fields=None, conditions=(), user="acme", version="s3v4", expires=300):
    fields = fields or {}
    conditions = [*conditions, *({name: value} for name, value in fields.items())]
    client = guard.client(user, signature_version=version)
    return client.generate_presigned_post(bucket, key, dict(fields), conditions, expires)


def post(signed, data=b"data", filename="f.txt", after=(), **changes):
    fields = {name: (None, value) for name, value in (signed["fields"] | changes).items() if value is not None}
    response = requests.post(
        signed["url"], files=[*fields.items(), ("file", (filename, data)), *after], allow_redirects=False
    )
    return Answer(response.status_code, response.headers, response.content)


@VERSIONS
@pytest.mark.parametrize("size", [0, 300_000, LARGE])
def test_a_form_stores_its_file_with_its_fields(guard, backend, bucket, version, size):
    data, fields = os.urandom(size), {"Content-Type": "a/b", "x-amz-meta-m": "1", "tagging": TAGS, "acl": "private"}
    signed = form(guard, bucket, "up/${filename}", fields, [["content-length-range", size, size]], version=version)
    answer = post(signed, data, "C:\\dir\\é x.txt", [("submit", (None, "Send"))], **{"x-ignore-me": "1"})
    assert (answer.status, answer.headers["location"]) == (204, f"{guard.url}/{bucket}/up/%C3%A9%20x.txt")
    stored = backend.s3.get_object(Bucket=bucket, Key="up/é x.txt")
    assert (stored["Body"].read(), stored["ContentType"], stored["Metadata"]["m"]) == (data, "a/b", "1")
    assert guard["acme"].head_object(Bucket=bucket, Key="up/é x.txt")["Metadata"] == {"m": "1"}
    assert (stored["ETag"], tags_of(backend.s3, bucket, "up/é x.txt")) == (answer.headers["etag"], {"k": "v"})


@on_ceph
def test_the_backend_never_gets_a_form(tapped, tap, backend):
    """Its policy could crash Ceph 16."""
    bucket = tapped.new_bucket()
    tap.reset()
    assert post(form(tapped, bucket)).status == 204
    assert [line for line in tap.lines if not line.startswith(("GET", "HEAD"))] == [f"PUT /{bucket}/k"]
    assert read(backend.s3, bucket, "k") == b"data"


@on_moto
@VERSIONS
def test_the_whole_policy_is_enforced(guard, backend, bucket, version):
    two = [
        ["starts-with", "$x-amz-meta-a", "ab"],
        ["starts-with", "$X-Amz-Meta-A", "abc"],
        ["starts-with", "$Content-Type", "image/"],
    ]
    signed = form(guard, bucket, conditions=two, version=version)
    good = {"x-amz-meta-a": "abcd", "content-type": "image/png"}
    signature = "signature" if version == "s3" else "x-amz-signature"
    with backend.unchanged(bucket):
        for change, outcome in [
            ({"x-amz-meta-a": "abx"}, (403, "AccessDenied")),
            ({"x-amz-meta-a": None}, (403, "AccessDenied")),
            ({"content-type": "image/png, text/html"}, (403, "AccessDenied")),
            ({"x-amz-meta-b": "1"}, (403, "AccessDenied")),
            ({"key": "a"}, (403, "AccessDenied")),
            ({"KEY": "a"}, (400, "InvalidArgument")),
            ({"x-amz-meta-a": "abc\r\nx-amz-acl: public-read"}, (400, "InvalidArgument")),
            ({signature: "0" * 64}, (403, "SignatureDoesNotMatch")),
            ({signature: None}, (400, "InvalidArgument")),
            ({"x-ignore-pad": "x" * 70_000}, (400, "MaxPostPreDataLengthExceededError")),
        ]:
            assert post(signed, **good | change).outcome == outcome, change
        assert post(form(guard, bucket, version=version, expires=-5)).outcome == (403, "AccessDenied")
        assert post(form(guard, bucket, version=version, fields={"x-minio-fanout-list": "[]"})).status == 501
    other = guard.new_bucket()
    with backend.unchanged(other):
        assert post(signed | {"url": f"{guard.url}/{other}"}, **good).status == 403
    assert post(signed, **good).status == 204


@pytest.mark.parametrize("size", [1000, LARGE])
def test_a_file_of_the_wrong_size_or_checksum_leaves_nothing(guard, backend, bucket, size):
    data = bytes(size)
    with backend.unchanged(bucket):
        for sizes, code in (
            ([0, size - 1], "EntityTooLarge"),
            ([0, 10], "EntityTooLarge"),
            ([size + 1, 2 * size], "EntityTooSmall"),
        ):
            assert post(form(guard, bucket, "a", conditions=[["content-length-range", *sizes]]), data).code == code
        assert post(form(guard, bucket, "a", dict([checksum("sha256", b"other")])), data).code == "BadDigest"
        assert post(form(guard, bucket, "a"), data, after=[("more", (None, "x" * 200_000))]).status == 400


@on_real_backends
@pytest.mark.parametrize("size", [10, LARGE])
def test_a_form_has_the_permissions_and_the_write_once_promise_of_a_put(guard, backend, bucket, size):
    guard.set_policy(
        bucket,
        allow("*", "s3:PutObject", f"{bucket}/*"),
        deny("*", "s3:PutObject", f"{bucket}/*.exe"),
        deny("*", "s3:PutOverwriteObject", f"{bucket}/*"),
    )
    anonymous, data = {"url": f"{guard.url}/{bucket}", "fields": {"key": "${filename}"}}, os.urandom(size)
    with backend.unchanged(bucket):
        for answer in post(anonymous, data, "x.exe"), post(anonymous, data, "a"), post(anonymous, data, tagging=TAGS):
            assert answer.outcome == (403, "AccessDenied")
    assert post(anonymous, data, "new").status == 204
    assert read(backend.s3, bucket, "new") == data


@on_moto
def test_what_a_form_is_answered_with(guard, bucket):
    created = post(form(guard, bucket, "<k>", {"success_action_status": "201"}))
    assert created.status == 201
    assert b"<Key>&lt;k&gt;</Key>" in created.body
    moved = post(form(guard, bucket, fields={"success_action_redirect": "https://app.example/done?x=1\r\nA: b"}))
    query = f"x=1%0D%0AA:%20b&bucket={bucket}&key=k&etag=%22{hashlib.md5(b'data').hexdigest()}%22"
    assert (moved.status, moved.headers["location"]) == (303, f"https://app.example/done?{query}")
