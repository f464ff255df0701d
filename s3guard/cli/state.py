"""s3guard state"""

import asyncio
import sys
from pathlib import Path
from typing import Annotated

import typer

from s3guard.auth.sealing import Sealer
from s3guard.cli.common import ConfigOption, fail, load_or_fail, open_lines
from s3guard.cli.init import write_private
from s3guard.config.database import has_state, opened, sealer_of
from s3guard.identity.entities import Entity
from s3guard.identity.resealing import opens_all, resealed
from s3guard.identity.snapshot import Snapshot
from s3guard.state import state_key
from s3guard.state.backup import export_state, import_state
from s3guard.state.database import DatabaseError
from s3guard.state.snapshots import Beacon, State

app = typer.Typer(no_args_is_help=True, help="Back up, restore and move the stored state, and replace its key.")
File = Annotated[Path, typer.Argument(help="The export; - is standard output or input.")]


@app.command("export")
def export(config: ConfigOption, file: File = Path("-")) -> None:
    """Write the whole state, as of one moment. Secrets stay sealed, and state_key is not included."""
    settings = load_or_fail(config, offline=True)
    if not has_state(settings):
        fail(f"there is no state in {settings.state_folder}")

    async def read() -> str:
        async with opened(settings) as database:
            return (await export_state(database)).decode()

    try:
        text = asyncio.run(read())
    except DatabaseError as error:
        fail(error)
    sys.stdout.write(text) if str(file) == "-" else write_private(file, text)


@app.command("import")
def restore(
    config: ConfigOption,
    file: File = Path("-"),
    replace: Annotated[bool, typer.Option("--replace", help="Discard what the state holds now.")] = False,
) -> None:
    """Load an export, all or nothing. Running servers take it up within a second."""
    settings = load_or_fail(config, offline=True)
    folder = settings.state_folder

    async def write(text: str, sealer: Sealer | None) -> int:
        async with opened(settings) as database:
            return await import_state(database, text, sealer, replace=replace)

    try:
        has_key = settings.config.state_key or (folder and (folder / state_key.FILE_NAME).exists())
        with open_lines(file) as lines:
            print(f"Imported {asyncio.run(write(lines.read(), sealer_of(settings) if has_key else None))} records.")
    except DatabaseError as error:
        fail(error)


@app.command("reseal")
def reseal(config: ConfigOption) -> None:
    """Seal every stored secret with the first state_key. All running servers must have that key already."""
    settings, count = load_or_fail(config), 0
    if not has_state(settings):
        fail(f"there is no state in {settings.state_folder}")

    def plan(snapshot: Snapshot) -> list[Entity]:
        nonlocal count
        if not opens_all(snapshot, sealer := sealer_of(settings)):
            raise DatabaseError("no state_key opens some of the secrets: keep the old key in the list, after the new")
        count = len(changes := list(resealed(snapshot, sealer)))
        return changes

    async def run() -> None:
        async with opened(settings) as database:
            await State(database, settings.snapshot, Beacon(settings.state_folder), 1).change(plan)

    try:
        asyncio.run(run())
    except DatabaseError as error:
        fail(error)
    print(f"Sealed {count} records anew. Sessions that began before the new key was first still need the old one.")
