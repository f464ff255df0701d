"""The command line: one module a command."""

import io
import sys
from typing import Annotated

import typer

from s3guard import __version__
from s3guard.cli import (
    admin,
    cases,
    check,
    demo,
    diff,
    doctor,
    explain,
    init,
    login,
    moving,
    prove,
    replay,
    serve,
    state,
    suggest,
    who_can,
)

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
for _command in (
    serve.serve,
    init.init,
    demo.demo,
    check.check,
    explain.explain,
    cases.test,
    replay.replay,
    who_can.who_can,
    diff.diff,
    prove.prove,
    suggest.suggest,
    doctor.doctor,
    login.login,
):
    app.command()(_command)
app.command(add_help_option=False, context_settings={"allow_extra_args": True, "ignore_unknown_options": True})(
    admin.admin
)


app.add_typer(state.app, name="state")
app.add_typer(moving.app, name="import")


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"s3guard {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    """AWS-grade access control in front of any S3 store."""


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # names in a message may be beyond the locale's encoding
    app(prog_name="s3guard")
