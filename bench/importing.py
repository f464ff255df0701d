"""How long an import takes: a zip with many users, each with a policy, a group and a service account, before moto.

python -m bench.importing [USERS]
"""

import json
import sys
import tempfile
import time
import zipfile
from pathlib import Path

from tests.support.backends import Direct
from tests.support.guard import Guard, run_cli
from tests.support.iam import Keys, document, rule
from tests.support.processes import free_port, running


def files(count):
    def policy(number):
        return json.loads(document(rule("Allow", ["s3:*Object", "s3:List*"], f"arn:aws:s3:::team-{number}/*")))

    names = [f"user-{number}" for number in range(count)]
    key = {"secretKey": "not-a-secret", "status": "on"}
    return {
        "policies": {name: policy(number) for number, name in enumerate(names)},
        "users": dict.fromkeys(names, key | {"status": "enabled"}),
        "groups": {f"group-{n}": {"status": "enabled", "members": names[n::100]} for n in range(100)},
        "svcaccts": {f"key-of-{name}": key | {"parent": name, "sessionPolicy": policy(0)} for name in names},
        "user_mappings": {name: {"policy": name} for name in names},
        "group_mappings": {},
    }


def main(count=10_000):
    port = free_port()
    with (
        tempfile.TemporaryDirectory() as folder,
        running([sys.executable, "-m", "moto.server", "-H", "127.0.0.1", "-p", port], port),
    ):
        with zipfile.ZipFile(export := Path(folder, "export.zip"), "w", zipfile.ZIP_DEFLATED) as file:
            for name, content in files(count).items():
                file.writestr(f"iam-assets/{name}.json", json.dumps(content))
        store = Direct("moto", f"http://key:secret@127.0.0.1:{port}")
        guard = Guard(Path(folder), store, backend={"profile": "minio"}, accounts={"main": {}}).start()
        try:
            for what in "first import", "repeat":
                began = time.monotonic()
                done = run_cli("import", "minio", "-c", guard.path, "--from", export, "--json")
                print(f"{what}: {time.monotonic() - began:.1f} s, {json.loads(done.stdout)['changes']}")
            print(
                "the last user gets",
                Keys(guard.url, f"user-{count - 1}", "not-a-secret").query("GetCallerIdentity").status,
            )
        finally:
            guard.stop()


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
