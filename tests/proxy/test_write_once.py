"""The write-once promise, under races, stalls and crashes."""

import os
import signal
import sqlite3
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.support.clients import begin_upload, finish, read
from tests.support.guard import deny
from tests.support.marks import on_ceph, on_real_backends, own_process
from tests.support.processes import until
from tests.support.races import Races
from tests.support.tap import Hangup


def write_once(guard):
    bucket = guard.new_bucket(["a"])
    guard.set_policy(bucket, deny("*", "s3:PutOverwriteObject", f"{bucket}/*"))
    return bucket


def copy(bucket, key="k"):
    return "PUT", f"/{bucket}/{key}", b"", {"x-amz-copy-source": f"{bucket}/a"}


class Hold:
    """Keeps the next copy from the backend, after s3guard has sent all of it."""

    def __init__(self, tap):
        self.reached, self.release = threading.Event(), threading.Event()
        tap.holding = self

    def __call__(self, seen):
        if "x-amz-copy-source" in seen.headers and not self.reached.is_set():
            self.reached.set()
            self.release.wait(60)


@own_process
@on_real_backends
@pytest.mark.parametrize("conditional_writes", [True, False])
def test_exactly_one_of_six_wins_across_two_workers(start_guard, conditional_writes):
    races = Races(start_guard(workers=2, backend={"conditional_writes": conditional_writes}), seed=1)
    acknowledged = {}
    for key in map(str, range(20)):
        statuses, acknowledged[key] = races.run(key)
        assert sorted(statuses) == [200] + [403] * 5
    assert races.violations(acknowledged) == []


@own_process
@on_real_backends
def test_at_most_one_wins_while_workers_are_killed(start_guard):
    guard = start_guard(workers=2)
    races, acknowledged = Races(guard, seed=2), {}
    for number in range(8):
        acknowledged[str(number)] = races.run(str(number), kill=True)[1]
        until(lambda: guard.log.count("is ready") == 2 + races.kills, "the worker's replacement")
    assert races.violations(acknowledged) == []
    assert set(races.statuses) <= {200, 403, 503, "cut"}


@on_real_backends
@pytest.mark.parametrize("size", [1000, 3_000_000])
def test_a_stalled_uploader_blocks_nobody_and_then_loses(guard, backend, size):
    bucket, data = write_once(guard), os.urandom(size)
    slow = guard.raw().begin("PUT", f"/{bucket}/k", data)
    slow.send(data[:-10])
    assert guard.raw()("PUT", f"/{bucket}/k", b"quick").status == 200
    assert finish(slow, data[-10:]).outcome == (403, "AccessDenied")
    assert read(backend.s3, bucket, "k") == b"quick"


@on_ceph
def test_a_failed_write_leaves_the_key_free(tapped, tap, backend):
    bucket, raw = write_once(tapped), tapped.raw()
    upload = begin_upload(tapped["acme"], bucket, "k", b"x")
    parts = b"<CompleteMultipartUpload><Part><PartNumber>7</PartNumber><ETag>0</ETag></Part></CompleteMultipartUpload>"
    with backend.unchanged(bucket):
        assert raw("POST", f"/{bucket}/k?uploadId={upload['UploadId']}", parts).code == "InvalidPart"
        assert raw("PUT", f"/{bucket}/k", bytes(200_000), {"x-amz-content-sha256": "0" * 64}).status == 400
        tap.before = lambda seen: (
            seen.method == "PUT" and seen.answer(200, b"<Error><Code>InternalError</Code></Error>")
        )
        assert raw(*copy(bucket)).status == 500
    tap.reset()
    assert raw("PUT", f"/{bucket}/k").status == 200
    assert tap.seen[-1].headers["if-none-match"] == "*"


@own_process
@on_ceph
@pytest.mark.parametrize("fault", ["worker killed", "everything killed", "timeout"])
def test_a_claim_outlives_its_request_until_the_outcome_is_known(start_guard, tap, backend, fault):
    guard = start_guard(backend={"endpoint": tap.url, "timeout": 2 if fault == "timeout" else 60})
    bucket, hold = write_once(guard), Hold(tap)
    first = guard.raw().begin(*copy(bucket))
    assert hold.reached.wait(30)
    if fault == "timeout":
        assert first.getresponse().status == 504
    elif fault == "worker killed":
        os.kill(guard.workers[0], signal.SIGKILL)
    else:
        guard.crash()
        guard.start()
    with backend.unchanged(bucket):
        assert guard.raw()("PUT", f"/{bucket}/k", b"rival").outcome == (503, "ServiceUnavailable")
    assert guard.raw()("PUT", f"/{bucket}/other").status == 200
    hold.release.set()
    until(lambda: backend.raw("GET", f"/{bucket}/k").body == b"a", "the late copy")
    assert guard.raw()("PUT", f"/{bucket}/k", b"rival").status == 403
    guard["acme"].delete_object(Bucket=bucket, Key="k")
    assert guard.raw()("PUT", f"/{bucket}/k", b"later").status == 200


@on_ceph
def test_a_copy_whose_client_has_gone_keeps_its_claim_and_rivals_wait_for_it(tapped, tap, backend):
    bucket, hold = write_once(tapped), Hold(tap)
    first = tapped.raw().begin(*copy(bucket))
    assert hold.reached.wait(30)
    first.close()
    with ThreadPoolExecutor() as pool:
        rival = pool.submit(tapped.raw(), "PUT", f"/{bucket}/k", b"rival", {"expect": "100-continue"})
        until(lambda: tap.lines.count(f"HEAD /{bucket}/k") >= 3, "the rival's first look")
        assert tapped.raw()("PUT", f"/{bucket}/other").status == 200
        assert not rival.done()
        hold.release.set()
        assert rival.result().status == 403
    assert read(backend.s3, bucket, "k") == b"a"


@on_ceph
def test_a_write_that_never_lands_frees_its_key_after_the_settle_time(start_guard, tap):
    guard = start_guard(backend={"endpoint": tap.url, "settle_time": 4})
    bucket = write_once(guard)

    def hang_up(seen):
        if "x-amz-copy-source" in seen.headers:
            raise Hangup

    tap.holding = hang_up
    assert guard.raw()(*copy(bucket)).status == 502
    assert guard.raw()("PUT", f"/{bucket}/k").status == 503
    until(lambda: guard.raw()("PUT", f"/{bucket}/k").status == 200, "the claim to lapse")


@on_ceph
def test_writes_that_no_deny_covers_pay_nothing(tapped, tap):
    bucket, s3 = tapped.new_bucket(["a"]), tapped["ada"]
    tapped.set_policy(bucket, deny("*", "s3:PutOverwriteObject", f"{bucket}/kept/*"))
    with sqlite3.connect(tapped.folder / "state/s3guard.db") as database:
        database.executescript("DROP TABLE claims; DROP TABLE notes")
    tap.reset()
    s3.put_object(Bucket=bucket, Key="k", Body=bytes(200_000))
    s3.copy_object(Bucket=bucket, Key="k", CopySource=f"{bucket}/a")
    s3.complete_multipart_upload(**begin_upload(s3, bucket, "k", b"x"))
    assert [seen.method for seen in tap.seen] == ["PUT", "GET", "PUT", "POST", "PUT", "POST"]
    assert tap.lines[1] == f"GET /{bucket}?versioning="  # for the copy's source
    with tapped.backend.refuses(bucket, "ServiceUnavailable"):
        s3.put_object(Bucket=bucket, Key="kept/k")


@on_ceph
@pytest.mark.parametrize("versioning", [None, "Enabled", "Suspended"])
def test_a_small_write_looks_once_and_that_is_enough(tapped, tap, backend, versioning):
    """Ceph's own condition is not: with versioning on, it replaces an object from before."""
    bucket = write_once(tapped)
    if versioning:
        tapped["acme"].put_bucket_versioning(Bucket=bucket, VersioningConfiguration={"Status": versioning})
    tap.reset()
    assert tapped.raw()("PUT", f"/{bucket}/k", b"first").status == 200
    assert tap.lines.count(f"HEAD /{bucket}/k") == 1
    with backend.unchanged(bucket):
        for key in "ak":
            assert tapped.raw()("PUT", f"/{bucket}/{key}", b"second").outcome == (403, "AccessDenied")
