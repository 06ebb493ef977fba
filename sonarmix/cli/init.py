"""`sonarmix init`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from sonarmix.cli.console import finish, out


class Side(StrEnum):
    left = "left"
    right = "right"


def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The season's folder; made if it is not there.")],
    year: Annotated[
        int | None, typer.Option(min=1900, max=2200, help="The season's year; else the recordings', or this year.")
    ] = None,
    river: Annotated[
        list[str] | None, typer.Option(help="A river's name; repeat for more. Else Chena and Salcha.")
    ] = None,
    recordings: Annotated[
        list[Path] | None, typer.Option(help="One sonar's folder of recordings; repeat for each bank.")
    ] = None,
    upstream: Annotated[
        list[Side] | None, typer.Option(help="The upstream side of the picture, once for each --recordings. Else left.")
    ] = None,
) -> None:
    """Write a season file, blank forms and launchers, and draw each sonar's view. Existing files are kept."""
    from sonarmix.workflows.init import init_season

    done = init_season(
        folder,
        year=year,
        rivers=river or (),
        recordings=recordings or (),
        upstream=[one.value for one in upstream or ()],
    )
    for verb, paths in (("Wrote", done.written), ("Kept", done.kept), ("Drew", done.pictures)):
        for path in paths:
            out.print(f"{verb:<6}{path}")
    season = folder / "season.toml"
    if done.to_add:
        out.print(f"\nAdd this to the end of {season}:\n\n{done.to_add}")
    if done.pictures:
        out.print(f"\nCheck that the arrow in each picture points upstream. If not, change `upstream` in {season}.")
    else:
        out.print(f"\nEnter your sonars in {season}, then run this again for pictures to check upstream by.")
    out.print(f'Each morning, double-click "Open sonarmix" in {folder}.')
    for picture in done.pictures if out.is_terminal else ():
        typer.launch(str(picture))
    finish(done.notes, listed_in=None)
