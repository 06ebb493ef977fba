"""`sonarmix stick`."""

from pathlib import Path
from typing import Annotated

import typer

from sonarmix.cli import console


def stick(folder: Annotated[Path, typer.Argument(metavar="DRIVE", help="A USB stick, or any folder.")]) -> None:
    """Fill a USB stick from which one double click installs sonarmix on a Windows laptop with no internet."""
    from sonarmix.workflows.stick import INSTALLER, fill_stick

    with console.progress_bar() as progress:
        size = fill_stick(folder, progress)
    console.out.print(f'Wrote and checked {size / 1e6:,.0f} MB. At camp, double-click "{INSTALLER}" on the stick.')
