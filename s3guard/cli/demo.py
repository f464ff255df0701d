"""s3guard demo"""

import contextlib
import importlib.util
import os
import shlex
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

import typer

from s3guard.cli.common import fail
from s3guard.identity.naming import new_secret_key

_CONFIG = """\
listen: 127.0.0.1:{port}
ops: {{listen: "127.0.0.1:{ops}"}}
audit: {{path: audit.jsonl}}
backend: {{endpoint: "http://127.0.0.1:{backend}", access_key: demo, secret_key: demo}}
dialect: storagegrid
guardrails:
  - Statement:
      Sid: LedgerIsWriteOnce
      Effect: Deny
      Action: ["s3:PutOverwriteObject", "s3:DeleteObject", "s3:DeleteObjectVersion", "s3:PutLifecycleConfiguration"]
      Resource: ["arn:aws:s3:::ledger", "arn:aws:s3:::ledger/*"]
accounts:
  acme:
    id: "111111111111"
    root:
      keys: [{{access_key: ROOT, secret_key: {root}}}]
    policies:
      handbook-reader:
        Statement:
          - {{Sid: Browse, Effect: Allow, Action: "s3:ListBucket", Resource: "arn:aws:s3:::demo"}}
          - {{Sid: ReadHandbook, Effect: Allow, Action: "s3:GetObject", Resource: "arn:aws:s3:::demo/handbook/*"}}
      bookkeeper:
        Statement: {{Sid: WriteLedger, Effect: Allow, Action: "s3:PutObject", Resource: "arn:aws:s3:::ledger/*"}}
    groups:
      staff: {{policies: [handbook-reader, bookkeeper]}}
    users:
      kim:
        groups: [staff]
        keys: [{{access_key: KIM, secret_key: {kim}}}]
"""
_OBJECTS = {"handbook/welcome.txt": b"Hello from behind s3guard.\n", "payroll/2030.csv": b"name,salary\n"}
_GUIDE = """
s3guard is serving {url} in front of an in-memory backend. Paste this into another terminal:

  export AWS_ACCESS_KEY_ID=KIM AWS_SECRET_ACCESS_KEY={kim} AWS_DEFAULT_REGION=us-east-1; unset AWS_SESSION_TOKEN

Allowed, because kim may read the handbook:

  {aws} s3 cp s3://demo/handbook/welcome.txt -

Refused, because nothing lets kim delete:

  {aws} s3 rm s3://demo/payroll/2030.csv

The ledger is write-once, for the root too. This works the first time, and is refused from then on:

  {aws} s3 cp s3://demo/handbook/welcome.txt s3://ledger/entry-1

The console is at http://127.0.0.1:{ops}/ . Sign in as the account's root: access key ROOT, secret key {root}

The configuration is {config}. Ctrl-C stops the demo and removes its data.
"""


def _free_port(preferred: int = 0) -> int:
    with contextlib.suppress(OSError), socket.create_server(("127.0.0.1", preferred)) as probe:
        return int(probe.getsockname()[1])
    return _free_port()


@contextlib.contextmanager
def _running(arguments: list[str], port: int, quiet: bool) -> Iterator[subprocess.Popen[bytes]]:
    output = subprocess.DEVNULL if quiet else None
    process = subprocess.Popen([sys.executable, "-m", *arguments], stdout=output, stderr=output)
    try:
        while True:
            with contextlib.suppress(OSError), socket.create_connection(("127.0.0.1", port), 1):
                break
            if process.poll() is not None:
                fail(f"{arguments[0]} stopped as it started")
            time.sleep(0.1)
        yield process
    finally:
        process.terminate()
        process.wait()


def _fill(url: str, secret: str) -> None:
    import botocore.session

    client = botocore.session.Session().create_client("s3", "us-east-1", None, False, None, url, "ROOT", secret)
    for bucket in ("demo", "ledger"):
        client.create_bucket(Bucket=bucket)
    for key, data in _OBJECTS.items():
        client.put_object(Bucket="demo", Key=key, Body=data)


def demo(port: Annotated[int, typer.Option(min=0, max=65535, help="Used if it is free.")] = 9000) -> None:
    """Run the proxy with an embedded backend and sample identities."""
    if not all(importlib.util.find_spec(name) for name in ("moto", "flask", "flask_cors")):
        fail("the demo needs the `demo` extra: in the checkout, run pip install '.[demo]'")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    port, ops, backend = _free_port(port), _free_port(port and port % 65535 + 1), _free_port()
    url, secrets = f"http://127.0.0.1:{port}", {"root": new_secret_key(), "kim": new_secret_key()}
    aws = "aws" if shutil.which("aws") else shutil.which("aws", path=os.path.dirname(sys.executable)) or "aws"
    with contextlib.suppress(KeyboardInterrupt), tempfile.TemporaryDirectory(prefix="s3guard-demo-") as folder:
        config = Path(folder, "s3guard.yaml")
        config.write_text(_CONFIG.format(port=port, ops=ops, backend=backend, **secrets))
        with (
            _running(["moto.server", "-H", "127.0.0.1", "-p", str(backend)], backend, quiet=True),
            _running(["s3guard", "serve", "-c", str(config)], port, quiet=False) as proxy,
        ):
            _fill(url, secrets["root"])
            command = f"{shlex.quote(aws)} --endpoint-url {url}"
            print(_GUIDE.format(url=url, aws=command, ops=ops, config=config, **secrets), flush=True)
            raise typer.Exit(proxy.wait())
