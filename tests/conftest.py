"""Backends and proxies for the tests. docs/development.md lists the environment variables that choose them."""

import contextlib
import os
import sys

import pytest
from hypothesis import HealthCheck, settings

from tests.support import ceph
from tests.support.backends import Direct
from tests.support.guard import Guard
from tests.support.in_process import InProcess
from tests.support.postgres import Postgres
from tests.support.processes import free_port, missing, running
from tests.support.tap import Tap

for _name in [name for name in os.environ if name.startswith("AWS_")]:
    del os.environ[_name]
os.environ.update(AWS_EC2_METADATA_DISABLED="true", AWS_CONFIG_FILE=os.devnull, AWS_SHARED_CREDENTIALS_FILE=os.devnull)

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")

EXTRA = dict(item.split("=", 1) for item in os.environ.get("S3GUARD_TEST_BACKENDS", "").split())
# Files that go through whole tables or generated cases, or wait for real time to pass.
LONG = {
    *("commit_point", "contract", "scenarios", "overwrite", "backend_quirks", "profiles", "bodies", "endings"),
    *("parsers", "against_naive", "unmatched_is_true", "web_identity", "limits", "audit", "exhaustively"),
}
_services = contextlib.ExitStack()


def _start_ceph():
    if "S3GUARD_TEST_CEPH" not in os.environ and ceph.is_installed():
        os.environ["S3GUARD_TEST_CEPH"] = _services.enter_context(ceph.ceph())
        os.environ["S3GUARD_TEST_CEPH_ADMIN"] = os.environ["S3GUARD_TEST_CEPH"].replace(ceph.KEY, ceph.ADMIN)
    return os.environ.get("S3GUARD_TEST_CEPH") or None


def pytest_configure(config):
    leads = config.getoption("numprocesses", None) and not hasattr(config, "workerinput")
    if leads and config.getoption("markexpr") != "not slow":
        _start_ceph()  # one for all of xdist's workers, which inherit its address


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """The first tier is what is left: it needs no s3guard process and no service but moto, and is not in LONG."""
    for item in items:
        given = item.callspec.params if hasattr(item, "callspec") else {}
        services = {"postgres", "browser"} & {*item.fixturenames, *map(str, given.values())}
        if given.get("backend", "moto") != "moto" or services or item.get_closest_marker("own_process"):
            item.add_marker("slow")
        if item.path.stem.removeprefix("test_") in LONG:
            item.add_marker("slow")
        if (lacking := item.get_closest_marker("not_on")) and given.get("backend") == lacking.args[0]:
            item.add_marker(pytest.mark.skip(" ".join(lacking.args)))


def pytest_unconfigure():
    _services.close()


@pytest.fixture(scope="session")
def moto():
    port = free_port()
    with running([sys.executable, "-m", "moto.server", "-H", "127.0.0.1", "-p", port], port):
        yield Direct("moto", f"http://motokey:motosecret@127.0.0.1:{port}")


@pytest.fixture(scope="session", params=["moto", "ceph", *EXTRA])
def backend(request):
    """Each backend in turn. Narrow it with the marks in tests/support/marks.py."""
    if request.param == "moto":
        return request.getfixturevalue("moto")
    if request.param == "ceph":
        return Direct("ceph", _start_ceph() or missing(f"Ceph ({ceph.DEBIAN_PACKAGES})"))
    return Direct(request.param, EXTRA[request.param])


@pytest.fixture(scope="session")
def guards(tmp_path_factory):
    """A proxy with the usual accounts for each backend, started on first use. Before a real one it is a process."""
    started = {}

    def guard_of(backend):
        if backend.name not in started:
            kind = InProcess if backend.name == "moto" else Guard
            started[backend.name] = kind(tmp_path_factory.mktemp("guard"), backend).start()
        return started[backend.name]

    yield guard_of
    for guard in started.values():
        guard.stop()


@pytest.fixture
def guard(backend, guards):
    return guards(backend)


@pytest.fixture
def bucket(guard):
    """A bucket of acme's that holds the key `a`."""
    return guard.new_bucket(["a"])


@pytest.fixture
def start_guard(request, backend, tmp_path_factory):
    """Starts a proxy of the test's own, with other settings: in this process, unless it is marked `own_process`."""
    kind = Guard if request.node.get_closest_marker("own_process") else InProcess
    with contextlib.ExitStack() as stack:

        def start(**settings):
            guard = kind(tmp_path_factory.mktemp("guard"), backend, **settings).start()
            stack.callback(guard.stop)
            return guard

        yield start


@pytest.fixture
def tap(backend):
    with Tap(backend.url) as relay:
        yield relay


@pytest.fixture
def tapped(start_guard, tap):
    """A proxy that reaches the backend through `tap`."""
    return start_guard(backend={"endpoint": tap.url})


@pytest.fixture(scope="session")
def postgres():
    with Postgres() as server:
        yield server
