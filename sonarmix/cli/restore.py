"""`sonarmix restore`."""

from pathlib import Path
from typing import Annotated

import typer

from sonarmix.cli import console
from sonarmix.cli.merge import show_joined
from sonarmix.errors import InputError


def restore(
    season: Annotated[Path, typer.Argument(metavar="SEASON.toml", help="The season file, or its folder.")],
    backup: Annotated[
        Path | None, typer.Argument(metavar="[BACKUP]", help="A backup's zip file. Else the newest that is sound.")
    ] = None,
    start_anew: Annotated[
        bool, typer.Option("--start-anew", help="Restore nothing: set the ledger and its backups aside.")
    ] = False,
) -> None:
    """Bring back a damaged, emptied or missing ledger from its backups, with the edits made since."""
    from sonarmix.workflows.keeping import restore_season, start_season_anew

    if start_anew:
        if backup:
            raise InputError("Give a backup or --start-anew, not both.")
        with console.progress_bar() as progress:
            folder = start_season_anew(season, progress)
        console.out.print(f"The ledger is new and empty.{f' The old one is in {folder}' if folder else ''}")
        return
    with console.progress_bar() as progress:
        done, tables = restore_season(season, backup, progress)
    source = done.backup or "the recent edits alone"
    console.out.print(f"Restored from {source}" if done.replaced else f"The ledger is sound. Compared with {source}")
    show_joined(done.joined)
    for path in tables:
        console.out.print(f"Wrote {path}")
    if done.set_aside:
        console.out.print(f"What was in the ledger's place is now in {done.set_aside}")
    if done.replaced:
        console.out.print("Recordings tracked since that backup are tracked again when their drive is next plugged in.")
    console.finish(done.notes, listed_in=None)
