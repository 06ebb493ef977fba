"""`sonarmix postseason`."""

from math import isnan
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from sonarmix.cli import console

if TYPE_CHECKING:
    from sonarmix.workflows.postseason import Postseason

_NOTHING_ESTIMATED = 1


def show_results(result: "Postseason") -> None:
    """Print a season's totals, and where its results were written."""
    from sonarmix.escapement.data import species_label
    from sonarmix.report.page import number
    from sonarmix.report.postseason_text import card

    for total in result.totals.itertuples():
        partial = f"  PARTIAL: {total.missing_days} of the days missing" if total.partial else ""
        if isnan(total.estimate):
            figures = "no estimate"
        elif isnan(total.se):
            figures = number(total.estimate)
        else:
            interval = f"95% {number(total.lower95)} to {number(total.upper95)}"
            figures = f"{number(total.estimate)} (SE {number(total.se)}; {interval})"
        console.out.print(f"{total.river} {species_label(total.species)}: {figures}{partial}")
        if (headline := card(total._asdict())).corrected:
            console.out.print(f"  {headline.corrected}")
    console.out.print(f"Report: {result.report}")
    console.finish(result.notes)
    if result.estimated_nothing:
        console.err.print("Nothing could be estimated. The warnings above, and the report, say why.", style="red")
        raise typer.Exit(_NOTHING_ESTIMATED)


def postseason(
    season: Annotated[Path, typer.Argument(metavar="SEASON.toml", help="The season file.")],
    out: Annotated[Path, typer.Option(help="Folder for the results. Run into it again to reuse its fits.")],
    method: Annotated[
        Literal["plan", "agency", "recommended"], typer.Option(help="The rules to estimate by.")
    ] = "recommended",
    seed: Annotated[int, typer.Option(help="The same seed gives the same numbers.")] = 0,
) -> None:
    """Estimate a season's escapement by species, and write its report."""
    from sonarmix.workflows import postseason as workflow

    with console.progress_bar() as progress:
        result = workflow.postseason(season, out, method=method, seed=seed, progress=progress)
    show_results(result)
