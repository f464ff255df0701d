"""What the commands share: the configuration option, and how they fail."""

import contextlib
import io
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, NoReturn

import typer

from s3guard.config.loader import Settings, load
from s3guard.documents.document import Invalid, encoding_of

_CONFIG = typer.Option("--config", "-c", metavar="FILE", help="The configuration file.")
ConfigOption = Annotated[Path, _CONFIG]
OptionalConfig = Annotated[Path | None, _CONFIG]
JsonOption = Annotated[bool, typer.Option("--json", help="Print JSON.")]


def fail(message: object, status: int = 1) -> NoReturn:
    print(f"error: {message}", file=sys.stderr)
    raise typer.Exit(status)


def fail_with(error: Invalid, status: int) -> NoReturn:
    for problem in error.problems:
        print(f"{problem.severity}: {problem}", file=sys.stderr)
    raise typer.Exit(status)


def load_or_fail(path: Path, *, offline: bool = False, status: int = 1) -> Settings:
    try:
        return load(path, offline=offline)
    except Invalid as error:
        fail_with(error, status)


@contextlib.contextmanager
def open_lines(path: Path) -> Iterator[io.TextIOWrapper]:
    """A file, or standard input for `-`, in whichever Unicode encoding it has. Other bytes become surrogates."""
    try:
        raw = open(sys.stdin.fileno() if str(path) == "-" else path, "rb")  # noqa: SIM115
    except OSError as error:
        fail(f"cannot read {path}: {error.strerror}", 2)
    encoding = encoding_of(raw.peek(4)[:4])
    with io.TextIOWrapper(raw, encoding, "surrogateescape" if encoding == "utf-8-sig" else "replace") as lines:
        yield lines
