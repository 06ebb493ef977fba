"""`sonarmix stock`: from yearly estimates to escapement goals."""

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sonarmix.cli import console
from sonarmix.errors import InputError

if TYPE_CHECKING:
    from sonarmix.workflows.stock import Outcome

stock = typer.Typer(
    help="Stock-recruit analysis, run reconstruction, mark-recapture and creel surveys.",
    no_args_is_help=True,
    rich_markup_mode=None,
)

CaseFile = Annotated[
    Path | None, typer.Argument(metavar="CASE.toml", help="Names the tables; see docs/reference/stock.md.")
]
Out = Annotated[Path, typer.Option(metavar="DIR", help="Folder for the results.")]
_EXAMPLE = "Run a worked example, and copy its files to DIR/case to start your own from."


class RecruitExample(StrEnum):
    KENAI_CHINOOK = "kenai-chinook"


class ReconstructExample(StrEnum):
    RUSSIAN_SOCKEYE = "russian-sockeye"


class ChapmanExample(StrEnum):
    KENAI_COHO = "kenai-coho"


class CreelExample(StrEnum):
    MADE_UP_CREEL = "made-up-creel"


def _case_file(case: Path | None, example: str | None, out: Path) -> Path:
    """Return the case file to run: the one given, or a copy of the example made under `out`."""
    from sonarmix.workflows.stock import copy_example

    if case is not None and example is None:
        return case
    if example is not None and case is None:
        return copy_example(example, out / "case")
    raise InputError("Give either a case file or --example.")


def _show(outcome: "Outcome") -> None:
    for line in (*outcome.summary, f"Report: {outcome.report}"):
        console.out.print(line)
    console.finish(outcome.notes)


@stock.command()
def recruit(
    out: Out,
    case: CaseFile = None,
    example: Annotated[RecruitExample | None, typer.Option(help=_EXAMPLE)] = None,
    goal: Annotated[
        tuple[float, float] | None, typer.Option(metavar="LOW HIGH", help="The range to rate, in place of the case's.")
    ] = None,
    draws: Annotated[int, typer.Option(help="Posterior draws in all. Raise it if the fit does not converge.")] = 8000,
    seed: Annotated[int, typer.Option(min=0, help="The same seed gives the same results.")] = 0,
) -> None:
    """Reconstruct yearly runs, fit a Ricker curve, and rate an escapement goal."""
    from sonarmix.workflows.stock import run_recruit

    path = _case_file(case, example, out)
    with console.progress_bar() as progress:
        outcome = run_recruit(path, out, goal=goal, draws=draws, seed=seed, progress=progress)
    _show(outcome)


@stock.command()
def reconstruct(
    out: Out, case: CaseFile = None, example: Annotated[ReconstructExample | None, typer.Option(help=_EXAMPLE)] = None
) -> None:
    """One stock's total run and harvest rate, from genetic shares and tags."""
    from sonarmix.workflows.stock import run_reconstruct

    _show(run_reconstruct(_case_file(case, example, out), out))


@stock.command()
def chapman(
    case: CaseFile = None,
    marked: Annotated[int | None, typer.Option(metavar="M", help="Fish marked and released.")] = None,
    examined: Annotated[int | None, typer.Option(metavar="C", help="Fish examined for marks later.")] = None,
    recaptured: Annotated[int | None, typer.Option(metavar="R", help="Marked fish among those examined.")] = None,
    survival: Annotated[float, typer.Option(help="Share of the marked fish that survived marking.")] = 1,
    retention: Annotated[float, typer.Option(help="Share of the survivors that kept the mark.")] = 1,
    as_json: Annotated[bool, typer.Option("--json", help="Print one experiment's estimate as JSON.")] = False,
    example: Annotated[ChapmanExample | None, typer.Option(help=_EXAMPLE)] = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Folder for a case's results.")] = None,
) -> None:
    """Mark-recapture abundance: one experiment from three counts, or many years from a case file."""
    if marked is not None and examined is not None and recaptured is not None and not (case or example or out):
        from sonarmix.output import to_json
        from sonarmix.stock.tagging import experiment, marks_at_large

        figures, notes = experiment(marks_at_large(marked, survival, retention), examined, recaptured)
        line = "Abundance {estimate:,.0f} (SE {se:,.0f}; 95% interval {lower95:,.0f} to {upper95:,.0f})."
        console.out.print(to_json(figures).rstrip() if as_json else line.format(**figures))
        console.finish(notes)
    elif out and (marked, examined, recaptured, survival, retention, as_json) == (None, None, None, 1, 1, False):
        from sonarmix.workflows.stock import run_chapman

        _show(run_chapman(_case_file(case, example, out), out))
    else:
        raise InputError("Give either --marked, --examined and --recaptured, or a case file (or --example) and --out.")


@stock.command()
def creel(
    out: Out, case: CaseFile = None, example: Annotated[CreelExample | None, typer.Option(help=_EXAMPLE)] = None
) -> None:
    """Sport effort, harvest and catch, from angler counts and interviews."""
    from sonarmix.workflows.stock import run_creel

    _show(run_creel(_case_file(case, example, out), out))
