"""What who-can, diff and prove share: the time limit, and their answers as text."""

import gc
import json
import shlex
import time
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any

import typer

from s3guard.cli.offline import printable, statement_text
from s3guard.proof.limits import Deadline

TimeLimit = Annotated[
    float, typer.Option("--timeout", metavar="SECONDS", min=0, help="After that, the rest is unknown.")
]


def deadline(seconds: float) -> Deadline:
    gc.set_threshold(100_000, 50, 100)  # nearly all that solving makes is kept, so looking for garbage is in vain
    return Deadline(time.monotonic, seconds)


def say(*lines: str) -> None:
    for line in lines:
        print(printable(line))


def some_of(names: list[str], most: int = 8) -> str:
    return ", ".join(names[:most]) + f" and {len(names) - most:,} more" * (len(names) > most)


def statement_lines(found: dict[str, Any], lead: str) -> Iterable[str]:
    yield f"{lead} {statement_text(found)}"
    for name, word in ("resource", "on"), ("notresource", "on all but"):
        if name in found:
            yield f"      {word} {some_of(found[name] if isinstance(found[name], list) else [found[name]], 4)}"
    if "condition" in found:
        yield f"      if {json.dumps(found['condition'], ensure_ascii=False)}"


def example_lines(entry: dict[str, Any], config: Path | None) -> Iterable[str]:
    if config and "explain" in entry:
        yield f"    such as: s3guard explain -c {shlex.join([str(config), *entry['explain']])}"
    else:
        yield f"    such as: {json.dumps(entry['request'], ensure_ascii=False)}"
    if entry.get("supposing"):
        yield f"    supposing that {' and '.join(entry['supposing'])}"
