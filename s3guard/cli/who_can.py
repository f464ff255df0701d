"""s3guard who-can"""

import time
from pathlib import Path
from typing import Annotated, Any

import orjson
import typer

from s3guard.auth.sealing import Sealer
from s3guard.cli.common import ConfigOption, JsonOption, fail, load_or_fail
from s3guard.cli.offline import current_snapshot
from s3guard.cli.proofs import TimeLimit, deadline, example_lines, say, some_of, statement_lines
from s3guard.identity.naming import new_secret_key
from s3guard.secret import Secret


def who_can(
    action: Annotated[
        str, typer.Argument(help="Such as s3:GetObject, s3:Put*, or read, list, write, replace, delete.")
    ],
    path: Annotated[str, typer.Argument(metavar="s3://BUCKET/PATTERN")],
    config: ConfigOption,
    seconds: TimeLimit = 60,
    as_json: JsonOption = False,
) -> None:
    """List everyone who can do it to some key there, and who can get there. Exits with 1 if something is unknown."""
    from s3guard.proof.listing import listing

    snapshot = current_snapshot(load_or_fail(config, offline=True, status=2))
    try:
        found = listing(snapshot, action, path, time.time(), deadline(seconds), Sealer(Secret(new_secret_key())))
    except ValueError as error:
        fail(error, 2)
    print(orjson.dumps(found, option=orjson.OPT_INDENT_2).decode()) if as_json else _print(found, config)
    raise typer.Exit(bool(found["unknown"]))


def _outline(entry: dict[str, Any], also: str) -> str:
    return str([entry[name] for name in (also, "bucket", "always", "statements")])


def _print(found: dict[str, Any], config: Path) -> None:
    groups: dict[str, list[dict[str, Any]]] = {}
    of_each: dict[str, dict[str, Any]] = {}
    for entry in found["can"]:
        same = of_each.setdefault(_outline(entry, "who"), entry | {"actions": []})
        same["actions"] += entry["actions"]
    for entry in of_each.values():
        groups.setdefault(_outline(entry, "actions"), []).append(entry)
    say("These can:" if groups else "Nobody can, as things stand." if not found["unknown"] else "Nobody was found.")
    for first, *others in groups.values():
        where, extent = first["bucket"] or "buckets that have no record", "" if first["always"] else ", in part"
        who = some_of([one["who"] for one in (first, *others)], 40)
        say(f"  {who}: {some_of(first['actions'], 4)} in {where}{extent}")
        for statement in first["statements"]:
            say(*statement_lines(statement, "    by" if statement["effect"] == "Allow" else "    except for"))
        if not any(statement["effect"] == "Allow" for statement in first["statements"]):
            say("    as the owner's root")
        say(*() if first["always"] else example_lines(first, config))
    say(*["These can get there:"] * bool(found["can_get_there"]))
    say(*(f"  {one['who']}: {', then '.join(one['steps'])}" for one in found["can_get_there"]))
    say(*(f"note: {note}" for note in found["notes"]))
    say(*(f"unknown: for {one['who']}, {one['what']}: {one['reason']}" for one in found["unknown"]))
