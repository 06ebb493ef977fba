"""`sonarmix demo`."""

from pathlib import Path
from typing import Annotated

import typer

from sonarmix.cli import console
from sonarmix.cli.postseason import show_results


def demo(
    out: Annotated[Path, typer.Option(help="Folder for the data and the results.")] = Path("sonarmix-demo"),
    seed: Annotated[int, typer.Option(min=0, max=2**31 - 1, help="Another seed simulates another week.")] = 1,
) -> None:
    """Do the whole job on a simulated week, from recordings to a report."""
    from sonarmix.escapement.data import species_label
    from sonarmix.report.postseason import recorded_table
    from sonarmix.workflows.demo import run_demo

    with console.progress_bar() as progress:
        result, truth = run_demo(out, seed, progress)
    for run in recorded_table(result.fish, truth).itertuples():
        console.out.print(
            f"In the recorded minutes, {run.Passed:,} {run.Run} passed and {run.Counted:,.0f} were counted."
        )
    passed = (f"{fish:,} {species_label(species)}" for species, fish in truth.groupby("species")["fish"].sum().items())
    console.out.print(f"In the whole week, {' and '.join(passed)} passed. Expanded from the sampled minutes:")
    show_results(result)
