"""`sonarmix merge`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sonarmix.cli import console

if TYPE_CHECKING:
    from sonarmix.ledger.merge import Joined

_STANDS = {"here": "this ledger's", "other": "the other's"}


def show_joined(joined: "Joined") -> None:
    """Print what was added to a ledger, and each clash."""
    console.out.print(
        f"Added: {joined.edits:,} edits, {joined.undos:,} undos, {joined.tower_counts:,} tower counts and "
        f"{joined.recordings:,} recordings. Clashes: {len(joined.clashes):,}."
    )
    for clash in joined.clashes:
        console.out.print(
            f"\n{clash.place}, {clash.subject}\n  This ledger: {clash.here}\n  The other:   {clash.other}\n"
            f"  Stands:      {_STANDS.get(clash.stands, clash.stands)}"
        )


def merge(
    season: Annotated[Path, typer.Argument(metavar="SEASON.toml", help="The season file, whose ledger is added to.")],
    other: Annotated[
        Path, typer.Argument(metavar="OTHER_LEDGER", help="Another ledger.sqlite, or a backup. It is only read.")
    ],
) -> None:
    """Join another laptop's edits to this season's, and list where the two clash."""
    from sonarmix.workflows.keeping import merge_ledgers

    with console.progress_bar() as progress:
        done = merge_ledgers(season, other, progress)
    show_joined(done.joined)
    if done.clashes_path:
        console.out.print(f"\nLook at each in review, and decide again if need be. The list is in {done.clashes_path}")
    console.finish(done.notes, listed_in=None)
