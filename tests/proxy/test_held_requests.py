"""A client that holds back its body keeps no right that it has lost meanwhile."""

import pytest

from tests.support.clients import Raw, finish
from tests.support.guard import allow, arn
from tests.support.iam import new_user, rule
from tests.support.marks import on_ceph

pytestmark = on_ceph

EXPIRY = "<Rule><Prefix/><Status>Enabled</Status><Expiration><Days>1</Days></Expiration></Rule>"
HELD = [
    ("GET", "/x", b"."),
    ("DELETE", "/x", b"."),
    ("PUT", "/x", b"new"),
    ("PUT", "/x", bytes(100_000)),
    ("POST", "?delete", b"<Delete><Object><Key>x</Key></Object></Delete>"),
    ("PUT", "?lifecycle", f"<LifecycleConfiguration>{EXPIRY}</LifecycleConfiguration>".encode()),
    ("PUT", "/x?tagging", b"<Tagging><TagSet><Tag><Key>k</Key><Value>v</Value></Tag></TagSet></Tagging>"),
]
held_requests = pytest.mark.parametrize(("method", "path", "body"), HELD, ids=lambda value: str(value)[:12])


def hold(raw, method, target, body, headers=None):
    """Returns once the proxy has allowed the request and asked for its body."""
    connection = raw.begin(method, target, body, headers, {"Expect": "100-continue"})
    assert connection.sock.recv(25) == b"HTTP/1.1 100 Continue\r\n\r\n"
    return connection


@held_requests
def test_a_bucket_that_another_account_has_made_anew(guard, store, method, path, body):
    bucket = guard.new_bucket()
    held = hold(guard.raw(), method, f"/{bucket}{path}", body)
    guard["acme"].delete_bucket(Bucket=bucket)
    guard.new_bucket(["x"], owner="globex", name=bucket)
    with store.unchanged(bucket):
        assert finish(held, body).outcome == (404, "NoSuchBucket")


@held_requests
def test_a_policy_that_was_deleted(guard, store, method, path, body):
    bucket = guard.new_bucket(["x"])
    guard.set_policy(bucket, allow(arn("user/lee"), "s3:*", [bucket, f"{bucket}/*"]))
    held = hold(guard.raw("lee"), method, f"/{bucket}{path}", body)
    guard["acme"].delete_bucket_policy(Bucket=bucket)
    with store.unchanged(bucket):
        assert b"<Code>AccessDenied</Code>" in finish(held, body).body


@held_requests
def test_a_key_that_was_deleted(guard, store, method, path, body):
    bucket = guard.new_bucket(["x"])
    name, keys = new_user(guard, rule("Allow", "s3:*"))
    held = hold(Raw(guard.url, keys.key, keys.secret), method, f"/{bucket}{path}", body)
    guard.client("acme", service="iam").delete_access_key(UserName=name, AccessKeyId=keys.key)
    with store.unchanged(bucket):
        assert finish(held, body).outcome == (403, "InvalidAccessKeyId")


def test_the_source_of_a_copy(guard, store):
    bucket, source = guard.new_bucket(), guard.new_bucket()
    held = hold(guard.raw(), "PUT", f"/{bucket}/x", b".", {"x-amz-copy-source": f"{source}/x"})
    guard["acme"].delete_bucket(Bucket=source)
    guard.new_bucket(["x"], owner="globex", name=source)
    with store.unchanged(bucket):
        assert finish(held, b".").outcome == (404, "NoSuchBucket")


@held_requests
def test_a_change_elsewhere_does_not_stop_the_request(guard, method, path, body):
    held = hold(guard.raw(), method, f"/{guard.new_bucket(['x'])}{path}", body)
    guard.new_bucket()
    answer = finish(held, body)
    assert answer.status < 300
    assert b"<Error>" not in answer.body
