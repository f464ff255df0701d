"""Before a real backend: work for each CPU second beside nginx and the first release, and the cost of write-once."""

import asyncio
import itertools
import os
import re
import statistics
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from urllib.parse import urlsplit

import uvloop

from bench.load import KEYS, LARGE, SMALL, UNSIGNED, Work, in_turns, nginx, signed
from bench.rig import megabytes
from s3guard.auth.checksums import checksum_of
from tests.support.certificates import make_certificates
from tests.support.clients import Raw, answer_of, unique
from tests.support.guard import deny
from tests.support.postgres import Postgres

FIRST_RELEASE = "a1c1ed0"
ROWS = os.environ.get("S3GUARD_BENCH_ROWS", "")  # a pattern, to measure only the rows of `costs` that it finds
WRITERS, WRITES, ROUNDS = 16, 800, 5


def send_each(url, requests, connections):
    """Each once, which wrk cannot do. Returns how many went a second."""
    waiting, address = iter(requests), urlsplit(url)

    async def send():
        reader, writer = await asyncio.open_connection(address.hostname, address.port)
        for request in waiting:
            writer.write(request)
            head = await reader.readuntil(b"\r\n\r\n")
            if not head.startswith(b"HTTP/1.1 200"):
                raise SystemExit(f"a request failed: {head}")
            await reader.readexactly(int(re.search(rb"(?i)content-length: (\d+)", head)[1]))
        writer.close()

    async def timed():
        began = time.perf_counter()
        await asyncio.gather(*(send() for _ in range(connections)))
        return len(requests) / (time.perf_counter() - began)

    return uvloop.run(timed())


def deleting(keys):
    body = f"<Delete>{''.join(f'<Object><Key>{key}</Key></Object>' for key in keys)}</Delete>".encode()
    return body, {"content-md5": checksum_of("md5", body)}


class Costs:
    def __init__(self, bench, backend, released):
        self.bench, self.backend, self.released = bench, backend, released or bench.home / FIRST_RELEASE
        self.stem, self.numbers = unique(), itertools.count()
        backend.s3.create_bucket(Bucket=(bucket := f"{self.stem}-0"))
        self.bucket = bucket
        if not self.released.exists():
            self.released.mkdir()
            files = subprocess.check_output(["git", "archive", FIRST_RELEASE, "s3guard"], cwd=Path(__file__).parents[1])
            subprocess.run(["tar", "-x", "-C", self.released], input=files, check=True)

    def put(self, keys, data):
        requests = [signed(self.backend.raw, "PUT", f"/{self.bucket}/{key}", data) for key in keys]
        send_each(self.backend.url, requests, 4)

    def sides(self, tls):
        """For each, a client of the bucket's user, one of its owner, and the processes whose time counts."""
        bench, backend = self.bench, self.backend
        url, pid = bench.enter_context(nginx(bench.home, backend.url, tls))
        found = {"nginx": (Raw(url, backend.key, backend.secret),) * 2 + ([pid],)}
        settings = {"tls": {"cert": tls[0], "key": tls[1]}} if tls else {}
        for name, checkout in ("released", self.released), ("s3guard", None):
            guard = bench.start(backend, stem=self.stem, checkout=checkout, **settings)
            found[name] = guard.raw("u0"), guard.raw(), guard.workers
        return found

    def costs(self):
        small, listed = [f"home/u0/{n}/small" for n in range(KEYS)], [f"listed/{n:04}" for n in range(1000)]
        self.put(small + listed, SMALL)
        self.put(["home/u0/large"], LARGE)
        plain, secure = self.sides(None), self.sides(make_certificates(self.bench.home / "tls")[1:])

        def each(method, keys, body=b"", form=None):
            return lambda user, _owner: [signed(user, method, f"/{self.bucket}/{key}", body, form) for key in keys]

        def listing(_user, owner):
            return [signed(owner, "GET", f"/{self.bucket}?list-type=2&prefix=listed%2F")]

        def batch(_user, owner):
            body, headers = deleting(f"absent/{n}" for n in range(1000))
            return [signed(owner, "POST", f"/{self.bucket}?delete=", body, headers=headers)]

        print(f"Requests a CPU second, before {self.backend.url}:")
        for title, sides, requests, connections in (
            ("64 MiB GET", plain, each("GET", ["home/u0/large"]), 2),
            ("64 MiB GET over TLS", secure, each("GET", ["home/u0/large"]), 2),
            ("64 MiB PUT, unsigned", plain, each("PUT", ["home/u0/put"], LARGE, UNSIGNED), 1),
            ("4 KiB GET", plain, each("GET", small), 32),
            ("4 KiB GET over TLS", secure, each("GET", small), 32),
            ("4 KiB PUT", plain, each("PUT", small, SMALL), 32),
            ("1,000-key listing", plain, listing, 2),
            ("1,000-key DeleteObjects", plain, batch, 1),
        ):
            if not re.search(ROWS, title):
                continue
            works = {
                name: Work(self.bench.home, user.url, requests(user, owner), connections, pids)
                for name, (user, owner, pids) in sides.items()
            }
            *others, ours = (run.per_cpu_second for run in in_turns(**works).values())
            beside = (
                f"{ours / theirs:.2f}x {name} ({theirs:.4g})" for name, theirs in zip(works, others, strict=False)
            )
            print(f"  {title}: {ours:.4g}, {', '.join(beside)}")

    def writes(self, guard, folder, count=WRITES, writers=WRITERS):
        raw, paths = guard.raw(), (f"/{self.bucket}/{folder}/{next(self.numbers)}" for _ in range(count))
        return send_each(guard.url, [signed(raw, "PUT", path, SMALL) for path in paths], writers)

    def guarded(self, **settings):
        guard = self.bench.start(self.backend, stem=self.stem, unowned_buckets="acme", **settings)
        guard.set_policy(self.bucket, deny("*", "s3:PutOverwriteObject", f"{self.bucket}/once/*"))
        return guard

    def once(self):
        postgres = self.bench.enter_context(Postgres())
        print(f"4 KiB PUTs a second to new keys, {WRITERS} writers, before {self.backend.url}:")
        for database, (name, checkout) in itertools.product(
            ("SQLite", "PostgreSQL"), (("released", self.released), ("s3guard", None))
        ):
            on_a_disk = {"state": f"{postgres.folder}/{unique()}"}
            settings = on_a_disk if database == "SQLite" else postgres.settings(postgres.new_database())
            guard = self.guarded(checkout=checkout, **settings)
            rounds = [[self.writes(guard, folder) for folder in ("plain", "once")] for _ in range(ROUNDS)]
            plain, once = map(statistics.median, zip(*rounds, strict=True))
            print(f"  {name} on {database}: plain {plain:.0f}, write-once {once:.0f}, {once / plain:.2f}x")

    def tenfold(self):
        guard, bucket = self.guarded(), self.bucket
        raw = guard.raw()

        def upload(times):
            size = {"Content-Length": str(times * len(LARGE))}
            sending = raw.begin("PUT", f"/{bucket}/huge", headers={"x-amz-content-sha256": UNSIGNED}, unsigned=size)
            for _ in range(times):
                sending.send(LARGE)
            return answer_of(sending).status == 200

        def download(times):
            reply = raw.begin("GET", f"/{bucket}/huge").getresponse()
            return sum(map(len, iter(lambda: reply.read(2**20), b""))) == times * len(LARGE)

        def listing(times):
            pages = (f"/{bucket}?list-type=2&prefix=many%2F&start-after=many%2F{n}" for n in range(times))
            return all(raw("GET", page).body.count(b"<Key>") == 1000 for page in pages)

        def delete(times):
            batches = [deleting(f"many/{n}-{key:03}" for key in range(1000)) for n in range(times)]
            with ThreadPoolExecutor(times) as pool:
                answers = pool.map(lambda batch: raw("POST", f"/{bucket}?delete=", *batch), batches)
                return all(answer.body.count(b"<Deleted>") == 1000 for answer in answers)

        def once(times):
            return self.writes(guard, "once", WRITES * times, WRITERS * times)

        print("Seconds, and the worker's peak so far, at the usual size and at ten times that:")
        for times in (1, 10):
            self.put([f"many/{n}-{key:03}" for n in range(times) for key in range(1000)], b"x")
            for work in (upload, download, listing, delete, once):
                began, succeeded = time.perf_counter(), work(times)
                if not succeeded:
                    raise SystemExit(f"{work.__name__} failed")
                seconds, peak = time.perf_counter() - began, megabytes(guard.workers[0], "VmHWM")
                print(f"  {times}x {work.__name__}: {seconds:.2f} s, {peak} MB")
