"""wrk, nginx and processor cores, for bench/speed.py."""

import contextlib
import os
import re
import statistics
import subprocess
import time
from pathlib import Path
from typing import NamedTuple
from urllib.parse import urlsplit

from s3guard.s3.fields import http_head
from tests.support.clients import chunk_signer, encode_chunks
from tests.support.processes import free_port, running

PROXY_CORE, LOAD_CORE = sorted(os.sched_getaffinity(0))[:2]
ROUNDS, SECONDS = 7, 2
SMALL, LARGE = os.urandom(4096), os.urandom(64 * 2**20)
KEYS = 300  # small requests go round this many, so that no side gains from repeats
UNSIGNED, CHUNKS = "UNSIGNED-PAYLOAD", "STREAMING-AWS4-HMAC-SHA256-PAYLOAD"

_NGINX = """daemon off; master_process off; pid {home}/{port}.pid; events {{ worker_connections 4096; }}
http {{ access_log off; sendfile on; keepalive_requests 1000000; client_max_body_size 0; client_body_temp_path {home}/t;
  proxy_temp_path {home}/t; {upstream} server {{ listen 127.0.0.1:{port}{tls}; location / {{ {location} }} }} }}"""
_BACKEND = "root {home}/www; dav_methods PUT; create_full_put_path on; rewrite ^/[^/]+/.*/(.*) /$1 break;"
_PROXY = """proxy_pass http://backend; proxy_http_version 1.1; proxy_set_header Connection ""; proxy_buffering off;
  proxy_set_header Host $http_host; proxy_buffer_size 256k;
  proxy_buffers 4 256k; proxy_request_buffering off; client_body_buffer_size 256k;"""
_SCRIPT = """local all, n = {{}}, 0
for i = 1, {count} do local file = io.open("{stem}-" .. i, "rb"); all[i] = file:read("*a"); file:close() end
if #all == 1 then wrk.format = function() return all[1] end  -- which wrk then does not copy each time
else request = function() n = n % #all + 1; return all[n] end end
function done(s, latency)
  local e = s.errors
  print("RESULT", s.requests, s.duration, latency:percentile(50), latency:percentile(99), e.status + e.read + e.write)
end"""


class Run(NamedTuple):
    rate: float  # requests a second
    median_ms: float
    p99_ms: float
    per_cpu_second: float


def pin(core, *pids):
    for pid in pids:
        for task in os.listdir(f"/proc/{pid}/task"):
            os.sched_setaffinity(int(task), {core})


def cpu_seconds(pids):
    """Of all threads, by each process's own clock."""
    return sum(time.clock_gettime(~pid << 3 | 2) for pid in pids)


@contextlib.contextmanager
def nginx(home, backend=None, tls=None):
    """A static backend, or a proxy to one. Yields its URL and its process id. `tls` is a certificate and its key."""
    port = free_port()
    upstream = f"upstream backend {{ server {urlsplit(backend).netloc}; keepalive 64; }}" if backend else ""
    location = _PROXY if backend else _BACKEND.format(home=home)
    secure = " ssl; ssl_protocols TLSv1.3; ssl_certificate {}; ssl_certificate_key {}".format(*tls) if tls else ""
    (conf := home / f"{port}.conf").write_text(
        _NGINX.format(home=home, port=port, upstream=upstream, location=location, tls=secure)
    )
    with running(["nginx", "-e", home / "errors", "-c", conf], port) as process:
        pin(PROXY_CORE if backend else LOAD_CORE, process.pid)
        yield f"http{'s' * bool(tls)}://127.0.0.1:{port}", process.pid


def signed(raw, method, target, body=b"", form=None, headers=None):
    """A whole request, which stays valid for 15 minutes."""
    headers = (headers or {}) | ({"x-amz-content-sha256": form} if form else {})
    if chunks := form and form.startswith("STREAMING"):
        headers |= {"x-amz-decoded-content-length": str(len(body)), "content-encoding": "aws-chunked"}
    request, signer = raw.sign(method, target, body, headers)
    body = encode_chunks(body, 65536, None, chunk_signer(request, signer)) if chunks else body
    fields = {"Host": urlsplit(raw.url).netloc, "User-Agent": "wrk", **request.headers}
    fields |= {"Content-Length": str(len(body))} if body else {}
    return http_head(f"{method} {target} HTTP/1.1", fields) + body


class Work:
    """Requests for wrk to send in turn."""

    def __init__(self, home, url, requests, connections, pids=()):
        stem = home / os.urandom(4).hex()
        for number, request in enumerate(requests, 1):
            Path(f"{stem}-{number}").write_bytes(request)
        stem.write_text(_SCRIPT.format(count=len(requests), stem=stem))
        self.command = [
            "taskset",
            "-c",
            str(LOAD_CORE),
            "wrk",
            "-t1",
            f"-c{connections}",
            "--timeout=30s",
            "-s",
            stem,
            url,
        ]
        self.pids = pids

    def start(self, seconds):
        return subprocess.Popen([*self.command, f"-d{seconds}s"], stdout=subprocess.PIPE, text=True)

    def __call__(self, seconds=SECONDS):
        before = cpu_seconds(self.pids)
        output = self.start(seconds).communicate()[0]
        count, micros, median, p99, errors = map(float, re.search("RESULT(.*)", output)[1].split())
        if errors or not count:
            raise SystemExit(f"requests failed:\n{output}")
        return Run(count / micros * 1e6, median / 1000, p99 / 1000, count / (cpu_seconds(self.pids) - before or 1))


def in_turns(**works):
    """The median of each figure, after a warm-up."""
    for work in works.values():
        work(1)
    rounds = [[work() for work in works.values()] for _ in range(ROUNDS)]
    return {
        name: Run(*map(statistics.median, zip(*runs, strict=True))) for name, *runs in zip(works, *rounds, strict=True)
    }
