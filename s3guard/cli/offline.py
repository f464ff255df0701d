"""What the offline commands share: the snapshot that a server would have, and explanations as text."""

import asyncio
import json
import sys
from typing import Any

from s3guard.cli.common import fail
from s3guard.config.database import has_state, opened
from s3guard.config.loader import Settings
from s3guard.identity.snapshot import Snapshot
from s3guard.state.database import DatabaseError
from s3guard.state.snapshots import Beacon, State


def current_snapshot(settings: Settings, stored: Settings | None = None) -> Snapshot:
    """The file's declarations, and the stored state if there is one: its own, or that of `stored`."""
    stored = stored or settings

    async def read() -> Snapshot:
        async with opened(stored) as database:
            return await State(database, settings.snapshot, Beacon(), 1).refresh()

    if not has_state(stored):
        print(f"note: no state in {settings.state_folder}, so only what the file declares counts", file=sys.stderr)
        return settings.snapshot
    try:
        return asyncio.run(read())
    except DatabaseError as error:
        fail(error, 2)


def printable(text: object) -> str:
    """Keys and Sids are their authors' text, and must not steer a terminal."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in str(text))


def statement_text(found: dict[str, Any]) -> str:
    line = found["line"]
    place = f"{found['file']}:{line}" if found["file"] else f"line {line}" if line else "built in"
    name = found["sid"] or f"statement {found['index']}"
    return f"{found['effect']} {name} of {found['kind']} policy {found['policy']} ({place})"


def explanation_text(explanation: dict[str, Any], indent: str = "") -> str:
    lines = [
        f"{'ALLOWED' if explanation['allowed'] else 'REFUSED'}  {explanation['principal']}  {explanation['operation']}"
    ]
    if then := explanation.get("then"):
        lines.append(
            f"  at {then['time']} it got {then['status']} {then['error'] or ''}; below is how it is decided now"
        )
    if explanation["obstacle"]:
        lines.append(f"  because {explanation['obstacle']}")
    for entry in explanation["permissions"]:
        notes = (
            []
            if entry["required"]
            else ["only if an object is there" if "Overwrite" in entry["action"] else "optional"]
        )
        notes += [f"was {entry['then']}"] if entry.get("then") not in (None, entry["decision"]) else []
        lines.append(
            f"  {entry['decision']}: {entry['action']} on {entry['resource']}" + "".join(f" ({n})" for n in notes)
        )
        lines += [f"    {entry['reason']}"] if entry["reason"] else []
        lines += [f"    by {statement_text(found)}" for found in entry["statements"]]
        for near in entry["near_misses"]:
            lines.append(f"    nearly: {statement_text(near)}")
            for miss in near["failed"]:
                expected, seen = (json.dumps(miss[name], ensure_ascii=False) for name in ("expected", "seen"))
                where = f" (line {miss['line']})" if miss["line"] else ""
                lines.append(
                    f"      {miss['element']}{where}: expected {expected}, saw {'nothing' if seen == 'null' else seen}"
                )
    return "\n".join(indent + printable(line) for line in lines)
