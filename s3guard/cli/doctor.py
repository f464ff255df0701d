"""s3guard doctor"""

import asyncio
import json
import time
from collections.abc import Iterator

import typer

from s3guard.backend.doctor.diagnosis import diagnose
from s3guard.backend.doctor.scratch import Finding
from s3guard.cli.common import ConfigOption, JsonOption, load_or_fail
from s3guard.cli.offline import current_snapshot
from s3guard.config.database import has_state
from s3guard.config.loader import Settings
from s3guard.directory.changes import Changes
from s3guard.directory.connection import DirectoryError
from s3guard.directory.roster import read_roster
from s3guard.directory.syncing import MAX_REMARKS
from s3guard.identity.snapshot import Snapshot


async def _examine(settings: Settings, snapshot: Snapshot) -> list[Finding]:
    from s3guard.moving.survey import Survey
    from s3guard.proxy.services import open_backend  # with aiohttp, which other commands do without

    backend, config = open_backend(settings), settings.config.backend
    findings = await diagnose(backend, config.conditional_writes)
    if any(finding[:2] == ("credentials", "ok") for finding in findings):
        findings += await Survey(backend, snapshot, await backend.client.access_key()).findings()
    return findings + [one for account in settings.directories for one in _directory(settings, snapshot, account)]


def _directory(settings: Settings, snapshot: Snapshot, account: str) -> Iterator[Finding]:
    """It is read, and nothing is written."""
    name, now = snapshot.account_name(account), time.time()
    try:
        roster = read_roster(settings.directories[account], now)
        remarks = Changes(snapshot, account, roster, now).remarks
    except DirectoryError as error:
        yield Finding("directory", "problem", f"That of {name} cannot be synchronized: {error}.")
        return
    counts = f"{len(roster.people):,} users and {len(roster.groups):,} groups"
    yield Finding("directory", "ok" if roster.people else "warning", f"That of {name} has {counts}.")
    yield from (Finding("directory", "warning", f"In that of {name}, {remark}.") for remark in remarks[:MAX_REMARKS])


def doctor(config: ConfigOption, as_json: JsonOption = False) -> None:
    """Try the backend in a scratch bucket, and look at what it holds already. Exits with 1 on a problem."""
    settings = load_or_fail(config)
    findings = asyncio.run(_examine(settings, current_snapshot(settings) if has_state(settings) else settings.snapshot))
    healthy = all(finding.level != "problem" for finding in findings)
    if as_json:
        print(json.dumps({"ok": healthy, "findings": [finding._asdict() for finding in findings]}, indent=2))
    else:
        for topic, level, text in findings:
            print(f"{level:<8} {topic:<19} {text}")
    raise typer.Exit(not healthy)
