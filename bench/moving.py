"""Import random worlds from MinIO or Ceph, and compare what each key may do there and through s3guard.

python -m bench.moving minio|ceph [--requests 10000] [--seed N] [--worlds 5] [--itself]

S3GUARD_TEST_MINIO_SERVER names MinIO's binary. S3GUARD_TEST_CEPH_ADMIN is http://KEY:SECRET@127.0.0.1:PORT, for a user
made with --admin. The worlds have the seeds N, N+1 and so on. --itself checks the harness: the store is on both sides.
"""

import argparse
import contextlib
import os
import sys
import tempfile
from collections import defaultdict
from pathlib import Path

from bench.rig import loopback_backend
from tests.moving import ceph, minio
from tests.moving.ceph_world import ceph_world
from tests.moving.differential import Result, moved_in, run
from tests.moving.minio_world import minio_world
from tests.moving.requests import ALLOWED, NOT_SERVED, REFUSED, UNCLEAR


def compare(options, seed, result):
    with contextlib.ExitStack() as stack:
        if options.store == "minio":
            world = stack.enter_context(minio_world(seed))
        else:
            store = loopback_backend(os.environ[ceph.VARIABLE])
            store.name = "ceph"
            world = stack.enter_context(ceph_world(store, seed))
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        guard, findings = (world.store, []) if options.itself else stack.enter_context(moved_in(world, folder))
        run(world, guard, options.requests // options.worlds, seed, findings, result)


def show(title, differences, examples):
    groups = defaultdict(list)
    for difference in differences:
        kinds = ", ".join(sorted({finding["kind"] for finding in difference.findings}))
        groups[difference.operation, kinds or "UNNAMED"].append(difference)
    for (operation, kinds), group in sorted(groups.items()):
        print(f"{title}: {len(group)} of {operation} ({kinds})")
        if examples or title != "narrower" or kinds == "UNNAMED":
            print(f"  {min(map(str, group), key=len)}\n")


def show_mix(result):
    verdicts = (ALLOWED, REFUSED, NOT_SERVED, UNCLEAR)
    print(f"\n{'':34}" + "".join(f"{verdict:>11}" for verdict in verdicts))
    for operation in sorted({operation for operation, _ in result.verdicts}):
        print(f"{operation:34}" + "".join(f"{result.verdicts[operation, verdict]:11}" for verdict in verdicts))


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("store", choices=["minio", "ceph"])
    parser.add_argument("--requests", type=int, default=10000)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--worlds", type=int, default=5)
    parser.add_argument("--itself", action="store_true")
    parser.add_argument("--examples", action="store_true", help="also of what is narrower and named")
    options = parser.parse_args()
    if not os.environ.get(variable := {"minio": minio.VARIABLE, "ceph": ceph.VARIABLE}[options.store]):
        parser.error(f"{variable} is not set")
    result = Result()
    for seed in range(options.seed, options.seed + options.worlds):
        compare(options, seed, result)
        print(f"after seed {seed}: {len(result.wider)} wider, {len(result.unnamed)} unnamed", flush=True)
    for title in ("narrower", "unclear", "wider"):
        show(title, getattr(result, title), options.examples)
    for change in result.drift:
        print("\ndrift:", change)
    if options.itself:
        show_mix(result)
    counts, narrower = result.counts, len(result.narrower)
    print(f"\n{counts.total()} requests: " + ", ".join(f"{count} {name}" for name, count in counts.most_common()))
    compared, allowed = counts.total() - counts[NOT_SERVED] - counts[UNCLEAR], counts["both allowed"] + narrower
    print(
        f"{len(result.wider)} wider; {narrower} narrower, {len(result.unnamed)} of them unnamed: "
        f"{narrower / max(compared, 1):.1%} of those compared, "
        f"{narrower / max(allowed, 1):.1%} of those the store allows"
    )
    sys.exit(bool(result.wider or result.unnamed or result.drift))


if __name__ == "__main__":
    main()
