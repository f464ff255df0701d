"""s3guard prove"""

import json
import time
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from s3guard.cli.common import ConfigOption, JsonOption, fail, fail_with, load_or_fail
from s3guard.cli.offline import current_snapshot, statement_text
from s3guard.cli.proofs import TimeLimit, deadline, example_lines, say
from s3guard.config.files import Files
from s3guard.documents.document import Invalid


def prove(
    rules: Annotated[Path, typer.Argument(help="A YAML list of rules, each with only, never or isolated.")],
    config: ConfigOption,
    seconds: TimeLimit = 60,
    as_json: JsonOption = False,
) -> None:
    """Prove rules for all requests, or show one that breaks them. Exits with 1 unless all are proved."""
    from s3guard.proof import rules as proofs

    snapshot = current_snapshot(load_or_fail(config, offline=True, status=2))
    try:
        results = proofs.prove(
            snapshot, Files().read_document(rules, yaml=True), time.time(), partial(deadline, seconds)
        )
    except Invalid as error:
        fail_with(error, 2)
    except ValueError as error:
        fail(error, 2)
    proved = all(rule["result"] == "proved" for rule in results)
    if as_json:
        print(json.dumps({"ok": proved, "rules": results}, indent=2))
    for rule in () if as_json else results:
        say(f"{rule['result'].upper():<8} {rule['name']}", *(f"  {line}" for line in rule["reasons"] + rule["notes"]))
        for example in rule["examples"]:
            request, [first, *_] = example["request"], example["explanation"]["permissions"]
            verb = "replace" if "--exists" in example["explain"] else request["action"]
            say(f"  {request['principal']} may {verb} {request['resource']}")
            say(
                *(f"    by {statement_text(one)}" for one in first["statements"]),
                *[f"    {first['reason']}"] * bool(first["reason"]),
            )
            say(*example_lines(example, config))
    raise typer.Exit(not proved)
