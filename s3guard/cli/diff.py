"""s3guard diff"""

import json
import time
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from s3guard.analysis.lint import guess_kind
from s3guard.cli.common import JsonOption, fail, fail_with, load_or_fail
from s3guard.cli.offline import current_snapshot
from s3guard.cli.proofs import TimeLimit, deadline, example_lines, say, some_of, statement_lines
from s3guard.config.database import has_state
from s3guard.config.files import Files
from s3guard.documents.document import Document, Invalid
from s3guard.policy.compiler import compile_policy

_ALLOWS_ALL = {"Statement": {"Effect": "Allow", "Action": "*", "Resource": "*"}}
_HIDDEN = "note: a Deny has changed. It matters only beside other policies' Allows, which --others-allow supposes."


class Dialects(StrEnum):
    storagegrid = "storagegrid"
    aws = "aws"


def _read(path: Path) -> Document:
    try:
        return Files().read_document(path, yaml=path.suffix != ".json")
    except Invalid as error:
        fail_with(error, 2)
    except ValueError as error:
        fail(error, 2)


def _of_configurations(old: Path, new: Path, seconds: float) -> dict[str, Any]:
    """Where only one has a state, as when the other is a draft in another folder, both get that one."""
    from s3guard.proof.changes import Comparison

    both = [load_or_fail(path, offline=True, status=2) for path in (old, new)]
    stored = next(filter(has_state, both), None)
    before, after = (current_snapshot(one, one if has_state(one) else stored) for one in both)
    return Comparison(before, after, time.time(), deadline(seconds)).run()


def _of_policies(
    documents: list[Document], dialect: Any, account: str | None, others_allow: bool, seconds: float
) -> tuple[dict[str, Any], bool]:
    """Also whether it would differ beside other policies."""
    from s3guard.proof.policy_changes import PolicyComparison

    kinds = {guess_kind(document) for document in documents}
    if len(kinds) > 1 and "identity" in kinds:
        fail("one policy has Principals and the other has none", 2)
    kind = kinds.pop() if len(kinds) == 1 else "bucket"
    try:
        old, new = (compile_policy(document, kind, document.source) for document in documents)
    except Invalid as error:
        fail_with(error, 2)
    everything = compile_policy(Document(_ALLOWS_ALL), "identity", "another policy")
    found = PolicyComparison(old, new, dialect, deadline(seconds), everything if others_allow else None).run(account)
    denies = [[s.document.value for s in policy.statements if s.deny] for policy in (old, new)]
    return found, not others_allow and denies[0] != denies[1]


def diff(
    old: Annotated[Path, typer.Argument(help="A configuration, or a policy file.")],
    new: Annotated[Path, typer.Argument(help="Another of the same kind.")],
    only_new: Annotated[bool, typer.Option("--no-new-access", help="Do not fail on what is newly refused.")] = False,
    dialect: Annotated[Dialects, typer.Option(help="For policy files.")] = Dialects.storagegrid,
    account: Annotated[
        str | None, typer.Option(metavar="ID", help="For policy files: the owner. Default: any.")
    ] = None,
    others_allow: Annotated[
        bool,
        typer.Option("--others-allow", help="For policy files: suppose that an identity policy allows everything."),
    ] = False,
    seconds: TimeLimit = 60,
    as_json: JsonOption = False,
) -> None:
    """Say what becomes allowed and refused, over all requests. Exits with 1 on a difference, or if it is unknown."""
    documents, hidden = [_read(old), _read(new)], False
    are_policies = [isinstance(one.value, dict) and not {"accounts", "backend"} & one.value.keys() for one in documents]
    if are_policies[0] != are_policies[1]:
        fail("give two configurations, or two policy files", 2)
    if account is not None and not account.isdigit():
        fail("--account takes an account's id", 2)
    if are_policies[0]:
        found, hidden = _of_policies(documents, dialect.value, account, others_allow, seconds)
    else:
        found = _of_configurations(old, new, seconds)
    print(json.dumps(found, indent=2)) if as_json else _print(found, old, new, hidden)
    raise typer.Exit(bool(found["newly_allowed"] or found["unknown"] or (found["newly_refused"] and not only_new)))


def _print(found: dict[str, Any], old: Path, new: Path, hidden: bool) -> None:
    for direction, verb, allowing in ("newly_allowed", "may now", new), ("newly_refused", "may no longer", old):
        say(*[f"{direction.replace('_', ' ').capitalize()}:"] * bool(found[direction]))
        for item in found[direction]:
            where = f" in {item['where']}" if item["where"] else ""
            say(f"  {some_of(item['who'])} {verb} {some_of(item['actions'], 5)}{where}")
            if statement := item["statement"]:
                is_there_now = (statement["effect"] == "Allow") == (direction == "newly_allowed")
                say(*statement_lines(statement, "    because of" if is_there_now else "    for lack of"))
            say(*example_lines(item, allowing))
    say(*(f"unknown: {item['about']}: {item['reason']}" for item in found["unknown"]))
    if not any(found.values()):
        say("No request is decided otherwise.", *[_HIDDEN] * hidden)
