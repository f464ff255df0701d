"""s3guard beside nginx and a bare Python proxy, each on one core, with wrk and a static backend on another.

python -m bench.speed [--only small,large,tail,scale,memory,real,costs,once,tenfold]
                      [--backend URL]... [--peer URL --peer-pid PID]

The last four parts need a real backend, as http://KEY:SECRET@127.0.0.1:PORT. A peer is another gateway, already running
before the first backend. Each backend is sent several GB, which Ceph frees only later. It needs Linux, nginx, wrk,
two idle cores, and 6 GB in /dev/shm.
"""

import argparse
import asyncio
import contextlib
import hashlib
import json
import os
import socket
import sys
import tempfile
import time
from pathlib import Path

from bench.costs import Costs
from bench.load import (
    CHUNKS,
    KEYS,
    LARGE,
    LOAD_CORE,
    PROXY_CORE,
    SMALL,
    UNSIGNED,
    Run,
    Work,
    in_turns,
    nginx,
    pin,
    signed,
)
from bench.rig import loopback_backend, megabytes
from s3guard.identity.entities import Bucket
from s3guard.identity.snapshot import Rules, Snapshot
from s3guard.state.snapshots import Beacon, State
from s3guard.state.sqlite import Sqlite
from tests.support.backends import Direct
from tests.support.clients import Raw, answer_of, unique
from tests.support.guard import ACME, Guard, allow, arn, deny, keyed
from tests.support.processes import free_port, running


def policy(bucket, statements):
    """Grants to other users on other folders, a Deny that applies and does not match, and last the deciding Allow."""
    actions, local = ["s3:GetObject", "s3:PutObject"], {"aws:SourceIp": "127.0.0.0/8"}
    others = [allow(arn(f"user/u{n}"), actions, f"{bucket}/team-{n}/*", Sid=f"Team{n}") for n in range(statements - 2)]
    own = allow(ACME, actions, f"{bucket}/home/${{aws:username}}/*", Sid="Home")
    return json.dumps({"Statement": [*others, deny("*", "s3:*", f"{bucket}/*", {"NotIpAddress": local}), own]})


def hashing(_seconds=None):
    """How often a second the proxy's core hashes the large body."""
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {PROXY_CORE})
    began = time.perf_counter()
    for _ in range(8):
        hashlib.sha256(LARGE)
    rate = 8 / (time.perf_counter() - began)
    os.sched_setaffinity(0, cores)
    return Run(rate, 0, 0, rate)


class Bench(contextlib.ExitStack):
    def __enter__(self):
        self.home = Path(self.enter_context(tempfile.TemporaryDirectory(dir="/dev/shm")))
        (self.home / "www").mkdir()
        for name, data in ("small", SMALL), ("large", LARGE):
            (self.home / "www" / name).write_bytes(data)
        url, _ = self.enter_context(nginx(self.home))
        self.static = Direct("static", url.replace("//", "//key:secret@"))
        self.nginx = self.enter_context(nginx(self.home, url))[0]
        self.bare, self.guard = self.serve("bench.bare", PROXY_CORE, url), self.start(self.static)
        return self

    def serve(self, module, core, *arguments):
        port = free_port()
        pin(core, self.enter_context(running([sys.executable, "-m", module, port, *arguments], port)).pid)
        return f"http://127.0.0.1:{port}"

    def start(self, backend, size=1, statements=20, stem="bucket", checkout=None, **settings):
        folder = Path(tempfile.mkdtemp(dir=self.home))
        buckets = [
            Bucket(account=ACME, name=f"{stem}-{n}", policy=policy(f"{stem}-{n}", statements)) for n in range(size)
        ]

        async def fill(database):
            await database.open()
            await State(database, Snapshot.of(Rules(), []), Beacon(), 9).change(lambda _: buckets)
            await database.close()

        asyncio.run(fill(Sqlite(folder / "state")))
        accounts = {
            "acme": {"id": ACME, "root": keyed("acme"), "users": {f"u{n}": keyed(f"u{n}") for n in range(size)}}
        }
        guard = Guard(folder, backend, accounts=accounts, audit={"path": "audit.jsonl"}, **settings)
        guard.checkout, began = checkout, time.monotonic()
        self.callback(guard.start().stop)
        guard.start_seconds = time.monotonic() - began
        pin(PROXY_CORE, guard.process.pid, *guard.workers)
        return guard

    def work(self, url, name, body=b"", form=None, connections=32, pids=(), raw=None, bucket="bucket-0"):
        raw = raw or Raw(url, "U0", "u0-s3cr3t")
        paths = [f"/{bucket}/home/u0/{n}/{name}" for n in range(KEYS if name.startswith("small") else 1)]
        requests = [signed(raw, "PUT" if body else "GET", path, body, form) for path in paths]
        return Work(self.home, url, requests, connections, pids)

    def small(self):
        urls = {"nginx": self.nginx, "bare": self.bare, "s3guard": self.guard.url}
        for title, name, body in ("4 KiB GET", "small", b""), ("4 KiB PUT", "small-put", SMALL):
            rates = {
                k: run.rate for k, run in in_turns(**{k: self.work(url, name, body) for k, url in urls.items()}).items()
            }
            ratios = (f"{rates['s3guard'] / rates[other]:.2f}x {other}" for other in ("bare", "nginx"))
            print(f"{title}, requests/s:", *(f"{k} {rate:.0f}," for k, rate in rates.items()), *ratios)

    def large(self):
        sink = self.serve("bench.sink", LOAD_CORE)
        to_sink = self.start(Direct("sink", sink.replace("//", "//key:secret@"))).url
        for title, body, urls in (
            ("64 MiB GET", b"", (self.nginx, self.guard.url)),
            ("64 MiB PUT, unsigned", LARGE, (self.nginx, self.guard.url)),
            ("  to a backend that drops it", LARGE, (self.enter_context(nginx(self.home, sink))[0], to_sink)),
        ):
            theirs, ours = (self.work(url, "large", body, UNSIGNED, 2) for url in urls)
            theirs, ours = (run.rate * 64 for run in in_turns(theirs=theirs, ours=ours).values())
            print(f"{title}, MiB/s: nginx {theirs:.0f}, s3guard {ours:.0f}, {ours / theirs:.2f}x")
        runs = in_turns(hashing=hashing, ours=self.work(to_sink, "large", LARGE, CHUNKS, 2))
        theirs, ours = (run.rate * 64 for run in runs.values())
        print(f"64 MiB PUT, signed chunks, MiB/s: SHA-256 {theirs:.0f}, s3guard {ours:.0f}, {ours / theirs:.2f}x")

    def tail(self):
        small, large = self.work(self.guard.url, "small"), self.work(self.guard.url, "large", connections=4)

        def beside(seconds=3):
            with large.start(seconds + 1):
                time.sleep(0.3)
                return small(seconds)

        alone, busy = (run.p99_ms for run in in_turns(alone=small, busy=beside).values())
        print(f"p99 of 4 KiB GETs, ms: alone {alone:.1f}, beside four large transfers {busy:.1f}, {busy / alone:.1f}x")

    def scale(self):
        for size in (2500, 10_000):
            guard = self.start(self.static, size, statements=103)
            resident = megabytes(guard.workers[0], "VmRSS")
            print(f"{size} users and buckets: starts in {guard.start_seconds:.1f} s, {resident} MB in the worker")
        spread = [signed(guard.raw(f"u{n}"), "GET", f"/bucket-{n}/home/u{n}/small") for n in range(0, size, 100)]
        few, many = in_turns(
            few=self.work(self.guard.url, "small"), many=Work(self.home, guard.url, spread, 32)
        ).values()
        each = (megabytes(guard.workers[0], "VmRSS") - resident) * 1000 / len(spread)
        length = len(policy("bucket-9999", 103))
        print(f"  {length}-byte policies, {len(spread)} users and buckets active ({each:.0f} kB each):", end=" ")
        print(f"{many.rate:.0f} requests/s, {many.rate / few.rate:.2f}x the small set-up")

    def memory(self):
        guard, size = self.start(self.static), {"Content-Length": str(5 * 2**30)}
        upload = guard.raw("u0").begin(
            "PUT", "/bucket-0/home/u0/huge", headers={"x-amz-content-sha256": UNSIGNED}, unsigned=size
        )
        for _ in range(80):
            upload.send(LARGE)
        print(f"5 GiB upload: status {answer_of(upload).status}, peak {megabytes(guard.workers[0], 'VmHWM')} MB")
        (self.home / "www/huge").unlink()
        readers = [guard.raw("u0").begin("GET", "/bucket-0/home/u0/large") for _ in range(200)]
        for _ in range(40):
            time.sleep(0.1)
            received = sum(len(reader.sock.recv(65536, socket.MSG_WAITALL)) > 0 for reader in readers)
        print(f"{received} slow downloads: peak {megabytes(guard.workers[0], 'VmHWM')} MB")
        for reader in readers:
            reader.close()

    def real(self, backend, peer, peer_pid):
        guard = self.start(backend, stem=(stem := unique()))
        backend.s3.create_bucket(Bucket=(bucket := f"{stem}-0"))
        for name, data in ("small", SMALL), ("large", LARGE):
            for n in range(KEYS if name == "small" else 1):
                backend.s3.put_object(Bucket=bucket, Key=f"home/u0/{n}/{name}", Body=data)
        ways = {"direct": backend.raw, "s3guard": guard.raw("u0")}
        print(f"Before {backend.url}:")
        for title, name, body in (
            ("4 KiB GET", "small", b""),
            ("64 MiB GET", "large", b""),
            ("64 MiB PUT", "large", LARGE),
        ):
            runs = in_turns(
                **{k: self.work(raw.url, name, body, UNSIGNED, 1, (), raw, bucket) for k, raw in ways.items()}
            )
            figures = (
                f"{k} {run.median_ms:.2f} ms" if name == "small" else f"{k} {run.rate * 64:.0f} MiB/s"
                for k, run in runs.items()
            )
            print(f"  {title}, one connection:", ", ".join(figures))
        if peer:
            pin(PROXY_CORE, peer_pid)
            rivals = {"peer": (peer.raw, [peer_pid]), "s3guard": (guard.raw("u0"), guard.workers)}
            for title, name, body in ("4 KiB GET", "small", b""), ("4 KiB PUT", "small-put", SMALL):
                runs = in_turns(
                    **{
                        k: self.work(raw.url, name, body, None, 32, pids, raw, bucket)
                        for k, (raw, pids) in rivals.items()
                    }
                )
                theirs, ours = (run.per_cpu_second for run in runs.values())
                print(f"  {title}, requests a CPU second: peer {theirs:.0f}, s3guard {ours:.0f}, {ours / theirs:.1f}x")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--only", default="small,large,tail,scale,memory,real,costs,once,tenfold")
    parser.add_argument("--backend", "--store", action="append", default=[], type=loopback_backend)
    parser.add_argument("--peer", type=loopback_backend)
    parser.add_argument("--peer-pid", type=int)
    parser.add_argument("--released", type=Path, help="a checkout of another release than the first")
    given = parser.parse_args()
    sys.stdout.reconfigure(line_buffering=True)
    with Bench() as bench:
        for part in filter(None, given.only.split(",")):
            if hasattr(Costs, part):
                for backend in given.backend:
                    getattr(Costs(bench, backend, given.released), part)()
            elif part == "real":
                for index, backend in enumerate(given.backend):
                    bench.real(backend, None if index else given.peer, given.peer_pid)
            else:
                getattr(bench, part)()


if __name__ == "__main__":
    main()
