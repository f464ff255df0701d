"""PostgreSQL as it is run in production: behind PgBouncer, with TLS, and with a standby."""

import itertools
import os
import shutil
import signal
import socket
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from s3guard.secret import Secret
from s3guard.state.database import DatabaseError
from s3guard.state.postgres import Postgres as Database
from tests.proxy.test_write_once import write_once
from tests.support.certificates import make_certificates
from tests.support.iam import Keys, new_user, rule
from tests.support.marks import on_moto
from tests.support.postgres import STATE_KEY, Postgres
from tests.support.processes import until


def with_hosts(database, *ports):
    return f"postgresql://guard:s3cr3t@{','.join(f'127.0.0.1:{port}' for port in ports)}/{database}"


async def outcome(url):
    database = Database(Secret(url))
    try:
        await database.open()
        return (await database.read(("SELECT revision FROM head", [])))[0][0]
    except DatabaseError as error:
        assert "s3cr3t" not in str(error)
        return str(error)
    finally:
        await database.close()


@on_moto
def test_behind_pgbouncer(start_guard, postgres):
    with postgres.pgbouncer() as port:
        settings = postgres.settings(postgres.new_database(), port)
        one, two = start_guard(**settings), start_guard(**settings)
        bucket, (_, keys) = write_once(one), new_user(one, rule("Allow", "s3:*"))
        keys.url = two.url
        until(lambda: keys.s3("GET", f"/{bucket}/a") == 200, "the new user")
        assert [keys.s3("PUT", f"/{bucket}/k") for _ in "12"] == [200, 403]


@on_moto
def test_a_silent_first_host_is_passed_over(start_guard, postgres):
    with socket.create_server(("127.0.0.1", 0)) as silent:
        url = with_hosts(postgres.new_database(), silent.getsockname()[1], postgres.port)
        guard = start_guard(state=url, state_key=STATE_KEY)
        assert guard.raw()("PUT", f"/{write_once(guard)}/k").status == 200


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ("connect_timeout=2&keepalives=1&keepalives_idle=30&keepalives_count=3&tcp_user_timeout=9000", 0),
        ("channel_binding=prefer&gssencmode=disable&target_session_attrs=any&application_name=mine", 0),
        ("channel_binding=require", "add sslmode=verify-full"),
        ("require_auth=scram-sha-256", "cannot do what require_auth"),
        ("connect_timeout=soon", "connect_timeout in the URL must be a whole number"),
        ("sslmode=require", "offers no TLS"),
        ("sslmode=verify-full&sslrootcert=/no/such.pem", "cannot be opened"),
        ("sslmode=sometimes", "URL is not valid"),
        ("no_such_thing=1", 'unrecognized configuration parameter "no_such_thing"'),
    ],
)
async def test_libpqs_options_work_or_are_named(postgres, options, expected):
    found = await outcome(f"{postgres.url(postgres.new_database())}?{options}")
    assert found == 0 if expected == 0 else expected in found, found


async def test_a_port_that_cannot_be():
    assert "URL is not valid" in await outcome("postgresql://guard:s3cr3t@127.0.0.1:99999/db")


async def test_tls(postgres, tmp_path):
    ca, cert, key = make_certificates(tmp_path / "own", plain=True)
    with Postgres() as server:
        for name in (shutil.copy(path, server.folder) for path in (cert, key)):
            os.chmod(name, 0o600)
            shutil.chown(name, server.options.get("user", os.getuid()))
        server.set(ssl_cert_file="cert.pem", ssl_key_file="key.pem", ssl="on")
        url = f"{server.url(server.new_database())}?sslmode=verify-full&channel_binding=require&sslrootcert="
        assert await outcome(url + ca) == 0
        assert "certificate is not trusted" in await outcome(url + make_certificates(tmp_path / "other")[0])


@on_moto
def test_a_synchronous_standby_is_promoted_under_load_and_nothing_acknowledged_is_lost(start_guard, postgres, backend):
    with Postgres() as primary, Postgres(standby_of=primary) as standby:
        primary.set(synchronous_standby_names="*")
        until(lambda: primary.sql("postgres", "SELECT sync_state FROM pg_stat_replication").stdout == "sync\n", "it")
        url = with_hosts(primary.new_database(), standby.port, primary.port)
        hosts = [start_guard(state=url, state_key=STATE_KEY) for _ in "12"]
        bucket, users, objects, ending = write_once(hosts[0]), [], [], threading.Event()
        until(lambda: hosts[1].raw()("GET", f"/{bucket}?policy").status == 200, "the policy")

        def work(number):
            host, statuses = hosts[number % 2], set()
            for turn in itertools.takewhile(lambda _: not ending.is_set(), range(2000)):
                statuses.add(status := Keys.declared(host).query("CreateUser", UserName=f"u{number}-{turn}").status)
                users.extend([f"u{number}-{turn}"] * (status == 200))
                statuses.add(status := host.raw()("PUT", f"/{bucket}/k{turn}", b"%d" % number).status)
                objects.extend([(f"k{turn}", b"%d" % number)] * (status == 200))
            return statuses

        with ThreadPoolExecutor(4) as pool:
            statuses = pool.map(work, range(4))
            try:
                until(lambda: len(users) > 40, "some load")
                primary.stop()
                before = len(users)
                standby.sql("postgres", "SELECT pg_promote()").check_returncode()
                until(lambda: len(users) > before + 40, "work on the standby")
            finally:
                ending.set()
            assert set().union(*statuses) <= {200, 403, 503}
        for host in hosts:
            listed = Keys.declared(host).client("iam").list_users
            until(
                lambda listed=listed: set(users) <= {one["UserName"] for one in listed(MaxItems=1000)["Users"]},
                "all",
                5,
            )
        assert len(dict(objects)) == len(objects)
        assert all(backend.raw("GET", f"/{bucket}/{key}").body == data for key, data in objects)


@on_moto
def test_what_only_the_old_primary_had_is_forgotten(start_guard, postgres):
    """Even if the new one is at the same revision by the time that the host reaches it."""
    with Postgres() as primary:
        database = primary.new_database()
        Keys.declared(start_guard(**primary.settings(database))).query("CreateUser", UserName="kept")
        with Postgres(standby_of=primary) as standby:
            iam = Keys.declared(
                start_guard(state=with_hosts(database, primary.port, standby.port), state_key=STATE_KEY)
            )
            standby.sql("postgres", "SELECT pg_promote()").check_returncode()
            iam.query("CreateUser", UserName="phantom")
            Keys.declared(start_guard(**standby.settings(database))).query("CreateUser", UserName="real")
            assert iam.query("GetUser", UserName="phantom").status == 200
            primary.process.send_signal(signal.SIGQUIT)
            until(lambda: iam.query("GetUser", UserName="real").status == 200, "the new primary's state")
            assert [iam.query("GetUser", UserName=name).status for name in ("phantom", "kept")] == [404, 200]
