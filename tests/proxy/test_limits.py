import contextlib
import copy
import http.client
import re
import resource
import socket
from urllib.parse import urlsplit

import pytest

from s3guard.edge.gateway import CROWD
from s3guard.s3.fields import http_head
from tests.support.clients import Raw, answer_of, read
from tests.support.guard import ACCOUNTS, allow
from tests.support.marks import on_moto, own_process
from tests.support.processes import until

pytestmark = on_moto


def dial(guard, data=b""):
    connection = socket.create_connection(("127.0.0.1", urlsplit(guard.url).port), 30)
    connection.sendall(data)
    return connection


def test_sizes(guard, backend, bucket):
    raw = guard.raw()
    with backend.unchanged(bucket):
        for answer, code in [
            (raw("PUT", f"/{bucket}/{'k' * 1025}"), "KeyTooLongError"),
            (raw("GET", f"/{bucket}?prefix={'p' * 33_000}"), "RequestHeaderSectionTooLarge"),
            (raw("PUT", f"/{bucket}/k", unsigned={f"h{n}": "v" for n in range(300)}), "RequestHeaderSectionTooLarge"),
            (raw("PUT", f"/{bucket}/k", headers={"x-amz-meta-a": "v" * 8200}), "MetadataTooLarge"),
            (raw("POST", f"/{bucket}?delete", bytes(5 * 2**20)), "MaxMessageLengthExceeded"),
            (raw("PUT", f"/{bucket}?tagging", b"<Tagging>" * 9000), "MalformedXML"),
            (raw("PUT", f"/{bucket}?policy", b"[" * 9000), "MalformedPolicy"),
            (raw("PUT", f"/{bucket}/k", unsigned={"Content-Length": str(6 * 2**30)}), "EntityTooLarge"),
        ]:
            assert answer.outcome == (400, code)
    with dial(guard, b"GET / HTTP/1.1\r\n" + b"h: %b\r\n" % (b"v" * 15_000) * 7) as endless:
        assert b"RequestHeaderSectionTooLarge" in endless.recv(999)


def test_slow_heads_bodies_and_readers_are_ended(start_guard, backend):
    guard = start_guard(limits={"header_time": 1, "idle_time": 1}, audit={"path": "audit"})
    bucket = guard.new_bucket()
    backend.s3.put_object(Bucket=bucket, Key="big", Body=bytes(30_000_000))
    with backend.unchanged(bucket), dial(guard, b"GET / HTTP/1.1\r\nHost") as head, dial(guard) as silent:
        reader = guard.raw().begin("GET", f"/{bucket}/big")
        assert answer_of(guard.raw().begin("PUT", f"/{bucket}/k", bytes(100))).outcome == (400, "RequestTimeout")
        assert (b"RequestTimeout" in head.recv(999), silent.recv(1)) == (True, b"")
        until(lambda: "ClientGone" in (guard.folder / "audit").read_text(), "the reader to be dropped")
        with pytest.raises((http.client.IncompleteRead, ConnectionError)):
            answer_of(reader)


@pytest.mark.parametrize("limit", [10_000, 50])
def test_a_thousand_slow_or_idle_connections_do_not_stop_a_client(start_guard, limit):
    resource.setrlimit(resource.RLIMIT_NOFILE, (4096, resource.getrlimit(resource.RLIMIT_NOFILE)[1]))
    guard = start_guard(limits={"connections": limit})
    bucket = guard.new_bucket(["a"])
    with contextlib.ExitStack() as stack:
        for number in range(1000):
            stack.enter_context(dial(guard, b"GET / HT" * (number % 2)))
        assert guard.raw()("GET", f"/{bucket}/a").body == b"a"


def test_busy_connections_and_buffered_bytes_are_bounded(start_guard):
    guard = start_guard(limits={"connections": 3, "buffered_bytes": 200_000})
    bucket, body = guard.new_bucket(["a"]), bytes(250_000)

    def begin():
        connection = guard.raw().begin("POST", f"/{bucket}?delete", body, {"expect": "100-continue"})
        assert connection.sock.recv(25).startswith(b"HTTP/1.1 100")
        return connection

    held = [begin()]
    held[0].send(body[:-1])
    until(lambda: guard._serving._gateway._budget.used > 180_000, "the budget to be used")
    assert guard.raw()("POST", f"/{bucket}?delete", body).code == "SlowDown"
    assert guard.raw()("PUT", f"/{bucket}/small", bytes(60_000)).status == 200
    held += [begin(), begin()]
    with dial(guard) as refused:
        assert b"SlowDown" in refused.recv(999)
    for connection in held:
        connection.close()
    until(lambda: not guard.raw(None).start("GET", "/", {}).sock.recv(12).endswith(b"503"), "room")
    assert guard.raw()("POST", f"/{bucket}?delete", body).code == "MalformedXML"
    assert read(guard["acme"], bucket, "a") == b"a"


@own_process
def test_rates_are_for_a_user_or_an_account_across_workers(start_guard):
    accounts = copy.deepcopy(ACCOUNTS)
    accounts["acme"]["users"]["rex"]["rate_limit"] = accounts["globex"]["rate_limit"] = 0.01
    guard = start_guard(workers=2, accounts=accounts)
    assert Raw(guard.url, "REX", "wrong")("GET", "/").status == 403  # a forger cannot use up rex's allowance
    assert [guard.raw("rex")("GET", "/").outcome for _ in range(6)] == [(200, None)] + [(503, "SlowDown")] * 5
    assert [guard.raw(user)("GET", "/").status for user in ("gil", "globex", "ada", "ada")] == [200, 503, 200, 200]


def test_in_a_crowd_pipelined_requests_are_decided_answered_and_audited_in_order(start_guard, backend):
    guard = start_guard(audit={"path": "audit"})
    bucket, host = guard.new_bucket(["a"]), {"Host": urlsplit(guard.url).netloc}
    turns = [("rex", "GET", "a", 200), ("rex", "PUT", "a", 403), ("off", "GET", "a", 403), ("ada", "GET", "b", 404)] * 5

    def request(who, method, key, _):
        headers = guard.raw(who).sign(method, f"/{bucket}/{key}")[0].headers
        return http_head(f"{method} /{bucket}/{key} HTTP/1.1", {**host, **headers, "Content-Length": "0"})

    with backend.unchanged(bucket), contextlib.ExitStack() as stack:
        for _ in range(CROWD):
            held = guard.raw().begin("PUT", f"/{bucket}/held", b"x", {"expect": "100-continue"})
            assert stack.enter_context(contextlib.closing(held)).sock.recv(25).startswith(b"HTTP/1.1 100")
        last = b"GET / HTTP/1.1\r\nHost: h\r\nConnection: close\r\n\r\n"
        client = stack.enter_context(dial(guard, b"".join(request(*turn) for turn in turns) + last))
        replies = re.findall(rb"HTTP/1.1 (\d+).*?x-amz-request-id: (\w+)", client.makefile("rb").read(), re.DOTALL)
    assert [int(status) for status, _ in replies] == [turn[3] for turn in turns] + [403]
    until(lambda: replies[-1][1] in (guard.folder / "audit").read_bytes(), "the audit lines")
    logged = re.findall(rb'"request_id":"(\w+)"', (guard.folder / "audit").read_bytes())
    assert [name for name in logged if name in dict(map(reversed, replies))] == [name for _, name in replies]


def test_a_deep_pipeline_after_a_late_body_is_answered(guard, bucket):
    guard.set_policy(bucket, allow("*", "s3:PutObject", f"{bucket}/*"))
    head = f"PUT /{bucket}/k HTTP/1.1\r\nHost: h\r\nContent-Length: 1\r\n".encode()
    with dial(guard, head + b"Expect: 100-continue\r\n\r\n") as client:
        assert client.recv(25).startswith(b"HTTP/1.1 100")
        client.sendall(b"x" + (head + b"\r\nx") * 40 + head + b"Connection: close\r\n\r\nx")
        assert client.makefile("rb").read().count(b"HTTP/1.1 200") == 42


def test_an_uploader_that_goes_on_after_its_time_is_up_can_read_why(start_guard, backend):
    guard = start_guard(limits={"idle_time": 0.2}, audit={"path": "audit"})
    bucket = guard.new_bucket()
    with backend.unchanged(bucket):
        upload = guard.raw().begin("PUT", f"/{bucket}/k", body := bytes(20_000_000))
        until(lambda: "RequestTimeout" in (guard.folder / "audit").read_text(), "the time-out")
        upload.send(body)
        assert answer_of(upload).outcome == (400, "RequestTimeout")
