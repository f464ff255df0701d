"""Several hosts on PostgreSQL."""

import pytest

from tests.proxy.test_endpoints import OPS, metric
from tests.proxy.test_write_once import Hold, copy, write_once
from tests.support.clients import read
from tests.support.guard import Guard, allow, deny, run_cli
from tests.support.iam import Keys, new_user, rule
from tests.support.marks import on_ceph, on_moto, own_process
from tests.support.postgres import STATE_KEY, Link
from tests.support.processes import until
from tests.support.races import Races


@on_ceph
def test_two_hosts_are_one_service(start_guard, postgres):
    database = postgres.new_database()
    one, two = (start_guard(**postgres.settings(database), unowned_buckets="globex") for _ in "12")
    listeners = "SELECT count(pg_terminate_backend(pid)) FROM pg_stat_activity WHERE query ~ '^(LISTEN|SELECT 1$)'"
    assert until(lambda: int(postgres.sql(database, f"{listeners} AND datname = '{database}'").stdout), "a listener")
    bucket = one.new_bucket()
    assert [two.raw(root)("GET", f"/{bucket}").status for root in ("globex", "acme")] == [403, 200]
    user, keys = new_user(one, rule("Allow", "s3:*"))
    session = Keys.issued(two, keys.client("sts").get_session_token()["Credentials"])
    until(lambda: session.s3("GET", "/") == 200, "the new user")
    Keys.declared(one).query("DisableUser", UserName=user)
    until(lambda: session.s3("GET", "/") == 403, "the session's end")

    races = Races(one, seed=3, others=[two])
    until(lambda: two.raw()("GET", f"/{races.bucket}?policy").status == 200, "the policy")
    outcomes = {key: races.run(key) for key in map(str, range(15))}
    assert {tuple(sorted(statuses)) for statuses, _ in outcomes.values()} == {(200, *[403] * 5)}
    assert races.violations({key: contents for key, (_, contents) in outcomes.items()}) == []


@on_ceph
def test_while_the_database_is_away(start_guard, postgres, backend):
    guard = start_guard(**postgres.settings(postgres.new_database()), max_staleness=6, **OPS)
    bucket, raw = write_once(guard), guard.raw()
    postgres.stop()
    try:
        assert raw("GET", f"/{bucket}/a").status == 200
        assert (raw("PUT", f"/{bucket}/k").status, raw("DELETE", f"/{bucket}?policy").status) == (503, 503)
        until(lambda: raw("GET", f"/{bucket}/a").status == 503, "the bound")
        assert metric(guard, "database_failing") == 1
    finally:
        postgres.start()
    assert backend.raw("HEAD", f"/{bucket}/k").status == 404
    until(lambda: raw("PUT", f"/{bucket}/k").status == 200, "recovery")
    until(lambda: metric(guard, "database_failing") == 0, "the gauge")
    assert raw("PUT", f"/{bucket}/k").status == 403


@own_process
@on_ceph
@pytest.mark.parametrize("fault", ["killed", "cut off"])
def test_a_host_that_is_lost_while_it_holds_a_claim(start_guard, postgres, tap, backend, fault):
    database = postgres.new_database()
    with Link(postgres.port) as link:
        lost = start_guard(**postgres.settings(database, link.port), backend={"endpoint": tap.url})
        bucket, hold = write_once(lost), Hold(tap)
        other = start_guard(**postgres.settings(database))
        first = lost.raw().begin(*copy(bucket))
        assert hold.reached.wait(30)
        lost.crash() if fault == "killed" else link.up.clear()
        with backend.unchanged(bucket):
            assert other.raw()("PUT", f"/{bucket}/k", b"rival").status == 503
        hold.release.set()
        assert fault == "killed" or first.getresponse().status == 200
        until(lambda: other.raw()("PUT", f"/{bucket}/k", b"rival").status == 403, "the outcome")
    assert read(backend.s3, bucket, "k") == b"a"


@own_process
@on_moto
def test_state_moves_from_sqlite_to_postgres_whole(start_guard, postgres, backend, tmp_path):
    old = start_guard(state_key=STATE_KEY)
    bucket, (_, keys) = old.new_bucket(["a", "b"], ObjectOwnership="ObjectWriter"), new_user(old, rule("Allow", "s3:*"))
    old["acme"].put_object_acl(Bucket=bucket, Key="a", ACL="public-read")
    old.set_policy(bucket, allow("kim", "s3:ListBucket", bucket), deny("rex", "s3:*", f"{bucket}/*"))
    assert run_cli("state", "export", "-c", old.path, tmp_path / "backup").returncode == 0
    assert keys.secret not in (tmp_path / "backup").read_text()
    database = postgres.new_database()
    wrong = Guard(tmp_path, backend, **postgres.settings(database) | {"state_key": "x" * 32})
    assert "sealed with another key" in run_cli("state", "import", "-c", wrong.path, tmp_path / "backup").stderr
    new = start_guard(**postgres.settings(database))
    assert run_cli("state", "import", "-c", new.path, tmp_path / "backup").returncode == 0
    keys.url = new.url
    until(lambda: keys.s3("GET", f"/{bucket}/b") == 200, "the import")
    requests = (None, "/a"), (None, "/b"), ("kim", ""), ("rex", "/a")
    assert [new.raw(user)("GET", f"/{bucket}{path}").status for user, path in requests] == [200, 403, 200, 403]
    postgres.sql(database, "INSERT INTO schema_version VALUES (99)")
    result = run_cli("serve", "-c", new.path)
    assert (result.returncode, "schema version 99" in result.stderr, "s3cr3t" in result.stderr) == (1, True, False)
