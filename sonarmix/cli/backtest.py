"""`sonarmix backtest`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from sonarmix.cli import console


class _Method(StrEnum):
    PLAN = "plan"
    AGENCY = "agency"
    RECOMMENDED = "recommended"


def backtest(
    season: Annotated[Path, typer.Argument(metavar="SEASON.toml", help="A season file with `daily_history`.")],
    out: Annotated[Path, typer.Option(help="Folder for the results. Run into it again to reuse its fits.")],
    method: Annotated[
        list[_Method] | None, typer.Option(help="Repeat to choose methods.  [default: all three]")
    ] = None,
    species: Annotated[list[str] | None, typer.Option(help="Repeat to choose species.  [default: all]")] = None,
    folds: Annotated[int, typer.Option(min=2, help="Groups of years; each is filled from the others.")] = 4,
    seed: Annotated[int, typer.Option(min=0, max=2**31 - 1, help="The same seed gives the same numbers.")] = 0,
) -> None:
    """Hide counted days of past years, and see how well each method fills them."""
    from sonarmix.escapement.rules import Method
    from sonarmix.report.backtest import headline
    from sonarmix.workflows import backtest as workflow

    methods: list[Method] = [chosen.value for chosen in method or _Method]
    with console.progress_bar() as progress:
        result = workflow.backtest(
            season, out, methods=methods, species=species or (), folds=folds, seed=seed, progress=progress
        )
    console.out.print("Errors and widths are shares of the season's count.")
    console.out.print(headline(result.scores).to_string(index=False))
    console.out.print(f"Report: {result.report}")
    console.finish(result.notes)
