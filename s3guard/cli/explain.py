"""s3guard explain"""

import json
from pathlib import Path
from typing import Annotated

import typer

from s3guard.access.batch import answer
from s3guard.cli.common import open_lines


def explain(
    batch: Annotated[
        Path, typer.Option(metavar="FILE", help="JSON lines, each a request with its policies; - reads stdin.")
    ],
) -> None:
    """Decide requests offline, and say why."""
    with open_lines(batch) as lines:
        for line in lines:
            if line.strip():
                print(json.dumps(answer(line)), flush=True)
