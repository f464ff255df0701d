"""How long diff and who-can take, as commands, on large inputs.

python -m bench.proofs [--users 10000] [--kib 20]
"""

import argparse
import json
import random
import tempfile
import time
from pathlib import Path

from tests.support.guard import ACME, allow, deny, run_cli

ACTIONS = ["s3:GetObject", "s3:PutObject", "s3:Get*", "s3:DeleteObject", "s3:*Tagging", "s3:ListBucket"]


def statement(rng, number, who):
    team = f"team{number % 37}"
    paths = [
        f"data/{team}/*",
        f"data/{team}/*.csv",
        f"data/home/${{aws:username}}/{number}/*",
        f"data/*/y{number}/??/*",
    ]
    conditions = [
        None,
        {"IpAddress": {"aws:SourceIp": f"10.{number % 256}.0.0/16"}},
        {"StringLike": {"aws:Referer": f"https://*.site{number}.example/*"}},
        {"StringEquals": {"aws:PrincipalTag/team": team}, "Bool": {"aws:SecureTransport": "true"}},
        {"ForAllValues:StringEquals": {"s3:RequestObjectTagKeys": [team, "class"]}},
        {"DateLessThan": {"aws:CurrentTime": f"{2040 + number % 9}-01-01T00:00:00Z"}},
    ]
    effect = deny if number % 7 == 0 else allow
    return effect(who, rng.sample(ACTIONS, 2), rng.sample(paths, 2), rng.choice(conditions))


def policy(rng, size, who=None):
    statements = []
    while len(json.dumps(statements, separators=(",", ":"))) < size:
        statements.append(statement(rng, len(statements), who))
    return statements[:-1]


def timed(title, *arguments):
    began = time.perf_counter()
    found = json.loads(run_cli(*arguments, "--json").stdout)
    counts = ", ".join(f"{len(items):,} {name}" for name, items in found.items())
    print(f"{title:58}{time.perf_counter() - began:6.2f} s   {counts}")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--users", type=int, default=10_000)
    parser.add_argument("--kib", type=int, default=20)
    options, rng = parser.parse_args(), random.Random(1)
    with tempfile.TemporaryDirectory() as folder:

        def write(name, value):
            (path := Path(folder, name)).write_text(json.dumps(value))
            return path

        for kind, who in ("identity", None), ("bucket", ACME):
            old = policy(rng, options.kib << 10, who)
            edited = [statement(rng, number, who) if number % 20 == 3 else one for number, one in enumerate(old)]
            others = {"in another order": old[::-1], "one statement in 20 changed": edited}
            for title, new in (others | {"unrelated": policy(rng, options.kib << 10, who)}).items():
                pair = write("old.json", {"Statement": old}), write("new.json", {"Statement": new})
                timed(f"diff of {kind} policies, {title}", "diff", *pair)
        home = [allow(None, "s3:*Object", "data/home/${aws:username}/*")]
        policies = {f"p{n}": {"Statement": [statement(rng, n, None) for _ in range(3)]} for n in range(100)}
        account = {
            "id": ACME,
            "policies": policies | {"home": {"Statement": home}},
            "groups": {f"g{n}": {"policies": [f"p{n}", "home"]} for n in range(100)},
            "users": {
                f"u{n}": {"groups": [f"g{n % 100}"], "tags": {"team": f"team{n % 50}"}} for n in range(options.users)
            },
            "buckets": {"data": {}},
        }
        backend = {"endpoint": "http://127.0.0.1:1", "access_key": "k", "secret_key": "s"}
        config = write("s3guard.yaml", {"backend": backend, "accounts": {"acme": account}})
        for where in ("s3://data/team1/2030/*", "s3://data/*"):
            timed(f"who-can, {options.users:,} users, {where}", "who-can", "-c", config, "s3:GetObject", where)


if __name__ == "__main__":
    main()
