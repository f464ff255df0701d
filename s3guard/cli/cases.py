"""s3guard test"""

import json
import time
from pathlib import Path
from typing import Annotated

import typer

from s3guard.analysis.cases import run_cases
from s3guard.cli.common import ConfigOption, JsonOption, fail, fail_with, load_or_fail
from s3guard.cli.offline import current_snapshot, explanation_text, printable
from s3guard.config.files import Files
from s3guard.documents.document import Invalid


def test(
    cases: Annotated[Path, typer.Argument(help="A YAML list of who, what, where and expect.")],
    config: ConfigOption,
    as_json: JsonOption = False,
) -> None:
    """Run allow and deny expectations. Exits with 1 if one fails."""
    snapshot = current_snapshot(load_or_fail(config, offline=True, status=2))
    try:
        results = run_cases(snapshot, Files().read_document(cases, yaml=True), time.time())
    except Invalid as error:
        fail_with(error, 2)
    except ValueError as error:
        fail(error, 2)
    failures = [result for result in results if not result["passed"]]
    if as_json:
        print(json.dumps({"ok": not failures, "cases": results}, indent=2))
    else:
        for result in failures:
            print(printable(f"{cases}:{result['line']}: expected {result['expect']}: {result['name']}"))
            print(explanation_text(result["explanation"], "  "))
        print(f"{len(results) - len(failures)} passed, {len(failures)} failed")
    raise typer.Exit(bool(failures))
