"""`sonarmix backup`."""

import os
import re
from pathlib import Path
from typing import Annotated

import typer

from sonarmix.cli import console


def backup(
    season: Annotated[Path, typer.Argument(metavar="SEASON.toml", help="The season file.")],
    to: Annotated[
        str | None, typer.Argument(metavar="[DIR]", help="A second drive, or a folder on one. Else it is asked for.")
    ] = None,
) -> None:
    """Copy the ledger, the season file and its tables to a second drive, as one small checked file."""
    from sonarmix.workflows.keeping import copy_season

    to = (to or typer.prompt("Which drive or folder is the copy for? Type its letter, such as F")).strip().strip('"')
    is_letter = os.name == "nt" and re.fullmatch("[A-Za-z]:?", to)
    path, notes = copy_season(season, Path(f"{to[0]}:/" if is_letter else to))
    console.out.print(f"Wrote and checked {path} ({path.stat().st_size / 1e6:,.1f} MB).")
    console.finish(notes, listed_in=None)
