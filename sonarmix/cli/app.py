"""The `sonarmix` command."""

import atexit
import gc
import importlib
import io
import sys
from typing import Annotated

import typer

from sonarmix import __version__
from sonarmix.cli.console import REFUSED, err, out
from sonarmix.errors import InputError, long_path_cure

_COMMANDS = (
    "demo", "info", "view", "track", "calibrate", "init", "daily", "review", "postseason", "backtest", "stock",
    "export", "evaluate", "simulate", "bench", "backup", "restore", "merge", "stick",
)  # fmt: skip

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)


def _show_version(asked: bool) -> None:
    if asked:
        out.print(f"sonarmix {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version and stop.")
    ] = False,
) -> None:
    """Salmon escapement from imaging sonar and tower counts."""


# Each module is named for its command and holds a function, or a Typer group, of that name.
for _name in _COMMANDS:
    _command = getattr(importlib.import_module(f"sonarmix.cli.{_name}"), _name)
    if isinstance(_command, typer.Typer):
        app.add_typer(_command, name=_name)
    else:
        app.command(_name)(_command)


def main(arguments: list[str] | None = None) -> None:
    """Run a command. Bad input or a failing drive ends in a plain message and exit status 2."""
    # The libraries create about a million lasting objects, which the collector would otherwise rescan, also at exit.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    for stream in (sys.stdout, sys.stderr):
        # A Windows console's code page cannot show every file name.
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    try:
        app(arguments, prog_name="sonarmix")
    except InputError as error:
        err.print(str(error), style="red")
        sys.exit(REFUSED)
    except OSError as error:
        where = f"{error.filename2 or error.filename}: " if error.filename else ""
        cure = "Check that the drive is there and has room, and that no other program has the file open."
        err.print(f"{where}{error.strerror or error}. {long_path_cure(error.filename) or cure}", style="red")
        sys.exit(REFUSED)
