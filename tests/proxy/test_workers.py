"""Several workers, their supervisor, reloading and stopping."""

import copy
import os
import shutil
import signal
import ssl
from pathlib import Path
from urllib.parse import urlsplit

from tests.support.certificates import make_certificates
from tests.support.clients import answer_of, connect, finish, read
from tests.support.guard import ACCOUNTS, allow, deny, run_cli
from tests.support.marks import on_ceph, on_moto, own_process
from tests.support.processes import is_listening, is_running, until

pytestmark = own_process


def statuses(guard, user, target, count=12):
    """Over new connections, so that every worker gets some."""
    return {guard.raw(user)("GET", target).status for _ in range(count)}


@on_moto
def test_an_acknowledged_change_binds_the_next_request_in_every_worker(start_guard):
    guard = start_guard(workers=3)
    bucket = guard.new_bucket(["a"])
    for rule, status in [(allow, 200), (deny, 403)] * 4:
        guard.set_policy(bucket, rule("kim", "s3:GetObject", f"{bucket}/*"))
        assert statuses(guard, "kim", f"/{bucket}/a", 8) == {status}


@on_moto
def test_a_dead_worker_is_replaced_and_none_outlives_the_supervisor(start_guard):
    guard = start_guard(workers=2)
    bucket, first = guard.new_bucket(["a"]), guard.workers
    for pid in first:
        os.kill(pid, signal.SIGKILL)
    until(lambda: not any(map(is_running, first)), "the workers to die")
    assert statuses(guard, "acme", f"/{bucket}/a") == {200}
    until(lambda: set(guard.workers).isdisjoint(first), "two new workers")
    guard.configure(listen=urlsplit(guard.url).netloc)
    assert "cannot listen" in run_cli("serve", "-c", guard.path).stderr
    guard.process.kill()
    until(lambda: not any(map(is_running, guard.workers)), "the orphans to end")


@on_moto
def test_sighup_takes_a_good_configuration_whole_and_a_bad_one_not_at_all(start_guard):
    guard = start_guard(workers=2)
    target = f"/{guard.new_bucket(['a'])}/a"
    kept = connect(guard.url)

    def over_the_kept_connection():
        kept.request("GET", target, headers=dict(guard.raw("rex").sign("GET", target)[0].headers))
        return answer_of(kept).status

    assert over_the_kept_connection() == 200
    accounts = copy.deepcopy(ACCOUNTS)
    accounts["acme"]["users"]["rex"]["groups"] = []
    assert not guard.reload(accounts=accounts, dialect="nonsense")
    assert statuses(guard, "rex", target) == {200}
    assert guard.reload(dialect="aws", workers=5)
    assert "the change to workers takes a restart" in guard.log
    assert statuses(guard, "rex", target) == {403} == {over_the_kept_connection()}
    os.kill(victim := guard.workers[0], signal.SIGKILL)
    until(lambda: victim not in guard.workers, "a new worker")
    assert statuses(guard, "rex", target) == {403}


@on_moto
def test_sighup_takes_a_new_certificate_and_keeps_the_old_over_a_bad_one(start_guard, tmp_path):
    (_, cert, key), (_, new_cert, new_key) = (make_certificates(tmp_path / name) for name in "ab")
    guard, old = start_guard(workers=2, tls={"cert": cert, "key": key}), Path(cert).read_text()

    def served():
        return {ssl.get_server_certificate(("127.0.0.1", urlsplit(guard.url).port)) for _ in range(10)}

    shutil.copy(new_cert, cert)
    assert not guard.reload()
    assert served() == {old}
    shutil.copy(new_key, key)
    assert guard.reload()
    assert served() == {Path(new_cert).read_text()}


@on_ceph
def test_sigterm_lets_transfers_finish(start_guard, backend):
    guard, data = start_guard(workers=2), os.urandom(30 * 2**20)
    bucket = guard.new_bucket()
    guard["acme"].put_object(Bucket=bucket, Key="down", Body=data)
    download = guard.raw().begin("GET", f"/{bucket}/down").getresponse()
    upload = guard.raw().begin("PUT", f"/{bucket}/up", data, {"expect": "100-continue"})
    assert upload.sock.recv(25).startswith(b"HTTP/1.1 100")
    guard.process.terminate()
    until(lambda: not is_listening(urlsplit(guard.url).port), "the port to close")
    assert finish(upload, data).status == 200
    assert download.read() == read(backend.s3, bucket, "up") == data
    assert guard.process.wait(30) == 0


@on_moto
def test_an_idle_tls_client_does_not_hold_up_stopping(start_guard, tmp_path):
    ca, cert, key = make_certificates(tmp_path)
    guard = start_guard(tls={"cert": cert, "key": key})
    idle = guard.raw().begin("GET", "/", ca=ca)
    assert idle.getresponse().read()
    guard.process.terminate()
    assert guard.process.wait(25) == 0  # TLS by itself waits 30 s for the client's goodbye
