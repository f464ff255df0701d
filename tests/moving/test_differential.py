"""After an import, nobody may do more than at the store, and the report names whatever they can no longer do."""

import os

import pytest

from tests.moving import ceph, minio
from tests.moving.ceph_world import ceph_world
from tests.moving.differential import moved_in, run
from tests.moving.minio_world import minio_world
from tests.support.backends import Direct
from tests.support.marks import own_process

SEED, REQUESTS = 1, 600


@pytest.fixture(params=["minio", "ceph"])
def world(request):
    variable = {"minio": minio.VARIABLE, "ceph": ceph.VARIABLE}[request.param]
    if not (value := os.environ.get(variable)):
        pytest.skip(f"{variable} is not set")
    with minio_world(SEED) if request.param == "minio" else ceph_world(Direct("ceph", value), SEED) as world:
        yield world


@own_process
def test_none_is_wider_and_every_narrower_one_is_named(world, tmp_path):
    with moved_in(world, tmp_path) as (guard, findings):
        result = run(world, guard, REQUESTS, SEED, findings)
    assert not result.drift
    for kind in ("wider", "unnamed", "unclear"):
        cases = getattr(result, kind)
        assert not len(cases), f"{len(cases)} {kind}:\n" + "\n".join(map(str, cases[:5]))
    assert min(result.counts["both allowed"], result.counts["both refused"]) > REQUESTS / 10, result.counts
