"""The backend's own troubles are 5xx that say so, and never the client's 403."""

import ssl
import threading

import pytest

from tests.support.certificates import make_certificates
from tests.support.clients import fails, fetch, read
from tests.support.guard import allow, arn
from tests.support.marks import on_ceph, on_moto, on_real_backends
from tests.support.processes import free_port
from tests.support.tap import Tap


@on_moto
def test_a_backend_that_is_down(start_guard):
    guard = start_guard(backend={"endpoint": f"http://127.0.0.1:{free_port()}"}, unowned_buckets="acme")
    answer = guard.raw()("GET", "/some-bucket/key")
    assert answer.outcome == (503, "ServiceUnavailable")
    assert b"backend cannot be reached" in answer.body
    assert b"127.0.0.1" not in answer.body
    assert guard.raw("kim")("GET", "/some-bucket/key").outcome == (403, "AccessDenied")


@on_moto
def test_a_backend_that_is_slow(start_guard, tap):
    guard, release = start_guard(backend={"endpoint": tap.url, "timeout": 2}), threading.Event()
    bucket = guard.new_bucket(["a"])
    tap.before = lambda seen: release.wait(60)
    assert guard.raw()("GET", f"/{bucket}/a").outcome == (504, "GatewayTimeout")
    release.set()
    assert read(guard["acme"], bucket, "a") == b"a"


@on_real_backends
@pytest.mark.parametrize("wrong", ["access_key", "secret_key"])
def test_a_backend_that_rejects_our_key(start_guard, backend, bucket, wrong):
    guard = start_guard(backend={wrong: "wrong-s3cr3t"}, unowned_buckets="acme", ops={"listen": "127.0.0.1:0"})
    bodiless = (backend.name, wrong) == ("versitygw", "access_key")  # its 404 to a HEAD does not say why
    with backend.unchanged(bucket):
        for method, target in [("GET", "/a"), ("PUT", "/a"), ("DELETE", "/a?versionId=null"), ("PUT", ""), ("GET", "")]:
            answer = guard.raw()(method, f"/{bucket}{target}")
            assert answer.outcome == (502, "BadGateway")
            assert b"own credentials" in answer.body
        assert guard.raw()("HEAD", f"/{bucket}/a").status == (404 if bodiless else 502)
    assert fetch(f"{guard.ops}/readyz").status == 503


@on_ceph
def test_https_with_a_private_authority_and_another_region(start_guard, backend, tmp_path):
    ca, cert, key = make_certificates(tmp_path)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(cert, key)
    with Tap(backend.url, context) as tap:
        guard = start_guard(backend={"endpoint": tap.url, "ca": ca, "region": "default"}, region="eu-west-1")
        bucket = guard.new_bucket(["a"], CreateBucketConfiguration={"LocationConstraint": "eu-west-1"})
        assert read(guard["acme"], bucket, "a") == b"a"
        assert "/default/s3/aws4_request" in tap.seen[-1].headers["authorization"]
        assert guard["acme"].get_bucket_location(Bucket=bucket)["LocationConstraint"] == "eu-west-1"
        answer = start_guard(backend={"endpoint": tap.url}).raw()("GET", "/")
        assert answer.status == 502
        assert b"certificate" in answer.body


@on_ceph
def test_a_failure_inside_a_200_is_a_failure(tapped, tap):
    bucket = tapped.new_bucket(["a"])
    body = b'<?xml version="1.0"?>\n  <Error><Code>InternalError</Code><HostId>node-7</HostId></Error>'
    tap.before = lambda seen: seen.answer(200, body)
    with fails("InternalError", 500) as caught:
        tapped["acme"].copy_object(Bucket=bucket, Key="k", CopySource=f"{bucket}/a")
    assert "node-7" not in str(caught.value.response)


@on_moto
def test_storagegrid_operations_are_decided_here_and_sent_only_to_storagegrid(start_guard, tap, guard, bucket):
    assert guard.raw("kim")("GET", f"/{bucket}?x-ntap-sg-consistency").status == 403
    assert guard.raw()("GET", f"/{bucket}?x-ntap-sg-lastaccesstime").status == 501
    assert guard.raw()("GET", f"/{bucket}/a", headers={"Consistency-Control": "strong-site"}).body == b"a"

    grid = start_guard(backend={"endpoint": tap.url, "profile": "storagegrid"})
    own, other = grid.new_bucket(), grid.new_bucket(owner="globex")
    grid.set_policy(own, allow(arn("user/kim"), "s3:PutBucketConsistency", own))
    rows = "".join(
        f"<Bucket><Name>{name}</Name><ObjectCount>{n}</ObjectCount><DataBytes>{n}0</DataBytes></Bucket>"
        for name, n in ((own, 2), (other, 5))
    )
    tap.reset()
    tap.before = lambda seen: seen.answer(200, f"<UsageResult><Buckets>{rows}</Buckets></UsageResult>".encode())
    assert grid.raw("kim")("PUT", f"/{own}?x-ntap-sg-lastaccesstime=enabled").status == 403
    assert grid.raw("kim")("PUT", f"/{own}?x-ntap-sg-consistency=all").status == 200
    usage = grid.raw()("GET", "/?x-ntap-sg-usage").body.decode()
    assert tap.lines == [f"PUT /{own}?x-ntap-sg-consistency=all", "GET /?x-ntap-sg-usage="]
    assert other not in usage
    assert "<ObjectCount>2</ObjectCount><DataBytes>20</DataBytes><Buckets>" in usage
