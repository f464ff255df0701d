"""Run the model test for longer, and print each kind of violation with a short trace.

python -m bench.model [--minutes N] [--seed S] [--checkout FOLDER] [http://KEY:SECRET@127.0.0.1:PORT]

Without a URL, it starts Ceph. With --checkout, it runs the s3guard in that folder.
"""

import argparse
import contextlib
import random
import sys
import tempfile
import time
from pathlib import Path

from bench.rig import backend_from_arguments
from tests.model.findings import Findings
from tests.model.machine import GUARD_SETTINGS, explore
from tests.model.request import OPERATIONS
from tests.support.guard import Guard

BATCH = 50  # examples


def announce(kind, seconds):
    print(f"{seconds:4.0f} s  {kind}", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("url", nargs="?")
    parser.add_argument("--minutes", type=float, default=5)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--checkout", type=Path, default=Path(__file__).parents[1])
    options = parser.parse_args()
    if not (options.checkout / "s3guard").is_dir():
        parser.error(f"{options.checkout} has no s3guard")
    with backend_from_arguments() as backend, tempfile.TemporaryDirectory() as folder:
        with contextlib.chdir(options.checkout):  # `python -m` looks there first
            guard = Guard(Path(folder), backend, **GUARD_SETTINGS).start()
        try:
            findings, deadline = Findings(announce), time.monotonic() + options.minutes * 60
            seeds = random.Random(options.seed)
            while time.monotonic() < deadline:
                explore(guard, backend, findings, seeds.getrandbits(32), BATCH, deadline)
            print(f"\n{findings}")
            tried = {name for name in OPERATIONS if findings.totals[name, True] + findings.totals[name, False]}
            succeeded = sum(findings.totals[name, True] > 0 for name in OPERATIONS)
            print(f"{len(tried)} of {len(OPERATIONS)} operations were sent, and {succeeded} succeeded at least once")
        finally:
            guard.stop()
    sys.exit(bool(findings.counts))


if __name__ == "__main__":
    main()
