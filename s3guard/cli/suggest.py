"""s3guard suggest"""

import json
import sys
from pathlib import Path
from typing import Annotated, Any

import orjson
import typer

from s3guard.analysis.suggestion import Usage, identity_named
from s3guard.cli.common import ConfigOption, JsonOption, fail, load_or_fail, open_lines
from s3guard.cli.offline import current_snapshot, printable, statement_text
from s3guard.identity.entities import Group, Role, User

Name = Annotated[str | None, typer.Option(metavar="[ACCOUNT/]NAME")]


def suggest(
    audit: Annotated[Path, typer.Argument(help="An audit log; - reads stdin.")],
    config: ConfigOption,
    user: Name = None,
    group: Name = None,
    role: Name = None,
    as_json: JsonOption = False,
) -> None:
    """Write a policy that covers what a user, group or role did, and list what was never used.

    The policy goes to standard output. With nobody named, the lists are about everyone.
    """
    named = [(kind, name) for kind, name in ((User, user), (Group, group), (Role, role)) if name is not None]
    if len(named) > 1:
        fail("give one of --user, --group and --role", 2)
    snapshot = current_snapshot(load_or_fail(config, offline=True, status=2))
    try:
        usage = Usage(snapshot, identity_named(snapshot, *named[0]) if named else None)
    except ValueError as error:
        fail(error, 2)
    with open_lines(audit) as lines:
        for number, line in enumerate(lines, 1):
            try:
                usage.add(orjson.loads(line)) if line.strip() else None
            except (
                LookupError,
                TypeError,
                ValueError,
                AttributeError,
            ):  # what it held would be missing from the policy
                fail(f"{audit}:{number}: this is not an audit line", 2)
    if not usage.first:
        fail(f"{audit} holds no request", 2)
    found = {"from": usage.first, "to": usage.last, "policy": usage.policy(), "unused": usage.unused()}
    print(json.dumps(found, indent=2, ensure_ascii=False)) if as_json else _print(found, bool(named))


def _print(found: dict[str, Any], named: bool) -> None:
    unused = found["unused"]
    lines = [f"key {one['access_key']} of {one['of']}" for one in unused["keys"]]
    lines += [f"user {arn}" for arn in unused["users"]]
    lines += [f"{statement_text(one)} in {one['account']}" for one in unused["statements"]]
    told = [f"Not used from {found['from']} to {found['to']}:", *(f"  {line}" for line in lines or ["nothing"])]
    if found["policy"]:
        print(json.dumps(found["policy"], indent=2, ensure_ascii=False))
    elif named:
        told.insert(0, "The log has no request of theirs that was allowed, so they need no policy.")
    print("\n".join(map(printable, told)), file=sys.stderr if named else sys.stdout)
