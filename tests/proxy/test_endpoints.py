"""Several addresses of one backend, and a key from the credential chain."""

import asyncio
import contextlib
import json
import socket
import ssl
import sys
import threading
import time
from datetime import UTC, datetime, timedelta

import pytest

from s3guard.backend import client, endpoints, keys
from s3guard.backend.client import Client
from s3guard.backend.keys import Key
from s3guard.backend.upstream import Upstream, ungated
from s3guard.config.loader import load
from s3guard.documents.document import Invalid
from s3guard.s3.values import Target
from s3guard.secret import Secret
from tests.proxy.test_write_once import write_once
from tests.support.certificates import make_certificates
from tests.support.clients import fetch, finish
from tests.support.guard import Guard
from tests.support.marks import on_ceph, on_moto, own_process
from tests.support.processes import free_port, until
from tests.support.races import Races
from tests.support.tap import Hangup, Tap

OPS = {"ops": {"listen": "127.0.0.1:0"}}


def metric(guard, name):
    lines = fetch(f"{guard.ops}/metrics").body.decode().splitlines()
    return float(next(line for line in lines if line.startswith(f"s3guard_{name} ")).split()[1])


@pytest.fixture
def taps(backend):
    with contextlib.ExitStack() as stack:
        yield [stack.enter_context(Tap(backend.url)) for _ in range(3)]


def count(tap, line):
    return tap.lines.count(line)


def hang_up(_seen):
    raise Hangup


@on_ceph
def test_requests_are_spread_and_a_dead_address_costs_none(start_guard, taps):
    guard = start_guard(backend={"endpoint": [f"http://127.0.0.1:{free_port()}", *(tap.url for tap in taps)]}, **OPS)
    bucket, raw = guard.new_bucket(), guard.raw()
    assert {raw("PUT", f"/{bucket}/k", bytes(size)).status for size in (1, 100_000) * 6} == {200}
    assert {raw("GET", f"/{bucket}/k").status for _ in range(12)} == {200}
    assert min(count(tap, f"{method} /{bucket}/k") for tap in taps for method in ("GET", "PUT")) >= 2
    until(lambda: metric(guard, "endpoints_down") == 1, "the gauge")
    assert metric(guard, "endpoint_failures_total") >= 1
    races = Races(guard, seed=5)
    outcomes = {key: races.run(key) for key in map(str, range(5))}
    assert {tuple(sorted(statuses)) for statuses, _ in outcomes.values()} == {(200, *[403] * 5)}


@on_ceph
def test_a_silent_address_is_taken_out_and_brought_back_and_its_reads_move(start_guard, taps):
    guard, speaking = start_guard(backend={"endpoint": [tap.url for tap in taps[:2]]}, **OPS), threading.Event()
    bucket, raw = guard.new_bucket(["a"]), guard.raw()
    taps[0].before = lambda _seen: speaking.wait(60)
    try:
        assert [raw("GET", f"/{bucket}/a").body for _ in range(4)] == [b"a"] * 4
        assert count(taps[0], f"GET /{bucket}/a") == 1
        until(lambda: metric(guard, "endpoints_down") == 1, "it to be out")
        assert guard.reload()
        assert [raw("PUT", f"/{bucket}/k").status for _ in "12"] == [200, 200]
    finally:
        speaking.set()
    until(lambda: metric(guard, "endpoints_down") == 0, "it to be back")
    until(lambda: raw("GET", f"/{bucket}/a") and count(taps[0], f"GET /{bucket}/a") > 1, "a request there")


@on_ceph
@pytest.mark.parametrize("size", [1, 100_000])
def test_a_write_whose_outcome_is_unknown_is_not_sent_again(start_guard, taps, backend, size):
    guard = start_guard(backend={"endpoint": [tap.url for tap in taps]})
    bucket, raw = write_once(guard), guard.raw()
    for tap in taps:
        tap.holding = lambda seen: seen.method == "PUT" and hang_up(seen)
    with backend.unchanged(bucket):
        assert [raw("PUT", f"/{bucket}/k", bytes(size)).status for _ in "12"] == [502, 503]
    assert sum(count(tap, f"PUT /{bucket}/k") for tap in taps) <= 1 + (size > 1)  # a stream begins before its claim


@on_moto
def test_an_address_that_answers_503_is_taken_out(start_guard, taps):
    guard = start_guard(backend={"endpoint": [tap.url for tap in taps[:2]]})
    bucket, raw = guard.new_bucket(["a"]), guard.raw()
    taps[0].before = lambda seen: seen.target != "/" and seen.answer(503)
    assert sorted(raw("GET", f"/{bucket}/a").status for _ in range(10)) == [*[200] * 9, 503]


@on_moto
def test_when_all_are_out_all_are_tried(start_guard, taps):
    guard = start_guard(backend={"endpoint": [tap.url for tap in taps]}, **OPS)
    bucket, raw = guard.new_bucket(["a"]), guard.raw()
    for tap in taps:
        tap.before = hang_up
    assert raw("GET", f"/{bucket}/a").status == 502
    assert [count(tap, f"GET /{bucket}/a") for tap in taps] == [1, 1, 1]
    taps[1].reset()
    assert raw("GET", f"/{bucket}/a").status == 200


@contextlib.asynccontextmanager
async def answering(address, port, seen):
    async def serve(reader, writer):
        with contextlib.closing(writer), contextlib.suppress(OSError, asyncio.IncompleteReadError):
            while await reader.readuntil(b"\r\n\r\n"):
                seen.append((address, writer))
                writer.write(b"HTTP/1.1 200 OK\r\ncontent-length: 0\r\n\r\n")

    server = await asyncio.start_server(serve, address, port)
    with contextlib.closing(server):
        yield server


def client_of(*urls):
    return Client(endpoints.Endpoints(urls, None, 5), Key(Secret("k"), Secret("s")), "us-east-1")


async def test_a_name_is_resolved_again(monkeypatch):
    port, seen, addresses = free_port(), [], ["127.0.0.3", "127.0.0.1"]  # nothing listens on the first

    async def resolve(_name, port, **_):
        return [(socket.AF_INET, socket.SOCK_STREAM, 6, "", (address, port)) for address in addresses]

    monkeypatch.setattr(asyncio.get_running_loop(), "getaddrinfo", resolve)
    monkeypatch.setattr(endpoints, "NAME_SECONDS", 0.2)
    async with answering("127.0.0.1", port, seen), answering("127.0.0.2", port, seen):
        link = client_of(f"http://store.test:{port}")
        for _ in range(200):
            await link.send(Upstream("GET", Target("b")))
            addresses[:] = ["127.0.0.2"]
            if seen[-1][0] == "127.0.0.2":
                break
            await asyncio.sleep(0.05)
        link.endpoints.only.close_idle()
    assert (seen[0][0], seen[-1][0]) == ("127.0.0.1", "127.0.0.2")


async def test_a_write_moves_if_its_connection_is_lost_before_it_is_sent():
    port, seen = free_port(), []
    async with answering("127.0.0.1", port, seen) as first, answering("127.0.0.2", port, seen) as second:
        link = client_of(f"http://127.0.0.1:{port}", f"http://127.0.0.2:{port}")
        for _ in "12":
            await link.send(Upstream("GET", Target("b")))
        doomed, writer = seen[0]

        async def gate(_streamed):
            (first if doomed == "127.0.0.1" else second).close()
            writer.close()
            await asyncio.sleep(0.1)

        assert (await link.send(Upstream("PUT", Target("b", "k"), gate=gate))).status == 200
        assert (await link.send(Upstream("PUT", Target("b", "k"), gate=ungated))).status == 200
        for endpoint in link.endpoints.all:
            endpoint.close_idle()
    assert doomed not in [address for address, _ in seen[2:]] and len(seen) == 4


@on_moto
def test_a_backend_that_gives_up_on_a_paused_body(tapped, tap, backend, monkeypatch):
    monkeypatch.setattr(client, "LONG_PAUSE_SECONDS", 0.3)
    bucket = tapped.new_bucket()
    tap.before = lambda seen: seen.method == "PUT" and (time.sleep(0.1), seen.answer(503))
    with backend.unchanged(bucket):
        sending = tapped.raw().begin("PUT", f"/{bucket}/k", bytes(100_000))
        sending.send(bytes(1000))
        time.sleep(0.6)
        sending.send(bytes(99_000))
        answer = sending.getresponse()
        assert (answer.status, b"RequestTimeout" in (body := answer.read()), b"paused" in body) == (400, True, True)


@on_moto
@pytest.mark.parametrize("gives_up", [hang_up, lambda seen: seen.answer(503)], ids=["hangs up", "503"])
def test_a_clients_pause_takes_no_address_out(start_guard, taps, backend, monkeypatch, gives_up):
    monkeypatch.setattr(client, "LONG_PAUSE_SECONDS", 0.3)
    guard = start_guard(backend={"endpoint": [tap.url for tap in taps]}, **OPS)
    bucket = guard.new_bucket()
    for tap in taps:
        tap.before = lambda seen: seen.method == "PUT" and (time.sleep(0.1), gives_up(seen))
    with backend.unchanged(bucket):
        sending = guard.raw().begin("PUT", f"/{bucket}/k", bytes(100_000))
        sending.send(bytes(1000))
        time.sleep(0.6)
        assert finish(sending, bytes(99_000)).outcome == (400, "RequestTimeout")
    assert metric(guard, "endpoint_failures_total") == 0


@on_moto
def test_one_that_reads_the_rest_first_and_then_fails_whatever_follows(tapped, tap, backend, monkeypatch):
    """As MinIO does."""
    monkeypatch.setattr(client, "LONG_PAUSE_SECONDS", 0.3)
    bucket = tapped.new_bucket(["a"])

    def give_up(seen):
        tap.reset()
        for status in (503, 499):
            seen.client.sendall(b"HTTP/1.1 %d X\r\nContent-Length: 0\r\n\r\n" % status)
            seen.client.recv(65536)
        raise Hangup

    tap.holding = lambda seen: seen.method == "PUT" and give_up(seen)
    with backend.unchanged(bucket):
        sending = tapped.raw().begin("PUT", f"/{bucket}/k", bytes(100_000))
        sending.send(bytes(1000))
        time.sleep(0.6)
        assert finish(sending, bytes(99_000)).outcome == (400, "RequestTimeout")
    assert tapped.raw()("GET", f"/{bucket}/a").status == 200


@on_moto
def test_an_authority_as_plain_openssl_makes_it(start_guard, backend, tmp_path):
    ca, cert, key = make_certificates(tmp_path / "own", plain=True)
    (tls := ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)).load_cert_chain(cert, key)
    with Tap(backend.url, tls) as tap:
        assert start_guard(backend={"endpoint": tap.url, "ca": ca}).raw()("GET", "/").status == 200
        guard = start_guard(backend={"endpoint": tap.url, "ca": make_certificates(tmp_path / "other")[0]})
        assert (guard.raw()("GET", "/").status, "authority in backend.ca" in guard.log) == (502, True)


@pytest.fixture
def process(tmp_path, monkeypatch):
    """A credential_process that prints a file, and fails with a secret in its message if there is none."""
    script = "import sys, os; p = sys.argv[1]; print(open(p).read()) if os.path.exists(p) else sys.exit('a s3cr3t')"
    (tmp_path / "config").write_text(f'[default]\ncredential_process = {sys.executable} -c "{script}" {tmp_path}/key')
    monkeypatch.setenv("AWS_CONFIG_FILE", str(tmp_path / "config"))
    monkeypatch.setattr(keys, "ASK_SECONDS", 0.1)
    return tmp_path / "key"


CHAIN = {"access_key": None, "secret_key": None, "credential_chain": True}


@on_moto
def test_a_key_from_the_chain_is_refreshed_and_outlives_a_failure(start_guard, tap, process):
    def give(name):
        expires = (datetime.now(UTC) + timedelta(minutes=12)).isoformat()  # so that botocore asks each time
        key = {
            "AccessKeyId": name,
            "SecretAccessKey": "s3cr3t",
            "SessionToken": f"{name}-s3cr3t",
            "Expiration": expires,
        }
        process.with_suffix(".new").write_text(json.dumps({"Version": 1} | key))
        process.with_suffix(".new").rename(process)

    def signed_with():
        return raw("GET", "/").status == 200 and tap.seen[-1].headers["x-amz-security-token"]

    guard = start_guard(backend=CHAIN | {"endpoint": tap.url}, **OPS)
    answer = (raw := guard.raw())("GET", "/")
    assert (answer.status, b"credential chain" in answer.body, b"s3cr3t" in answer.body, tap.seen) == (
        503,
        True,
        False,
        [],
    )
    assert metric(guard, "backend_key_failures_total") >= 1
    for name in ("FIRST", "SECOND"):
        give(name)
        until(lambda name=name: signed_with() == f"{name}-s3cr3t", name)
        assert f"Credential={name}/" in tap.seen[-1].headers["authorization"]
    process.unlink()
    time.sleep(1.5)
    assert guard.reload()
    assert signed_with() == "SECOND-s3cr3t"


@on_moto
@pytest.mark.parametrize("field", ["AccessKeyId", "SessionToken"])
def test_a_key_that_cannot_stand_in_a_header_is_not_used(start_guard, tap, process, field):
    key = {"Version": 1, "AccessKeyId": "KEY", "SecretAccessKey": "s3cr3t", "SessionToken": "token"}
    process.write_text(json.dumps(key | {field: "a\x01b"}))
    answer = start_guard(backend=CHAIN | {"endpoint": tap.url}).raw()("PUT", "/bucket")
    assert (answer.status, b"credential chain" in answer.body, tap.seen) == (503, True, [])


@own_process
@on_moto
def test_a_real_session_token_is_signed_for(start_guard, monkeypatch):
    """The backend is another s3guard, which verifies it."""
    inner = start_guard()
    session = inner.client("acme", service="sts").get_session_token()["Credentials"]
    for name, field in (
        ("ACCESS_KEY_ID", "AccessKeyId"),
        ("SECRET_ACCESS_KEY", "SecretAccessKey"),
        ("SESSION_TOKEN", "SessionToken"),
    ):
        monkeypatch.setenv(f"AWS_{name}", session[field])
    guard = start_guard(backend=CHAIN | {"endpoint": inner.url, "profile": "aws"})
    assert guard.raw()("GET", f"/{guard.new_bucket(['a'])}/a").body == b"a"


@on_moto
@pytest.mark.parametrize(
    ("settings", "said"),
    [
        ({"endpoint": []}, "backend.endpoint: the list is empty"),
        ({"endpoint": "ftp://a"}, "backend.endpoint: expected http"),
        ({"endpoint": ["http://a", "b"]}, "backend.endpoint[1]: expected http"),
        ({"endpoint": ["http://a", "https://b"]}, "https for all"),
        ({"endpoint": ["http://a", "http://A/"]}, "listed twice"),
        ({"credential_chain": True}, "not both"),
        ({"secret_key": None}, "secret_key is missing"),
    ],
)
def test_settings_that_cannot_work(backend, tmp_path, settings, said):
    with pytest.raises(Invalid) as caught:
        load(Guard(tmp_path, backend, backend=settings).path)
    assert said in str(caught.value)
