"""s3guard init"""

import json
import os
import shlex
from pathlib import Path
from typing import Annotated

import typer

from s3guard.cli.common import fail
from s3guard.config.fields import parse_address, parse_endpoint
from s3guard.identity.naming import new_access_key, new_account_id, new_secret_key

_TEMPLATE = """\
listen: {listen}
state: ./state

backend:
  endpoint: {endpoint}
  access_key: {backend_key}
  secret_key: {backend_secret}

accounts:
  main:
    id: "{account}"
    root:  # is allowed everything in this account
      keys: [{{access_key: {root_key}, secret_key: {root_secret}}}]
    groups:
      readers: {{policies: [read-only]}}
    users:
      reader:
        groups: [readers]
        keys: [{{access_key: {reader_key}, secret_key: {reader_secret}}}]
"""


def write_private(path: Path, text: str) -> None:
    """Create a file that only its owner can read. An existing one is left alone."""
    try:
        with open(path, "x", encoding="utf-8", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
            file.write(text)
    except FileExistsError:
        fail(f"{path} exists; move it away or name another file")
    except OSError as error:
        fail(f"cannot write {path}: {error.strerror}")


def init(
    path: Annotated[Path, typer.Argument(help="The file to write.")] = Path("s3guard.yaml"),
    endpoint: Annotated[str, typer.Option(help="The backend's URL.")] = "http://127.0.0.1:7480",
    listen: Annotated[str, typer.Option(help="Where to serve S3.")] = "127.0.0.1:9000",
) -> None:
    """Write a starting configuration with fresh keys."""
    try:
        address, endpoint = parse_address(listen), parse_endpoint(endpoint)
    except ValueError as error:
        fail(error, 2)
    text = _TEMPLATE.format(
        listen=json.dumps(str(address)),
        endpoint=json.dumps(endpoint),
        backend_key="{env: BACKEND_ACCESS_KEY}",
        backend_secret="{env: BACKEND_SECRET_KEY}",
        account=new_account_id(),
        root_key=new_access_key(),
        root_secret=new_secret_key(),
        reader_key=new_access_key(),
        reader_secret=new_secret_key(),
    )
    write_private(path, text)
    print(f"Wrote {path}, with keys for a root and a read-only user. Give it the backend's key, and start:\n")
    print("  export BACKEND_ACCESS_KEY=... BACKEND_SECRET_KEY=...")
    print(f"  s3guard serve -c {shlex.quote(str(path))}")
