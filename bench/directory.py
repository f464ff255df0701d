"""How long the first sync of a large directory takes, and how requests fare meanwhile. It needs slapd and python-ldap.

python -m bench.directory [USERS]
"""

import re
import statistics
import sys
import tempfile
import time
from pathlib import Path

from tests.support.backends import Direct
from tests.support.guard import ACCOUNTS, Guard
from tests.support.iam import Keys
from tests.support.slapd import GROUPS, PEOPLE, Slapd


def ldif(count):
    """Each user is in a team of 100, and the teams are in one group."""
    people = [f"uid=user{n},{PEOPLE}" for n in range(count)]
    teams = {f"team{n}": people[n : n + 100] for n in range(0, count, 100)}
    teams["everyone"] = [f"cn={name},{GROUPS}" for name in teams]
    users = (f"dn: {dn}\nobjectClass: inetOrgPerson\nuid: user{n}\ncn: U\nsn: U\n\n" for n, dn in enumerate(people))
    groups = (
        f"dn: cn={name},{GROUPS}\nobjectClass: groupOfNames\ncn: {name}\n"
        + "".join(f"member: {m}\n" for m in dns)
        + "\n"
        for name, dns in teams.items()
    )
    return "".join([*users, *groups])


def times_until(done, keys):
    times = []
    while not done() and len(times) < 20_000:
        began = time.monotonic()
        if (status := keys.query("GetCallerIdentity").status) != 200:
            sys.exit(f"a request got {status}")
        times.append((time.monotonic() - began) * 1000)
        time.sleep(0.01)
    cuts = statistics.quantiles(times, n=100)
    return f"{len(times)} requests: median {cuts[49]:.0f} ms, p99 {cuts[98]:.0f} ms, slowest {max(times):.0f} ms"


def main(count=50_000):
    with Slapd(ldif(count)) as slapd, tempfile.TemporaryDirectory() as folder:
        guard = Guard(Path(folder), Direct("none", "http://key:secret@127.0.0.1:1")).start()
        try:
            keys, began = Keys.declared(guard), time.monotonic()
            print("before:", times_until(lambda: time.monotonic() > began + 2, keys))
            accounts = ACCOUNTS | {"acme": ACCOUNTS["acme"] | {"directory": slapd.settings(sync_every=600)}}
            guard.reload(accounts=accounts)
            began = time.monotonic()
            during = times_until(lambda: keys.query("GetUser", UserName=f"user{count - 1}").status == 200, keys)
            print(f"in force after {time.monotonic() - began:.1f} s; meanwhile {during}")
            print(re.search("synchronized.*", guard.log)[0])
            print(
                "a worker then holds",
                re.search(r"VmRSS:\s*(.*)", Path(f"/proc/{guard.workers[0]}/status").read_text())[1],
            )
        finally:
            guard.stop()


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
