"""Race six mixed writers for each of 1,000 write-once keys over two workers: calmly, then with workers being killed.

python -m bench.races [http://KEY:SECRET@127.0.0.1:PORT]     without a URL, it starts Ceph
"""

import sys
import tempfile
from pathlib import Path

from bench.rig import backend_from_arguments
from tests.support.guard import Guard
from tests.support.processes import until
from tests.support.races import Races

COUNT, KILL_SHARE = 1000, 0.1


def measure(guard, killing):
    races, acknowledged, undecided = Races(guard, seed=int(killing)), {}, 0
    for key in map(str, range(COUNT)):
        kill = killing and races.rng.random() < KILL_SHARE
        statuses, acknowledged[key] = races.run(key, kill)
        undecided += not kill and sorted(statuses, key=str) != [200] + [403] * 5
        until(lambda: guard.log.count("is ready") >= 2 + races.kills, "a worker's replacement")
    violations = races.violations(acknowledged)
    print(f"{COUNT} races, {races.kills} kills: {len(violations)} violations")
    print(f"  {undecided} races with no kill and not exactly one winner")
    print(f"  answers {dict(races.statuses)}; won by {dict(races.winners)}")
    return not violations and not undecided


def main():
    with backend_from_arguments() as backend, tempfile.TemporaryDirectory() as folder:
        guard = Guard(Path(folder), backend, workers=2).start()
        try:
            results = [measure(guard, killing) for killing in (False, True)]
        finally:
            guard.stop()
    sys.exit(not all(results))


if __name__ == "__main__":
    main()
