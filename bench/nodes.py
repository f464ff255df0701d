"""Kill one node of a four-node MinIO under load, start it again, and see which requests fail.

python -m bench.nodes [--signal KILL|STOP] [--seconds 8]

S3GUARD_TEST_MINIO_SERVER names MinIO's binary. Pairs of writers race for write-once keys, and read them back.
A MinIO that finds itself in a container refuses peers on loopback, so run this outside one.
"""

import argparse
import contextlib
import os
import signal
import sys
import tempfile
import threading
import time
from collections import Counter, defaultdict
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from tests.moving.minio import KEY, SECRET, VARIABLE
from tests.support.backends import Direct
from tests.support.clients import fetch
from tests.support.guard import Guard, deny
from tests.support.processes import free_port, running, until

CLIENTS = 8


def node(folder, ports, port):
    drives = [f"http://127.0.0.1:{one}{folder}/{one}" for one in ports]
    settings = {"MINIO_ROOT_USER": KEY, "MINIO_ROOT_PASSWORD": SECRET, "MINIO_BROWSER": "off", "MINIO_UPDATE": "off"}
    command = [
        os.environ[VARIABLE],
        "server",
        "--certs-dir",
        folder / "certs",
        "--address",
        f"127.0.0.1:{port}",
        *drives,
    ]
    return running(command, port, env=os.environ | settings | {"MINIO_CI_CD": "1"})


def load(guard, bucket, number, ending):
    """Each request's start, end, method, key, status, body and answer."""
    done, raw = [], guard.raw()
    for turn in range(100_000):
        key, data = f"{number // 2}-{turn}", (b"%d" % number).ljust(100_000 if turn % 4 == 0 else 10)
        for method, body in ("PUT", data), ("GET", b""):
            began, answer = time.monotonic(), raw(method, f"/{bucket}/{key if body else 'a'}", body)
            done.append((began, time.monotonic(), method, key, answer.status, body, answer.body))
        if ending.is_set():
            break
    return done


def report(done, struck, store, bucket):
    failed = [one for one in done if one[4] >= 500]
    print(f"{len(done):,} requests: {dict(Counter((one[2], one[4]) for one in done))}")
    for began, ended, method, _, status, _, said in failed[:20]:
        message = said.decode().partition("<Message>")[2].partition("<")[0]
        print(f"  {method} from {began - struck:+.3f} s to {ended - struck:+.3f} s: {status} {message}")
    winners = defaultdict(list)
    for _, _, method, key, status, body, _ in done:
        winners[key] += [body] * (method == "PUT" and status == 200)
    broken = [key for key, won in winners.items() if won and [store.raw("GET", f"/{bucket}/{key}").body] != won]
    print(f"{len(failed)} failed, {sum(one[0] > struck for one in failed)} of them begun after the signal")
    slowest = max(one[1] - one[0] for one in done)
    print(f"slowest: {slowest:.1f} s; write-once is broken for {len(broken)} of {len(winners):,} keys")
    return bool(broken)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--signal", choices=["KILL", "STOP"], default="KILL")
    parser.add_argument("--seconds", type=float, default=8)
    options, ports = parser.parse_args(), [free_port() for _ in range(4)]
    with contextlib.ExitStack() as stack:
        folder, urls = (
            Path(stack.enter_context(tempfile.TemporaryDirectory())),
            [f"http://127.0.0.1:{p}" for p in ports],
        )
        processes = [stack.enter_context(node(folder, ports, port)) for port in ports]
        stack.callback(lambda: [process.kill() for process in processes])  # the last ones would wait for the others
        store = Direct("minio", f"http://{KEY}:{SECRET}@127.0.0.1:{ports[0]}")
        until(lambda: all(fetch(f"{url}/minio/health/cluster").status == 200 for url in urls), "MinIO", 120)
        time.sleep(20)  # a node takes up a drive that started late only then, and cannot spare another before
        guard = Guard(folder, store, backend={"endpoint": urls, "timeout": 20}).start()
        stack.callback(guard.stop)
        bucket, ending = guard.new_bucket(["a"]), threading.Event()
        guard.set_policy(bucket, deny("*", "s3:PutOverwriteObject", f"{bucket}/*"))
        with ThreadPoolExecutor(CLIENTS) as pool:
            results = [pool.submit(load, guard, bucket, number, ending) for number in range(CLIENTS)]
            try:
                time.sleep(options.seconds / 2)
                processes[3].send_signal(getattr(signal, f"SIG{options.signal}"))
                struck = time.monotonic()
                time.sleep(options.seconds)
                processes[3].send_signal(signal.SIGCONT)
                if options.signal == "KILL":
                    stack.callback(stack.enter_context(node(folder, ports, ports[3])).kill)
                until(lambda: f"{urls[3]} is in use again" in guard.log, "the node to be back", 60)
                time.sleep(options.seconds / 2)
            finally:
                ending.set()
        print(*(line for line in guard.log.splitlines() if "the backend at" in line), sep="\n")
        sys.exit(report([one for result in results for one in result.result()], struck, store, bucket))


if __name__ == "__main__":
    main()
