"""s3guard explain"""

import json
import time
from pathlib import Path
from typing import Annotated, Any

import typer

from s3guard.analysis.batch import answer
from s3guard.analysis.inquiry import Inquiry, investigate
from s3guard.analysis.people import Token
from s3guard.analysis.replay import explain_record
from s3guard.cli.common import JsonOption, OptionalConfig, fail, load_or_fail, open_lines
from s3guard.cli.offline import current_snapshot, explanation_text
from s3guard.config.loader import STDOUT, Settings


def _pairs(given: list[str] | None) -> dict[str, list[str]]:
    pairs: dict[str, list[str]] = {}
    for item in given or ():
        name, found, value = item.partition("=")
        if not found:
            fail(f"{item!r} is not NAME=VALUE", 2)
        pairs.setdefault(name, []).append(value)
    return pairs


def _from_audit(settings: Settings, audit: Path | None, request_id: str) -> dict[str, Any]:
    path = audit or settings.audit_path
    if path is None or path == STDOUT:
        fail("the configuration has no audit file; give --audit FILE", 2)
    with open_lines(path) as lines:
        for number, line in enumerate(lines, 1):
            try:
                if request_id in line and (record := json.loads(line))["request_id"] == request_id:
                    return explain_record(current_snapshot(settings), record)
            except (LookupError, TypeError, ValueError, AttributeError):
                fail(f"{path}:{number}: this is not an audit line", 2)
    return fail(f"{path} has no request {request_id}", 2)


def explain(
    where: Annotated[
        str, typer.Argument(metavar="[s3://BUCKET/KEY]", help="For a listing, the key is the prefix.")
    ] = "",
    config: OptionalConfig = None,
    user: Annotated[
        str | None,
        typer.Option(
            "--user", "-u", metavar="WHO", help="[ACCOUNT/]USER, root, role/NAME, key:ID, anonymous or an ARN."
        ),
    ] = None,
    operation: Annotated[
        str | None,
        typer.Option("--operation", "--action", "-a", metavar="WHAT", help="Such as PutObject or s3:GetObject."),
    ] = None,
    context: Annotated[list[str] | None, typer.Option(metavar="KEY=VALUE", help="A condition key's value.")] = None,
    header: Annotated[list[str] | None, typer.Option(metavar="NAME=VALUE", help="A header of the request.")] = None,
    source: Annotated[str | None, typer.Option(metavar="s3://BUCKET/KEY", help="A copy's source.")] = None,
    version_id: Annotated[str | None, typer.Option(metavar="ID", help="The object's version.")] = None,
    exists: Annotated[bool, typer.Option("--exists", help="Suppose that an object is at the key.")] = False,
    initiator: Annotated[bool, typer.Option("--initiator", help="Suppose that the caller began the upload.")] = False,
    granted: Annotated[bool, typer.Option("--granted", help="Suppose that the object's ACL grants to all.")] = False,
    token: Annotated[bool, typer.Option("--token", help="WHO, a role or an account, came with a token.")] = False,
    token_user: Annotated[str | None, typer.Option(metavar="NAME", help="The user that this token names.")] = None,
    token_group: Annotated[list[str] | None, typer.Option(metavar="NAME", help="A group that it names.")] = None,
    request_id: Annotated[str | None, typer.Option(metavar="ID", help="Explain this line of the audit log.")] = None,
    audit: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Another audit log than the configured one.")
    ] = None,
    batch: Annotated[
        Path | None, typer.Option(metavar="FILE", help="JSON lines, each a request with its policies; - reads stdin.")
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Decide a request offline, and say why. Exits with 0 if it is allowed, and 1 if it is refused."""
    if batch:
        with open_lines(batch) as lines:
            for line in filter(str.strip, lines):
                print(json.dumps(answer(line)), flush=True)
        return
    if config is None or not (request_id or (user and operation)):
        fail("give -c FILE with --user and --operation, or with --request-id; or give --batch FILE", 2)
    settings = load_or_fail(config, offline=True, status=2)
    if request_id:
        explanation = _from_audit(settings, audit, request_id)
    else:
        headers = {name: ",".join(values) for name, values in _pairs(header).items()}
        holder = Token(token_user, tuple(token_group or ())) if token or token_user or token_group else None
        supposed = source, version_id, exists, initiator, granted, holder
        inquiry = Inquiry(user or "", operation or "", where, _pairs(context), headers, *supposed)
        try:
            explanation = investigate(current_snapshot(settings), inquiry, time.time())
        except ValueError as error:
            fail(error, 2)
    print(json.dumps(explanation, indent=2) if as_json else explanation_text(explanation))
    raise typer.Exit(not explanation["allowed"])
