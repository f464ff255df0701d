"""s3guard replay"""

import itertools
import json
import sys
from pathlib import Path
from typing import Annotated

import typer
from rich.console import Console
from rich.progress import Progress

from s3guard.analysis.replay import Changes
from s3guard.cli.common import ConfigOption, JsonOption, load_or_fail, open_lines
from s3guard.cli.offline import current_snapshot, printable
from s3guard.cli.replay_batches import replayed


def replay(
    audit: Annotated[Path, typer.Argument(help="An audit log; - reads stdin.")],
    config: ConfigOption,
    as_json: JsonOption = False,
) -> None:
    """List the past requests that a configuration would decide differently. Exits with 1 if there are any."""
    snapshot, run = current_snapshot(load_or_fail(config, offline=True, status=2)), Changes()
    number = unreadable = 0
    # No refresh thread, since processes are forked.
    bar = Progress(console=Console(stderr=True), auto_refresh=False, transient=True, disable=not sys.stderr.isatty())
    with open_lines(audit) as lines, bar:
        task = bar.add_task("Replaying", total=audit.stat().st_size if audit.is_file() else None)
        for batch in replayed(snapshot, lines):
            for line in batch.unreadable[: max(0, 10 - unreadable)]:
                print(f"warning: {audit}:{number + line}: this is not an audit line", file=sys.stderr)
            number, unreadable = number + batch.lines, unreadable + len(batch.unreadable)
            run.merge(batch.changes)
            bar.update(task, advance=batch.size, refresh=True)
    groups = run.groups()
    if as_json:
        print(
            json.dumps({"lines": number, "decided": run.decided, "unreadable": unreadable, "changes": groups}, indent=2)
        )
    else:
        for change, members in itertools.groupby(groups, lambda group: group["change"]):
            print(f"{change.capitalize()}:")
            for group in members:
                print(printable("  {count:>8}  {principal}  {action} on {resource}".format_map(group)))
                print(
                    printable(
                        "            {why}; such as request {example_request} on {example_resource}".format_map(group)
                    )
                )
        print(f"{number} lines: {run.decided} decided again, {run.counts.total()} differ, {unreadable} unreadable")
    raise typer.Exit(1 if groups else 2 if unreadable else 0)
