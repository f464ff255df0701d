"""Large bodies under faults, both when they are spliced and when they are copied."""

import contextlib
import http.client
import json
import os
import socket
import sys
import threading
import time

import pytest

from s3guard.backend import client, splicing
from s3guard.s3.fields import http_head
from tests.proxy.test_audit import lines
from tests.proxy.test_faults import reset
from tests.support.clients import answer_of, finish, read
from tests.support.guard import allow, deny
from tests.support.marks import on_ceph
from tests.support.processes import until
from tests.support.tap import Hangup

pytestmark = on_ceph

DATA = os.urandom(12 * 2**20 + 7)
UNSIGNED = {"x-amz-content-sha256": "UNSIGNED-PAYLOAD"}
AUDITED = {"audit": {"path": "audit"}}


@pytest.fixture(params=["spliced", "copied"], autouse=True)
def spliced(request, monkeypatch):
    """The size of each move that was begun. Every test here must take the way that it is named for."""
    if request.param == "spliced" and sys.platform != "linux":
        pytest.skip("splice is Linux's")
    sizes, move = [], splicing.Pipe.move
    monkeypatch.setattr(splicing.Pipe, "move", lambda pipe, *given: (sizes.append(given[0]), move(pipe, *given))[1])
    monkeypatch.setattr(splicing, "MAX_AT_ONCE", 32 * (request.param == "spliced"))
    yield sizes
    assert bool(sizes) == (request.param == "spliced")
    until(lambda: not splicing._pipes, "the pipes to be closed")


def last_line(guard, operation):
    found = until(lambda: [one for one in lines(guard.folder / "audit") if one["operation"] == operation], operation)
    return found[-1]


def begun(guard, bucket, size, who="acme"):
    """An upload of which so much has been sent, in such a way that the server has begun to pass it on."""
    upload = guard.raw(who).begin("PUT", f"/{bucket}/k", DATA, UNSIGNED)
    upload.send(DATA[:1000])
    time.sleep(0.2)
    upload.send(DATA[1000:size])
    return upload


def request_bytes(guard, method, target, body=b""):
    signed = guard.raw().sign(method, target, body, UNSIGNED)[0].headers
    fields = {"Host": guard.url[7:], "Content-Length": str(len(body)), **signed}
    return http_head(f"{method} {target} HTTP/1.1", fields) + body


def test_pipelined_transfers_on_one_connection_are_whole_and_counted(start_guard, backend):
    guard = start_guard(**AUDITED)
    bucket, host, port = guard.new_bucket(), *guard.url[7:].split(":")
    steps = [("PUT", "a", DATA), ("GET", "a", b""), ("PUT", "b", DATA[::-1]), ("GET", "b", b""), ("GET", "a", b"")]
    everything = b"".join(request_bytes(guard, method, f"/{bucket}/{key}", body) for method, key, body in steps)
    with socket.create_connection((host, port), 60) as link, link.makefile("rb") as replies:
        threading.Thread(target=link.sendall, args=[everything], daemon=True).start()
        for expected in (b"", DATA, b"", DATA[::-1], DATA):
            assert replies.readline() == b"HTTP/1.1 200 OK\r\n"
            assert replies.read(int(http.client.parse_headers(replies)["content-length"])) == expected
    assert read(backend.s3, bucket, "b") == DATA[::-1]
    assert (last_line(guard, "PutObject")["bytes_in"], last_line(guard, "GetObject")["bytes_out"]) == (len(DATA),) * 2
    assert guard.raw()("GET", f"/{bucket}/a", headers={"range": "bytes=5-9000000"}).body == DATA[5:9_000_001]


def test_a_body_with_a_digest_is_read_and_verified(start_guard, backend, spliced):
    guard = start_guard()
    bucket = guard.new_bucket()
    for wrong in (
        {"content-md5": "A" * 22 + "=="},
        {"x-amz-checksum-crc32": "AAAAAA=="},
        {"x-amz-content-sha256": "0" * 64},
    ):
        with backend.unchanged(bucket):
            assert guard.raw()("PUT", f"/{bucket}/k", DATA, UNSIGNED | wrong).status == 400
    assert spliced == []
    assert finish(begun(guard, bucket, len(DATA)), b"").status == 200


def test_signed_chunks_are_read_and_verified(start_guard, backend, spliced):
    guard = start_guard()
    bucket, raw = guard.new_bucket(), guard.raw()

    def spoil(body):
        return body.replace(DATA[9_000_000:9_000_016], bytes(16))

    with backend.unchanged(bucket):
        assert raw.chunked(f"/{bucket}/k", DATA, signed=True, spoil=spoil).outcome == (403, "SignatureDoesNotMatch")
    assert raw.chunked(f"/{bucket}/k", DATA, signed=True).status == 200
    assert (read(backend.s3, bucket, "k") == DATA, spliced) == (True, [])
    assert finish(begun(guard, bucket, len(DATA)), b"").status == 200


@pytest.mark.parametrize("meanwhile", ["revoked", "written"])
def test_the_last_byte_waits_for_the_decision(start_guard, backend, meanwhile):
    guard = start_guard()
    bucket = guard.new_bucket()
    guard.set_policy(
        bucket, allow("lee", "s3:PutObject", f"{bucket}/*"), deny("*", "s3:PutOverwriteObject", f"{bucket}/*")
    )
    upload = begun(guard, bucket, len(DATA) // 2, "lee")
    if meanwhile == "revoked":
        guard["acme"].delete_bucket_policy(Bucket=bucket)
    else:
        guard["acme"].put_object(Bucket=bucket, Key="k", Body=b"first")
    with backend.unchanged(bucket):
        assert finish(upload, DATA[len(DATA) // 2 :]).outcome == (403, "AccessDenied")


@pytest.mark.parametrize("sent", [len(DATA) // 2, len(DATA) - 1])
@pytest.mark.parametrize("how", ["vanishes", "stalls"])
def test_an_uploader_that_stops_stores_nothing(start_guard, tap, backend, how, sent):
    guard = start_guard(backend={"endpoint": tap.url}, limits={"idle_time": 1}, **AUDITED)
    bucket = guard.new_bucket()
    with backend.unchanged(bucket), contextlib.closing(begun(guard, bucket, sent)) as upload:
        upload.sock.shutdown(socket.SHUT_WR) if how == "vanishes" else None
        assert last_line(guard, "PutObject")["error"] == ("IncompleteBody" if how == "vanishes" else "RequestTimeout")
        until(lambda: tap.seen[-1].client.fileno() < 0, "the upstream request to be aborted")
        if how == "stalls":
            answer = finish(upload, DATA[sent:])
            assert (answer.outcome, answer.headers["connection"]) == ((400, "RequestTimeout"), "close")


@pytest.mark.parametrize(
    ("fault", "statuses"), [("resets", {502, 503}), ("stalls", {504}), ("refuses", {507, 502, 503})]
)
def test_a_backend_that_fails_in_an_upload(start_guard, tap, backend, fault, statuses):
    guard, over = start_guard(backend={"endpoint": tap.url, "timeout": 2}), threading.Event()
    bucket = guard.new_bucket()

    def fail(seen):
        if seen.method == "PUT":
            over.wait(30 if fault == "stalls" else 0.6)
            seen.answer(507) if fault == "refuses" else reset(seen)

    tap.before = fail
    with backend.unchanged(bucket):
        upload = guard.raw().begin("PUT", f"/{bucket}/k", body := DATA * 4, UNSIGNED)
        assert finish(upload, body).status in statuses
        over.set()
    assert tap.lines.count(f"PUT /{bucket}/k") == 1


def test_a_backend_that_gives_up_on_a_pause(start_guard, tap, backend, monkeypatch):
    monkeypatch.setattr(client, "LONG_PAUSE_SECONDS", 0.3)
    guard = start_guard(backend={"endpoint": tap.url})
    bucket = guard.new_bucket()
    tap.before = lambda seen: seen.method == "PUT" and (time.sleep(1), seen.answer(503))
    with backend.unchanged(bucket):
        upload = begun(guard, bucket, 2000)
        time.sleep(1.5)
        assert finish(upload, DATA[2000:]).outcome == (400, "RequestTimeout")


@pytest.mark.parametrize(("fault", "error"), [("dies", "BadGateway"), ("stalls", "GatewayTimeout")])
def test_a_cut_download_looks_cut(start_guard, tap, fault, error):
    guard = start_guard(backend={"endpoint": tap.url, "timeout": 1}, **AUDITED)
    bucket = guard.new_bucket(["a"])

    def cut(seen):
        seen.client.sendall(b"HTTP/1.1 200 OK\r\nContent-Length: %d\r\n\r\n" % len(DATA) + DATA[:-1])
        seen.client.recv(1) if fault == "stalls" else None
        raise Hangup

    tap.before = cut
    with pytest.raises((http.client.IncompleteRead, ConnectionError)):
        guard.raw()("GET", f"/{bucket}/a")
    assert last_line(guard, "GetObject")["error"] == error


@pytest.mark.parametrize("how", ["vanishes", "stalls"])
def test_a_reader_that_stops_holds_the_backend_back_and_is_dropped(start_guard, backend, how):
    guard = start_guard(limits={"idle_time": 1}, **AUDITED)
    backend.s3.put_object(Bucket=(bucket := guard.new_bucket()), Key="k", Body=DATA * 4)
    with contextlib.closing(guard.raw().begin("GET", f"/{bucket}/k")) as reader:
        reader.sock.recv(100_000, socket.MSG_WAITALL)
        time.sleep(0.2)
        reader.close() if how == "vanishes" else None
        line = last_line(guard, "GetObject")
    assert (line["error"], line["bytes_out"] < len(DATA) * 2) == ("ClientGone", True), json.dumps(line)
    assert answer_of(guard.raw().begin("GET", f"/{bucket}/k")).body == DATA * 4


def test_a_slow_but_steady_reader_is_not_idle(start_guard, backend):
    guard = start_guard(limits={"idle_time": 2})
    backend.s3.put_object(Bucket=(bucket := guard.new_bucket()), Key="k", Body=DATA * 2)
    with contextlib.closing(guard.raw().begin("GET", f"/{bucket}/k")) as reader:
        reply, pieces = reader.getresponse(), []
        for _ in range(45):
            pieces.append(reply.read(30_000))
            time.sleep(0.1)
        assert b"".join([*pieces, reply.read()]) == DATA * 2
