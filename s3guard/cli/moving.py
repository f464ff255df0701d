"""s3guard import"""

import asyncio
import contextlib
import json
import sys
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from s3guard.auth.sealing import Sealer
from s3guard.cli.common import ConfigOption, JsonOption, fail, load_or_fail
from s3guard.cli.offline import printable
from s3guard.config.database import has_state, opened, sealer_of
from s3guard.config.loader import Settings
from s3guard.identity.naming import new_secret_key
from s3guard.s3.errors import S3Error
from s3guard.secret import Secret
from s3guard.state.database import DatabaseError
from s3guard.state.snapshots import Beacon, State

app = typer.Typer(no_args_is_help=True, help="Copy a store's users, keys and policies into the state.")

AccountOption = Annotated[str | None, typer.Option(metavar="NAME", help="The account, where the file has several.")]
DryRun = Annotated[bool, typer.Option("--dry-run", help="Report, and change nothing.")]
_EXITS = "Exits with 1 if something was narrowed or left out, and with 2 if nothing was imported."
SHOWN_OF_A_KIND = 20


@app.command(help=f"MinIO's users, groups, service accounts, policies and buckets. {_EXITS}")
def minio(
    config: ConfigOption,
    account: AccountOption = None,
    export: Annotated[
        Path | None, typer.Option("--from", metavar="ZIP", help="From `mc admin cluster iam export`.")
    ] = None,
    dry_run: DryRun = False,
    as_json: JsonOption = False,
) -> None:
    _import("minio", load_or_fail(config, status=2), account, export, dry_run, as_json)


@app.command(help=f"Ceph's users as accounts, with their keys, subusers, buckets, policies, CORS and ACLs. {_EXITS}")
def ceph(
    config: ConfigOption, account: AccountOption = None, dry_run: DryRun = False, as_json: JsonOption = False
) -> None:
    _import("ceph", load_or_fail(config, status=2), account, None, dry_run, as_json)


def _progress(message: str) -> None:
    print(printable(message), file=sys.stderr, flush=True)


def _import(
    store: Literal["minio", "ceph"],
    settings: Settings,
    account: str | None,
    export: Path | None,
    dry: bool,
    as_json: bool,
) -> None:
    from s3guard.moving.importing import Importer  # these take time to load, which other commands need not spend
    from s3guard.moving.items import CannotImport
    from s3guard.proxy.services import open_backend

    async def run() -> dict[str, Any]:
        async with contextlib.AsyncExitStack() as stack:
            state = None
            if has_state(settings) or not dry:
                database = await stack.enter_async_context(opened(settings))
                state = State(database, settings.snapshot, Beacon(settings.state_folder), 1)
            sealer = sealer_of(settings) if state else Sealer(Secret(new_secret_key()))
            importer = Importer(store, settings.config, open_backend(settings), state, settings.snapshot)
            return await importer.run(sealer, account, export, dry, _progress)

    try:
        report = asyncio.run(run())
    except (CannotImport, DatabaseError) as error:
        fail(printable(error), 2)
    except S3Error as error:
        fail(f"cannot read the store, and nothing was imported: {printable(error.message)}", 2)
    print(json.dumps(report, indent=2)) if as_json else _print(report)
    raise typer.Exit(any(finding["level"] in ("narrowed", "left-out") for finding in report["findings"]))


def _print(report: dict[str, Any]) -> None:
    for kind, counts in report["changes"].items():
        print(f"{kind:<11}", ", ".join(f"{count:,} {what}" for what, count in counts.items() if count))
    by_reason: dict[tuple[str, str, str], list[str]] = {}
    for finding in report["findings"]:
        operations = finding["operations"]
        on = ", ".join(operations[:4]) + f" and {len(operations) - 4} more" * (len(operations) > 4)
        by_reason.setdefault((finding["level"], finding["reason"], on), []).append(finding["subject"])
    for (level, reason, on), subjects in by_reason.items():
        more = f" and {len(subjects) - SHOWN_OF_A_KIND:,} more (see --json)" * (len(subjects) > SHOWN_OF_A_KIND)
        who = ", ".join(subjects[:SHOWN_OF_A_KIND]) + more
        print(printable(f"{level:<9} {who}: {reason}" + f" [{on}]" * bool(on)))
    if report["dry_run"]:
        print("This was a dry run: nothing was changed.")
    elif not report["changes"]:
        print("Nothing has changed on the store since the last import.")
